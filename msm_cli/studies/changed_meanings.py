"""The coefficients of a model that may keep their names under another spec, and yet mean something else.

A study has no true value for those, and a fit cannot be simulated under a spec that makes any.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from msm_cli.model.coefficients import Coefficient, unordered
from msm_cli.model.model import Model
from msm_cli.model.observations.missed_visits import MissedVisitsModel
from msm_cli.spec.schema import Spec


def changed_in_meaning(model: Model, other: Spec) -> list[Coefficient]:
    """Those of the model's coefficients that `other` makes something else of."""
    changed = [
        *_baselines_that_differ(model, other),
        *_effects_that_differ(model, other),
        *_records_that_differ(model, other),
        *_against_other_levels(model, other),
    ]
    if model.heterogeneity and not has_same_copies(model.spec, other):
        changed += model.heterogeneity.coefficients
    return changed


def _baselines_that_differ(model: Model, other: Spec) -> Iterator[Coefficient]:
    """The coefficients of each baseline whose form, clock or origin differs."""
    has_same_origin = model.spec.time.origin == other.time.origin
    for hazard in model.hazards.own:
        own = model.spec.transitions[hazard.label]
        assumed = other.transitions.get(hazard.label)
        has_same_form = assumed is not None and (own.hazard, own.clock) == (assumed.hazard, assumed.clock)
        has_same_meaning = assumed is not None and own.life_table == assumed.life_table
        if not (has_same_form and has_same_meaning and (has_same_origin or hazard.family.stepwise)):
            yield from model.hazards.coefficients[hazard.span]


def _effects_that_differ(model: Model, other: Spec) -> Iterator[Coefficient]:
    """Those that are on time in one of the two, and on the hazard in the other."""
    for hazard in model.hazards.own:
        assumed = other.transitions.get(hazard.label)
        if assumed is not None and assumed.has_time_ratios != hazard.on_time:
            yield from model.hazards.coefficients[hazard.effects_span]


def _records_that_differ(model: Model, other: Spec) -> Iterator[Coefficient]:
    """The coefficients of the records' models that have another link, first state or family."""
    missed_visits = model.observation(MissedVisitsModel)
    if missed_visits and missed_visits.link != other.missing.link:
        yield from missed_visits.coefficients

    mix = model.starting_mix
    if mix and other.initial_state:
        earliest = model.spec.graph.states[min(mix.states)]
        if (other.initial_state.reference or earliest) != mix.reference:
            yield from mix.coefficients

    outcomes = model.outcomes
    if outcomes:
        for coefficient in outcomes.coefficients:
            measure = outcomes.measure_of[coefficient.target]
            assumed = other.outcomes.get(measure.name)
            has_same_family = assumed is not None and assumed.family == measure.settings.family
            if not has_same_family or (measure.levels and _is_rebased(measure.name, measure.levels, model.spec, other)):
                yield coefficient


def _against_other_levels(model: Model, other: Spec) -> Iterator[Coefficient]:
    """Another reference level changes a factor's effects, the terms that it interacts with, and the baselines."""
    rebased = {
        name
        for name, levels in model.facts.levels.items()
        if name in other.model_names and name not in model.spec.random_names
        if _is_rebased(name, levels, model.spec, other)
    }
    by_target = defaultdict(list)
    for coefficient in model.parameters.coefficients:
        by_target[coefficient.part, coefficient.target].append(coefficient)
    for coefficients in by_target.values():
        names_in_terms = [set(unordered(coefficient.stem)) for coefficient in coefficients]
        changed = set().union(*(names for names in names_in_terms if names & rebased))
        for coefficient, names in zip(coefficients, names_in_terms, strict=True):
            if changed and (coefficient.is_baseline or names <= changed):
                yield coefficient


def _is_rebased(name: str, levels: Sequence[str], spec: Spec, other: Spec) -> bool:
    """Whether `other` takes another reference than the first of these levels, which is that of `spec`."""
    reference = other.data.categorical.get(name)
    return reference != spec.data.categorical.get(name) and (reference or min(levels)) != levels[0]


def has_same_copies(spec: Spec, other: Spec) -> bool:
    """Whether a frailty or classes act on the same hazards in both."""

    if spec.frailty and other.frailty:
        return set(spec.frailty.transitions or ()) == set(other.frailty.transitions or ())
    own = spec.classes
    assumed = other.classes
    if own is None or assumed is None:
        return False
    return (own.number, own.transitions, own.stayers) == (assumed.number, assumed.transitions, assumed.stayers)
