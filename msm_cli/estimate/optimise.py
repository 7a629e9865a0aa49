"""Maximising  log L(θ) - θ'Sθ / 2:  by scoring, then by quasi-Newton steps, inside a trust region.

Steps, gradients and curvatures are whitened: a step u moves θ by Tu, for a matrix T that makes lengths comparable
in all directions. On the way the objective is refined, so that its numerical error cannot be what is maximised.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.objective import Objective
from msm_cli.estimate.trust_region import TrustStep, damped_bfgs, trust_step
from msm_cli.likelihood.likelihood import Evaluation
from msm_cli.progress import note_detail

# The trust region's radius.
FIRST_RADIUS = 2.0
LONGEST_STEP = 16.0
REOPENED_RADIUS = 0.5  # at least, once the objective has been refined
COLLAPSED_RADIUS = 1e-9

# A step's agreement is the gain that it brought, over the gain that was predicted.
GOOD_AGREEMENT = 0.6  # the region grows
POOR_AGREEMENT = 0.1  # the region shrinks
LEAST_AGREEMENT = 1e-4  # for the step to be taken
WILD_AGREEMENT = -10.0  # such a step says nothing of the curvature here

ROUNDING = 1e-13  # the relative error of a sum of log-likelihoods
LEVEL = 1e-3  # the length of a gradient that is as good as 0
SCORING_GAIN = 0.3  # in log L: a step that gains less hands over from scoring to quasi-Newton
MOST_SCORING_STEPS = 40
RECHECK_AFTER = 1.0  # distance moved: further, and the optimiser may be climbing a spike that the mesh cannot see
STILL_THERE = 0.01  # distance moved: less changes the objective's error by only a few per cent
WELL_WITHIN = 0.5  # of the error that is allowed
LOOSE = 30.0  # times the promised error that the objective may have on the way
MOST_RESCUED = 150_000  # pieces: each is slow, and no data can tell such rates from infinite ones
MOST_RESCUED_PER_SUBJECT = 10  # on top of those


class Stop(enum.Enum):
    CONVERGED = "converged"
    ITERATIONS = "it reached `fit.max_iterations`"
    STALLED = "no step improved the likelihood, though its gradient is not yet zero"
    SPIKE = "a hazard was turning into a spike or heading for infinity"
    CALLED_OFF = "it could lead to nothing new"
    NOT_FINITE = "the likelihood is not finite at the starting values"


@dataclass(frozen=True)
class Maximisation:
    """What to maximise, and how."""

    objective: Objective
    whitening: Floats  # T[parameter, direction]; with fewer directions than parameters, θ stays in a subspace
    penalty: Floats  # S[parameter, parameter]
    method: str = "auto"  # "scoring", "bfgs", or the one and then the other
    tolerance: float = 1e-8  # on the gain in log L that a Newton step would still bring
    max_iterations: int = 500
    slack: float | None = 1.0  # as in `Objective.adapted`, at the maximum; None leaves the error unchecked there
    has_run_off: Callable[[Floats], bool] | None = None  # whether to give up, on reaching these parameters
    most_rescued: int = MOST_RESCUED
    pulled_to: Floats | float = 0.0  # [parameter]: the penalty is on the distance of θ from here

    def whiten(self, matrix: Floats) -> Floats:
        """T'MT, for a matrix of second derivatives M."""
        whitened = self.whitening.T @ matrix @ self.whitening
        return (whitened + whitened.T) / 2

    def penalised_value(self, free: Floats) -> float:
        distance = free - self.pulled_to
        return self.objective.value(free) - 0.5 * float(distance @ self.penalty @ distance)

    def adapted(self, free: Floats, slack: float) -> "Maximisation":
        return replace(self, objective=self.objective.adapted(free, slack))

    @property
    def n_directions(self) -> int:
        return self.whitening.shape[1]

    def holding(self, gradients: Floats) -> "Maximisation":
        """One that holds some quantities still, by moving at right angles to gradients[quantity, parameter]."""
        whitened = gradients @ self.whitening
        across = np.linalg.svd(whitened).Vh[np.linalg.matrix_rank(whitened) :]
        return replace(self, whitening=self.whitening @ across.T)


