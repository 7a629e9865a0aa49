"""A first spec for a data file, with its guesses marked."""

import json
import re

from msm_cli.data.drafting import histories
from msm_cli.data.drafting.guess import DraftColumn, Roles, guess_roles, read_draft_columns
from msm_cli.data.drafting.histories import DEATH_WITHOUT_CODE, StateCodes, SubjectDates
from msm_cli.data.files.opening import Source, open_table
from msm_cli.data.files.raw_table import Table, fold
from msm_cli.data.files.typed import TypedTable
from msm_cli.errors import InputError
from msm_cli.spec.labels import ARROW
from msm_cli.spec.states import RESERVED
from msm_cli.wording import listed, printable

_WEIGHT = re.compile(r"(survey|sampl|design|person)\w*\W*(weight|wgt|wt)|^[a-z]?_?(weights?|wgt|wt)$")
_DEFAULT_COLUMNS = {"subject": "id", "time": "time", "state": "state"}


def draft_spec(source: Source) -> str:
    table = open_table(source)
    reasons = table.left_out if isinstance(table, TypedTable) else []
    notes = [f"Left out: {printable(reason)}" for reason in reasons]
    try:
        draft = _draft(table)
    except InputError as error:
        if notes:  # one of those columns may be the one that is lacking
            raise InputError("\n".join([str(error), *notes])) from None
        raise
    return "".join(f"# {note}\n" for note in notes) + draft


def _draft(table: Table) -> str:
    columns = read_draft_columns(table)
    roles = guess_roles(columns, table.name)
    taken = [column.name for column in roles]
    others = [column for column in columns if column.name not in taken]

    rows = histories.sorted_rows(roles)
    codes = histories.sort_out_codes(rows, roles.state)
    dates = histories.find_subject_dates(rows, others) if roles.time.is_date else SubjectDates()
    dated_death = histories.add_deaths(codes, rows, roles.state, dates.death) if dates.death else None
    if not codes.moves:
        raise InputError(
            f"{table.name}: no subject moves from one {roles.state.name} to another, so there is no model to draft."
        )
    deaths = [
        code for code in codes.absorbing if code == dated_death or histories.looks_like_death(rows, roles.state, code)
    ]
    names = _state_names(codes, deaths)

    heading = [
        f"# Drafted from {printable(table.name)}: {rows['subject'].nunique():,} subjects, {len(rows):,} rows.",
        "# Check each line marked GUESS, then run `msm check` on this spec and the data.",
    ]
    data = _data_block(roles, codes, [names[code] for code in deaths])
    if roles.time.is_date:
        data += _dates_lines(roles.time, dates.origin)
    if dates.death and dated_death:
        event = f"{names[dated_death]}: {_scalar(dates.death.name)}"
        data.append(f"  events: {{{event}}}  # GUESS: this column holds dates of death")
    blocks = [
        heading,
        _states_block(codes, names),
        data + _weight_lines(others),
        _missing_block(codes),
        _transitions_block(codes, names),
        _defaults_block([column.name for column in others if not column.is_date]),
        _further_blocks(roles.time, dates.origin),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines) + "\n"


def _state_names(codes: StateCodes, deaths: list[str]) -> dict[str, str]:
    """A different name for each code: the code itself, as far as it can be one."""
    names: dict[str, str] = {}
    for code in codes.states:
        name = re.sub(r"\W+", "_", ARROW.sub("_", code)).strip("_")
        if code == DEATH_WITHOUT_CODE:
            name = "dead"
        elif not name[:1].isalpha() or name.lower() in RESERVED:
            name = "dead" if deaths == [code] else f"state_{name}"
        while name in names.values():
            name += "_"
        names[code] = name
    return names


def _scalar(text: str) -> str:
    """As YAML, in quotes if it needs them."""
    plain = re.fullmatch(r"-?\w[\w.]*", text) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())


def _list(texts: list[str]) -> str:
    return f"[{', '.join(map(_scalar, texts))}]"


