"""Guessing from the subjects' histories what the state codes mean, and which moves occur.

`rows` is a frame of the complete rows, sorted, with the columns subject, time and state and the table's own index.
"""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from msm_cli.data.drafting.columns import DraftColumn
from msm_cli.data.drafting.guess import Roles
from msm_cli.spelling import fold

NO_CODE = "\0"  # before a name, stands for the code of a state that no column of states holds
_CENSORED = re.compile(r"9[89]+|cens.*")
_MISSING = re.compile(r"-\d+|\?+|-|unknown|missing|missed|refused|not done")
_DEAD = re.compile(r"dead|death|died|deceased")
# Nearly every row in a state of death is a subject's last, and hardly anyone starts there.
_LAST_ROWS_IN_DEATH = 0.9
_STARTS_IN_DEATH = 0.05
_FEWEST_GRADES = 4  # with three states, illness and death look just like two more grades
_FEWEST_ENTRIES = 20  # into the last grade, to judge where they come from
_SCALES = (
    ("none", "normal", "healthy", "minimal", "mild", "moderate", "severe", "very severe"),
    ("excellent", "very good", "good", "fair", "poor", "bad", "very poor", "very bad"),
    ("low", "medium", "high"),
    ("robust", "prefrail", "pre-frail", "frail"),
    ("i", "ii", "iii", "iv", "v"),
)


@dataclass
class StateCodes:
    """Codes are as the data spell them."""

    states: list[str] = field(default_factory=list)
    censored: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    moves: Counter[tuple[str, str]] = field(default_factory=Counter)  # how often each is seen, by its two states
    deaths: list[str] = field(default_factory=list)  # states that end follow-up
    scale: list[str] = field(default_factory=list)  # the states whose codes have an order of their own, in that order

    @property
    def absorbing(self) -> list[str]:
        ever_left = {source for source, _ in self.moves}
        return [code for code in self.states if code not in ever_left]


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

    codes.moves = count_moves(rows[rows["state"].isin(state_values)], state)
    in_a_move = {code for move in codes.moves for code in move}
    for code in map(state.code, state_values):
        if code in in_a_move:
            codes.states.append(code)
        else:
            codes.missing.append(code)
    codes.scale = _scale(codes.states) if state.levels else list(codes.states)
    codes.states = codes.scale + [code for code in codes.states if code not in codes.scale]
    return codes


def _scale(states: list[str]) -> list[str]:
    """The states that are grades of a usual scale, or that are numbered, in order."""
    numbered = {code: re.match(r"\D*(\d+)", code) for code in states}
    scales = [{code: int(number[1]) for code, number in numbered.items() if number}]
    for grades in _SCALES:
        scales.append({code: grades.index(code.lower()) for code in states if code.lower() in grades})
    ranks = max(scales, key=len)
    return sorted(ranks, key=ranks.__getitem__) if len(ranks) > 2 else []


def _values_in_order(rows: pd.DataFrame, state: DraftColumn) -> list[float]:
    """Names have no order of their own: those that come early in subjects' histories go first."""
    if not state.levels:
        return np.unique(rows["state"]).tolist()
    place_in_history = rows.groupby("subject").cumcount()
    return place_in_history.groupby(rows["state"]).mean().sort_values(kind="stable").index.tolist()


def count_moves(rows: pd.DataFrame, state: DraftColumn) -> Counter[tuple[str, str]]:
    pairs = rows.assign(later=rows["state"].shift(-1))[~_is_last(rows)]
    moves: Counter[tuple[str, str]] = Counter()
    for (earlier, later), count in pairs.groupby(["state", "later"]).size().items():
        if earlier != later:
            moves[state.code(earlier), state.code(later)] = int(count)
    return moves


def codes_without_times(rows: pd.DataFrame, state: DraftColumn) -> list[str]:
    """Codes that are on no complete row, as where a wave after a death has a code for it, but no age."""
    return [state.code(value) for value in np.setdiff1d(state.distinct, rows["state"])]


def means_unknown(code: str) -> bool:
    return bool(_MISSING.fullmatch(fold(code)) or _CENSORED.fullmatch(fold(code)))


def looks_like_death(rows: pd.DataFrame, state: DraftColumn, code: str) -> bool:
    """A state that is never left is a death if it is called so, or if visits stop there."""
    if _DEAD.fullmatch(fold(code)):
        return True
    value = next(value for value in np.unique(rows["state"]) if state.code(value) == code)
    in_state = rows["state"] == value
    visits_stop = _is_last(rows)[in_state].mean() > _LAST_ROWS_IN_DEATH
    few_start_there = in_state[_is_first(rows)].mean() < _STARTS_IN_DEATH
    return bool(visits_stop and few_start_there)


def looks_like_last_grade(codes: StateCodes, code: str) -> bool:
    """Visits may stop at the top of a scale, as they do at death.

    But death comes from any grade, while on a scale that nobody descends the longer leaps are the rarer.
    """
    scale = codes.scale
    if len(scale) < _FEWEST_GRADES or code != scale[-1] or _DEAD.search(fold(code)):
        return False
    if sum(codes.moves[grade, code] for grade in scale) < _FEWEST_ENTRIES:
        return False
    for place, grade in enumerate(scale):
        descends = any(codes.moves[grade, lower] for lower in scale[:place])
        by_distance = [codes.moves[grade, higher] for higher in scale[place + 1 :]]
        if descends or by_distance != sorted(by_distance, reverse=True):
            return False
    return True


def intervals_between_moves(rows: pd.DataFrame) -> int:
    """How many intervals suggest a row for each move: none if a state is ever repeated before a subject's last row."""
    inner = ~_is_first(rows) & ~_is_last(rows)
    if (rows["state"].diff()[inner] == 0).any():
        return 0
    gaps = rows["time"].diff()[~_is_first(rows)]
    on_a_schedule = gaps.value_counts(normalize=True).max() > 1 / 2
    return 0 if on_a_schedule else int(inner.sum())
