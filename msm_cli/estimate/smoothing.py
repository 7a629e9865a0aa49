"""Choosing the smoothing parameters λ: from lists by AIC, or freely by UBRE or REML.

A free choice alternates between fitting at the current λ and choosing λ on that fit's working model, which is
Gu's (1992) performance iteration; Machado, van den Hout and Marra (2021) apply it to multi-state models.
In an array of λs, NaN marks one that is yet to be chosen freely.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.estimate.optimise import Maximisation, Maximum, Stop, iterate, maximise
from msm_cli.estimate.penalties import (
    LogLambdaRange,
    Roughness,
    WorkingModel,
    lost_degrees,
    lost_to_priors,
    weighted_penalty,
)
from msm_cli.estimate.posterior import log_prior
from msm_cli.estimate.records import LambdaTrial
from msm_cli.progress import long_step

# Stiffness is λ times the penalty on the smoothest bend of size 1 that a spline can make: it has no unit.
LEAST_STIFFNESS = 0.05  # so that a spline with few events shrinks rather than dives
FIRST_STIFFNESS = 30.0
STARTS = (0.1, 0.003, 10.0)  # stiffness as a share of the information on that bend: UBRE has local minima
STRAIGHT = 1e4  # the share at which a spline is as good as straight
LEAST_INFORMATION = 100  # that the share above is taken of, however few the events

MANY_SUBJECTS = 20_000  # then the working model is accurate for every λ, and scanning it finds those minima
MOST_ROUNDS = 40
SETTLED = 0.004  # the change in any spline's edf
AT_LIMIT = 0.05  # in log λ, from its lower bound
ELSEWHERE = 1.0  # in log λ: a minimum that is further away is another one
MOST_COMBINATIONS = 1000  # of listed λs; beyond that they are searched one spline at a time
ROUGH = 1e-4  # the tolerance of the fits on the way
COMPARABLE = 1e-6  # the tolerance of fits whose AIC is reported
RECHECK = 0.15  # distance moved since the objective's accuracy was last checked
SLACK = 3.0  # times the promised error that it may have on the way

Combination = tuple[float, ...]  # a candidate λ for each penalty


@dataclass(frozen=True)
class SecondOpinion:
    """A spline's edf at the λ that UBRE chose, and about what it would be under REML."""

    penalty: int
    ubre_edf: float
    reml_edf: float


@dataclass(frozen=True)
class Smoothed:
    maximum: Maximum
    lambdas: Floats
    settled: bool = True
    search: tuple[LambdaTrial, ...] = ()  # of listed λs
    at_limit: tuple[int, ...] = ()  # the penalties whose λ stopped at its lower bound
    second_opinions: tuple[SecondOpinion, ...] = ()


@long_step("Choosing the smoothing")
def smooth(maximisation: Maximisation, start: Floats, penalties: Sequence[Roughness], criterion: str) -> Smoothed:
    """The chosen λs, and the maximum at them. The criterion is "ubre" or "reml"."""
    smoothest_bends = [np.linalg.eigvalsh(maximisation.whiten(penalty.matrix))[-penalty.rank] for penalty in penalties]
    smoother = _Smoother(penalties, criterion, unit_lambdas=1 / np.array(smoothest_bends))

    largest = np.array([max(penalty.candidates) for penalty in penalties])
    is_automatic = np.isnan(largest)
    first_lambdas = np.where(is_automatic, FIRST_STIFFNESS * smoother.unit_lambdas, largest)
    rough = replace(
        maximisation,
        penalty=weighted_penalty(penalties, first_lambdas, len(start)),
        tolerance=max(ROUGH, maximisation.tolerance),
        slack=None,
    )
    first = maximise(rough, start)

    has_lists = any(len(penalty.candidates) > 1 for penalty in penalties)
    if has_lists and first.stop is not Stop.NOT_FINITE:
        precise = replace(first.maximisation, tolerance=COMPARABLE, slack=1.0)
        smoothed = smoother.search_lists(replace(first, maximisation=precise))
    else:
        smoothed = smoother.choose(first, largest)
    chosen = smoothed.maximum
    penalty = weighted_penalty(penalties, smoothed.lambdas, len(start))
    in_full = maximise(replace(maximisation, objective=chosen.objective, penalty=penalty), chosen.free).after(chosen)
    return replace(smoothed, maximum=in_full, second_opinions=smoother.second_opinions(smoothed, is_automatic))


