"""An axis: its limits, whether it is logarithmic, and its ticks."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.report.plots.canvas import GREY
from msm_cli.report.plots.lettering import with_minus_signs

# "positive" and "probability" start at 0. "ratio" is "log" with 1 in view, and "difference" is "free" with 0 in view.
Scale = Literal["positive", "probability", "log", "ratio", "difference", "free"]
LOGARITHMIC = ("log", "ratio")
NO_EFFECT = {"ratio": 1.0, "difference": 0.0}

# How far beyond the estimates an interval may stretch an axis.
LOG_REACH = math.log(30)
POSITIVE_REACH = 4  # times the range of the estimates
RAN_OFF = 1e4  # the ratio of an estimate to its only bound, or the reverse

LARGEST_LOG = 200  # so that a padded limit is still a finite number
LEAST_LOG_SPAN = {"log": 2.0, "ratio": 0.4}  # or a slight slope would fill the panel
ROUND_STEPS = [1, 2, 5, 10]
FEWEST_LOG_TICKS = 3
MOST_LOG_TICKS = 6


class Estimates(NamedTuple):
    """The numbers to draw. Each is [row], and NaN where the table has none."""

    value: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, rows: pd.DataFrame, column: str = "estimate") -> "Estimates":
        return cls(*rows.reindex(columns=[column, "lower", "upper"]).to_numpy(dtype=float).T)

    @property
    def bounds(self) -> Floats:
        return np.append(self.lower, self.upper)

    def anchors(self, scale: Scale) -> Floats:
        """[row]: what an axis must show. An estimate that ran off is arbitrary, so its one bound stands in for it."""
        if scale not in LOGARITHMIC:
            return self.value
        with np.errstate(all="ignore"):
            ran_down = (self.lower == 0) & (self.value * RAN_OFF < self.upper)
            ran_up = (self.upper == np.inf) & (self.value > self.lower * RAN_OFF)
        return np.select([ran_down, ran_up], [self.upper, self.lower], self.value)


def limits(values: Floats, bounds: Floats, scale: Scale) -> tuple[float, float]:
    """Room for every value, and for the bounds of their intervals unless those would flatten the values."""
    if scale in LOGARITHMIC:
        return _log_limits(values, bounds, scale)
    values = _finite(values)
    if scale != "free":
        values = np.append(values, 0.0)
    reach = POSITIVE_REACH * float(np.ptp(values)) if scale == "positive" else np.inf
    low, high = _extent(values, bounds, reach)
    padding = 0.04 * (high - low) or 0.5
    if scale in ("difference", "free"):
        return low - padding, high + padding
    return 0.0, high + padding


def _log_limits(values: Floats, bounds: Floats, scale: Scale) -> tuple[float, float]:
    with np.errstate(all="ignore"):
        log_values = _finite(np.log(values)).clip(-LARGEST_LOG, LARGEST_LOG)
        log_bounds = np.log(bounds)
    if scale == "ratio":
        log_values = np.append(log_values, 0.0)
    low, high = _extent(log_values, log_bounds, LOG_REACH)
    span = high - low
    padding = max(0.05 * span, (LEAST_LOG_SPAN[scale] - span) / 2)
    return math.exp(low - padding), math.exp(high + padding)


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _extent(values: Floats, bounds: Floats, reach: float) -> tuple[float, float]:
    """The least and the greatest of both, with the bounds kept within `reach` of the values."""
    if not len(values):
        values = np.zeros(1)
    near_bounds = bounds.clip(values.min() - reach, values.max() + reach)
    both = np.append(values, _finite(near_bounds))
    return float(both.min()), float(both.max())


def set_scale(axes: Any, direction: Literal["x", "y"], scale: Scale, low: float, high: float) -> None:
    """With a line at no effect, on a scale that has such a value."""
    if scale in LOGARITHMIC:
        _set_log_scale(axes, direction, low, high)
    else:
        axes.set(**{f"{direction}lim": (low, high)})
    if scale in NO_EFFECT:
        draw_line = axes.axhline if direction == "y" else axes.axvline
        draw_line(NO_EFFECT[scale], color=GREY, linewidth=0.7, zorder=1)


def set_log_x(axes: Any, x: Floats) -> None:
    """A logarithmic axis for these values, on which 0 stands a step to the left of the least."""
    positive = x[x > 0]
    if not len(positive):
        return
    low, high = limits(positive, positive, "log")
    _set_log_scale(axes, "x", low, high)
    if len(positive) < len(x):
        ticks = [0.0, *axes.get_xticks()]
        formatter = axes.xaxis.get_major_formatter()
        axes.set_xscale("symlog", linthresh=positive.min())
        axes.set(xticks=ticks, xlim=(-0.2 * positive.min(), high))
        axes.xaxis.set_major_formatter(formatter)


def _set_log_scale(axes: Any, direction: Literal["x", "y"], low: float, high: float) -> None:
    from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

    axes.set(**{f"{direction}scale": "log", f"{direction}lim": (low, high)})
    axis = axes.xaxis if direction == "x" else axes.yaxis
    axis.set_major_locator(FixedLocator(_log_ticks(low, high)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_tick_text))


def _log_ticks(low: float, high: float) -> list[float]:
    """A few round numbers: multiples of powers of ten, or evenly spaced ones if the range is narrow."""
    from matplotlib.ticker import MaxNLocator

    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in ((1, 2, 5), (1, 3), (1,)):
        candidates = [multiple * 10.0**power for power in powers for multiple in multiples]
        ticks = [tick for tick in candidates if low <= tick <= high]
        if len(ticks) <= MOST_LOG_TICKS:
            break
    if len(ticks) > MOST_LOG_TICKS:
        stride = math.ceil(len(ticks) / (MOST_LOG_TICKS - 1))
        ticks = [tick for tick in ticks if round(math.log10(tick)) % stride == 0]
    if len(ticks) < FEWEST_LOG_TICKS:
        evenly_spaced = MaxNLocator(4, steps=ROUND_STEPS).tick_values(low, high)
        ticks = [tick for tick in evenly_spaced if low <= tick <= high]
    return ticks


def round_ticks(axis: Any, most: int) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    axis.set_label_coords(0, 0)  # or matplotlib measures every tick to place a label that is not there
    axis.set_major_locator(MaxNLocator(most, steps=ROUND_STEPS))
    axis.set_major_formatter(FuncFormatter(_tick_text))


def _tick_text(value: float, _position: object = None) -> str:
    if value == 0:
        return "0"  # and never −0
    if 1e-3 <= abs(value) < 1e6:
        return with_minus_signs(f"{value:.7g}")
    digits, power = f"{value:.4e}".split("e")
    return with_minus_signs(f"{float(digits):g}e{int(power)}")
