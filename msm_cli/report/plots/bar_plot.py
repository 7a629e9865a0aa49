"""A tidy table as stacked bars that lie on their sides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from msm_cli.report.plots.canvas import INK, LINE, MARGIN, SMALL, Style, colour, current_sheet
from msm_cli.report.plots.lettering import one_line, text_width
from msm_cli.report.plots.panels import BAND_IN_KEY, BOLD_WIDENING, columns_for, groups_of, panel_figure
from msm_cli.report.plots.scales import Estimates, limits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOTAL = "total"  # the part that is the sum of the others
# Of each part's fill, from 0 for black to 1 for white. Neighbours differ, so that they can be told apart in grey.
LIGHTNESS = (0.36, 0.8, 0.58, 0.92)
LUMA = np.array([0.299, 0.587, 0.114])  # of red, green and blue (ITU-R BT.601)
DARK = 0.5  # a fill that is darker takes white text
THICKNESS = 0.6  # of a bar, as a share of its line
HEADING_ROOM = 0.75  # in lines
WIDEST_LABEL = 0.36  # as a share of the sheet
# In inches.
LINE_HEIGHT = 0.31
NARROWEST_CELL = 1.6
UNDER_A_HEADING = 0.12


class _Label(NamedTuple):
    indent: float
    line: float
    text: str
    weight: str


@dataclass(frozen=True, kw_only=True)
class BarPlot:
    """How to draw `estimate`, as a bar for each value of `row` with a length for each value of `part`.

    `row`, `group`, `panel` and `part` name columns. A bar's first part and its total have whiskers: of the others
    neither end is fixed, so an interval cannot be drawn against the axis.
    """

    title: str
    row: str
    part: str
    panel: str
    order: Sequence[str]  # parts that have the same colour in every figure, whether or not all are here
    x_label: str
    note: str = ""
    group: str | None = None  # its values head the rows that share them

    def draw(self, table: pd.DataFrame) -> "Figure":
        table = self._with_lines(table)
        depth = table["line"].max() + 1
        rows_by_panel = groups_of(table, self.panel)
        present = [name for name in self.order if name in set(table[self.part])]
        fills = {name: _fill(colour(self.order.index(name)), place) for place, name in enumerate(present)}

        width = current_sheet().width
        labels = self._labels(table, WIDEST_LABEL * width)
        indent = max(label.indent + BOLD_WIDENING * text_width(label.text, SMALL) for label in labels)
        columns = max(1, min(columns_for(len(rows_by_panel)), int((width - indent - 2 * MARGIN) / NARROWEST_CELL)))
        figure, panels = panel_figure(
            self.title,
            list(rows_by_panel),
            self.x_label,
            note=self.note,
            key=[(name, {"color": fill} | BAND_IN_KEY) for name, fill in fills.items()],
            columns=columns,
            height=depth * LINE_HEIGHT,
            least_height=depth * LINE,
            indent=indent,
            left=0.12,
        )
        estimates = Estimates.of(table)
        for number, (axes, rows) in enumerate(zip(panels, rows_by_panel.values(), strict=True)):
            axes.set(xlim=limits(estimates.value, estimates.bounds, "positive"), ylim=(depth - 0.4, -0.5), yticks=[])
            self._draw_bars(axes, rows, fills)
            self._draw_whiskers(axes, rows)
            if number % columns == 0:
                _write_labels(figure, axes, labels)
        return figure

    def _with_lines(self, table: pd.DataFrame) -> pd.DataFrame:
        """With each row's `line` from the top."""
        if not self.group:
            return table.assign(line=pd.factorize(table[self.row])[0])
        groups, _ = pd.factorize(table[self.group])
        rows, names = pd.factorize(table[self.row])
        return table.assign(line=groups * len(names) + rows + (groups + 1) * HEADING_ROOM)

    def _labels(self, table: pd.DataFrame, width: float) -> list[_Label]:
        indent = UNDER_A_HEADING if self.group else 0.0
        lines = table[["line", self.row]].drop_duplicates().to_numpy()
        labels = [_Label(indent, line, one_line(text, width, SMALL), "normal") for line, text in lines]
        if self.group:
            for heading, rows in groups_of(table, self.group).items():
                labels.append(_Label(0.0, rows["line"].min() - HEADING_ROOM, one_line(heading, width, SMALL), "bold"))
        return labels

    def _draw_bars(self, axes: Any, table: pd.DataFrame, fills: Mapping[str, tuple[float, ...]]) -> None:
        lengths = table.pivot_table(index="line", columns=self.part, values="estimate")
        lengths = lengths.reindex(columns=list(fills)).fillna(0.0)
        starts = lengths.cumsum(axis=1) - lengths
        longest = axes.get_xlim()[1]
        inches_per_unit = axes.get_position().width * current_sheet().width / longest
        decimals = 1 if longest >= 5 else 2
        for part, fill in fills.items():
            axes.barh(lengths.index, lengths[part], THICKNESS, left=starts[part], color=fill, ec=INK, linewidth=0.4)
            ink = "white" if LUMA @ fill < DARK else INK
            for line, start, length in zip(lengths.index, starts[part], lengths[part], strict=True):
                text = f"{length:,.{decimals}f}"
                if text_width(text, SMALL - 1) + 0.02 < length * inches_per_unit:
                    axes.text(start + length / 2, line, text, size=SMALL - 1, color=ink, ha="center", va="center")

    def _draw_whiskers(self, axes: Any, table: pd.DataFrame) -> None:
        """The first part's along the top of its bar, and the total's along the bottom."""
        is_total = table[self.part] == TOTAL
        first_parts = table[~is_total & (table["estimate"] > 0)].drop_duplicates("line")
        for rows, side in ((first_parts, -1), (table[is_total], 1)):
            _, lower, upper = Estimates.of(rows)
            y = rows["line"].to_numpy() + side * THICKNESS / 2
            axes.hlines(y, lower, upper, color=INK, linewidth=1.2)
            axes.plot(np.append(lower, upper), np.append(y, y), "|", color=INK, markersize=3.5)


def _fill(hue: str, place: int) -> tuple[float, ...]:
    """The colour, mixed with white or black to the lightness of its place in the bar."""
    from matplotlib.colors import to_rgb

    rgb = np.array(to_rgb(hue))
    wanted = LIGHTNESS[place % len(LIGHTNESS)]
    lightness = LUMA @ rgb
    if wanted < lightness:
        return tuple(rgb * wanted / lightness)
    return tuple(1 - (1 - rgb) * (1 - wanted) / (1 - lightness))


def _write_labels(figure: "Figure", axes: Any, labels: Sequence[_Label]) -> None:
    from matplotlib.transforms import blended_transform_factory

    inches_by_lines = blended_transform_factory(figure.dpi_scale_trans, axes.transData)
    style: Style = {"transform": inches_by_lines, "va": "center", "size": SMALL}
    for indent, line, text, weight in labels:
        figure.text(MARGIN + indent, line, text, weight=weight, **style)
