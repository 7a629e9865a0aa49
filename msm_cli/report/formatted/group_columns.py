"""Groups as a paper lays them out: "sex=f, educ=1 - sex=f, educ=0" is "Women" under Sex and "High - Low" beside it."""

import re
from typing import NamedTuple

import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.report.formatted.paper_table import Cell
from msm_cli.report.labels import displayed

SIGNS = {"difference": " - ", "ratio": " / "}  # by what `profile_values` says of a contrast
_SETTING = re.compile(r"(?:^|, )([^=,]+)=")  # the start of each part of "sex=f, educ=1"


class GroupColumns(NamedTuple):
    headings: list[str]  # [covariate]
    cells: list[list[Cell]]  # [covariate][row]
    order: list[int]  # of the rows, so that each group's contrasts follow its own rows


def group_columns(frame: pd.DataFrame, names: DisplayNames) -> GroupColumns | None:
    """From a frame with plain names. None unless every profile is named by its values of the same covariates."""
    if frame.empty or not {"profile", "profile_values"} <= set(frame):
        return None
    profiles = list(zip(frame["profile"], frame["profile_values"], strict=True))
    levels = {profile: _levels(*profile, names) for profile in dict.fromkeys(profiles)}
    covariates = list(levels[profiles[0]])
    if not covariates or any(list(of_profile) != covariates for of_profile in levels.values()):
        return None

    # A contrast is of the last covariate, within groups of the others.
    groups = [tuple(levels[profile].values())[:-1] for profile in profiles]
    place_of_group = {group: place for place, group in enumerate(dict.fromkeys(groups))}
    return GroupColumns(
        headings=[displayed(names.covariate(name)) for name in covariates],
        cells=[[Cell(displayed(levels[profile][name])) for profile in profiles] for name in covariates],
        order=sorted(range(len(groups)), key=lambda row: place_of_group[groups[row]]),
    )


def _levels(profile: str, values: str, names: DisplayNames) -> dict[str, str]:
    """What to show for each covariate that the profile's name sets. Empty if the name is of any other kind."""
    sign = SIGNS.get(values)
    if sign is None:
        return _settings(profile, names)
    # A level may hold the sign itself, so the second side is known by its first covariate.
    opening = profile.partition("=")[0] + "="
    first, _, rest = profile.partition(sign + opening)
    one = _settings(first, names)
    other = _settings(opening + rest, names)
    if not rest or list(one) != list(other):
        return {}
    return {name: level if level == other[name] else level + sign + other[name] for name, level in one.items()}


def _settings(group: str, names: DisplayNames) -> dict[str, str]:
    before, *parts = _SETTING.split(group)
    covariates = parts[::2]
    if before or len(set(covariates)) < len(covariates):
        return {}
    return {name: names.level(name, value) for name, value in zip(covariates, parts[1::2], strict=True)}
