"""What every plot shares: its style, and how it becomes bytes.

Nothing goes through pyplot, and the user's own settings are neither used nor changed. matplotlib is slow to import, so
throughout this package it is imported only to draw.
"""

import io
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import pandas as pd

from msm_cli.parallel.tuning import importing
from msm_cli.results.text_formats import csv_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Style = dict[str, Any]  # matplotlib's keywords for a line, a marker or a text
Key = list[tuple[str, Style]]  # labels, each with the style of its line

# Okabe and Ito's colours, with three of Paul Tol's in place of the yellow and to make ten.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255", "#999933", "#000000")
DASHES = (
    "-",
    (0, (5, 1.5)),
    (0, (1.2, 1.2)),
    (0, (5, 1.5, 1.2, 1.5)),
    (0, (11, 2)),
    (0, (3, 1.2, 1, 1.2, 1, 1.2)),
    (0, (2.5, 3.5)),
)
MARKERS = "osD^vP*X<>"
INK = "#222222"
GREY = "#666666"
FAINT = "#DDDDDD"

# In inches.
WIDTH = 7.2  # a journal's full page
MARGIN = 0.1
LINE = 0.17  # the height of a line of text

# Sizes of text, in points.
TITLE_SIZE = 10.5
SIZE = 9.0
SMALL = 8.0

DPI = 200
OTHER_SCRIPTS = ("Noto Sans CJK JP", "Hiragino Sans", "PingFang SC", "Microsoft YaHei", "Arial Unicode MS")
# A file holds no date, so that the same fit gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
FORMATS = ("png", *_METADATA)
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
    "xtick.labelsize": SMALL,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelsize": SMALL,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


@dataclass(frozen=True)
class Sheet:
    """What a figure is drawn on. Text keeps its size in points, and the panels take the room that is left."""

    width: float = WIDTH
    height: float | None = None  # None: whatever the panels need
    dpi: int = DPI
    bare: bool = False  # without the title and the note, for a paper that has its own caption


USUAL_SHEET = Sheet()
_SHEET = ContextVar("sheet", default=USUAL_SHEET)


def current_sheet() -> Sheet:
    """That of the figure which is being drawn."""
    return _SHEET.get()


@dataclass(frozen=True)
class Chart:
    """A figure that has yet to be drawn, with its numbers."""

    name: str  # of its files
    title: str
    table: pd.DataFrame
    draw: Callable[[], "Figure"]

    def images(self, *formats: str, sheet: Sheet = USUAL_SHEET) -> list[bytes]:
        with styled(sheet):
            figure = self.draw()
            return [_saved(figure, format) for format in formats]

    def files(self) -> dict[str, bytes]:
        """Its two images and its numbers, by the names of their files."""
        png, svg = self.images("png", "svg")
        return {f"{self.name}.png": png, f"{self.name}.svg": svg, f"{self.name}.csv": csv_text(self.table).encode()}


@cache
def settings() -> dict[Any, Any]:
    """All of matplotlib's settings. Imports it, without its remarks on a read-only home or on its font cache."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with importing():
            import matplotlib.figure
            from matplotlib.font_manager import fontManager
    finally:
        logger.setLevel(level)
    installed = {font.name for font in fontManager.ttflist}
    families = ["DejaVu Sans", *(name for name in OTHER_SCRIPTS if name in installed), "sans-serif"]
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    return defaults | _STYLE | {"font.family": families}


@contextmanager
def styled(sheet: Sheet = USUAL_SHEET) -> Iterator[None]:
    """Figures are both drawn and saved within this."""
    wanted = settings()
    import matplotlib

    with _DRAWING, matplotlib.rc_context(wanted), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # glyphs that no font has, and axes around a single value
        token = _SHEET.set(sheet)
        try:
            yield
        finally:
            _SHEET.reset(token)


def _saved(figure: "Figure", format: str) -> bytes:
    if format == "png":
        from msm_cli.report.plots.raster import png

        figure.set_dpi(current_sheet().dpi)
        return png(figure)
    stream = io.BytesIO()
    figure.savefig(stream, format=format, dpi=current_sheet().dpi, metadata=_METADATA[format])
    return stream.getvalue()


def colour(series: int) -> str:
    return COLOURS[series % len(COLOURS)]


def marker(series: int) -> str:
    return MARKERS[series % len(MARKERS)]


def line_style(series: int) -> Style:
    """Dashes repeat what colour says, for print in grey."""
    return {"color": colour(series), "linestyle": DASHES[series % len(DASHES)]}


def dot_style(series: int) -> Style:
    """Each further round of the colours takes the markers one later, so that no two series look alike."""
    rounds = series // len(COLOURS)
    return {"color": colour(series), "marker": marker(series + rounds), "linestyle": ""}
