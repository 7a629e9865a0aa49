"""A draft for a line at each stay, with its start and its stop."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.data.drafting import guess, names
from msm_cli.data.drafting.columns import DraftColumn, stacked
from msm_cli.data.drafting.flags import NO_EVENT, Flag, ending_flags, read_flag
from msm_cli.data.drafting.histories import NO_CODE, StateCodes
from msm_cli.data.drafting.plan import (
    FILL_IN,
    Plan,
    Question,
    column_line,
    dates_lines,
    equals,
    exact_entry_line,
    expression,
    literal,
    scalar,
    state_names,
    variable,
)
from msm_cli.spelling import fold
from msm_cli.wording import listed

# Whole names, without their marks of punctuation. The likeliest come first.
_CLOCK = "(t|time|age|date|day|year)?"
_START = (f"{_CLOCK}(start|entry|begin|enter|from){_CLOCK}", "(t|time|age|date)in|t0|time0", "time1|t1")
_STOP = (f"{_CLOCK}(stop|exit|end|to){_CLOCK}", "(t|time|age|date)out", "time2|t2", "t1|time1|t|time")
_LENGTH = ("length|duration|dur|sojourn|stay",)
_FROM = ("(state)?from(state)?|istate|origin|(start|initial|prev|current|c)state|statestart", "state")
_TO = ("(state)?to(state)?|dest(ination)?|(end|next|new)state|state(end|next)", "event|endpoint|outcome|state|status")
_NEARLY_ALL = 0.9  # the rest are for `msm check` to list
_FEWEST_LINKS = 8  # lines that follow another of their subject's: with fewer, two columns may agree by chance


@dataclass(frozen=True)
class StayColumns:
    subject: DraftColumn | None
    times: dict[str, DraftColumn]  # by their keys: start and stop, or length

    @property
    def subject_line(self) -> str:
        return column_line("subject", self.subject.name if self.subject else f"{FILL_IN}_id")

    @property
    def keys(self) -> str:
        if not self.times:
            return f"start: {FILL_IN}_start, stop: {FILL_IN}_stop"
        return ", ".join(f"{key}: {scalar(column.name)}" for key, column in self.times.items())

    @property
    def dates(self) -> list[str]:
        return dates_lines(self.times["start"], None) if "start" in self.times else []


def draft_spells(columns: list[DraftColumn]) -> Plan | Question | None:
    """None unless lines have a `from` and a `to`, or a subject's lines have starts and stops that follow on."""
    coded = [column for column in columns if column.could_be_codes]
    source = _named(_FROM, coded)
    target = _named(_TO, _without(coded, source))
    ids = guess.id_columns(columns)
    subject = next((column for column in ids if column.repeats), ids[0] if ids else None)
    stays = StayColumns(subject, _find_times(_without(columns, source, target)))
    if subject and not (source and target and stays.times):
        by_values = _plan_from_values(subject, columns)
        if by_values:
            return by_values
    others = _without(columns, subject, source, target, *stays.times.values())
    follow_on = subject is not None and subject.repeats and _follow_on(stays)
    if source and target:
        plain_source = _named(_FROM[:1], [source]) is not None
        plain_target = _named(_TO[:1], [target]) is not None
        if not (follow_on or plain_target or (plain_source and "start" in stays.times)):
            return None
        if not plain_target and set(target.codes) <= {"0", "1"}:  # it says whether there was a move, but not where to
            return _ask(stays, source, None)
        plan = _plan(stays, source, target, others) if subject and stays.times else None
        return plan or _ask(stays, source, target)
    if not follow_on:
        return None
    flags = ending_flags(columns)
    flag = read_flag(flags[0]) if flags and not source else None
    if flag and _ends_follow_up(stays, flag):
        return _plan_one_living_state(stays, flag, _without(others, flag.column))
    return _ask(stays, source, target)


def _plan_from_values(subject: DraftColumn, columns: list[DraftColumn]) -> Plan | None:
    """Whatever the names, lines are stays if each starts at the time and in the state in which the last one ended."""
    pairs = _linked_pairs(subject, columns)
    times = [(start, stop) for start, stop in pairs if stop.could_be_time and (stop.values >= start.values).all()]
    states = [(source, target) for source, target in pairs if guess.could_be_state(source)]
    states = [pair for pair in states if all(names.could_name_state(column.name) for column in pair)]
    times = [pair for pair in times if not guess.could_be_state(pair[0])]
    if not times or len(states) != 1:
        return None
    start, stop = times[0]
    source, target = states[0]
    stays = StayColumns(subject, {"start": start, "stop": stop})
    return _plan(stays, source, target, _without(columns, subject, source, target, start, stop))


