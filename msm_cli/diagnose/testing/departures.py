"""The ways in which each hazard might depart from the model, as columns to add to its logarithm.

    proportional   x (t - mean t), for each column x of a covariate; t and x themselves are allowed for
    constant       t - mean t
    markov         1 if the subject is known to be in the transition's state, and was last known to be in another

Each is known at the start of its interval, from the rows so far. So the wider model is a true one, whatever is hidden
or unrecorded, and its scores have mean 0 if the fitted model holds. t and x are scaled to a standard deviation of 1.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from msm_cli.arrays import Floats, is_single
from msm_cli.data.panel import Panel
from msm_cli.diagnose.testing.hypotheses import ALL, Hypothesis, KindOfTest, Omitted
from msm_cli.model.coefficients import unordered
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.design import Product, SmoothEffect, design
from msm_cli.model.hazards.log_hazards import TransitionHazard
from msm_cli.model.model import Model
from msm_cli.model.random_effects import RandomLevel
from msm_cli.spec.schema import Spec

MOST_LEVELS = 12  # of a factor whose proportionality is tested, as each costs a pass for each transition
NO_ROW = -1


@dataclass(frozen=True)
class AddedColumn:
    """A value that is held from each row, a clock, or their product."""

    transition: str
    held: Callable[[Panel], Floats] | None = None  # gives [row]
    clock: str | None = None  # "time" or "time_in_state"


@dataclass(frozen=True)
class Departure:
    hypothesis: Hypothesis
    columns: tuple[AddedColumn, ...]
    allowing_for: tuple[AddedColumn, ...] = ()  # are added too, but not tested


def departures(model: Model, panel: Panel) -> Iterator[Departure | Omitted]:
    """For each transition and assumption."""
    spec = model.spec
    for hazard in model.hazards.own:
        yield from _from_proportional(model, panel, hazard)
        yield _from_constant(spec, hazard)
        yield _from_markov(model, panel, hazard)
    for label, transition in spec.transitions.items():
        if not transition.has_coefficients:
            for test in (KindOfTest.CONSTANT, KindOfTest.MARKOV):
                yield Omitted(Hypothesis(test, label), "the hazard has no coefficients of its own")


def _from_constant(spec: Spec, hazard: TransitionHazard) -> Departure | Omitted:
    hypothesis = Hypothesis(KindOfTest.CONSTANT, hazard.label)
    names = (name for columns in hazard.effects for name in columns.names)
    if not hazard.family.is_constant or any(map(spec.depends_on_time, names)):
        return Omitted(hypothesis, "the hazard already changes with time")
    return Departure(hypothesis, (AddedColumn(hazard.label, clock="time"),))


def _from_proportional(model: Model, panel: Panel, hazard: TransitionHazard) -> Iterator[Departure | Omitted]:
    clock = hazard.baseline.clock
    for term, products in _covariates_of(model, hazard).items():
        hypothesis = Hypothesis(KindOfTest.PROPORTIONAL, hazard.label, term)
        reason = _why_not_proportional(model.spec, hazard, products)
        if reason:
            yield Omitted(hypothesis, reason)
            continue
        columns = [AddedColumn(hazard.label, _standardised(model.spec, panel, each), clock) for each in products]
        allowing_for = [AddedColumn(hazard.label, clock=clock)]
        if _is_constrained(model, hazard, term):  # or an effect of the wrong size would pass for one that changes
            allowing_for += [replace(column, clock=None) for column in columns]
        yield Departure(hypothesis, tuple(columns), tuple(allowing_for))


def _is_constrained(model: Model, hazard: TransitionHazard, term: str) -> bool:
    parameters = model.parameters
    is_shared = np.bincount(parameters.groups)[parameters.groups] > 1  # [coefficient]
    effects = range(hazard.effects_span.start, hazard.effects_span.stop)
    of_term = [index for index in effects if parameters.coefficients[index].answers_to(term)]
    return bool((is_shared | parameters.is_fixed)[of_term].any())


def _covariates_of(model: Model, hazard: TransitionHazard) -> dict[str, list[Product]]:
    """The columns of each, by its name as the model first has it. A smooth effect is stood for by a straight line."""
    stems = [coefficient.stem for coefficient in model.hazards.coefficients]
    first_spelling = {unordered(stem): stem for stem in reversed(stems)}
    by_term: dict[str, list[Product]] = {}
    for columns in hazard.effects:
        if isinstance(columns, SmoothEffect):
            by = columns.by or Product()
            product = Product(((columns.name, None), *by.factors), ((), *by.levels))
        else:
            assert isinstance(columns, Product)
            product = columns
        by_term.setdefault(first_spelling[unordered(":".join(product.names))], []).append(product)
    return by_term


def _why_not_proportional(spec: Spec, hazard: TransitionHazard, products: list[Product]) -> str | None:
    names = products[0].names
    if isinstance(products[0], RandomLevel):
        return "the effect is random"
    if hazard.is_slowed:
        return "the effects act on time, not on the hazard"
    if any(map(spec.depends_on_time, names)):
        return "the term is itself a function of time"
    for columns in hazard.effects:
        is_a_clock = len(columns.names) == 1 and spec.speed_of(columns.names[0]) is not None  # as age is
        sources = {source for name in columns.names for source in spec.sources(name)}
        if any(map(spec.depends_on_time, columns.names)) and not is_a_clock and sources.issuperset(names):
            return "the effect already changes with time"
    if len(products) >= MOST_LEVELS:
        return f"the factor has over {MOST_LEVELS} levels"
    return None


def _standardised(spec: Spec, first_set: Panel, product: Product) -> Callable[[Panel], Floats]:
    """With the same centre and scale in every completed data set."""

    def at_rows(panel: Panel) -> Floats:
        points = points_at(spec, np.arange(len(panel.time)), panel.time)
        return design([product], CovariateTable(spec, panel.columns), points)[0]

    used = at_rows(first_set)[first_set.interval_rows]
    centre = np.nanmean(used)
    scale = np.nanstd(used) or 1.0
    return lambda panel: np.nan_to_num((at_rows(panel) - centre) / scale)  # a last row may be blank


def _from_markov(model: Model, panel: Panel, hazard: TransitionHazard) -> Departure | Omitted:
    spec = model.spec
    if spec.misclassification or spec.hides_living_states:
        return Omitted(Hypothesis(KindOfTest.MARKOV, ALL), "the states are hidden, so no record shows a recent move")
    hypothesis = Hypothesis(KindOfTest.MARKOV, hazard.label)
    if spec.uses_time_in_state(hazard.label):
        return Omitted(hypothesis, "the hazard already depends on the time in the state")
    source, _ = spec.graph.moves[hazard.transition]
    has_just_entered = partial(_has_just_entered, source)
    if not has_just_entered(panel)[panel.interval_rows].any():
        return Omitted(hypothesis, "nobody is followed after a known move into the state")
    return Departure(hypothesis, (AddedColumn(hazard.label, has_just_entered),))


def _has_just_entered(state: int, panel: Panel) -> Floats:
    """[row]. Rows on which the state is not known, as at a missed visit, get 0 and are passed over in looking back."""
    rows = np.arange(len(panel.time))
    latest_known = np.maximum.accumulate(np.where(is_single(panel.possible), rows, NO_ROW))
    known_before = np.append(NO_ROW, latest_known[:-1])
    is_own = known_before >= panel.first_rows[panel.subject]
    is_in_state = panel.possible == 1 << state
    return (is_in_state & is_own & ~is_in_state[known_before]).astype(float)
