"""The rows while they are being worked on."""

from collections.abc import Callable
from functools import cached_property
from typing import SupportsInt

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Floats, Ints
from msm_cli.data.dates import DAYS_IN, Calendar
from msm_cli.data.findings import SHOWN_PER_KIND, Findings
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.rounding import same_time
from msm_cli.data.values import value_text
from msm_cli.errors import InputError
from msm_cli.expressions.calendar import FIRST_YEAR, LAST_YEAR
from msm_cli.expressions.evaluate import evaluate, may_be_undefined
from msm_cli.expressions.expression import Expression, parse
from msm_cli.expressions.tree import Operation
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec
from msm_cli.wording import printable

# The day from which date() counts, by a name that no column can be asked for by. It is 1970 until there is a calendar.
ORIGIN = "`origin`"
NO_PART = -1  # of a row that is a whole line, or was added later


def is_blank(column: Column) -> Bools:
    return column.codes < 0 if isinstance(column, pd.Categorical) else np.isnan(column)


def is_true(condition: Floats) -> Bools:
    """Any number but 0 is; a blank or an undefined result is not."""
    return np.isfinite(condition) & (condition != 0)


def comparable(column: Column) -> Floats:
    """Numbers that are equal, ordered and blank where the column is."""
    return np.where(column.codes < 0, np.nan, column.codes) if isinstance(column, pd.Categorical) else column


class _PlacedError(InputError):
    """An error in an expression that already names its key."""


