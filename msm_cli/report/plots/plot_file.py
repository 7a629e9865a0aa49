"""What `--plot` asks for, with `--bare`, `--size` and `--dpi`. Every command that draws goes through this."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from msm_cli.callers import option, spelt
from msm_cli.errors import InputError, require
from msm_cli.report.plots.canvas import DPI, FORMATS, WIDTH, Chart, Sheet
from msm_cli.results.folder import write_file

Size = str | float | Sequence[float]  # "7x4", "85x60mm" or "85mm"; or inches, as a width or as (width, height)

UNITS_PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4}
_LENGTH = r"(\d+\.?\d*|\.\d+)\s*(in|cm|mm)?"
SIZE_PATTERN = re.compile(rf"{_LENGTH}(?:\s*[x×,]\s*{_LENGTH})?")
# In inches.
NARROWEST = 2.5
LONGEST_SIDE = 30.0
LEAST_DPI = 50
MOST_DPI = 1200


class PlotOptions(TypedDict, total=False):
    plot: str | Path | None
    bare: bool
    size: Size | None
    dpi: int | None


@dataclass(frozen=True)
class PlotFile:
    path: Path
    format: str
    sheet: Sheet

    def save(self, chart: Chart) -> None:
        write_file(self.path, *chart.images(self.format, sheet=self.sheet))


def plot_file(options: PlotOptions) -> PlotFile | None:
    """None if no plot is wanted. Call it before the work, for which a mistake in these should not wait."""
    plot = options.get("plot")
    bare = bool(options.get("bare"))
    size = options.get("size")
    dpi = options.get("dpi")
    if plot is None:
        for flag, is_given in (("--bare", bare), ("--size", size is not None), ("--dpi", dpi is not None)):
            require(not is_given, f"{option(flag)} is for a figure. Give {option('--plot')} too, or leave it out.")
        return None

    path = Path(plot)
    format = _format(path)
    width, height = (WIDTH, None) if size is None else _inches(size)
    return PlotFile(path, format, Sheet(width, height, DPI if dpi is None else _resolution(dpi, format), bare))


def _format(path: Path) -> str:
    """The format that a file's name asks for."""
    format = path.suffix.lower().removeprefix(".")
    require(format in FORMATS, f"{option('--plot')} {path}: the name must end in .png, .svg or .pdf.")
    require(not path.is_dir(), f"{option('--plot')} {path} is a folder. Give the name of a file.")
    return format


def _resolution(dpi: int, format: str) -> int:
    name = option("--dpi")
    require(format == "png", f"{name} is for a .png. A .{format} is sharp at any resolution, so leave {name} out.")
    is_valid = isinstance(dpi, numbers.Real) and LEAST_DPI <= dpi <= MOST_DPI and dpi == int(dpi)
    require(is_valid, f"{name} must be a whole number from {LEAST_DPI} to {MOST_DPI}, not {dpi!r}.")
    return int(dpi)


def _inches(size: Size) -> tuple[float, float | None]:
    """The width, and the height if there is one. A unit that is written once holds for both."""
    name = option("--size")
    text = "x".join(map(str, size)) if isinstance(size, list | tuple) else str(size)
    match = SIZE_PATTERN.fullmatch(text.strip().lower())
    if not match:
        examples = spelt("7x4 (inches), 85x60mm or 12cm", "(7, 4) in inches, '85x60mm' or '12cm'")
        raise InputError(f"{name} takes a width and perhaps a height, as in {examples}; not {size!r}.")

    across, across_unit, down, down_unit = match.groups()
    width = float(across) / UNITS_PER_INCH[across_unit or down_unit or "in"]
    height = float(down) / UNITS_PER_INCH[down_unit or across_unit or "in"] if down else None
    require(
        NARROWEST <= width <= LONGEST_SIDE and (height is None or 0 < height <= LONGEST_SIDE),
        f"{name} {text}: the width must be from {NARROWEST:g} to {LONGEST_SIDE:g} inches, and the height above 0 and "
        f"at most {LONGEST_SIDE:g}. For other units add mm or cm, as in 85x60mm.",
    )
    return width, height
