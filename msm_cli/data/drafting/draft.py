"""A first spec for a data file, with its guesses marked."""

import json
import re
from itertools import combinations

from msm_cli.data.drafting.columns import DraftColumn, read_draft_columns
from msm_cli.data.drafting.histories import NO_CODE, StateCodes
from msm_cli.data.drafting.moves import indirect_moves
from msm_cli.data.drafting.plan import FILL_IN, Plan, Question, scalar, yaml_list
from msm_cli.data.drafting.shapes import recognise
from msm_cli.data.files.opening import Source, open_table
from msm_cli.data.files.raw_table import Table
from msm_cli.data.files.typed import TypedTable
from msm_cli.errors import InputError
from msm_cli.progress import long_step
from msm_cli.spelling import fold
from msm_cli.wording import listed, printable

_WEIGHT = re.compile(r"(survey|sampl|design|person)\w*\W*(weight|wgt|wt)|^[a-z]?_?(weights?|wgt|wt)$")
_CLUSTER = re.compile(r"psu$|cluster")
_STRATUM = re.compile(r"strat(um|a)?$")
_COUNT = re.compile(r"^(count|freq|frequency|n)$")
# Keys of the data block that a column's name may suggest, and when they would be right.
_DESIGN_KEYS = {
    "weight": (_WEIGHT, "if it is a survey weight"),
    "cluster": (_CLUSTER, "if subjects were sampled in these clusters"),
    "strata": (_STRATUM, "if they were sampled within these strata"),
    "count": (_COUNT, "if a subject stands for this many"),
}
_MANY_STATES = 5  # more than most data can support, if there are moves between them all
_UNFINISHED = f"# This draft is unfinished, and cannot be fitted until each {FILL_IN} is replaced."


@long_step("Reading the data")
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


def is_unfinished(draft: str) -> bool:
    return _UNFINISHED in draft.splitlines()


def _draft(table: Table) -> str:
    found = recognise(read_draft_columns(table), table.name)
    source = printable(table.name)
    blocks = _plan_blocks(found, source) if isinstance(found, Plan) else _question_blocks(found, source)
    return "\n\n".join("\n".join(lines) for lines in blocks if lines) + "\n"


def _plan_blocks(plan: Plan, source: str) -> list[list[str]]:
    heading = [
        f"# Drafted from {source}: {plan.seen}.",
        "# Check each line marked GUESS, then run `msm check` on this spec and the data.",
    ]
    if any(FILL_IN in line for line in plan.data):
        heading.append(_UNFINISHED)
    return [
        heading,
        _states_block(plan),
        _data_block(plan.data) + _design_lines(plan.others),
        _missing_block(plan.codes),
        _transitions_block(plan),
        _defaults_block([column.name for column in plan.others if not column.is_date]),
        _further_blocks(plan.age),
    ]


def _question_blocks(question: Question, source: str) -> list[list[str]]:
    heading = [f"# Begun from {source}.", *(f"# {printable(line)}" for line in question.seen), _UNFINISHED]
    if question.named_states:
        states = question.named_states
        states_block = [f"states: {yaml_list(states)}  # an example: name your own"]
    else:
        states = ["well", "ill", "dead"]
        states_block = ["states:  # name: code in the data. An example: name your own"]
        states_block += [f"  {name}: {FILL_IN}_{number}" for number, name in enumerate(states, start=1)]
    exact = states[1:] if question.named_states else states[-1:]
    data = [*question.data, f"exact_entry: {yaml_list(exact)}  # states whose time of entry is known exactly"]
    transitions = ["transitions:  # an example", *(f"  - {one} -> {other}" for one, other in combinations(states, 2))]
    return [heading, states_block, _data_block(data), transitions]


def _states_block(plan: Plan) -> list[str]:
    if all(code.startswith(NO_CODE) for code in plan.names):
        return [f"states: {yaml_list(list(plan.names.values()))}  # GUESS: the names, which are yours to change"]
    lines = ["states:  # name: code in the data. GUESS: the names, which are yours to change"]
    for code, name in plan.names.items():
        key = f"  {scalar(name)}:"
        lines.append(key if code.startswith(NO_CODE) else f"{key} {scalar(code)}")
    if len(plan.names) > _MANY_STATES:
        lines.append("  # Fewer states are easier to fit. To merge codes, list them under one name, as in ill: [2, 3]")
    return lines


def _data_block(lines: list[str]) -> list[str]:
    return ["data:", *(f"  {line}" for line in lines)]


def _design_lines(columns: list[DraftColumn]) -> list[str]:
    return [
        f"  # {key}: {scalar(column.name)}  # GUESS: {condition}"
        for key, (pattern, condition) in _DESIGN_KEYS.items()
        for column in columns
        if pattern.search(fold(column.name))
    ]


def _missing_block(codes: StateCodes) -> list[str]:
    if not codes.missing:
        return []
    return [
        "missing:",
        f"  codes: {yaml_list(codes.missing)}  # GUESS: the state is not known, or no move shows what it is",
    ]


def _transitions_block(plan: Plan) -> list[str]:
    moves = plan.codes.moves
    indirect = {} if plan.every_move_seen else indirect_moves(plan.codes)
    lines = ["transitions:  # GUESS: from the states at successive rows. Keep only moves that can happen in one step"]
    if plan.every_move_seen:
        lines = ["transitions:"]
    for source, target in sorted(moves, key=lambda move: tuple(map(plan.codes.states.index, move))):
        count = moves[source, target]
        times = "time" if count == 1 else "times"
        line = f"- {plan.names[source]} -> {plan.names[target]}  # seen {count:,} {times}"
        if (source, target) in indirect:
            line = f"# {line}, perhaps by way of {plan.names[indirect[source, target]]}"
        lines.append(f"  {line}")
    return lines


def _defaults_block(covariates: list[str]) -> list[str]:
    choices = f"  # choose from: {listed(covariates)}" if covariates else ""
    return [
        "defaults:",
        "  hazard: exponential  # or gompertz, weibull, lognormal, loglogistic, gamma, gengamma, piecewise, spline",
        f"  covariates: []{choices}",
        "# With a spline, add the next line: the default, ubre, often finds wiggles in a straight hazard.",
        "# fit: {smoothing: reml}",
    ]


def _further_blocks(age: DraftColumn | None) -> list[str]:
    lines = [
        "# For predictions, and for life expectancies from each state and over all of them:",
        "# profiles: {one: {COVARIATE: VALUE}, other: {COVARIATE: VALUE}}",
        "# life_expectancy: {at: [65], until: 110}",
        "# initial_state: {covariates: []}",
    ]
    if age:
        lines.append(f"# derive: {{age: {json.dumps(f'`{age.name}`')}}}  # the time since birth")
    return lines
