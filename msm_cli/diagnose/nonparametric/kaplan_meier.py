"""The Kaplan-Meier estimate of survival, with its pointwise band.

With d deaths among n at risk at each time of death u:

    S(t) = Π (1 - d / n)            over u <= t     (Kaplan and Meier 1958)
    G(t) = Σ d / (n (n - d))        over u <= t     (Greenwood 1926), which is Var log S(t) under equal weights
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msm_cli.arrays import Bools, Floats, Ints, sum_by
from msm_cli.diagnose.nonparametric.ties import tied_times


@dataclass(frozen=True)
class _RiskTable:
    """Sums of the subjects' weights at each distinct time."""

    deaths: Floats
    censored: Floats
    survivors: Floats  # known to outlive the time, as those censored at it are

    @classmethod
    def of(cls, place: Ints, dead: Bools, weights: Floats, n_times: int) -> "_RiskTable":
        deaths = sum_by(place, weights * dead, n_times)
        censored = sum_by(place, weights * ~dead, n_times)
        leaving_then_or_later = np.cumsum((deaths + censored)[::-1])[::-1]
        leaving_later = np.append(leaving_then_or_later, 0)[1:]
        return cls(deaths, censored, survivors=censored + leaving_later)

    @property
    def at_risk(self) -> Floats:
        return self.deaths + self.survivors


def kaplan_meier(
    time: ArrayLike, died: ArrayLike, weight: ArrayLike | None = None, level: float = 0.95
) -> pd.DataFrame:
    """A row for each distinct time of death. With weights, `at_risk` and `deaths` are sums of weights.

    The band is symmetric in log S, cut off at 1, and blank where S is 0.
    """
    times, place = tied_times(np.asarray(time, dtype=float))
    dead = np.asarray(died, dtype=bool)
    weights = np.ones(len(place)) if weight is None else np.asarray(weight, dtype=float)
    table = _RiskTable.of(place, dead, weights, len(times))
    of_squared_weights = _RiskTable.of(place, dead, weights**2, len(times))

    has_death = table.deaths > 0
    at_risk = table.at_risk[has_death]
    survival = np.cumprod(table.survivors[has_death] / at_risk)
    variance = _variance_of_log_survival(table, of_squared_weights)[has_death]
    margin = np.exp(NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance))
    count_type = np.int64 if weight is None else np.float64
    return pd.DataFrame(
        {
            "time": times[has_death],
            "kaplan_meier": survival,
            "km_lower": survival / margin,
            "km_upper": np.minimum(survival * margin, 1),
            "at_risk": at_risk.astype(count_type),
            "deaths": table.deaths[has_death].astype(count_type),
        }
    )


def _variance_of_log_survival(table: _RiskTable, squared: _RiskTable) -> Floats:
    """At each distinct time, the sum of the subjects' squared influences: the infinitesimal jackknife (Efron 1982).

    Subject i, who leaves at t_i, has the influence w_i (G(min(t, t_i)) - [i died by t] / survivors(t_i)).
    The sum does not depend on the scale of the weights, and is G(t) when they are equal.
    """
    has_death = table.deaths > 0
    survivors = table.survivors[has_death]
    per_survivor = np.zeros(len(has_death))
    per_survivor[has_death] = 1 / np.where(survivors > 0, survivors, np.nan)
    increments = np.zeros(len(has_death))
    increments[has_death] = table.deaths[has_death] / table.at_risk[has_death] * per_survivor[has_death]
    greenwood = np.cumsum(increments)

    of_deaths = squared.deaths * (greenwood - per_survivor) ** 2
    of_censored_just_before = np.append(0, squared.censored * greenwood**2)[:-1]
    of_survivors = squared.survivors * greenwood**2
    return np.cumsum(of_deaths + of_censored_just_before) + of_survivors
