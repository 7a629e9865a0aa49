"""Guessing which columns of a long table hold the subject, the time and the state."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from msm_cli.data.drafting import names
from msm_cli.data.drafting.columns import DraftColumn
from msm_cli.data.drafting.names import name_score

_ROWS_EXAMINED = 20_000
_FINALISTS = 4  # columns for each role, of which every combination is tried
_ADVANCING_WEIGHT = 4  # one row for each subject and time counts for more than two usual names
_ADVANCING = 0.75  # of a subject's successive rows, the share that must be at different times
_NEARLY_ALL = 0.95
_MOST_ROWS_EACH = 50  # a column with no telling name and more rows than this to a value marks groups, not subjects
_MOST_UNNAMED_STATES = 10


class Roles(NamedTuple):
    subject: DraftColumn
    time: DraftColumn
    state: DraftColumn


class VisitColumns(NamedTuple):
    """A subject and a time that tell the rows apart."""

    subject: DraftColumn
    time: DraftColumn

    def steps(self, column: DraftColumn) -> np.ndarray:
        """The change in a column between each subject's successive rows."""
        rows = np.argsort(self.subject.values, kind="stable")[:_ROWS_EXAMINED]
        rows = rows[(self.subject.given & self.time.given & column.given)[rows]]
        rows = rows[np.lexsort([self.time.values[rows], self.subject.values[rows]])]
        return np.diff(column.values[rows])[np.diff(self.subject.values[rows]) == 0]

    @property
    def share_in_order(self) -> float:
        """Of each subject's successive rows as the file has them, the share that go forward in time."""
        steps = pd.Series(self.time.values).groupby(self.subject.values).diff().dropna()
        return float((steps > 0).mean())


def best_named(role: str, columns: list[DraftColumn]) -> list[DraftColumn]:
    return sorted(columns, key=lambda column: -name_score(column.name, role))


def id_columns(columns: list[DraftColumn]) -> list[DraftColumn]:
    """Those that are named as ids are, the likeliest first."""
    named = [column for column in columns if names.is_id(column.name) and not column.is_date and column.given.any()]
    return best_named("subject", named)


def guess_visits(columns: list[DraftColumn]) -> VisitColumns | None:
    """The subject and time that are best named and that best give one row for each subject and time."""
    most_values_first = sorted(columns, key=lambda column: -len(column.distinct))
    subjects = [column for column in id_columns(most_values_first) if column.repeats]
    if not subjects and not any(names.is_usual_id(column.name) for column in columns):
        subjects = [column for column in most_values_first if _is_filed_as_subjects(column)]
    times = [column for column in most_values_first if column.could_be_time and not names.is_id(column.name)]
    times = [column for column in best_named("time", times) if column.repeats or names.is_time(column.name)] + times
    scores = {}
    pairs = [VisitColumns(*pair) for pair in product(subjects[:_FINALISTS], times[: 2 * _FINALISTS])]
    for position, visits in enumerate(pairs):
        if _tells_rows_apart(visits):
            scores[position] = _score(visits)
    return pairs[max(scores, key=scores.__getitem__)] if scores else None


def _is_filed_as_subjects(column: DraftColumn) -> bool:
    """Whatever its name, each value has a few rows, and they lie together."""
    if column.is_date or not column.repeats or not names.could_name_subject(column.name):
        return False
    values = column.values[column.given]
    runs = 1 + np.count_nonzero(np.diff(values))
    together = len(column.distinct) >= _NEARLY_ALL * runs
    return bool(together and 1.5 * runs <= len(values) <= _MOST_ROWS_EACH * runs)


def _tells_rows_apart(visits: VisitColumns) -> bool:
    steps = visits.steps(visits.time)
    if visits.subject is visits.time or not len(steps) or np.mean(steps > 0) < _ADVANCING:
        return False
    both_named = names.is_id(visits.subject.name) and (names.is_time(visits.time.name) or visits.time.is_date)
    return both_named or visits.share_in_order >= _NEARLY_ALL


def _score(visits: VisitColumns) -> float:
    """A sum of signs that these are the right columns."""
    well_named = name_score(visits.subject.name, "subject") + name_score(visits.time.name, "time")
    steps = visits.steps(visits.time)
    only_counts_rows = np.all(steps == 1) and name_score(visits.time.name, "time") < 1
    complete = np.mean(visits.subject.given & visits.time.given)
    signs = well_named + visits.share_in_order / 2 + complete + visits.time.is_date - only_counts_rows
    return float(signs + _ADVANCING_WEIGHT * np.mean(steps > 0))


def changing_columns(visits: VisitColumns, columns: list[DraftColumn]) -> list[DraftColumn]:
    """Those that change within subjects, other than traits, further clocks and counters."""
    changing = []
    for column in columns:
        if column is visits.subject or column is visits.time or names.is_trait(column.name):
            continue
        steps = visits.steps(column)
        is_clock = column.levels is None and np.all(steps > 0) and not name_score(column.name, "state")
        if steps.any() and not is_clock:
            changing.append(column)
    return changing


def possible_states(changing: list[DraftColumn]) -> list[DraftColumn]:
    """The likeliest first."""
    return best_named(
        "state", [column for column in changing if could_be_state(column) and names.could_name_state(column.name)]
    )


def could_be_state(column: DraftColumn) -> bool:
    if name_score(column.name, "state") >= 1:
        return column.could_be_codes or (not column.is_date and 0 < len(column.distinct) <= _MOST_UNNAMED_STATES)
    return column.could_be_codes and int(np.sum(column.distinct >= 0)) <= _MOST_UNNAMED_STATES


def choose_state(changing: list[DraftColumn]) -> DraftColumn | None:
    """The one whose name stands out, or else the only one that could be. None if that leaves a choice."""
    states = possible_states(changing)
    if not states:
        return None
    best = states[0]
    score = name_score(best.name, "state")
    if len(states) > 1:
        return best if score > name_score(states[1].name, "state") else None
    may_be_a_covariate = len(best.distinct) == 2 and len(changing) > 1  # a yes or no, beside what was measured
    return best if score or not may_be_a_covariate else None


def is_list_of_durations(roles: Roles) -> bool:
    """Several times to an event for each subject (one for each eye, say): the "state" is then only their flag."""
    if not names.is_flag(roles.state.name) or roles.state.codes != ["0", "1"]:
        return False
    visits = VisitColumns(roles.subject, roles.time)
    goes_back = (visits.steps(roles.state) < 0).any()
    first_times = pd.Series(roles.time.values).groupby(roles.subject.values).min()
    filed_as_visits = names.is_id(roles.subject.name) and visits.share_in_order >= _NEARLY_ALL
    return bool(goes_back and first_times.nunique() > 1 and not filed_as_visits)