class Rows:
    """Columns of equal length that are sorted, dropped and added together. Derived names are computed on demand."""

    def __init__(self, spec: Spec, source: str, line: Ints, findings: Findings) -> None:
        self.spec = spec
        self.source = source  # the file's name, for messages
        self.findings = findings
        self.ids: np.ndarray = np.array([], dtype=str)  # never changes once read, even if subjects are dropped
        self.unknown_codes: list[str] = []  # of the state column. Until refused, their records follow the spec's
        self.calendar: Calendar | None = None  # if the file's times are dates
        self.part_names: list[str] = []  # [part]: for messages, as in "columns r3age, r3adl"
        self.headers: dict[str, list[str]] = {}  # [name that a layout made][part]: the file's own name for it
        self._reported_lines: Ints = np.array([], dtype=np.int64)

        # One entry a row.
        self.line = line  # in the file
        self.subject: np.ndarray = np.full(len(line), -1, np.int32)  # index into `ids`, or -1 for none
        self.record: np.ndarray = np.zeros(len(line), np.int32)  # see `RecordCodes`
        self.part: np.ndarray = np.full(len(line), NO_PART, np.int32)  # of a line that makes several rows, as a wave
        self.stored: dict[str, Column] = {}

    def __len__(self) -> int:
        return len(self.line)

    # Values

    def __getitem__(self, name: str) -> Column:
        if name in self.stored:
            return self.stored[name]
        if name in self.spec.derive:
            return self.evaluate(self.spec.derive[name], ("derive", name))
        if name in self.spec.constants:
            return np.full(len(self), self.spec.constants[name])
        if name == "time_since_previous":
            return np.where(self.first, 0.0, np.diff(self.time, prepend=self.time[:1]))
        if name == ORIGIN:
            return self.calendar.origins[self.subject] if self.calendar else np.zeros(len(self))
        return self._on_other_row(name)

    def _on_other_row(self, call: str) -> Column:
        """The value of `first(x)`, `last(x)` or `previous(x)` on every row."""
        function, argument = parse(call).aggregates[call]
        values = self._computed(argument)
        if function == "previous":
            row_before = np.where(self.first, -1, np.arange(len(self)) - 1)
            return pd.api.extensions.take(values, row_before, allow_fill=True)
        end_rows = np.flatnonzero(self.first if function == "first" else self.last)
        if self.spec.data.time in self.stored:  # rows with no time are sorted last, but are not the last
            timed = self.latest(~np.isnan(self.time))[end_rows]
            end_rows = np.where(timed < 0, end_rows, timed)
        return values[end_rows[np.cumsum(self.first) - 1]]

    def evaluate(self, expression: Expression, path: KeyPath) -> Column:
        """`path` is the expression's place in the spec, for errors."""
        try:
            return self._computed(expression)
        except _PlacedError:
            raise
        except InputError as error:
            raise _PlacedError(str(self.spec.error(path, str(error)))) from None

    def _computed(self, expression: Expression) -> Column:
        """Its values. A date that the calendar lacks is reported, and is then a blank."""
        values = evaluate(self._on_scale_of_time(expression), self._operand, len(self))
        if not expression.dates or isinstance(values, pd.Categorical):
            return values
        for date in expression.dates:
            impossible = np.isinf(values) & np.isinf(evaluate(Expression.of(date), self.__getitem__, len(self)))
            if impossible.any():
                self._report_impossible_date(date, impossible)
                values = np.where(impossible, np.nan, values)
        return values

    def _on_scale_of_time(self, expression: Expression) -> Expression:
        """date() gives what a column of dates holds: days since 1970 at first, and later a time on the data's scale."""
        return expression.with_dates_since(ORIGIN, DAYS_IN[self.calendar.unit] if self.calendar else 1.0)

    def _operand(self, name: str) -> Column | Expression:
        """A name's values; or its definition, if any of them may be undefined."""
        values = self[name]
        is_computed = name in self.spec.derive and name not in self.stored
        if is_computed and may_be_undefined(values):
            return self._on_scale_of_time(self.spec.derive[name])
        return values

    def _report_impossible_date(self, date: Operation, impossible: Bools) -> None:
        year, month, day = (evaluate(Expression.of(part), self.__getitem__, len(self)) for part in date.operands)
        self.report(
            "impossible dates",
            impossible,
            lambda row: (
                f"{Expression.of(date)} has year {value_text(year[row])}, month {value_text(month[row])} and day "
                f"{value_text(day[row])}, which is no date from {FIRST_YEAR} to {LAST_YEAR}. Correct it; if a value "
                "means a blank, add it to data.na."
            ),
        )

    def numbers(self, values: Column, path: KeyPath) -> Floats:
        """The values themselves, or an error at this key if they are text."""
        if isinstance(values, pd.Categorical):
            example = f", such as {value_text(values.categories[0])}" if len(values.categories) else ""
            raise self.spec.error(path, f"This gives text{example}, where a number or a comparison is needed.")
        return values

    def condition(self, expression: Expression, path: KeyPath, needed: Bools | bool = True) -> Bools:
        """Where an expression holds, among the rows on which it is needed. There it must be true or false."""
        values = self.numbers(self.evaluate(expression, path), path)
        self.report_undecided(expression, path, values, needed)
        return is_true(values) & needed

    def report_undecided(self, condition: Expression, path: KeyPath, values: Floats, needed: Bools | bool) -> None:
        """The rows on which a condition is needed, but its `values` are blank or undefined."""
        key = ".".join(map(str, path))
        undecided = f"{key} ({condition}) is neither true nor false"
        self.report(
            f"rows on which {key} is blank",
            np.isnan(values) & needed,
            lambda row: (
                f"{undecided}, because a value in it is blank. Fill the value in, use first(x) for one given on "
                "first rows only, or say what a blank means with missing(x)."
            ),
        )
        self.report(
            f"rows on which {key} is undefined",
            np.isinf(values) & needed,
            lambda row: (
                f"{undecided}, because a result in it is undefined, as log(-1) and 0 / 0 are. Correct the value, or "
                "rule it out first, as in x > 0 and log(x) < 2."
            ),
        )

    def chosen(self) -> Bools:
        """The rows that have a subject, and that `data.where` will not leave out."""
        chosen = self.subject >= 0
        where = self.spec.data.where
        if where is not None:
            path = ("data", "where")
            chosen &= self.numbers(self.evaluate(where, path), path) != 0
        return chosen

    @property
    def time(self) -> Floats:
        return self.stored[self.spec.data.time]

    # What each row records. An unknown code lies beyond `records`, and is clipped to the last, which names no state

    @cached_property
    def records(self) -> RecordCodes:
        return RecordCodes(self.spec)

    @property
    def dead(self) -> Bools:
        return self.records.is_death.take(self.record, mode="clip")

    @property
    def visit(self) -> Bools:
        """The rows that record a living state."""
        return self.records.is_visit.take(self.record, mode="clip")

    @property
    def attended(self) -> Bools:
        """The rows that record a living state, or outcomes in place of one."""
        return self.records.is_attended.take(self.record, mode="clip")

    @property
    def missed(self) -> Bools:
        return self.record == self.records.missed

    # Where each row stands among its subject's, once they are sorted

    @cached_property
    def first(self) -> Bools:
        first = np.ones(len(self), bool)
        np.not_equal(self.subject[1:], self.subject[:-1], out=first[1:])
        return first

    @property
    def last(self) -> Bools:
        return np.append(self.first[1:], True)[: len(self)]

    @property
    def tied(self) -> Bools:
        """The rows at the same time as the subject's row before."""
        tied = ~self.first
        tied[1:] &= self.time[1:] == self.time[:-1]
        return tied

    def latest(self, marked: Bools) -> Ints:
        """For each row, the subject's latest marked row up to and including it, or -1."""
        marked_or_first = np.maximum.accumulate(np.where(marked | self.first, np.arange(len(self)), 0))
        return np.where(marked[marked_or_first], marked_or_first, -1)

    def of_subjects_with(self, marked: Bools) -> Bools:
        """All the rows of the subjects who have a marked one."""
        return self.earliest(marked)[self.subject] >= 0

    def count_subjects(self) -> int:
        return int(np.count_nonzero(self.first & (self.subject >= 0)))

    # Reordering and dropping

    def take(self, index: np.ndarray) -> None:
        """Keep the rows of a mask, or those of an index in its order."""
        self.line = self.line[index]
        self.subject = self.subject[index]
        self.record = self.record[index]
        self.part = self.part[index]
        for name, column in self.stored.items():
            self.stored[name] = column[index]
        self.__dict__.pop("first", None)

    def remove(self, unwanted: Bools) -> None:
        """For rows that the caller has counted or reported."""
        if unwanted.any():
            self.take(~unwanted)

    def drop(self, unwanted: Bools, reason: str) -> None:
        """Remove rows and count them, and any subjects that go with them."""
        if not unwanted.any():
            return
        subjects_before = self.count_subjects()
        self.findings.count("dropped", np.count_nonzero(unwanted), "rows", reason)
        self.remove(unwanted)
        self.findings.count("dropped", subjects_before - self.count_subjects(), "subjects", f"no row left: {reason}")

    def drop_subjects(self, unwanted: Bools, reason: str) -> None:
        """`unwanted` marks all of their rows."""
        self.findings.count("dropped", np.count_nonzero(unwanted & self.first), "subjects", reason)
        self.remove(unwanted)

    # Messages

    def place(self, row: int) -> str:
        place = f"{self.source}, line {self.line[row]}"
        if self.subject[row] >= 0:
            place += f" (subject {printable(self.ids[self.subject[row]])})"
        if self.part_names and self.part[row] != NO_PART and self.part_names[self.part[row]]:
            place += f", {printable(self.part_names[self.part[row]])}"
        return place

    def header(self, name: str, row: int) -> str:
        """What the file calls a column on this row, such as r3age for age."""
        if name not in self.headers or self.part[row] == NO_PART:
            return name
        return self.headers[name][self.part[row]]

    def when(self, row: int) -> str:
        """As in "age 72.5"."""
        return f"{self.spec.data.time} {self.time_text(row, self.time[row])}"

    def time_text(self, row: int, time: float) -> str:
        """A time of this row's subject, as the file gives it."""
        date = self.calendar.date(self.subject[row], time) if self.calendar else None
        return date or value_text(time)

    def record_text(self, row: int) -> str:
        return self.records.describe(self.record[row])

    def count_rounded(self, count: SupportsInt) -> None:
        reason = "a time that differs only by rounding from another of the subject's is taken as the same"
        self.findings.count("recoded", count, "values", reason)

    def report(self, kind: str, wrong: np.ndarray, describe: Callable[[int], str]) -> None:
        """Record a problem on these rows (a mask or indices), except on lines that already have one."""
        wrong_rows = np.flatnonzero(wrong) if wrong.dtype == bool else wrong
        if len(wrong_rows):
            wrong_rows = wrong_rows[~np.isin(self.line[wrong_rows], self._reported_lines)]
        if len(wrong_rows) and (self.part[wrong_rows] != NO_PART).any():  # one cell may be in all of a line's rows
            _, first_of_line = np.unique(self.line[wrong_rows], return_index=True)
            wrong_rows = wrong_rows[np.sort(first_of_line)]
        if len(wrong_rows):
            examples = (f"{self.place(row)}: {describe(row)}" for row in wrong_rows[:SHOWN_PER_KIND])
            self.findings.problem(kind, examples, len(wrong_rows))
            self._reported_lines = np.union1d(self._reported_lines, self.line[wrong_rows])

    # What is constant within a subject

    def time_per_subject(self, times: Floats, what: str, required: Bools | bool) -> Floats:
        return self.per_subject(times, what, required, lambda row: self.time_text(row, times[row]), same_time)

    def per_subject(
        self,
        values: Column,
        what: str,
        required: Bools | bool = True,
        text_on: Callable[[int], str] | None = None,
        same: Callable[[Floats, Floats], Bools] = np.equal,
        remedy: str = "",
    ) -> Floats:
        """One value for each of `ids`, from a column that may repeat it or leave it blank on some rows.

        A last entry, always blank, serves the rows whose subject is -1.
        """
        if not len(self):
            return np.full(len(self.ids) + 1, np.nan)
        numbers = comparable(values)
        text_on = text_on or (lambda row: value_text(values[row]))
        given = ~np.isnan(numbers) & (self.subject >= 0)
        giving_row = self.earliest(given)
        by_subject = np.where(giving_row >= 0, numbers[giving_row], np.nan)
        by_row = by_subject[self.subject]

        def describe_change(row: int) -> str:
            other = giving_row[self.subject[row]]
            return (
                f"{what} is {text_on(row)} here but {text_on(other)} on line {self.line[other]}. "
                f"It must be the same on all of a subject's rows. {remedy}"
            ).strip()

        self.report(f"values of {what} that change within a subject", given & ~same(numbers, by_row), describe_change)
        self.report(
            f"subjects with no {what}",
            np.isnan(by_row) & self.first & required,
            lambda row: (
                f"{what} is blank on all of this subject's rows. Fill it in, or leave them out with data.where."
            ),
        )
        return by_subject

    def earliest(self, marked: Bools) -> Ints:
        """For each of `ids`, and last for the rows with no subject: the first marked row, or -1."""
        backwards = np.flatnonzero(marked)[::-1]  # of several assignments to one place, the last holds
        earliest = np.full(len(self.ids) + 1, -1)
        earliest[self.subject[backwards]] = backwards
        return earliest
