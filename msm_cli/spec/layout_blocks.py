"""The keys of `data` that turn a file of another shape into long rows: `wide`, `spells` and `records`."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, PlainValidator, WithJsonSchema

from msm_cli.expressions.expression import Expression
from msm_cli.expressions.tree import Name
from msm_cli.spec import fields
from msm_cli.spec.document import KeyPath
from msm_cli.spec.fields import NOTHING, SCALAR, AsList, Block, ColumnName, Formula, NumericFormula, Text, key
from msm_cli.spec.reader import NULLS
from msm_cli.wording import shown

if TYPE_CHECKING:
    from msm_cli.spec.data_block import Data

LAYOUTS = ("wide", "spells", "records")
WAVE = "wave"  # the column that `wide` adds
PLACEHOLDER = "{wave}"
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
