"""Cox's proportional hazards model, h(t | x) = h0(t) exp(x·β) (Cox 1972), with delayed entry and weights."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from msm_cli.arrays import Bools, Floats, Ints, ragged, sum_by
from msm_cli.diagnose.nonparametric.risk_sets import RiskSets, sum_columns_by
from msm_cli.diagnose.nonparametric.ties import tied_times

MOST_STEPS = 50
MOST_HALVINGS = 20
NO_INFORMATION = 1e-8  # as a share of what a direction could have, or had at the start
NO_GAIN = 1e-18  # in log L for each death, from a further step: the coefficients are then right to about 1e-9
ROUNDING = 1e-12  # relative


@dataclass(frozen=True)
class CoxFit:
    coefficients: Floats  # NaN for a column that is constant or repeats earlier ones
    converged: bool  # False if a coefficient runs off to infinity
    death_times: Floats
    hazards: Floats  # the steps of the cumulative hazard at those times, for a subject whose x·β is `reference`
    reference: float

    def survival(self, x: ArrayLike, start: float, times: ArrayLike) -> Floats:
        """P(alive after each time | alive after `start`) = exp(-H0 exp(x·β)). It is flat beyond the last death."""
        log_ratio = np.asarray(x, dtype=float) @ np.nan_to_num(self.coefficients) - self.reference
        cumulative = np.append(0, np.cumsum(np.where(self.death_times > start, self.hazards, 0)))
        n_passed = np.searchsorted(self.death_times, np.asarray(times, dtype=float), side="right")
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(-np.exp(np.log(cumulative[n_passed]) + log_ratio))


def fit_cox(
    entry: ArrayLike, exit: ArrayLike, died: ArrayLike, covariates: ArrayLike, weight: ArrayLike | None = None
) -> CoxFit:
    """`covariates` is [row, column]. A row is at risk in (entry, exit]; one that dies on entry, for that instant."""
    x = np.asarray(covariates, dtype=float)
    weights = np.ones(len(x)) if weight is None else np.asarray(weight, dtype=float)
    dead = np.asarray(died, dtype=bool) & (weights > 0)
    coefficients = np.full(x.shape[1], np.nan)
    if not dead.any():
        return CoxFit(coefficients, converged=True, death_times=np.empty(0), hazards=np.empty(0), reference=0.0)

    death_times, first, last = _spans_at_risk(np.asarray(entry, dtype=float), np.asarray(exit, dtype=float), dead)
    used = (first <= last) & (weights > 0)
    likelihood = _PartialLikelihood(first[used], last[used], dead[used], weights[used] / weights[used].mean())
    x, centre, scale = _standardised(x[used])
    at_zero = likelihood.evaluate(x, np.zeros(x.shape[1]))
    kept = _independent_columns(at_zero.information / likelihood.total_deaths)

    best, converged = _maximise(likelihood, x[:, kept])
    coefficients[kept] = best.beta / scale[kept]
    reference = best.reference + centre[kept] @ coefficients[kept]
    return CoxFit(coefficients, converged, death_times, best.hazards, reference)


def _spans_at_risk(entry: Floats, exit: Floats, dead: Bools) -> tuple[Floats, Ints, Ints]:
    """The times of death, and the first and last of them at which each row is at risk."""
    times, place = tied_times(np.concatenate([entry, exit]))
    entered, left = np.split(place, 2)
    has_death = np.bincount(left[dead], minlength=len(times)) > 0
    n_passed = np.cumsum(has_death)
    last = n_passed[left] - 1
    first = np.where(dead, np.minimum(n_passed[entered], last), n_passed[entered])
    return times[has_death], first, last


def _standardised(x: Floats) -> tuple[Floats, Floats, Floats]:
    """(x - centre) / scale, the centre and the scale. A column that is constant but for rounding becomes zeros."""
    centre = x.mean(axis=0)
    scale = x.std(axis=0)
    scale[scale <= ROUNDING * np.abs(centre)] = np.inf
    return (x - centre) / scale, centre, scale


@dataclass(frozen=True)
class _CoxEvaluation:
    beta: Floats
    loglik: float
    score: Floats
    information: Floats
    hazards: Floats  # at each time of death, for a subject whose x·β is `reference`
    reference: float


class _PartialLikelihood:
    """log L = Σ w x·β - Σ w̄ log(R - f D), both sums over deaths, with ties as in Efron (1977).

    R and D sum w exp(x·β) over those at risk and those dying at that time. For d tied deaths, w̄ is their mean
    weight and f runs through 0, 1/d, ..., (d - 1)/d. The baseline hazard steps by Σ w̄ / (R - f D) over the d,
    which without ties is Breslow's (1972) estimate.
    """

    def __init__(self, first: Ints, last: Ints, dead: Bools, weights: Floats) -> None:
        self.total_deaths = weights[dead].sum()
        self._risk_sets = RiskSets(first, last)
        self._weights = weights
        self._dead_rows = np.flatnonzero(dead)
        self._died_at = last[dead]
        n_tied = np.bincount(self._died_at)
        # The second sum has a term for each death, in order of time.
        self._term_time, rank_among_tied = ragged(n_tied)
        self._fraction = rank_among_tied / n_tied[self._term_time]
        self._mean_weight = (sum_by(self._died_at, weights[dead]) / n_tied)[self._term_time]

    def _efron_sums(self, row_values: Floats) -> Floats:
        """R - f D as [column, term], with row_values[column, row] in place of w exp(x·β)."""
        at_risk = self._risk_sets.sum_per_time(row_values)
        dying = sum_columns_by(self._died_at, row_values[:, self._dead_rows], at_risk.shape[1])
        return at_risk[:, self._term_time] - self._fraction * dying[:, self._term_time]

    @np.errstate(all="ignore")
    def evaluate(self, x: Floats, beta: Floats) -> _CoxEvaluation:
        dead = self._dead_rows
        linear = x @ beta
        reference = linear.max()  # taken off every x·β, against overflow
        risk = self._weights * np.exp(linear - reference)
        [totals] = self._efron_sums(risk[None])
        loglik = self._weights[dead] @ (linear[dead] - reference) - self._mean_weight @ np.log(totals)

        # The score sets each death's x against the risk-weighted mean of x, which is [column, term].
        means = self._efron_sums(risk * x.T) / totals
        score = self._weights[dead] @ x[dead] - means @ self._mean_weight

        # The information sums the risk-weighted covariances of x, whose second moments are gathered by row.
        steps = self._mean_weight / totals
        hazards = sum_by(self._term_time, steps)
        cumulative_hazard = self._risk_sets.sum_per_row(hazards)
        cumulative_hazard[dead] -= sum_by(self._term_time, steps * self._fraction)[self._died_at]
        information = (x.T * (risk * cumulative_hazard)) @ x - (means * self._mean_weight) @ means.T

        if not np.isfinite(information).all():
            loglik = -np.inf
        return _CoxEvaluation(beta, loglik, score, information, hazards, reference)


def _independent_columns(information: Floats) -> list[int]:
    """The columns that add information to those before them."""
    kept = []
    remaining = information.copy()
    for column in range(len(remaining)):
        if remaining[column, column] > NO_INFORMATION:
            kept.append(column)
            remaining -= np.outer(remaining[column], remaining[column]) / remaining[column, column]
    return kept


def _maximise(likelihood: _PartialLikelihood, x: Floats) -> tuple[_CoxEvaluation, bool]:
    """The last iterate of Newton's method, and whether it is a maximum.

    A likelihood that rises for ever shows as a direction that loses its information.
    """
    current = likelihood.evaluate(x, np.zeros(x.shape[1]))
    whitening = np.linalg.inv(np.linalg.cholesky(current.information))
    for _ in range(MOST_STEPS):
        shares_of_first_information = np.linalg.eigvalsh(whitening @ current.information @ whitening.T)
        if np.any(shares_of_first_information < NO_INFORMATION):
            break
        step = np.linalg.solve(current.information, current.score)
        if current.score @ step < NO_GAIN * likelihood.total_deaths:
            return current, True
        better = _halve_until_no_worse(likelihood, x, current, step)
        if better is None:
            break
        current = better
    return current, False


def _halve_until_no_worse(
    likelihood: _PartialLikelihood, x: Floats, current: _CoxEvaluation, step: Floats
) -> _CoxEvaluation | None:
    least = current.loglik - ROUNDING * abs(current.loglik)
    for halvings in range(MOST_HALVINGS):
        trial = likelihood.evaluate(x, current.beta + step / 2**halvings)
        if trial.loglik >= least:
            return trial
    return None