def _linked_pairs(subject: DraftColumn, columns: list[DraftColumn]) -> list[tuple[DraftColumn, DraftColumn]]:
    """Pairs in which the first column always holds what the second did on the subject's line before.

    The two must differ on that line. Visits that carry a copy of the last state, which often stays, are not stays.
    """
    order = np.argsort(subject.values, kind="stable")
    same_subject = np.diff(subject.values[order]) == 0
    earlier = order[:-1][same_subject]
    later = order[1:][same_subject]
    if len(earlier) < _FEWEST_LINKS:
        return []
    by_earlier_values = {_spelt(column, earlier): column for column in columns}
    pairs = []
    for first in columns:
        second = by_earlier_values.get(_spelt(first, later))
        if second and first.given.all() and (first.values[later] != first.values[earlier]).all():
            pairs.append((first, second))
    return pairs


def _spelt(column: DraftColumn, lines: np.ndarray) -> bytes | tuple[str, ...]:
    """The values on these lines, in a form that is equal for two columns that agree there."""
    values = column.values[lines]
    if column.levels is None:
        return values.tobytes()
    return tuple(np.array([*column.levels, ""], dtype=object)[np.nan_to_num(values, nan=-1).astype(int)])


def _without(columns: list[DraftColumn], *taken: DraftColumn | None) -> list[DraftColumn]:
    return [column for column in columns if not any(column is other for other in taken)]


def _named(patterns: tuple[str, ...], columns: list[DraftColumn]) -> DraftColumn | None:
    for pattern in patterns:
        for column in columns:
            if re.fullmatch(pattern, re.sub(r"[\W_]", "", column.name.lower())):
                return column
    return None


def _find_times(columns: list[DraftColumn]) -> dict[str, DraftColumn]:
    times = [column for column in columns if column.could_be_time]
    start = _named(_START, times)
    stop = _named(_STOP, _without(times, start))
    if start and stop and start.is_date == stop.is_date and np.mean(stop.values >= start.values) >= _NEARLY_ALL:
        return {"start": start, "stop": stop}
    length = _named(_LENGTH, times)
    return {"length": length} if length else {}


def _in_order(stays: StayColumns) -> pd.DataFrame:
    assert stays.subject
    frame = pd.DataFrame({key: column.values for key, column in stays.times.items()})
    return frame.assign(subject=stays.subject.values).sort_values(["subject", "start", "stop"])


def _follow_on(stays: StayColumns) -> bool:
    """Whether stays mostly start no earlier than the last one stopped. An entry and an exit on every visit do not."""
    if "start" not in stays.times:
        return False
    lines = _in_order(stays)
    gaps = (lines["start"] - lines.groupby("subject")["stop"].shift()).dropna()
    return bool((gaps >= 0).mean() >= _NEARLY_ALL)


