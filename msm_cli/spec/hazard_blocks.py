"""The blocks that describe a transition: its baseline hazard, its splines and its covariates."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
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
from msm_cli.spec import fields
from msm_cli.spec.fields import (
    NUMBER,
    AsList,
    AsWhole,
    Block,
    ColumnName,
    CovariateName,
    Increasing,
    Number,
    Or,
    OrOneItem,
    RateFormula,
    Terms,
    key,
)
from msm_cli.spec.life_table_block import TableUse
from msm_cli.spec.random_block import RandomEffect
from msm_cli.spec.unions import either

if TYPE_CHECKING:
    from msm_cli.model.hazards.family import HazardFamily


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


Smoothing = Annotated[
    Literal["auto"] | float | tuple[float, ...],
    PlainValidator(_smoothing),
    WithJsonSchema({"anyOf": [{"const": "auto"}, NUMBER, {"type": "array", "items": NUMBER}]}),
]
Knots = Annotated[tuple[Number, ...], Field(min_length=3, max_length=limits.MAX_SPLINE_SIZE), Increasing]
HazardBreaks = Annotated[tuple[Number, ...], Field(max_length=limits.MAX_HAZARD_BREAKS), AsList, Increasing, OrOneItem]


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
    """As `either` does, among three."""
    if isinstance(written, RandomEffect) or (isinstance(written, dict) and "random" in written):
        return RandomEffect.model_validate(written, context=info.context)
    return _name_or_smooth().validate_python(written, context=info.context)


@cache
def _name_or_smooth() -> TypeAdapter:
    return TypeAdapter(Annotated[CovariateName | Smooth, either(dict | Smooth, Smooth, CovariateName)])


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
