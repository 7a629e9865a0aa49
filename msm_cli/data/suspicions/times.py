"""Suspicions about the columns of times, as the file gives them."""

from collections.abc import Iterator

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.needs import Needs
from msm_cli.data.rows import Rows, is_blank
from msm_cli.data.values import value_text
from msm_cli.notices import Notice

FEWEST_SUBJECTS = 5  # out of order, before it is a pattern and not a slip
# A gap is shorter than the gap before it about half the time. Times are so never, or always if the latest is on top.
FEWEST_FALLS = 0.25
MOST_FALLS = 0.75
NEARLY_ALL = 0.9
ROWS_EXAMINED = 50_000  # enough to see the pattern, without sorting a large file again
FAR_EVENTS = 5  # times the span of the rows, or of the events if that is longer
# The parts of an event's date are blank for most of those who had no event. A date of birth is blank for few.
BLANK_WITHOUT_EVENT = 0.25


def gaps_for_times(rows: Rows) -> Iterator[Notice]:
    """The time column holds gaps between rows, or durations, so that sorting by it scrambles each history."""
    data = rows.spec.data
    out_of_order = ~rows.first[1:] & (rows.line[1:] < rows.line[:-1])
    if data.dates or np.count_nonzero(out_of_order) < FEWEST_SUBJECTS:
        return
    timed = np.flatnonzero(np.isfinite(rows.time) & (rows.subject >= 0))[:ROWS_EXAMINED]
    as_filed = timed[np.lexsort([rows.line[timed], rows.subject[timed]])]
    time = rows.time[as_filed]
    first = np.diff(rows.subject[as_filed], prepend=-1) != 0
    falls = ~first & (time < np.roll(time, 1))
    scrambled = len(np.unique(rows.subject[as_filed][falls]))
    if scrambled < FEWEST_SUBJECTS or time.min() < 0:
        return

    # The step from the first row says nothing, since a first gap of 0 is below all others.
    later_steps = ~first & ~np.roll(first, 1)
    if not later_steps.any() or not FEWEST_FALLS <= falls[later_steps].mean() <= MOST_FALLS:
        return
    together = np.count_nonzero(np.diff(rows.subject[timed][np.argsort(rows.line[timed])])) < np.count_nonzero(first)
    if _are_gaps(time, first) or (together and _are_durations(time, first)):
        yield Notice(
            "times_look_like_gaps",
            f"In {scrambled:,} of {np.count_nonzero(first):,} subjects examined, {data.time} runs backwards in the "
            f"order of the file (as on line {rows.line[as_filed][falls].min()}), so their rows were sorted. If it "
            "holds gaps between rows or durations, the histories are scrambled: give the running total for each "
            "subject instead. If it does hold times, sort the file by them to confirm that.",
        )


def _are_gaps(time: Floats, first: Bools) -> bool:
    """Whether each subject's least value is on top (the gap since the last row) or at the bottom (until the next)."""
    starts = np.flatnonzero(first)
    ends = np.append(starts[1:], len(time)) - 1
    several = ends - starts >= 2
    least = np.minimum.reduceat(time, starts)
    return any((time[edge] == least)[several].mean() >= NEARLY_ALL for edge in (starts, ends))


def _are_durations(time: Floats, first: Bools) -> bool:
    """Shuffled times start at an origin that subjects share, or far from 0 as ages do. Durations do neither."""
    starts = np.flatnonzero(first)
    several = np.diff(starts, append=len(time)) >= 3
    least = np.minimum.reduceat(time, starts)[several]
    greatest = np.maximum.reduceat(time, starts)[several]
    shared_origin = np.mean(least == least.min()) > 0.5
    return not shared_origin and bool(np.median(least) < np.median(greatest - least))


def events_on_another_scale(rows: Rows) -> Iterator[Notice]:
    """All events of one kind come long after all rows, as years of death do on a scale of ages."""
    data = rows.spec.data
    for label, name in data.event_times.items():
        events = rows.numbers(rows[name], ("data", "events", label))
        events = events[np.isfinite(events)]
        visits = rows.time[np.isfinite(rows.time)]
        if not len(events) or not len(visits) or not np.ptp(visits):
            continue
        if events.min() - visits.max() > FAR_EVENTS * max(np.ptp(visits), np.ptp(events)):
            yield Notice(
                "events_on_another_scale",
                f"{name} (data.events) is {value_text(events.min())} or more, but {data.time} runs only from "
                f"{value_text(visits.min())} to {value_text(visits.max())}. Give both on the same scale.",
            )


def _is_made_by_date(rows: Rows, name: str) -> bool:
    """Whether it is just a call of date(), so that every column behind it is a part of this one date."""
    definition = rows.spec.derive[name]
    return definition.tree in definition.dates


def events_with_part_of_a_date(rows: Rows, needs: Needs) -> Iterator[Notice]:
    """An event's time is derived from several columns, and a blank in one of them reads as no event."""
    for label, name in rows.spec.data.event_times.items():
        parts = needs.columns([name])
        if len(parts) < 2 or label in rows.spec.data.event_conditions:  # there a blank time is an error
            continue
        timeless = is_blank(rows[name])
        record = rows.records.of_label(label)
        with_event = rows.record == record
        if rows.records.is_death[record]:
            with_event |= ~timeless
        eventless = rows.chosen() & timeless & ~rows.of_subjects_with(with_event)
        if not eventless.any():
            continue

        blank = {part: is_blank(rows[part]) for part in parts}
        own_parts = [part for part in parts if blank[part][eventless].mean() >= BLANK_WITHOUT_EVENT]
        if _is_made_by_date(rows, name):
            own_parts = parts
        some_given = np.any([~blank[part] for part in own_parts], axis=0)
        some_blank = np.any(list(blank.values()), axis=0)
        lost = np.flatnonzero(eventless & some_given & some_blank)
        if len(lost):
            row = lost[np.argmin(rows.line[lost])]
            lacking = " and ".join(part for part in parts if blank[part][row])
            yield Notice(
                "events_with_partial_dates",
                f"Events may be lost for {len(np.unique(rows.subject[lost])):,} of the subjects: {name} (data.events) "
                f"is blank, which means no {label} row, though part of it is given. Line {rows.line[row]} lacks only "
                f"{lacking}. Fill that in, or give it a default under derive, as in (6 if missing(month) else month).",
            )
