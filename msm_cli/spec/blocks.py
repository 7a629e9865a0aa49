"""The blocks of a spec: each key with its type, default and description. `model_checks` has the rules across keys."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)
from pydantic_core import PydanticKnownError

from msm_cli import limits
from msm_cli.expressions.expression import Expression
from msm_cli.spec import fields
from msm_cli.spec.fields import (
    NUMBER,
    SCALAR,
    AnyText,
    AsList,
    AsWhole,
    Block,
    ColumnName,
    CovariateName,
    CovariateNames,
    Distinct,
    Flag,
    Increasing,
    Number,
    NumericFormula,
    Or,
    OrOneItem,
    Positive,
    RateFormula,
    Shares,
    SomeTexts,
    Terms,
    Text,
    Texts,
    key,
)
from msm_cli.spec.grouping import By, read_by
from msm_cli.spec.layout_blocks import RecordRules, Spells, Wide
from msm_cli.spec.life_table_block import TableUse
from msm_cli.spec.random_block import RandomEffect

if TYPE_CHECKING:
    from msm_cli.model.hazards.family import HazardFamily

_VALUES = "Known coefficients, complete, as {target: {term: number}}."


def hazard_families() -> Mapping[str, type["HazardFamily"]]:
    """By name. This is the one place where the spec asks the model: a family brings its own name, keys and terms."""
    from msm_cli.model.hazards.registry import FAMILIES

    return FAMILIES


def _family_name(value: Any) -> str:
    names = list(hazard_families())
    if value not in names:
        raise PydanticKnownError("literal_error", {"expected": ", ".join(map(repr, names))})
    return value


class _FamilyNames:
    """Lists in the JSON Schema the families that are registered when it is asked for."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"enum": list(hazard_families()), "type": "string"}


def _either(kind: Any, if_so: Any, otherwise: Any) -> WrapValidator:
    """Picks the member of a union by the shape of what was written, so that errors speak of that member alone."""

    @cache
    def adapter(is_kind: bool) -> TypeAdapter:
        return TypeAdapter(if_so if is_kind else otherwise)

    def validate(value: Any, _: Any, info: ValidationInfo) -> Any:
        return adapter(isinstance(value, kind)).validate_python(value, context=info.context)

    return WrapValidator(validate)


def _smoothing(value: Any) -> Any:
    if value == "auto":
        return value
    several = isinstance(value, list | tuple)
    try:
        weights = tuple(map(fields.number, value if several else [value]))
    except ValueError as error:
        raise ValueError(f"{error} lambda is auto, a number, or a list of numbers.") from None
    if not 1 <= len(weights) <= limits.MAX_LAMBDAS or min(weights) < 0:
        raise ValueError(f"Give 1 to {limits.MAX_LAMBDAS} values of lambda, none of them negative.")
    return weights if several else weights[0]


def _continuous(value: Any) -> Expression | None:
    """`true` is the expression 1, and `false` is none."""
    try:
        return fields.expression("1") if fields.flag(value) else None
    except ValueError:
        return None if value is None else fields.numeric_expression(value)


Smoothing = Annotated[
    Literal["auto"] | float | tuple[float, ...],
    PlainValidator(_smoothing),
    WithJsonSchema({"anyOf": [{"const": "auto"}, NUMBER, {"type": "array", "items": NUMBER}]}),
]
Knots = Annotated[tuple[Number, ...], Field(min_length=3, max_length=limits.MAX_SPLINE_SIZE), Increasing]
HazardBreaks = Annotated[tuple[Number, ...], Field(max_length=limits.MAX_HAZARD_BREAKS), AsList, Increasing, OrOneItem]
GridBreaks = Annotated[
    tuple[Number, ...], Field(min_length=1, max_length=limits.MAX_GRID_BREAKS), AsList, Increasing, OrOneItem
]
Times = Annotated[tuple[Number, ...], Field(min_length=1, max_length=limits.MAX_TIMES), AsList, Distinct, OrOneItem]


