"""Columns with one value for each subject that tell of birth, of death, or of the end of follow-up."""

from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from msm_cli.data.drafting import names
from msm_cli.data.drafting.columns import DraftColumn
from msm_cli.data.drafting.flags import could_be_flag, ending_flags, read_flag
from msm_cli.data.drafting.guess import Roles
from msm_cli.data.drafting.histories import NO_CODE, StateCodes
from msm_cli.data.drafting.plan import FILL_IN, equals, expression, scalar
from msm_cli.wording import listed, printable

_AFTER_VISITS = 0.9  # the share of subjects whose end must follow their visits: the rest are for `msm check` to list
_FURTHEST_END = 10  # in spans of the visits' times. An end that is further off is on another scale, as a year is


@dataclass(frozen=True)
class Ending:
    """An absorbing state whose times are in a column of their own."""

    name: str
    source: str  # as `events` takes it
    times: pd.Series  # by subject; blank for those who never entered it


@dataclass
class FollowUp:
    origin: DraftColumn | None = None  # dates before all of every subject's visits, as a birth is
    end: DraftColumn | None = None
    endings: list[Ending] = field(default_factory=list)
    used: list[DraftColumn] = field(default_factory=list)
    doubt: str = ""  # why the endings are left to be filled in
    unexplained: list[str] = field(default_factory=list)  # columns whose values, but not names, suggest deaths

    def ask(self, source: str, doubt: str) -> None:
        """Leave the deaths to be filled in: a model that ignored them would fit, and be wrong."""
        self.endings.append(Ending("dead", source, pd.Series(dtype=float)))
        self.doubt = printable(doubt)


def find_follow_up(rows: pd.DataFrame, roles: Roles, columns: list[DraftColumn], has_deaths: bool) -> FollowUp:
    visits = rows.groupby("subject")["time"]
    values = {}
    for column in columns:
        if column.is_date or _is_telling(column.name) or names.may_be_death(column.name):
            by_subject = pd.Series(column.values[rows.index], index=rows.index).groupby(rows["subject"])
            if by_subject.nunique().max() == 1:
                values[column.name] = by_subject.first()
    constant = [column for column in columns if column.name in values]
    times = [column for column in constant if column.could_be_time and column.is_date == roles.time.is_date]
    flags = [column for column in ending_flags(constant) if not _holds_times(column, values[column.name], rows)]
    late = [column for column in times if _follows(values[column.name], rows) and column.name not in _names(flags)]

    found = FollowUp()
    early = [column for column in times if column.is_date and (values[column.name] <= visits.min()).all()]
    found.origin = max(early, key=lambda column: names.is_birth(column.name), default=None)
    complete = [column for column in late if values[column.name].notna().all()]
    partial = [column for column in late if values[column.name].isna().any()]
    ends = [column for column in complete if names.is_end(column.name) or names.is_survival(column.name)]
    deaths = [column for column in partial if names.is_death(column.name)]
    deaths += [column for column in partial if column.is_date and not names.is_end(column.name)]
    if flags:
        ends += [column for column in complete if names.is_death(column.name) or column.is_date]
    else:
        deaths += [column for column in complete if names.is_death(column.name)]
    found.end = ends[0] if ends else None

    likely = [] if deaths or has_deaths else [column for column in columns if _could_date_deaths(column, rows, roles)]
    deaths += [column for column in partial if names.may_be_death(column.name) and column.name in _names(likely)]

    flag = read_flag(flags[0]) if flags else None
    if deaths:
        found.endings.append(Ending("dead", scalar(deaths[0].name), values[deaths[0].name]))
        found.used = [deaths[0]]
    elif flag and found.end:
        codes = values[flag.column.name].map(flag.column.code, na_action="ignore")
        for code in flag.events:
            source = f"{{time: {scalar(found.end.name)}, if: {expression(equals(flag.column, code))}}}"
            found.endings.append(Ending(flag.state_name(code), source, values[found.end.name].where(codes == code)))
        found.used = [flag.column]
    elif not has_deaths:
        of_death = [column for column in constant if names.is_death(column.name)]
        _leave_open(found, flags if found.end and flags else of_death)
        found.unexplained = _names(likely)
    return found


def _could_date_deaths(column: DraftColumn, rows: pd.DataFrame, roles: Roles) -> bool:
    """Whatever its name: some subjects have one value, soon after their last visit, and the others none or a code."""
    if not column.could_be_time or column.is_date != roles.time.is_date:
        return False
    values = pd.Series(column.values[rows.index], index=rows.index)
    by_subject = values.where(values > 0).groupby(rows["subject"])
    ends = by_subject.first()
    is_a_flag = not (ends > 1).any()
    if ends.notna().all() or is_a_flag or not _follows(ends, rows):
        return False
    visits = rows.groupby("subject")["time"]
    longest_history = (visits.max() - visits.min()).max()
    return bool((ends - visits.max()).median() <= longest_history and by_subject.nunique().max() == 1)


def _names(columns: list[DraftColumn]) -> list[str]:
    return [column.name for column in columns]


def _is_telling(name: str) -> bool:
    return names.is_death(name) or names.is_end(name) or names.is_flag(name) or names.is_survival(name)


def _follows(ends: pd.Series, rows: pd.DataFrame) -> bool:
    """Whether these could be times, on the visits' own scale, that come after each subject's visits."""
    wait = (ends - rows.groupby("subject")["time"].max()).dropna()
    span = rows["time"].max() - rows["time"].min()
    return bool((wait >= 0).mean() >= _AFTER_VISITS and wait.median() <= _FURTHEST_END * span)


def _holds_times(column: DraftColumn, values: pd.Series, rows: pd.DataFrame) -> bool:
    """A column called `died` may hold a flag, or the times of those who did."""
    return column.could_be_time and column.distinct.min() > 1 and _follows(values, rows)


def _leave_open(found: FollowUp, columns: list[DraftColumn]) -> None:
    if not columns:
        return
    first = columns[0]
    if found.end and could_be_flag(first):
        source = f"{{time: {scalar(found.end.name)}, if: {FILL_IN} == 1}}"
        found.ask(source, f"which code of {first.name} is a death? It holds {listed(first.codes)}")
    else:
        found.ask(FILL_IN, f"{listed(_names(columns))} may tell of deaths: give their times on the scale of the visits")


def add_ending(codes: StateCodes, rows: pd.DataFrame, state: DraftColumn, ending: Ending) -> str:
    """Let every living state lead to this ending. Returns its code, which the column of states may already have."""
    code_by_row = rows["state"].map(state.code)
    time_of_ending = rows["subject"].map(ending.times)
    has_ended = rows["time"] >= time_of_ending
    coded = [code for code in codes.states if not code.startswith(NO_CODE)]
    same = [code for code in codes.absorbing if code in coded and has_ended[code_by_row == code].mean() > 1 / 2]
    ended = same[0] if same else NO_CODE + ending.name
    living = [code for code in coded if code != ended and code not in codes.deaths]
    before = code_by_row[code_by_row.isin(living) & time_of_ending.notna()]
    ended_from = Counter(before.groupby(rows["subject"]).last())
    for code in living:
        codes.moves[code, ended] = ended_from[code]
    codes.states = [*(code for code in codes.states if code != ended), ended]
    if ended not in codes.deaths:
        codes.deaths.append(ended)
    return ended
