"""A draft for a row at each visit, or at each move."""

import pandas as pd

from msm_cli.data.drafting import guess, histories
from msm_cli.data.drafting.columns import DraftColumn
from msm_cli.data.drafting.follow_up import FollowUp, add_ending, find_follow_up
from msm_cli.data.drafting.guess import Roles
from msm_cli.data.drafting.histories import StateCodes
from msm_cli.data.drafting.plan import (
    FILL_IN,
    Plan,
    Question,
    column_line,
    dates_lines,
    exact_entry_line,
    expression,
    literal,
    scalar,
    state_names,
    variable,
)
from msm_cli.wording import listed, printable

_MOVES_IN_A_ROW = 8  # even if half of all visits found a move, 8 of 8 would do so once in 256 files


def draft_visits(columns: list[DraftColumn]) -> Plan | Question | None:
    """None unless subjects have several rows, at different times."""
    visits = guess.guess_visits(columns)
    if not visits:
        return None
    changing = guess.changing_columns(visits, columns)
    state = guess.choose_state(changing)
    if not state:
        return _ask_for_state(visits, changing) if changing else None
    roles = Roles(visits.subject, visits.time, state)
    if guess.is_list_of_durations(roles):
        return None
    taken = [column.name for column in roles]
    plan = plan_histories(roles, [column for column in columns if column.name not in taken])
    if plan:
        plan.data[:0] = [column_line(role, column.name) for role, column in roles._asdict().items()]
        _note_row_for_each_move(plan, roles)
    return plan


def _ask_for_state(visits: guess.VisitColumns, changing: list[DraftColumn]) -> Question:
    seen = [f"Each {visits.subject.name} has several rows, in order of {visits.time.name}, but which is the state?"]
    for column in guess.possible_states(changing):
        seen.append(f"It may be {column.name}, which holds {listed(column.codes)}.")
    measures = [column.name for column in changing if not guess.could_be_state(column) and not column.is_date]
    if measures:
        seen.append(f'Or cut one of {listed(measures)} into states: derive: {{grade: "1 if COLUMN < 10 else 2"}}')
        seen.append("Or let it measure states that nobody saw, as `outcomes` does in `msm example marker`.")
    data = [column_line("subject", visits.subject.name), column_line("time", visits.time.name), f"state: {FILL_IN}"]
    return Question(seen, data + dates_lines(visits.time, None))


def plan_histories(roles: Roles, others: list[DraftColumn], timed_deaths: bool = True) -> Plan | None:
    """All but the lines that say where the rows are. None if nobody moves."""
    rows = histories.sorted_rows(roles)
    if rows.empty:
        return None
    codes = histories.sort_out_codes(rows, roles.state)
    ends_of_visits = [code for code in codes.absorbing if histories.looks_like_death(rows, roles.state, code)]
    last_grades = [code for code in ends_of_visits if histories.looks_like_last_grade(codes, code)]
    codes.deaths = [code for code in ends_of_visits if code not in last_grades]
    follow_up = find_follow_up(rows, roles, others, has_deaths=bool(codes.deaths))
    untimed = histories.codes_without_times(rows, roles.state)
    codes.missing += untimed
    unexplained = [code for code in untimed if not histories.means_unknown(code)]
    if unexplained and not codes.deaths and not follow_up.endings:
        follow_up.ask(FILL_IN, f"rows with the state {listed(unexplained)} have no time. If it is death, when was it?")
    if follow_up.endings:
        _keep_only_true_deaths(codes, rows, roles.state, follow_up)
    sources = {add_ending(codes, rows, roles.state, ending): ending.source for ending in follow_up.endings}
    if not codes.moves:
        return None
    names = state_names(codes)

    exact = [names[code] for code in codes.deaths if timed_deaths or code in sources]
    data = [exact_entry_line(exact)]
    for code in last_grades:
        data.append(f"# GUESS: {names[code]} is the last grade, seen at visits. If it is death, add it to exact_entry,")
        data.append("# and keep every move into it.")
    if codes.censored:
        meanings = ", ".join(f"{scalar(code)}: alive" for code in codes.censored)
        data.append(f"censored: {{{meanings}}}  # GUESS: alive, in an unknown state")
    if sources:
        events = ", ".join(f"{scalar(names[code])}: {source}" for code, source in sources.items())
        remark = f"{FILL_IN}: {follow_up.doubt}" if follow_up.doubt else "GUESS: when and how follow-up ended"
        data.append(f"events: {{{events}}}  # {remark}")
    elif follow_up.unexplained:
        data += _lines_about_unexplained(follow_up.unexplained)
    if follow_up.end and exact:
        data.append(f"follow_up_end: {scalar(follow_up.end.name)}  # GUESS: deaths were traced until then")
    elif exact and not codes.censored:
        data.append("# follow_up_end:  # if deaths were traced beyond the last visits: until when")
    data += dates_lines(roles.time, follow_up.origin)

    used = [column.name for column in [*follow_up.used, follow_up.end] if column]
    return Plan(
        seen=f"{rows['subject'].nunique():,} subjects, {len(rows):,} rows",
        codes=codes,
        names=names,
        data=data,
        others=[column for column in others if column.name not in used],
        age=roles.time if follow_up.origin else None,
    )


def _lines_about_unexplained(columns: list[str]) -> list[str]:
    return [
        f"# GUESS: no deaths were found. But {printable(listed(columns))}, for some subjects only, comes soon after",
        "# the last visit. If that is the time of death, add the next line, and dead to the states, to exact_entry",
        "# and to the transitions: a model that leaves deaths out gives wrong risks and expectancies.",
        f"# events: {{dead: {scalar(columns[0])}}}",
    ]


def _keep_only_true_deaths(codes: StateCodes, rows: pd.DataFrame, state: DraftColumn, follow_up: FollowUp) -> None:
    """Where deaths have a column of their own, a state that comes before them is a living one."""
    ended = pd.concat([ending.times.dropna() for ending in follow_up.endings])
    has_ended = rows["time"] >= rows["subject"].map(ended)
    code_by_row = rows["state"].map(state.code)
    codes.deaths = [code for code in codes.deaths if has_ended[code_by_row == code].mean() > 1 / 2]


def _note_row_for_each_move(plan: Plan, roles: Roles) -> None:
    evidence = histories.intervals_between_moves(histories.sorted_rows(roles))
    if not evidence:
        return
    unknown = [literal(roles.state, code) for code in plan.codes.censored + plan.codes.missing]
    watched = expression(f"{variable(roles.state)} not in [{', '.join(unknown)}]") if unknown else "true"
    if evidence >= _MOVES_IN_A_ROW:
        plan.every_move_seen = True
        plan.data.append(f"continuous: {watched}  # GUESS: no state is repeated, so each row is a move, at its time")
    else:
        plan.data.append(f"# continuous: {watched}  # if each row is a move, at its exact time")
