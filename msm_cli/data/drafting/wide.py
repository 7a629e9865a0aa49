"""A draft for one line a subject, with columns for each wave."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.data.drafting import guess, names
from msm_cli.data.drafting.columns import DraftColumn, stacked
from msm_cli.data.drafting.guess import Roles
from msm_cli.data.drafting.plan import FILL_IN, Plan, Question, dates_lines, scalar, subject_lines, yaml_list
from msm_cli.data.drafting.visits import plan_histories
from msm_cli.data.values import USUAL_BLANKS
from msm_cli.spec.layout_blocks import PLACEHOLDER
from msm_cli.wording import listed, printable

_WAVE_WORD = re.compile(r"w|wave|v|visit|t|year|yr|month|week|day")  # y0 y1 y2 are states, and so are wave1 wave2
_ADVANCING = 0.9  # of successive waves, the share in which a time must go forward
_MOST_OFFERED = 12  # series, of the hundreds that a survey may have


@dataclass(frozen=True)
class Series:
    """Columns whose names differ only in the number of the wave."""

    pattern: str
    by_wave: dict[int, DraftColumn]

    @property
    def name(self) -> str:
        """The pattern without its marks of the wave: `age` for r{wave}age and for age_w{wave}."""
        stem = re.sub(r"^[rw]?\{wave\}|[_. ](w|wave|v|visit|t)_?\{wave\}|\{wave\}", "_", self.pattern, flags=re.I)
        return re.sub(r"[\W_]+", "_", stem).strip("_") or "y"

    def long(self, waves: list[int]) -> DraftColumn:
        """One wave after another, blank in those that it lacks."""
        n_lines = len(next(iter(self.by_wave.values())).values)
        blank = DraftColumn("", np.full(n_lines, np.nan))
        return stacked(self.name, [self.by_wave.get(wave, blank) for wave in waves])

    @property
    def waves(self) -> list[int]:
        return sorted(self.by_wave)


def draft_wide(columns: list[DraftColumn], subject: DraftColumn | None) -> Plan | Question | None:
    """None unless some numbered columns could hold states."""
    all_series = _find_series(columns)
    clocks = [series for series in all_series if _is_named_as_time(series)]
    clocks.sort(key=lambda series: not names.is_age(series.name))
    times = [series for series in clocks if _advances(series)]
    states = [series for series in all_series if _could_hold_states(series)]
    states.sort(key=lambda series: -_state_score(series))
    if not states or (clocks and not times):  # time1, status1, time2, status2 may be two events, not two waves
        return None
    state = states[0]
    time = next((series for series in times if len(set(series.waves) & set(state.waves)) > 1), None)
    if len(states) > 1:
        is_plain = _state_score(state) > _state_score(states[1])
    else:
        is_plain = _state_score(state) > 0 or time is not None  # x1, x2 and x3 may well be three covariates
    plan = _plan(columns, subject, state, time, all_series) if is_plain else None
    return plan or _ask(subject, states, time)


def _find_series(columns: list[DraftColumn]) -> list[Series]:
    """A name with two numbers, such as r1adl5, belongs to the longer of its two series."""
    by_pattern: dict[str, dict[int, DraftColumn]] = defaultdict(dict)
    spelling: dict[str, str] = {}
    for column in columns:
        for number in re.finditer(r"[0-9]+", column.name):
            pattern = column.name[: number.start()] + PLACEHOLDER + column.name[number.end() :]
            by_pattern[spelling.setdefault(pattern.lower(), pattern)][int(number[0])] = column
    found = []
    taken: set[str] = set()
    for pattern, by_wave in sorted(by_pattern.items(), key=lambda item: -len(item[1])):
        members = {column.name for column in by_wave.values()}
        if len(members) > 1 and not members & taken:
            found.append(Series(pattern, by_wave))
            taken |= members
    return found


def _is_named_as_time(series: Series) -> bool:
    if any(column.is_date for column in series.by_wave.values()):
        return True
    if not names.is_time(series.name) or names.is_death(series.name) or names.is_birth(series.name):
        return False
    long = series.long(series.waves)
    states_by_year = _WAVE_WORD.fullmatch(series.name.lower()) and guess.could_be_state(long) and not _advances(series)
    return long.could_be_time and not states_by_year


def _codes_for_no_time(time: DraftColumn) -> list[float]:
    """Surveys write -9 or the like for the age at a wave that was missed."""
    negative = time.distinct[time.distinct < 0]
    are_codes = not time.is_date and len(negative) <= _MOST_OFFERED and (negative % 1 == 0).all()
    return negative.tolist() if are_codes else []


def _blanked(column: DraftColumn, codes: list[float]) -> DraftColumn:
    return replace(column, values=np.where(np.isin(column.values, codes), np.nan, column.values))


def _steps(series: Series, long: DraftColumn) -> np.ndarray:
    """The changes between each line's successive values."""
    by_line = long.values.reshape(len(series.waves), -1).T
    lines, _ = np.nonzero(~np.isnan(by_line))
    return np.diff(by_line[~np.isnan(by_line)])[np.diff(lines) == 0]


