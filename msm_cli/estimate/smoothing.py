"""Choosing the splines' smoothing parameters: from lists by AIC, or automatically by UBRE or REML."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.estimate.optimise import Maximum, Problem, Stop, iterate, maximise
from msm_cli.model.model import Model

# Stiffness is λ times the penalty on the smoothest bend of size 1 that a spline can make: it has no unit.
LEAST_STIFFNESS = 0.05  # so that a spline with few events shrinks rather than dives
FIRST_STIFFNESS = 30.0
STARTS = (0.1, 0.003, 10.0)  # stiffness as a share of the information on that bend: UBRE has local minima
MANY_SUBJECTS = 20_000  # then the working model is accurate for every λ, and scanning it finds those minima
MOST_ROUNDS = 40
SETTLED = 0.004  # the change in any spline's edf
MOST_COMBINATIONS = 1000  # of listed λs; beyond that they are searched one spline at a time
ROUGH = 1e-4  # the tolerance of the fits on the way
RIDGE = 1e-6
RECHECK = 0.15  # distance moved since the mesh was last checked
SLACK = 3.0  # times the promised error that the mesh may have on the way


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
    search: tuple[tuple[Floats, float, float], ...] = ()  # of listed λs: each set, with its -2 log L and edf
    at_limit: tuple[int, ...] = ()  # the splines whose λ stopped at its lower bound
    second_opinions: tuple[SecondOpinion, ...] = ()


def total_penalty(model: Model, lambdas: Floats) -> Floats:
    size = model.parameters.size
    return sum((weight * p.matrix for weight, p in zip(lambdas, model.penalties, strict=True)), np.zeros((size, size)))


def lost_degrees(problem: Problem, outer: Floats, lambdas: Floats) -> Floats:
    """What each penalty takes from the number of parameters: edf = tr[M (M + S)^-1] = p - sum tr[(M + S)^-1 λ S_j]."""
    parts = [
        weight * problem.whiten(p.matrix) for weight, p in zip(lambdas, problem.likelihood.model.penalties, strict=True)
    ]
    if not parts:
        return np.zeros(0)
    inverse = np.linalg.inv(problem.whiten(outer) + sum(parts) + RIDGE * np.eye(len(outer)))
    return np.array([(inverse * part).sum() for part in parts])


class WorkingModel:
    """The quadratic approximation at one point, on which a criterion is cheap as a function of log λ.

    With b = M θ + g and C = (M + S)^-1, up to constants:
    UBRE = -2 b'Cb + b'CMCb + 2 tr(CM), and REML = -b'Cb + log|M + S| - sum rank_j log λ_j.
    """

    def __init__(self, problem: Problem, free: Floats, criterion: str | None = None) -> None:
        model, self.found = problem.likelihood.model, problem.likelihood.evaluate(free, outer=True)
        assert self.found.outer is not None
        self.outer = problem.whiten(self.found.outer) + RIDGE * np.eye(len(free))
        self.penalties = np.array([problem.whiten(penalty.matrix) for penalty in model.penalties])
        self.ranks = np.array([penalty.terms[0].spline.rank for penalty in model.penalties])
        # Only the penalised part of θ matters, and the rest can be large.
        covered = np.isin(np.arange(len(free)), [index for penalty in model.penalties for index in penalty.free])
        self.b = (
            self.outer @ np.linalg.solve(problem.whitening, free * covered) + self.found.gradient @ problem.whitening
        )
        self.reml = (criterion or model.spec.fit.smoothing) == "reml"

    def _solve(self, log_lambdas: Floats) -> tuple[Floats, Floats]:
        parts = np.exp(log_lambdas)[:, None, None] * self.penalties
        return parts, np.linalg.inv(self.outer + parts.sum(axis=0))

    def lost(self, log_lambdas: Floats) -> Floats:
        parts, inverse = self._solve(log_lambdas)
        return parts.reshape(len(parts), -1) @ inverse.ravel()

    def criterion(self, log_lambdas: Floats) -> tuple[float, Floats]:
        parts, inverse = self._solve(log_lambdas)
        theta = inverse @ self.b
        pulls, flat = parts @ theta, parts.reshape(len(parts), -1)
        if self.reml:
            value = -self.b @ theta - np.linalg.slogdet(inverse)[1] - self.ranks @ log_lambdas
            return value, pulls @ theta + flat @ inverse.ravel() - self.ranks
        hat = inverse @ self.outer
        value = theta @ (self.outer @ theta - 2 * self.b) + 2 * np.trace(hat)
        return value, 2 * pulls @ (inverse @ pulls.sum(axis=0)) - 2 * flat @ (hat @ inverse).ravel()

    def score(self, maximum: Maximum, log_lambdas: Floats) -> float:
        """The criterion on the likelihood itself, which is comparable between fits: AIC, or the Laplace REML."""
        if self.reml:
            log_determinant = -np.linalg.slogdet(self._solve(log_lambdas)[1])[1]
            return float(-2 * maximum.at.value + log_determinant - self.ranks @ log_lambdas)
        return float(-2 * maximum.at.found.value - 2 * self.lost(log_lambdas).sum())

    def information(self) -> Floats:
        """On each spline's smoothest bend: roughly, its number of events."""
        bends = [np.linalg.eigh(matrix)[1][:, -rank] for matrix, rank in zip(self.penalties, self.ranks, strict=True)]
        return np.array([bend @ self.outer @ bend for bend in bends])

    def scan(self, log_lambdas: Floats, bounds: Floats) -> Floats:
        """The best of a coarse grid over the whole range of each λ in turn, which crosses plateaus and ridges."""
        for at, (low, high) in enumerate(bounds):
            trials = np.tile(log_lambdas, (13, 1))
            trials[1:, at] = np.linspace(low, high, 12)
            log_lambdas = min(trials, key=lambda trial: self.criterion(trial)[0])
        return log_lambdas

    def best(self, log_lambdas: Floats, bounds: Floats) -> Floats:
        from scipy.optimize import minimize

        at_start = self.criterion(log_lambdas)[0]

        def relative(point: Floats) -> tuple[float, Floats]:
            value, gradient = self.criterion(point)
            return value - at_start, gradient

        options = {"gtol": 1e-3, "ftol": 1e-6, "maxiter": 50}
        return minimize(relative, log_lambdas, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def _refit(previous: Maximum, lambdas: Floats) -> Maximum:
    problem = previous.problem
    penalty = total_penalty(problem.likelihood.model, lambdas)
    found = maximise(replace(problem, penalty=penalty), previous.at.free)
    # On too coarse a mesh a wiggle between the Gauss points looks like a better fit, and drives λ to 0.
    checked_at = found.problem.likelihood.checked_at if problem.likelihood.adapts else found.at.free
    if checked_at is None or np.linalg.norm(np.linalg.solve(problem.whitening, found.at.free - checked_at)) > RECHECK:
        checked = maximise(replace(found.problem, slack=SLACK), found.at.free, found.curvature)
        return replace(checked, problem=replace(checked.problem, slack=problem.slack), iterations=found.iterations)
    return found


def _alternate(maximum: Maximum, log_lambdas: Floats, bounds: Floats) -> tuple[float, Smoothed]:
    """Fit, choose λ on the working model, and repeat. A λ that turns back has its steps halved, which ends cycles."""
    damping, last_step, iterations = np.ones(len(log_lambdas)), np.zeros(len(log_lambdas)), 0
    for remaining in range(MOST_ROUNDS, -1, -1):
        maximum = _refit(maximum, np.exp(log_lambdas))
        iterations += maximum.iterations
        if maximum.stop is Stop.NOT_FINITE:
            return math.inf, Smoothed(maximum, np.exp(log_lambdas), False)
        working = WorkingModel(maximum.problem, maximum.at.free)
        step = working.best(log_lambdas, bounds) - log_lambdas
        damping = np.where(step * last_step < 0, damping / 2, damping)
        last_step, proposal = step, log_lambdas + damping * step
        settled = bool(np.abs(working.lost(proposal) - working.lost(log_lambdas)).max() < SETTLED)
        if settled or not remaining:
            break
        log_lambdas = proposal
    at_limit = tuple(np.flatnonzero((log_lambdas < bounds[:, 0] + 0.05) & (bounds[:, 0] < bounds[:, 1])).tolist())
    result = Smoothed(replace(maximum, iterations=iterations), np.exp(log_lambdas), settled, at_limit=at_limit)
    return working.score(maximum, log_lambdas), result


def _log_lambdas(lambdas: Floats, units: Floats, stiffness: Floats | float) -> Floats:
    """At this stiffness for the λs that are NaN, and as given for the others."""
    given = np.log(np.maximum(lambdas, 1e-300))
    return np.where(np.isnan(lambdas), np.log(units * np.maximum(stiffness, LEAST_STIFFNESS)), given)


def _bounds(lambdas: Floats, units: Floats, information: Floats) -> Floats:
    """[spline, lower and upper] of log λ. At the upper a spline is as good as straight."""
    lower = _log_lambdas(lambdas, units, 0.0)
    upper = _log_lambdas(lambdas, units, 1e4 * np.maximum(information, 100))
    return np.column_stack([lower, upper])


def _second_opinions(smoothed: Smoothed, is_automatic: Bools, units: Floats) -> tuple[SecondOpinion, ...]:
    """REML's choice on the working model at UBRE's fit, which takes one pass over the data and no refit."""
    maximum = smoothed.maximum
    model = maximum.problem.likelihood.model
    if model.spec.fit.smoothing != "ubre" or not is_automatic.any() or maximum.stop is Stop.NOT_FINITE:
        return ()
    working = WorkingModel(maximum.problem, maximum.at.free, "reml")
    bounds = _bounds(np.where(is_automatic, np.nan, smoothed.lambdas), units, working.information())
    by_ubre = np.log(np.maximum(smoothed.lambdas, 1e-300))
    by_reml = working.best(working.scan(by_ubre, bounds), bounds)
    sizes = np.array([len(penalty.free) for penalty in model.penalties])
    ubre_edf = sizes - working.lost(by_ubre)
    reml_edf = sizes - working.lost(by_reml)
    return tuple(SecondOpinion(at, ubre_edf[at], reml_edf[at]) for at in np.flatnonzero(is_automatic).tolist())


def _automatic(first: Maximum, lambdas: Floats, units: Floats) -> Smoothed:
    """Choose the λs that are NaN. `units` holds each spline's λ at stiffness 1."""
    auto = np.isnan(lambdas)
    if not auto.any():
        return Smoothed(_refit(first, lambdas), lambdas)
    information = WorkingModel(first.problem, first.at.free).information()
    bounds = _bounds(lambdas, units, information)
    shares = STARTS[:1] if first.problem.likelihood.panel.n_subjects > MANY_SUBJECTS else STARTS
    starts = [_log_lambdas(lambdas, units, share * information) for share in shares]
    score, best = min((_alternate(first, start, bounds) for start in starts), key=lambda run: run[0])
    reached = np.log(np.maximum(best.lambdas, 1e-300))
    elsewhere = WorkingModel(best.maximum.problem, best.maximum.at.free).scan(reached, bounds)
    if (np.abs(elsewhere - reached) > 1).any():
        other_score, other = _alternate(best.maximum, elsewhere, bounds)
        best = other if other_score < score else best
    return replace(best, lambdas=np.where(auto, best.lambdas, lambdas))


def smooth(problem: Problem, start: Floats) -> Smoothed:
    """A rough maximum at the chosen λs."""
    model = problem.likelihood.model
    units = np.array(
        [1 / np.linalg.eigvalsh(problem.whiten(p.matrix))[-p.terms[0].spline.rank] for p in model.penalties]
    )
    settings = [penalty.terms[0].smoothing for penalty in model.penalties]
    choices = [each if isinstance(each, tuple) else (math.nan if each == "auto" else each,) for each in settings]
    opening = np.array([max(each) for each in choices])
    penalty = total_penalty(model, np.where(np.isnan(opening), FIRST_STIFFNESS * units, opening))
    first = maximise(replace(problem, penalty=penalty, tolerance=max(ROUGH, problem.tolerance), slack=None), start)
    if first.stop is Stop.NOT_FINITE or all(len(each) == 1 for each in choices):
        smoothed = _automatic(first, opening, units)
    else:
        smoothed = _search(replace(first, problem=replace(first.problem, tolerance=1e-6, slack=1.0)), choices, units)
    return replace(smoothed, second_opinions=_second_opinions(smoothed, np.isnan(opening), units))


def _search(first: Maximum, choices: list[tuple[float, ...]], units: Floats) -> Smoothed:
    tried: dict[tuple[float, ...], tuple[float, float, Smoothed]] = {}
    latest = first

    def aic(lambdas: tuple[float, ...]) -> float:
        nonlocal latest
        if lambdas not in tried:
            result = _automatic(latest, np.array(lambdas), units)
            latest = result.maximum
            found = iterate(latest.problem, latest.at.free, outer=True).found
            assert found.outer is not None
            edf = len(found.gradient) - lost_degrees(latest.problem, found.outer, result.lambdas).sum()
            tried[lambdas] = (-2 * found.value, edf, result)
        return tried[lambdas][0] + 2 * tried[lambdas][1]

    if math.prod(map(len, choices)) <= MOST_COMBINATIONS:
        best = min(itertools.product(*choices), key=aic)
    else:
        best, previous = tuple(max(each) for each in choices), None
        while best != previous:
            previous = best
            for at, each in enumerate(choices):
                best = min(((*best[:at], value, *best[at + 1 :]) for value in (best[at], *each)), key=aic)
    search = tuple((result.lambdas, deviance, edf) for deviance, edf, result in tried.values())
    return replace(tried[best][2], search=search)
