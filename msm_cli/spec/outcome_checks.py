"""The rules that tie `outcomes` to the rest of a spec."""

from collections.abc import Iterator

from msm_cli.spec.document import Problem
from msm_cli.spec.outcome_block import Outcome, Support
from msm_cli.spec.schema import Spec, covariate_names
from msm_cli.wording import shown


def outcome_problems(spec: Spec) -> Iterator[Problem]:
    for name, outcome in spec.outcomes.items():
        yield from _key_problems(name, outcome)
        yield from _name_problems(spec, name, outcome)
    has_several_living_states = spec.graph.living.bit_count() > 1
    living_in_codes = [spec.graph.mask(states) & spec.graph.living for states in spec.data.censored.values()]
    a_code_names_one = any(states.bit_count() == 1 for states in living_in_codes)
    if spec.hides_living_states and has_several_living_states and not (spec.initial_state or a_code_names_one):
        message = (
            "No living state has a code, so say where subjects start: `initial_state: {states: ["
            f"{spec.graph.origin_name}]}}` if all start there, or `initial_state: {{}}` to estimate the shares."
        )
        yield Problem(("outcomes",), message)


def _key_problems(name: str, outcome: Outcome) -> Iterator[Problem]:
    path = ("outcomes", name)
    if outcome.family == "binomial" and outcome.trials is None:
        yield Problem((*path, "family"), "A binomial needs `trials`: a number, or a column. For yes or no, it is 1.")
    if outcome.family != "binomial" and outcome.trials is not None:
        yield Problem((*path, "trials"), "This has no effect without 'family: binomial'. Remove it.")
    for target in outcome.start.keys() & (outcome.values or {}).keys():
        yield Problem((*path, "start", target), "This has no effect beside 'values', where the fit starts. Remove it.")
    if outcome.further_term in outcome.covariates:
        message = f"{outcome.further_term} names a term of this family. Derive the covariate under another name."
        yield Problem((*path, "covariates"), message)


def _name_problems(spec: Spec, name: str, outcome: Outcome) -> Iterator[Problem]:
    path = ("outcomes", name)
    for role in ("subject", "time", "state"):
        if name == getattr(spec.data, role):
            yield Problem(path, f"{shown(name)} is the {role} column (data.{role}), so it cannot be an outcome too.")
    if name in spec.data.categorical and outcome.support is not Support.LEVEL:
        message = f"{shown(name)} is in data.categorical, but a {outcome.family} outcome is a number."
        yield Problem((*path, "family"), f"{message} Use 'family: categorical', or take it out of there.")
    for used in (*covariate_names(outcome.covariates), outcome.trials_column):
        if used and name in spec.sources(used):
            message = f"{shown(name)} cannot explain itself. For its value at the row before, derive previous({name})."
            yield Problem(path, message)
