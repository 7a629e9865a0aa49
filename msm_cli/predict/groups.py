"""`--by`: a profile for each level or value of some covariates, in every combination."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from msm_cli.callers import option
from msm_cli.errors import InputError, require
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.facts import matching_level
from msm_cli.model.model import Model
from msm_cli.predict.profile_reader import ProfileReader, class_numbers, unrecorded_name
from msm_cli.predict.profiles import Profile, contrasted, resolve_profiles
from msm_cli.spec.scenario_blocks import AVERAGE

MOST_GROUPS = 500

Group = dict[str, str]  # a value for each name


def group_name(group: Mapping[str, str], *then: str) -> str:
    """As in "edu=1, male=0"."""
    return ", ".join([*(f"{name}={value}" for name, value in group.items()), *then])


def crossed_groups(values: Mapping[str, Sequence[str]]) -> list[Group]:
    """The last name changes fastest. With no names there is one group, of everyone."""
    size = math.prod(map(len, values.values()))
    require(size <= MOST_GROUPS, f"{option('--by')} makes {size:,} groups; the limit is {MOST_GROUPS}.")
    combinations = itertools.product(*(dict.fromkeys(listed) for listed in values.values()))
    return [dict(zip(values, combination, strict=True)) for combination in combinations]


def check_each_name_has_one_role(names_by_flag: Mapping[str, Sequence[str]]) -> None:
    for (flag, names), (other_flag, others) in itertools.combinations(names_by_flag.items(), 2):
        for name in names:
            if matching_level(name, others):
                raise InputError(f"{name} is in both {option(flag)} and {option(other_flag)}. Give it in one of them.")


def grouped_profiles(
    model: Model,
    names: Sequence[str],
    changes: Mapping[str, object],
    contrast: Sequence[str],
    by: Mapping[str, Sequence[str]],
    held: Mapping[str, object],
    first_state: bool,
) -> list[list[Profile]]:
    """For each group: the profiles that are named, or the two that are contrasted."""
    sets_covariates = bool(changes.keys() - {unrecorded_name(model)})
    if not (names or sets_covariates or model.spec.profiles or model.spec.scenarios) and all(
        "=" in side for side in contrast
    ):
        names = [AVERAGE]  # whatever a group does not set is at its mean
    reader = ProfileReader(model, "", needed=())
    values = {}
    for typed, listed in by.items():
        name = reader.settable_name(typed)
        values[name] = listed or _all_values(model, name)

    grouped = []
    for group in crossed_groups(values):
        its_changes = {**changes, **held, **group}
        if contrast:
            profiles = contrasted(model, contrast, names, its_changes, first_state)
        else:
            profiles = resolve_profiles(model, names, its_changes, first_state)
        # Profiles such as `men` and `women` are one and the same once the group has set the sex.
        are_alike = all(profile.values == profiles[0].values and not profile.parts for profile in profiles)
        differ_by_name = model.spec.rewards_use_scenario and len({profile.scenario for profile in profiles}) > 1
        if group and are_alike and not differ_by_name:
            require(not contrast, f"{option('--by')} makes the two sides of {option('--contrast')} the same.")
            profiles = [replace(profiles[0], name=group_name(group))]
        else:
            profiles = [replace(profile, name=group_name(group, profile.name)) for profile in profiles]
        grouped.append(profiles)
    return grouped


def _all_values(model: Model, name: str) -> list[str]:
    facts = model.facts
    if name == unrecorded_name(model):
        require(
            bool(class_numbers(model)), f"{option('--by')} {name}: list the values that you want, as in {name}=-1,0,1."
        )
        return class_numbers(model)
    values = facts.levels.get(name) or facts.texts.get(name) or facts.shares.get(name) or model.life_table_levels(name)
    if not values:
        why = "it takes too many values in the data" if name in facts.means else "no levels are known for it"
        raise InputError(f"{option('--by')} {name}: {why}. List the values that you want, as in {name}=0,1,2.")
    return in_usual_order(model, name, list(values))


def in_usual_order(model: Model, name: str, values: Sequence[str]) -> list[str]:
    """That of the labels; or else that of the fit, which has the reference first, and then any others."""
    places = {level: place for place, level in enumerate(model.facts.levels.get(name, ()))}
    as_fitted = sorted(values, key=lambda value: places.get(matching_level(value, places) or value, len(places)))
    return DisplayNames.of(model.spec).in_order(name, as_fitted)
