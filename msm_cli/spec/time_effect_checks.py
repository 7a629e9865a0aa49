"""What `effects: time` cannot go with. Under it q(t | x) = q(t / r) / r, where r = exp(x·β) is a ratio of times."""

from collections.abc import Iterator

from msm_cli.spec.document import Problem
from msm_cli.spec.hazard_blocks import hazard_families
from msm_cli.spec.schema import Spec, covariate_names

REMEDY = "give this transition 'effects: hazard'"


def time_effect_problems(spec: Spec) -> Iterator[Problem]:
    for label, transition in spec.transitions.items():
        if not transition.has_time_ratios:
            continue
        path = ("transitions", label)
        if not transition.hazard.family.has_time_scale:
            forms = ", ".join(name for name, family in hazard_families().items() if family.has_time_scale)
            yield Problem(
                (*path, "effects"),
                f"'effects: time' stretches the clock, but a {transition.hazard.form} hazard is tied to fixed times. "
                f"Use one of {forms}; or {REMEDY}.",
            )
        if transition.life_table == "multiply":
            yield Problem(
                (*path, "effects"),
                "'effects: time' cannot stretch the ages of a life table, so its ratios would not be ratios of times. "
                f"Use 'life_table: add', or {REMEDY}.",
            )
        for name in filter(spec.depends_on_time, covariate_names(transition.covariates)):
            yield Problem(
                (*path, "covariates"),
                f"{name} moves with time, so under 'effects: time' it has no one ratio of times. "
                f"Use its value at the start, or {REMEDY}.",
            )
