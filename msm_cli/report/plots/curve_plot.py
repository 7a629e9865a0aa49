"""A tidy table as curves with bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msm_cli.model.facts import Histogram
from msm_cli.report.plots.canvas import FAINT, Key, colour, line_style, marker
from msm_cli.report.plots.panels import (
    BAND_IN_KEY,
    MOST_PANELS,
    MOST_SERIES,
    groups_of,
    left_out,
    most_columns,
    panel_figure,
)
from msm_cli.report.plots.scales import LOGARITHMIC, Estimates, Scale, limits, set_log_x, set_scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEW_POINTS = 12  # a curve of no more has them marked, since the lines between them were not computed
DENSITY_HEIGHT = 0.16  # as a share of a panel
NEARLY_CERTAIN = 0.7  # an axis of probability that passes this is drawn whole
ABOVE_CERTAIN = 1.02  # the top of a whole one, so that a line at 1 can be seen


@dataclass(frozen=True, kw_only=True)
class CurvePlot:
    """How to draw `y` against `x`, with a panel for each value of `panel` and a curve for each value of `series`.

    Those four name columns. The band runs from `lower` to `upper`, if the table has them.
    """

    title: str
    x: str
    x_label: str
    y: str = "estimate"
    y_label: str
    note: str = ""
    panel: str | None = None
    series: str | None = None
    scale: Scale = "positive"
    scales: Mapping[str, Scale] = field(default_factory=dict)  # of panels that differ
    order: Sequence[str] = ()  # series that have the same colour in every figure, whether or not all are here
    density: Histogram | None = None  # of the data along x
    columns: int | None = None
    log_x: bool = False
    comparable: bool = True  # panels on a positive scale share it

    def draw(self, table: pd.DataFrame) -> "Figure":
        rows_by_panel = groups_of(table, self.panel)
        present = list(groups_of(table, self.series))
        order = list(dict.fromkeys([*self.order, *present]))
        drawn = [name for name in order if name in present][:MOST_SERIES]
        style_numbers = {name: order.index(name) for name in drawn}

        names = list(rows_by_panel)[:MOST_PANELS]
        omitted = left_out(panels=(len(rows_by_panel), MOST_PANELS), curves=(len(present), MOST_SERIES))
        key = self._key(style_numbers)
        columns = self.columns if self.columns and self.columns <= most_columns() else None
        figure, panels = panel_figure(
            self.title, names, self.x_label, self.y_label, self.note, key, omitted=omitted, columns=columns
        )
        for axes, name in zip(panels, names, strict=True):
            scale = self.scales.get(name, self.scale)
            low, high = self._set_axes(axes, self._rows_in_view(rows_by_panel, name, scale), scale)
            for series, rows in groups_of(rows_by_panel[name], self.series).items():
                if series in style_numbers:
                    self._draw_curve(axes, rows.sort_values(self.x), style_numbers[series], low, high)
        return figure

    def _key(self, style_numbers: Mapping[str, int]) -> Key:
        key: Key = []
        if len(style_numbers) > 1 or self.order:
            key += [(name, line_style(number)) for name, number in style_numbers.items()]
        if self.density:
            key.append(("Density of the data", {"color": FAINT} | BAND_IN_KEY))
        return key

    def _rows_in_view(self, rows_by_panel: Mapping[str, pd.DataFrame], panel: str, scale: Scale) -> pd.DataFrame:
        """The rows that a panel's axes must have room for."""
        if scale == "positive" and self.comparable:
            return pd.concat([rows for name, rows in rows_by_panel.items() if name not in self.scales])
        return rows_by_panel[panel]

    def _set_axes(self, axes: Any, rows: pd.DataFrame, scale: Scale) -> tuple[float, float]:
        """Returns the range of y that is for the curves. The density of the data may lie below it."""
        estimates = Estimates.of(rows, self.y)
        low, high = limits(estimates.value, estimates.bounds, scale)
        if scale == "probability" and high > NEARLY_CERTAIN:
            high = ABOVE_CERTAIN
        floor = low
        if self.density and scale in LOGARITHMIC:
            floor = low * (low / high) ** DENSITY_HEIGHT
        set_scale(axes, "y", scale, floor, high)

        has_markers = rows[self.x].nunique() <= FEW_POINTS
        axes.margins(x=0.03 if has_markers else 0)
        if self.log_x:
            set_log_x(axes, rows[self.x].to_numpy(float))
        if self.density:
            _draw_density(axes, self.density)
        return low, high

    def _draw_curve(self, axes: Any, rows: pd.DataFrame, number: int, low: float, high: float) -> None:
        x = rows[self.x].to_numpy(float)
        value, lower, upper = Estimates.of(rows, self.y)
        if np.isfinite(lower).any():
            axes.fill_between(x, lower.clip(low, high), upper.clip(low, high), color=colour(number), alpha=0.17, lw=0)
        axes.plot(x, value, marker=marker(number) if len(x) <= FEW_POINTS else "", **line_style(number))


def _draw_density(axes: Any, histogram: Histogram) -> None:
    counts = np.array(histogram.counts)
    edges = np.linspace(histogram.low, histogram.high, len(counts) + 1)
    heights = 0.9 * DENSITY_HEIGHT * np.append(counts, 0) / counts.max()
    axes.fill_between(edges, heights, step="post", color=FAINT, lw=0, transform=axes.get_xaxis_transform())
