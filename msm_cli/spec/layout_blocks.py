"""The keys of `data` that turn a file of another shape into long rows: `wide`, `spells` and `records`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, PlainValidator, WithJsonSchema

from msm_cli.expressions.expression import Expression
from msm_cli.expressions.tree import Name
from msm_cli.spec import fields
from msm_cli.spec.document import KeyPath, Problem
from msm_cli.spec.fields import NOTHING, SCALAR, AsList, Block, ColumnName, Formula, NumericFormula, Text, key
from msm_cli.spec.reader import NULLS
from msm_cli.wording import shown, suggestion

if TYPE_CHECKING:
    from msm_cli.spec.data_block import Data
    from msm_cli.spec.schema import WrittenSpec

LAYOUTS = ("wide", "spells", "records")
WAVE = "wave"  # the column that `wide` adds
PLACEHOLDER = "{wave}"
ALIVE = "alive"
MOST_RECORDS = 200  # each makes a copy of the file's lines


def _wave_columns(written: Any) -> str | tuple[str | None, ...]:
    """A pattern, or a column for each wave, with nothing for a wave that lacks it."""
    if isinstance(written, list | tuple):
        columns = tuple(None if column is None or column in NULLS else fields.column(column) for column in written)
        if not any(columns):
            raise ValueError("List a column for each wave, as in [age1, age2].")
        return columns
    if isinstance(written, dict):
        raise ValueError('Put the pattern in quotes, as in "r{wave}age".')
    pattern = fields.column(written)
    if pattern.count(PLACEHOLDER) != 1:
        raise ValueError(
            f'{shown(pattern)} must hold {PLACEHOLDER} once, as in "r{PLACEHOLDER}age". Or list a column for each wave.'
        )
    return pattern


WaveColumns = Annotated[
    str | tuple[str | None, ...],
    PlainValidator(_wave_columns),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "array", "items": {"anyOf": [SCALAR, NOTHING]}}]}),
]
Wide = Annotated[dict[str, WaveColumns], Field(min_length=1)]


class Spells(Block):
    start: ColumnName | None = key("The column or derived name that holds the time at which a stay starts.", None)
    stop: ColumnName | None = key("The time at which it ends.", None)
    length: ColumnName | None = key("How long it lasts. With no start, stays follow each other from time 0.", None)
    source: ColumnName = key("The code of the state during the stay.", alias="from")
    target: ColumnName = key("The code of the state that is entered when it ends.", alias="to")
    moved: NumericFormula | None = key("Expression: the move was made. Default: to is a state other than from.", None)


class RecordRule(Block):
    time: NumericFormula = key("Expression: the row's time.")
    state: Text | None = key("A state's name, a censored code, or alive.", None)
    code: Formula | None = key("Expression: a code of the data, instead of state.", None)
    condition: NumericFormula | None = key("Expression: the lines that have this row.", None, alias="if")


RecordRules = Annotated[tuple[RecordRule, ...], Field(min_length=1, max_length=MOST_RECORDS), AsList]


def layout_key(data: "Data") -> str | None:
    """None for a long file."""
    return next((name for name in LAYOUTS if getattr(data, name)), None)


def line_expressions(data: "Data") -> dict[KeyPath, Expression]:
    """All that `spells` and `records` work out on a line of the file, by its place in the spec."""
    expressions: dict[KeyPath, Expression | None] = {}
    if data.spells:
        spells = data.spells
        names = {
            "start": spells.start,
            "stop": spells.stop,
            "length": spells.length,
            "from": spells.source,
            "to": spells.target,
        }
        expressions |= {("data", "spells", role): Expression.of(Name(name)) for role, name in names.items() if name}
        expressions["data", "spells", "moved"] = spells.moved
    for index, rule in enumerate(data.records or ()):
        expressions["data", "records", index, "time"] = rule.time
        expressions["data", "records", index, "code"] = rule.code
        expressions["data", "records", index, "if"] = rule.condition
    return {path: expression for path, expression in expressions.items() if expression is not None}


def bare_name(expression: Expression) -> str | None:
    """The name, if the expression is nothing more."""
    return expression.tree.name if isinstance(expression.tree, Name) else None


def layout_problems(spec: "WrittenSpec") -> Iterator[Problem]:
    data = spec.data
    given = [name for name in LAYOUTS if getattr(data, name)]
    if len(given) > 1:
        first, second, *_ = given
        yield Problem(("data", second), f"A file has one layout, but data.{first} is given too. Remove one of them.")
        return
    if data.wide:
        yield from _wide_problems(spec, data.wide)
    if data.spells:
        yield from _spells_problems(data, data.spells)
    for index, rule in enumerate(data.records or ()):
        yield from _rule_problems(spec, rule, ("data", "records", index))
    if data.spells or data.records:
        for role, name in (("time", data.time), ("state", data.state)):
            if name in spec.derive:
                yield Problem(
                    ("derive", name),
                    f"{shown(name)} is the {role} of the rows that data.{layout_key(data)} makes, so it cannot be "
                    f"derived as well. Give this another name, and use that in data.{layout_key(data)}.",
                )


def _wide_problems(spec: "WrittenSpec", wide: dict[str, str | tuple[str | None, ...]]) -> Iterator[Problem]:
    for name in wide:
        if name.casefold() == WAVE:
            yield Problem(("data", "wide", name), "data.wide adds the column wave by itself. Choose another name.")
    if spec.data.imputation in (*wide, WAVE):
        yield Problem(("data", "imputation"), "This must be a column of the file, with one value for a line.")
    for block in ("derive", "constants"):
        for name in getattr(spec, block):
            if name in wide or name == WAVE:
                yield Problem((block, name), f"{shown(name)} is also a column that data.wide makes. Rename this one.")
    lists = {name: columns for name, columns in wide.items() if isinstance(columns, tuple)}
    first_name = next(iter(lists), "")
    for name, columns in lists.items():
        path = ("data", "wide", name)
        if len(columns) != len(lists[first_name]):
            yield Problem(
                path,
                f"{name} lists {len(columns)} waves, but {first_name} lists {len(lists[first_name])}. Give each list "
                "an entry for every wave, with null where a wave lacks the column.",
            )


def _spells_problems(data: "Data", spells: Spells) -> Iterator[Problem]:
    path = ("data", "spells")
    if spells.stop and spells.length:
        yield Problem((*path, "length"), "Give 'stop' or 'length', not both.")
    elif not spells.length and not (spells.start and spells.stop):
        yield Problem(path, "Give 'start' and 'stop', or 'length'.")
    elif data.dates and not spells.start:
        yield Problem((*path, "length"), "Lengths alone give no dates. Add 'start', or remove data.dates.")
    if spells.source == spells.target:
        yield Problem((*path, "to"), "'from' and 'to' must be different columns.")
    for name in data.given("continuous", "undated"):
        yield Problem(
            ("data", name),
            "With data.spells, stays are watched throughout and the gaps between them are not. Remove this key.",
        )


def _rule_problems(spec: "WrittenSpec", rule: RecordRule, path: KeyPath) -> Iterator[Problem]:
    if (rule.state is None) == (rule.code is None):
        yield Problem(path, "Give either 'state', such as a state's name, or 'code', an expression for a code.")
    elif rule.state is not None:
        known = [*spec.states, *spec.data.censored, ALIVE]
        if rule.state not in known:
            hint = suggestion(rule.state, known)
            message = f"{shown(rule.state)} is not a state, a censored code or alive. For a column, write 'code'."
            yield Problem((*path, "state"), f"{message} {hint}")
        elif spec.states.get(rule.state) == ():
            yield Problem((*path, "state"), f"{shown(rule.state)} has no code, so it is never recorded. Give it one.")
