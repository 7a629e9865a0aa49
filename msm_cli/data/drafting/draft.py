"""A first spec for a data file, with its guesses marked."""

import json
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from msm_cli.data.drafting.guess import Candidate, guess_roles, read_candidates
from msm_cli.data.files.opening import Source, open_table
from msm_cli.data.files.raw_table import Table, fold
from msm_cli.data.files.typed import TypedTable
from msm_cli.errors import InputError
from msm_cli.spec.labels import ARROW
from msm_cli.spec.states import RESERVED
from msm_cli.wording import listed, printable

_CENSORED = re.compile(r"9[89]+|cens.*")
_MISSING = re.compile(r"-\d+|\?+|-|unknown|missing|missed|refused|not done")
_DEAD = re.compile(r"dead|death|died|deceased")
_EVENT = "\0event"  # stands for the code of a death that has a column of its own
_WEIGHT = re.compile(r"(survey|sampl|design|person)\w*\W*(weight|wgt|wt)|^[a-z]?_?(weights?|wgt|wt)$")


@dataclass
class _Codes:
    """Codes are as the data spell them."""

    states: list[str] = field(default_factory=list)
    censored: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    moves: Counter[tuple[str, str]] = field(default_factory=Counter)

    @property
    def absorbing(self) -> list[str]:
        left = {source for source, _ in self.moves}
        return [code for code in self.states if code not in left]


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
    columns = read_candidates(table)
    subject, time, state = guess_roles(columns, table.name)
    others = [column for column in columns if column.name not in (subject.name, time.name, state.name)]
    rows = pd.DataFrame({"subject": subject.values, "time": time.values, "state": state.values}).dropna()
    rows = rows.sort_values(["subject", "time", "state"])
    found = _survey(rows, state)
    since, death = _date_columns(rows, others) if time.is_date else (None, None)
    event = _add_deaths(found, rows, state, death) if death else None
    if not found.moves:
        raise InputError(
            f"{table.name}: no subject moves from one {state.name} to another, so there is no model to draft."
        )
    final = [code for code in found.absorbing if code == event or _looks_final(rows, state, code)]
    names = _state_names(found, final)
    weights = [column for column in others if _WEIGHT.search(fold(column.name))]
    parts = [
        f"# Drafted from {printable(table.name)}: {rows['subject'].nunique():,} subjects, {len(rows):,} rows.\n"
        "# Check each line marked GUESS, then run `msm check` on this spec and the data.",
        _states_block(found, names),
        _data_block({"subject": subject, "time": time, "state": state}, found, [names[code] for code in final])
        + (_dates_lines(time, since, death, names.get(event or "")) if time.is_date else "")
        + "".join(f"\n  # weight: {_scalar(each.name)}  # GUESS: if it is a survey weight" for each in weights),
        f"missing:\n  codes: {_list(found.missing)}  # GUESS: the state is not known, or no move shows what it is"
        * bool(found.missing),
        _transitions_block(found, names),
        _defaults_block([column.name for column in others if not column.is_date]),
        _further_blocks(time, since),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _survey(rows: pd.DataFrame, state: Candidate) -> _Codes:
    found, kept = _Codes(), []
    firsts = set(rows["state"][rows["subject"].diff() != 0])
    values = np.unique(rows["state"]).tolist()
    if state.levels:  # names have no order of their own: those that come early in subjects' histories go first
        values = (
            rows.groupby("subject").cumcount().groupby(rows["state"]).mean().sort_values(kind="stable").index.tolist()
        )
    for value in values:
        code = state.code(value)
        special = len(values) > 2
        if special and value not in firsts and (_CENSORED.fullmatch(fold(code)) or fold(code) == "alive"):
            found.censored.append(code)
        elif special and (_MISSING.fullmatch(fold(code)) or _CENSORED.fullmatch(fold(code))):
            found.missing.append(code)
        else:
            kept.append(value)
    known = rows[rows["state"].isin(kept)]
    pairs = known.assign(later=known["state"].shift(-1))[known["subject"].diff(-1) == 0]
    for (earlier, later), count in pairs.groupby(["state", "later"]).size().items():
        if earlier != later:
            found.moves[state.code(earlier), state.code(later)] = int(count)
    moving = {code for move in found.moves for code in move}
    found.states = [code for code in map(state.code, kept) if code in moving]
    found.missing += [code for code in map(state.code, kept) if code not in moving]
    return found


def _looks_final(rows: pd.DataFrame, state: Candidate, code: str) -> bool:
    """A state that is never left is a death if visits stop there."""
    value = next(value for value in np.unique(rows["state"]) if state.code(value) == code)
    here, first, last = rows["state"] == value, rows["subject"].diff() != 0, rows["subject"].diff(-1) != 0
    return bool(_DEAD.fullmatch(fold(code))) or bool(last[here].mean() > 0.9 and here[first].mean() < 0.05)


def _date_columns(rows: pd.DataFrame, others: list[Candidate]) -> tuple[Candidate | None, Candidate | None]:
    """A date that comes before all of each subject's visits, and one that some subjects have after all of theirs."""
    since = death = None
    for column in others:
        days = pd.Series(column.values[rows.index], index=rows.index).groupby(rows["subject"])
        if column.is_date and days.nunique().max() == 1:
            own = days.transform("first")
            if (own <= rows["time"]).all():
                since = since or column
            elif own.isna().any() and not (own < rows["time"]).any():
                death = death or column
    return since, death


def _add_deaths(found: _Codes, rows: pd.DataFrame, state: Candidate, death: Candidate) -> str:
    """Let every living state lead to death. Returns its code, if the state column has one too."""
    codes, dates = rows["state"].map(state.code), pd.Series(death.values[rows.index], index=rows.index)
    dates = dates.groupby(rows["subject"]).transform("first")
    dead = next((code for code in found.absorbing if (rows["time"] == dates)[codes == code].all()), _EVENT)
    living = [code for code in found.states if code != dead]
    counts = Counter(codes[codes.isin(living) & dates.notna()].groupby(rows["subject"]).last())
    for code in living:
        found.moves[code, dead] = counts[code]
    found.states = [*living, dead]
    return dead


def _state_names(found: _Codes, final: list[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for code in found.states:
        name = re.sub(r"\W+", "_", ARROW.sub("_", code)).strip("_")
        if not name[:1].isalpha() or name.lower() in RESERVED or code == _EVENT:
            name = "dead" if final == [code] or code == _EVENT else f"state_{name}"
        while name in names.values():
            name += "_"
        names[code] = name
    return names


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"-?\w[\w.]*", text) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())


def _list(texts: list[str]) -> str:
    return f"[{', '.join(map(_scalar, texts))}]"


def _states_block(found: _Codes, names: dict[str, str]) -> str:
    lines = [f"  {_scalar(names[code])}: {'' if code == _EVENT else _scalar(code)}".rstrip() for code in found.states]
    return "\n".join(["states:  # name: code in the data. GUESS: the names, which are yours to change", *lines])


def _data_block(roles: dict[str, Candidate], found: _Codes, exact: list[str]) -> str:
    lines = ["data:"]
    for role, column in roles.items():
        lines.append(
            f"  {role}: {_scalar(column.name)}" + "  # GUESS" * (fold(column.name) != {"subject": "id"}.get(role, role))
        )
    lines.append(
        f"  exact_entry: {_list(exact)}  # GUESS: states whose time of entry is known exactly, as a death's is"
    )
    if found.censored:
        codes = ", ".join(f"{_scalar(code)}: alive" for code in found.censored)
        lines.append(f"  censored: {{{codes}}}  # GUESS: alive, in an unknown state")
    elif exact:
        lines.append("  # follow_up_end:  # if deaths were traced beyond the last visits: until when")
    return "\n".join(lines)


def _dates_lines(time: Candidate, since: Candidate | None, death: Candidate | None, dead: str | None) -> str:
    lines = [
        "",
        "  dates:",
        f"    since: {_scalar(since.name) if since else 'first_visit'}  # GUESS",
        "    unit: years",
    ]
    if time.date_format:
        doubt = "; the month may come first" if time.unclear_date else ""
        lines.append(f"    format: {json.dumps(time.date_format)}  # GUESS{doubt}")
    if death:
        lines.append(f"  events: {{{dead}: {_scalar(death.name)}}}  # GUESS: this column holds dates of death")
    return "\n".join(lines)


def _transitions_block(found: _Codes, names: dict[str, str]) -> str:
    """A move seen between two visits may have been several. It is left out if commoner moves explain it."""
    moves, absorbing = found.moves, found.absorbing
    lines = ["transitions:  # GUESS: from the states at successive rows. Keep only moves that can happen in one step"]
    for source, target in sorted(moves, key=lambda move: tuple(map(found.states.index, move))):
        count = moves[source, target]
        line = f"- {names[source]} -> {names[target]}  # seen {count:,} time{'s' * (count != 1)}"
        ways = [step for step in found.states if min(moves[source, step], moves[step, target]) > count]
        if ways and target not in absorbing:
            line = f"# {line}, perhaps by way of {names[ways[0]]}"
        lines.append(f"  {line}")
    return "\n".join(lines)


def _defaults_block(covariates: list[str]) -> str:
    choices = f"  # choose from: {listed(covariates)}" if covariates else ""
    return (
        "defaults:\n  hazard: exponential  # or gompertz, weibull, lognormal, piecewise, spline\n"
        f"  covariates: []{choices}\n"
        "# With a spline, add the next line: the default, ubre, often finds wiggles in a straight hazard.\n"
        "# fit: {smoothing: reml}"
    )


def _further_blocks(time: Candidate, since: Candidate | None) -> str:
    lines = [
        "# For predictions, and for life expectancies from each state and over all of them:",
        "# profiles: {one: {COVARIATE: VALUE}, other: {COVARIATE: VALUE}}",
        "# life_expectancy: {at: [65], until: 110}",
        "# initial_state: {covariates: []}",
    ]
    if since:
        lines.append(f"# derive: {{age: {json.dumps(f'`{time.name}`')}}}  # the time since {printable(since.name)}")
    return "\n".join(lines)
