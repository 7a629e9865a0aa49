"""A draft for one line a subject, with a time and a flag for each event."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.drafting import names
from msm_cli.data.drafting.columns import DraftColumn
from msm_cli.data.drafting.flags import Flag, ending_flags, read_flag
from msm_cli.data.drafting.histories import NO_CODE, StateCodes
from msm_cli.data.drafting.plan import (
    FILL_IN,
    Plan,
    Question,
    dates_lines,
    equals,
    exact_entry_line,
    expression,
    scalar,
    state_names,
    subject_lines,
    variable,
)
from msm_cli.wording import listed, printable

_FIRST_STATE = NO_CODE + "event_free"
_NEARLY_ALL = 0.98  # of an event's times, the share within follow-up: the rest are for `msm check` to list
_CENSORED_AT_END = 0.8  # of those without an event, the share whose time for it is the end of their follow-up
_MOST_AT_ZERO = 0.1  # more times than this at 0 are first visits, not ends of follow-up
_MANY_SUBJECTS = 20
_NOT_THE_EVENT = re.compile(r"(time|date|status|stat|event|flag)$|^(time|date)|^(age|dt|days|years|months|at|to|of|s)$")


@dataclass(frozen=True)
class Event:
    name: str
    column: DraftColumn
    condition: str
    times: Floats  # blank for those who did not have it
    flag: DraftColumn | None = None

    def record(self, state: str) -> str:
        time = expression(variable(self.column))
        return f"  - {{time: {time}, state: {scalar(state)}, if: {expression(self.condition)}}}"


@dataclass(frozen=True)
class FollowedSpan:
    """Each subject's follow-up."""

    entry: DraftColumn | None  # without one, it starts at 0
    end: DraftColumn

    def holds(self, times: Floats) -> bool:
        given = ~np.isnan(times + self.end.values)
        start = self.entry.values if self.entry else 0
        inside = (times >= start) & (times <= self.end.values)
        return bool(given.any() and inside[given].mean() >= _NEARLY_ALL)


def draft_records(columns: list[DraftColumn], subject: DraftColumn | None) -> Plan | Question | None:
    """None unless some column may say how follow-up ended."""
    columns = [column for column in columns if column is not subject]
    flags = [column for column in ending_flags(columns) if not _is_time_of_death(column)]
    times = [column for column in columns if _could_be_time(column, flags)]
    deaths = [column for column in times if names.is_death(column.name) and not column.given.all()]
    if not flags and not deaths:
        return None
    span = _find_span(times)
    if not span:
        return _ask(subject, None, "It is not plain when follow-up starts and ends.", times, flags)

    flag = _last_flag(flags, span)
    ending = read_flag(flag) if flag else None
    deaths = [column for column in deaths if column.is_date == span.end.is_date and span.holds(column.values)]
    if ending:
        endings = [_flagged(ending.state_name(code), span.end, ending, code) for code in ending.events]
        survived = equals(ending.column, ending.no_event[0]) if ending.no_event else ""
    elif deaths and not flags:
        endings = [_unflagged("dead", deaths[0])]
        survived = f"missing({variable(deaths[0])})"
    else:
        return _ask(subject, span, "It is not plain who died, or had another end, and who did not.", times, flags)

    taken = [column.name for column in (span.entry, span.end, flag, *deaths) if column]
    others = [column for column in columns if column.name not in taken]
    events = _find_events(others, span)
    taken = [column.name for event in events for column in (event.column, event.flag) if column]
    others = [column for column in others if column.name not in taken]
    doubt = _doubt(events, others, span)
    if doubt:
        return _ask(subject, span, doubt, times, flags)
    events = [_without_deaths(event, endings, span, survived) for event in events]
    return _plan(subject, span, events, endings, survived, others)


def _is_time_of_death(column: DraftColumn) -> bool:
    return column.could_be_time and column.distinct.min() > 2


def _could_be_time(column: DraftColumn, flags: list[DraftColumn]) -> bool:
    if not column.could_be_time or any(column is flag for flag in flags) or set(column.distinct) <= {0, 1}:
        return names.is_entry(column.name) and column.codes == ["0"]
    signs = (names.is_time, names.is_entry, names.is_end, names.is_survival, names.is_death)
    return column.is_date or any(sign(column.name) for sign in signs)


def _find_span(times: list[DraftColumn]) -> FollowedSpan | None:
    times = [column for column in times if column.given.mean() > _CENSORED_AT_END and not names.is_birth(column.name)]
    ends = [column for column in times if _end_score(column) and not names.is_entry(column.name)]
    for end in sorted(ends, key=lambda column: (-_end_score(column), -np.nanmean(column.values) * column.is_date)):
        end = _latest_of_its_kind(end, ends)
        if any(_end_score(other) >= _end_score(end) and _is_later(other, end) for other in ends):
            return None
        alike = [column for column in times if column.is_date == end.is_date and column is not end]
        entries = [column for column in alike if names.is_entry(column.name)]
        if names.is_age(end.name):
            entries = [column for column in entries + alike if names.is_age(column.name) and column.given.all()]
        else:
            entries = [column for column in entries if not names.is_age(column.name)]
        for entry in entries:
            if FollowedSpan(entry, end).holds(end.values):
                return FollowedSpan(entry, end)
        counts_from_zero = not (end.is_date or names.is_age(end.name) or _is_far_from_zero(end))
        if counts_from_zero and np.mean(end.values <= 0) <= _MOST_AT_ZERO:
            return FollowedSpan(None, end)
    return None


