"""Guessing, from a table alone, which columns hold the subject, the time and the state."""

import re
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats
from msm_cli.data.dates import DateReader, looks_like_date
from msm_cli.data.files.raw_table import (
    DateField,
    DecimalMark,
    Field,
    NumberField,
    Reading,
    Table,
    TextField,
    as_text,
    fold,
    number_text,
)
from msm_cli.data.rows import comparable
from msm_cli.data.values import USUAL_BLANKS, parse_numbers, tidy, to_factor
from msm_cli.errors import InputError
from msm_cli.limits import MAX_STATES
from msm_cli.wording import listed

# Usual names for each role, the likeliest first.
_NAMES = {
    "subject": ("id", "subject", "ptnum", "patient", "person", "participant", "pid", "subjid", "usubjid", "case"),
    "time": ("time", "years", "months", "weeks", "days", "t", "date", "year", "month", "week", "day", "age", "seen"),
    "state": ("state", "status", "stage", "grade", "outcome", "level", "class"),
}
_ROWS_EXAMINED = 20_000
_FINALISTS = 4  # columns for each role, of which every combination is tried
_ADVANCING_WEIGHT = 4  # one row for each subject and time counts for more than two usual names
_YEAR_LAST = re.compile(r"\d\d?(?P<mark>[-/.])\d\d?(?P=mark)\d{4}")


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


class Roles(NamedTuple):
    subject: DraftColumn
    time: DraftColumn
    state: DraftColumn


def read_draft_columns(table: Table) -> list[DraftColumn]:
    """Every column that has a name of its own."""
    folded = [fold(header) for header in table.headers]
    wanted: dict[int, Reading] = {}
    for position, header in enumerate(folded):
        if header and folded.count(header) == 1:
            wanted[position] = "id" if _is_usual_id(header) else "value"
    fields, _ = table.read(wanted)
    return [_draft_column(table.headers[position], fields[position], table.decimal_mark) for position in wanted]


def _draft_column(name: str, field: Field, decimal_mark: DecimalMark) -> DraftColumn:
    if isinstance(field, DateField):
        return DraftColumn(name, field.days, is_date=True)
    column = _as_ids(as_text(field)) if _is_usual_id(name) else _numbers_or_factor(field, decimal_mark)
    if not isinstance(column, pd.Categorical):
        return DraftColumn(name, np.where(np.isfinite(column), column, np.nan))
    levels = [tidy(level) for level in column.categories.tolist()]
    return _as_dates(name, column, levels) or DraftColumn(name, comparable(column), levels)


def _as_ids(field: TextField) -> pd.Categorical:
    """Always text: 007 is not 7."""
    blank = np.array([fold(level) in USUAL_BLANKS for level in field.levels], dtype=bool)
    factor, _ = to_factor(field, blank)
    return factor


def _numbers_or_factor(field: NumberField | TextField, decimal_mark: DecimalMark) -> Column:
    if isinstance(field, NumberField):
        return field.values
    texts = np.array([fold(level) for level in field.levels], dtype=object)
    blank = np.array([text in USUAL_BLANKS for text in texts], dtype=bool)
    parsed = parse_numbers(texts[~blank].tolist(), decimal_mark)
    if field.factor or parsed.words.any() or parsed.ambiguous.any():
        factor, _ = to_factor(field, blank)
        return factor
    numbers = np.full(len(texts), np.nan)
    numbers[~blank] = parsed.numbers
    return field.per_row(numbers, np.nan)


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


def _name_score(name: str, role: str) -> float:
    """From 2 down towards 1 for the usual names, 1 for a name that only contains such a word, or else 0."""
    usual = _NAMES[role]
    if fold(name) in usual:
        return 2 - usual.index(fold(name)) / len(usual)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)  # patientId is two words
    words = re.findall(r"[a-z]+", spaced.lower())
    return float(any(word in usual for word in words))


def _is_usual_id(name: str) -> bool:
    return fold(name) in _NAMES["subject"]


def guess_roles(columns: list[DraftColumn], source: str) -> Roles:
    """The subject, time and state that are best named and that best give one state per subject and time."""
    distinct = {column.name: pd.Series(column.values).nunique() for column in columns}
    given = {column.name: np.count_nonzero(~np.isnan(column.values)) for column in columns}
    most_values_first = sorted(columns, key=lambda column: -distinct[column.name])
    fewest_values_first = sorted(columns, key=lambda column: distinct[column.name])

    repeating = [column for column in most_values_first if 0 < distinct[column.name] < given[column.name]]
    numeric = [column for column in most_values_first if column.levels is None and distinct[column.name] > 1]
    few_valued = [column for column in fewest_values_first if 1 < distinct[column.name] <= MAX_STATES]
    subjects = _best_named("subject", [column for column in repeating if not column.is_date])
    times = _best_named("time", numeric)
    states = _best_named("state", [column for column in few_valued if not column.is_date])

    choices = [Roles(*trio) for trio in product(subjects, times, states) if len({column.name for column in trio}) == 3]
    scores = [_score(roles) for roles in choices]
    has_ids = any(_is_usual_id(column.name) for column in columns)
    ids_never_repeat = has_ids and not any(_name_score(column.name, "subject") for column in subjects)
    if ids_never_repeat or not choices or max(scores) == -np.inf:
        raise InputError(
            f"{source}: no columns look like a subject, a time and a state that changes (its columns are: "
            f"{listed(column.name for column in columns)}). The data must be long: a row for each subject and time, "
            "with the time as a number or a date. Naming the three columns id, time and state helps."
        )
    return choices[int(np.argmax(scores))]


def _best_named(role: str, suitable: list[DraftColumn]) -> list[DraftColumn]:
    return sorted(suitable, key=lambda column: -_name_score(column.name, role))[:_FINALISTS]


def _score(roles: Roles) -> float:
    """A sum of signs that these are the right columns; minus infinity if no subject's state ever changes."""
    sample: slice | np.ndarray = slice(None)
    if len(roles.subject.values) > _ROWS_EXAMINED:
        sample = np.argsort(roles.subject.values, kind="stable")[:_ROWS_EXAMINED]
    subject = roles.subject.values[sample]
    time = roles.time.values[sample]
    state = roles.state.values[sample]
    order = np.lexsort([time, subject])
    order = order[~np.isnan(subject + time + state)[order]]
    same_subject = np.diff(subject[order]) == 0
    advances = np.diff(time[order])[same_subject] > 0
    changes = np.diff(state[order])[same_subject] != 0
    if not (advances & changes).any():
        return -np.inf
    well_named = sum(_name_score(column.name, role) for role, column in roles._asdict().items())
    sorted_as_filed = np.mean(subject[1:] == subject[:-1]) + np.mean(time[1:] > time[:-1]) / 2
    whole_numbers = np.mean(subject[order] % 1 == 0) + np.mean(state[order] % 1 == 0)
    complete = len(order) / len(subject)
    return float(well_named + _ADVANCING_WEIGHT * advances.mean() + sorted_as_filed + whole_numbers + complete)
