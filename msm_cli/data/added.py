"""Rows that the file implies: events held in columns of their own, and survival to the end of follow-up."""

import numpy as np

from msm_cli.arrays import Column, Floats, Ints
from msm_cli.data.date_columns import FOLLOW_UP_END
from msm_cli.data.needs import Needs
from msm_cli.data.ordering import order_ties
from msm_cli.data.outcome_rules import clear_outcomes
from msm_cli.data.prompted_rows import clear_prompted
from msm_cli.data.rounding import same_time
from msm_cli.data.rows import NO_PART, Rows, is_true
from msm_cli.data.state_column import set_code
from msm_cli.data.ties import count_as_latest
from msm_cli.data.values import value_text
from msm_cli.expressions.expression import parse
from msm_cli.spec.labels import ALIVE


def add_events(rows: Rows, needs: Needs) -> None:
    """A row for each time in the columns of `data.events`."""
    data = rows.spec.data
    describing_columns = needs.fillable(data.undated.all_names if data.undated else ())
    # A condition speaks of the file's rows, so all times are worked out before any row is added.
    for label in data.events:
        rows.stored[_times_name(label)] = _event_times(rows, label)
    for label in data.events:
        _add_event(rows, label, describing_columns)
        order_ties(rows)


def _times_name(label: str) -> str:
    """One that no column can be asked for by."""
    return f"`time of {label}`"


def _event_times(rows: Rows, label: str) -> Floats:
    """Blank on the rows that hold no such event."""
    column = rows.spec.data.event_times[label]
    path = ("data", "events", label)
    times = rows.numbers(rows[column], path)
    condition = rows.spec.data.event_conditions.get(label)
    if condition is None:
        return times
    chosen = rows.chosen()
    values = rows.numbers(rows.evaluate(condition, (*path, "if")), (*path, "if"))
    holds = is_true(values)
    times_held = np.where(holds, times, np.nan)

    # The time or the condition may be given on only some of a subject's rows, but never on different ones.
    is_settled = ~np.isnan(times) & np.isfinite(values)
    needed = chosen & ~np.isnan(times) & ~rows.of_subjects_with(is_settled)
    rows.report_undecided(condition, (*path, "if"), values, needed)
    has_own_row = (rows.record == rows.records.of_label(label)) & ~np.isnan(rows.time)
    has_event = rows.of_subjects_with(~np.isnan(times_held) | has_own_row)
    rows.report(
        "events with no time",
        chosen & holds & ~has_event,
        lambda row: (
            f"{column} is blank, though {condition} says that there is a {label} row to add (data.events). "
            "Give the time, or leave the subject out with data.where."
        ),
    )
    return times_held


def _add_event(rows: Rows, label: str, describing_columns: list[str]) -> None:
    """`describing_columns` say whether the event is dated, so they come from the row that holds it."""
    column = rows.spec.data.event_times[label]
    record = rows.records.of_label(label)
    times = rows.stored.pop(_times_name(label))
    if rows.records.is_death[record]:
        rows.time_per_subject(times, column, required=False)  # reports a second time of death
    rows.report("infinite times", np.isinf(times), lambda row: f"{column} is infinite. Leave it blank for no event.")

    holders = _one_row_per_event(rows, times)
    descriptions = {name: rows.stored[name][holders] for name in describing_columns}
    # A row for the event that leaves its time to the event's column is that event.
    replaced_lines = rows.line[np.isnan(rows.time) & (rows.record == record) & np.isfinite(times)]
    new_rows = _insert(rows, holders, _aligned(rows, rows.subject[holders], times[holders]), record)
    for name, values in descriptions.items():
        rows.stored[name][new_rows] = values
    count_as_latest(rows, new_rows)
    codes = rows.spec.states.get(label) or [label]
    set_code(rows, new_rows, codes[0])
    rows.findings.count("added", len(new_rows), "rows", f"{label} at the time in {column} (data.events)")
    replaced = np.isnan(rows.time) & (rows.record == record) & np.isin(rows.line, replaced_lines)
    rows.drop(replaced, f"its time is in {column}")