@dataclass(frozen=True)
class Iterate:
    free: Floats
    unpenalised: Evaluation
    value: float  # penalised
    gradient: Floats  # penalised and whitened

    @property
    def score_products(self) -> Floats:
        """M, of an iterate that was made with `score_products`."""
        assert self.unpenalised.score_products is not None
        return self.unpenalised.score_products


@dataclass(frozen=True)
class Maximum:
    maximisation: Maximisation  # with the objective as it was last refined
    reached: Iterate
    curvature: Floats
    iterations: int
    stop: Stop

    @property
    def free(self) -> Floats:
        return self.reached.free

    @property
    def objective(self) -> Objective:
        return self.maximisation.objective

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED

    def after(self, earlier: "Maximum") -> "Maximum":
        """With the steps of the search that it carries on counted among its own."""
        return replace(self, iterations=earlier.iterations + self.iterations)


def iterate(maximisation: Maximisation, free: Floats, score_products: bool = False) -> Iterate:
    unpenalised = maximisation.objective.evaluate(free, score_products)
    distance = free - maximisation.pulled_to
    pull = maximisation.penalty @ distance
    with np.errstate(all="ignore"):
        value = unpenalised.value - 0.5 * float(distance @ pull)
        gradient = (unpenalised.gradient - pull) @ maximisation.whitening
    return Iterate(free, unpenalised, value, gradient)


# From the iterates before and after a step, whether there is no point in going on.
CallOff = Callable[[Iterate, Iterate], bool]


def maximise(
    maximisation: Maximisation,
    start: Floats | Iterate,
    curvature: Floats | None = None,
    call_off: CallOff | None = None,
) -> Maximum:
    """With a `curvature`, from a maximum nearby, there is no scoring phase. An `Iterate` must be of this objective."""
    ascent = _Ascent(maximisation, start, curvature)
    stop = ascent.run(call_off)
    return Maximum(ascent.maximisation, ascent.current, ascent.curvature, ascent.iterations, stop)


