"""The `data` block: which columns hold what, and how rows become observations."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from msm_cli.expressions.expression import Expression
from msm_cli.spec import fields
from msm_cli.spec.fields import (
    SCALAR,
    AnyText,
    AsList,
    Block,
    ColumnName,
    Distinct,
    NumericFormula,
    Or,
    OrOneItem,
    SomeTexts,
    Text,
    Texts,
    key,
)
from msm_cli.spec.layout_blocks import RecordRules, Spells, Wide
from msm_cli.spec.unions import either


def _continuous(value: Any) -> Expression | None:
    """`true` is the expression 1, and `false` is none."""
    try:
        return fields.expression("1") if fields.flag(value) else None
    except ValueError:
        return None if value is None else fields.numeric_expression(value)


class Dates(Block):
    since: ColumnName = key("The column of dates from which time is counted, or first_visit.")
    unit: Literal["years", "months", "weeks", "days"] = key("The unit of time. A year is 365.25 days.", "years")
    format: Text | None = key("How dates are written, such as '%d/%m/%Y'. ISO dates need none.", None)


class ConditionalEvent(Block):
    time: ColumnName = key("The column or derived name that holds the time.")
    condition: NumericFormula = key("Expression: the rows on which that is the time of this event.", alias="if")


Event = Annotated[ColumnName | ConditionalEvent, either(dict | ConditionalEvent, ConditionalEvent, ColumnName)]
_ColumnNames = Annotated[tuple[ColumnName, ...], Field(min_length=2), Distinct]
_Blanks = Annotated[tuple[AnyText, ...], AsList, OrOneItem]
Blanks = Annotated[_Blanks | dict[str, _Blanks], either(dict, dict[str, _Blanks], _Blanks)]


class Data(Block):
    subject: ColumnName = key("The column or derived name that identifies a subject.", "id")
    time: ColumnName = key("The column or derived name that holds the time of a row.", "time")
    state: ColumnName = key("The column or derived name that holds the state's code.", "state")
    wide: Wide | None = key('new column: a pattern such as "r{wave}age", or a list with a column for each wave.', None)
    spells: Spells | None = key("Each line is a stay in a state, watched throughout.", None)
    records: RecordRules | None = key("The rows to make from each line.", None)
    exact_entry: Texts = key("States whose entry is recorded at its exact time. Required if a state is absorbing.", ())
    undated: NumericFormula | None = key("Expression: rows whose time is only an upper bound on the entry.", None)
    # In a Spec: with `alive` already expanded.
    censored: dict[str, SomeTexts] = key("code: the states that the subject may have been in, or alive.", {})
    continuous: Annotated[Expression | None, PlainValidator(_continuous), WithJsonSchema(SCALAR)] = key(
        "true, or an expression on the row that ends an interval: no move in it went unseen.", None
    )
    where: NumericFormula | None = key("Expression: the rows to keep.", None)
    follow_up_end: ColumnName | None = key("A time, date or column up to which deaths are known.", None)
    impossible: Literal["error", "keep_previous"] = key("What to do with a state that cannot be reached.", "error")
    na: Blanks | None = key("What counts as blank: a list, or a list for each column.", None)
    missing_covariates: Literal["carry_forward", "drop_rows", "error"] = key(
        "What to do with a blank covariate.", "carry_forward"
    )
    categorical: dict[str, Text] = key("column: its reference level.", {})
    weight: ColumnName | None = key("The column of survey weights, constant within a subject.", None)
    cluster: ColumnName | None = key("The column of survey clusters, constant within a subject.", None)
    strata: ColumnName | None = key("The column of survey strata, constant within a subject.", None)
    count: ColumnName | None = key("The column that says how many subjects each one stands for.", None)
    imputation: ColumnName | None = key("The column that numbers stacked completed data sets; 0 is left out.", None)
    visits_stop_in: Texts = key("States in which visits end by design, for simulations and the checks.", ())
    dates: Dates | None = key("Times are dates: what they are counted from, and in which unit.", None)
    events: dict[str, Event] = key("state or censored code: the column that holds its time, or {time, if}.", {})
    table: Text | None = key("The sheet of a workbook, or the data frame of an .RData file, to read.", None)
    columns: _ColumnNames | None = key("The names of the columns, for a file with no header.", None)
    same_time: Literal["error", "last"] = key("Two states at one time: an error, or keep the later line.", "error")
    death_tolerance: Annotated[float, Field(ge=0), fields.AsNumber, Or(fields.NUMERAL)] = key(
        "A death dated up to this long before the last visit is moved to that visit.", 0.0
    )

    @property
    def event_times(self) -> dict[str, str]:
        """For each event, the name that holds its time."""
        return {label: event if isinstance(event, str) else event.time for label, event in self.events.items()}

    @property
    def event_conditions(self) -> dict[str, Expression]:
        return {label: event.condition for label, event in self.events.items() if not isinstance(event, str)}
