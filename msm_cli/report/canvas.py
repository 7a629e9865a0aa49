"""What every plot shares: its style, a grid of panels laid out in inches, and its bytes.

matplotlib's layout engines draw a figure several times over, which costs more than most fits. Here the margins come
from the widths of the texts. Nothing goes through pyplot, and the user's own settings are neither used nor changed.
"""

import io
import logging
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import pandas as pd

from msm_cli.results.cells import printable
from msm_cli.results.text_formats import csv_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, with three of Paul Tol's in place of the yellow and to make ten.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255", "#999933", "#000000")
DASHES = ("-", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.5, 1.2, 1.5)))
MARKERS = "osD^vP*X<>"
INK, GREY, FAINT = "#222222", "#666666", "#DDDDDD"
WIDTH, MARGIN, LINE = 7.2, 0.1, 0.17  # inches: a journal's full page, its edge, a line of text
SIZE, SMALL = 9.0, 8.0  # points
DPI = 200
OTHER_SCRIPTS = ("Noto Sans CJK JP", "Hiragino Sans", "PingFang SC", "Microsoft YaHei", "Arial Unicode MS")
_UNDATED: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
FORMATS = tuple(_UNDATED)
_DRAWING = threading.RLock()  # matplotlib's settings are global
_STYLE = {
    "font.size": SIZE,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": SIZE,
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "msm",
    "pdf.fonttype": 42,
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("labelsize", SMALL), ("color", GREY))},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
}


@dataclass(frozen=True)
class Chart:
    """A figure that has yet to be drawn, with its numbers."""

    name: str  # of its files
    title: str
    table: pd.DataFrame
    draw: Callable[[], "Figure"]

    def images(self, *formats: str) -> list[bytes]:
        with styled():
            figure = self.draw()
            return [_saved(figure, format) for format in formats]

    def files(self) -> dict[str, bytes]:
        png, svg = self.images("png", "svg")
        return {f"{self.name}.png": png, f"{self.name}.svg": svg, f"{self.name}.csv": csv_text(self.table).encode()}


@cache
def settings() -> dict[Any, Any]:
    """Imports matplotlib, without its remarks on a read-only home or on building its font cache."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        import matplotlib.figure
        from matplotlib.font_manager import fontManager
    finally:
        logger.setLevel(level)
    installed = {font.name for font in fontManager.ttflist}
    families = ["DejaVu Sans", *(name for name in OTHER_SCRIPTS if name in installed), "sans-serif"]
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    return defaults | _STYLE | {"font.family": families}


@contextmanager
def styled() -> Iterator[None]:
    """Figures are both drawn and saved within this."""
    wanted = settings()
    import matplotlib

    with _DRAWING, matplotlib.rc_context(wanted), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # glyphs that no font has, and axes around a single value
        yield


def _saved(figure: "Figure", format: str) -> bytes:
    stream = io.BytesIO()
    quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if format == "png" else {}
    figure.savefig(stream, format=format, dpi=DPI, metadata=_UNDATED[format], **quick)
    return stream.getvalue()


def look(number: int) -> dict[str, Any]:
    """The line of series `number`. Dashes repeat what colour says, for print in grey."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def shown(text: object) -> str:
    return printable(f"{text:g}" if isinstance(text, float) else str(text)).replace(" -> ", " → ")


@cache
def _advance(character: str) -> float:
    from matplotlib.font_manager import findfont, get_font

    font = get_font(findfont("DejaVu Sans"))
    font.set_size(100, 72)
    return font.load_char(ord(character)).linearHoriAdvance / 65536 / 100


def text_width(text: str, size: float = SIZE) -> float:
    """In inches."""
    return max(sum(map(_advance, line)) for line in text.split("\n")) * size / 72


def wrapped(text: object, width: float, size: float = SIZE, most: int = 3) -> str:
    """At most `most` lines, each at most `width` inches."""
    lines: list[str] = []
    rest = shown(text)
    while rest and len(lines) < most:
        end, used = 0, 0.0
        while end < len(rest) and (used := used + text_width(rest[end], size)) <= width:
            end += 1
        if end < len(rest) and len(lines) == most - 1:
            return "\n".join([*lines, rest[: max(end - 2, 1)] + "…"])
        if end < len(rest) and (space := rest.rfind(" ", 0, end + 1)) > 0:
            end = space
        lines.append(rest[: max(end, 1)])
        rest = rest[max(end, 1) :].lstrip()
    return "\n".join(lines)


def _height(text: str) -> float:
    return LINE * (text.count("\n") + 1) if text else 0.0


def columns_for(count: int) -> int:
    return count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4


