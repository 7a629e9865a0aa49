"""Changes to a fitted model that need no refit: `--set` of some blocks, and covariates held still (`--hold`)."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from msm_cli.callers import option
from msm_cli.errors import InputError
from msm_cli.model.display_names import check_labelled_levels
from msm_cli.model.facts import matching_level
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.predict.lineage import Lineage
from msm_cli.predict.profile_reader import covariates_needed
from msm_cli.spec.input_blocks import Input
from msm_cli.spec.schema import TIME_IN_STATE, Spec
from msm_cli.wording import shown

BLOCKS_WITHOUT_REFIT = ("profiles", "inputs", "scenarios", "rewards", "labels")


def block_of(override: str) -> str:
    """The top-level key that it changes."""
    return re.split(r"[.=\[]", override)[0].strip().strip('"')


def with_overrides(fitted: Fitted, overrides: Sequence[str]) -> Fitted:
    for override in overrides:
        if block_of(override) not in BLOCKS_WITHOUT_REFIT:
            raise InputError(
                f"{option('--set')} {shown(override)}: a prediction can change only {', '.join(BLOCKS_WITHOUT_REFIT)}, "
                "since the rest of the spec is what was fitted. Change it in the spec, and fit again."
            )
    if not overrides:
        return fitted
    spec = fitted.spec.with_overrides(overrides)
    check_labelled_levels(spec, fitted.model.facts)
    return _under(fitted, spec)


def counting_rewards(fitted: Fitted) -> Fitted:
    return _under(fitted, fitted.spec.counting_rewards())


def with_held_still(fitted: Fitted, held: Collection[str], also_set: Collection[str]) -> Fitted:
    """A model in which these names are ordinary covariates, to be given values, and no longer functions of time.

    What is derived from them follows. `also_set` are the other names that the caller gives values.
    """
    if not held:
        return fitted
    spec = fitted.spec
    names = {_moving_name(spec, typed) for typed in held}
    still = spec.model_copy(update={"derive": {name: spec.derive[name] for name in spec.derive if name not in names}})

    if spec.life_table and not still.speed_of(spec.life_table.age):
        raise InputError(
            f"{option('--hold')}: {spec.life_table.age} is the age in the life table, and cannot be held still. "
            "For a period's rates, hold the table's year."
        )

    # Such as the year of birth, once the calendar year is held.
    idle = _names_in_use(spec) - _names_in_use(still)
    for typed in [*also_set, *held]:
        if matching_level(typed, idle):
            raise InputError(f"{typed} has no effect while {option('--hold')} holds what is derived from it.")
    profiles = {
        profile: {name: value for name, value in values.items() if not matching_level(name, idle)}
        for profile, values in spec.profiles.items()
    }
    return _under(fitted, still.model_copy(update={"profiles": profiles}))


def with_inputs_fixed(fitted: Fitted) -> Fitted:
    """Each at its centre, so that intervals are for the sampling of the data alone."""
    if not fitted.spec.inputs:
        return fitted
    fixed = {name: Input(fixed=given.law.centre) for name, given in fitted.spec.inputs.items()}
    return _under(fitted, fitted.spec.model_copy(update={"inputs": fixed}))


def _under(fitted: Fitted, spec: Spec) -> Fitted:
    """The same parameters, for a spec with the same coefficients."""
    return replace(fitted, model=Model(spec, fitted.model.facts))


def _names_in_use(spec: Spec) -> set[str]:
    return Lineage(spec).ancestry(covariates_needed(spec, first_state=True))


def _moving_name(spec: Spec, typed: str) -> str:
    hold = option("--hold")
    in_use = _names_in_use(spec)
    name = matching_level(typed, in_use | {spec.data.time, TIME_IN_STATE})
    if name is None:
        moving = sorted(other for other in in_use - {spec.data.time} if spec.data.time in spec.sources(other))
        hint = f"Those that move with time are: {', '.join(moving)}." if moving else "None of its own moves with time."
        raise InputError(f"{hold}: the model has no covariate {typed}. {hint}")
    if name == spec.data.time or TIME_IN_STATE in spec.sources(name):
        raise InputError(
            f"{hold}: {name} is a clock of the model. Only what is derived from {spec.data.time} can be held."
        )
    if not spec.depends_on_time(name):
        raise InputError(f"{hold}: {name} does not move with time in this model. Set it with {option('--with')}.")
    for call, argument in Lineage(spec).aggregates.items():
        if call in in_use and name in spec.behind(argument.names):
            raise InputError(f"{hold}: {name} cannot be held, since the model also uses {call}.")
    return name
