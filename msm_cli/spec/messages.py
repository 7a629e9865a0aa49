"""Pydantic's errors, in the words of someone who writes a spec."""

import re
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from msm_cli.spec.blocks import Data, Defaults, Hazard, WrittenTransition
from msm_cli.spec.document import Problem
from msm_cli.spec.fields import Block, NoValue, UnknownKey, described
from msm_cli.spec.schema import WrittenSpec
from msm_cli.wording import listed, nearest, shown, suggestion

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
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
    "ematrix": "misclassification.states",
    "obstrue": "misclassification.certain",
}
_CUT_AT_COMMA = "Inside { }, a comma ends a value: write decimals with a point, and put expressions in quotes."


def problems_in(error: ValidationError) -> Iterator[Problem]:
    details = error.errors(include_url=False)
    failed_lists = {detail["loc"][:depth] for detail in details for depth in range(len(detail["loc"]))}
    for detail in details:
        # A list whose items were refused also counts as too short.
        if detail["type"] != "too_short" or detail["loc"] not in failed_lists:
            yield Problem(detail["loc"], _message(detail), in_value=not isinstance(detail["input"], UnknownKey))


def _message(detail: Any) -> str:
    kind, value, context = detail["type"], detail["input"], detail.get("ctx", {})
    name = str(detail["loc"][-1]) if detail["loc"] else ""
    if isinstance(value, UnknownKey):
        return _unknown_key(name, value)
    if kind == "missing":
        return f"The key {shown(name)} is required."
    if value is None or isinstance(value, NoValue):
        return _no_value(name)
    if kind == "value_error":
        return str(context["error"])
    if kind == "literal_error":
        choices = re.findall(r"\w+", context["expected"].replace(" or ", " "))
        match = nearest(value, choices) if isinstance(value, str) else None
        guess = f" Did you mean '{match}'?" if match else ""
        return f"Expected {'one of ' if choices[1:] else ''}{listed(choices)}, not {described(value)}.{guess}"
    if bound := next((bound for bound in _BOUNDS if bound in context), None):
        return f"This must be {_BOUNDS[bound]} {int(context[bound]):,}, not {str(value).removesuffix('.0')[:30]}."
    if kind == "too_short":
        return f"Give at least {context['min_length']}."
    if kind == "too_long":
        return f"Give at most {context['max_length']:,}."
    if kind in ("dict_type", "model_type"):
        return f"Expected keys and values, as in {{key: value}} with a space after the colon, not {described(value)}."
    if kind == "tuple_type":
        return f"Expected a list, as in [a, b], not {described(value)}."
    return f"{detail['msg']}."


def _unknown_key(name: str, unknown: UnknownKey) -> str:
    homes = [home for home, block in _HOMES.items() if name in block.known_keys()]
    if not unknown.has_value and (hint := _slip(name)):
        return f"Unknown key {shown(name)}. {hint}"
    if name in _FROM_R:
        return f"Unknown key {shown(name)}, which is R msm's. Here, use {_FROM_R[name]}."
    if homes:
        return f"The key {shown(name)} does not belong here. It goes {homes[0]}."
    return f"Unknown key {shown(name)}. {suggestion(name, unknown.known)}"


def _no_value(name: str) -> str:
    empty = {"covariates": "[] for none", "exact_entry": "[] for none", "initial_state": "{} for no covariates"}
    hint = f"Write {empty[name]}." if name in empty else "Give it one, or remove it."
    return f"This has no value. {_slip(name) or hint}"


def _slip(name: str) -> str | None:
    """Why YAML may have made a key of something that was not meant as one."""
    if ":" in name:
        return "Put a space after the colon."
    return _CUT_AT_COMMA if name[-1:].isdigit() and name[0].isdigit() or ")" in name else None
