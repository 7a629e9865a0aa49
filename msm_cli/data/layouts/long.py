"""The layout of a file that already has a line for each subject and time. The other layouts change some steps."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Bools
from msm_cli.data import date_columns, state_column
from msm_cli.data.date_columns import StoredDates
from msm_cli.data.file_columns import FileColumns, find_columns, matching_headers, read_columns
from msm_cli.data.files.raw_table import NumberField, Table
from msm_cli.data.findings import Findings
from msm_cli.data.needs import Needs
from msm_cli.data.rows import Rows


class Layout:
    """Its methods are called in this order: `read` once, and the others for each completed data set."""

    lacks_subjects = False  # the file has no subject column, so each line is a subject

    def __init__(self, needs: Needs) -> None:
        self.needs = needs
        self.spec = needs.spec

    def read(self, table: Table, findings: Findings) -> FileColumns | None:
        """The columns in use, or None if there is a problem."""
        return self._read_all_but((), table, findings)

    def long_columns(self, columns: FileColumns, findings: Findings) -> FileColumns:
        """With those that the layout makes out of the file's cells."""
        if not self.lacks_subjects:
            return columns
        numbers = NumberField(np.arange(1.0, len(columns.line) + 1))
        return replace(columns, fields=columns.fields | {self.spec.data.subject: numbers})

    def new_rows(self, columns: FileColumns, findings: Findings) -> Rows:
        return Rows(self.spec, columns.source, columns.line, findings)

    def read_states(self, rows: Rows, columns: FileColumns) -> None:
        state_column.read_states(rows, columns, self.needs)

    def make_long(self, rows: Rows, dates: StoredDates | None) -> None:
        """Leave a row for each subject and time, now that the cells are understood."""

    def count_from_origin(self, rows: Rows, dates: StoredDates | None) -> None:
        date_columns.count_from_origin(rows, dates, self.needs)

    def drop_before_entry(self, rows: Rows) -> None:
        """Of sorted rows, those that the layout made for times before the subject joined."""

    def own_rows(self, rows: Rows, name: str) -> Bools:
        """The sorted rows at which an outcome was measured, as against those that only share a line with one."""
        return np.ones(len(rows), bool)

    def drop_unrecorded(self, rows: Rows) -> None:
        """Other rows that the layout made out of nothing. Deaths are known by now."""

    def check_chosen(self, rows: Rows) -> None:
        """Report what is wrong with the layout of the lines that `data.where` keeps."""

    def _read_all_but(self, made: Collection[str], table: Table, findings: Findings) -> FileColumns | None:
        positions = find_columns(table, self.needs, findings, made)
        return None if findings.any_problem else read_columns(table, positions, self.needs, findings)

    def _has_no_subject_column(self, table: Table) -> bool:
        """Whether neither the spec nor the file has a subject column."""
        data = self.spec.data
        is_named = data.given("subject") or data.subject in self.spec.derive
        return not is_named and not matching_headers(table, data.subject)


def first_of_each_line(rows: Rows) -> Bools:
    """Of sorted rows, the earliest that each line made."""
    is_first = np.zeros(len(rows), bool)
    is_first[np.unique(rows.line, return_index=True)[1]] = True
    return is_first


def in_columns(headers: Iterable[str]) -> str:
    """As in "columns r3age, r3adl", for `Rows.part_names`. Empty if there are none."""
    distinct = list(dict.fromkeys(headers))
    if not distinct:
        return ""
    return f"column{'s' if len(distinct) > 1 else ''} {', '.join(distinct)}"
