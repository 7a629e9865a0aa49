"""Text that is filled in from outlines, against matplotlib's own."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import gaussian_filter

from msm_cli.report.plots import canvas, raster


def ink(content):
    """Blurred, so that a shift of a pixel is no difference."""
    return gaussian_filter(1 - np.asarray(Image.open(io.BytesIO(content)).convert("L")) / 255, 4)


@pytest.mark.parametrize(
    ("text", "style"),
    [
        ("مرحبا λ", {"rotation": 30}),
        ("AVATAR To → −1.5 (é)\nsecond line", {"ha": "center", "va": "center"}),
        ("Survival, by age", {"rotation": 90, "va": "center", "weight": "bold"}),
        ("1,111", {"ha": "right", "va": "top", "style": "italic", "color": "grey"}),
    ],
)
def test_text_lands_where_matplotlib_puts_it(text, style):
    with canvas.styled():
        figure = Figure(figsize=(2.5, 2), dpi=canvas.DPI)
        figure.text(0.5, 0.5, text, **style)
        usual = io.BytesIO()
        figure.savefig(usual, format="png")
        found = ink(raster.png(figure))
    expected = ink(usual.getvalue())
    assert found.sum() == pytest.approx(expected.sum(), rel=0.15)
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.95
