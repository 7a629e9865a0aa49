"""The columns of a table, as they can be understood with no spec."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats
from msm_cli.data.dates import DateReader, looks_like_date
from msm_cli.data.drafting.names import is_usual_id
from msm_cli.data.files.raw_table import (
    DateField,
    DecimalMark,
    Field,
    NumberField,
    Reading,
    Table,
    TextField,
    as_text,
    number_text,
)
from msm_cli.data.rows import comparable
from msm_cli.data.values import BlankCodes, FoldedLevels, as_numbers, to_factor
from msm_cli.limits import MAX_STATES
from msm_cli.spelling import fold, tidy

_YEAR_LAST = re.compile(r"\d\d?(?P<mark>[-/.])\d\d?(?P=mark)\d{4}")
_NO_CODES = BlankCodes(())  # with no spec, only the usual blanks are known


@dataclass(frozen=True)
class DraftColumn:
    """A column as it can be understood with no spec."""

    name: str
    values: Floats  # numbers, days, or indices into `levels`
    levels: list[str] | None = None
    is_date: bool = False
    date_format: str | None = None  # if the day and the month are both numbers and the year comes last
    unclear_date: bool = False  # the day or the month may come first

    def code(self, value: float) -> str:
        """A value as the data spell it."""
        return number_text(value) if self.levels is None else self.levels[int(value)]

    @cached_property
    def distinct(self) -> Floats:
        return np.unique(self.values[self.given])

    @property
    def given(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def codes(self) -> list[str]:
        return [self.code(value) for value in self.distinct]

    @property
    def repeats(self) -> bool:
        return len(self.distinct) < int(self.given.sum())

    @property
    def could_be_time(self) -> bool:
        return self.levels is None and len(self.distinct) > 0

    @property
    def could_be_codes(self) -> bool:
        """It holds a few words, or a few whole numbers."""
        return not self.is_date and 0 < len(self.distinct) <= MAX_STATES and bool((self.distinct % 1 == 0).all())

    def holds(self, code: str) -> np.ndarray:
        """Whether each row has this code."""
        return np.isin(self.values, [value for value in self.distinct if self.code(value) == code])


def read_draft_columns(table: Table) -> list[DraftColumn]:
    """Every column that has a name of its own."""
    folded = [fold(header) for header in table.headers]
    wanted: dict[int, Reading] = {}
    for position, header in enumerate(folded):
        if header and folded.count(header) == 1:
            wanted[position] = "id" if is_usual_id(header) else "value"
    fields, _ = table.read(wanted)
    return [_draft_column(table.headers[position], fields[position], table.decimal_mark) for position in wanted]


def _draft_column(name: str, field: Field, decimal_mark: DecimalMark) -> DraftColumn:
    if isinstance(field, DateField):
        return DraftColumn(name, field.days, is_date=True)
    # An id is always text: 007 is not 7.
    column = _as_factor(as_text(field)) if is_usual_id(name) else _numbers_or_factor(field, decimal_mark)
    if not isinstance(column, pd.Categorical):
        return DraftColumn(name, np.where(np.isfinite(column), column, np.nan))
    levels = [tidy(level) for level in column.categories.tolist()]
    return _as_dates(name, column, levels) or DraftColumn(name, comparable(column), levels)


def _as_factor(field: TextField) -> pd.Categorical:
    factor, _ = to_factor(field, FoldedLevels(field, _NO_CODES).blank_as_number)
    return factor


def _numbers_or_factor(field: NumberField | TextField, decimal_mark: DecimalMark) -> Column:
    if isinstance(field, NumberField):
        return field.values
    numbers = as_numbers(field, _NO_CODES, decimal_mark)
    return _as_factor(field) if numbers is None else numbers.values


def _as_dates(name: str, column: pd.Categorical, levels: list[str]) -> DraftColumn | None:
    """None unless every level is a date."""
    if not levels or not all(map(looks_like_date, levels)):
        return None
    reader = DateReader(None, levels)
    days, ambiguous = reader.days(levels)
    form = None
    year_last = _YEAR_LAST.fullmatch(levels[0])
    if reader.guesses and year_last:
        form = reader.guesses[0].replace("/", year_last["mark"])
        days, _ = DateReader(form, ()).days(levels)
    if np.isnan(days).any():
        return None
    days_by_row = np.append(days, np.nan)[column.codes]
    return DraftColumn(name, days_by_row, is_date=True, date_format=form, unclear_date=bool(ambiguous.any()))


def stacked(name: str, columns: list[DraftColumn]) -> DraftColumn:
    """These columns end to end, as one. If any holds words, all are taken as codes."""
    if all(column.levels is None for column in columns):
        dated = next((column for column in columns if column.is_date), columns[0])
        return replace(dated, name=name, values=np.concatenate([column.values for column in columns]))
    levels = sorted({code for column in columns for code in column.codes})
    place = {code: float(index) for index, code in enumerate(levels)}
    parts = [
        pd.Series(column.values).map({value: place[column.code(value)] for value in column.distinct})
        for column in columns
    ]
    return DraftColumn(name, np.concatenate(parts).astype(float), levels)