class SplineSettings(Block):
    basis: Literal["cubic", "pspline"] = key("Natural cubic regression spline, or cubic B-splines.", "cubic")
    size: Annotated[int, Field(ge=3, le=limits.MAX_SPLINE_SIZE), AsWhole] = key(
        "Number of basis functions, counting the intercept. With knots, their number.", 10
    )
    knots: Knots | None = key("Positions of a cubic spline's knots. Default: even quantiles of the data.", None)
    penalty_order: Annotated[int, Field(ge=1, le=limits.MAX_PENALTY_ORDER), AsWhole] = key(
        "Order of the differences that a pspline penalises.", 2
    )
    smoothing: Smoothing = key("Weight of the penalty: auto, a number, or a list to search.", "auto", alias="lambda")

    @model_validator(mode="after")
    def _count_knots(self) -> "SplineSettings":
        if self.knots and not self.given("size"):
            self.__dict__["size"] = len(self.knots)  # the block is frozen, and the key must still count as not given
        return self

    @property
    def in_log(self) -> bool:
        """Whether the spline is in the logarithm of its variable, as only a baseline's can be."""
        return False

    @property
    def spline_description(self) -> str:
        """For a paragraph of methods."""
        if self.basis == "pspline":
            return f"a P-spline of {self.size} basis functions with a penalty of order {self.penalty_order}"
        return f"a penalised cubic regression spline with {self.size} knots"


class Hazard(SplineSettings):
    """A family reads those of these keys that it names in `shared_keys`, and may add its own in a subclass."""

    form: Annotated[str, PlainValidator(_family_name), _FamilyNames()] = key(
        "The shape of the baseline hazard.", "exponential"
    )
    breaks: HazardBreaks = key("Times at which a piecewise hazard changes, on the data's own scale.", ())
    axis: Literal["linear", "log"] = key("Whether a spline is in t or in log t.", "linear")

    @property
    def in_log(self) -> bool:
        return self.axis == "log"

    @classmethod
    def in_full(cls, written: Any) -> Any:
        return {"form": written} if isinstance(written, str) else written

    @property
    def family(self) -> "HazardFamily":
        """With these settings. A spline's has no knots yet, so it can give its terms and words but not its columns."""
        return hazard_families()[self.form](self)


def _in_its_familys_block(written: Any, as_plain_hazard: Any, info: ValidationInfo) -> Hazard:
    """The form decides which keys are known. If it is absent or wrong, `Hazard` gives the default or the error."""
    keys = Hazard.in_full(written)
    name = keys.get("form") if isinstance(keys, dict) else None
    if isinstance(name, str) and name in hazard_families():
        return hazard_families()[name].Settings.model_validate(keys, context=info.context)
    return as_plain_hazard(written)


AnyHazard = Annotated[Hazard, WrapValidator(_in_its_familys_block), Or(lambda _: {"enum": list(hazard_families())})]


class Smooth(SplineSettings):
    smooth: ColumnName = key("The covariate whose effect is a penalised spline.")
    by: ColumnName | None = key("A covariate whose effect changes smoothly with that one.", None)

    @property
    def names(self) -> tuple[str, ...]:
        return (self.smooth,) if self.by is None else (self.smooth, self.by)

    @property
    def title(self) -> str:
        return f"smooth({self.smooth})" if self.by is None else f"smooth({self.smooth}):{self.by}"


def _covariate_of_its_kind(written: Any, _: Any, info: ValidationInfo) -> Any:
    """As `_either` does, among three."""
    if isinstance(written, RandomEffect) or (isinstance(written, dict) and "random" in written):
        return RandomEffect.model_validate(written, context=info.context)
    return _name_or_smooth().validate_python(written, context=info.context)


@cache
def _name_or_smooth() -> TypeAdapter:
    return TypeAdapter(Annotated[CovariateName | Smooth, _either(dict | Smooth, Smooth, CovariateName)])


# A name, an interaction "a:b", a smooth effect or a random one.
Covariate = Annotated[CovariateName | Smooth | RandomEffect, WrapValidator(_covariate_of_its_kind)]
Covariates = Annotated[tuple[Covariate, ...], Field(max_length=limits.MAX_COVARIATES), AsList, OrOneItem]


class Defaults(Block):
    hazard: AnyHazard = key(
        "The baseline hazard: a form's name, or {form: ..., and its settings}.", default_factory=Hazard
    )
    clock: Literal["time", "time_in_state"] = key("What the baseline hazard is a function of.", "time")
    covariates: Covariates = key("Names, interactions a:b, {smooth: name} and {random: name}.", ())
    effects: Literal["hazard", "time"] = key("What the covariates multiply: the hazard, or the time taken.", "hazard")
    start: Terms = key("Starting guesses for any of the terms, as {term: number}.", {})
    values: Terms | None = key("Known values of all the terms, as {term: number}.", None)


class Transition(Defaults):
    """As `Spec.transitions` holds it: with `defaults` and `add_covariates` already worked in."""

    equals: RateFormula | None = key("Defines this hazard from others, as in k * q(well, dead).", None)
    life_table: TableUse | None = key("The table's hazard alone, added to the modelled one, or times it.", None)

    @property
    def has_coefficients(self) -> bool:
        return self.equals is None and self.life_table != "only"

    @property
    def has_time_ratios(self) -> bool:
        return self.effects == "time" and bool(self.covariates)


