"""How closely each row was watched: what `exact_entry`, `continuous` and `undated` say of it."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools
from msm_cli.data.rows import Rows, is_blank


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
    undated = _undated_rows(rows, is_exact)
    # An undated death puts only its own date in doubt, unless the row before it is undated too.
    follows_undated = np.roll(undated, 1)
    unwatched = undated & (~rows.dead | follows_undated) & ~rows.first & ~continuous
    return Timing(is_exact, rows.tied, continuous, undated, unwatched)


def _continuous_rows(rows: Rows) -> Bools:
    expression = rows.spec.data.continuous
    if expression is None:
        return np.zeros(len(rows), bool)
    path = ("data", "continuous")
    # A missed visit has no state for the expression to look at, and that is no fault.
    excused = rows.missed & is_blank(rows.evaluate(expression, path))
    return rows.condition(expression, path, needed=~rows.first & ~excused)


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
