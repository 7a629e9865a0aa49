"""A figure as a PNG. Importing this imports matplotlib.

From version 3.11 matplotlib loads, hints and renders every letter afresh, which took half of a report's drawing. So
Latin text is filled in from outlines that are loaded once. Any other script is left to matplotlib, which can shape it.
"""

import io
import itertools
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ft2font
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from PIL import Image

from msm_cli.arrays import Floats
from msm_cli.report.plots.lettering import FIXED_POINT_ONE, MEASURING_SIZE, POINTS_PER_INCH

# Latin letters, dashes and quotes, arrows and signs: each simply follows the one before.
NEEDS_NO_SHAPING = re.compile("[ -~\u00ae-\u024f\u2010-\u2027\u2190-\u22ff]+")
LEAST_DPI_FOR_OUTLINES = 150  # below it, letters are the sharper for being fitted to the pixels
SLOW_AT_TEXT_FROM = (3, 11)
SUBPIXELS = 64  # FreeType's unit of kerning
COMPRESSION = 2  # quick, rather than small


@dataclass(frozen=True)
class _Letter:
    """Lengths are shares of the font's size."""

    vertices: Floats
    codes: Any
    advance: float
    bottom: float
    top: float


def _measuring_font(file: str) -> Any:
    font = get_font(file)
    font.clear()  # of any turn or shift that it was last drawn with
    font.set_size(MEASURING_SIZE, POINTS_PER_INCH)
    return font


@cache
def _letter(file: str, character: str) -> _Letter | None:
    """None if the font lacks it."""
    font = _measuring_font(file)
    if not font.get_char_index(ord(character)):
        return None
    glyph = font.load_char(ord(character), flags=ft2font.LoadFlags.NO_HINTING)
    vertices, codes = font.get_path()
    vertices = vertices / MEASURING_SIZE
    advance = glyph.linearHoriAdvance / FIXED_POINT_ONE / MEASURING_SIZE
    return _Letter(vertices, codes, advance, vertices[:, 1].min(initial=0), vertices[:, 1].max(initial=0))


@cache
def _kerning(file: str, left: str, right: str) -> float:
    font = _measuring_font(file)
    glyphs = [font.get_char_index(ord(character)) for character in (left, right)]
    return float(font.get_kerning(*glyphs, ft2font.Kerning.UNFITTED) / SUBPIXELS / MEASURING_SIZE)


def _typeset(text: str, font: FontProperties) -> tuple[list[_Letter], list[float]] | None:
    """The letters, with where each starts and then where the last ends. None if this is a job for matplotlib."""
    if not NEEDS_NO_SHAPING.fullmatch(text) or text.isspace():
        return None
    file = findfont(font)
    letters = [letter for letter in (_letter(file, character) for character in text) if letter]
    if len(letters) < len(text):
        return None
    kerning = [_kerning(file, left, right) for left, right in itertools.pairwise(text)]
    steps = (letter.advance + closer for letter, closer in zip(letters, [*kerning, 0.0], strict=True))
    return letters, [0.0, *itertools.accumulate(steps)]


class _OutlineRenderer(RendererAgg):
    """The names of the arguments are matplotlib's."""

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        line = None if ismath else _typeset(s, prop)
        if line is None:
            return super().get_text_width_height_descent(s, prop, ismath)
        letters, starts = line
        size = self.points_to_pixels(prop.get_size_in_points())
        bottom = min(letter.bottom for letter in letters)
        top = max(letter.top for letter in letters)
        return size * starts[-1], size * (top - bottom), -size * bottom

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        line = None if ismath else _typeset(s, prop)
        if line is None:
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        letters, starts = line
        vertices = np.concatenate([letter.vertices for letter in letters])
        vertices[:, 0] += np.repeat(starts[:-1], [len(letter.vertices) for letter in letters])
        outline = Path(vertices, np.concatenate([letter.codes for letter in letters]))
        size = self.points_to_pixels(prop.get_size_in_points())
        # y runs downwards. A baseline is sharpest on the edge of a pixel.
        place = Affine2D().scale(size).rotate_deg(angle).translate(round(x), round(self.height - y))
        gc.set_linewidth(0)
        gc.set_snap(False)
        self.draw_path(gc, outline, place, gc.get_rgb())


def png(figure: Figure) -> bytes:
    """At the figure's own resolution."""
    width, height = figure.canvas.get_width_height()
    uses_outlines = matplotlib.__version_info__ >= SLOW_AT_TEXT_FROM and figure.dpi >= LEAST_DPI_FOR_OUTLINES
    renderer = (_OutlineRenderer if uses_outlines else RendererAgg)(width, height, figure.dpi)
    figure.draw(renderer)
    image = Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB")  # the background is opaque
    stream = io.BytesIO()
    image.save(stream, "png", dpi=(figure.dpi, figure.dpi), compress_level=COMPRESSION)
    return stream.getvalue()