def _advances(series: Series) -> bool:
    long = series.long(series.waves)
    steps = _steps(series, _blanked(long, _codes_for_no_time(long)))
    return len(steps) > 0 and bool(np.mean(steps > 0) >= _ADVANCING)


def _could_hold_states(series: Series) -> bool:
    if _is_named_as_time(series) or not (names.could_name_state(series.name) or _state_score(series)):
        return False
    if not all(column.could_be_codes or not column.given.any() for column in series.by_wave.values()):
        return False
    long = series.long(series.waves)
    return guess.could_be_state(long) and not names.is_trait(series.name) and bool(_steps(series, long).any())


def _state_score(series: Series) -> float:
    return names.name_score(series.name, "state") or bool(_WAVE_WORD.fullmatch(series.name.lower())) / 2


def _plan(
    columns: list[DraftColumn], subject: DraftColumn | None, state: Series, time: Series | None, every: list[Series]
) -> Plan | None:
    waves = state.waves
    n_lines = len(columns[0].values)
    lines = DraftColumn("line", np.tile(np.arange(n_lines, dtype=float), len(waves)))
    long_time = time.long(waves) if time else DraftColumn("wave", np.repeat(np.array(waves, dtype=float), n_lines))
    in_series = {column.name for series in every for column in series.by_wave.values()}
    single = [column for column in columns if column.name not in in_series and column is not subject]
    taken = {column.name.lower() for column in columns}
    state_name = _free_name("state", taken)
    time_name = _free_name(_time_name(time, long_time), taken) if time else "wave"
    no_time = _codes_for_no_time(long_time)
    roles = Roles(lines, replace(_blanked(long_time, no_time), name=time_name), _blanked(state.long(waves), no_time))
    repeated = [_blanked(replace(column, values=np.tile(column.values, len(waves))), no_time) for column in single]
    plan = plan_histories(roles, repeated, timed_deaths=time is not None)
    if not plan:
        return None

    block = ["wide:  # GUESS: a new column for each series of waves", f"  {state_name}: {scalar(state.pattern)}"]
    if time:
        block.append(f"  {time_name}: {scalar(time.pattern)}")
    further = [series for series in every if series is not state and series is not time]
    for series in further[:_MOST_OFFERED]:
        block.append(f"  # {printable(_free_name(series.name, taken))}: {scalar(series.pattern)}")
    remark = "" if time else "  # GUESS: the number in the columns' names is the time"
    block.append(f"time: {time_name}{remark}")
    if state_name != "state":
        block.append(f"state: {state_name}")
    if no_time:
        blanks = [*sorted(blank.upper() for blank in USUAL_BLANKS if blank), *map(long_time.code, no_time)]
        block.append(f"na: {yaml_list(blanks)}  # GUESS: a negative time is a code for a blank")
    plan.data[:0] = subject_lines(subject) + block
    plan.seen = f"a line for each subject, with {len(waves)} waves; {plan.seen}"
    return plan


def _time_name(time: Series, long: DraftColumn) -> str:
    if long.is_date:
        return "seen"
    return "age" if names.is_age(time.name) else "time"


def _free_name(name: str, taken: set[str]) -> str:
    return f"{name}_at_wave" if name.lower() in taken else name


def _ask(subject: DraftColumn | None, states: list[Series], time: Series | None) -> Question:
    seen = ["There is a line for each subject, and numbered columns. If the numbers are waves, which are the states?"]
    for series in states[:_MOST_OFFERED]:
        codes = series.long(series.waves).codes
        seen.append(f"They may be {series.pattern}, in {len(series.waves)} columns, which hold {listed(codes)}.")
    block = ["wide:", f'  state: "{FILL_IN}{PLACEHOLDER}"']
    if time:
        block += [f"  seen: {scalar(time.pattern)}  # GUESS", "time: seen", *dates_lines(time.long(time.waves), None)]
    else:
        block.append("time: wave  # the number in the columns' names")
    block.append("# events: {dead: COLUMN}  # if a column holds the times of death")
    return Question(seen, subject_lines(subject) + block, is_sure_of_shape=bool(time or _state_score(states[0])))
