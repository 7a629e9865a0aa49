"""The kinds of value that a key can take. Every scalar arrives as the text that was typed, and gets its type here."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from msm_cli import limits
from msm_cli.expressions import tokens
from msm_cli.expressions.expression import Expression, parse
from msm_cli.expressions.parser import AGGREGATE_NAME
from msm_cli.expressions.tree import is_text
from msm_cli.wording import shown

T = TypeVar("T")
READING = "reading"  # the validation context for what a user wrote, as against records built in code
_NUMBER_WITH_COMMAS = re.compile(r"-?[0-9.,]*,[0-9]+")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_EXACT_IN_A_FLOAT = 2**53  # a float holds every whole number below this, but a seed may be larger


@dataclass(frozen=True)
class UnknownKey:
    """Stands in for the value of an unknown key, to carry the keys that are known into the error."""

    known: tuple[str, ...]
    has_value: bool


class NoValue:
    """Stands in for an empty value, which would otherwise pass for an optional key that was left out."""


class Block(BaseModel):
    """A mapping in a spec whose keys are fixed."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)
    may_be_empty: ClassVar[tuple[str, ...]] = ()  # keys for which no value is the same as no key

    @classmethod
    def known_keys(cls) -> tuple[str, ...]:
        return tuple(field.alias or name for name, field in cls.model_fields.items())

    @classmethod
    def in_full(cls, written: Any) -> Any:
        """The mapping that a shorthand for this block stands for."""
        return {} if written is None else written

    @model_validator(mode="before")
    @classmethod
    def _mark_keys(cls, written: Any, info: ValidationInfo) -> Any:
        """Puts in a stand-in for each unknown key and empty value, which then fails with a message of its own."""
        written = cls.in_full(written)
        if info.context != READING or not isinstance(written, dict):
            return written
        known = cls.known_keys()
        marked: dict[str, Any] = {}
        for name, value in written.items():
            if name not in known:
                marked[name] = UnknownKey(known, has_value=value is not None)
            elif value is not None:
                marked[name] = value
            elif name not in cls.may_be_empty:
                marked[name] = NoValue()
        return marked

    def given(self, *names: str) -> list[str]:
        """Those of these fields that were written, spelt as keys."""
        return [type(self).model_fields[name].alias or name for name in names if name in self.model_fields_set]


def key(description: str, default: Any = ..., **options: Any) -> Any:
    """Declares a key of a block, with its description for the JSON Schema. Without a default it is required."""
    return Field(default, description=description, **options)


class Or:
    """Adds other ways of writing a value to its JSON Schema. Each is a schema, or makes one from the usual one."""

    def __init__(self, *forms: dict[str, Any] | Callable[[dict[str, Any]], dict[str, Any]]) -> None:
        self.forms = forms

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        usual = handler(schema)
        return {"anyOf": [usual, *(form(usual) if callable(form) else form for form in self.forms)]}


def described(value: Any) -> str:
    """What was written, to follow "Expected ..., not"."""
    if isinstance(value, list):
        return "a list"
    if isinstance(value, dict):
        return "keys and values"
    return shown(str(value))


def _numeral(value: Any) -> str:
    """The text of what should be a number, with a typeset minus sign made plain."""
    if isinstance(value, list | dict):
        return ""
    return str(value).strip().replace("−", "-")


def number(value: Any) -> float:
    numeral = _numeral(value)
    if not tokens.NUMERAL.fullmatch(numeral):
        hint = " Use a decimal point, and no commas." if _NUMBER_WITH_COMMAS.fullmatch(numeral) else ""
        raise ValueError(f"Expected a number, not {described(value)}.{hint}")
    result = float(numeral)
    if not math.isfinite(result):
        raise ValueError(f"The number {shown(numeral)} is too large.")
    return result


def whole_number(value: Any) -> int:
    as_float = number(value)
    if not as_float.is_integer():
        raise ValueError(f"Expected a whole number, not {described(value)}.")
    if abs(as_float) < _EXACT_IN_A_FLOAT:
        return int(as_float)
    return int(Decimal(_numeral(value)))


def flag(value: Any) -> bool:
    word = str(value).lower()
    if word not in _FLAGS:
        raise ValueError(f"Expected true or false, not {described(value)}.")
    return _FLAGS[word]


def any_text(value: Any) -> str:
    if not isinstance(value, str | int | float):
        hint = " If the text holds ': ' or starts with a bracket, put it in quotes."
        raise ValueError(f"Expected one name or value, not {described(value)}.{hint}")
    return str(value).strip()


def text(value: Any) -> str:
    result = any_text(value)
    if not result:
        raise ValueError("The text is empty.")
    return result


