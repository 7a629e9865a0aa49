"""Pydantic's errors, in the words of someone who writes a spec."""

import re
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from msm_cli.spec.data_block import Data
from msm_cli.spec.document import Problem
from msm_cli.spec.fields import Block, NoValue, UnknownKey, described
from msm_cli.spec.hazard_blocks import Defaults, Hazard, WrittenTransition
from msm_cli.spec.top_level import WrittenSpec
from msm_cli.wording import listed, nearest, shown, suggestion

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_NUMBER_WIDTH = 30  # characters shown of a number that is out of bounds
# Where to send a key that is known, but stands in the wrong block. The first that has it wins.
_HOMES: dict[str, type[Block]] = {
    "at the top level, without indentation": WrittenSpec,
    "under 'data'": Data,
    "under a transition or 'defaults'": Defaults,
    "under a transition": WrittenTransition,
    "inside a hazard, as in hazard: {form: spline, size: 7}": Hazard,
}
# Arguments of R's msm(), and what stands for them.
_FROM_R = {
    "qmatrix": "transitions",
    "deathexact": "data.exact_entry",
    "exacttimes": "data.continuous",
    "obstype": "data.exact_entry for type 3, and data.continuous for type 2",
    "censor": "data.censored",
    "censor.states": "data.censored",
    "pci": "hazard: {form: piecewise, breaks: [...]}",
    "fixedpars": "constraints",
    "qconstraint": "constraints",
    "econstraint": "constraints, with part: misclassification",
    "hconstraint": "constraints, with part: outcome",
    "initprobs": "initial_state.shares",
    "ematrix": "misclassification.states",
    "obstrue": "misclassification.certain",
}
_HOW_TO_SAY_NONE = {"covariates": "[] for none", "exact_entry": "[] for none", "initial_state": "{} for no covariates"}
_CUT_AT_COMMA = "Inside { }, a comma ends a value: write decimals with a point, and put expressions in quotes."


def problems_in(error: ValidationError) -> Iterator[Problem]:
    details = error.errors(include_url=False)
    failed_inside = {detail["loc"][:depth] for detail in details for depth in range(len(detail["loc"]))}
    for detail in details:
        if detail["type"] == "too_short" and detail["loc"] in failed_inside:
            continue  # the list is short only because its items were refused
        yield Problem(detail["loc"], _message(detail), in_value=not isinstance(detail["input"], UnknownKey))


def _message(detail: Any) -> str:
    value = detail["input"]
    name = str(detail["loc"][-1]) if detail["loc"] else ""
    if isinstance(value, UnknownKey):
        return _unknown_key(name, value)
    if detail["type"] == "missing":
        return f"The key {shown(name)} is required."
    if value is None or isinstance(value, NoValue):
        return _no_value(name)
    return _wrong_value(detail)


def _wrong_value(detail: Any) -> str:
    kind = detail["type"]
    value = detail["input"]
    context = detail.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "literal_error":
        return _not_a_choice(value, context["expected"])
    for bound, words in _BOUNDS.items():
        if bound in context:
            number = str(value).removesuffix(".0")[:_NUMBER_WIDTH]
            return f"This must be {words} {int(context[bound]):,}, not {number}."
    if kind == "too_short":
        return f"Give at least {context['min_length']}."
    if kind == "too_long":
        return f"Give at most {context['max_length']:,}."
    if kind in ("dict_type", "model_type"):
        return f"Expected keys and values, as in {{key: value}} with a space after the colon, not {described(value)}."
    if kind == "tuple_type":
        return f"Expected a list, as in [a, b], not {described(value)}."
    return f"{detail['msg']}."


def _not_a_choice(value: Any, expected: str) -> str:
    """Pydantic gives the choices only as text: 'a', 'b' or 'c'."""
    choices = re.findall(r"\w+", expected.replace(" or ", " "))
    one_of = "one of " if len(choices) > 1 else ""
    meant = nearest(value, choices) if isinstance(value, str) else None
    guess = f" Did you mean '{meant}'?" if meant else ""
    return f"Expected {one_of}{listed(choices)}, not {described(value)}.{guess}"


def _unknown_key(name: str, unknown: UnknownKey) -> str:
    slip = _yaml_slip(name)
    if slip and not unknown.has_value:
        return f"Unknown key {shown(name)}. {slip}"
    if name in _FROM_R:
        return f"Unknown key {shown(name)}, which is R msm's. Here, use {_FROM_R[name]}."
    for home, block in _HOMES.items():
        if name in block.known_keys():
            return f"The key {shown(name)} does not belong here. It goes {home}."
    return f"Unknown key {shown(name)}. {suggestion(name, unknown.known)}"


def _no_value(name: str) -> str:
    remedy = f"Write {_HOW_TO_SAY_NONE[name]}." if name in _HOW_TO_SAY_NONE else "Give it one, or remove it."
    return f"This has no value. {_yaml_slip(name) or remedy}"


def _yaml_slip(name: str) -> str | None:
    """Why YAML may have made a key of something that was not meant as one."""
    if ":" in name:
        return "Put a space after the colon."
    follows_decimal_comma = name[:1].isdigit() and name[-1:].isdigit()  # the 5 of {step: 0,5}
    is_last_argument = ")" in name  # the b) of {x: min(a, b)}
    return _CUT_AT_COMMA if follows_decimal_comma or is_last_argument else None
