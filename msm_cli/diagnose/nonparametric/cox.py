"""Cox's proportional hazards model, with delayed entry, weights and Efron's treatment of ties."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from msm_cli.arrays import Bools, Floats, Ints, ragged, sum_by
from msm_cli.diagnose.nonparametric.kaplan_meier import tied_times

_MOST_STEPS = 50
_MOST_HALVINGS = 20
# Information below this share of what a direction could have, or had at the start, counts as none.
_NO_INFORMATION = 1e-8


@dataclass(frozen=True)
class CoxFit:
    coefficients: Floats  # NaN for a column that is constant or repeats earlier ones
    converged: bool  # False if a coefficient runs off to infinity
    death_times: Floats
    hazards: Floats  # at those times, for a subject whose x·β is `reference`
    reference: float

    def survival(self, x: ArrayLike, start: float, times: ArrayLike) -> Floats:
        """P(alive after each time | alive after `start`) for covariates x. It is flat beyond the last death."""
        log_ratio = np.asarray(x, dtype=float) @ np.nan_to_num(self.coefficients) - self.reference
        cumulative = np.append(0, np.cumsum(np.where(self.death_times > start, self.hazards, 0)))
        reached = cumulative[np.searchsorted(self.death_times, np.asarray(times, dtype=float), side="right")]
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(-np.exp(np.log(reached) + log_ratio))


def fit_cox(
    entry: ArrayLike, exit: ArrayLike, died: ArrayLike, covariates: ArrayLike, weight: ArrayLike | None = None
) -> CoxFit:
    """Each row is at risk in (entry, exit]; one that dies on entry is at risk for that instant."""
    x, dead = np.asarray(covariates, dtype=float), np.asarray(died, dtype=bool)
    weights = np.ones(len(dead)) if weight is None else np.asarray(weight, dtype=float)
    dead = dead & (weights > 0)
    coefficients = np.full(x.shape[1], np.nan)
    if not dead.any():
        return CoxFit(coefficients, True, np.empty(0), np.empty(0), 0.0)
    death_times, first, last = _exposure(np.asarray(entry, dtype=float), np.asarray(exit, dtype=float), dead)
    used = (first <= last) & (weights > 0)
    x, weights = x[used], weights[used]
    likelihood = _PartialLikelihood(first[used], last[used], dead[used], weights / weights.mean())

    centre, scale = x.mean(axis=0), x.std(axis=0)
    scale[scale <= 1e-12 * np.abs(centre)] = np.inf  # Constant but for rounding: make it a column of zeros.
    x = (x - centre) / scale
    kept = _independent(likelihood.at(x, np.zeros(x.shape[1])).information / likelihood.total_deaths)
    best, converged = _maximise(likelihood, x[:, kept])
    coefficients[kept] = best.beta / scale[kept]
    return CoxFit(coefficients, converged, death_times, best.hazards, best.shift + centre[kept] @ coefficients[kept])


def _exposure(entry: Floats, exit: Floats, dead: Bools) -> tuple[Floats, Ints, Ints]:
    """The times of death, and the first and last of them at which each row is at risk."""
    times, place = tied_times(np.concatenate([entry, exit]))
    entered, left = np.split(place, 2)
    has_death = np.bincount(left[dead], minlength=len(times)) > 0
    passed = np.cumsum(has_death)
    first, last = passed[entered], passed[left] - 1
    return times[has_death], np.where(dead, np.minimum(first, last), first), last


class _Spans:
    """Sums over rows' spans of death times, by additions alone.

    The usual difference of running totals loses every digit when a late entrant's hazard dwarfs the others'.
    So each span is cut at the highest bit in which its ends differ, into the tail of one aligned block
    and the head of the next, and spans with the same size of block share running totals within blocks.
    """

    def __init__(self, first: Ints, last: Ints) -> None:
        self._rows, self.times = len(first), int(last.max()) + 1
        self._size = 1 << (self.times - 1).bit_length()
        bits = np.frexp(first ^ last)[1]
        groups = ((int(bit), np.flatnonzero(bits == bit)) for bit in np.unique(bits))
        self._groups = [(2**bit // 2, rows, first[rows], last[rows]) for bit, rows in groups]

    def per_time(self, values: Floats) -> Floats:
        """At each death time, the sum of the values of the rows at risk."""
        total = np.zeros(self._size)
        for block, rows, first, last in self._groups:
            own = values[rows]
            total += _heads(sum_by(first, own, self._size), max(block, 1))
            if block:
                total += _tails(sum_by(last, own, self._size), block)
        return total[: self.times]

    def per_row(self, values: Floats) -> Floats:
        """For each row, the sum of the values of the death times at which it is at risk."""
        padded, total = np.pad(values, (0, self._size - self.times)), np.empty(self._rows)
        for block, rows, first, last in self._groups:
            total[rows] = _tails(padded, block)[first] + _heads(padded, block)[last] if block else padded[first]
        return total


def _heads(values: Floats, block: int) -> Floats:
    return values.reshape(-1, block).cumsum(axis=1).ravel()


def _tails(values: Floats, block: int) -> Floats:
    return _heads(values[::-1], block)[::-1]


@dataclass(frozen=True)
class _Point:
    beta: Floats
    value: float
    score: Floats
    information: Floats
    hazards: Floats
    shift: float  # taken off every x·β, against overflow


class _PartialLikelihood:
    """log L = Σ w x·β - Σ w̄ log(R - f D), both sums over deaths.

    R and D sum w exp(x·β) over those at risk and those dying at that time. For d tied deaths, w̄ is their mean
    weight and f runs through 0, 1/d, ..., (d - 1)/d.
    """

    def __init__(self, first: Ints, last: Ints, dead: Bools, weights: Floats) -> None:
        self._spans, self._weights = _Spans(first, last), weights
        self._dead, self._died_at = np.flatnonzero(dead), last[dead]
        ties = np.bincount(self._died_at)
        self._time, rank = ragged(ties)
        self._fraction = rank / ties[self._time]
        self._mean_weight = (sum_by(self._died_at, weights[dead]) / ties)[self._time]
        self.total_deaths = weights[dead].sum()

    def _efron_sums(self, values: Floats) -> Floats:
        dying = sum_by(self._died_at, values[self._dead])
        return self._spans.per_time(values)[self._time] - self._fraction * dying[self._time]

    @np.errstate(all="ignore")
    def at(self, x: Floats, beta: Floats) -> _Point:
        linear, dead = x @ beta, self._dead
        shift = linear.max()
        risk = self._weights * np.exp(linear - shift)
        totals = self._efron_sums(risk)
        means = np.array([self._efron_sums(risk * column) / totals for column in x.T]).reshape(-1, len(totals))
        steps = self._mean_weight / totals
        hazards = sum_by(self._time, steps)
        exposure = self._spans.per_row(hazards)
        exposure[dead] -= sum_by(self._time, steps * self._fraction)[self._died_at]
        value = self._weights[dead] @ (linear[dead] - shift) - self._mean_weight @ np.log(totals)
        score = self._weights[dead] @ x[dead] - means @ self._mean_weight
        information = (x.T * (risk * exposure)) @ x - (means * self._mean_weight) @ means.T
        return _Point(beta, value if np.isfinite(information).all() else -np.inf, score, information, hazards, shift)


def _independent(information: Floats) -> list[int]:
    """The columns that add information to those before them."""
    kept, rest = [], information.copy()
    for column in range(len(rest)):
        if rest[column, column] > _NO_INFORMATION:
            kept.append(column)
            rest -= np.outer(rest[column], rest[column]) / rest[column, column]
    return kept


def _maximise(likelihood: _PartialLikelihood, x: Floats) -> tuple[_Point, bool]:
    """Newton's method. A likelihood that rises for ever shows as a direction that loses its information."""
    point = likelihood.at(x, np.zeros(x.shape[1]))
    whiten = np.linalg.inv(np.linalg.cholesky(point.information))
    for _ in range(_MOST_STEPS):
        if np.any(np.linalg.eigvalsh(whiten @ point.information @ whiten.T) < _NO_INFORMATION):
            break
        step = np.linalg.solve(point.information, point.score)
        if point.score @ step < 1e-18 * likelihood.total_deaths:
            return point, True
        trials = (likelihood.at(x, point.beta + step / 2**halvings) for halvings in range(_MOST_HALVINGS))
        least = point.value - 1e-12 * abs(point.value)
        if (better := next((trial for trial in trials if trial.value >= least), None)) is None:
            break
        point = better
    return point, False
