"""Whether one model can give every hazard and every chance of a record that another can.

The smaller model is given arbitrary parameters θ, and the larger is fitted to its log-hazards and log-odds η on
made-up rows, by least squares:

    min over φ of  Σ (η_large(φ) - η_small(θ))²

An exact fit at an arbitrary θ shows that there is one at almost every θ. No list of families, breaks or constraints
is needed, so a new one is judged rightly without a line here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.diagnose.comparing.mixtures import copy_predictors
from msm_cli.diagnose.comparing.probes import Probes, make_probes
from msm_cli.errors import InputError
from msm_cli.model.model import Model

HAZARD = "hazard"
EXCESS = "excess hazard"
VISITS = "rate of prompted visits"
UNRECORDED = "unrecorded differences"
EXACT = 1e-7  # in a log-hazard: far above rounding, and far below the gap between any two families
AS_GOOD_AS_NEVER = -20.0  # the log of a hazard or of odds that the smaller model does not have
LEAST_ROWS = 3000
ROWS_PER_PARAMETER = 20  # so that every level of every factor occurs
LEAST_USABLE_ROWS = 300  # on which both models are finite
NUDGE = 1e-6  # in a parameter, to measure its effect
CONSTANT_EFFECT = 1e-6  # an effect that varies over the rows by less than this share of itself is an intercept's
SEED = 1  # of θ
MOST_STEPS = 60  # a linear problem takes about three
SMALLEST_STEP = 1e-13
SPARE_GROUPS = 50  # of rows, beyond two for each parameter, so that their sums cannot all vanish by chance
HUGE_GAP = 1e30  # in place of one that is not finite, so that a wild step is turned back


@dataclass(frozen=True)
class PredictorName:
    """Of a log-hazard or log-odds, under the smaller model's names for the states."""

    quantity: str  # HAZARD, EXCESS, VISITS, or an observation's `quantity`
    target: str


PredictorValues = dict[PredictorName, Floats]  # each as [row]


@dataclass(frozen=True)
class Imitation:
    """The larger model's parameters that give what the smaller gives at its own; or the predictor where none do."""

    small_free: Floats
    large_free: Floats
    missed: PredictorName | None


@dataclass(frozen=True)
class _ProbedModel:
    model: Model
    probes: Probes
    small: Model  # of the two that are compared; it may be `model` itself
    names: list[str]  # what `small` calls each of this one's states

    @property
    def zeros(self) -> Floats:
        return np.zeros(self.model.parameters.size)

    @cached_property
    def _hazard_design(self) -> Floats:
        return self.model.followed.hazards.design(self.probes.covariates, self.probes.points)

    @cached_property
    def _observation_designs(self) -> list[list[Floats]]:
        probes = self.probes
        return [observation.designs(probes.covariates, probes.points) for observation in self.model.observations]

    def _log_hazards(self, values: Floats) -> PredictorValues:
        """Where the smaller model has a life table alone, an excess over it stands apart, as one that must vanish."""
        states = self.model.followed.states
        labels = move_labels(self.model, self.names)
        by_arrow = self.model.followed.hazards.log_hazards(values, self._hazard_design)
        totals = zip(labels, states.by_transition(by_arrow), strict=True)
        predictors = {PredictorName(HAZARD, label): log_hazard for label, log_hazard in totals}
        for arrow in states.second_arrows:
            transition = states.transition[arrow]
            if labels[transition] in self.small.spec.using_life_table("only"):
                predictors[PredictorName(HAZARD, labels[transition])] = by_arrow[arrow]
                predictors[PredictorName(EXCESS, labels[transition])] = by_arrow[transition]
        for arrow in states.visit_arrows:
            predictors[PredictorName(VISITS, self.names[states.source[arrow]])] = by_arrow[arrow]
        return predictors

    def predictors(self, free: Floats) -> PredictorValues:
        model = self.model
        values = model.parameters.expand(free)
        predictors = self._log_hazards(values)
        for observation, designs in zip(model.observations, self._observation_designs, strict=True):
            smaller = self.small.observation(type(observation))
            for target, predictor in observation.comparable_predictors(values, designs, self.names, smaller).items():
                predictors[PredictorName(observation.quantity, target)] = np.broadcast_to(
                    predictor, len(self.probes.points)
                )
        if self.small.heterogeneity:  # otherwise the larger model's is taken to vanish
            for target, predictor in copy_predictors(
                model, values, self.probes, move_labels(model, self.names)
            ).items():
                predictors[PredictorName(UNRECORDED, target)] = predictor
        return predictors

    def stacked(self, free: Floats) -> Floats:
        """[predictor, row]"""
        return np.array(list(self.predictors(free).values()))

    def finite_rows(self) -> Bools:
        return np.logical_and.reduce(np.isfinite(self.stacked(self.zeros)))


