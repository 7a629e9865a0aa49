"""The two kinds of plot that most tables become: curves with bands, and dots with intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.model.facts import Histogram
from msm_cli.report import canvas
from msm_cli.report.canvas import FAINT, GREY, MARKERS, SMALL, look

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Scale = Literal["positive", "probability", "log", "ratio", "difference", "free"]
MOST_PANELS, MOST_SERIES, MOST_ROWS = 48, 20, 100
FEW_POINTS = 12
DENSITY_HEIGHT = 0.16  # of a panel
_NO_EFFECT = {"ratio": 1.0, "difference": 0.0}


def limits(estimates: Floats, bounds: Floats, scale: Scale) -> tuple[float, float]:
    """Room for every estimate, and for the intervals unless they would flatten the estimates."""
    if scale in ("log", "ratio"):
        with np.errstate(all="ignore"):
            logs, ends = _finite(np.log(estimates)).clip(-200, 200), np.log(bounds)
        low, high = _reach(np.append(logs, [0.0] * (scale == "ratio")), ends, math.log(30))
        extra = max(0.05 * (high - low), (low - high + (0.4 if scale == "ratio" else 2.0)) / 2)
        return math.exp(low - extra), math.exp(high + extra)
    values = np.append(_finite(estimates), [0.0] * (scale != "free"))
    low, high = _reach(values, bounds, 4 * np.ptp(values) if scale == "positive" else np.inf)
    extra = 0.04 * (high - low) or 0.5
    return (low - extra, high + extra) if scale in ("difference", "free") else (0.0, high + extra)


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _reach(values: Floats, bounds: Floats, beyond: float) -> tuple[float, float]:
    values = values if len(values) else np.zeros(1)
    both = np.append(values, _finite(bounds.clip(values.min() - beyond, values.max() + beyond)))
    return float(both.min()), float(both.max())


def _set_scale(axes: Any, which: str, scale: Scale, low: float, high: float) -> None:
    if scale in ("log", "ratio"):
        canvas.log_scale(axes, which, low, high)
    else:
        axes.set(**{f"{which}lim": (low, high)})
    if scale in _NO_EFFECT:
        (axes.axhline if which == "y" else axes.axvline)(_NO_EFFECT[scale], color=GREY, linewidth=0.7, zorder=1)


def _log_axis(axes: Any, positive: Floats, has_zero: bool) -> None:
    low, high = limits(positive, positive, "log")
    canvas.log_scale(axes, "x", low, high)
    if has_zero:  # which goes a step to the left of the least
        ticks, labels = [0.0, *axes.get_xticks()], axes.xaxis.get_major_formatter()
        axes.set_xscale("symlog", linthresh=positive.min())
        axes.set(xticks=ticks, xlim=(-0.2 * positive.min(), high))
        axes.xaxis.set_major_formatter(labels)


def groups_of(table: pd.DataFrame, column: str | None) -> dict[Any, pd.DataFrame]:
    return dict(iter(table.groupby(column, sort=False))) if column else {"": table}


def left_out(**counts: tuple[int, int]) -> str:
    cut = [f"{most} of {count} {what}" for what, (count, most) in counts.items() if count > most]
    return f" Only the first {' and '.join(cut)} are drawn." if cut else ""


def _numbers(rows: pd.DataFrame, *names: str) -> Floats:
    """[column, row], with NaN for a column that is not there."""
    return rows.reindex(columns=list(names)).to_numpy(dtype=float).T


@dataclass(frozen=True)
class Curves:
    """How to draw a tidy table with a panel for each value of one column and a curve for each value of another."""

    title: str
    x: str
    x_label: str
    y_label: str
    note: str = ""
    panel: str | None = None
    series: str | None = None
    y: tuple[str, str, str] = ("estimate", "lower", "upper")
    scale: Scale = "positive"
    scales: Mapping[str, Scale] = field(default_factory=dict)  # of panels that differ
    order: Sequence[str] = ()  # series that have the same colour in every figure, whether or not all are here
    density: Histogram | None = None
    columns: int | None = None
    log_x: bool = False
    comparable: bool = True  # panels on a positive scale share it

    def draw(self, table: pd.DataFrame) -> "Figure":
        groups, present = groups_of(table, self.panel), list(groups_of(table, self.series))
        order = list(dict.fromkeys([*self.order, *present]))
        series = [name for name in order if name in present][:MOST_SERIES]
        key = [(name, look(order.index(name))) for name in series] if len(present) > 1 or self.order else []
        if self.density:
            key.append(("Density of the data", {"color": FAINT, "linewidth": 7}))
        note = self.note + left_out(panels=(len(groups), MOST_PANELS), curves=(len(present), MOST_SERIES))
        names = list(groups)[:MOST_PANELS]
        figure, panels = canvas.panels(self.title, names, self.x_label, self.y_label, note, key, columns=self.columns)
        for axes, (name, rows) in zip(panels, groups.items(), strict=False):
            scale = self.scales.get(name, self.scale)
            peers = [each for other, each in groups.items() if other not in self.scales]
            low, high = self._frame(axes, pd.concat(peers) if scale == "positive" and self.comparable else rows, scale)
            for each, curve in groups_of(rows, self.series).items():
                if each in series:
                    self._curve(axes, curve.sort_values(self.x), order.index(each), low, high)
        return figure

    def _frame(self, axes: Any, rows: pd.DataFrame, scale: Scale) -> tuple[float, float]:
        values = _numbers(rows, *self.y)
        low, high = limits(values[0], values[1:].ravel(), scale)
        if scale == "probability" and high > 0.7:
            high = 1.02
        floor = low
        if self.density and scale in ("log", "ratio"):
            floor = low * (low / high) ** DENSITY_HEIGHT
        _set_scale(axes, "y", scale, floor, high)
        axes.margins(x=0.03 if rows[self.x].nunique() <= FEW_POINTS else 0)
        if self.log_x and len(positive := rows.loc[rows[self.x] > 0, self.x].to_numpy(float)):
            _log_axis(axes, positive, has_zero=len(positive) < len(rows))
        if self.density:
            counts = np.array(self.density.counts)
            edges = np.linspace(self.density.low, self.density.high, len(counts) + 1)
            heights = 0.9 * DENSITY_HEIGHT * np.append(counts, 0) / counts.max()
            axes.fill_between(edges, heights, step="post", color=FAINT, lw=0, transform=axes.get_xaxis_transform())
        return low, high

    def _curve(self, axes: Any, rows: pd.DataFrame, number: int, low: float, high: float) -> None:
        x, estimate, lower, upper = _numbers(rows, self.x, *self.y)
        style = look(number)
        if np.isfinite(lower).any():
            axes.fill_between(x, lower.clip(low, high), upper.clip(low, high), color=style["color"], alpha=0.17, lw=0)
        axes.plot(x, estimate, marker=MARKERS[number % len(MARKERS)] if len(x) <= FEW_POINTS else "", **style)


@dataclass(frozen=True)
class Dots:
    """How to draw a table as a forest plot, with a line for each value of the column `row`."""

    title: str
    row: str
    x_label: str
    note: str = ""
    panel: str | None = None
    series: str | None = None
    scale: Scale = "positive"
    scales: Mapping[str, Scale] = field(default_factory=dict)
    group: str | None = None  # its values head the rows that share them

    def draw(self, table: pd.DataFrame) -> "Figure":
        places = table.groupby([self.group, self.row] if self.group else self.row, sort=False).ngroup()
        table, lines = table.assign(line=places)[places < MOST_ROWS], places.max() + 1
        if self.group:
            table["line"] += table.groupby(self.group, sort=False).ngroup() + 1
        groups, present = groups_of(table, self.panel), list(groups_of(table, self.series))
        series, count = present[: len(MARKERS)], table["line"].max() + 1
        abreast = max(min(len(groups_of(rows, self.series)), len(series)) for rows in groups.values())
        labels = {line: canvas.wrapped(text, 2.3, SMALL, 1) for line, text in table[["line", self.row]].to_numpy()}
        values = self._values(table) if len(groups) == 1 == len(series) else {}
        left, right = (
            max((canvas.text_width(text, SMALL) for text in texts.values()), default=0) for texts in (labels, values)
        )
        figure, panels = canvas.panels(
            self.title,
            list(groups),
            self.x_label,
            note=self.note + left_out(rows=(lines, MOST_ROWS), series=(len(present), len(series))),
            key=[(name, _dot(number)) for number, name in enumerate(series) if len(series) > 1],
            columns=len(groups),
            height=count * (0.1 + 0.1 * abreast) + 0.1,
            indent=max(left + 0.1, 1.3 * bool(self.group)),
            left=0.12,
            right=right + 0.2,
        )
        for axes, (name, rows) in zip(panels, groups.items(), strict=True):
            axes.set(ylim=(count - 0.3, -0.7), yticks=[])
            axes.spines["left"].set_visible(False)
            axes.hlines(list(labels), 0, 1, color="#EEEEEE", lw=0.6, transform=axes.get_yaxis_transform(), zorder=0)
            self._dots(axes, rows, series, self.scales.get(name, self.scale))
        self._write(figure, panels[0], table, labels, values)
        return figure

    def _values(self, table: pd.DataFrame) -> dict[int, str]:
        rows = _numbers(table, "line", "estimate", "lower", "upper").T
        return {int(line): _brief(*numbers) for line, *numbers in rows}

    def _dots(self, axes: Any, table: pd.DataFrame, series: list[Any], scale: Scale) -> None:
        values = _numbers(table, "estimate", "lower", "upper")
        bounded = np.isfinite(values[1])  # an estimate with no interval, beside others with one, may be far out
        low, high = limits(values[0, bounded | ~bounded.any()], values[1:].ravel(), scale)
        _set_scale(axes, "x", scale, low, high)
        drawn = {name: rows for name, rows in groups_of(table, self.series).items() if name in series}
        for place, (name, rows) in enumerate(drawn.items()):
            line, estimate, lower, upper = _numbers(rows, "line", "estimate", "lower", "upper")
            line, style = line + (place + 1) / (len(drawn) + 1) - 0.5, _dot(series.index(name))
            axes.hlines(line, lower.clip(low, high), upper.clip(low, high), color=style["color"], linewidth=1.3)
            axes.plot(np.where((low <= estimate) & (estimate <= high), estimate, np.nan), line, clip_on=False, **style)
            for marker, end, cut in (
                ("<", low, np.fmin(lower, estimate) < low),
                (">", high, np.fmax(upper, estimate) > high),
            ):
                if cut.any():
                    axes.plot([end] * cut.sum(), line[cut], clip_on=False, **style | {"marker": marker, "mfc": "white"})

    def _write(
        self, figure: "Figure", axes: Any, table: pd.DataFrame, labels: dict[int, str], values: dict[int, str]
    ) -> None:
        from matplotlib.transforms import blended_transform_factory

        beside = blended_transform_factory(figure.dpi_scale_trans, axes.transData)
        style: dict[str, Any] = {"transform": beside, "va": "center"}
        for line, text in labels.items():
            figure.text(canvas.MARGIN + 0.12 * bool(self.group), line, text, size=SMALL, **style)
        for line, text in values.items():
            figure.text(canvas.WIDTH - canvas.MARGIN, line, text, size=SMALL, ha="right", **style)
        for name, rows in groups_of(table, self.group).items() if self.group else ():
            heading = canvas.wrapped(name, 5, SMALL, 1)
            figure.text(canvas.MARGIN, rows["line"].min() - 1, heading, size=SMALL, weight="bold", **style)


def _dot(number: int) -> dict[str, Any]:
    return {"color": look(number)["color"], "marker": MARKERS[number], "linestyle": ""}


def _brief(estimate: float, lower: float, upper: float) -> str:
    """An estimate and its interval, with enough decimals for two figures of the interval's width."""
    values = (estimate, lower, upper) if lower <= upper else (estimate,)
    detail = min([abs(value) for value in (*values, upper - lower) if abs(value) > 0] or [1.0])
    decimals = max(1 - math.floor(math.log10(min(detail, 1.0))), 2)
    form = f".{decimals}f" if decimals <= 5 and max(map(abs, values)) < 1e5 else ".3g"
    first, *ends = (format(value, form).replace("-", "−") for value in values)
    return first + f" ({', '.join(ends)})" * bool(ends)
