"""What `spells` and `records` share. They work on what the cells mean, so until `make_long` a row is a whole line."""

from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data import date_columns
from msm_cli.data.date_columns import StoredDates
from msm_cli.data.dates import DAYS_IN
from msm_cli.data.file_columns import FileColumns, matching_headers
from msm_cli.data.files.raw_table import Field, Table, take_cells
from msm_cli.data.findings import Findings
from msm_cli.data.layouts import stacking
from msm_cli.data.layouts.long import Layout, first_of_each_line
from msm_cli.data.ordering import sort_by
from msm_cli.data.rows import Rows
from msm_cli.data.values import as_field
from msm_cli.spec.document import KeyPath
from msm_cli.spec.layout_blocks import bare_name, layout_key
from msm_cli.wording import shown

# Stored while the rows are lines, under names that no column can be asked for by.
_POSITION = "`line`"  # among the lines as they were read
_FILES_TIME = "`time`"  # the file's own column that has the name of `data.time`


class LineLayout(Layout):
    """It makes the time and the state. In its own keys, those two names are still the file's columns."""

    own_times: tuple[str, ...] = ()  # columns on the scale of time that `make_rows` stores, besides the time
    code_fields: dict[str, Field]  # the columns of codes, as read, with their labels
    lines_as_read: Ints

    def make_rows(self, rows: Rows) -> None:
        """Replace the lines, which are by subject and then in the file's order, by rows with a time and a record."""
        raise NotImplementedError

    @cached_property
    def made(self) -> list[str]:
        own_names = (name for expression in self.needs.on_lines.values() for name in expression.all_names)
        own_columns = self.needs.columns(own_names)
        return [name for name in (self.spec.data.time, self.spec.data.state) if name not in own_columns]

    def read(self, table: Table, findings: Findings) -> FileColumns | None:
        self._refuse_hidden_columns(table, findings)
        return self._read_all_but(self.made, table, findings)

    def _refuse_hidden_columns(self, table: Table, findings: Findings) -> None:
        """Such files often have a column `time`. That matters only if the spec could mean either."""
        data = self.spec.data
        key = f"data.{layout_key(data)}"
        for role, name in (("time", data.time), ("state", data.state)):
            positions = matching_headers(table, name)
            if positions and name in self.needs.used_on_rows:
                message = (
                    f"{table.name} has a column {shown(name)} (column {positions[0] + 1}), which the {role} that {key} "
                    f"makes would hide where the spec uses that name. Set data.{role} to a new name for the {role}."
                )
                findings.problem("columns that would be hidden", [message])
        if data.time in self.made and data.time in self.needs.described:
            message = f"{data.time} is made by {key}. Name the file's own columns of times here."
            raise self.spec.error(("data", "na", data.time), message)

    def read_states(self, rows: Rows, columns: FileColumns) -> None:
        self.code_fields = {
            name: stacking.without_own_blanks(self.spec, name, columns.fields[name])
            for name in self.needs.code_names
            if name in columns.fields
        }
        rows.record[:] = rows.records.missed
        self.lines_as_read = columns.line

    def make_long(self, rows: Rows, dates: StoredDates | None) -> None:
        rows.stored[_POSITION] = np.searchsorted(self.lines_as_read, rows.line).astype(float)
        if dates:
            self._count_lines_from_origin(rows, dates)
        else:
            super().count_from_origin(rows, dates)
        sort_by(rows, rows.stored[_POSITION])
        self._keep_chosen_lines(rows)
        nameless = rows.subject < 0
        rows.report(
            "rows with no subject",
            nameless,
            lambda row: f"{self.spec.data.subject} is blank. Give the subject on every line, or remove the line.",
        )
        rows.remove(nameless)
        self.make_rows(rows)
        del rows.stored[_POSITION]
        if self.spec.data.state not in self.needs.kept:
            rows.stored.pop(self.spec.data.state, None)

    def own_rows(self, rows: Rows, name: str) -> Bools:
        """A line gives one value, which counts once; unless it is derived from each row's time or state."""
        if self.spec.behind([name]) & {self.spec.data.time, self.spec.data.state}:
            return super().own_rows(rows, name)
        return first_of_each_line(rows)

    def numbers(self, rows: Rows, path: KeyPath) -> Floats:
        return rows.numbers(rows.evaluate(self.needs.on_lines[path], path), path)

    def holds(self, rows: Rows, path: KeyPath) -> Bools:
        return rows.condition(self.needs.on_lines[path], path)

    def codes(self, rows: Rows, path: KeyPath) -> Field:
        expression = self.needs.on_lines[path]
        name = bare_name(expression)
        if name is not None and name in self.code_fields:
            return take_cells(self.code_fields[name], rows.stored[_POSITION].astype(np.int64))
        return as_field(rows.evaluate(expression, path))

    def _keep_chosen_lines(self, rows: Rows) -> None:
        """A `data.where` that a line alone settles comes first, so that the lines it leaves out need not be sound."""
        data = self.spec.data
        if data.where is None:
            return
        looks_at_other_rows = any(part.aggregates for part in [data.where, *self.needs.definitions(data.where.names)])
        if looks_at_other_rows or self.spec.behind(data.where.names) & {data.time, data.state}:
            return
        path = ("data", "where")
        rows.drop(rows.numbers(rows.evaluate(data.where, path), path) == 0, "left out by data.where")

    def _count_lines_from_origin(self, rows: Rows, dates: StoredDates) -> None:
        """There is no time yet, so the earliest of a line's dates stands in for it."""
        time = self.spec.data.time
        earliest = np.full(len(rows), np.nan)
        for path, expression in self.needs.times_on_lines.items():
            date_names = [name for name in self.needs.columns(expression.all_names) if name in dates.names]
            rests_on_dates = date_names or expression.calls("date")
            rests_on_dates = rests_on_dates or self.spec.rests_on_function(expression.all_names, "date")
            if not rests_on_dates and self.needs.since is None:
                message = "With data.dates.since: first_visit, this must be a date. Or count from a column of dates."
                raise self.spec.error(path, message)
            for name in date_names:
                earliest = np.fmin(earliest, rows.stored[name])

        names = [_FILES_TIME if name == time else name for name in dates.names]
        if time in rows.stored:
            rows.stored[_FILES_TIME] = rows.stored[time]
        rows.stored[time] = earliest if self.needs.since else np.nan_to_num(earliest)
        date_columns.count_from_origin(rows, StoredDates(names, dates.reader), self.needs)
        del rows.stored[time]
        if _FILES_TIME in rows.stored:
            rows.stored[time] = rows.stored.pop(_FILES_TIME)

    def count_from_origin(self, rows: Rows, dates: StoredDates | None) -> None:
        """That is done, but for `since: first_visit`: the earliest date on a line need not have made a row."""
        if dates is None or rows.calendar is None or self.needs.since is not None:
            return
        first_time = np.full(len(rows.ids) + 1, np.nan)
        np.fmin.at(first_time, rows.subject, rows.time)
        rows.calendar.origins[:] += first_time * DAYS_IN[rows.calendar.unit]
        for name in {*dates.names, self.spec.data.time, *self.own_times}:
            if isinstance(rows.stored.get(name), np.ndarray):
                rows.stored[name] = rows.stored[name] - first_time[rows.subject]
