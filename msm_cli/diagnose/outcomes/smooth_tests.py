"""Tests that an outcome's residuals are independent and normal.

Each statistic is a sum of terms that have mean 0 given all that came before, and so is nearly normal. The terms are
Legendre polynomials of u = F(y), as in Neyman's (1937) smooth test. They are bounded, so one outlier decides nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints, sum_by
from msm_cli.diagnose.checking.calibration import robust_variance
from msm_cli.diagnose.checking.chance import normal_p_in_words
from msm_cli.diagnose.checking.simulated import FLAGGED
from msm_cli.diagnose.outcomes.outcome_forecasts import OutcomeForecast

FEWEST_TERMS = 20  # a shorter sum is too far from normal


@dataclass(frozen=True)
class Terms:
    """The statistic is the weighted sum of factor × score. Under the model a score has mean 0 and variance 1."""

    places: Ints  # among the forecast's values
    factor: Floats  # known before the value is
    score: Floats


@dataclass(frozen=True)
class Feature:
    name: str
    terms: Callable[[OutcomeForecast], Terms]
    if_positive: str  # what the residuals then do
    if_negative: str


@dataclass(frozen=True)
class TestedFeatures:
    table: pd.DataFrame  # outcome, feature, z, p_value
    p_value: float  # of all together, by Bonferroni's bound
    finding: str  # of the one that stands out most

    @property
    def flagged(self) -> bool:
        return self.p_value <= FLAGGED

    def verdict(self, if_quiet: str, advice: str) -> str:
        if self.table.empty:
            return "There are too few values to test."
        p = normal_p_in_words(self.p_value)
        return f"{self.finding} ({p}): {advice}." if self.flagged else f"{if_quiet} ({p})."


def tested(features: Sequence[Feature], forecasts: Sequence[Sequence[OutcomeForecast]]) -> TestedFeatures:
    """`forecasts` is [outcome][the estimate, and then any draws of the parameters]."""
    rows = []
    findings = []
    for at_points in forecasts:
        name = at_points[0].measure.name
        for feature in features:
            z = _z(feature, at_points)
            if z is not None:
                rows.append((name, feature.name, z, 2 * NormalDist().cdf(-abs(z))))
                findings.append(f"The residuals of {name} {feature.if_positive if z > 0 else feature.if_negative}")
    table = pd.DataFrame(rows, columns=["outcome", "feature", "z", "p_value"])
    if table.empty:
        return TestedFeatures(table, 1.0, "")
    worst = int(table["z"].abs().argmax())
    return TestedFeatures(table, min(1.0, len(table) * table["p_value"].iloc[worst]), findings[worst])


def _z(feature: Feature, at_points: Sequence[OutcomeForecast]) -> float | None:
    forecast = at_points[0]
    terms = feature.terms(forecast)
    if len(terms.places) < FEWEST_TERMS or not terms.factor.any():
        return None
    weight = forecast.weight[terms.places]
    each = weight * terms.factor * terms.score
    variance = float(np.sum((weight * terms.factor) ** 2))
    panel = forecast.panel
    if panel.cluster is not None or np.ptp(panel.weight) > 0:
        # Clusters may be alike and weights may follow the outcome, so the design's variance counts if it is larger.
        subject = forecast.subject[terms.places]
        totals = sum_by(
            subject if panel.cluster is None else panel.cluster[subject], each - weight * _mean(each, weight)
        )
        variance = max(variance, float(totals @ totals))
    if len(at_points) > 1:
        at_draws = [feature.terms(drawn) for drawn in at_points[1:]]
        variance += robust_variance(np.array([weight @ (drawn.factor * drawn.score) for drawn in at_draws]))
    return float(each.sum() / np.sqrt(variance))


def _mean(weighted: Floats, weight: Floats) -> float:
    return float(weighted.sum() / weight.sum())


def _legendre(forecast: OutcomeForecast, degree: int) -> Floats:
    return np.sqrt(2 * degree + 1) * np.polynomial.Legendre.basis(degree)(2 * forecast.uniform - 1)


def of_shape(degree: int) -> Callable[[OutcomeForecast], Terms]:
    def terms(forecast: OutcomeForecast) -> Terms:
        count = len(forecast.rows)
        return Terms(np.arange(count), np.ones(count), _legendre(forecast, degree))

    return terms


def with_time(degree: int) -> Callable[[OutcomeForecast], Terms]:
    """Against the rank of the time since the first row, so that a few late visits do not weigh most."""

    def terms(forecast: OutcomeForecast) -> Terms:
        rank = pd.Series(forecast.time).rank().to_numpy()
        return Terms(np.arange(len(rank)), rank - rank.mean(), _legendre(forecast, degree))

    return terms


def with_last_residual(forecast: OutcomeForecast) -> Terms:
    score = _legendre(forecast, 1)
    places = forecast.having_earlier(1)
    return Terms(places, score[places - 1], score[places])


def with_earlier_residuals(forecast: OutcomeForecast) -> Terms:
    """Against the mean of all the subject's earlier ones, which shows a level of their own."""
    score = _legendre(forecast, 1)
    places = forecast.having_earlier(1)
    mean_so_far = pd.Series(score).groupby(forecast.subject).expanding().mean().to_numpy()
    return Terms(places, mean_so_far[places - 1], score[places])