class _Ascent:
    """The state of one search."""

    def __init__(self, maximisation: Maximisation, start: Floats | Iterate, curvature: Floats | None) -> None:
        self.maximisation = maximisation
        self.is_scoring = curvature is None or maximisation.method == "scoring"
        if isinstance(start, Iterate) and self.is_scoring and start.unpenalised.score_products is None:
            start = start.free
        self.current = start if isinstance(start, Iterate) else iterate(maximisation, start, self.is_scoring)
        self.curvature = np.eye(len(self.current.free)) if curvature is None else curvature
        self.radius = FIRST_RADIUS
        self.iterations = 0
        self.moved_unchecked = 0.0
        self.was_accurate = False  # at a maximum, with room to spare, when it was last checked
        self.rescues_left = maximisation.most_rescued + MOST_RESCUED_PER_SUBJECT * len(maximisation.objective.weights)

    def run(self, call_off: CallOff | None) -> Stop:
        if self.current.value == -np.inf:
            return Stop.NOT_FINITE
        while True:
            note_detail(f"step {self.iterations + 1}")
            proposal = self._propose()
            near_enough = proposal.remaining_gain < max(self.maximisation.tolerance, 10 * self._noise())
            arrived = near_enough or self.radius < COLLAPSED_RADIUS
            may_go_on = self.iterations < self.maximisation.max_iterations

            if arrived or self.moved_unchecked > RECHECK_AFTER:
                has_changed = self._refine(arrived)
                if self._is_beyond_refining():
                    self.current = iterate(self.maximisation, self.current.free)
                    return Stop.SPIKE
                if has_changed and may_go_on:
                    self._resume(arrived)
                    if self.current.value == -np.inf:
                        return Stop.STALLED
                    continue
            if arrived:
                return Stop.STALLED if self._is_stuck() else Stop.CONVERGED
            if not may_go_on:
                return Stop.ITERATIONS

            trial = self._try(proposal)
            if self.rescues_left < 0:
                return Stop.SPIKE
            before = self.current
            self._judge(proposal, trial)
            if self.maximisation.has_run_off and self.maximisation.has_run_off(self.current.free):
                return Stop.SPIKE
            if call_off and self.current is trial and call_off(before, trial):
                return Stop.CALLED_OFF

    def _propose(self) -> TrustStep:
        """Scoring takes M + S for the curvature."""
        if self.current.unpenalised.score_products is not None:
            self.curvature = self.maximisation.whiten(self.current.score_products + self.maximisation.penalty)
        return trust_step(self.curvature, self.current.gradient, self.radius)

    def _noise(self) -> float:
        """The rounding error of the current value."""
        free = self.current.free
        return ROUNDING * (abs(self.current.value) + np.abs(self.maximisation.penalty @ free * free).sum())

    def _is_stuck(self) -> bool:
        is_level = np.linalg.norm(self.current.gradient) < LEVEL
        return self.radius < COLLAPSED_RADIUS and not is_level

    def _refine(self, arrived: bool) -> bool:
        """Check the objective's accuracy here, loosely if this is only on the way. Says whether that changed it."""
        before = self.maximisation.objective
        free = self.current.free
        slack = self.maximisation.slack if arrived else LOOSE
        # Refining at a maximum hardly moves it, and a second check there would cost as much as the first.
        was_just_checked = self.was_accurate and self.moved_unchecked < STILL_THERE
        checked = before if slack is None or was_just_checked else before.adapted(free, slack)
        objective = checked.settled(free) if arrived else checked
        self.maximisation = replace(self.maximisation, objective=objective)
        self.moved_unchecked = 0.0

        has_room = slack is not None and checked.error < WELL_WITHIN * slack * checked.tolerance
        self.was_accurate = arrived and has_room and objective.same_as(checked)
        return not objective.same_as(before)

    def _is_beyond_refining(self) -> bool:
        objective = self.maximisation.objective
        return objective.error > 2 * LOOSE * objective.tolerance

    def _resume(self, arrived: bool) -> None:
        """Go on from here, on an objective that has changed."""
        self.current = iterate(self.maximisation, self.current.free, self.is_scoring)
        self.radius = max(self.radius, REOPENED_RADIUS)
        if arrived:  # counted, so that an objective that never settles cannot go on for ever
            self.iterations += 1

    def _try(self, proposal: TrustStep) -> Iterate:
        self.iterations += 1
        if self.maximisation.method == "bfgs":
            self.is_scoring = False
        free = self.current.free + self.maximisation.whitening @ proposal.step
        trial = iterate(self.maximisation, free, self.is_scoring)
        self.rescues_left -= trial.unpenalised.rescued
        return trial

    def _judge(self, proposal: TrustStep, trial: Iterate) -> None:
        """Learn from the trial, resize the region, and take the step if it gained."""
        gain = trial.value - self.current.value
        noise = self._noise()
        lost_in_rounding = abs(gain) < noise and proposal.predicted_gain / 10 < noise
        agreement = 1.0 if lost_in_rounding else gain / proposal.predicted_gain
        length = float(np.linalg.norm(proposal.step))

        if not self.is_scoring and agreement > WILD_AGREEMENT:
            self.curvature = damped_bfgs(self.curvature, proposal.step, self.current.gradient - trial.gradient)
            # Or else the next proposal would go back to scoring's curvature.
            self.current = replace(self.current, unpenalised=replace(self.current.unpenalised, score_products=None))

        if math.isnan(agreement) or agreement < POOR_AGREEMENT:
            self.radius = length / 2 if agreement > 0 else length / 4
        elif agreement > GOOD_AGREEMENT:
            self.radius = min(max(self.radius, 2 * length), LONGEST_STEP)

        if agreement > LEAST_AGREEMENT:
            self.current = trial
            self.moved_unchecked += length
            scoring_is_spent = gain < SCORING_GAIN or self.iterations > MOST_SCORING_STEPS
            if self.maximisation.method == "auto" and scoring_is_spent:
                self.is_scoring = False
