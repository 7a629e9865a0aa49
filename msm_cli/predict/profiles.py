"""Profiles: one value for each covariate. Every covariate must be given, and nothing that is given may go unused."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from msm_cli.callers import option, spelt
from msm_cli.errors import InputError
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.model import Model
from msm_cli.predict.profile_reader import (
    MEAN,
    ProfileReader,
    Value,
    covariates_needed,
    unrecorded_name,
    value_in_words,
)
from msm_cli.predict.scenarios import person_in, profiles_behind, scenario_in_words
from msm_cli.spec.scenario_blocks import AVERAGE
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class Profile:
    name: str
    values: dict[str, Value]
    covariates: CovariateTable  # a table of one row
    means: frozenset[str] = frozenset()  # the names that were given as `mean`
    scenario: str = ""  # the spec's name for this profile or scenario, which `name` may add to
    parts: tuple["Profile", ...] = ()  # of a scenario: the profiles on which it rests, its own first

    @property
    def description(self) -> str:
        values = [f"{name}={value_in_words(value)}" for name, value in self.values.items()]
        return "; ".join([*values, *scenario_in_words(self.covariates.spec, self.scenario)])


def scenario_from(model: Model, name: str, parts: Sequence[Profile]) -> Profile:
    covariates = person_in(model, name, {part.scenario: part.covariates for part in parts})
    return replace(parts[0], name=name, covariates=covariates, scenario=name, parts=tuple(parts))


def check_are_defined(spec: Spec, names: Sequence[str], profiles: Sequence[str]) -> None:
    for name in names:
        if name not in profiles and name not in spec.scenarios:
            scenarios = f" The scenarios are: {', '.join(spec.scenarios)}." if spec.scenarios else ""
            remedy = spelt(
                "`--with NAME=VALUE` or `--contrast NAME=A,NAME=B`",
                "`covariates={NAME: VALUE}` or `contrast=['NAME=A', 'NAME=B']`",
            )
            raise InputError(
                f"There is no profile {name}. The profiles are: {', '.join(profiles)}.{scenarios} They come from the "
                f"spec; without refitting, use {remedy}."
            )


def resolve_profiles(
    model: Model, names: Sequence[str] = (), changes: Mapping[str, object] | None = None, first_state: bool = True
) -> list[Profile]:
    """The spec's profiles and scenarios, or those named, with `changes` made to every profile behind them.

    `first_state`: its model will be used too.
    """
    spec = model.spec
    typed_changes = {name: str(value) for name, value in (changes or {}).items()}
    needed = covariates_needed(spec, first_state)
    defined: Mapping[str, Mapping[str, str]]
    if spec.profiles:
        defined = spec.profiles
    elif typed_changes.keys() - {unrecorded_name(model)} and AVERAGE not in names and not spec.scenarios:
        defined = {"given": {}}
    else:
        defined = {AVERAGE: dict.fromkeys(spec.held_parts(needed), MEAN)}

    check_are_defined(spec, names, list(defined))

    def resolved(name: str) -> Profile:
        if name in spec.scenarios:
            return scenario_from(model, name, [resolved(part) for part in profiles_behind(spec, name)])
        reader = ProfileReader(model, name, needed)
        values, means = reader.read(defined[name], typed_changes)
        return Profile(name, values, reader.covariates(values), means, scenario=name)

    return [resolved(name) for name in dict.fromkeys(names or [*defined, *spec.scenarios])]


def contrasted(
    model: Model, sides: Sequence[str], base: Sequence[str], changes: Mapping[str, object], first_state: bool
) -> list[Profile]:
    """Two profiles by name; or one profile, the `base`, with each of two changes such as `sex=male`."""
    contrast = option("--contrast")
    if all(side in model.spec.profiles or "=" not in side for side in sides):
        if base:
            raise InputError(f"{contrast} names the profiles itself. Leave out {option('--profile')}.")
        return resolve_profiles(model, sides, changes, first_state)

    base = base or list(model.spec.profiles)
    if not base and not changes.keys() - {unrecorded_name(model)}:
        base = [AVERAGE]
    if len(base) > 1:
        choices = " or ".join(base)
        raise InputError(f"{contrast} by a covariate needs one {option('--profile')} for the others: {choices}.")

    profiles = []
    for side in sides:
        name, equals, value = (part.strip() for part in side.partition("="))
        if not equals or name in changes:
            raise InputError(
                f"{contrast} takes two profiles, or NAME=A,NAME=B for a name not in {option('--with')}; not {side}."
            )
        (profile,) = resolve_profiles(model, base, {**changes, name: value}, first_state)
        profiles.append(replace(profile, name=side))
    return profiles


def with_values(model: Model, profile: Profile, changes: Mapping[str, Value]) -> Profile:
    """With other values for some of the names that it has."""
    values = {**profile.values, **changes}
    covariates = ProfileReader(model, profile.name, needed=()).covariates(values)
    return replace(profile, values=values, covariates=covariates)
