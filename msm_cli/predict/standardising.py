"""`--over`: populations made of the people in a file, in subgroups, and with some covariates set for everyone."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Floats, Ints
from msm_cli.callers import option
from msm_cli.data.files.opening import Source
from msm_cli.data.people import People, healthy_at_columns, read_people
from msm_cli.data.rows import comparable, is_blank
from msm_cli.errors import InputError, require
from msm_cli.expressions.parser import AGGREGATE_NAME
from msm_cli.likelihood.panel_facts import FEW_VALUES
from msm_cli.model.facts import level_name, matching_level
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.model.random_effects import NEW_LEVEL
from msm_cli.notices import Notice
from msm_cli.predict.groups import Group, crossed_groups, group_name, in_usual_order
from msm_cli.predict.lineage import Lineage
from msm_cli.predict.new_centres import unseen_notice
from msm_cli.predict.population import Population
from msm_cli.predict.profile_reader import ProfileReader, covariates_needed, value_in_words
from msm_cli.predict.scenarios import person_in, scenario_in_words
from msm_cli.predict.set_for_everyone import Setting, settings_asked
from msm_cli.spec.schema import Spec
from msm_cli.wording import listed

STANDARDISED = "standardised"


class Standardiser:
    def __init__(self, fitted: Fitted, fitted_spec: Spec, first_state: bool) -> None:
        """The file is read by `fitted_spec`, in which nothing is held still. `first_state`: its model is used too."""
        model = fitted.model
        self.model = model
        self.fitted_checksum = fitted.data_checksum
        self.fitted_spec = fitted_spec
        self.needed = covariates_needed(model.spec, first_state)
        self.reader = ProfileReader(model, "", self.needed)
        self.notices: list[Notice] = []

    def populations(
        self,
        over: Source | People,
        changes: Mapping[str, object],
        names: Sequence[str],
        contrast: Sequence[str],
        by: Mapping[str, Sequence[str]],
    ) -> list[Population]:
        """For each subgroup: one, or one for each name or side of the contrast. They have no starting mix yet."""
        settings = settings_asked(self.model, self.needed, changes, names, contrast)
        by = {self._grouping_name(typed): values for typed, values in by.items()}
        covariates = list(dict.fromkeys(name for setting in settings for name in setting.from_file))
        people = self._people(over, [*covariates, *by])
        self.notices += people.notices
        for name in sorted(self.fitted_spec.behind(covariates) & people.columns.keys() - set(covariates)):
            self._as_fitted(people, name)  # a misspelt level would otherwise just fail a comparison
        columns = {name: self._as_fitted(people, name) for name in covariates}
        for name in healthy_at_columns(self.fitted_spec):
            if name in people.columns and not is_blank(people.columns[name]).any():
                columns.setdefault(name, people.columns[name])

        populations = []
        for group, members in _subgroups(self.model, people, by):
            its_columns = {name: column[members] for name, column in columns.items()}
            size = people.count[members].sum()
            if isinstance(over, People) and round(size) == 1:  # the fitted subjects, whose results are saved
                raise InputError(
                    f"The subgroup {group_name(group)} has one subject, and a results folder keeps nothing about any "
                    "one subject. Merge it with another."
                )
            weights = (people.weight * people.count)[members]
            populations += [self._population(group, setting, its_columns, weights, size) for setting in settings]
        return populations

    def _grouping_name(self, typed: str) -> str:
        """Any column or derived name will do, whether or not the model uses it."""
        spec = self.fitted_spec
        name = matching_level(typed, {*spec.panel_names, *spec.derive, spec.data.time, spec.data.subject}) or typed
        by = option("--by")
        require(name != spec.data.subject, f"{by} {name} would give each subject's own result. Use `msm forecast`.")
        require(name not in spec.constants, f"{by} {name}: that is a constant, and the same for everyone.")
        require(
            not spec.depends_on_time(name),
            f"{by} {name}: that moves with time, so it makes no subgroups. Derive bands from first({name}).",
        )
        return name

    def _people(self, over: Source | People, names: Sequence[str]) -> People:
        if not isinstance(over, People):
            # As first(time) is 0 for everyone, where time is counted from entry.
            ranges = self.model.facts.ranges
            defaults = {name: low for name, (low, high) in ranges.items() if low == high and self._is_entry_time(name)}
            return read_people(self.fitted_spec, over, list(dict.fromkeys(names)), defaults, self.fitted_checksum)
        for name in names:
            require(name in over.columns, f"{over.source} has no column {name}, by which to make subgroups.")
            blank = np.flatnonzero(is_blank(over.columns[name]))
            if len(blank):
                raise InputError(f"{over.place(blank[0])}: {name} is blank, and is needed to standardise. Fill it in.")
        return over

    def _is_entry_time(self, name: str) -> bool:
        if not (AGGREGATE_NAME.fullmatch(name) and name.startswith("first")):
            return False
        return Lineage(self.fitted_spec).aggregates[name].names == {self.fitted_spec.data.time}

    def _as_fitted(self, people: People, name: str) -> Column:
        """The column with its levels spelt as in the fit. Any other level is an error, as is text for a number."""
        facts = self.model.facts
        column = people.columns[name]
        levels = facts.texts.get(name) or facts.levels.get(name) or ()
        levels += tuple(level for level in self.model.life_table_levels(name) if not matching_level(level, levels))
        is_number = not levels and (
            name in facts.means or (name in self.needed and name in self.model.spec.model_names)
        )
        if not levels and not (is_number and isinstance(column, pd.Categorical)):
            return column

        codes, distinct = pd.factorize(column)
        matched = []
        for code, text in enumerate(map(level_name, distinct.tolist())):
            level = text if is_number and _are_numbers([text]) else matching_level(text, levels)
            if level is None and name in self.model.spec.random_names:
                level = NEW_LEVEL
            if level is None:
                known = f"The model knows only the levels {listed(levels)}." if levels else "It must be a number."
                raise InputError(f"{people.place(int(np.argmax(codes == code)))}: {name} is {text}. {known}")
            matched.append(level)
        if NEW_LEVEL in matched:
            is_new = np.array(matched)[codes] == NEW_LEVEL
            self.notices.append(unseen_notice(name, round(people.count[is_new].sum())))
        elif name not in facts.texts and _are_numbers(levels):
            return np.array([*map(float, matched), np.nan])[codes]
        return pd.Categorical([*matched, None])[codes]

    def _population(
        self, group: Group, setting: Setting, columns: Mapping[str, Column], weights: Floats, size: float
    ) -> Population:
        for_onsets = [name for name in healthy_at_columns(self.fitted_spec) if name in columns]
        names = list(dict.fromkeys([*setting.from_file, *(name for name in for_onsets if name not in setting.values)]))
        kept, merged_weights = _merged([columns[name] for name in names], weights)
        own = {name: columns[name][kept] for name in names}
        of_profiles = {}
        for profile, part in setting.by_profile.items():
            brought = [*part.from_file, *for_onsets]
            not_set = {name: own[name] for name in own if name in brought and name not in part.values}
            of_profiles[profile] = self.reader.covariates(part.values, not_set, len(kept))
        covariates = person_in(self.model, setting.scenario, of_profiles)
        given = tuple(name for name in [*setting.values, *own] if name in covariates.table)
        whom = f"mean of {size:,.0f} subject{'' if round(size) == 1 else 's'}"
        set_for_all = [f"{name}={value_in_words(value)}" for name, value in setting.values.items()]
        description = "; ".join([whom, *set_for_all, *scenario_in_words(self.model.spec, setting.scenario)])
        name = group_name(group, *setting.labels) or STANDARDISED
        return Population(name, description, covariates, merged_weights, given, scenario=setting.scenario)


def _are_numbers(texts: Sequence[str]) -> bool:
    return bool(np.isfinite(pd.to_numeric(np.array(texts, object), errors="coerce").astype(float)).all())


def _merged(columns: Sequence[Column], weights: Floats) -> tuple[Ints, Floats]:
    """One row of each set that are equal in these columns, and the sum of the set's weights."""
    values = np.column_stack([np.zeros(len(weights)), *map(comparable, columns)])
    _, kept, set_of_row = np.unique(values, axis=0, return_index=True, return_inverse=True)
    return kept, np.bincount(set_of_row.ravel(), weights).astype(float)


