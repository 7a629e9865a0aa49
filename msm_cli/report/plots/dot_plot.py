"""A tidy table as a forest plot: dots with intervals."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.report.plots.canvas import MARGIN, MARKERS, SMALL, Style, current_sheet, dot_style
from msm_cli.report.plots.lettering import POINTS_PER_INCH, one_line, text_height, text_width, with_minus_signs, wrapped
from msm_cli.report.plots.panels import BOLD_WIDENING, groups_of, left_out, panel_figure
from msm_cli.report.plots.scales import Estimates, Scale, limits, set_scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 100
# In inches.
WIDEST_LABEL = 2.3
ROOM_FOR_HEADINGS = 1.3
LOWEST_LINE = 0.12
NARROWEST_WITH_NUMBERS = 4.5  # a sheet
ROOM_FOR_TICKS = 0.25  # below a panel
BESIDE_A_PANEL = 0.3
UNDER_A_HEADING = 0.12  # the indent of a label
BEHIND_A_HEADING: Style = {"facecolor": "white", "edgecolor": "none", "pad": 1}  # a long one crosses the panels
# Beyond these, a number is written to three significant figures.
MOST_DECIMALS = 5
LARGEST_PLAIN = 1e5


@dataclass(frozen=True, kw_only=True)
class DotPlot:
    """How to draw `estimate`, `lower` and `upper`, on a labelled line for each value of `row`.

    `row`, `group`, `panel` and `series` name columns.
    """

    title: str
    row: str
    x_label: str
    note: str = ""
    group: str | None = None  # its values head the rows that share them
    panel: str | None = None
    series: str | None = None
    scale: Scale = "positive"
    scales: Mapping[str, Scale] = field(default_factory=dict)  # of panels that differ
    x_labels: Mapping[str, str] = field(default_factory=dict)  # likewise

    def draw(self, table: pd.DataFrame) -> "Figure":
        table, n_rows = self._with_lines(table)
        n_lines = table["line"].max() + 1
        rows_by_panel = groups_of(table, self.panel)
        present = list(groups_of(table, self.series))
        styles = {name: dot_style(number) for number, name in enumerate(present[: len(MARKERS)])}
        most_in_a_panel = max(len(groups_of(rows, self.series)) for rows in rows_by_panel.values())
        dots_on_a_line = min(most_in_a_panel, len(styles))

        # The texts to the left and to the right of each line.
        labels = {line: one_line(text, WIDEST_LABEL, SMALL) for line, text in table[["line", self.row]].to_numpy()}
        numbers = {}
        if len(rows_by_panel) == 1 and len(styles) == 1 and current_sheet().width >= NARROWEST_WITH_NUMBERS:
            numbers = dict(zip(table["line"], map(_estimate_text, *Estimates.of(table)), strict=True))

        indent = max(_widest(labels.values()) + 0.1, ROOM_FOR_HEADINGS if self.group else 0.0)
        own_labels = self._labels_of_panels(list(rows_by_panel), current_sheet().width - indent)

        figure, panels = panel_figure(
            self.title,
            list(rows_by_panel),
            "" if own_labels else self.x_label,
            note=self.note,
            omitted=left_out(rows=(n_rows, MOST_ROWS), series=(len(present), len(styles))),
            key=list(styles.items()) if len(styles) > 1 else [],
            columns=len(rows_by_panel),
            height=n_lines * (0.1 + 0.1 * dots_on_a_line) + 0.1,
            least_height=n_lines * LOWEST_LINE,
            indent=indent,
            left=0.12,
            below=ROOM_FOR_TICKS + max(map(text_height, own_labels.values()), default=0.0),
            right=_widest(numbers.values()) + 0.2,
        )
        for axes, (name, rows) in zip(panels, rows_by_panel.items(), strict=True):
            axes.set(ylim=(n_lines - 0.3, -0.7), yticks=[])
            if own_labels:
                _write_below(axes, own_labels[name])
            axes.spines["left"].set_visible(False)
            axes.hlines(list(labels), 0, 1, color="#EEEEEE", lw=0.6, transform=axes.get_yaxis_transform(), zorder=0)
            self._draw_panel(axes, rows, styles, self.scales.get(name, self.scale))
        self._write_beside(figure, panels[0], table, labels, numbers)
        return figure

    def _labels_of_panels(self, names: list[str], width: float) -> dict[str, str]:
        """An axis label for each of the panels that share this width; none if one label suits them all."""
        if not self.x_labels.keys() & names:
            return {}
        room = width / len(names) - BESIDE_A_PANEL
        return {name: wrapped(self.x_labels.get(name, self.x_label), room) for name in names}

    def _with_lines(self, table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
        """The rows to draw, with each one's `line` from the top; and how many labelled lines all would have needed."""
        lines = table.groupby([self.group, self.row] if self.group else self.row, sort=False).ngroup()
        drawn = table.assign(line=lines)[lines < MOST_ROWS]
        if self.group:
            headings = drawn[self.group].unique()
            heights = pd.Series([len(_heading_lines(heading)) for heading in headings], index=headings)
            drawn = drawn.assign(line=drawn["line"] + drawn[self.group].map(heights.cumsum()).astype(int))
        return drawn, lines.max() + 1

    def _draw_panel(self, axes: Any, table: pd.DataFrame, styles: Mapping[str, Style], scale: Scale) -> None:
        estimates = Estimates.of(table)
        has_interval = np.isfinite(estimates.lower)
        # An estimate with no interval, beside others with one, may be far out.
        anchors = estimates.anchors(scale)
        in_view = anchors[has_interval] if has_interval.any() else anchors
        low, high = limits(in_view, estimates.bounds, scale)
        set_scale(axes, "x", scale, low, high)

        drawn = {name: rows for name, rows in groups_of(table, self.series).items() if name in styles}
        for place, (name, rows) in enumerate(drawn.items(), start=1):
            y = rows["line"].to_numpy(float) + place / (len(drawn) + 1) - 0.5  # the series share a line's height
            _draw_dots(axes, Estimates.of(rows), y, styles[name], low, high)

    def _write_beside(
        self, figure: "Figure", axes: Any, table: pd.DataFrame, labels: Mapping[int, str], numbers: Mapping[int, str]
    ) -> None:
        from matplotlib.transforms import blended_transform_factory

        inches_by_lines = blended_transform_factory(figure.dpi_scale_trans, axes.transData)
        style: Style = {"transform": inches_by_lines, "va": "center", "size": SMALL}
        indent = UNDER_A_HEADING if self.group else 0.0
        for line, text in labels.items():
            figure.text(MARGIN + indent, line, text, **style)
        for line, text in numbers.items():
            figure.text(current_sheet().width - MARGIN, line, text, ha="right", **style)
        if self.group:
            for heading, rows in groups_of(table, self.group).items():
                for above, text in enumerate(reversed(_heading_lines(heading)), start=1):
                    figure.text(MARGIN, rows["line"].min() - above, text, weight="bold", bbox=BEHIND_A_HEADING, **style)