class WrittenTransition(Transition):
    add_covariates: Covariates = key("Covariates besides those in defaults.", ())


class CoefficientChoice(Block):
    """The keys by which an entry of a list says where its term is. See `model/chosen_coefficients.py`."""

    part: Text = key("The part of the model, as in estimates.csv.", "hazard")
    # In a Spec, transitions are labels, with `any` already expanded.
    targets: SomeTexts | None = key("Where it applies, as in estimates.csv. Default: all with the term.", None)
    transitions: SomeTexts | None = key("The targets, if the part is hazard; any matches every state.", None)

    @property
    def is_of_hazards(self) -> bool:
        return self.part == "hazard"

    @property
    def listed(self) -> tuple[str, ...]:
        """The targets, under either key. None are listed if all are meant."""
        return self.targets or self.transitions or ()

    @property
    def target_lists(self) -> dict[str, tuple[str, ...]]:
        """Those of its keys that list targets, and were written."""
        lists = {name: getattr(self, name, None) for name in ("targets", "transitions", "opposite")}
        return {name: targets for name, targets in lists.items() if targets}


class Constraint(CoefficientChoice):
    equal: Text | None = key("A term that has one coefficient on all the targets.", None)
    fix: Text | None = key("A term that is held at value.", None)
    value: Number | None = key("The number at which fix holds its term.", None)
    opposite: SomeTexts | None = key("Targets that share the coefficient of equal with its sign changed.", None)

    def reaches(self, part: str, target: str) -> bool:
        """Whether it applies to this target, should that have its term."""
        return part == self.part and (not self.listed or target in (*self.listed, *(self.opposite or ())))


class Dates(Block):
    since: ColumnName = key("The column of dates from which time is counted, or first_visit.")
    unit: Literal["years", "months", "weeks", "days"] = key("The unit of time. A year is 365.25 days.", "years")
    format: Text | None = key("How dates are written, such as '%d/%m/%Y'. ISO dates need none.", None)


class ConditionalEvent(Block):
    time: ColumnName = key("The column or derived name that holds the time.")
    condition: NumericFormula = key("Expression: the rows on which that is the time of this event.", alias="if")


Event = Annotated[ColumnName | ConditionalEvent, _either(dict | ConditionalEvent, ConditionalEvent, ColumnName)]
_ColumnNames = Annotated[tuple[ColumnName, ...], Field(min_length=2), Distinct]
_Blanks = Annotated[tuple[AnyText, ...], AsList, OrOneItem]
Blanks = Annotated[_Blanks | dict[str, _Blanks], _either(dict, dict[str, _Blanks], _Blanks)]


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


class Time(Block):
    origin: Number = key("Subtracted from time in the baseline hazards.", 0.0)
    unit: Text | None = key("The name of the unit of time, for labels.", None)
    grid: Literal["exact", "visits", "fixed"] = key(
        "Continuous time, or hazards held constant between visits or in the cells of one grid.", "exact"
    )
    step: Positive | None = key("The length of a piece (visits) or cell (fixed).", None)
    breaks: GridBreaks | None = key("The edges of a fixed grid's cells, instead of step.", None)
    evaluate: Literal["left", "midpoint"] | None = key("Where in a piece or cell the hazards are taken.", None)


_StartCount = Annotated[int, Field(ge=0, le=limits.MAX_STARTS), AsWhole]
_StartList = Annotated[tuple[dict[str, Terms], ...], Field(max_length=limits.MAX_STARTS), AsList, OrOneItem]


class FitOptions(Block):
    method: Literal["auto", "scoring", "bfgs"] = key("The optimiser.", "auto")
    starts: Annotated[_StartCount | _StartList, _either(str | int, _StartCount, _StartList)] = key(
        "Further starting points: a number of random ones, or a list of {target: {term: number}}.", 0
    )
    tolerance: Positive = key("Stop when the predicted remaining gain in log L is below this.", 1e-8)
    max_iterations: Annotated[int, Field(ge=0, le=limits.MAX_ITERATIONS), AsWhole] = key(
        "The most steps to take. 0 evaluates the likelihood at values.", 500
    )
    covariance: Literal["observed", "scoring", "sandwich"] | None = key(
        "Source of standard errors. Default: observed, or sandwich with weights or clusters.", None
    )
    smoothing: Literal["ubre", "reml"] = key("The criterion by which lambda: auto is chosen.", "ubre")