def column(value: Any) -> str:
    """Backticks are needed only in expressions, but do no harm."""
    name = text(value)
    if re.fullmatch("`[^`]*`", name):
        name = text(name.strip("`"))
    if AGGREGATE_NAME.fullmatch(name):
        raise ValueError(f"Expected a name. Give {shown(name)} one under 'derive', and use that here.")
    return name


def number_or_name(value: Any) -> float | str:
    try:
        return number(value)
    except ValueError:
        return column(value)


def covariate(value: Any) -> str:
    """A name, or an interaction in its standard spelling, "a:b"."""
    term = text(value)
    in_backticks = term.split("`")[1::2]
    if any(":" in name for name in in_backticks):
        raise ValueError("A colon marks an interaction. Give this column another name under 'derive', and use that.")
    names = term.split(":")
    if not all(name.strip() for name in names):
        raise ValueError(f"{shown(term)} lacks a name beside a colon. Write an interaction as a:b.")
    if len(names) > limits.MAX_INTERACTION:
        raise ValueError(f"An interaction may have at most {limits.MAX_INTERACTION} names.")
    return ":".join(map(column, names))


def expression(value: Any, rates: bool = False) -> Expression:
    if isinstance(value, Expression):
        return value
    if not isinstance(value, str | int | float):
        raise ValueError(f"Expected an expression, but YAML read {described(value)}. Put the expression in quotes.")
    return parse(str(value), rates=rates)


def numeric_expression(value: Any) -> Expression:
    result = expression(value)
    if is_text(result.tree):
        raise ValueError(f"{shown(result.text)} is text, where a condition or number is needed. Remove its quotes.")
    return result


def as_list(value: Any) -> Any:
    """One item may be written without its brackets."""
    return [value] if isinstance(value, str | dict) else value


def _increasing(values: tuple[float, ...]) -> tuple[float, ...]:
    for earlier, later in pairwise(values):
        if later <= earlier:
            raise ValueError(f"The numbers must increase, but {later:g} follows {earlier:g}.")
    return values


def _distinct(values: tuple[T, ...]) -> tuple[T, ...]:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{shown(str(value))} is listed twice.")
        seen.add(value)
    return values


# Pieces of JSON Schema.
SCALAR = {"type": ["string", "number", "boolean"]}
NOTHING = {"type": "null"}
# Editors that follow YAML 1.1 take 1e-6 for text.
NUMERAL = {"type": "string", "pattern": f"^{tokens.NUMERAL.pattern}$"}
NUMBER = {"anyOf": [{"type": "number"}, NUMERAL]}

# Annotations that convert or check a value.
AsNumber = BeforeValidator(number)
AsWhole = BeforeValidator(whole_number)
AsList = BeforeValidator(as_list)
OrOneItem = Or(lambda array: array["items"])
Increasing = AfterValidator(_increasing)
Distinct = AfterValidator(_distinct)

# The types of keys.
Number = Annotated[float, AsNumber, WithJsonSchema(NUMBER)]
Positive = Annotated[float, Field(gt=0), AsNumber, Or(NUMERAL)]
Flag = Annotated[bool, BeforeValidator(flag)]
AnyText = Annotated[str, BeforeValidator(any_text), WithJsonSchema(SCALAR)]
Text = Annotated[str, BeforeValidator(text), WithJsonSchema(SCALAR)]
ColumnName = Annotated[str, BeforeValidator(column), WithJsonSchema(SCALAR)]
CovariateName = Annotated[str, BeforeValidator(covariate), WithJsonSchema(SCALAR)]
Formula = Annotated[Expression, PlainValidator(lambda value: expression(value)), WithJsonSchema(SCALAR)]
NumericFormula = Annotated[Expression, PlainValidator(numeric_expression), WithJsonSchema(SCALAR)]
RateFormula = Annotated[Expression, PlainValidator(lambda value: expression(value, rates=True)), WithJsonSchema(SCALAR)]
Texts = Annotated[tuple[Text, ...], AsList, Distinct, OrOneItem]
SomeTexts = Annotated[tuple[Text, ...], Field(min_length=1), AsList, Distinct, OrOneItem]
CovariateNames = Annotated[tuple[CovariateName, ...], Field(max_length=limits.MAX_COVARIATES), AsList, OrOneItem]
Terms = dict[str, Number]


_SHARES_TOLERANCE = 1e-6  # lets thirds be written as 0.3333333


def _add_up(shares: dict[str, float]) -> dict[str, float]:
    total = sum(shares.values())
    if abs(total - 1) > _SHARES_TOLERANCE:
        raise ValueError(f"The shares add up to {total:.7g}. They must add up to 1.")
    return shares


Shares = Annotated[dict[str, Annotated[float, Field(ge=0, le=1), AsNumber]], AfterValidator(_add_up)]
