"""The rows while they are being worked on."""

from collections.abc import Callable
from functools import cached_property
from typing import SupportsInt

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Floats, Ints
from msm_cli.data.dates import Calendar
from msm_cli.data.findings import SHOWN_PER_KIND, Findings
from msm_cli.data.rounding import same_time
from msm_cli.errors import InputError
from msm_cli.expressions.evaluate import evaluate
from msm_cli.expressions.expression import Expression, parse
from msm_cli.spec.schema import Spec
from msm_cli.wording import printable

KeyPath = tuple[str, ...]


def is_blank(column: Column) -> Bools:
    return column.codes < 0 if isinstance(column, pd.Categorical) else np.isnan(column)


def comparable(column: Column) -> Floats:
    """Numbers that are equal, ordered and blank where the column is."""
    return np.where(column.codes < 0, np.nan, column.codes) if isinstance(column, pd.Categorical) else column


def shown(value: object) -> str:
    if isinstance(value, str):
        return repr(value if len(value) <= 40 else value[:40] + "...")
    return "blank" if pd.isna(value) else f"{value:.10g}"


class Rows:
    """Columns of equal length that are sorted, dropped and added together. Derived names are computed when asked for.

    `subject` indexes `ids`, which never changes; -1 is a row with no subject.
    """

    def __init__(self, spec: Spec, source: str, line: Ints, findings: Findings) -> None:
        self.spec, self.source, self.findings = spec, source, findings
        self.ids: np.ndarray = np.array([], dtype=str)
        self.line = line
        self.subject: np.ndarray = np.full(len(line), -1, np.int32)
        self.record: np.ndarray = np.zeros(len(line), np.int32)  # see `Records`
        self.stored: dict[str, Column] = {}
        self.calendar: Calendar | None = None  # if the file's times are dates
        self._reported: Ints = np.array([], dtype=np.int64)

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, name: str) -> Column:
        if name in self.stored:
            return self.stored[name]
        if name in self.spec.derive:
            return self.evaluate(self.spec.derive[name], ("derive", name))
        if name in self.spec.constants:
            return np.full(len(self), self.spec.constants[name])
        if name == "time_since_previous":
            return np.where(self.first, 0.0, np.diff(self.time, prepend=self.time[:1]))
        function, argument = parse(name).aggregates[name]
        values = evaluate(argument, self.__getitem__, len(self))
        ends = np.flatnonzero(self.first if function == "first" else self.last)
        if self.spec.data.time in self.stored:  # rows with no time are sorted last, but are not the last
            timed = self.latest(~np.isnan(self.time))[ends]
            ends = np.where(timed < 0, ends, timed)
        return values[ends[np.cumsum(self.first) - 1]]

    def evaluate(self, expression: Expression, path: KeyPath) -> Column:
        try:
            return evaluate(expression, self.__getitem__, len(self))
        except _Placed:
            raise
        except InputError as error:
            raise _Placed(str(self.spec.error(path, str(error)))) from None

    def numbers(self, values: Column, path: KeyPath) -> Floats:
        if isinstance(values, pd.Categorical):
            example = f", such as {shown(values.categories[0])}" if len(values.categories) else ""
            raise self.spec.error(path, f"This gives text{example}, where a number or a comparison is needed.")
        return values

    def condition(self, expression: Expression, path: KeyPath, needed: Bools | bool = True) -> Bools:
        """Where an expression holds, among the rows on which it is needed. There, a blank result is a problem."""
        values = self.numbers(self.evaluate(expression, path), path)
        blank = np.isnan(values)
        self.report(
            f"rows on which {'.'.join(path)} is blank",
            blank & needed,
            lambda row: (
                f"{'.'.join(path)} ({expression}) is neither true nor false, because a value in it is blank. Fill the "
                "value in, use first(x) for one given on first rows only, or say what a blank means with missing(x)."
            ),
        )
        return (values != 0) & ~blank & needed

    @property
    def time(self) -> Floats:
        return self.stored[self.spec.data.time]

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
        rows = np.maximum.accumulate(np.where(marked | self.first, np.arange(len(self)), 0))
        return np.where(marked[rows], rows, -1)

    def take(self, index: np.ndarray) -> None:
        self.line, self.subject, self.record = self.line[index], self.subject[index], self.record[index]
        for name, column in self.stored.items():
            self.stored[name] = column[index]
        self.__dict__.pop("first", None)

    def remove(self, unwanted: Bools) -> None:
        if unwanted.any():
            self.take(~unwanted)

    def drop(self, unwanted: Bools, reason: str) -> None:
        """Remove rows and count them, and any subjects that go with them."""
        if unwanted.any():
            before = self.count_subjects()
            self.findings.count("dropped", np.count_nonzero(unwanted), "rows", reason)
            self.remove(unwanted)
            self.findings.count("dropped", before - self.count_subjects(), "subjects", f"no row left: {reason}")

    def drop_subjects(self, unwanted: Bools, reason: str) -> None:
        """`unwanted` marks all of their rows."""
        self.findings.count("dropped", np.count_nonzero(unwanted & self.first), "subjects", reason)
        self.remove(unwanted)

    def count_subjects(self) -> int:
        return int(np.count_nonzero(self.first & (self.subject >= 0)))

    def place(self, row: int) -> str:
        subject = f" (subject {printable(self.ids[self.subject[row]])})" if self.subject[row] >= 0 else ""
        return f"{self.source}, line {self.line[row]}{subject}"

    def when(self, row: int) -> str:
        return f"{self.spec.data.time} {self.time_text(row, self.time[row])}"

    def time_text(self, row: int, time: float) -> str:
        """A time of this row's subject, as the file gives it."""
        date = self.calendar.date(self.subject[row], time) if self.calendar else None
        return date or shown(time)

    def count_rounded(self, count: SupportsInt) -> None:
        reason = "a time that differs only by rounding from another of the subject's is taken as the same"
        self.findings.count("recoded", count, "values", reason)

    def report(self, kind: str, wrong: np.ndarray, describe: Callable[[int], str], once: bool = True) -> None:
        """Record a problem on these rows (a mask or indices). With `once`, not on lines that already have one."""
        rows = np.flatnonzero(wrong) if wrong.dtype == bool else wrong
        if len(rows) and once:
            rows = rows[~np.isin(self.line[rows], self._reported)]
        if len(rows):
            examples = (f"{self.place(row)}: {describe(row)}" for row in rows[:SHOWN_PER_KIND])
            self.findings.problem(kind, examples, len(rows))
            self._reported = np.union1d(self._reported, self.line[rows])

    def time_per_subject(self, times: Floats, what: str, required: Bools | bool) -> Floats:
        return self.per_subject(times, what, required, lambda row: self.time_text(row, times[row]), same_time)

    def per_subject(
        self,
        values: Column,
        what: str,
        required: Bools | bool = True,
        show: Callable[[int], str] | None = None,
        same: Callable[[Floats, Floats], Bools] = np.equal,
    ) -> Floats:
        """One value for each of `ids`, from a column that may repeat it or leave it blank on some rows."""
        numbers = comparable(values)
        on_row = show or (lambda row: shown(values[row]))
        given = np.flatnonzero(~np.isnan(numbers) & (self.subject >= 0))[::-1]
        holder = np.full(len(self.ids) + 1, -1)
        holder[self.subject[given]] = given
        result = np.where(holder >= 0, numbers[holder], np.nan) if len(self) else holder * np.nan
        own = result[self.subject]
        self.report(
            f"values of {what} that change within a subject",
            ~np.isnan(numbers) & ~same(numbers, own) & (self.subject >= 0),
            lambda row: (
                f"{what} is {on_row(row)} here but {on_row(holder[self.subject[row]])} on line "
                f"{self.line[holder[self.subject[row]]]}. It must be the same on all of a subject's rows."
            ),
        )
        self.report(
            f"subjects with no {what}",
            np.isnan(own) & self.first & required,
            lambda row: (
                f"{what} is blank on all of this subject's rows. Fill it in, or leave them out with data.where."
            ),
        )
        return result


class _Placed(InputError):
    """An error in an expression that already names its key."""