@dataclass(frozen=True)
class _Smoother:
    penalties: Sequence[Roughness]
    criterion: str
    unit_lambdas: Floats  # each penalty's λ at stiffness 1

    def search_lists(self, first: Maximum) -> Smoothed:
        """The combination of listed λs with the least AIC. Each fit starts from the one before."""
        fits: dict[Combination, Smoothed] = {}
        trials: dict[Combination, LambdaTrial] = {}
        latest = first

        def aic(combination: Combination) -> float:
            nonlocal latest
            if combination not in fits:
                fits[combination] = self.choose(latest, np.array(combination))
                trials[combination] = self._trial(fits[combination])
                latest = fits[combination].maximum
            return trials[combination].aic

        best = _least(aic, [penalty.candidates for penalty in self.penalties])
        return replace(fits[best], search=tuple(trials.values()))

    def _trial(self, smoothed: Smoothed) -> LambdaTrial:
        maximisation = smoothed.maximum.maximisation
        reached = iterate(maximisation, smoothed.maximum.free, score_products=True)
        lost = lost_degrees(maximisation, reached.score_products, self.penalties, smoothed.lambdas)
        edf = len(reached.free) - lost.sum() - lost_to_priors(maximisation, reached)
        loglik = reached.unpenalised.value - log_prior(maximisation.objective, reached.free)
        return LambdaTrial(smoothed.lambdas, -2 * loglik, edf)

    def choose(self, first: Maximum, lambdas: Floats) -> Smoothed:
        """Choose the λs that are NaN, from several starts, and fit."""
        is_automatic = np.isnan(lambdas)
        if not is_automatic.any():
            return Smoothed(self._refit(first, lambdas), lambdas)
        information = self._working_model(first).information_on_bends()
        allowed = self._allowed(lambdas, information)
        shares: Sequence[float] = STARTS[:1] if len(first.objective.weights) > MANY_SUBJECTS else STARTS
        if any(penalty.may_spike for penalty in self.penalties):
            # Integrating a spike can take minutes. The scan below still finds a minimum at a small λ.
            shares = tuple(share for share in shares if share >= STARTS[0])
        runs = (self._alternate(first, self._log_lambdas(lambdas, share * information), allowed) for share in shares)
        least, best = min(runs, key=lambda run: run[0])

        chosen = _log(best.lambdas)
        scanned = self._working_model(best.maximum).scan(chosen, allowed)
        if (np.abs(scanned - chosen) > ELSEWHERE).any():
            rival_criterion, rival = self._alternate(best.maximum, scanned, allowed)
            if rival_criterion < least:
                best = rival
        return replace(best, lambdas=np.where(is_automatic, best.lambdas, lambdas))

    def _alternate(self, maximum: Maximum, log_lambdas: Floats, allowed: LogLambdaRange) -> tuple[float, Smoothed]:
        """Fit, choose λ on the working model, and repeat. Gives the criterion at the end, and the fit there."""
        damping = np.ones(len(log_lambdas))
        last_step = np.zeros(len(log_lambdas))
        iterations = 0
        for rounds_left in reversed(range(MOST_ROUNDS + 1)):
            maximum = self._refit(maximum, np.exp(log_lambdas))
            iterations += maximum.iterations
            if maximum.stop is Stop.NOT_FINITE:
                return math.inf, Smoothed(maximum, np.exp(log_lambdas), settled=False)
            working = self._working_model(maximum)
            step = working.descend(log_lambdas, allowed) - log_lambdas
            # A λ that turns back has its steps halved, which ends cycles.
            damping = np.where(step * last_step < 0, damping / 2, damping)
            last_step = step
            proposal = log_lambdas + damping * step
            settled = bool(np.abs(working.lost(proposal) - working.lost(log_lambdas)).max() < SETTLED)
            if settled or not rounds_left:
                break
            log_lambdas = proposal

        is_at_limit = (log_lambdas < allowed.lower + AT_LIMIT) & (allowed.lower < allowed.upper)
        at_limit = tuple(np.flatnonzero(is_at_limit).tolist())
        smoothed = Smoothed(replace(maximum, iterations=iterations), np.exp(log_lambdas), settled, at_limit=at_limit)
        return working.exact_criterion(log_lambdas), smoothed

    def _refit(self, previous: Maximum, lambdas: Floats) -> Maximum:
        penalty = weighted_penalty(self.penalties, lambdas, len(previous.free))
        refit = maximise(replace(previous.maximisation, penalty=penalty), previous.free)
        if _is_known_to_be_accurate(refit):
            return refit
        # On too coarse a mesh a wiggle between the Gauss points looks like a better fit, and drives λ to 0.
        checked = maximise(replace(refit.maximisation, slack=SLACK), refit.free, refit.curvature)
        as_before = replace(checked.maximisation, slack=previous.maximisation.slack)
        return replace(checked, maximisation=as_before, iterations=refit.iterations)

    def second_opinions(self, smoothed: Smoothed, is_automatic: Bools) -> tuple[SecondOpinion, ...]:
        """REML's choice on the working model at UBRE's fit, which takes one pass over the data and no refit."""
        if self.criterion != "ubre" or not is_automatic.any() or smoothed.maximum.stop is Stop.NOT_FINITE:
            return ()
        working = WorkingModel(smoothed.maximum, self.penalties, "reml")
        allowed = self._allowed(np.where(is_automatic, np.nan, smoothed.lambdas), working.information_on_bends())
        by_ubre = _log(smoothed.lambdas)
        by_reml = working.descend(working.scan(by_ubre, allowed), allowed)
        sizes = np.array([len(penalty.covered) for penalty in self.penalties])
        ubre_edf = sizes - working.lost(by_ubre)
        reml_edf = sizes - working.lost(by_reml)
        automatic = np.flatnonzero(is_automatic).tolist()
        return tuple(SecondOpinion(penalty, ubre_edf[penalty], reml_edf[penalty]) for penalty in automatic)

    def _working_model(self, maximum: Maximum) -> WorkingModel:
        return WorkingModel(maximum, self.penalties, self.criterion)

    def _log_lambdas(self, lambdas: Floats, stiffness: Floats | float) -> Floats:
        """At this stiffness for the λs that are NaN, and as given for the others."""
        at_stiffness = np.log(self.unit_lambdas * np.maximum(stiffness, LEAST_STIFFNESS))
        return np.where(np.isnan(lambdas), at_stiffness, _log(lambdas))

    def _allowed(self, lambdas: Floats, information: Floats) -> LogLambdaRange:
        return LogLambdaRange(
            lower=self._log_lambdas(lambdas, LEAST_STIFFNESS),
            upper=self._log_lambdas(lambdas, STRAIGHT * np.maximum(information, LEAST_INFORMATION)),
        )


def _log(lambdas: Floats) -> Floats:
    """Finite even for a λ that is given as 0."""
    return np.log(np.maximum(lambdas, 1e-300))


def _is_known_to_be_accurate(maximum: Maximum) -> bool:
    objective = maximum.objective
    if not objective.adapts:
        return True
    if objective.checked_at is None:
        return False
    moved = np.linalg.solve(maximum.maximisation.whitening, maximum.free - objective.checked_at)
    return bool(np.linalg.norm(moved) <= RECHECK)


def _least(aic: Callable[[Combination], float], lists: list[tuple[float, ...]]) -> Combination:
    """Of all combinations if they are few; otherwise by improving one λ at a time, from the smoothest."""
    if math.prod(map(len, lists)) <= MOST_COMBINATIONS:
        return min(itertools.product(*lists), key=aic)
    best = tuple(max(candidates) for candidates in lists)
    previous = None
    while best != previous:
        previous = best
        for index, candidates in enumerate(lists):
            neighbours = [(*best[:index], candidate, *best[index + 1 :]) for candidate in candidates]
            best = min([best, *neighbours], key=aic)
    return best