class InitialState(Block):
    covariates: CovariateNames = key("Names and interactions, taken on the first row.", ())
    states: SomeTexts | None = key("The possible first states; if one, all start there. Default: those seen.", None)
    shares: Shares | None = key("state: the share who start there, if that is known and not to be estimated.", None)
    reference: Text | None = key("The state that the others are compared with. Default: the earliest.", None)
    values: dict[str, Terms] | None = key(_VALUES, None)

    @property
    def possible(self) -> tuple[str, ...] | None:
        """The first states, unless they are left to the data."""
        if self.shares is None:
            return self.states
        return tuple(state for state, share in self.shares.items() if share > 0)

    @property
    def known_shares(self) -> dict[str, float] | None:
        """Of the possible first states. None if they are to be estimated."""
        if self.shares is not None:
            return {state: share for state, share in self.shares.items() if share > 0}
        if self.states and len(set(self.states)) == 1:
            return {self.states[0]: 1.0}
        return None


class StateCovariates(Block):
    covariates: CovariateNames = key("This state's covariates, instead of missing.covariates.", ())


class Missing(Block):
    codes: Texts = key("Codes that mean no state was recorded, besides blanks.", ())
    model: Literal["ignore", "at_random", "selection"] = key(
        "Drop such rows, take them as alive in an unknown state, or model being observed.", "ignore"
    )
    link: Literal["logit", "probit", "cloglog"] = key("The link of a selection model.", "logit")
    covariates: CovariateNames = key("What being observed depends on, in a selection model.", ())
    states: dict[str, StateCovariates] = key("state: {covariates: [...]}, where states differ.", {})
    values: dict[str, Terms] | None = key(_VALUES, None)


class Onset(Block):
    healthy_at: NumericFormula | None = key("A time or expression at which all were in the healthy state.", None)
    first_row_is_entry: Flag = key("Every subject entered their first state at their first row.", False)
    stationary: Flag = key("Subjects were met in mid-stay, at a moment unrelated to when it began.", False)
    method: Literal["integrate", "em", "unconditional", "impute", "midpoint"] = key(
        "How the unknown time of entry to a state is dealt with.", "integrate"
    )
    imputations: Annotated[int, Field(ge=2, le=limits.MAX_IMPUTATIONS), AsWhole] = key(
        "The number of completed data sets, for impute.", 100
    )
    covariates: CovariateNames = key("Predictors of the time of onset, for impute.", ())
    unseen: Literal["ignore", "impute"] = key("Whether impute lets those never seen ill have fallen ill.", "impute")


class Misclassification(Block):
    states: Annotated[dict[str, SomeTexts], Field(min_length=1)] = key("true state: what else it may be recorded as.")
    first_state: Literal["certain", "uncertain"] = key("Whether first rows are known to be right.")
    certain: NumericFormula | None = key("Expression: other rows that are known to be right.", None)
    covariates: CovariateNames = key("What misclassification depends on.", ())
    values: dict[str, Terms] | None = key(_VALUES, None)


class LifeExpectancy(Block):
    at: Times = key("The times from which life expectancies are counted.")
    until: Number = key("The time up to which they are counted.")
    by: Texts = key("NAME, or 'NAME=a,b,c': a result for each level or value. Several are crossed.", ())
    standardise: Flag = key("Whether to average over the fitted subjects, in place of the profiles.", False)

    @property
    def groups(self) -> By:
        return read_by(self.by, "life_expectancy.by")


class Bootstrap(Block):
    replicates: Annotated[int, Field(ge=0, le=limits.MAX_REPLICATES), AsWhole] = key(
        "The number of resamples of subjects; 0 for none.", 0
    )
    type: Literal["percentile", "bca", "studentised"] = key("The kind of interval.", "percentile")
    strata: ColumnName | None = key("first_state, or a column to resample within. Default: data.strata.", None)


class Intervals(Block):
    method: Literal["simulation", "bootstrap", "metropolis"] | None = key(
        "Source of intervals for predictions. Default: bootstrap if there is one, else simulation.", None
    )
    draws: Annotated[int, Field(ge=0, le=limits.MAX_DRAWS), AsWhole] = key("Parameter draws; 0 for no intervals.", 1000)
    coefficients: Literal["wald", "profile"] = key("profile adds intervals by profile likelihood to Wald's.", "wald")


# A state's codes in the data: none if it is never recorded.
Codes = Annotated[Texts, BeforeValidator(lambda codes: () if codes is None else codes), Or(fields.NOTHING)]
