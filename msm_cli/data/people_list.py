"""Reading a population from a file that could not be fitted, such as one with a line a person and no states."""

from collections.abc import Mapping, Sequence

import numpy as np

from msm_cli.callers import option
from msm_cli.data import cleaning, ordering, subjects, value_columns
from msm_cli.data.file_columns import find_column, matching_headers, read_columns
from msm_cli.data.files.raw_table import Table
from msm_cli.data.findings import Findings
from msm_cli.data.needs import Needs
from msm_cli.data.rows import Rows, is_blank
from msm_cli.expressions.expression import parse
from msm_cli.expressions.parser import AGGREGATE_NAME
from msm_cli.notices import Notice


class PeopleList:
    """Only the covariates' columns are required. Any subject, weight, count and `data.where` are used too."""

    def __init__(self, needs: Needs, table: Table, defaults: Mapping[str, float]) -> None:
        self.needs = needs
        self.spec = needs.spec
        self.table = table
        self.defaults = defaults
        data = self.spec.data
        weights = [name for name in (data.weight, data.count) if name]
        self.weights = [name for name in weights if self._can_give(name)]
        self.absent_weights = [name for name in weights if name not in self.weights]
        self.notices = [
            Notice("population_unweighted", f"{table.name} has no column {name}, so the mean is not weighted by it.")
            for name in self.absent_weights
        ]

    def rows(self, names: Sequence[str]) -> Rows:
        """In order of subject and time."""
        data = self.spec.data
        has_subjects = self._can_give(data.subject)
        has_times = has_subjects and data.dates is None and self._columns_behind(data.time) == [data.time]
        has_times = has_times and self._has(data.time)
        is_chosen = data.where is not None and all(map(self._can_give, data.where.names))

        wanted = [*names, *self.weights]
        if has_subjects:
            wanted.append(data.subject)
        if has_times:
            wanted.append(data.time)
        if data.where is not None and is_chosen:
            wanted += sorted(data.where.names)
        rows = self._read(wanted, has_subjects)

        if has_times:
            ordering.sort_by(rows, rows.time)
        else:
            rows.take(np.argsort(rows.subject, kind="stable"))
            rows.report(
                "repeated subjects",
                ~rows.first,
                lambda row: f"this subject comes twice, and no column {data.time} says which line is the first.",
            )
        if rows.findings.any_problem:
            raise rows.findings.error()
        if is_chosen:
            rows.stored |= {name: rows[name] for name in names}  # so that dropping rows does not change first(x)
            cleaning.keep_where(rows)
        return rows

    def _read(self, names: Sequence[str], has_subjects: bool) -> Rows:
        findings = Findings()
        positions = {}
        for name in names:
            for column in self._columns_behind(name):
                if column in positions or (column in self.defaults and not self._has(column)):
                    continue
                purpose = option("--over") if column == name else f"{name}, in {option('--over')}"
                position = find_column(self.table, column, purpose, findings)
                if position is not None:
                    positions[column] = position
        if findings.any_problem:
            raise findings.error()

        # With no column to read, the first still says how many people there are.
        columns = read_columns(self.table, positions or {self.table.headers[0]: 0}, self.needs, findings)
        rows = Rows(self.spec, columns.source, columns.line, findings)
        if has_subjects:
            subjects.read_subjects(rows, columns, self.needs)
        value_columns.read_values(rows, columns, self.needs)
        if has_subjects:
            self._drop_nameless(rows)
        else:
            rows.subject = np.arange(len(rows))
            rows.ids = (rows.subject + 1).astype(str)
        for name, value in self.defaults.items():
            if self._columns_behind(name) == [name] and not self._has(name):
                rows.stored[name] = np.full(len(rows), value)
        return rows

    def _drop_nameless(self, rows: Rows) -> None:
        """A line with no subject is a problem, unless it is empty."""
        is_nameless = rows.subject < 0
        is_empty = np.all([is_blank(column) for column in rows.stored.values()], axis=0)
        rows.report(
            "lines with no subject",
            is_nameless & np.logical_not(is_empty),
            lambda row: f"{self.spec.data.subject} is blank. Fill it in.",
        )
        rows.remove(is_nameless)

    def _has(self, column: str) -> bool:
        return bool(matching_headers(self.table, column))

    def _can_give(self, name: str) -> bool:
        return all(map(self._has, self._columns_behind(name)))

    def _columns_behind(self, name: str) -> list[str]:
        """Those from which a name is worked out; or its own, if the file has that and lacks any of them."""
        spec = self.spec
        if name in spec.constants:
            return []
        definition = parse(name).aggregates[name].argument if AGGREGATE_NAME.fullmatch(name) else spec.derive.get(name)
        # A list has no first visits or dates of birth, from which to put a date on the scale of time.
        if definition is None or (spec.data.dates and definition.dates):
            return [name]
        behind = [column for part in sorted(definition.names) for column in self._columns_behind(part)]
        has_its_own = self._has(name) or name in self.defaults
        return [name] if has_its_own and not all(map(self._has, behind)) else behind
