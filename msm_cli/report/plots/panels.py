"""A figure as a grid of panels, under a title, a note and a key. Every length is in inches.

matplotlib's layout engines draw a figure several times over, which costs more than most fits. Here the margins come
from the widths of the texts.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from msm_cli.callers import option
from msm_cli.errors import InputError
from msm_cli.report.plots.canvas import GREY, LINE, MARGIN, SIZE, SMALL, TITLE_SIZE, WIDTH, Key, Style, current_sheet
from msm_cli.report.plots.lettering import one_line, text_height, text_width, wrapped
from msm_cli.report.plots.scales import round_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More than these cannot be read on a page.
MOST_PANELS = 48
MOST_SERIES = 20

MOST_COLUMNS = 4  # that are usual
MOST_LINES_OF_NOTE = 16
NARROWEST_CELL = 1.5  # a panel with its ticks' labels
NARROWEST_PANEL = 0.6
LOWEST_PANEL = 0.5
MM_PER_INCH = 25.4
BOLD_WIDENING = 1.13

# A panel's usual height follows the width of its cell, and the number of its ticks follows its own size.
CELL_WIDTHS = (1.7, 2.3, 3.4, 6.8)
PANEL_HEIGHTS = (1.2, 1.7, 2.2, 3.0)
PANEL_WIDTHS = (0.6, 1.1, 1.7, 2.9, 6.0)
MOST_X_TICKS = (2, 4, 5, 5, 8)
LOW_PANEL = 1.3
MOST_Y_TICKS = 6
MOST_Y_TICKS_IF_LOW = 4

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
    """The usual number, or as many as a narrow sheet has room for."""
    if n_panels <= 3:
        usual = n_panels
    elif n_panels == 4:
        usual = 2
    else:
        usual = 3 if n_panels <= 9 else MOST_COLUMNS
    return min(usual, most_columns())


def most_columns() -> int:
    return max(1, int((current_sheet().width - 2 * MARGIN - LINE) / NARROWEST_CELL))


def panel_figure(
    title: str,
    names: Sequence[object],
    x_label: str = "",
    y_label: str = "",
    note: str = "",
    key: Key | None = None,
    *,
    omitted: str = "",
    columns: int | None = None,
    height: float | None = None,
    least_height: float = LOWEST_PANEL,
    indent: float = 0.0,
    left: float = 0.5,
    below: float = 0.25,
    right: float = 0.08,
) -> tuple["Figure", list[Any]]:
    """A figure on the current sheet, and the empty axes of a titled panel for each name.

    `omitted` says what is not drawn: it ends the note, and stays even on a bare sheet. `height` is a panel's, unless
    the sheet's own height decides it. `left`, `below` and `right` are kept free beside each panel, as for its ticks'
    labels, and `indent` to the left of them all.
    """
    from matplotlib.figure import Figure

    sheet = current_sheet()
    if sheet.bare:
        title = ""
        note = ""

    # Across the page.
    width = sheet.width
    columns = columns or columns_for(len(names))
    grid_left = MARGIN + (LINE if y_label else 0.0) + indent
    cell_width = (width - grid_left - MARGIN) / columns
    panel_width = cell_width - left - right
    _require_room("wide", width, columns * (NARROWEST_PANEL - panel_width))
    title = wrapped(title, (width - 2 * MARGIN) / BOLD_WIDENING, TITLE_SIZE, most_lines=4)
    note = wrapped((note + omitted).strip(), width - 2 * MARGIN, SMALL, most_lines=MOST_LINES_OF_NOTE)
    x_label = wrapped(x_label, width - 2 * MARGIN)
    headings = [wrapped(name, cell_width - left + 0.1) for name in names]
    entries = _key_entries(key or [], width)

    # Down the page, from its top.
    n_rows = math.ceil(len(names) / columns)
    above = max(map(text_height, headings)) + 0.12
    title_height = 1.2 * text_height(title)
    key_top = MARGIN + title_height + 0.9 * text_height(note) + (0.06 if title or note else 0.0)
    grid_top = key_top + (entries[-1].depth + LINE if entries else 0.0)
    foot = text_height(x_label) + MARGIN
    if sheet.height:
        height = (sheet.height - grid_top - foot) / n_rows - above - below
        _require_room("high", sheet.height, n_rows * (least_height - height))
    height = height or float(np.interp(cell_width, CELL_WIDTHS, PANEL_HEIGHTS))
    cell_height = above + height + below
    grid_bottom = grid_top + n_rows * cell_height
    page_height = sheet.height or grid_bottom + foot

    # matplotlib measures upwards, from the bottom.
    figure = Figure(figsize=(width, page_height), dpi=sheet.dpi)
    _write(figure, MARGIN, page_height - MARGIN, title, size=TITLE_SIZE, weight="bold", va="top")
    _write(figure, MARGIN, page_height - MARGIN - title_height - 0.02, note, size=SMALL, color=GREY, va="top")
    x_middle = min((grid_left + left + width - MARGIN - right) / 2, width - MARGIN - text_width(x_label) / 2)
    _write(figure, x_middle, MARGIN, x_label, ha="center")
    grid_middle = page_height - (grid_top + above + grid_bottom - below) / 2
    _write_y_label(figure, y_label, grid_middle, room=grid_bottom - grid_top + 0.3)
    for entry in entries:
        _draw_key_entry(figure, entry, y=page_height - key_top - entry.depth - LINE / 2)

    panels = []
    for number, heading in enumerate(headings):
        row, column = divmod(number, columns)
        x = grid_left + column * cell_width + left
        y = page_height - grid_top - (row + 1) * cell_height + below
        axes = figure.add_axes((x / width, y / page_height, panel_width / width, height / page_height))
        axes.set_title(heading, loc="left")
        round_ticks(axes.xaxis, round(np.interp(panel_width, PANEL_WIDTHS, MOST_X_TICKS)))
        round_ticks(axes.yaxis, MOST_Y_TICKS if height > LOW_PANEL else MOST_Y_TICKS_IF_LOW)
        panels.append(axes)
    return figure, panels


def _require_room(direction: str, inches: float, lacking: float) -> None:
    """A size that was asked for must leave the panels legible. The usual sheet takes whatever it is given."""
    sheet = current_sheet()
    if lacking > 0 and (direction == "high" or sheet.width != WIDTH):
        needed = math.ceil(10 * (inches + lacking)) / 10
        remedy = "ask for fewer results" if sheet.bare else f"ask for fewer results, or add {option('--bare')}"
        raise InputError(
            f"{option('--size')} is too small for this figure, which must be at least {needed:g} inches "
            f"({math.ceil(needed * MM_PER_INCH)} mm) {direction}. Enlarge it, or {remedy}."
        )


def _write(figure: "Figure", x: float, y: float, text: str, **style: Any) -> None:
    figure.text(x, y, text, transform=figure.dpi_scale_trans, **style)


def _write_y_label(figure: "Figure", label: str, middle: float, room: float) -> None:
    """A long label is made smaller before it is cut short."""
    size_that_fits = SIZE * room / max(text_width(label), room)
    size = min(SIZE, max(SMALLEST_LABEL, size_that_fits))
    _write(figure, MARGIN, middle, one_line(label, room, size), size=size, rotation=90, va="center")


def _key_entries(key: Key, page_width: float) -> list[_KeyEntry]:
    """Set from left to right, in as many lines as they need."""
    entries: list[_KeyEntry] = []
    x = MARGIN
    depth = 0.0
    for name, style in key:
        label = one_line(name, page_width - 2 * MARGIN - KEY_INDENT, SMALL)
        width = KEY_INDENT + text_width(label, SMALL)
        if entries and x + width > page_width - MARGIN:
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
