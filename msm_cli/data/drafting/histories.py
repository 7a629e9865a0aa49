"""Guessing from the subjects' histories what the state codes mean, which moves occur, and who died when.

`rows` is a frame of the complete rows, sorted, with the columns subject, time and state and the table's own index.
"""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from msm_cli.data.drafting.guess import DraftColumn, Roles
from msm_cli.data.files.raw_table import fold

DEATH_WITHOUT_CODE = "\0event"  # stands for the code of a death that only has a column of dates
_CENSORED = re.compile(r"9[89]+|cens.*")
_MISSING = re.compile(r"-\d+|\?+|-|unknown|missing|missed|refused|not done")
_DEAD = re.compile(r"dead|death|died|deceased")
# Nearly every row in a state of death is a subject's last, and hardly anyone starts there.
_LAST_ROWS_IN_DEATH = 0.9
_STARTS_IN_DEATH = 0.05


@dataclass
class StateCodes:
    """Codes are as the data spell them."""

    states: list[str] = field(default_factory=list)
    censored: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    moves: Counter[tuple[str, str]] = field(default_factory=Counter)  # how often each is seen, by its two states

    @property
    def absorbing(self) -> list[str]:
        ever_left = {source for source, _ in self.moves}
        return [code for code in self.states if code not in ever_left]


@dataclass(frozen=True)
class SubjectDates:
    """Columns that hold one date for each subject."""

    origin: DraftColumn | None = None  # before all of every subject's visits, as a birth is
    death: DraftColumn | None = None  # after all of their visits, for those who have one


def sorted_rows(roles: Roles) -> pd.DataFrame:
    rows = pd.DataFrame({"subject": roles.subject.values, "time": roles.time.values, "state": roles.state.values})
    return rows.dropna().sort_values(["subject", "time", "state"])


def _is_first(rows: pd.DataFrame) -> pd.Series:
    return rows["subject"].diff() != 0


def _is_last(rows: pd.DataFrame) -> pd.Series:
    return rows["subject"].diff(-1) != 0


def sort_out_codes(rows: pd.DataFrame, state: DraftColumn) -> StateCodes:
    codes = StateCodes()
    values = _values_in_order(rows, state)
    first_values = set(rows["state"][_is_first(rows)])
    may_be_special = len(values) > 2  # a model needs two states
    state_values = []
    for value in values:
        code = state.code(value)
        looks_censored = _CENSORED.fullmatch(fold(code))
        if may_be_special and value not in first_values and (looks_censored or fold(code) == "alive"):
            codes.censored.append(code)
        elif may_be_special and (looks_censored or _MISSING.fullmatch(fold(code))):
            codes.missing.append(code)
        else:
            state_values.append(value)

    codes.moves = _count_moves(rows[rows["state"].isin(state_values)], state)
    in_a_move = {code for move in codes.moves for code in move}
    for code in map(state.code, state_values):
        if code in in_a_move:
            codes.states.append(code)
        else:
            codes.missing.append(code)
    return codes


def _values_in_order(rows: pd.DataFrame, state: DraftColumn) -> list[float]:
    """Names have no order of their own: those that come early in subjects' histories go first."""
    if not state.levels:
        return np.unique(rows["state"]).tolist()
    place_in_history = rows.groupby("subject").cumcount()
    return place_in_history.groupby(rows["state"]).mean().sort_values(kind="stable").index.tolist()


def _count_moves(rows: pd.DataFrame, state: DraftColumn) -> Counter[tuple[str, str]]:
    pairs = rows.assign(later=rows["state"].shift(-1))[~_is_last(rows)]
    moves: Counter[tuple[str, str]] = Counter()
    for (earlier, later), count in pairs.groupby(["state", "later"]).size().items():
        if earlier != later:
            moves[state.code(earlier), state.code(later)] = int(count)
    return moves


def looks_like_death(rows: pd.DataFrame, state: DraftColumn, code: str) -> bool:
    """A state that is never left is a death if it is called so, or if visits stop there."""
    if _DEAD.fullmatch(fold(code)):
        return True
    value = next(value for value in np.unique(rows["state"]) if state.code(value) == code)
    in_state = rows["state"] == value
    visits_stop = _is_last(rows)[in_state].mean() > _LAST_ROWS_IN_DEATH
    few_start_there = in_state[_is_first(rows)].mean() < _STARTS_IN_DEATH
    return bool(visits_stop and few_start_there)


def _by_subject(rows: pd.DataFrame, column: DraftColumn) -> "pd.api.typing.SeriesGroupBy":
    return pd.Series(column.values[rows.index], index=rows.index).groupby(rows["subject"])


def find_subject_dates(rows: pd.DataFrame, columns: list[DraftColumn]) -> SubjectDates:
    origin = None
    death = None
    for column in columns:
        if not column.is_date:
            continue
        days_by_subject = _by_subject(rows, column)
        if days_by_subject.nunique().max() != 1:
            continue
        day = days_by_subject.transform("first")
        if (day <= rows["time"]).all():
            origin = origin or column
        elif day.isna().any() and not (day < rows["time"]).any():
            death = death or column
    return SubjectDates(origin, death)


def add_deaths(codes: StateCodes, rows: pd.DataFrame, state: DraftColumn, death: DraftColumn) -> str:
    """Let every living state lead to the deaths in this column of dates. Returns their code."""
    code_by_row = rows["state"].map(state.code)
    day_of_death = _by_subject(rows, death).transform("first")
    on_that_day = rows["time"] == day_of_death
    dead = next((code for code in codes.absorbing if on_that_day[code_by_row == code].all()), DEATH_WITHOUT_CODE)
    living = [code for code in codes.states if code != dead]
    before_death = code_by_row[code_by_row.isin(living) & day_of_death.notna()]
    deaths_from = Counter(before_death.groupby(rows["subject"]).last())
    for code in living:
        codes.moves[code, dead] = deaths_from[code]
    codes.states = [*living, dead]
    return dead