def _is_later(other: DraftColumn, end: DraftColumn) -> bool:
    same_scale = other.is_date == end.is_date and names.is_age(other.name) == names.is_age(end.name)
    return bool(same_scale and np.mean(other.values > end.values) > 1 / 2)


def _is_far_from_zero(end: DraftColumn) -> bool:
    """As ages, calendar years and day numbers are. Among many subjects, someone's follow-up is short."""
    return bool(len(end.values) >= _MANY_SUBJECTS and end.distinct.min() > end.distinct.max() / 2)


def _end_score(column: DraftColumn) -> int:
    if names.is_end(column.name) or names.is_survival(column.name) or names.is_death(column.name):
        return 3
    words = names.words(column.name)
    if words in (["time"], ["t"], ["days"], ["weeks"], ["months"], ["years"]):
        return 2
    return int(any(word.endswith("time") for word in words))


def _latest_of_its_kind(end: DraftColumn, ends: list[DraftColumn]) -> DraftColumn:
    """Of time1 and time2, the one that never comes first."""
    for other in ends:
        alike = _end_score(other) == _end_score(end) and np.any(other.values == end.values)
        if alike and FollowedSpan(None, other).holds(end.values):
            end = other
    return end


def _stem(name: str) -> str:
    """What is left of a name without its words for a time or a flag: `rel` for rel_time and for rel.s."""
    kept = [_NOT_THE_EVENT.sub("", word) for word in names.words(name)]
    return "_".join([*filter(None, kept), *re.findall(r"[0-9]+", name)])


def _last_flag(flags: list[DraftColumn], span: FollowedSpan) -> DraftColumn | None:
    """The flag that goes with the end of follow-up. None if several might."""
    namesakes = [flag for flag in flags if _stem(flag.name) == _stem(span.end.name)]
    of_death = [flag for flag in flags if names.is_death(flag.name) or names.is_survival(flag.name)]
    plain = [flag for flag in flags if not _stem(flag.name)]
    return next((choice[0] for choice in (namesakes, of_death, plain, flags) if len(choice) == 1), None)


def _flagged(name: str, time: DraftColumn, flag: Flag, code: str) -> Event:
    times = np.where(flag.column.holds(code), time.values, np.nan)
    return Event(name, time, equals(flag.column, code), times, flag.column)


def _unflagged(name: str, time: DraftColumn) -> Event:
    return Event(name, time, f"not missing({variable(time)})", time.values)


def _find_events(columns: list[DraftColumn], span: FollowedSpan) -> list[Event]:
    """Events during follow-up. For those who had none, the time is blank or is the end of follow-up."""
    flags = [flag for flag in map(read_flag, columns) if flag and flag.no_event and len(flag.events) == 1]
    events = []
    for time in columns:
        if not time.could_be_time or time.is_date != span.end.is_date or not span.holds(time.values):
            continue
        if set(time.distinct) <= {0, 1}:
            continue
        is_named = _could_be_time(time, []) and not (names.is_age(time.name) and not names.is_age(span.end.name))
        early = time.values < span.end.values
        matches = [flag for flag in flags if _goes_with(flag, time, early)]
        matches = [flag for flag in matches if is_named or np.any(time.values == span.end.values)]
        if matches:
            flag = max(matches, key=lambda flag: np.mean(flag.column.holds(flag.events[0]) == early))
            name = max(_stem(flag.column.name), _stem(time.name), key=len)
            events.append(_flagged(_event_name(name, flag.column), time, flag, flag.events[0]))
        elif is_named and time.given.mean() < _CENSORED_AT_END:
            events.append(_unflagged(_event_name(_stem(time.name), time), time))
    return events


def _event_name(stem: str, column: DraftColumn) -> str:
    return stem if len(stem) > 1 and stem[0].isalpha() else column.name


def _goes_with(flag: Flag, time: DraftColumn, early: np.ndarray) -> bool:
    had_it = flag.column.holds(flag.events[0])
    return bool(time.given[had_it].all() and early[had_it].any() and np.mean(~early[~had_it]) >= _CENSORED_AT_END)


def _doubt(events: list[Event], others: list[DraftColumn], span: FollowedSpan) -> str:
    """Why these events cannot be taken for states, if there is a reason."""
    for position, event in enumerate(events):
        for other in events[:position]:
            gaps = event.times - other.times
            if (gaps == 0).any() or ((gaps > 0).any() and (gaps < 0).any()):
                return f"{other.column.name} and {event.column.name} come in either order: which events are states?"
    for column in others:
        comparable = column.could_be_time and column.is_date == span.end.is_date and len(column.distinct) > 2
        meets_end = np.mean(column.values == span.end.values) > _MOST_AT_ZERO and _could_be_time(column, [])
        after_entry = span.entry is not None and span.entry.distinct.min() > 0
        if comparable and (meets_end or after_entry) and span.holds(column.values):
            return f"{column.name} holds times during follow-up, but it is not plain what happened then."
    return ""