def _one_row_per_event(rows: Rows, times: Floats) -> Ints:
    """For each subject and time of an event, in that order, the last of the rows that hold it."""
    holders = np.flatnonzero(np.isfinite(times) & (rows.subject >= 0))
    holders = holders[np.lexsort([times[holders], rows.subject[holders]])]
    next_has_same_subject = np.diff(rows.subject[holders], append=-1) == 0
    next_has_same_time = same_time(times[holders], np.roll(times[holders], -1))
    return holders[~(next_has_same_subject & next_has_same_time)]


def end_follow_up(rows: Rows, needs: Needs, deaths_moved_from: Floats) -> None:
    """Cut what comes after `data.follow_up_end`, and add a row for those alive then."""
    if rows.spec.data.follow_up_end is None:
        return
    end = _end_by_subject(rows, needs)
    end[deaths_moved_from <= end] = np.inf  # `death_tolerance` must not move a death out of follow-up
    rows.drop(rows.time > end[rows.subject], "after data.follow_up_end")
    end_by_row = end[rows.subject]
    goes_on = rows.last & ~rows.of_subjects_with(rows.dead) & (rows.time < end_by_row) & np.isfinite(end_by_row)
    last_rows = np.flatnonzero(goes_on)
    values_before = _arguments_of_previous(rows, needs, last_rows)
    new_rows = _insert(rows, last_rows, end_by_row[last_rows], rows.records.alive)
    for call, values in values_before.items():
        rows.stored[call][new_rows] = values
    set_code(rows, new_rows, ALIVE)
    rows.findings.count("added", len(new_rows), "rows", "alive at data.follow_up_end")


def _arguments_of_previous(rows: Rows, needs: Needs, these: Ints) -> dict[str, Column]:
    """For each call of previous(), what it must be on a row that is added after each of these."""
    values = {}
    for call in needs.calls_on_other_rows:
        function, argument = parse(call).aggregates[call]
        if function == "previous":
            values[call] = rows.evaluate(argument, ("derive",))[these]
    return values


def _end_by_subject(rows: Rows, needs: Needs) -> Floats:
    """It may be blank for those who die."""
    given = rows.numbers(rows[needs.end_name or FOLLOW_UP_END], ("data", "follow_up_end"))
    end = rows.time_per_subject(given, "data.follow_up_end", required=~rows.of_subjects_with(rows.dead))
    rows.report(
        "infinite times",
        np.isinf(end)[rows.subject] & rows.first,
        lambda row: f"data.follow_up_end is {value_text(end[rows.subject[row]])}. Give a time.",
    )
    with_end = rows.subject[rows.first & np.isfinite(end)[rows.subject]]
    end[with_end] = _aligned(rows, with_end, end[with_end])
    return end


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
    row_after = np.minimum(places, len(rows) - 1)
    row_before = np.maximum(places - 1, 0)
    aligned = time
    for neighbour in (row_after, row_before):
        same = (rows.subject[neighbour] == subject) & same_time(rows.time[neighbour], time)
        aligned = np.where(same, rows.time[neighbour], aligned)
    rows.count_rounded(np.count_nonzero(aligned != time))
    return aligned


def _insert(rows: Rows, holders: Ints, time: Floats, record: int) -> Ints:
    """Add a row for the subject of each holder, on its line, as a copy of their latest row by then. Returns them."""
    subject = rows.subject[holders]
    lines = rows.line[holders]
    places = _places(rows, subject, time)
    has_earlier_row = (places > 0) & (rows.subject[places - 1] == subject)
    copied = np.where(has_earlier_row, places - 1, holders)
    rows.take(np.insert(np.arange(len(rows)), places, copied))
    new_rows = places + np.arange(len(places))
    rows.time[new_rows] = time
    rows.record[new_rows] = record
    rows.line[new_rows] = lines
    rows.part[new_rows] = NO_PART
    clear_outcomes(rows, new_rows)
    clear_prompted(rows, new_rows)
    return new_rows
