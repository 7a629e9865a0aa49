"""Reading the life table that a spec names, with the reader of the data."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.file_columns import matching_headers
from msm_cli.data.files.opening import open_table
from msm_cli.data.files.raw_table import Reading, Table
from msm_cli.data.life_table import AgeSchedule, LifeTable
from msm_cli.data.life_table_cells import TableCells
from msm_cli.data.panel import Note
from msm_cli.errors import InputError
from msm_cli.spec.document import KeyPath
from msm_cli.spec.life_table_block import LifeTableSettings
from msm_cli.spec.schema import Spec
from msm_cli.wording import listed, shown

MOST_CUMULATIVE_HAZARD = 20.0  # within one row. Real tables stay below 7, and rates per 1,000 reach the hundreds


@dataclass(frozen=True)
class _Stratum:
    """The rows of one group and year, in order of age."""

    group: tuple[str, ...]
    year: float
    rows: Ints


def read_life_table(spec: Spec) -> LifeTable | None:
    """None if the spec has none."""
    return _TableReader(spec, spec.life_table).read() if spec.life_table else None


def life_table_checksums(specs: Sequence[Spec]) -> list[str]:
    """Of the tables that these specs name. A saved run is resumed only if they are unchanged."""
    tables = filter(None, map(read_life_table, specs))
    return [hashlib.sha256(table.model_dump_json().encode()).hexdigest() for table in tables]


def life_table_notes(spec: Spec, table: LifeTable | None) -> list[Note]:
    """Nothing in a file says whether a probability at every fifth age is for five years, or for the first of them."""
    if table is None or spec.life_table is None or spec.life_table.probability is None:
        return []
    widths = np.concatenate([np.diff(schedule.ages) for schedule in table.schedules])
    wide = widths[(widths > 1) & ~np.isclose(widths, 1)]
    if not len(wide):
        return []
    reason = (
        f"each {spec.life_table.probability} in {table.source} is taken as the chance of dying before the next row's "
        f"age, up to {wide.max():g} later. If it is the chance within one year, give rates instead (life_table.rate)"
    )
    return [Note("recoded", len(wide), "values", reason)]


class _TableReader:
    def __init__(self, spec: Spec, settings: LifeTableSettings) -> None:
        self.spec = spec
        self.settings = settings
        self.value_key = "rate" if settings.rate else "probability"
        self.path = spec.folder / settings.file
        self.columns = self._read_columns()
        self.value_cells = self.columns[(self.value_key,)]

    def read(self) -> LifeTable:
        texts = np.array([cells.texts() for cells in self.columns.values()], dtype=object)  # [column, row]
        used = (texts != "").any(axis=0)
        if not used.any():
            raise self._error(("file",), f"{self.path} has no rows. Give a table with a row for each age.")
        ages = self.columns[("age",)].lower_bounds(used)
        self.columns[("age",)].refuse(ages < 0, "but an age cannot be negative. Correct it, or remove the line.")
        values = self._values(used)
        strata = self._strata(used, ages)
        for stratum in strata:
            self._refuse_repeats(stratum, ages)
        if self.settings.probability:
            self._refuse_gaps(strata, ages)
        schedules = tuple(self._schedule(stratum, ages, values) for stratum in strata)
        is_closed = bool(self.settings.probability and (values == 1).any())
        return LifeTable(source=self.path.name, schedules=schedules, is_closed=is_closed)

    def _error(self, keys: KeyPath, message: str) -> InputError:
        return self.spec.error(("life_table", *keys), message)

    def _read_columns(self) -> dict[KeyPath, TableCells]:
        """By the key that asks for each."""
        settings = self.settings
        if not self.path.is_file():
            raise self._error(("file",), f"There is no file {self.path}. A path is taken from the spec's folder.")
        # The file may also call its ages and years what the data call them.
        headers: dict[KeyPath, list[str]] = {(key,): [key, name] for key, name in settings.clocks.items()}
        headers |= {("by", index): [name] for index, name in enumerate(settings.by)}
        headers[(self.value_key,)] = [getattr(settings, self.value_key)]
        table = open_table(self.path, expected=[names[0] for names in headers.values()])
        self.has_unused_years = settings.year is None and bool(matching_headers(table, "year"))

        positions = {keys: self._position(table, keys, names) for keys, names in headers.items()}
        readings: dict[int, Reading] = dict.fromkeys(positions.values(), "value")
        if len(readings) < len(positions):
            raise self._error((), f"One column of {table.name} is named for two purposes. Give each its own.")
        fields, line = table.read(readings)
        return {
            keys: TableCells(table.name, table.headers[position], fields[position], line, table.decimal_mark)
            for keys, position in positions.items()
        }

    def _position(self, table: Table, keys: KeyPath, names: list[str]) -> int:
        for name in names:
            matches = matching_headers(table, name)
            if len(matches) > 1:
                raise self._error(keys, f"{table.name} has several columns {shown(name)}. Rename all but one.")
            if matches:
                return matches[0]
        headers = listed(filter(None, table.headers))
        raise self._error(keys, f"{table.name} has no column {shown(names[0])}. Its columns are: {headers}.")

    def _values(self, used: Bools) -> Floats:
        cells = self.value_cells
        values = cells.numbers(used)
        cells.refuse(values < 0, f"but a {self.value_key} cannot be negative. Correct it.")
        if self.settings.probability:
            remedy = "If these are rates, name the column under `life_table.rate`; if they are per 1,000, divide them."
            cells.refuse(values > 1, f"but a probability cannot be over 1. {remedy}")
        return values

    def _strata(self, used: Bools, ages: Floats) -> list[_Stratum]:
        settings = self.settings
        years = self.columns[("year",)].lower_bounds(used) if settings.year else np.zeros(len(ages))
        levels = [self.columns["by", index].levels(used) for index in range(len(settings.by))]
        rows_of: dict[tuple[tuple[str, ...], float], list[int]] = defaultdict(list)
        for row in np.argsort(ages, kind="stable").tolist():
            if used[row]:
                group = tuple(of_name[row] for of_name in levels)
                rows_of[group, float(years[row])].append(row)
        return [_Stratum(group, year, np.array(rows)) for (group, year), rows in sorted(rows_of.items())]

    def _described(self, stratum: _Stratum, age: float) -> str:
        """As in "age 40, sex f, year 2020"."""
        parts = [f"age {age:g}"]
        parts += [f"{name} {level}" for name, level in zip(self.settings.by, stratum.group, strict=True)]
        if self.settings.year:
            parts.append(f"year {stratum.year:g}")
        return ", ".join(parts)

    def _place(self, row: int) -> str:
        return f"{self.value_cells.source}, line {self.value_cells.line[row]}"

    def _refuse_repeats(self, stratum: _Stratum, ages: Floats) -> None:
        repeats = np.flatnonzero(np.diff(ages[stratum.rows]) == 0)
        if not len(repeats):
            return
        first, second = stratum.rows[repeats[0] : repeats[0] + 2]
        remedy = "Remove one of them, or name the column that tells them apart in `life_table.by`."
        if self.has_unused_years:
            remedy = "The table has a column year: give `life_table.year`, or keep the rows of one year."
        raise InputError(
            f"{self._place(second)}: this is a second row for {self._described(stratum, ages[first])}, "
            f"after line {self.value_cells.line[first]}. {remedy}"
        )

    def _refuse_gaps(self, strata: list[_Stratum], ages: Floats) -> None:
        """A lost line would spread the probability before it over two rows' ages, and so halve the rate."""
        all_ages = np.unique(np.concatenate([ages[stratum.rows] for stratum in strata]))
        for stratum in strata:
            places = np.searchsorted(all_ages, ages[stratum.rows])
            gaps = np.flatnonzero(np.diff(places) > 1)
            if len(gaps):
                absent = self._described(stratum, all_ages[places[gaps[0]] + 1])
                raise InputError(
                    f"{self._place(stratum.rows[gaps[0]])}: no row for {absent} follows this one, though the table "
                    "has that age elsewhere. Add it; or, if the bands of age differ, use `life_table.rate`."
                )

    def _schedule(self, stratum: _Stratum, ages: Floats, values: Floats) -> AgeSchedule:
        rows = stratum.rows
        widths = np.diff(ages[rows])  # the last row has none
        if self.settings.probability:
            rates = self._rates_from_probabilities(rows, values, widths)
        else:
            rates = values[rows]
            too_high = np.isin(np.arange(len(values)), rows[:-1][rates[:-1] * widths > MOST_CUMULATIVE_HAZARD])
            complaint = (
                "at which nobody would live to the next row. If the rates are per 1,000 or 100,000, divide them."
            )
            self.value_cells.refuse(too_high, complaint)
        return AgeSchedule(group=stratum.group, year=stratum.year, ages=ages[rows].tolist(), rates=rates.tolist())

    def _rates_from_probabilities(self, rows: Ints, values: Floats, widths: Floats) -> Floats:
        """rate = -log(1 - q) / width, which is constant through the row. The last row is as wide as the one before.

        A table is closed by q = 1: all who reach an open band die in it, whatever the rate. The rate before holds on.
        """
        probabilities = values[rows]
        is_certain = probabilities == 1
        n_informative = int(np.argmax(is_certain)) if is_certain.any() else len(rows)
        if n_informative == 0 or not is_certain[n_informative:].all():
            complaint = "so nobody would live beyond it. Only a table's last ages can have 1, after some that do not."
            self.value_cells.refuse(np.arange(len(values)) == rows[n_informative], complaint)
        widths = np.append(widths, widths[-1] if len(widths) else 1.0)
        rates = -np.log1p(-probabilities[:n_informative]) / widths[:n_informative]
        return np.append(rates, np.full(len(rows) - n_informative, rates[-1]))
