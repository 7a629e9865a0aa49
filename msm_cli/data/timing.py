"""How closely each row was watched: what `exact_entry`, `continuous`, `undated` and `spells` say of it."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.needs import WATCHED
from msm_cli.data.rounding import same_time
from msm_cli.data.rows import Rows, is_blank

# With `data.spells`, the subject is watched from the one to the other: a row's time, and the end of the stay that it
# starts. A row that is added later copies both from the row before. No column can be asked for by these names.
STAY_START = "`stay start`"
STAY_STOP = "`stay stop`"


@dataclass(frozen=True)
class Timing:
    is_exact: Bools  # [record]: entry to its states is recorded when it happens

    # One entry a row.
    instant: Bools  # at the time of the row before
    continuous: Bools  # no unseen move in the interval that this row ends
    undated: Bools  # its time is only an upper bound on the entry
    unwatched: Bools  # in the interval that it ends, even a living state of `exact_entry` can be entered unseen


def read_timing(rows: Rows) -> Timing:
    records = rows.records
    only_exact_states = records.allowed & ~rows.spec.exact_entry == 0
    is_exact = only_exact_states & (records.is_state | records.is_death)
    continuous = _continuous_rows(rows)
    undated = _undated_rows(rows, is_exact) | _after_gaps(rows, continuous)
    # An undated death puts only its own date in doubt, unless the row before it is undated too.
    follows_undated = np.roll(undated, 1)
    unwatched = undated & (~rows.dead | follows_undated) & ~rows.first & ~continuous
    return Timing(is_exact, rows.tied, continuous, undated, unwatched)


def _continuous_rows(rows: Rows) -> Bools:
    if STAY_STOP in rows.stored:
        return _within_stays(rows)
    expression = rows.spec.data.continuous
    if expression is None:
        is_simulated = rows.spec.data.spells is not None
        return (rows.stored[WATCHED] == 1) & ~rows.first if is_simulated else np.zeros(len(rows), bool)
    path = ("data", "continuous")
    # A missed visit has no state for the expression to look at, and that is no fault.
    excused = rows.missed & is_blank(rows.evaluate(expression, path))
    return rows.condition(expression, path, needed=~rows.first & ~excused)


def _within_stays(rows: Rows) -> Bools:
    """The rows that end an interval which lies within one stay."""
    watched_from = np.roll(rows.stored[STAY_START], 1)
    watched_until = np.roll(rows.stored[STAY_STOP], 1)
    return ~rows.first & _no_later(watched_from, np.roll(rows.time, 1)) & _no_later(rows.time, watched_until)


def _no_later(one: Floats, other: Floats) -> Bools:
    return (one <= other) | same_time(one, other)


def _after_gaps(rows: Rows, continuous: Bools) -> Bools:
    """The rows at which a stay is found after unobserved time. Its state was entered at any time in that."""
    if STAY_START not in rows.stored:
        return np.zeros(len(rows), bool)
    is_found = same_time(rows.time, rows.stored[STAY_START]) & ~continuous & ~rows.first
    dies_in_a_stay = rows.dead & same_time(rows.time, rows.stored[STAY_STOP])
    return is_found & ~dies_in_a_stay


def _undated_rows(rows: Rows, is_exact: Bools) -> Bools:
    """An exact death needs an answer. On a living row, a blank means no."""
    spec = rows.spec
    expression = spec.data.undated
    if expression is None:
        return np.zeros(len(rows), bool)
    path = ("data", "undated")
    needed = rows.dead & is_exact[rows.record] & ~rows.first
    if spec.exact_entry & spec.graph.living:
        needed |= ~is_blank(rows.evaluate(expression, path))
    return rows.condition(expression, path, needed)
