"""Whether the residuals of one-step forecasts are normal, and free of patterns. Only summaries of them are kept.

outcome_residuals: outcome, probability, expected, observed, lower, upper
residual_patterns: outcome, against, at, n, observed, lower, upper
Each has `tests`: outcome, feature, z, p_value

`lower` and `upper` are the range in which `observed` should lie. Against `time` and the `last residual`, it is a
group's mean residual. Against `lag`, it is the correlation of residuals that many measurements apart.
"""

from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from msm_cli.arrays import Ints
from msm_cli.diagnose.checking.chance import effective_count
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.follow_up import FEWEST_IN_A_TAIL
from msm_cli.diagnose.outcomes.outcome_forecasts import OutcomeForecast
from msm_cli.diagnose.outcomes.pooling import FEWEST_IN_A_POOL, is_anonymous, pool_cuts, pools
from msm_cli.diagnose.outcomes.smooth_tests import (
    Feature,
    of_shape,
    tested,
    with_earlier_residuals,
    with_last_residual,
    with_time,
)

AGAINST_TIME = "time"
AGAINST_LAST = "last residual"
AGAINST_LAG = "lag"
N_QUANTILES = 41
MOST_LAGS = 8
SHAPES = (
    Feature("centre", of_shape(1), "are too high", "are too low"),
    Feature("spread", of_shape(2), "are too widely spread", "are too narrowly spread"),
    Feature("skew", of_shape(3), "are skewed to the right", "are skewed to the left"),
    Feature("tails", of_shape(4), "have heavy tails", "have light tails"),
)
PATTERNS = (
    Feature("trend", with_time(1), "rise with time", "fall with time"),
    Feature("trend in spread", with_time(2), "spread out with time", "narrow with time"),
    Feature("last residual", with_last_residual, "follow the one before", "swing against the one before"),
    Feature(
        "earlier residuals", with_earlier_residuals, "stay high or low within a subject", "cancel within a subject"
    ),
)
WHAT_A_RESIDUAL_IS = (
    "A residual places a measurement in its forecast from the subject's rows before it, on the scale of a standard "
    "normal. For a count or a category, it is drawn at random within that value's share."
)


def outcome_residuals(forecasts: Sequence[Sequence[OutcomeForecast]], level: float) -> Check:
    """`forecasts` is [outcome][the estimate, and then any draws of the parameters]."""
    tests = tested(SHAPES, forecasts)
    return Check(
        name="outcome_residuals",
        title="Residuals of one-step forecasts",
        table=pd.concat([_quantiles(at_points[0], level) for at_points in forecasts], ignore_index=True),
        shows=f"{WHAT_A_RESIDUAL_IS} Their quantiles are set against the normal's, and their shape is tested.",
        cannot=(
            "Further states can make up for a wrong family. Each outcome is taken alone, so likeness between two at "
            "one visit does not show. The p-value is too large if the model was fitted to these data."
        ),
        verdict=tests.verdict("The residuals are as normal as they should be", "try another family, or more states"),
        flagged=tests.flagged,
        extras={"tests": tests.table},
    )


def residual_patterns(forecasts: Sequence[Sequence[OutcomeForecast]], level: float) -> Check:
    tests = tested(PATTERNS, forecasts)
    rows = [row for at_points in forecasts for row in _pattern_rows(at_points[0], level)]
    return Check(
        name="residual_patterns",
        title="Residuals against time and earlier residuals",
        table=pd.DataFrame(rows, columns=["outcome", "against", "at", "n", "observed", "lower", "upper"]),
        shows=(
            "The mean residual in groups by time and by the subject's last residual, and the correlation of residuals "
            "some measurements apart. If the states carry all that the past says of an outcome, each is near 0."
        ),
        cannot=(
            "It cannot tell too few states from a level of each subject's own, or from a drift within a state. "
            "Visits that depend on health can pass for misfit, unless they are `prompted_visits`."
        ),
        verdict=tests.verdict(
            "The residuals show no trend, and do not follow earlier ones",
            "try more states, or a covariate such as the time or the subject's baseline",
        ),
        flagged=tests.flagged,
        extras={"tests": tests.table},
    )


def _quantiles(forecast: OutcomeForecast, level: float) -> pd.DataFrame:
    """They stop short of the most extreme values. The k-th of n uniform values has a Beta(k, n + 1 - k) law."""
    from scipy.special import betaincinv, ndtr, ndtri

    furthest = -ndtri(min(FEWEST_IN_A_TAIL / len(forecast.rows), 0.5))
    expected = np.unique(np.linspace(-furthest, furthest, N_QUANTILES))
    probability = ndtr(expected)
    count = effective_count(forecast.weight)
    rank = probability * (count + 1)
    return pd.DataFrame(
        {
            "outcome": forecast.measure.name,
            "probability": probability,
            "expected": expected,
            "observed": np.quantile(forecast.residual, probability, weights=forecast.weight, method="inverted_cdf"),
            "lower": ndtri(betaincinv(rank, count + 1 - rank, (1 - level) / 2)),
            "upper": ndtri(betaincinv(rank, count + 1 - rank, (1 + level) / 2)),
        }
    )


def _pattern_rows(forecast: OutcomeForecast, level: float) -> Iterator[tuple[object, ...]]:
    residual = forecast.residual
    weight = forecast.weight

    def row(against: str, at: float, places: Ints, observed: float) -> tuple[object, ...]:
        margin = NormalDist().inv_cdf((1 + level) / 2) / np.sqrt(effective_count(weight[places]))
        return forecast.measure.name, against, at, len(places), observed, -margin, margin

    later = forecast.having_earlier(1)
    groupings = [(AGAINST_TIME, np.arange(len(residual)), forecast.time), (AGAINST_LAST, later, residual[later - 1])]
    for against, places, x in groupings:
        for pool in pools(x, forecast.subject[places], pool_cuts(x)).values():
            chosen = places[pool]
            at = np.average(x[pool], weights=weight[chosen])
            yield row(against, at, chosen, np.average(residual[chosen], weights=weight[chosen]))
    for lag in range(1, MOST_LAGS + 1):
        places = forecast.having_earlier(lag)
        if len(places) >= FEWEST_IN_A_POOL and is_anonymous(forecast.subject[places]):
            covariance = np.cov(residual[places], residual[places - lag], aweights=weight[places])
            with np.errstate(invalid="ignore", divide="ignore"):
                correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
            yield row(AGAINST_LAG, lag, places, correlation)
