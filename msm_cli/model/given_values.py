"""The coefficients that a spec gives as `values`, so that it can stand in for a fit."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.life_table_file import read_life_table
from msm_cli.model import visit_rates
from msm_cli.model.coefficients import Role
from msm_cli.model.facts import DataFacts
from msm_cli.model.heterogeneity.choosing_kind import heterogeneity_kind
from msm_cli.model.observations.first_state import FirstStateModel
from msm_cli.model.observations.registry import OBSERVATIONS
from msm_cli.model.outcomes.measure import levels_in_values
from msm_cli.model.parameters import Parameters
from msm_cli.model.random_effects import NEW_LEVEL, sd_term
from msm_cli.spec.document import KeyPath
from msm_cli.spec.hazard_blocks import Transition
from msm_cli.spec.random_block import RandomEffect
from msm_cli.spec.schema import Spec

SAME_VALUE = 1e-12  # a value this close to what the constraints imply differs by rounding alone
FACTOR_AND_LEVEL = re.compile(r"(?:^|:)([^:(]+)\((.*?)\)(?=:|$)")  # dx and IHD, in dx(IHD) or age:dx(IHD)


@dataclass(frozen=True)
class GivenValues:
    """The `values` of one transition, or of one target of an observation."""

    path: KeyPath
    part: str
    target: str
    by_term: Mapping[str, float]


def _coefficients_of(transition: Transition) -> dict[str, float]:
    """Its `values`, without the sds of random effects."""
    sds = {sd_term(term.random) for term in transition.covariates if isinstance(term, RandomEffect)}
    return {term: value for term, value in (transition.values or {}).items() if term not in sds}


def _given_values(spec: Spec) -> Iterator[GivenValues]:
    for label, transition in spec.transitions.items():
        if transition.values is not None:
            yield GivenValues(("transitions", label, "values"), "hazard", label, _coefficients_of(transition))
    if spec.prompted_visits and spec.prompted_visits.values:
        for state, of_state in spec.prompted_visits.values.items():
            yield GivenValues((visit_rates.BLOCK, "values", state), visit_rates.PART, state, of_state)
    unrecorded = heterogeneity_kind(spec)
    if unrecorded and spec.heterogeneity:
        for target, of_target in (spec.heterogeneity.values or {}).items():
            yield GivenValues((unrecorded.block, "values", target), unrecorded.part, target, of_target)
    for kind in OBSERVATIONS:
        for path, by_target in kind.value_blocks(spec):
            for target, by_term in by_target.items():
                yield GivenValues((*path, target), kind.part, target, by_term)


def known_values(spec: Spec, parameters: Parameters) -> Floats:
    """The coefficients that the spec gives, and those that constraints then fix; NaN elsewhere."""
    values: Floats = np.full(len(parameters.coefficients), np.nan)
    for given in _given_values(spec):
        stated = parameters.given(spec, given.path, given.part, given.target, given.by_term)
        implied = parameters.complete(values)
        disagrees = np.abs(stated - implied) > SAME_VALUE
        if disagrees.any():
            index = int(np.argmax(disagrees))
            coefficient = parameters.coefficients[index]
            message = f"The constraints make {coefficient} {implied[index]:g}, not {stated[index]:g}."
            raise spec.error((*given.path, coefficient.term), message)
        values = np.where(np.isnan(stated), values, stated)
    values = parameters.complete(values)
    for index, coefficient in enumerate(parameters.coefficients):
        is_open = coefficient.role is Role.RANDOM and np.isnan(values[index])
        if is_open and spec.transitions[coefficient.target].values is not None:
            values[index] = 0.0  # a level that `values` leave out is a typical one
    _require_complete(spec, parameters, values)
    return values


def _require_complete(spec: Spec, parameters: Parameters, values: Floats) -> None:
    """A target that has any `values` must have them all."""
    unknown = [parameters.coefficients[index] for index in np.flatnonzero(np.isnan(values))]
    for given in _given_values(spec):
        absent = [
            coefficient.term
            for coefficient in unknown
            if coefficient.part == given.part and coefficient.target == given.target
        ]
        if absent:
            message = f"`values` must be complete, and {given.target} lacks {', '.join(absent)}. Guesses go in `start`."
            raise spec.error(given.path, message)


def facts_without_data(spec: Spec) -> DataFacts:
    """The factors' levels and the first states, as the spec's `values` name them; and its life table."""
    used = spec.model_names
    levels = {name: [reference] for name, reference in spec.data.categorical.items() if name in used}
    levels |= {name: [] for name in spec.random_names}
    for given in _given_values(spec):
        named = [pair for term in given.by_term for pair in FACTOR_AND_LEVEL.findall(term)]
        for name, level in named:
            if name not in used:
                continue
            if name not in levels:
                message = f"Without data, {name} needs its reference level: add `data.categorical: {{{name}: LEVEL}}`."
                raise spec.error(given.path, message)
            if level not in levels[name]:
                levels[name].append(level)
    return DataFacts(
        levels={name: tuple(of_factor) or (NEW_LEVEL,) for name, of_factor in levels.items()},
        outcome_levels=levels_in_values(spec),
        first_states=FirstStateModel.states_in_values(spec),
        life_table=read_life_table(spec),
    )
