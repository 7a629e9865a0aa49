"""The kinds of observation. A new one is a file beside this, and a line here."""

from msm_cli.model.facts import DataFacts
from msm_cli.model.observations.first_state import FirstStateModel
from msm_cli.model.observations.misclassification import MisclassificationModel
from msm_cli.model.observations.missed_visits import MissedVisitsModel
from msm_cli.model.observations.observation import Observation
from msm_cli.model.observations.outcomes import OutcomesModel
from msm_cli.spec.schema import Spec

# In the order of their coefficients, of their sentences in the report, and of their draws in a simulation.
OBSERVATIONS: list[type[Observation]] = [
    FirstStateModel,
    MissedVisitsModel,
    MisclassificationModel,
    OutcomesModel,
]


def wanted_observations(spec: Spec) -> list[type[Observation]]:
    return [kind for kind in OBSERVATIONS if kind.is_wanted(spec)]


def build_observations(spec: Spec, facts: DataFacts, first_coefficient: int) -> list[Observation]:
    """Those that the spec asks for, each with its coefficients after those of the one before."""
    observations = []
    for kind in wanted_observations(spec):
        observation = kind(spec, facts, first_coefficient)
        observations.append(observation)
        first_coefficient = observation.span.stop
    return observations
