"""A tidy table as curves with bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msm_cli.model.facts import Histogram
from msm_cli.report.plots.canvas import FAINT, GREY, SMALL, Key, Style, colour, line_style, marker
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
VERY_FEW_POINTS = 6
APART = 0.025  # whiskers side by side, as a share of the range of x
STRIP_HEIGHT = 0.16  # as a share of a panel
BAND_OPACITY = 0.17
FEW_BANDS = 3  # in a panel: more are made fainter, or together they would hide the curves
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
    omitted: str = ""  # a sentence on what is not drawn
    panel: str | None = None
    series: str | None = None
    scale: Scale = "positive"
    scales: Mapping[str, Scale] = field(default_factory=dict)  # of panels that differ
    order: Sequence[str] = ()  # series that have the same colour in every figure, whether or not all are here
    strips: Mapping[str, Histogram] = field(default_factory=dict)  # by panel: the data along x, under the curves
    strip_label: str = "Density of the data"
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
        omitted = self.omitted + left_out(panels=(len(rows_by_panel), MOST_PANELS), curves=(len(present), MOST_SERIES))
        key = self._key(style_numbers, has_markers=table[self.x].nunique() <= FEW_POINTS)
        columns = self.columns if self.columns and self.columns <= most_columns() else None
        figure, panels = panel_figure(
            self.title, names, self.x_label, self.y_label, self.note, key, omitted=omitted, columns=columns
        )
        for axes, name in zip(panels, names, strict=True):
            scale = self.scales.get(name, self.scale)
            low, high = self._set_axes(axes, self._rows_in_view(rows_by_panel, name, scale), scale)
            if name in self.strips:
                _draw_strip(axes, self.strips[name])
            by_series = groups_of(rows_by_panel[name], self.series)
            curves = {style_numbers[series]: rows for series, rows in by_series.items() if series in style_numbers}
            self._draw_curves(axes, curves, low, high)
        return figure

    def _key(self, style_numbers: Mapping[str, int], has_markers: bool) -> Key:
        key: Key = []
        if len(style_numbers) > 1 or self.order:
            key += [(name, _curve_style(number, has_markers)) for name, number in style_numbers.items()]
        if self.strips:
            key.append((self.strip_label, {"color": FAINT} | BAND_IN_KEY))
        return key

    def _rows_in_view(self, rows_by_panel: Mapping[str, pd.DataFrame], panel: str, scale: Scale) -> pd.DataFrame:
        """The rows that a panel's axes must have room for."""
        if scale == "positive" and self.comparable:
            return pd.concat([rows for name, rows in rows_by_panel.items() if name not in self.scales])
        return rows_by_panel[panel]

    def _set_axes(self, axes: Any, rows: pd.DataFrame, scale: Scale) -> tuple[float, float]:
        """Returns the range of y that is for the curves. A strip may lie below it."""
        estimates = Estimates.of(rows, self.y)
        low, high = limits(estimates.anchors(scale), estimates.bounds, scale)
        if scale == "probability" and high > NEARLY_CERTAIN:
            high = ABOVE_CERTAIN
        floor = low
        if self.strips and scale in LOGARITHMIC:
            floor = low * (low / high) ** STRIP_HEIGHT
        set_scale(axes, "y", scale, floor, high)

        has_markers = rows[self.x].nunique() <= FEW_POINTS
        axes.margins(x=0.03 if has_markers else 0)
        if self.log_x:
            set_log_x(axes, rows[self.x].to_numpy(float))
        return low, high

    def _draw_curves(self, axes: Any, curves: Mapping[int, pd.DataFrame], low: float, high: float) -> None:
        """By the number of each one's style. Several of very few points have whiskers, and stand a little apart."""
        opacity = band_opacity(len(curves))
        for place, (number, rows) in enumerate(curves.items()):
            rows = rows.sort_values(self.x)
            x = rows[self.x].to_numpy(float)
            value, lower, upper = Estimates.of(rows, self.y)
            has_intervals = np.isfinite(lower).any()
            lower = lower.clip(low, high)
            upper = upper.clip(low, high)
            if has_intervals and len(curves) > 1 and 1 < len(x) <= VERY_FEW_POINTS:
                step = min(APART * np.ptp(x), np.diff(x).min() / (2 * len(curves)))
                x = x + step * (place - (len(curves) - 1) / 2)
                axes.vlines(x, lower, upper, color=colour(number), linewidth=0.9)
            elif has_intervals:
                axes.fill_between(x, lower, upper, color=colour(number), alpha=opacity, lw=0)
            axes.plot(x, value, **_curve_style(number, has_markers=len(x) <= FEW_POINTS))


def band_opacity(n_bands: int) -> float:
    return BAND_OPACITY * FEW_BANDS / max(n_bands, FEW_BANDS)


def _curve_style(number: int, has_markers: bool) -> Style:
    return line_style(number) | {"marker": marker(number) if has_markers else ""}


def _draw_strip(axes: Any, histogram: Histogram) -> None:
    """On a scale of its own, so its greatest count is written on it."""
    counts = np.array(histogram.counts)
    edges = np.linspace(histogram.low, histogram.high, len(counts) + 1)
    heights = 0.9 * STRIP_HEIGHT * np.append(counts, 0) / max(counts.max(), 1)
    axes.fill_between(edges, heights, step="post", color=FAINT, lw=0, transform=axes.get_xaxis_transform())
    peak = int(counts.argmax())
    side = "left" if peak < len(counts) / 2 else "right"
    style: Style = {"size": SMALL - 1, "color": GREY, "ha": side, "transform": axes.get_xaxis_transform()}
    axes.text(edges[peak : peak + 2].mean(), 0.02, f"up to {counts.max():,}", **style)
