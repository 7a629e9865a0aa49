"""Measuring and wrapping text without drawing it. Widths and heights are in inches, and sizes in points."""

from functools import cache

from msm_cli.report.labels import displayed
from msm_cli.report.plots.canvas import LINE, SIZE

POINTS_PER_INCH = 72
MEASURING_SIZE = 100
FIXED_POINT_ONE = 65536  # FreeType gives an advance as a 16.16 fixed-point number


@cache
def _advance(character: str) -> float:
    """The room that a character takes in a line, as a share of the font's size."""
    from matplotlib.font_manager import findfont, get_font

    font = get_font(findfont("DejaVu Sans"))
    font.set_size(MEASURING_SIZE, POINTS_PER_INCH)
    return font.load_char(ord(character)).linearHoriAdvance / FIXED_POINT_ONE / MEASURING_SIZE


def text_width(text: str, size: float = SIZE) -> float:
    widest = max(sum(map(_advance, line)) for line in text.split("\n"))
    return widest * size / POINTS_PER_INCH


def text_height(text: str) -> float:
    return LINE * (text.count("\n") + 1) if text else 0.0


def wrapped(text: object, width: float, size: float = SIZE, most_lines: int = 3) -> str:
    """Broken at spaces where it can be, and ending in an ellipsis if it is still too long."""
    lines: list[str] = []
    rest = displayed(text)
    while rest:
        end = _characters_that_fit(rest, width, size)
        if end < len(rest):
            if len(lines) == most_lines - 1:
                lines.append(rest[: max(end - 2, 1)] + "…")
                break
            last_space = rest.rfind(" ", 0, end + 1)
            end = last_space if last_space > 0 else max(end, 1)
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    return "\n".join(lines)


def one_line(text: object, width: float, size: float = SIZE) -> str:
    return wrapped(text, width, size, most_lines=1)


def _characters_that_fit(text: str, width: float, size: float) -> int:
    used = 0.0
    for count, character in enumerate(text):
        used += text_width(character, size)
        if used > width:
            return count
    return len(text)


def with_minus_signs(number: str) -> str:
    return number.replace("-", "−")