def move_labels(model: Model, names: list[str]) -> list[str]:
    """Each transition's label, under these names of the states."""
    return [f"{names[source]} -> {names[target]}" for source, target in model.graph.moves]


def imitate(small: Model, large: Model, names: list[str]) -> Imitation | None:
    """`names` are those that `small` gives to the states of `large`. None if made-up rows cannot tell."""
    size = LEAST_ROWS + ROWS_PER_PARAMETER * large.parameters.size
    latest = None
    for from_raw_columns in (False, True):
        small_probes, large_probes = make_probes(small, large, size, from_raw_columns)
        original = _ProbedModel(small, small_probes, small, list(small.graph.states))
        imitator = _ProbedModel(large, large_probes, small, names)
        try:
            with np.errstate(all="ignore"):
                latest = _imitate_on_probes(original, imitator) or latest
        except InputError:  # an expression that works on the data need not work on made-up rows
            continue
        if latest and latest.missed is None:
            break
    return latest


def _imitate_on_probes(original: _ProbedModel, imitator: _ProbedModel) -> Imitation | None:
    from scipy.special import logsumexp

    usable = original.finite_rows() & imitator.finite_rows()
    if usable.sum() < LEAST_USABLE_ROWS:
        return None
    small_free = _arbitrary_parameters(original, usable)
    if small_free is None:
        return None
    wanted = original.predictors(small_free)
    offered = imitator.predictors(imitator.zeros)
    for name in wanted:
        if name not in offered:
            return Imitation(small_free, imitator.zeros, missed=name)

    def gaps_at(free: Floats) -> PredictorValues:
        gaps: PredictorValues = {}
        for name, values in imitator.predictors(free).items():
            if name in wanted:
                gaps[name] = (values - wanted[name])[usable]
            else:  # it must be able to vanish on all rows at once
                gaps[name] = np.atleast_1d(logsumexp(values[usable]) - AS_GOOD_AS_NEVER)
        return gaps

    large_free = _close_gaps(gaps_at, imitator.zeros, n_rows=int(usable.sum()))
    largest_gap = {name: np.nan_to_num(np.abs(gap).max(), nan=np.inf) for name, gap in gaps_at(large_free).items()}
    worst = max(largest_gap, key=lambda name: largest_gap[name])
    return Imitation(small_free, large_free, missed=worst if largest_gap[worst] > EXACT else None)


def _close_gaps(gaps_at: Callable[[Floats], PredictorValues], start: Floats, n_rows: int) -> Floats:
    """Parameters at which the gaps are all 0, if there are any, by the Levenberg-Marquardt method."""
    from scipy.optimize import approx_fprime, least_squares

    if len(start) == 0:
        return start
    # Sums over groups of rows are 0 wherever the gaps are, and make a far smaller problem.
    n_groups = 2 * len(start) + SPARE_GROUPS
    group = np.arange(n_rows) % n_groups

    def summed_gaps(free: Floats) -> Floats:
        sums = np.concatenate([np.bincount(group[: len(gap)], gap, n_groups) for gap in gaps_at(free).values()])
        return np.clip(np.nan_to_num(sums, nan=np.inf), -HUGE_GAP, HUGE_GAP)

    def jacobian(free: Floats) -> Floats:
        return approx_fprime(free, summed_gaps, NUDGE)

    return least_squares(summed_gaps, start, jacobian, method="lm", xtol=SMALLEST_STEP, max_nfev=MOST_STEPS).x


def _arbitrary_parameters(probed: _ProbedModel, usable: Bools) -> Floats | None:
    """Values at which each parameter changes its predictor by about a half. None if one has no effect on these rows."""
    parameters = probed.model.parameters
    at_zero = probed.stacked(probed.zeros)[:, usable]
    unit_steps = np.empty(parameters.size)
    for index, direction in enumerate(np.eye(parameters.size)):
        slopes = (probed.stacked(NUDGE * direction)[:, usable] - at_zero) / NUDGE
        largest = np.abs(slopes).max()
        if np.isnan(largest) or largest == 0:
            return None
        variation = np.ptp(slopes, axis=1).max()
        is_an_intercept = variation < CONSTANT_EFFECT * largest
        unit_steps[index] = 1 / (largest if is_an_intercept else variation)
    for hazard in probed.model.hazards.own:  # a shape is exponentiated, so a long step in it would overflow
        of_baseline = parameters.spread[hazard.span].any(axis=0)
        unit_steps[of_baseline] = np.minimum(unit_steps[of_baseline], 1.0)
    return unit_steps * np.random.default_rng(SEED).uniform(0.25, 0.75, parameters.size)
