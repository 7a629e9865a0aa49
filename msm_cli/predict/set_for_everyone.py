"""What `--over` sets for everyone in its file: changes, a side of a contrast, and a profile or scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from msm_cli.callers import option
from msm_cli.errors import require
from msm_cli.model.model import Model
from msm_cli.predict.lineage import Lineage
from msm_cli.predict.profile_reader import ProfileReader, Value
from msm_cli.predict.profiles import check_are_defined
from msm_cli.predict.scenarios import profiles_behind
from msm_cli.spec.scenario_blocks import AVERAGE

UNNAMED = ""  # in place of a profile's name: the people as they are


@dataclass(frozen=True)
class SetAndLeft:
    """What is set for everyone, and what is then left to come from the file."""

    values: dict[str, Value]
    from_file: list[str]


@dataclass(frozen=True)
class Setting:
    labels: tuple[str, ...]  # its side of a contrast, or its name, if it has one
    scenario: str  # or profile
    by_profile: dict[str, SetAndLeft]  # for each profile behind it, its own first

    @property
    def values(self) -> dict[str, Value]:
        return next(iter(self.by_profile.values())).values

    @property
    def from_file(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.by_profile.values() for name in part.from_file))


def settings_asked(
    model: Model, needed: Sequence[str], changes: Mapping[str, object], names: Sequence[str], contrast: Sequence[str]
) -> list[Setting]:
    """One for each side of the contrast, or else for each name. What a profile gives as `mean` comes from the file."""
    spec = model.spec
    texts = {name: str(value) for name, value in changes.items()}
    named_sides = [side for side in contrast if "=" not in side]
    if named_sides:
        require(not names, f"{option('--contrast')} names the profiles itself. Leave out {option('--profile')}.")
        require(len(named_sides) == len(contrast), f"{option('--contrast')} takes two profiles, or NAME=A,NAME=B.")
        names = named_sides
    check_are_defined(spec, names, list(spec.profiles) or [AVERAGE])
    require(
        list(names) != [AVERAGE] or bool(spec.profiles or spec.scenarios),
        f"{option('--profile')} is for profiles that set something, and {option('--over')} takes the covariates from "
        f"its file. To set one for everyone, use {option('--with')}.",
    )
    if named_sides or not contrast:
        named = [_setting(model, needed, (name,), name, texts) for name in dict.fromkeys(names)]
        return named or [_setting(model, needed, (), UNNAMED, texts)]

    require(len(names) <= 1, f"{option('--contrast')} by a covariate takes one {option('--profile')} at most.")
    settings = []
    for side in contrast:
        covariate, _, value = (part.strip() for part in side.partition("="))
        settings.append(_setting(model, needed, (side,), names[0] if names else UNNAMED, {**texts, covariate: value}))
    return settings


def _setting(
    model: Model, needed: Sequence[str], labels: tuple[str, ...], name: str, changes: Mapping[str, str]
) -> Setting:
    spec = model.spec
    lineage = Lineage(spec)
    by_profile = {}
    for profile in profiles_behind(spec, name):
        values = ProfileReader(model, profile, needed).read_changes(spec.profiles.get(profile, {}), changes)
        sources = dict.fromkeys(source for covariate in needed for source in lineage.inputs(covariate, values))
        by_profile[profile] = SetAndLeft(values, [source for source in sources if source not in values])
    setting = Setting(labels, name, by_profile)
    stated = [profile for profile in by_profile if profile in spec.profiles]
    require(
        bool(setting.from_file or not stated),
        f"With {option('--over')}, the profile {' or '.join(stated)} would leave nothing to come from the file. Give "
        f"as `mean` the covariates that people should bring, or use {option('--contrast')} NAME=A,NAME=B.",
    )
    return setting
