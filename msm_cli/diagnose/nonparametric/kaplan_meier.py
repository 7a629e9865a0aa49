"""The Kaplan-Meier estimate of survival, with its pointwise band."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msm_cli.arrays import Bools, Floats, Ints, sum_by


def tied_times(time: Floats) -> tuple[Floats, Ints]:
    """The distinct times, and each time's place among them. Of times that differ only by rounding, the least stands.

    Rounding is half the digits of the times' spread, so that the unit and origin of time do not matter,
    or the last five digits of their size if that is more.
    """
    values, place = np.unique(time, return_inverse=True)
    if len(values) == 0:
        return values, place
    tolerance = max(np.sqrt(np.finfo(float).eps) * values.std(), 1e-11 * np.abs(values).max())
    is_new = np.diff(values, prepend=-np.inf) > tolerance
    return values[is_new], (np.cumsum(is_new) - 1)[place]


def kaplan_meier(
    time: ArrayLike, died: ArrayLike, weight: ArrayLike | None = None, level: float = 0.95
) -> pd.DataFrame:
    """A row for each distinct time of death. With weights, `at_risk` and `deaths` are sums of weights.

    The band is symmetric in log S, cut off at 1, and blank where S is 0. Its variance is the infinitesimal
    jackknife's, which does not depend on the scale of the weights, and is Greenwood's when they are equal.
    """
    times, place = tied_times(np.asarray(time, dtype=float))
    dead = np.asarray(died, dtype=bool)
    weights = np.ones(len(place)) if weight is None else np.asarray(weight, dtype=float)
    deaths, survivors = _tally(place, dead, weights, len(times))
    deaths_squared, survivors_squared = _tally(place, dead, weights**2, len(times))
    rows = deaths > 0
    deaths, survivors = deaths[rows], survivors[rows]
    at_risk = deaths + survivors
    survival = np.cumprod(survivors / at_risk)

    # Subject i's influence on log S(t) is w_i (G(min(t, t_i)) - [died by t] / survivors(t_i)), with G Greenwood's sum.
    inverse, greenwood = np.zeros(len(times)), np.zeros(len(times))
    inverse[rows] = 1 / np.where(survivors > 0, survivors, np.nan)
    greenwood[rows] = deaths / at_risk * inverse[rows]
    greenwood = np.cumsum(greenwood)
    censored_squared = sum_by(place, weights**2 * ~dead, len(times))
    of_censored = censored_squared * greenwood**2
    of_those_gone = np.cumsum(deaths_squared * (greenwood - inverse) ** 2 + np.append(0, of_censored)[:-1])
    variance = (of_those_gone + survivors_squared * greenwood**2)[rows]

    margin = np.exp(NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance))
    counts = np.int64 if weight is None else np.float64
    return pd.DataFrame(
        {
            "time": times[rows],
            "kaplan_meier": survival,
            "km_lower": survival / margin,
            "km_upper": np.minimum(survival * margin, 1),
            "at_risk": at_risk.astype(counts),
            "deaths": deaths.astype(counts),
        }
    )


def _tally(place: Ints, dead: Bools, values: Floats, size: int) -> tuple[Floats, Floats]:
    """At each time, the sum over those who die then, and over those known to outlive it."""
    dying = sum_by(place, values * dead, size)
    censored = sum_by(place, values * ~dead, size)
    later = np.append(np.cumsum((dying + censored)[::-1])[::-1], 0)[1:]
    return dying, censored + later
