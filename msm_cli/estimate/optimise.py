"""Maximising a penalised likelihood: scoring, then quasi-Newton, inside a trust region.

Steps, gradients and curvatures are in the whitened coordinates of `Metric`.
"""

import enum
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.likelihood.likelihood import Evaluation, Likelihood

RIDGE = 1e-7  # curvature that every direction is given, so that a flat one takes no wild step
RECHECK_AFTER = 1.0  # distance moved: further, and the optimiser may be climbing a spike that the mesh cannot see
LOOSE = 30.0  # times the promised error that the mesh may have on the way
SCORING_GAIN = 0.3  # in log L: a step that gains less hands over from scoring to quasi-Newton
LONGEST_STEP = 16.0
MOST_RESCUED = 150_000  # pieces: each is slow, and no data can tell such rates from infinite ones


class Stop(enum.Enum):
    CONVERGED = "converged"
    ITERATIONS = "it reached `fit.max_iterations`"
    STALLED = "no step improved the likelihood, though its gradient is not yet zero"
    SPIKE = "a hazard was turning into a spike or heading for infinity"
    NOT_FINITE = "the likelihood is not finite at the starting values"


@dataclass(frozen=True)
class Problem:
    likelihood: Likelihood
    whitening: Floats
    penalty: Floats  # S, on the free parameters
    method: str = "auto"
    tolerance: float = 1e-8  # on the gain in log L that a Newton step would still bring
    max_iterations: int = 500
    slack: float | None = 1.0  # as in `Likelihood.adapted`, at the maximum; None leaves the mesh unchecked there

    def whiten(self, matrix: Floats) -> Floats:
        whitened = self.whitening.T @ matrix @ self.whitening
        return (whitened + whitened.T) / 2


@dataclass(frozen=True)
class Iterate:
    free: Floats
    found: Evaluation  # unpenalised
    value: float  # penalised
    gradient: Floats  # penalised and whitened


@dataclass(frozen=True)
class Maximum:
    problem: Problem  # with the mesh that was reached
    at: Iterate
    curvature: Floats
    iterations: int
    stop: Stop


def iterate(problem: Problem, free: Floats, outer: bool = False) -> Iterate:
    found, pull = problem.likelihood.evaluate(free, outer), problem.penalty @ free
    with np.errstate(all="ignore"):
        return Iterate(free, found, found.value - 0.5 * float(free @ pull), (found.gradient - pull) @ problem.whitening)


def maximise(problem: Problem, start: Floats, curvature: Floats | None = None) -> Maximum:
    """With a `curvature`, from a maximum nearby, there is no scoring phase."""
    scoring = curvature is None or problem.method == "scoring"
    at = iterate(problem, start, scoring)
    if at.value == -np.inf:
        return Maximum(problem, at, np.eye(len(start)), 0, Stop.NOT_FINITE)
    radius, moved, iterations, stop = 2.0, 0.0, 0, Stop.ITERATIONS
    patience = MOST_RESCUED + 10 * problem.likelihood.panel.n_subjects
    while True:
        if at.found.outer is not None:
            curvature = problem.whiten(at.found.outer + problem.penalty)
        assert curvature is not None
        step, predicted, remaining = trust_step(curvature, at.gradient, radius)
        noise = 1e-13 * (abs(at.value) + np.abs(problem.penalty @ at.free * at.free).sum())
        arrived = remaining < max(problem.tolerance, 10 * noise) or radius < 1e-9
        if arrived or moved > RECHECK_AFTER:
            before, moved = problem.likelihood, 0.0
            problem = _checked(problem, at.free, arrived)
            if problem.likelihood.error > 2 * LOOSE * problem.likelihood.tolerance:
                return Maximum(problem, iterate(problem, at.free), curvature, iterations, Stop.SPIKE)
            if not problem.likelihood.same_as(before) and iterations < problem.max_iterations:
                at, radius, iterations = iterate(problem, at.free, scoring), max(radius, 0.5), iterations + arrived
                if at.value == -np.inf:
                    return Maximum(problem, at, curvature, iterations, Stop.STALLED)
                continue
            if arrived:
                stop = Stop.CONVERGED if radius >= 1e-9 or _is_level(at.gradient) else Stop.STALLED
                break
        if iterations >= problem.max_iterations:
            break

        iterations += 1
        scoring = scoring and problem.method != "bfgs"
        trial = iterate(problem, at.free + problem.whitening @ step, scoring)
        if (patience := patience - trial.found.rescued) < 0:
            return Maximum(problem, at, curvature, iterations, Stop.SPIKE)
        gain, length = trial.value - at.value, float(np.linalg.norm(step))
        ratio = 1.0 if abs(gain) < noise > predicted / 10 else gain / predicted
        if not scoring and ratio > -10:
            curvature = _bfgs(curvature, step, at.gradient - trial.gradient)
            at = replace(at, found=replace(at.found, outer=None))
        if not ratio >= 0.1:
            radius = length / (2 if ratio > 0 else 4)
        elif ratio > 0.6:
            radius = min(max(radius, 2 * length), LONGEST_STEP)
        if ratio > 1e-4:
            at, moved = trial, moved + length
            if problem.method == "auto" and (gain < SCORING_GAIN or iterations > 40):
                scoring = False
    return Maximum(problem, at, curvature, iterations, stop)


def _is_level(gradient: Floats) -> bool:
    return bool(np.linalg.norm(gradient) < 1e-3)


def _checked(problem: Problem, free: Floats, arrived: bool) -> Problem:
    likelihood = problem.likelihood
    if not arrived:
        return replace(problem, likelihood=likelihood.adapted(free, LOOSE))
    if problem.slack is not None:
        likelihood = likelihood.adapted(free, problem.slack)
    return replace(problem, likelihood=likelihood.settled(free))


def trust_step(curvature: Floats, gradient: Floats, radius: float) -> tuple[Floats, float, float]:
    """The best step within the radius, the gain predicted for it, and the gain predicted for a full step."""
    try:
        step = np.linalg.solve(curvature + RIDGE * np.eye(len(gradient)), gradient)
        if step @ step <= radius**2 and (gain := 0.5 * float(step @ gradient)) >= 0:
            return step, gain, gain
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(curvature)
    values, along, damping = np.abs(values) + RIDGE, gradient @ vectors, 0.0
    for _ in range(30):  # Newton's method on 1 / length, which is nearly linear in the damping
        step = along / (values + damping)
        if (length := np.sqrt(step @ step)) <= 1.01 * radius:
            break
        damping += (length / radius - 1) * length**2 / (step @ (step / (values + damping)))
    return vectors @ step, float(step @ (along - 0.5 * values * step)), 0.5 * float(along @ (along / values))


def _bfgs(curvature: Floats, step: Floats, fall: Floats) -> Floats:
    """With Powell's damping, which keeps the matrix positive definite where the likelihood is not concave."""
    pushed: Floats = curvature @ step + RIDGE * step
    expected, found = step @ pushed, step @ fall
    if not expected > 0:
        return curvature
    if found < 0.2 * expected:
        share = 0.8 * expected / (expected - found)
        fall, found = share * fall + (1 - share) * pushed, 0.2 * expected
    return curvature + np.outer(fall, fall / found) - np.outer(pushed, pushed / expected)