def _write_below(axes: Any, label: str) -> None:
    below_ticks = (0, -ROOM_FOR_TICKS * POINTS_PER_INCH)
    axes.annotate(label, (0.5, 0), below_ticks, "axes fraction", "offset points", ha="center", va="top")


def _heading_lines(heading: object) -> list[str]:
    return wrapped(heading, (current_sheet().width - 2 * MARGIN) / BOLD_WIDENING, SMALL).split("\n")


def _widest(texts: Iterable[str]) -> float:
    return max((text_width(text, SMALL) for text in texts), default=0)


def _draw_dots(axes: Any, estimates: Estimates, y: Floats, style: Style, low: float, high: float) -> None:
    """A hollow arrowhead marks whatever runs off the axis."""
    value, lower, upper = estimates
    axes.hlines(y, lower.clip(low, high), upper.clip(low, high), color=style["color"], linewidth=1.3)
    is_in_view = (low <= value) & (value <= high)
    axes.plot(np.where(is_in_view, value, np.nan), y, clip_on=False, **style)

    runs_left = np.fmin(lower, value) < low
    runs_right = np.fmax(upper, value) > high
    for arrowhead, end, runs_off in (("<", low, runs_left), (">", high, runs_right)):
        if runs_off.any():
            hollow = style | {"marker": arrowhead, "mfc": "white"}
            axes.plot(np.full(runs_off.sum(), end), y[runs_off], clip_on=False, **hollow)


def _estimate_text(estimate: float, lower: float, upper: float) -> str:
    """An estimate and its interval, with enough decimals for two figures of each and of the interval's width."""
    has_interval = lower <= upper  # false for NaN
    values = [estimate, lower, upper] if has_interval else [estimate]
    smallest = min((abs(value) for value in (*values, upper - lower) if abs(value) > 0), default=1.0)
    decimals = max(1 - math.floor(math.log10(min(smallest, 1.0))), 2)
    is_plain = decimals <= MOST_DECIMALS and max(map(abs, values)) < LARGEST_PLAIN
    form = f".{decimals}f" if is_plain else ".3g"
    text = f"{estimate:{form}}"
    if has_interval:
        text += f" ({lower:{form}}, {upper:{form}})"
    return with_minus_signs(text)
