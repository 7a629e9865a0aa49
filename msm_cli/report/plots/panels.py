"""A figure as a grid of panels, under a title, a note and a key. Every length is in inches.

matplotlib's layout engines draw a figure several times over, which costs more than most fits. Here the margins come
from the widths of the texts.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from msm_cli.report.plots.canvas import DPI, GREY, LINE, MARGIN, SIZE, SMALL, TITLE_SIZE, WIDTH, Key, Style
from msm_cli.report.plots.lettering import one_line, text_height, text_width, wrapped
from msm_cli.report.plots.scales import round_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More than these cannot be read on a page.
MOST_PANELS = 48
MOST_SERIES = 20

# By the number of columns, up to the most that are usual.
MOST_COLUMNS = 4
PANEL_HEIGHT = {1: 3.0, 2: 2.2, 3: 1.7, 4: 1.2}
MOST_X_TICKS = {1: 8, 2: 5, 3: 5, 4: 4}
MOST_Y_TICKS = {1: 6, 2: 6, 3: 6, 4: 4}

SMALLEST_LABEL = 7.0  # points
KEY_SAMPLE = 0.32  # the length of a line in the key
KEY_INDENT = 0.38  # from the start of that line to its label
KEY_GAP = 0.2  # between entries
BAND_IN_KEY: Style = {"linewidth": 7}  # a thick line stands for a shaded area


class _KeyEntry(NamedTuple):
    label: str
    style: Style
    x: float
    depth: float  # below the top of the key


def groups_of(table: pd.DataFrame, column: str | None) -> dict[Any, pd.DataFrame]:
    """The rows for each value of the column, in order of appearance. With no column, one nameless group."""
    return dict(iter(table.groupby(column, sort=False))) if column else {"": table}


def left_out(**counts: tuple[int, int]) -> str:
    """A sentence to append if not all are drawn, as from `panels=(how many there are, the most that are drawn)`."""
    cuts = [f"{most} of {count} {things}" for things, (count, most) in counts.items() if count > most]
    return f" Only the first {' and '.join(cuts)} are drawn." if cuts else ""


def columns_for(n_panels: int) -> int:
    if n_panels <= 3:
        return n_panels
    if n_panels == 4:
        return 2
    return 3 if n_panels <= 9 else MOST_COLUMNS


def panel_figure(
    title: str,
    names: Sequence[object],
    x_label: str = "",
    y_label: str = "",
    note: str = "",
    key: Key | None = None,
    *,
    columns: int | None = None,
    height: float | None = None,
    indent: float = 0.0,
    left: float = 0.5,
    below: float = 0.25,
    right: float = 0.08,
) -> tuple["Figure", list[Any]]:
    """A figure, and the empty axes of a titled panel for each name.

    `height` is a panel's. `left`, `below` and `right` are kept free beside each panel, as for its ticks' labels, and
    `indent` to the left of them all.
    """
    from matplotlib.figure import Figure

    # Across the page.
    columns = columns or columns_for(len(names))
    grid_left = MARGIN + (LINE if y_label else 0.0) + indent
    cell_width = (WIDTH - grid_left - MARGIN) / columns
    title = wrapped(title, WIDTH - 0.9, TITLE_SIZE)
    note = wrapped(note, WIDTH - 2 * MARGIN, SMALL, most_lines=8)
    headings = [wrapped(name, cell_width - left + 0.1) for name in names]
    entries = _key_entries(key or [])

    # Down the page, from its top.
    height = height or PANEL_HEIGHT[min(columns, MOST_COLUMNS)]
    above = max(map(text_height, headings)) + 0.12
    cell_height = above + height + below
    title_height = 1.2 * text_height(title)
    key_top = MARGIN + title_height + 0.9 * text_height(note) + 0.06
    grid_top = key_top + (entries[-1].depth + LINE if entries else 0.0)
    grid_bottom = grid_top + math.ceil(len(names) / columns) * cell_height
    page_height = grid_bottom + (LINE if x_label else 0.0) + MARGIN

    # matplotlib measures upwards, from the bottom.
    figure = Figure(figsize=(WIDTH, page_height), dpi=DPI)
    _write(figure, MARGIN, page_height - MARGIN, title, size=TITLE_SIZE, weight="bold", va="top")
    _write(figure, MARGIN, page_height - MARGIN - title_height - 0.02, note, size=SMALL, color=GREY, va="top")
    _write(figure, (grid_left + left + WIDTH - right) / 2, MARGIN, one_line(x_label, 6), ha="center")
    grid_middle = page_height - (grid_top + above + grid_bottom - below) / 2
    _write_y_label(figure, y_label, grid_middle, room=grid_bottom - grid_top + 0.3)
    for entry in entries:
        _draw_key_entry(figure, entry, y=page_height - key_top - entry.depth - LINE / 2)

    panels = []
    for number, heading in enumerate(headings):
        row, column = divmod(number, columns)
        x = grid_left + column * cell_width + left
        y = page_height - grid_top - (row + 1) * cell_height + below
        axes = figure.add_axes((x / WIDTH, y / page_height, (cell_width - left - right) / WIDTH, height / page_height))
        axes.set_title(heading, loc="left")
        round_ticks(axes.xaxis, MOST_X_TICKS[min(columns, MOST_COLUMNS)])
        round_ticks(axes.yaxis, MOST_Y_TICKS[min(columns, MOST_COLUMNS)])
        panels.append(axes)
    return figure, panels


def _write(figure: "Figure", x: float, y: float, text: str, **style: Any) -> None:
    figure.text(x, y, text, transform=figure.dpi_scale_trans, **style)


def _write_y_label(figure: "Figure", label: str, middle: float, room: float) -> None:
    """A long label is made smaller before it is cut short."""
    size_that_fits = SIZE * room / max(text_width(label), room)
    size = min(SIZE, max(SMALLEST_LABEL, size_that_fits))
    _write(figure, MARGIN, middle, one_line(label, room, size), size=size, rotation=90, va="center")


def _key_entries(key: Key) -> list[_KeyEntry]:
    """Set from left to right, in as many lines as they need."""
    entries = []
    x = MARGIN
    depth = 0.0
    for name, style in key:
        label = one_line(name, 3.0, SMALL)
        width = KEY_INDENT + text_width(label, SMALL)
        if x + width > WIDTH - MARGIN:
            x = MARGIN
            depth += LINE
        entries.append(_KeyEntry(label, style, x, depth))
        x += width + KEY_GAP
    return entries


def _draw_key_entry(figure: "Figure", entry: _KeyEntry, y: float) -> None:
    from matplotlib.lines import Line2D

    ends_and_middle = [entry.x, entry.x + KEY_SAMPLE / 2, entry.x + KEY_SAMPLE]
    style: Style = {"markevery": [1], "solid_capstyle": "butt"} | entry.style
    figure.add_artist(Line2D(ends_and_middle, [y, y, y], transform=figure.dpi_scale_trans, **style))
    _write(figure, entry.x + KEY_INDENT, y, entry.label, size=SMALL, va="center")
