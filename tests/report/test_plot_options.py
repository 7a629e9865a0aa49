"""`--bare`, `--size` and `--dpi`."""

import re
import struct

import pytest
from models import quiet

from msm_cli import api

MODEL = {
    "states": {"off": 1, "on": 2},
    "transitions": {label: {"values": {"intercept": -1}} for label in ("off -> on", "on -> off")},
}


def plotted(path, **options):
    quiet(api.predict, MODEL, 0, [1, 2], plot=path, **options)
    return path.read_bytes()


@pytest.mark.parametrize(("size", "pixels"), [("5x4", (500, 400)), ((4, 3.5), (400, 350)), ("127x101.6mm", (500, 400))])
def test_a_png_has_the_pixels_asked_for(tmp_path, size, pixels):
    assert struct.unpack(">II", plotted(tmp_path / "a.png", size=size, dpi=100)[16:24]) == pixels


def test_bare_keeps_the_axes_and_headings_as_text(tmp_path):
    full = plotted(tmp_path / "a.svg").decode()
    bare = plotted(tmp_path / "b.svg", bare=True, size=3).decode()
    for words in ("Probability of each state", "Profile"):
        assert words in full and words not in bare
    assert {"Probability", "from off"} <= set(re.findall(">([^<]+)</text>", bare))
    assert 'width="216pt"' in bare


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        (None, {"bare": True}, "bare is for a figure"),
        (None, {"size": "7x4"}, "size is for a figure"),
        (None, {"dpi": 300}, "dpi is for a figure"),
        ("a.pdf", {"dpi": 300}, "dpi is for a .png"),
        ("a.png", {"dpi": 0}, "from 50 to 1200"),
        ("a.png", {"size": "large"}, "takes a width"),
        ("a.png", {"size": "800x600"}, "add mm or cm"),
        ("a.png", {"size": "7x1"}, "too small for this figure"),
    ],
)
def test_refusals(tmp_path, name, options, words):
    with pytest.raises(api.InputError, match=words):
        api.predict(MODEL, 0, [1, 2], plot=name and tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