def _plan(stays: StayColumns, source: DraftColumn, target: DraftColumn, others: list[DraftColumn]) -> Plan | None:
    """None if it is not plain which lines end in a move."""
    both = stacked("state", [source, target])
    before, after = np.split(both.values, 2)
    moved = (before != after) & source.given & target.given
    condition = ""
    no_move = [code for code in target.codes if NO_EVENT.fullmatch(fold(code)) or re.fullmatch(r"9[89]+|-\d+", code)]
    no_move = [code for code in no_move if code not in source.codes]
    flags = ending_flags(others)
    flag = read_flag(flags[0]) if flags else None
    if flag and len(flag.events) == 1 and not no_move:
        moved &= flag.column.holds(flag.events[0])
        condition = equals(flag.column, flag.events[0])
        others = _without(others, flag.column)
    elif no_move:
        for code in no_move:
            moved &= ~target.holds(code)
        condition = " and ".join(f"{variable(target)} != {literal(target, code)}" for code in no_move)
    elif flags:
        return None
    if not moved.any() or not _states_follow_on(stays, before, np.where(moved, after, before)):
        return None

    # A line for each transition at risk names those that nobody made, too.
    listed_as_moves = (before != after) & source.given & target.given if flag and not no_move else moved
    moves: Counter[tuple[str, str]] = Counter()
    counts = pd.Series(moved[listed_as_moves]).groupby([before[listed_as_moves], after[listed_as_moves]]).sum()
    for (earlier, later), count in counts.items():
        moves[both.code(earlier), both.code(later)] = int(count)
    in_a_move = {code for move in moves for code in move}
    states = [code for code in both.codes if code in in_a_move]
    codes = StateCodes(states=states, moves=moves)
    if both.levels:
        entered = {later for _, later in moves}
        codes.states = sorted(states, key=lambda code: (code in codes.absorbing, code in entered))
    codes.deaths = codes.absorbing
    state_name = state_names(codes)

    keys = f"{stays.keys}, from: {scalar(source.name)}, to: {scalar(target.name)}"
    if condition:
        keys += f", moved: {expression(condition)}"
    data = [
        stays.subject_line,
        f"spells: {{{keys}}}  # GUESS: each line is a stay, watched throughout",
        exact_entry_line([state_name[code] for code in codes.deaths]),
        *stays.dates,
    ]
    others = [column for column in others if fold(column.name) not in ("trans", "time")]
    return Plan(_size(stays), codes, state_name, data, others, every_move_seen=True)


def _states_follow_on(stays: StayColumns, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the states in which stays end are, but for absorbing ones, spelt as those in which stays start."""
    assert stays.subject
    starts = pd.Series(before).groupby(stays.subject.values).nunique()
    return bool((starts <= 1).all() or np.isin(after[after != before], before).any())


def _size(stays: StayColumns) -> str:
    assert stays.subject
    return f"lines are stays; {len(stays.subject.distinct):,} subjects, {len(stays.subject.values):,} lines"


def _ends_follow_up(stays: StayColumns, flag: Flag) -> bool:
    """Whether events come only on subjects' last lines, and no time between lines went unwatched."""
    lines = _in_order(stays)
    next_start = lines.groupby("subject")["start"].shift(-1).dropna()
    goes_on = next_start.index
    no_gaps = (next_start == lines["stop"][goes_on]).all()
    return bool(no_gaps and flag.no_event and flag.column.holds(flag.no_event[0])[goes_on].all())


def _plan_one_living_state(stays: StayColumns, flag: Flag, others: list[DraftColumn]) -> Plan:
    """Follow-up that was split where covariates change."""
    at_risk = NO_CODE + "at_risk"
    endings = {code: NO_CODE + flag.state_name(code) for code in flag.events}
    moves = Counter({(at_risk, ending): int(flag.column.holds(code).sum()) for code, ending in endings.items()})
    codes = StateCodes(states=[at_risk, *endings.values()], moves=moves, deaths=list(endings.values()))
    state_name = state_names(codes)
    start = expression(variable(stays.times["start"]))
    stop = expression(variable(stays.times["stop"]))
    data = [stays.subject_line, "records:  # GUESS: the rows to make from each line"]
    data.append(f"  - {{time: {start}, state: at_risk}}")
    for code, ending in endings.items():
        condition = expression(equals(flag.column, code))
        data.append(f"  - {{time: {stop}, state: {scalar(state_name[ending])}, if: {condition}}}")
    data.append(f"  - {{time: {stop}, state: alive, if: {expression(equals(flag.column, flag.no_event[0]))}}}")
    data += [exact_entry_line([state_name[code] for code in codes.deaths]), *stays.dates]
    return Plan(_size(stays), codes, state_name, data, others, every_move_seen=True)


def _ask(stays: StayColumns, source: DraftColumn | None, target: DraftColumn | None) -> Question:
    seen = ["The lines look like stays. `spells` needs the subject, the times, and the states before and after each."]
    for column in (source, target):
        if column:
            seen.append(f"{column.name} holds {listed(column.codes)}.")
    if not source:
        seen.append("No column gives the state during a stay. If events recur, it may be the number so far: add it.")
    if source and not target:
        seen.append("No column gives the state that follows a stay: add it.")
    before = scalar(source.name) if source else f"{FILL_IN}_from"
    after = scalar(target.name) if source and target else f"{FILL_IN}_to"
    block = f"spells: {{{stays.keys}, from: {before}, to: {after}, moved: {FILL_IN} == 1}}"
    return Question(seen, [stays.subject_line, block, *stays.dates])
