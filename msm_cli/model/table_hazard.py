"""The hazard that a life table gives, as one column of the design:

    log q(t) = log rate(group, year(t), age(t)) + log(d age / d t)

The last term converts a rate per unit of age into one per unit of time. It is a step function of t.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats, Ints
from msm_cli.data.life_table import LifeTable
from msm_cli.model.covariates import CovariateTable, Lookup, Points
from msm_cli.model.facts import DataFacts, level_name, matching_level
from msm_cli.spec.schema import Spec
from msm_cli.wording import listed

LEAST_RATE = 1e-100  # stands in for a rate of 0, since a column must be finite
ROUNDING = 1e-15  # relative: an age that is computed as this much short of a row's has reached it
ABSENT = -1  # in place of a position in the table


@dataclass(frozen=True)
class TableClock:
    """The age or the year."""

    name: str  # in the spec
    speed: float  # how much it rises in one unit of time; 0 for a year that is held still
    edges: Floats  # the readings at which some group's rate changes

    def position(self, lookup: Lookup) -> Ints:
        """[point]: the last edge that has been reached; ABSENT before the first, or for what is no number."""
        reading = self.reading(lookup)
        reached = np.searchsorted(self.edges, reading + ROUNDING * np.abs(reading), side="right") - 1
        return np.where(np.isfinite(reading), reached, ABSENT)

    def reading(self, lookup: Lookup) -> Floats:
        column = lookup(self.name)
        return column if isinstance(column, np.ndarray) else np.full(len(column), np.nan)


class TableHazard:
    """A set of columns, as those of `design` are. It is NaN where the table has no row."""

    terms = ("log(life table)",)

    def __init__(self, spec: Spec, table: LifeTable) -> None:
        settings = spec.life_table
        assert settings is not None
        self.table = table
        self.names = settings.names
        self.by = settings.by
        ages = np.unique(np.concatenate([schedule.ages for schedule in table.schedules]))
        years = np.unique([schedule.year for schedule in table.schedules])
        self.age = TableClock(settings.age, spec.speed_of(settings.age) or 0.0, ages)
        self.year = TableClock(settings.year, spec.speed_of(settings.year) or 0.0, years) if settings.year else None
        self.levels = [table.levels(position) for position in range(len(self.by))]
        groups = list(dict.fromkeys(schedule.group for schedule in table.schedules))
        codes = [[levels.index(level) for levels, level in zip(self.levels, group, strict=True)] for group in groups]
        self._group_keys = pd.Index(self._keys(np.array(codes, dtype=np.int64).T))

        # [group, year, age]. Each axis ends in a place for ABSENT, which stays NaN.
        self.log_hazards = np.full((len(groups) + 1, len(years) + 1, len(ages) + 1), np.nan)
        for schedule in table.schedules:  # in order of year, so that each holds until the group's next
            row = np.searchsorted(schedule.ages, ages, side="right") - 1
            log_hazards = np.log(np.maximum(schedule.rates, LEAST_RATE) * self.age.speed)
            from_its_year = slice(int(np.searchsorted(years, schedule.year)), ABSENT)
            self.log_hazards[groups.index(schedule.group), from_its_year, :ABSENT] = np.append(log_hazards, np.nan)[row]

    @classmethod
    def of(cls, spec: Spec, facts: DataFacts) -> "TableHazard | None":
        if spec.life_table is None:
            return None
        if facts.life_table is None:
            raise ValueError("it has no life table")
        return cls(spec, facts.life_table)

    @property
    def moving_clocks(self) -> list[TableClock]:
        return [clock for clock in (self.age, self.year) if clock and clock.speed]

    def values(self, lookup: Lookup, points: Points) -> Floats:
        year = self.year.position(lookup) if self.year else 0
        return self.log_hazards[self._groups(lookup, len(points)), year, self.age.position(lookup)][None]

    def _groups(self, lookup: Lookup, size: int) -> Ints:
        """[point]: the position of its combination of levels, or ABSENT."""
        codes = np.empty((len(self.by), size), np.int64)
        for position, name in enumerate(self.by):
            codes[position] = _level_positions(lookup(name), self.levels[position])
        return self._group_keys.get_indexer(pd.Index(self._keys(codes)))

    def _keys(self, codes: Ints) -> Ints:
        """[point]: one number for each combination of codes[name, point], any of which may be ABSENT."""
        keys = np.zeros(codes.shape[1], np.int64)
        for of_name, levels in zip(codes, self.levels, strict=True):
            keys = keys * (len(levels) + 1) + (of_name - ABSENT)
        return keys

    def why_absent(self, covariates: CovariateTable, point: Points) -> str:
        """What the table lacks at this one point, and the remedy."""
        lookups = (lookup for _, lookup in covariates.combinations(self.names, point))
        lookup = next(lookup for lookup in lookups if np.isnan(self.values(lookup, point)).any())
        source = self.table.source
        asked = [level_name(np.asarray(lookup(name)).tolist()[0]) for name in self.by]
        for name, level, levels in zip(self.by, asked, self.levels, strict=True):
            if matching_level(level, levels) is None:
                return (
                    f"{name} is {level}, which the life table {source} lacks. It has: {listed(levels)}. "
                    "Code them alike, or add its rows."
                )
        [group] = self._groups(lookup, 1)
        whose = ", ".join(f"{name} {level}" for name, level in zip(self.by, asked, strict=True))
        if group == ABSENT:
            return f"the life table {source} has no rows for {whose}. Add them."

        is_known = ~np.isnan(self.log_hazards[group])  # [year, age]
        year = self.year.position(lookup)[0] if self.year else 0
        if self.year and not is_known[year].any():
            clock = self.year
            first = clock.edges[np.argmax(is_known.any(axis=1))]
        else:
            clock = self.age
            first = clock.edges[np.argmax(is_known[year])]
        for_whom = f" for {whose}" if whose else ""
        [reading] = clock.reading(lookup)
        return (
            f"{clock.name} is {reading:.6g}, but the life table {source} starts at {first:g}{for_whom}. "
            f"Add earlier rows to it, or check the definition and unit of {clock.name}."
        )


def _level_positions(column: Column, levels: tuple[str, ...]) -> Ints:
    """[point]: among the table's levels, whatever the case or the spelling of a number; or ABSENT."""
    if isinstance(column, pd.Categorical):
        codes = column.codes
        distinct = column.categories
    else:
        codes, distinct = pd.factorize(column)
    matches = [matching_level(level_name(value), levels) for value in distinct.tolist()]
    positions = [ABSENT if match is None else levels.index(match) for match in matches]
    return np.array([*positions, ABSENT])[codes]  # a blank has the code -1