def _subgroups(model: Model, people: People, by: Mapping[str, Sequence[str]]) -> list[tuple[Group, Bools]]:
    """Each with its members. Somebody of weight 0 is in none."""
    counted = people.weight * people.count > 0
    require(bool(counted.any()), f"There is nobody in {people.source} whose weight is above 0.")
    codes = {}  # of each person's value, by name
    present = {}  # the code of each value that occurs, by name
    for name, wanted in by.items():
        column = people.columns[name]
        codes[name], distinct = pd.factorize(column, sort=True)
        present[name] = {level_name(distinct[code]): code for code in np.unique(codes[name][counted])}
        is_measurement = isinstance(column, np.ndarray) and name not in model.spec.data.categorical
        if is_measurement and not wanted and len(present[name]) > FEW_VALUES:
            raise InputError(
                f"{option('--by')} {name}: it takes {len(present[name]):,} values in {people.source}. Group them into "
                "bands, or list the values that you want."
            )

    subgroups = []
    values = {name: wanted or in_usual_order(model, name, list(present[name])) for name, wanted in by.items()}
    for group in crossed_groups(values):
        members = counted.copy()
        for name, typed in group.items():
            value = matching_level(typed, present[name])
            members &= False if value is None else codes[name] == present[name][value]
        require(bool(members.any()), f"The subgroup {group_name(group)} is empty: nobody in {people.source} is in it.")
        subgroups.append((group, members))
    return subgroups
