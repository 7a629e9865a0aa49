"""Profiles: one value for each covariate. Every covariate must be given, and nothing that is given may go unused."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from msm_cli.callers import option, spelt
from msm_cli.errors import InputError
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.model import Model
from msm_cli.predict.profile_reader import MEAN, ProfileReader, Value, covariates_needed, shown

AVERAGE = "average"  # the profile of means, for a spec that has none


@dataclass(frozen=True)
class Profile:
    name: str
    values: dict[str, Value]
    covariates: CovariateTable  # a table of one row
    means: frozenset[str] = frozenset()  # the names that were given as `mean`

    @property
    def description(self) -> str:
        return "; ".join(f"{name}={shown(value)}" for name, value in self.values.items())


def resolve_profiles(
    model: Model, names: Sequence[str] = (), changes: Mapping[str, object] | None = None, first_state: bool = True
) -> list[Profile]:
    """The spec's profiles, or those named, with `changes` made to each. `first_state`: its model will be used too."""
    spec = model.spec
    typed_changes = {name: str(value) for name, value in (changes or {}).items()}
    needed = covariates_needed(spec, first_state)
    defined: Mapping[str, Mapping[str, str]]
    if spec.profiles:
        defined = spec.profiles
    elif typed_changes and AVERAGE not in names:
        defined = {"given": {}}
    else:
        defined = {AVERAGE: dict.fromkeys(spec.held_parts(needed), MEAN)}

    for name in names:
        if name not in defined:
            remedy = spelt(
                "`--with NAME=VALUE` or `--contrast NAME=A,NAME=B`",
                "`covariates={NAME: VALUE}` or `contrast=['NAME=A', 'NAME=B']`",
            )
            raise InputError(
                f"There is no profile {name}. The profiles are: {', '.join(defined)}. They come from the spec; "
                f"without refitting, use {remedy}."
            )

    profiles = []
    for name in dict.fromkeys(names or defined):
        reader = ProfileReader(model, name, needed)
        values, means = reader.read(defined[name], typed_changes)
        profiles.append(Profile(name, values, reader.covariates(values), means))
    return profiles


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
    if not base and not changes:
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
