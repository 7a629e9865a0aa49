"""Two groups with exactly dated deaths, whose likelihood is Poisson's: Σ deaths × log rate - rate × time at risk."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import chi2

DEATHS = {"states": {"well": 1, "dead": 2}, "data": {"exact_entry": ["dead"]}, "transitions": ["well -> dead"]}
BY_GROUP = DEATHS | {"defaults": {"covariates": ["x"]}}
MOVE = "well -> dead"
TWO_CLASSES = DEATHS | {"classes": {"number": 2, "transitions": [MOVE]}}
HALF_CHI_SQUARE = chi2.ppf(0.95, 1) / 2
TIMES = np.linspace(0.5, 6, 20)  # at which the subjects of either group die or are last seen
AT_RISK = TIMES.sum()


def has_died(deaths):
    return np.isin(np.arange(len(TIMES)), np.linspace(1, len(TIMES) - 2, deaths).round())


def cohort(*deaths):
    """With so many deaths in the groups x = 0, 1 and so on."""
    rows = []
    for x, count in enumerate(deaths):
        for number, (time, died) in enumerate(zip(TIMES, has_died(count), strict=True)):
            rows += [(100 * x + number, 0.0, 1, x), (100 * x + number, time, 1 + died, x)]
    return pd.DataFrame(rows, columns=["id", "time", "state", "x"])


def two_rates(difference):
    """60 subjects die at the rate 1 and 60 at exp(difference), at evenly spaced quantiles."""
    times = -np.log((np.arange(60) + 0.5) / 60)
    deaths = np.concatenate([times, times / np.exp(difference)])
    rows = [(subject, *row) for subject, death in enumerate(deaths) for row in [(0.0, 1), (death, 2)]]
    return pd.DataFrame(rows, columns=["id", "time", "state"])


def poisson(log_rate, deaths):
    return deaths * log_rate - np.exp(log_rate) * AT_RISK


def weibull(intercept, log_shape, deaths):
    """The cumulative hazard is exp(intercept) t^shape."""
    shape = np.exp(log_shape)
    log_hazards = intercept + log_shape + (shape - 1) * np.log(TIMES[has_died(deaths)])
    return log_hazards.sum() - np.exp(intercept) * np.sum(TIMES**shape)


def crossing(profile, top, far):
    """Where the profile has fallen to the 95% limit, between its top and somewhere beyond that."""
    return brentq(lambda value: profile(top) - profile(value) - HALF_CHI_SQUARE, top, far)


def codes(results):
    return [notice.code for notice in results.typed_summary.notices]
