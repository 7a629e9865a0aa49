"""Words that the tables, the plots and the page share: units, time scales, and whom a prediction is for."""

import re
from collections.abc import Sequence

import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.model.model import Model
from msm_cli.predict.table_words import MARGINAL
from msm_cli.results.cells import escaped
from msm_cli.spec.schema import Spec

CONTRASTS = ("difference", "ratio")  # what `profile_values` says in the rows that compare two profiles
UNIT_NAMES = ("years", "months", "weeks", "days")
MOST_PROFILES_DESCRIBED = 12
_FRACTION = re.compile(r" ?= ?(-?\d+\.\d+)(?=; |$)")  # as in "smoker=0.129138"
MOST_FIGURES_TYPED = 4  # a value with more is taken to be computed, as a mean is
FIGURES_SHOWN = 3


def displayed(value: object) -> str:
    """A name or a number for a figure or the page: safe to print, and with a real arrow in a transition."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return escaped(text).replace(" -> ", " → ")


def _time_unit(spec: Spec) -> str | None:
    """As the spec states it, or as its dates or the name of its time column imply."""
    if spec.time.unit:
        return spec.time.unit
    if spec.data.dates:
        return spec.data.dates.unit
    column = spec.data.time.lower()
    return column if column in UNIT_NAMES else None


def in_units(spec: Spec, label: str) -> str:
    unit = _time_unit(spec)
    return f"{label} ({unit})" if unit else label


def since_entry_label(spec: Spec) -> str:
    return in_units(spec, "Time since the first row")


def time_label(spec: Spec) -> str:
    """The time column says what the scale is, such as age, unless it only names a unit."""
    name = spec.data.time
    label = DisplayNames.of(spec).covariate(name)
    if label != name:
        return label if label.endswith(")") else in_units(spec, label)
    unit = _time_unit(spec) or ""
    if name.lower() in ("t", unit.lower()) or spec.data.dates:
        name = "time"
    if name.isalpha() and name.islower():
        name = name.capitalize()
    return in_units(spec, name)


def hazard_label(spec: Spec) -> str:
    unit = _time_unit(spec) or "unit time"
    is_abbreviation = len(unit) <= 3  # as "ms" is, whose s makes no plural
    singular = unit if is_abbreviation else unit.removesuffix("s")
    return f"Hazard (per {singular}, log scale)"


def expectancy_name(spec: Spec) -> str:
    return "Life expectancy" if spec.graph.absorbing else "Expected time in each state"


def level_text(spec: Spec) -> str:
    return f"{100 * spec.level:.4g}%"


def origin_text(state: str) -> str:
    return "from a mix of states" if state == MARGINAL else f"from {state}"


def _rounded(setting: re.Match[str]) -> str:
    number = setting[1]
    if len(number.replace(".", "").lstrip("-0")) <= MOST_FIGURES_TYPED:
        return setting[0]
    value = float(number)
    return f" ≈ {value:.1f}" if abs(value) >= 10 else f" ≈ {value:.{FIGURES_SHOWN}g}"


def values_text(names: DisplayNames, values: str) -> str:
    """A profile's values, with their labels, and with means rounded."""
    return _FRACTION.sub(_rounded, names.profile(values))


def profile_sentences(names: DisplayNames, profiles: Sequence[Sequence[str]]) -> list[str]:
    """From pairs of a profile's name and its values: whatever the names do not say, each thing once."""
    unsaid = {name: unsaid_values(name, values) for name, values in profiles}
    said_by_name = {name for name, values in profiles if values and not unsaid[name]}
    sentences: dict[str, None] = {}
    for name, values in unsaid.items():
        if name in said_by_name:
            continue
        alike = [other for other, its_values in unsaid.items() if its_values == values]
        whom = _common_name(alike, list(unsaid)) or name
        sentences[f"Profile {names.profile(whom)}: {values_text(names, values) or 'no covariates'}."] = None
    return list(sentences)


def unsaid_values(name: str, values: str) -> str:
    """A profile's values, less those that are part of its name."""
    return "; ".join(value for value in values.split("; ") if value not in name.split(", "))


def _common_name(some: Sequence[str], all_names: Sequence[str]) -> str:
    """What these groups' names share, as "sex=f", if no other group has that too."""
    parts = {name: name.split(", ") for name in all_names}
    common = [part for part in parts[some[0]] if all(part in parts[name] for name in some)]
    having_it = [name for name in parts if set(common) <= set(parts[name])]
    return ", ".join(common) if len(having_it) == len(some) else ""


def profiles_text(spec: Spec, profiles: Sequence[Sequence[str]]) -> str:
    sentences = profile_sentences(DisplayNames.of(spec), profiles)
    described = sentences[:MOST_PROFILES_DESCRIBED]
    if len(sentences) > len(described):
        described.append(f"And {len(sentences) - len(described)} more.")
    return " ".join(described)


def bands_text(spec: Spec, table: pd.DataFrame) -> str:
    """A sentence to append, if the table has intervals."""
    has_intervals = "lower" in table and table["lower"].notna().any()
    return f" Pointwise {level_text(spec)} intervals." if has_intervals else ""


def averaged_hazards_text(model: Model) -> str:
    """A sentence to append, if there is a frailty or there are classes."""
    heterogeneity = model.heterogeneity
    if heterogeneity is None:
        return ""
    return f" Each is a mean over the {heterogeneity.part}, as for someone who is first seen at that time."


def prediction_note(spec: Spec, table: pd.DataFrame) -> str:
    """Whom a table of predictions is for, and what its intervals are."""
    is_contrast = table["profile_values"].isin(CONTRASTS)
    profiles = table.loc[~is_contrast, ["profile", "profile_values"]].drop_duplicates()
    return profiles_text(spec, profiles.to_numpy().tolist()) + bands_text(spec, table)


def with_group_named_once(contrast: str) -> str:
    """So that "town=a, sex=m - town=a, sex=f" reads "town=a, sex=m - sex=f"."""
    return re.sub(r"^(.*, )(.* [-/] )\1", r"\1\2", contrast)