def _states_block(codes: StateCodes, names: dict[str, str]) -> list[str]:
    lines = ["states:  # name: code in the data. GUESS: the names, which are yours to change"]
    for code in codes.states:
        key = f"  {_scalar(names[code])}:"
        lines.append(key if code == DEATH_WITHOUT_CODE else f"{key} {_scalar(code)}")
    return lines


def _data_block(roles: Roles, codes: StateCodes, exact: list[str]) -> list[str]:
    lines = ["data:"]
    for role, column in roles._asdict().items():
        mark = "" if fold(column.name) == _DEFAULT_COLUMNS[role] else "  # GUESS"
        lines.append(f"  {role}: {_scalar(column.name)}{mark}")
    lines.append(
        f"  exact_entry: {_list(exact)}  # GUESS: states whose time of entry is known exactly, as a death's is"
    )
    if codes.censored:
        meanings = ", ".join(f"{_scalar(code)}: alive" for code in codes.censored)
        lines.append(f"  censored: {{{meanings}}}  # GUESS: alive, in an unknown state")
    elif exact:
        lines.append("  # follow_up_end:  # if deaths were traced beyond the last visits: until when")
    return lines


def _dates_lines(time: DraftColumn, origin: DraftColumn | None) -> list[str]:
    since = _scalar(origin.name) if origin else "first_visit"
    lines = ["  dates:", f"    since: {since}  # GUESS", "    unit: years"]
    if time.date_format:
        doubt = "; the month may come first" if time.unclear_date else ""
        lines.append(f"    format: {json.dumps(time.date_format)}  # GUESS{doubt}")
    return lines


def _weight_lines(columns: list[DraftColumn]) -> list[str]:
    names = [column.name for column in columns if _WEIGHT.search(fold(column.name))]
    return [f"  # weight: {_scalar(name)}  # GUESS: if it is a survey weight" for name in names]


def _missing_block(codes: StateCodes) -> list[str]:
    if not codes.missing:
        return []
    return [
        "missing:",
        f"  codes: {_list(codes.missing)}  # GUESS: the state is not known, or no move shows what it is",
    ]


def _transitions_block(codes: StateCodes, names: dict[str, str]) -> list[str]:
    """A move seen between two visits may have been several. It is left out if commoner moves explain it."""
    moves = codes.moves
    absorbing = codes.absorbing
    lines = ["transitions:  # GUESS: from the states at successive rows. Keep only moves that can happen in one step"]
    for source, target in sorted(moves, key=lambda move: tuple(map(codes.states.index, move))):
        count = moves[source, target]
        times = "time" if count == 1 else "times"
        line = f"- {names[source]} -> {names[target]}  # seen {count:,} {times}"
        between = [state for state in codes.states if min(moves[source, state], moves[state, target]) > count]
        if between and target not in absorbing:
            line = f"# {line}, perhaps by way of {names[between[0]]}"
        lines.append(f"  {line}")
    return lines


def _defaults_block(covariates: list[str]) -> list[str]:
    choices = f"  # choose from: {listed(covariates)}" if covariates else ""
    return [
        "defaults:",
        "  hazard: exponential  # or gompertz, weibull, lognormal, piecewise, spline",
        f"  covariates: []{choices}",
        "# With a spline, add the next line: the default, ubre, often finds wiggles in a straight hazard.",
        "# fit: {smoothing: reml}",
    ]


def _further_blocks(time: DraftColumn, origin: DraftColumn | None) -> list[str]:
    lines = [
        "# For predictions, and for life expectancies from each state and over all of them:",
        "# profiles: {one: {COVARIATE: VALUE}, other: {COVARIATE: VALUE}}",
        "# life_expectancy: {at: [65], until: 110}",
        "# initial_state: {covariates: []}",
    ]
    if origin:
        lines.append(f"# derive: {{age: {json.dumps(f'`{time.name}`')}}}  # the time since {printable(origin.name)}")
    return lines
