"""The `frailty` and `classes` blocks: how people differ in ways that nobody recorded."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from msm_cli.spec import fields
from msm_cli.spec.fields import NUMBER, AsWhole, Block, CovariateNames, Number, SomeTexts, Terms, key
from msm_cli.spec.labels import with_standard_labels
from msm_cli.spec.unions import either

MOST_CLASSES = 6  # labels are matched by trying every order
ESTIMATE = "estimate"


def _loading(value: Any) -> Any:
    if value == ESTIMATE:
        return value
    try:
        return fields.number(value)
    except ValueError as error:
        raise ValueError(f"{error} A loading is a number, or the word {ESTIMATE}.") from None


class HealthyAt(Block):
    healthy_at: Number = key("A time at which everyone was in the healthy state, and had not yet been selected.")


_Standardised = BeforeValidator(with_standard_labels)
_Labels = Annotated[SomeTexts, _Standardised]
_ByTarget = Annotated[dict[str, Terms], _Standardised]
_Loading = Annotated[
    Literal["estimate"] | float, PlainValidator(_loading), WithJsonSchema({"anyOf": [{"const": ESTIMATE}, NUMBER]})
]
_Loadings = Annotated[dict[str, _Loading], Field(min_length=1), _Standardised]
_Treatment = Literal["independent", "shift"]
_FirstState = Annotated[_Treatment | HealthyAt, either(dict | HealthyAt, HealthyAt, _Treatment)]


class HeterogeneitySettings(Block):
    """The keys that the two blocks share."""

    first_state: _FirstState | None = key(
        "What a subject's first state says of them: independent, shift, or {healthy_at: TIME}.", None
    )
    start: _ByTarget = key("Starting guesses, as {target: {term: number}}.", {})
    values: _ByTarget | None = key("Known coefficients, complete, as {target: {term: number}}.", None)

    @property
    def healthy_at(self) -> float | None:
        return self.first_state.healthy_at if isinstance(self.first_state, HealthyAt) else None


class FrailtySettings(HeterogeneitySettings):
    transitions: Annotated[_Labels | _Loadings, either(dict, _Loadings, _Labels)] | None = key(
        "Those that the frailty acts on, or {transition: a loading or estimate}. Default: all.", None
    )


class ClassSettings(HeterogeneitySettings):
    number: Annotated[int, Field(ge=2, le=MOST_CLASSES), AsWhole] | None = key("The number of latent classes.", None)
    transitions: _Labels | None = key("Those whose hazards differ between the classes. Default: all.", None)
    stayers: _Labels | None = key("The moves that class 2 never makes, instead of number.", None)
    covariates: CovariateNames = key("What membership depends on, taken on the first row.", ())
