"""A spec made concrete, as parts: hazards, observations, their parameters, and penalties on those."""

import copy
from typing import TypeVar

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model import visit_rates
from msm_cli.model.coefficients import Coefficient
from msm_cli.model.facts import DataFacts
from msm_cli.model.given_values import known_values
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.model.heterogeneity.choosing_kind import build_heterogeneity
from msm_cli.model.observations.first_state import FirstStateModel
from msm_cli.model.observations.observation import Observation
from msm_cli.model.observations.outcomes import OutcomesModel
from msm_cli.model.observations.registry import build_observations
from msm_cli.model.parameters import Parameters
from msm_cli.model.penalties import build_penalties
from msm_cli.model.priors import coefficient_priors
from msm_cli.model.size import check_size
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec

Kind = TypeVar("Kind", bound=Observation)


class Model:
    """Its coefficients are the hazards', those of any prompted visits, each observation's, and any heterogeneity's."""

    def __init__(self, spec: Spec, facts: DataFacts) -> None:
        check_size(spec, facts)
        self.spec = spec
        self.facts = facts
        self.graph = spec.graph
        self.hazards = Hazards(spec, facts)
        self.states = self.hazards.states
        self._with_visits = Hazards(spec, facts, with_visits=True) if spec.prompted_visits else self.hazards
        coefficients = list(self._with_visits.coefficients)
        self.observations = build_observations(spec, facts, first_coefficient=len(coefficients))
        for observation in self.observations:
            coefficients += observation.coefficients
        self.heterogeneity = build_heterogeneity(spec, facts, self.hazards, first_coefficient=len(coefficients))
        if self.heterogeneity:
            coefficients += self.heterogeneity.coefficients
        self.parameters = Parameters(spec, coefficients, self.hazards.bends)
        self.penalties = build_penalties(spec, self.hazards, self.parameters)
        self.priors = coefficient_priors(spec, self.parameters)

    @property
    def followed(self) -> "Model":
        """The model of subjects under follow-up, whose `hazards` and `states` have the arrows of prompted visits too.

        The likelihood and simulated studies run it. Predictions do not, since visits change nobody's state.
        """
        if self.hazards is self._with_visits:
            return self
        followed = copy.copy(self)
        followed.hazards = self._with_visits
        followed.states = self._with_visits.states
        return followed

    def observation(self, kind: type[Kind]) -> Kind | None:
        """Its observation of this kind, if it has one."""
        return next((observation for observation in self.observations if isinstance(observation, kind)), None)

    @property
    def starting_mix(self) -> FirstStateModel | None:
        """The model of the states in which subjects start. Without one, the likelihood is conditional on them."""
        return self.observation(FirstStateModel)

    @property
    def estimated_mix(self) -> FirstStateModel | None:
        """The `starting_mix`, unless its shares are known."""
        mix = self.starting_mix
        return mix if mix and mix.known is None else None

    def life_table_levels(self, name: str) -> tuple[str, ...]:
        """Those that a name in `life_table.by` may take though the data did not. Empty if it is also a factor."""
        settings = self.spec.life_table
        table = self.facts.life_table
        if settings is None or table is None or name not in settings.by or name in self.facts.levels:
            return ()
        return table.levels(settings.by.index(name))

    def has_run_off(self, free: Floats) -> bool:
        """Whether some family says that one of its estimated terms is heading for infinity."""
        values = self.parameters.expand(free)
        return any(
            not self.parameters.is_fixed[hazard.span][hazard.family.terms.index(term)]
            for hazard in self.hazards.own
            for term in hazard.family.runaway_terms(values[hazard.span])
        )

    @property
    def outcomes(self) -> OutcomesModel | None:
        return self.observation(OutcomesModel)

    def place_of(self, coefficient: Coefficient) -> KeyPath:
        """The block of the spec with its target's covariates and `values`."""
        for observation in self.observations:
            if observation.part == coefficient.part:
                return observation.place_of(coefficient.target)
        if coefficient.part == visit_rates.PART:
            return (visit_rates.BLOCK,)
        if self.heterogeneity and coefficient.part == self.heterogeneity.part:
            return (self.heterogeneity.block,)
        return ("transitions", coefficient.target)

    def known_values(self) -> Floats:
        """The coefficients that the spec gives as `values`, and those that constraints then fix; NaN elsewhere."""
        return known_values(self.spec, self.parameters)

    def require_values(self, purpose: str) -> Floats:
        """The free parameters, from a spec that has to give them all."""
        values = self.known_values()
        unknown = np.isnan(values)
        if unknown.any():
            coefficient = self.parameters.coefficients[int(np.argmax(unknown))]
            path = self.place_of(coefficient)
            raise self.spec.error(path, f"{purpose} needs `values` for everything, and {coefficient} has none.")
        return self.parameters.reduce(values)
