"""The kind of heterogeneity that a spec asks for."""

from msm_cli.model.facts import DataFacts
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.model.heterogeneity.classes import LatentClasses
from msm_cli.model.heterogeneity.copies import Heterogeneity
from msm_cli.model.heterogeneity.frailty import Frailty
from msm_cli.spec.schema import Spec


def heterogeneity_kind(spec: Spec) -> type[Frailty] | type[LatentClasses] | None:
    if spec.frailty:
        return Frailty
    return LatentClasses if spec.classes else None


def build_heterogeneity(spec: Spec, facts: DataFacts, hazards: Hazards, first_coefficient: int) -> Heterogeneity | None:
    kind = heterogeneity_kind(spec)
    return kind(spec, facts, hazards, first_coefficient) if kind else None
