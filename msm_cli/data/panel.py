"""Checked data: one row per subject and time, sorted by subject and then by time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Floats, Ints, offsets, ragged
from msm_cli.data.dates import Calendar
from msm_cli.notices import Notice

# The arrays of a Panel that `take` must index.
_BY_SUBJECT = ("ids", "weight", "cluster", "strata", "bootstrap_strata", "healthy_at")
_BY_ROW = (
    "time",
    "line",
    "recorded",
    "allowed",
    "possible",
    "jump",
    "continuous",
    "unwatched",
    "missed",
    "certain",
    "prompted",
    "lies_ahead",
)


@dataclass(frozen=True)
class Note:
    """A count of what was dropped, filled, added or recoded on the way from the file."""

    action: str  # "dropped", "filled", "added" or "recoded"
    count: int
    unit: str  # "rows", "subjects" or "values"
    reason: str


@dataclass(frozen=True)
class Panel:
    """Sets of states are bit masks, as in `StateGraph`."""

    # One entry a subject.
    ids: np.ndarray  # as text
    starts: Ints  # each subject's first row, and then the number of rows
    weight: Floats  # scaled: see `SurveyDesign.weight`
    cluster: Ints | None  # numbered from 0
    strata: Ints | None
    bootstrap_strata: Ints | None
    healthy_at: Floats | None  # `onset.healthy_at`, from the subject's first row

    # One entry a row.
    time: Floats
    line: Ints  # in the file
    recorded: Ints  # index into `labels`
    allowed: Ints  # the true states that this row's record allows, taken alone
    possible: Ints  # those of `allowed` that the subject's earlier rows also allow; never empty
    jump: Bools  # the subject moved into `allowed` exactly at this row's time
    continuous: Bools  # no unseen move in the interval that this row ends
    unwatched: Bools  # in the interval that this row ends, even a state of `data.exact_entry` can be entered unseen
    missed: Bools  # a visit with no state, kept by `missing.model`
    certain: Bools  # the record cannot be a misclassification
    columns: dict[str, Column]  # see `Spec.panel_names`

    labels: tuple[str, ...]  # the states in order, then the censored codes, then any others ("alive", "missing")
    source: str  # the file's name, for messages
    checksum: str  # SHA-256 of the file
    notes: tuple[Note, ...]
    warnings: tuple[Notice, ...]
    outcomes: dict[str, Column] = field(default_factory=dict)  # one entry a row, blank where it was not measured
    # With `prompted_visits`, one entry a row.
    prompted: Bools | None = None  # the subject's state brought this visit about; never a first row, nor a `jump`
    lies_ahead: Bools | None = None  # the row is a forecast's, so the interval that it ends says nothing of visits
    calendar: Calendar | None = None  # if the file's times are dates
    varying: frozenset[str] = frozenset()  # names in `columns` that do not move with time, yet vary within subjects
    rising: frozenset[str] = frozenset()  # those of them that rise in step with time, or are derived from one that does
    is_copy: Bools | None = None  # with `data.count`, for each subject: it repeats the one before, id and all
    # With `data.imputation`, a file's panel is its first completed data set, which carries the others.
    imputation: int | None = None  # this set's number
    later_sets: tuple["Panel", ...] = ()

    @property
    def n_subjects(self) -> int:
        return len(self.starts) - 1

    @property
    def first_rows(self) -> Ints:
        return self.starts[:-1]

    @property
    def last_rows(self) -> Ints:
        return self.starts[1:] - 1

    @cached_property
    def subject(self) -> Ints:
        """Each row's subject."""
        return np.repeat(np.arange(self.n_subjects), np.diff(self.starts))

    @cached_property
    def interval_rows(self) -> Ints:
        """The rows that start an interval: all but each subject's last."""
        has_next = np.ones(len(self.time), bool)
        has_next[self.last_rows] = False
        return np.flatnonzero(has_next)

    @cached_property
    def span(self) -> float:
        """From the earliest time to the latest."""
        return float(np.ptp(self.time)) or 1.0

    @property
    def completed_sets(self) -> tuple["Panel", ...]:
        """Each by itself, in order. Without `data.imputation` there is one."""
        return (replace(self, later_sets=()), *self.later_sets) if self.later_sets else (self,)

    @property
    def set_name(self) -> str:
        return f"imputation {self.imputation} (from line {self.line.min()})"

    def without_copies(self) -> "Panel":
        """Each of the file's subjects once, whatever its count."""
        return self if self.is_copy is None else self.take(np.flatnonzero(~self.is_copy))

    def take(self, subjects: Ints) -> "Panel":
        """The panel of these subjects, in this order, without any later sets. One may come more than once."""
        return self.up_to(self.last_rows[subjects])

    def up_to(self, last_rows: Ints) -> "Panel":
        """A subject for each of these rows, whose history stops there."""
        subjects = self.subject[last_rows]
        n_rows = last_rows - self.starts[subjects] + 1
        owner, place = ragged(n_rows)
        rows = self.starts[subjects][owner] + place
        by_subject = {name: getattr(self, name)[subjects] for name in _BY_SUBJECT if getattr(self, name) is not None}
        by_row = {name: getattr(self, name)[rows] for name in _BY_ROW if getattr(self, name) is not None}
        columns = {name: column[rows] for name, column in self.columns.items()}
        outcomes = {name: column[rows] for name, column in self.outcomes.items()}
        calendar = replace(self.calendar, origins=self.calendar.origins[subjects]) if self.calendar else None
        return replace(
            self,
            starts=offsets(n_rows),
            columns=columns,
            outcomes=outcomes,
            calendar=calendar,
            is_copy=None,  # a copy may no longer follow its original
            later_sets=(),
            **by_subject,
            **by_row,
        )

    def changes(self, columns: Iterable[Column]) -> Bools:
        """Whether any of these columns differs on each row from the row before."""
        changes = np.zeros(len(self.time), bool)
        for column in columns:
            values = column if isinstance(column, np.ndarray) else column.codes
            changes[1:] |= values[1:] != values[:-1]
        return changes

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.line[row]} (subject {self.ids[self.subject[row]]})"

    def time_text(self, row: int, time: float) -> str:
        """A time of this row's subject, as the file gives it."""
        date = self.calendar.date(self.subject[row], time) if self.calendar else None
        return date or f"time {time:.10g}"

    def state_table(self) -> pd.DataFrame:
        """Counts of successive pairs of recorded states: a row for each earlier state, a column for each later."""
        size = len(self.labels)
        pairs = self.recorded[:-1] * size + self.recorded[1:]
        of_two_subjects = pairs[self.last_rows[:-1]]
        counts = np.bincount(pairs, minlength=size * size) - np.bincount(of_two_subjects, minlength=size * size)
        counts = counts.reshape(size, size)
        ever_earlier = counts.any(axis=1)
        ever_later = counts.any(axis=0)
        labels = np.array(self.labels)
        is_shown = ever_earlier | ever_later
        table = pd.DataFrame(counts[ever_earlier][:, is_shown], columns=labels[is_shown].tolist())
        table.insert(0, "from_state", labels[ever_earlier].tolist())
        return table


def stacked(panels: Sequence[Panel]) -> Panel:
    """The subjects of completed data sets, one set after another."""
    first = panels[0]
    names = [name for name in (*_BY_SUBJECT, *_BY_ROW) if getattr(first, name) is not None]
    arrays: dict[str, Any] = {name: np.concatenate([getattr(panel, name) for panel in panels]) for name in names}
    return replace(
        first,
        starts=offsets(np.concatenate([np.diff(panel.starts) for panel in panels])),
        columns={name: joined([panel.columns[name] for panel in panels]) for name in first.columns},
        outcomes={name: joined([panel.outcomes[name] for panel in panels]) for name in first.outcomes},
        calendar=None,
        is_copy=None,
        varying=frozenset().union(*(panel.varying for panel in panels)),
        rising=frozenset().union(*(panel.rising for panel in panels)),
        later_sets=(),
        **arrays,
    )


def joined(columns: list[Column]) -> Column:
    """These columns end to end."""
    if isinstance(columns[0], np.ndarray):
        return np.concatenate(columns)
    return pd.api.types.union_categoricals(columns, ignore_order=True)
