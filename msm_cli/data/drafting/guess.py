"""Guessing, from a table alone, which columns hold the subject, the time and the state."""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.data.dates import DateReader, looks_like_date
from msm_cli.data.files.raw_table import Dates, DecimalMark, Field, Numbers, Table, Text, as_text, fold, number_text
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
_SAMPLE = 20_000  # rows on which the roles are judged
_FINALISTS = 4


@dataclass(frozen=True)
class Candidate:
    name: str
    values: Floats  # numbers, days, or indices into `levels`
    levels: list[str] | None = None
    is_date: bool = False
    date_format: str | None = None  # if the day and the month are both numbers and the year comes last
    unclear_date: bool = False  # the day or the month may come first

    def code(self, value: float) -> str:
        return number_text(value) if self.levels is None else self.levels[int(value)]


def read_candidates(table: Table) -> list[Candidate]:
    folded = [fold(header) for header in table.headers]
    usable = [position for position, header in enumerate(folded) if header and folded.count(header) == 1]
    fields, _ = table.read(
        {position: "id" if _hint(folded[position], "subject") > 1 else "value" for position in usable}
    )
    return [_candidate(table.headers[position], fields[position], table) for position in usable]


def _candidate(name: str, field: Field, table: Table) -> Candidate:
    if isinstance(field, Dates):
        return Candidate(name, field.days, is_date=True)
    if _hint(name, "subject") > 1:  # 007 is not 7
        text = as_text(field)
        column = to_factor(text, np.array([fold(level) in USUAL_BLANKS for level in text.levels], bool))[0]
    else:
        column = _plain_column(field, table.decimal_mark)
    if not isinstance(column, pd.Categorical):
        return Candidate(name, np.where(np.isfinite(column), column, np.nan))
    levels = [tidy(level) for level in column.categories.tolist()]
    if levels and all(map(looks_like_date, levels)):
        reader = DateReader(None, levels)
        days, unclear = reader.days(levels)
        form = None
        if reader.guesses and (plain := re.fullmatch(r"\d\d?([-/.])\d\d?\1\d{4}", levels[0])):
            form = reader.guesses[0].replace("/", plain[1])
            days = DateReader(form, ()).days(levels)[0]
        if not np.isnan(days).any():
            return Candidate(name, np.append(days, np.nan)[column.codes], None, True, form, bool(unclear.any()))
    return Candidate(name, np.where(column.codes < 0, np.nan, column.codes), levels)


def _plain_column(field: Numbers | Text, decimal_mark: DecimalMark) -> np.ndarray | pd.Categorical:
    if isinstance(field, Numbers):
        return field.values
    texts = np.array([fold(level) for level in field.levels], dtype=object)
    blank = np.array([text in USUAL_BLANKS for text in texts], dtype=bool)
    parsed = parse_numbers(texts[~blank].tolist(), decimal_mark)
    if field.factor or parsed.words.any() or parsed.ambiguous.any():
        return to_factor(field, blank)[0]
    numbers = np.full(len(texts), np.nan)
    numbers[~blank] = parsed.numbers
    return field.per_row(numbers, np.nan)


def _hint(name: str, role: str) -> float:
    """Above 1 for a usual name, and less for one that only contains such a word."""
    names, words = _NAMES[role], re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if fold(name) in names:
        return 2 - names.index(fold(name)) / len(names)
    return float(any(word in names for word in words))


def guess_roles(columns: list[Candidate], source: str) -> tuple[Candidate, Candidate, Candidate]:
    """The subject, time and state that are best named and that best give one state per subject and time."""
    distinct = {column.name: pd.Series(column.values).nunique() for column in columns}
    given = {column.name: np.count_nonzero(~np.isnan(column.values)) for column in columns}

    def finalists(role: str, suitable: list[Candidate], sign: int) -> list[Candidate]:
        return sorted(suitable, key=lambda c: (-_hint(c.name, role), sign * distinct[c.name]))[:_FINALISTS]

    subjects = finalists("subject", [c for c in columns if 0 < distinct[c.name] < given[c.name] and not c.is_date], -1)
    times = finalists("time", [c for c in columns if c.levels is None and distinct[c.name] > 1], -1)
    states = finalists("state", [c for c in columns if 1 < distinct[c.name] <= MAX_STATES and not c.is_date], 1)
    trios = [trio for trio in product(subjects, times, states) if len({column.name for column in trio}) == 3]
    scores = [_score(*trio) for trio in trios]
    named = [column.name for column in columns if _hint(column.name, "subject") > 1]
    wide = named and not any(_hint(column.name, "subject") for column in subjects)  # the ids never repeat
    if wide or not trios or max(scores) == -np.inf:
        raise InputError(
            f"{source}: no columns look like a subject, a time and a state that changes (its columns are: "
            f"{listed(column.name for column in columns)}). The data must be long: a row for each subject and time, "
            "with the time as a number or a date. Naming the three columns id, time and state helps."
        )
    return trios[int(np.argmax(scores))]


def _score(subject: Candidate, time: Candidate, state: Candidate) -> float:
    sample = np.argsort(subject.values, kind="stable")[:_SAMPLE] if len(subject.values) > _SAMPLE else slice(None)
    who, when, what = (column.values[sample] for column in (subject, time, state))
    order = np.lexsort([when, who])
    order = order[~np.isnan(who + when + what)[order]]
    within = np.diff(who[order]) == 0
    advances, changes = np.diff(when[order])[within] > 0, np.diff(what[order])[within] != 0
    if not (advances & changes).any():
        return -np.inf
    hints = _hint(subject.name, "subject") + _hint(time.name, "time") + _hint(state.name, "state")
    together = np.mean(who[1:] == who[:-1]) + np.mean(when[1:] > when[:-1]) / 2  # files mostly come sorted
    whole = np.mean(who[order] % 1 == 0) + np.mean(what[order] % 1 == 0)
    return float(hints + 4 * advances.mean() + together + whole + len(order) / len(who))
