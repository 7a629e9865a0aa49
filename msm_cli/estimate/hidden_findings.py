"""What can go wrong with hidden states, by name: a spread that collapses, states that merge, arbitrary names."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.estimate.optimise import Maximum, maximise
from msm_cli.estimate.state_labels import Renaming
from msm_cli.model.coefficients import Coefficient
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.wording import joined_by_and

# The log of how many times narrower a state's distribution is than that of all the outcome's values.
COLLAPSED = 10.0  # 22,000 times: the search is given up
NARROW = 4.0  # 55 times: enough to be the reason why a search failed
ALIKE = 0.001  # the p-value above which two states are not told apart. It is strict, as the search sought a difference
RATES_BETWEEN = 2  # degrees of freedom for the moves between two states, which mean nothing once they merge
SHORT_REFIT = 30  # steps
ROUGH_GAIN = 0.05  # in log L
HOPE = 10.0  # there is no refit unless this many times the gain of its first step could be enough


@dataclass(frozen=True)
class Spreads:
    """The estimated further terms of continuous outcomes. As one narrows on a single value, log L has no bound."""

    model: Model
    places: Ints  # among the coefficients
    overall: Floats  # each one's value for all the rows together
    narrowing: Floats  # see `OutcomeFamily.narrowing`

    @classmethod
    def of(cls, model: Model, panel: Panel) -> "Spreads":
        places = []
        overall = []
        narrowing = []
        outcomes = model.outcomes
        for measure in outcomes.measures if outcomes else ():
            if not outcomes or not measure.family.narrowing:
                continue
            measured = measure.measured(panel, np.arange(len(panel.time)))
            values = measured.take(measured.given)
            _, further = measure.family.start(values, np.full(len(values.value), 1 / len(values.value)))
            for place in outcomes.intercepts_of(measure)[-1]:
                if not model.parameters.is_fixed[place]:
                    places.append(place)
                    overall.append(further)
                    narrowing.append(measure.family.narrowing)
        return cls(model, np.array(places, dtype=np.int64), np.array(overall), np.array(narrowing))

    def _narrowness(self, free: Floats) -> Floats:
        return (self.model.parameters.expand(free)[self.places] - self.overall) * self.narrowing

    def has_run_off(self, free: Floats) -> bool:
        """Whether one has collapsed, or a term of a hazard is heading for infinity."""
        return self.model.has_run_off(free) or (len(self.places) > 0 and self._narrowness(free).max() > COLLAPSED)

    def collapsed(self, free: Floats, converged: bool, undetermined: Bools) -> list[Coefficient]:
        is_in_doubt = undetermined[self.places] | (not converged)
        places = self.places[is_in_doubt & (self._narrowness(free) > NARROW)]
        return [self.model.parameters.coefficients[place] for place in places]


def about_collapse(collapsed: Sequence[Coefficient]) -> Iterator[Notice]:
    if collapsed:
        yield Notice(
            "variance_collapses",
            f"The spread of {joined_by_and(each.target for each in collapsed)} collapses towards 0. The state has "
            "closed in on a single value, such as a ceiling, an outlier or a code for a blank, and there the "
            "likelihood has no maximum. Do not use these estimates. Put any such code in `data.na`; or share the "
            f"spread, with `constraints: [{{equal: {collapsed[0].term}, part: outcome}}]`; or use fewer states.",
        )


def about_merging(model: Model, maximum: Maximum) -> Iterator[Notice]:
    """Of each two states that only outcomes tell apart: whether one distribution for both fits about as well."""
    outcomes = model.outcomes
    if outcomes is None:
        return
    living = model.graph.names(model.graph.living)
    hidden = [number for number, name in enumerate(living) if not model.spec.states[name]]
    for one, other in itertools.combinations(hidden, 2):
        first = outcomes.coefficients_in(one)
        second = outcomes.coefficients_in(other)
        if _may_be_equal(model, maximum, first, second):
            yield Notice(
                "states_merge",
                f"The states {living[one]} and {living[other]} merge: their outcomes differ by no more than chance. "
                "The data do not show two states here, so the rates into, out of and between them mean little. "
                "Use one state for both, or add an outcome that tells them apart.",
            )


def _may_be_equal(model: Model, maximum: Maximum, first: Ints, second: Ints) -> bool:
    """By the likelihood ratio. A Wald test would not do: a spurious state is often small, narrow and far out."""
    parameters = model.parameters
    values = parameters.expand(maximum.free)
    whole = maximum.maximisation
    starts = []
    for common in (values[first], values[second], (values[first] + values[second]) / 2):
        merged = values.copy()
        merged[first] = merged[second] = common
        starts.append(parameters.reduce(merged))
    as_constrained = parameters.expand(np.array(starts))
    can_be_had = np.isclose(as_constrained[:, first], as_constrained[:, second], atol=0).all(axis=1)
    if not can_be_had.any():  # the constraints hold them apart
        return False
    start = max(np.array(starts)[can_be_had], key=whole.penalised_value)

    keeping_equal = whole.holding(parameters.spread[first] - parameters.spread[second])
    degrees = whole.n_directions - keeping_equal.n_directions
    rough = replace(keeping_equal, max_iterations=SHORT_REFIT, slack=None)
    needed = maximum.reached.value - _chi_squared_limit(degrees + RATES_BETWEEN) / 2
    run = maximise(replace(rough, max_iterations=0), start)
    if run.reached.value + HOPE * _newton_gain(run) < needed:
        return False
    return maximise(replace(rough, tolerance=ROUGH_GAIN), start).reached.value > needed


def _newton_gain(run: Maximum) -> float:
    gradient = run.reached.gradient
    if not np.isfinite(run.curvature).all():
        return 0.0
    return float(gradient @ np.linalg.pinv(run.curvature, hermitian=True) @ gradient / 2)


def _chi_squared_limit(degrees: int) -> float:
    """Its upper `ALIKE` quantile, by Wilson and Hilferty (1931): importing scipy would take longer than a fit."""
    variance = 2 / (9 * degrees)
    return degrees * (1 - variance + NormalDist().inv_cdf(1 - ALIKE) * variance**0.5) ** 3


def about_names(model: Model, ties: Sequence[Renaming]) -> Notice:
    assert model.outcomes
    states = [name for name in model.graph.states if any(name in renaming.states for renaming in ties)]
    measure = model.outcomes.measures[0]
    return Notice(
        "states_exchangeable",
        f"Nothing in the spec says which of {joined_by_and(states)} is which, since they fit equally well under each "
        f"other's names. They are named so that {measure.name} rises in that order. To choose, give "
        f"`outcomes.{measure.name}.start` a rough intercept for each, as in "
        f"{{{measure.targets_in(states[0])[0]}: {{intercept: NUMBER}}, ...}}.",
    )