def _without_deaths(event: Event, endings: list[Event], span: FollowedSpan, survived: str) -> Event:
    """A flag that every death sets, as that of progression-free survival is, shows an illness only before the death."""
    ended = np.fmin.reduce([ending.times for ending in endings])
    at_death = event.times == ended
    if not at_death.any() or np.isnan(event.times[~np.isnan(ended)]).any():
        return event
    before_end = f"{variable(event.column)} < {variable(span.end)}"
    while_alive = f"({before_end} or {survived})" if survived else before_end
    condition = f"{event.condition} and {while_alive}"
    return replace(event, condition=condition, times=np.where(at_death, np.nan, event.times))


def _plan(
    subject: DraftColumn | None,
    span: FollowedSpan,
    events: list[Event],
    endings: list[Event],
    survived: str,
    others: list[DraftColumn],
) -> Plan:
    events = sorted(events, key=lambda event: sum(np.any(event.times > other.times) for other in events))
    in_order = [*events, *endings]
    states = [_FIRST_STATE]
    for event in in_order:
        states.append(NO_CODE + event.name + "_" * sum(state.rstrip("_") == NO_CODE + event.name for state in states))
    n_subjects = len(span.end.values)

    moves: Counter[tuple[str, str]] = Counter()
    current = np.zeros(n_subjects, dtype=int)
    for position, event in enumerate(in_order, start=1):
        happened = ~np.isnan(event.times)
        for source, count in Counter(current[happened].tolist()).items():
            moves[states[source], states[position]] = count
        current[happened] = position
    for state in states[1 : 1 + len(events)]:  # else it would be taken for an absorbing state
        moves[state, states[-1]] += 0
    codes = StateCodes(states=states, moves=moves, deaths=states[1 + len(events) :])
    state_name = state_names(codes)

    data = [*subject_lines(subject), "records:  # GUESS: the rows to make from each line", _entry_record(span)]
    data += [event.record(state_name[state]) for event, state in zip(in_order, states[1:], strict=True)]
    for event in events:
        n_cut_short = np.count_nonzero(np.isnan(event.times) & (event.column.values < span.end.values))
        if n_cut_short:
            column = printable(event.column.name)
            data.append(
                f"  # GUESS: {n_cut_short:,} have no event at an earlier {column}, and are taken to have none later"
            )
    if survived:
        data.append(f"  - {{time: {expression(variable(span.end))}, state: alive, if: {expression(survived)}}}")
    data.append(exact_entry_line([state_name[state] for state in states[1:]]))
    start = span.entry.values if span.entry else 0
    n_at_entry = sum(np.count_nonzero(event.times == start) for event in events)
    if n_at_entry:
        data.append(f"same_time: last  # GUESS: the {n_at_entry:,} with an event at entry start in its state")
    data += dates_lines(span.end, None)
    seen = f"a line for each of {n_subjects:,} subjects, with the times of events"
    return Plan(seen, codes, state_name, data, others, every_move_seen=True)


def _entry_record(span: FollowedSpan) -> str:
    return f"  - {{time: {expression(variable(span.entry)) if span.entry else 0}, state: event_free}}"


def _ask(
    subject: DraftColumn | None,
    span: FollowedSpan | None,
    doubt: str,
    times: list[DraftColumn],
    flags: list[DraftColumn],
) -> Question:
    seen = ["There seems to be a line for each subject, with the times of events.", doubt]
    if times:
        seen.append(f"These may be times: {listed(column.name for column in times)}.")
    seen += [f"{flag.name} holds {listed(flag.codes)}." for flag in flags]
    return records_question(seen, subject, span, flags[0] if len(flags) == 1 else None)


def records_question(
    seen: list[str], subject: DraftColumn | None, span: FollowedSpan | None = None, flag: DraftColumn | None = None
) -> Question:
    ended = variable(flag) if flag else f"{FILL_IN}_flag"
    end = expression(variable(span.end)) if span else FILL_IN
    data = [
        *subject_lines(subject),
        "records:  # the rows to make from each line",
        _entry_record(span) if span else "  - {time: 0, state: event_free}  # or the column of the time of entry",
        f"  - {{time: {FILL_IN}, state: ill, if: {FILL_IN} == 1}}  # a line like this for each living state, if any",
        f"  - {{time: {end}, state: dead, if: {expression(f'{ended} == {FILL_IN}')}}}",
        f"  - {{time: {end}, state: alive, if: {expression(f'{ended} != {FILL_IN}')}}}",
        *(dates_lines(span.end, None) if span else []),
    ]
    return Question(seen, data, named_states=["event_free", "ill", "dead"])
