"""A spec made concrete: its hazards, its models of the records, their parameters and penalties."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.facts import DataFacts
from msm_cli.model.hazards.log_hazards import Hazards, SplineTerm
from msm_cli.model.observations.first_state import FirstStateModel
from msm_cli.model.observations.misclassification import MisclassificationModel
from msm_cli.model.observations.missed_visits import MissedVisitsModel
from msm_cli.model.observations.observation import Observation
from msm_cli.model.observations.registry import OBSERVATIONS, wanted_observations
from msm_cli.model.parameters import Parameters
from msm_cli.model.size import check_size
from msm_cli.spec.schema import Spec

Kind = TypeVar("Kind", bound=Observation)


@dataclass(frozen=True)
class Penalty:
    terms: tuple[SplineTerm, ...]  # more than one if a constraint makes them share their coefficients
    matrix: Floats  # S, on the free parameters
    free: list[int]  # the parameters that it covers

    @property
    def target(self) -> str:
        return ", ".join(term.target for term in self.terms)

    def __str__(self) -> str:
        return f"{self.terms[0].name} on {self.target}"


class Model:
    def __init__(self, spec: Spec, facts: DataFacts) -> None:
        self.spec, self.facts, self.graph = spec, facts, spec.graph
        check_size(spec, facts)
        self.hazards = Hazards(spec, facts)
        coefficients = list(self.hazards.coefficients)
        self.observations: list[Observation] = []
        for kind in wanted_observations(spec):
            observation = kind(spec, facts, first_coefficient=len(coefficients))
            self.observations.append(observation)
            coefficients += observation.coefficients
        self.starting_mix = self.observation(FirstStateModel)
        self.records = self.observations
        self.initial_state = self.starting_mix
        self.selection = self.observation(MissedVisitsModel)
        self.misclassification = self.observation(MisclassificationModel)
        self.parameters = Parameters(spec, coefficients, self.hazards.bends)
        self.penalties = self._penalties()

    def observation(self, kind: type[Kind]) -> Kind | None:
        """Its observation of this kind, if it has one."""
        return next((observation for observation in self.observations if isinstance(observation, kind)), None)

    def _penalties(self) -> list[Penalty]:
        sharing: dict[tuple[int, ...], list[SplineTerm]] = {}
        for term in self.hazards.splines:
            free = tuple(np.nonzero(self.parameters.spread[term.span])[1].tolist())
            for other_free, (other, *_) in sharing.items():
                if set(free) & set(other_free) and (term.spline, term.smoothing) != (other.spline, other.smoothing):
                    message = f"{other.target} and {term.target} share {term.name}, so give it the same settings."
                    raise self.spec.error(("constraints",), message)
            if free:
                sharing.setdefault(free, []).append(term)
        spreads = {free: self.parameters.spread[terms[0].span] for free, terms in sharing.items()}
        return [
            Penalty(tuple(terms), spreads[free].T @ terms[0].spline.penalty @ spreads[free], list(free))
            for free, terms in sharing.items()
        ]

    def known_values(self) -> Floats:
        """The coefficients that the spec gives as `values`, and those that constraints then fix; NaN elsewhere."""
        parameters = self.parameters
        values = np.full(len(parameters.coefficients), np.nan)
        given = list(_given_values(self.spec))
        for path, part, target, terms in given:
            new = parameters.given(self.spec, path, part, target, terms)
            implied = parameters.complete(values)
            for index in np.flatnonzero(np.abs(new - implied) > 1e-12):
                coefficient = parameters.coefficients[index]
                message = f"The constraints make {coefficient} {implied[index]:g}, not {new[index]:g}."
                raise self.spec.error((*path, coefficient.term), message)
            values = np.where(np.isnan(new), values, new)
        values = parameters.complete(values)
        for path, part, target, _ in given:
            absent = [
                c.term
                for c, value in zip(parameters.coefficients, values, strict=True)
                if np.isnan(value) and (c.part, c.target) == (part, target)
            ]
            if absent:
                message = f"`values` must be complete, and {target} lacks {', '.join(absent)}. Guesses go in `start`."
                raise self.spec.error(path, message)
        return values

    def require_values(self, purpose: str) -> Floats:
        """The free parameters, from a spec that has to give them all."""
        values = self.known_values()
        for coefficient in (self.parameters.coefficients[index] for index in np.flatnonzero(np.isnan(values))):
            blocks = {record.part: (record.block,) for record in self.records}
            path = blocks.get(coefficient.part, ("transitions", coefficient.target))
            raise self.spec.error(path, f"{purpose} needs `values` for everything, and {coefficient} has none.")
        return self.parameters.reduce(values)


def _given_values(spec: Spec) -> Iterator[tuple[tuple[str, ...], str, str, Mapping[str, float]]]:
    for label, transition in spec.transitions.items():
        if transition.values is not None:
            yield ("transitions", label, "values"), "hazard", label, transition.values
    for kind in OBSERVATIONS:
        for target, terms in kind.given_values(spec).items():
            yield (kind.block, "values", target), kind.part, target, terms


def facts_without_data(spec: Spec) -> DataFacts:
    """For a spec that stands in for a fit: the factors' levels and the first states, as its `values` name them."""
    levels = {name: [reference] for name, reference in spec.data.categorical.items()}
    used = spec.model_names
    for path, _, _, terms in _given_values(spec):
        for name, level in (found for term in terms for found in re.findall(r"(?:^|:)([^:(]+)\((.*?)\)(?=:|$)", term)):
            if name in used and name not in levels:
                message = f"Without data, {name} needs its reference level: add `data.categorical: {{{name}: LEVEL}}`."
                raise spec.error(path, message)
            if name in used and level not in levels[name]:
                levels[name].append(level)
    first = FirstStateModel.states_in_values(spec)
    return DataFacts(levels={name: tuple(found) for name, found in levels.items() if name in used}, first_states=first)
