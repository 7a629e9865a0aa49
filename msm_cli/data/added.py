"""Rows that the file implies: events held in columns of their own, and survival to the end of follow-up."""

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.records import Records
from msm_cli.data.rounding import same_time
from msm_cli.data.rows import Rows, shown


def _places(rows: Rows, subject: Ints, time: Floats) -> Ints:
    """How many rows come no later than each of these subjects' times."""
    # Complex numbers sort by real and then by imaginary part.
    keys = np.empty(len(rows), complex)
    keys.real = rows.subject
    keys.imag = np.nan_to_num(rows.time, nan=np.inf)
    return np.searchsorted(keys, subject + 1j * time, side="right")


def _aligned(rows: Rows, subject: Ints, time: Floats) -> Floats:
    """These finite times, each replaced by that of a row of its subject if the two differ only by rounding."""
    places = _places(rows, subject, time)
    aligned = time
    for neighbour in (np.minimum(places, len(rows) - 1), np.maximum(places - 1, 0)):
        same = (rows.subject[neighbour] == subject) & same_time(rows.time[neighbour], time)
        aligned = np.where(same, rows.time[neighbour], aligned)
    rows.count_rounded(np.count_nonzero(aligned != time))
    return aligned


def _insert(rows: Rows, origin: Ints, time: Floats, record: int) -> Ints:
    """Add a row for the subject of each `origin` row, as a copy of their latest row by then. Returns the new rows."""
    size, subject = len(rows), rows.subject[origin]
    before = _places(rows, subject, time)
    copied = np.where((before > 0) & (rows.subject[before - 1] == subject), before - 1, origin)
    lines = rows.line[origin]
    rows.take(np.insert(np.arange(size), before, copied))
    new = before + np.arange(len(before))
    rows.time[new], rows.record[new], rows.line[new] = time, record, lines
    return new


def add_events(rows: Rows, records: Records, label: str, own_columns: list[str]) -> None:
    """`own_columns` describe the event, so they come from the row that holds it."""
    column, (code, record) = rows.spec.data.events[label], records.named(label)
    times = rows.numbers(rows[column], ("data", "events", label))
    if records.is_death[record]:
        rows.time_per_subject(times, column, required=False)
    rows.report("infinite times", np.isinf(times), lambda row: f"{column} is infinite. Leave it blank for no event.")
    holders = np.flatnonzero(np.isfinite(times) & (rows.subject >= 0))
    holders = holders[np.lexsort([times[holders], rows.subject[holders]])]
    repeated = (np.diff(rows.subject[holders], append=-1) == 0) & same_time(times[holders], np.roll(times[holders], -1))
    holders = holders[~repeated]
    own = {other: rows.stored[other][holders] for other in own_columns}
    # A row for the event that leaves its time to the event's column is that event.
    replaced = rows.line[np.isnan(rows.time) & (rows.record == record) & np.isfinite(times)]
    new = _insert(rows, holders, _aligned(rows, rows.subject[holders], times[holders]), record)
    for other, values in own.items():
        rows.stored[other][new] = values
    records.set_code(rows, new, code)
    rows.findings.count("added", len(new), "rows", f"{label} at the time in {column} (data.events)")
    rows.drop(np.isnan(rows.time) & np.isin(rows.line, replaced), f"its time is in {column}")


def _died(rows: Rows, records: Records) -> Bools:
    """The rows of subjects who reach an absorbing state."""
    died = np.zeros(len(rows.ids), bool)
    died[rows.subject[records.is_death[rows.record]]] = True
    return died[rows.subject]


def end_follow_up(rows: Rows, records: Records, ends: Floats) -> None:
    """Cut what comes after the end, and mark those alive then. `ends` has a time for each row."""
    end = rows.time_per_subject(ends, "data.follow_up_end", required=~_died(rows, records))
    rows.report(
        "infinite times",
        np.isinf(end)[rows.subject] & rows.first,
        lambda row: f"data.follow_up_end is {shown(end[rows.subject[row]])}. Give a time.",
    )
    ending = rows.subject[rows.first & np.isfinite(end)[rows.subject]]
    end[ending] = _aligned(rows, ending, end[ending])
    rows.drop(rows.time > end[rows.subject], "after data.follow_up_end")
    own = end[rows.subject]
    last = np.flatnonzero(rows.last & ~_died(rows, records) & (rows.time < own) & np.isfinite(own))
    new = _insert(rows, last, end[rows.subject[last]], records.alive)
    records.set_code(rows, new, "alive")
    rows.findings.count("added", len(new), "rows", "alive at data.follow_up_end")
