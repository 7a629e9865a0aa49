"""Sorting the rows by subject and time, in a way that does not depend on the order of the file."""

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.needs import Needs
from msm_cli.data.rounding import same_time
from msm_cli.data.rows import Rows, comparable

_MOST_SORTS = 3  # a derived time that still reorders its rows after this many is taken never to settle


def derive_time(rows: Rows, needs: Needs) -> None:
    """Store the time, if it is a derived name."""
    name = rows.spec.data.time
    if name not in rows.spec.derive:
        return
    path = ("derive", name)

    def store() -> None:
        rows.stored.pop(name, None)
        rows.stored[name] = np.array(rows.numbers(rows[name], path))

    if not any(definition.aggregates for definition in needs.definitions([name])):
        store()
        return
    # first() and last() need an order before there is a time: that of the columns behind it.
    keys = [comparable(rows.stored[column]) for column in needs.columns([name])]
    rows.take(np.lexsort([*keys, rows.subject]))
    for _ in range(_MOST_SORTS):
        store()
        if _is_sorted(rows, rows.time):
            return
        sort_by(rows, rows.time)
    raise rows.spec.error(path, "This time changes the order of the rows that its first() or last() depends on.")


def sort_by_time(rows: Rows) -> None:
    sort_by(rows, rows.time)
    _merge_rounded_times(rows)
    order_ties(rows)


def sort_by(rows: Rows, key: Floats) -> None:
    """Sort by subject and then by `key`, blanks last."""
    if _is_sorted(rows, key):
        return
    by_key = np.argsort(np.where(np.isnan(key), np.inf, key))
    # The subject in the high half of an integer and the rank in the low: quicker to sort than two keys.
    packed = rows.subject[by_key].astype(np.int64) << 32 | np.arange(len(key))
    packed.sort()
    rows.take(by_key[packed & 0xFFFFFFFF])


def _is_sorted(rows: Rows, key: Floats) -> bool:
    subject = rows.subject
    no_earlier = (key[1:] >= key[:-1]) | np.isnan(key[1:])
    next_subject = subject[1:] > subject[:-1]
    same_subject = subject[1:] == subject[:-1]
    return bool((next_subject | (same_subject & no_earlier)).all())


def _merge_rounded_times(rows: Rows) -> None:
    """Give sorted rows whose times differ only by rounding the earliest of those times."""
    time = rows.time
    joins_previous = ~rows.first
    joins_previous[1:] &= same_time(time[1:], time[:-1])
    if (joins_previous != rows.tied).any():
        merged = time[rows.latest(~joins_previous)]
        rows.count_rounded(np.count_nonzero(joins_previous & (merged != time)))
        rows.stored[rows.spec.data.time] = merged


def order_ties(rows: Rows) -> None:
    """Put rows that share a time in the order of their records' rank, and then of their values, blanks last."""
    tied = rows.tied
    if not tied.any():
        return
    members = np.flatnonzero(tied | np.append(tied[1:], False))
    tie = np.cumsum(~tied[members])
    record = rows.record[members]
    rank = rows.records.rank.take(record, mode="clip")  # an unknown code has none
    values = [comparable(rows.stored[name][members]) for name in sorted(rows.stored)]
    order = np.lexsort([rows.line[members], *values, record, rank, tie])  # the last key counts most
    if (np.diff(order) < 0).any():
        index = np.arange(len(rows))
        index[members] = members[order]
        rows.take(index)
