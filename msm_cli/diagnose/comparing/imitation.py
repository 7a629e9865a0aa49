"""Whether one model can give every hazard and every chance of a record that another can.

The smaller model is given arbitrary parameters, and the larger is fitted to its log-hazards and log-odds on made-up
rows by least squares. An exact fit at an arbitrary point shows that there is one at almost every point. No list of
forms, breaks or constraints is needed, so a new one is judged rightly without a line here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.diagnose.comparing.probes import Rows, made_up_rows
from msm_cli.errors import InputError
from msm_cli.model.model import Model

EXACT = 1e-7  # in a log-hazard: far above rounding, and far below the gap between any two forms
AS_GOOD_AS_NEVER = -20.0  # the log of a hazard or of odds that the smaller model does not have
LEAST_ROWS = 3000
ROWS_PER_PARAMETER = 20  # so that every level of every factor occurs
NUDGE = 1e-6  # in a parameter, to measure its effect
MOST_STEPS = 60  # a linear problem takes about three


@dataclass(frozen=True)
class Part:
    """A log-hazard or log-odds, under the smaller model's names for the states."""

    kind: str  # "hazard", "first state", "chance of being observed" or "misclassification"
    target: str


@dataclass(frozen=True)
class Imitation:
    """The larger model's parameters that give what the smaller gives at its own; or the part where none do."""

    small_free: Floats
    large_free: Floats
    missed: Part | None


@dataclass(frozen=True)
class Predictors:
    model: Model
    rows: Rows
    names: list[str]  # what the smaller model calls each of this one's states
    first_reference: str | None  # the first state against which the others' odds are taken

    @cached_property
    def _hazard_design(self) -> Floats:
        return self.model.hazards.design(self.rows.covariates, self.rows.points)

    @cached_property
    def _record_designs(self) -> list[list[Floats]]:
        return [record.designs(self.rows.covariates, self.rows.points) for record in self.model.records]

    def at(self, free: Floats) -> dict[Part, Floats]:
        """Each part's value on every row."""
        model, names = self.model, self.names
        values = model.parameters.expand(free)
        log_hazards = model.hazards.log_hazards(values, self._hazard_design)
        parts = {
            Part("hazard", f"{names[source]} -> {names[target]}"): log_hazard
            for (source, target), log_hazard in zip(model.graph.moves, log_hazards, strict=True)
        }
        linear = {
            record.part: record.linear(values, designs)
            for record, designs in zip(model.records, self._record_designs, strict=True)
        }
        if model.initial_state:
            first_states = [names[state] for state in model.initial_state.states]
            own_reference = np.zeros(len(self.rows.points))
            odds = dict(zip(first_states, [own_reference, *linear["initial_state"]], strict=True))
            reference = odds.get(self.first_reference or "", own_reference)
            for name, log_odds in odds.items():
                parts[Part("first state", name)] = log_odds - reference
        if model.selection:
            for state, predictor in zip(model.selection.states, linear["observed"], strict=True):
                parts[Part("chance of being observed", names[state])] = predictor
        if model.misclassification:
            for (true, wrong), log_odds in zip(model.misclassification.pairs, linear["misclassification"], strict=True):
                parts[Part("misclassification", f"{names[true]} as {names[wrong]}")] = log_odds
        return parts


def imitate(small: Model, large: Model, names: list[str]) -> Imitation | None:
    """`names` are those that `small` gives to the states of `large`. None if made-up rows cannot tell."""
    size = LEAST_ROWS + ROWS_PER_PARAMETER * large.parameters.size
    own_names = list(small.graph.states)
    reference = own_names[small.initial_state.states[0]] if small.initial_state else None
    found = None
    for from_raw_columns in (False, True):
        small_rows, large_rows = made_up_rows(small, large, size, from_raw_columns)
        original = Predictors(small, small_rows, own_names, reference)
        imitator = Predictors(large, large_rows, names, reference)
        try:
            with np.errstate(all="ignore"):
                found = _imitate_on_rows(original, imitator) or found
        except InputError:  # an expression that works on the data need not work on made-up rows
            continue
        if found and found.missed is None:
            break
    return found


def _imitate_on_rows(original: Predictors, imitator: Predictors) -> Imitation | None:
    from scipy.optimize import approx_fprime, least_squares
    from scipy.special import logsumexp

    start = np.zeros(imitator.model.parameters.size)
    usable = _finite_rows(original) & _finite_rows(imitator)
    small_free = _arbitrary_parameters(original, usable)
    if small_free is None:
        return None
    wanted = original.at(small_free)
    offered = imitator.at(start)
    lacking = [part for part in wanted if part not in offered]
    if lacking:
        return Imitation(small_free, start, lacking[0])

    def gaps(free: Floats) -> dict[Part, Floats]:
        found: dict[Part, Floats] = {}
        for part, values in imitator.at(free).items():
            if part in wanted:
                found[part] = (values - wanted[part])[usable]
            else:  # it must be able to vanish on all rows at once
                found[part] = np.atleast_1d(logsumexp(values[usable]) - AS_GOOD_AS_NEVER)
        return found

    # Sums over groups of rows are 0 wherever the gaps are, and make a far smaller problem.
    n_groups = 2 * len(start) + 50
    group = np.arange(usable.sum()) % n_groups

    def summed_gaps(free: Floats) -> Floats:
        sums = np.concatenate([np.bincount(group[: len(gap)], gap, n_groups) for gap in gaps(free).values()])
        return np.clip(np.nan_to_num(sums, nan=np.inf), -1e30, 1e30)  # a wild step is then turned back

    def jacobian(free: Floats) -> Floats:
        return approx_fprime(free, summed_gaps, NUDGE)

    best = start
    if len(start):
        best = least_squares(summed_gaps, start, jacobian, method="lm", xtol=1e-13, max_nfev=MOST_STEPS).x
    worst = {part: np.nan_to_num(np.abs(gap).max(), nan=np.inf) for part, gap in gaps(best).items()}
    part = max(worst, key=lambda part: worst[part])
    return Imitation(small_free, best, part if worst[part] > EXACT else None)


def _finite_rows(predictors: Predictors) -> Bools:
    parts = predictors.at(np.zeros(predictors.model.parameters.size))
    return np.logical_and.reduce([np.isfinite(values) for values in parts.values()])


def _arbitrary_parameters(predictors: Predictors, usable: Bools) -> Floats | None:
    """Values at which each parameter moves its part by about a half. None if one has no effect on these rows."""
    model = predictors.model
    size = model.parameters.size
    if usable.sum() < LEAST_ROWS / 10:
        return None

    def stacked(free: Floats) -> Floats:
        return np.array(list(predictors.at(free).values()))[:, usable]

    at_zero = stacked(np.zeros(size))
    steps = np.empty(size)
    for index, direction in enumerate(np.eye(size)):
        slopes = (stacked(NUDGE * direction) - at_zero) / NUDGE
        largest = np.abs(slopes).max()
        if not largest > 0:
            return None
        variation = np.ptp(slopes, axis=1).max()
        is_an_intercept = variation < 1e-6 * largest
        steps[index] = 1 / (largest if is_an_intercept else variation)
    for hazard in model.hazards.own:  # a shape is exponentiated, so a long step in it would overflow
        of_baseline = model.parameters.spread[hazard.span].any(axis=0)
        steps[of_baseline] = np.minimum(steps[of_baseline], 1.0)
    return steps * np.random.default_rng(1).uniform(0.25, 0.75, size)