def panels(
    title: str,
    names: Sequence[object],
    x_label: str = "",
    y_label: str = "",
    note: str = "",
    key: Sequence[tuple[object, dict[str, Any]]] = (),
    *,
    columns: int | None = None,
    height: float | None = None,
    indent: float = 0.0,
    left: float = 0.5,
    below: float = 0.25,
    right: float = 0.08,
) -> tuple["Figure", list[Any]]:
    """A figure with a titled panel for each name. `key` pairs labels with line styles; `note` says whom it is for.

    `left`, `below` and `right` are the inches kept free beside each panel, as for its ticks' labels, and
    `indent` those to the left of them all.
    """
    from matplotlib.figure import Figure

    columns = columns or columns_for(len(names))
    rows, edge = math.ceil(len(names) / columns), MARGIN + LINE * bool(y_label) + indent
    cell = (WIDTH - edge - MARGIN) / columns
    height = height or (3.0, 2.2, 1.7, 1.2)[min(columns, 4) - 1]
    title, note = wrapped(title, WIDTH - 0.9, 10.5), wrapped(note, WIDTH - 2 * MARGIN, SMALL, 8)
    headings = [wrapped(name, cell - left + 0.1) for name in names]
    places = _key_places([wrapped(label, 3.0, SMALL, 1) for label, _ in key])
    key_top = MARGIN + 1.2 * _height(title) + 0.9 * _height(note) + 0.06
    top = key_top + (places[-1][2] + LINE if places else 0.0)
    above = max(map(_height, headings)) + 0.12
    bottom = top + rows * (above + height + below)
    total = bottom + LINE * bool(x_label) + MARGIN

    figure = Figure(figsize=(WIDTH, total), dpi=DPI)
    inches: dict[str, Any] = {"transform": figure.dpi_scale_trans}
    figure.text(MARGIN, total - MARGIN, title, size=10.5, weight="bold", va="top", **inches)
    figure.text(MARGIN, total - MARGIN - 1.2 * _height(title) - 0.02, note, size=SMALL, color=GREY, va="top", **inches)
    figure.text((edge + left + WIDTH - right) / 2, MARGIN, wrapped(x_label, 6, most=1), ha="center", **inches)
    middle, room = total - (top + above + bottom - below) / 2, bottom - top + 0.3
    size = min(SIZE, max(7.0, SIZE * room / max(text_width(y_label), room)))
    figure.text(MARGIN, middle, wrapped(y_label, room, size, 1), size=size, rotation=90, va="center", **inches)
    for (label, x, down), (_, style) in zip(places, key, strict=True):
        _key_entry(figure, label, style, x, total - key_top - down - LINE / 2)
    axes = []
    for number, heading in enumerate(headings):
        row, column = divmod(number, columns)
        x, y = edge + column * cell + left, total - top - (row + 1) * (above + height + below) + below
        axes.append(figure.add_axes((x / WIDTH, y / total, (cell - left - right) / WIDTH, height / total)))
        _prepare(axes[-1], heading, columns)
    return figure, axes


def _prepare(axes: Any, heading: str, columns: int) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    axes.set_title(heading, loc="left")
    for axis, most in (
        (axes.xaxis, 8 if columns == 1 else 5 if columns < 4 else 4),
        (axes.yaxis, 6 if columns < 4 else 4),
    ):
        axis.set_label_coords(0, 0)  # or matplotlib measures every tick to place a label that is not there
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(tick_text))


def tick_text(value: float, _: object = None) -> str:
    if value and not 1e-3 <= abs(value) < 1e6:
        digits, power = f"{value:.4e}".split("e")
        return f"{float(digits):g}e{int(power)}".replace("-", "−")
    return f"{value + 0.0:.7g}".replace("-", "−")


def _key_places(labels: Sequence[str]) -> list[tuple[str, float, float]]:
    """Each label with its distances from the left and from the top of the key."""
    places, x, down = [], MARGIN, 0.0
    for label in labels:
        width = 0.38 + text_width(label, SMALL)
        if x + width > WIDTH - MARGIN:
            x, down = MARGIN, down + LINE
        places.append((label, x, down))
        x += width + 0.2
    return places


def _key_entry(figure: "Figure", label: str, style: dict[str, Any], x: float, y: float) -> None:
    from matplotlib.lines import Line2D

    inches = figure.dpi_scale_trans
    line: dict[str, Any] = {"markevery": [1], "solid_capstyle": "butt"} | style
    figure.add_artist(Line2D([x, x + 0.16, x + 0.32], [y] * 3, transform=inches, **line))
    figure.text(x + 0.38, y, label, size=SMALL, va="center", transform=inches)


def log_scale(axes: Any, which: str, low: float, high: float) -> None:
    """A logarithmic axis between these limits, with a few round ticks written as plain numbers."""
    from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ((1, 2, 5), (1, 3), (1,)):
        ticks = [tick for power in powers for step in steps if low <= (tick := step * 10.0**power) <= high]
        if len(ticks) <= 6:
            break
    if len(ticks) > 6:
        ticks = [tick for tick in ticks if round(math.log10(tick)) % math.ceil(len(ticks) / 5) == 0]
    if len(ticks) < 3:
        ticks = [tick for tick in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= tick <= high]
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(tick_text))
