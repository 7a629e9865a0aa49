"""Rows that the file implies: events held in columns of their own, and survival to the end of follow-up."""

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.records import Records
from msm_cli.data.rows import Rows, shown


def _insert(rows: Rows, origin: Ints, time: Floats, record: int) -> Ints:
    """Add a row for the subject of each `origin` row, as a copy of their latest row by then. Returns the new rows."""
    size, subject = len(rows), rows.subject[origin]
    # Complex numbers sort by real and then by imaginary part.
    keys = np.empty(size, complex)
    keys.real, keys.imag = rows.subject, np.nan_to_num(rows.time, nan=np.inf)
    before = np.searchsorted(keys, subject + 1j * time, side="right")
    copied = np.where((before > 0) & (rows.subject[before - 1] == subject), before - 1, origin)
    lines = rows.line[origin]
    rows.take(np.insert(np.arange(size), before, copied))
    new = before + np.arange(len(before))
    rows.time[new], rows.record[new], rows.line[new] = time, record, lines
    return new


def add_events(rows: Rows, records: Records, own_columns: list[str]) -> None:
    """`own_columns` come from the row that holds the event, since they describe it."""
    for name, column in rows.spec.data.events.items():
        code, record = records.named(name)
        times = rows.numbers(rows[column], ("data", "events", name))
        if records.is_death[record]:
            rows.per_subject(times, column, required=False)
        rows.report(
            "events at no finite time",
            np.isinf(times),
            lambda row, column=column: f"{column} is infinite. Leave it blank if there was no event.",  # type: ignore[misc]
        )
        # A row for the event that leaves its time to the event's column is that event.
        timeless = np.isnan(rows.time) & (rows.record == record) & np.isfinite(times)
        holders = np.flatnonzero(np.isfinite(times) & (rows.subject >= 0))
        holders = holders[np.lexsort([times[holders], rows.subject[holders]])]
        distinct = np.append((np.diff(rows.subject[holders]) != 0) | (np.diff(times[holders]) != 0), True)
        holders = holders[distinct[: len(holders)]]
        own = {other: rows.stored[other][holders] for other in own_columns}
        replaced = rows.line[timeless]
        new = _insert(rows, holders, times[holders], record)
        for other, values in own.items():
            rows.stored[other][new] = values
        records.set_code(rows, new, code)
        rows.findings.count("added", len(new), "rows", f"{name} at the time in {column} (data.events)")
        rows.drop(np.isnan(rows.time) & np.isin(rows.line, replaced), f"its time is in {column}")


def end_follow_up(rows: Rows, records: Records, ends: Floats) -> None:
    """Cut what comes after the end, and mark those alive then. `ends` has a time for each row."""
    died = np.zeros(len(rows.ids) + 1, bool)
    died[rows.subject[records.is_death[rows.record]]] = True
    end = rows.per_subject(ends, "data.follow_up_end", required=~died[rows.subject])
    rows.report(
        "ends of follow-up that are infinite",
        np.isinf(end)[rows.subject] & rows.first,
        lambda row: f"data.follow_up_end is {shown(end[rows.subject[row]])}. Give a time.",
    )
    rows.drop(rows.time > end[rows.subject], "after data.follow_up_end")
    died[:] = False
    died[rows.subject[records.is_death[rows.record]]] = True
    last = np.flatnonzero(rows.last)
    last = last[
        ~died[rows.subject[last]] & (rows.time[last] < end[rows.subject[last]]) & np.isfinite(end)[rows.subject[last]]
    ]
    new = _insert(rows, last, end[rows.subject[last]], records.alive)
    records.set_code(rows, new, "alive")
    rows.findings.count("added", len(new), "rows", "alive at data.follow_up_end")


def warn_of_uncensored_survivors(rows: Rows, records: Records, jump: np.ndarray, continuous: np.ndarray) -> None:
    last = np.flatnonzero(rows.last & ~rows.first)
    dead = records.is_death[rows.record[last]]
    between_visits = np.count_nonzero(dead & jump[last] & ~continuous[last] & ~rows.tied[last])
    seen_last = records.is_state[rows.record[last[~dead]]] & ~continuous[last[~dead]]
    if rows.spec.data.follow_up_end is None and between_visits and len(seen_last) and seen_last.all():
        rows.findings.warnings.append(
            f"{between_visits:,} deaths come after the subject's last visit, but no survivor is followed beyond theirs. "
            "If deaths were traced up to a closing date, this overstates mortality: give it as data.follow_up_end, or "
            "add a censored row for each survivor."
        )
