"""The value of an expression on whole columns at once.

A blank is NaN. So is an undefined result such as log(-1) while the work goes on, with a mask to tell the two apart:
were it inf from the start, `log(-1) > 0` would come out true.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from msm_cli.arrays import Column
from msm_cli.errors import InputError
from msm_cli.expressions.expression import Expression
from msm_cli.expressions.parser import UNSIGNED_NUMBER
from msm_cli.expressions.tree import Aggregate, Name, Node, Number, Operation, Text, written
from msm_cli.wording import shown

Lookup = Callable[[str], Column | float | str]

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": lambda base, power: np.where(np.isnan(base) | np.isnan(power), np.nan, np.power(base, power)),
    "negate": np.negative,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_NUMERAL = re.compile(rf"[-+]?{UNSIGNED_NUMBER}")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class _Value:
    """Arrays here may have no dimensions, and then stand for every row."""

    node: Node
    data: Any  # numbers, or for text indices into `levels` with -1 for a blank
    levels: Sequence[str] | None = None
    undefined: Any = np.False_

    @property
    def blank(self) -> Any:
        return np.isnan(self.data) if self.levels is None else self.data < 0

    def recoded(self, per_level: Sequence[float], blank: float = np.nan) -> Any:
        return np.array([*per_level, blank])[self.data]

    def first_level(self, wanted: Callable[[str], Any] = lambda level: True) -> str | None:
        """The first such level that some row has."""
        levels = self.levels or ()
        candidates = [bool(wanted(level.strip())) for level in levels]
        if not any(candidates):
            return None
        codes = np.atleast_1d(self.data)
        codes = codes[np.array([*candidates, False])[codes]]
        return levels[codes[0]] if len(codes) else None


def evaluate(expression: Expression, lookup: Lookup, size: int) -> Column:
    """A column of `size` values; an undefined one is inf. A bare name may give the very array that was looked up."""
    tree = expression.tree
    if isinstance(tree, Name | Aggregate):
        found = lookup(tree.name)
        return found if hasattr(found, "categories") else _column(_leaf(tree, found), size)
    try:
        with np.errstate(all="ignore"):
            return _column(_value(tree, lookup), size)
    except _Mismatch as error:
        raise InputError(f"In the expression {shown(expression.text, 200)}: {error}") from None


class _Mismatch(Exception):
    """Text where a number is needed, or the reverse."""


def _column(value: _Value, size: int) -> Column:
    data = value.data if np.shape(value.data) == (size,) else np.broadcast_to(value.data, size).copy()
    if value.levels is None:
        return np.where(value.undefined, np.inf, data) if value.undefined.any() else data
    if value.undefined.any():
        raise _Mismatch("a condition is undefined on some rows, as log(-1) and 0 / 0 are.")
    import pandas as pd

    return pd.Categorical.from_codes(data, categories=list(value.levels))


def _value(node: Node, lookup: Lookup) -> _Value:
    if isinstance(node, Number | Text):
        return _leaf(node, node.value)
    if isinstance(node, Name | Aggregate):
        return _leaf(node, lookup(node.name))
    if not isinstance(node, Operation):
        raise _Mismatch("q() belongs in 'equals' only.")
    if node.operator == "in":
        # One item at a time, so that a long list costs no more memory than a short one.
        subject = _value(node.operands[0], lookup)
        matches = (_compared(node, "==", subject, _value(item, lookup)) for item in node.operands[1:])
        return reduce(lambda left, right: _connected(node, "or", left, right), matches)
    return _applied(node, [_value(operand, lookup) for operand in node.operands])


def _leaf(node: Node, found: Any) -> _Value:
    if isinstance(found, str):
        return _Value(node, np.asarray(0), [found])
    if hasattr(found, "categories"):
        return _Value(node, np.asarray(found.codes), [str(level) for level in found.categories.tolist()])
    return _Value(node, np.asarray(found, dtype=np.float64))


def _applied(node: Operation, values: list[_Value]) -> _Value:
    operator, first = node.operator, values[0]
    if operator in _COMPARISONS:
        return _compared(node, operator, *values)
    if operator in ("and", "or"):
        return _connected(node, operator, *values)
    if operator == "if":
        return _chosen(node, *values)
    if operator == "not":
        return _condition(node, _numbers(first) == 0, first.blank, first.undefined)
    if operator == "missing":
        return _condition(node, first.blank, first.undefined, first.undefined)
    result = _ARITHMETIC[operator](*map(_numbers, values))
    if not (gaps := np.isnan(result)).any():
        return _Value(node, result)
    blank = reduce(np.logical_or, (value.blank for value in values))
    return _Value(node, result, undefined=reduce(np.logical_or, (value.undefined for value in values), gaps & ~blank))


def _condition(node: Node, holds: Any, blank: Any, undefined: Any) -> _Value:
    return _Value(node, np.where(blank, np.nan, holds), undefined=undefined & blank if undefined.any() else np.False_)


def _numbers(value: _Value) -> Any:
    if value.levels is None:
        return value.data
    level = value.first_level(lambda level: not _NUMERAL.fullmatch(level)) or value.first_level()
    if level is not None:
        example = written(Operation("==", (value.node, Text(level))))
        hint = "" if isinstance(value.node, Text) else f" Compare it instead, as in {example}."
        raise _Mismatch(f"{_described(value, level)}, where a number or a condition is needed.{hint}")
    return np.full(np.shape(value.data), np.nan)


def _described(value: _Value, level: str) -> str:
    if isinstance(value.node, Text):
        return f"{shown(level)} is text"
    return f"{written(value.node)} holds text, such as {shown(level)}"


def _connected(node: Node, operator: str, left: _Value, right: _Value) -> _Value:
    """One true operand decides `or` and one false operand decides `and`, even if the other is blank."""
    first, second = np.abs(_numbers(left)), np.abs(_numbers(right))
    decided = (first > 0) | (second > 0) if operator == "or" else (first == 0) | (second == 0)
    holds = decided if operator == "or" else ~decided
    return _condition(node, holds, (left.blank | right.blank) & ~decided, left.undefined | right.undefined)


def _compared(node: Node, operator: str, left: _Value, right: _Value) -> _Value:
    both_text = left.levels is not None and right.levels is not None
    if both_text and (operator in ("==", "!=") or _are_dates(left, right)):
        first, second = _ranks(left, right)
    else:
        first, second = _numerals(left, right), _numerals(right, left)
    holds = _COMPARISONS[operator](first, second)
    return _condition(node, holds, left.blank | right.blank, left.undefined | right.undefined)


def _are_dates(*values: _Value) -> bool:
    """ISO dates are the one kind of text whose alphabetical order means something."""
    return all(value.first_level(lambda level: not _ISO_DATE.fullmatch(level)) is None for value in values)


def _ranks(*values: _Value) -> list[Any]:
    stripped = [[level.strip() for level in value.levels or ()] for value in values]
    rank = {level: place for place, level in enumerate(sorted(set().union(*stripped)))}
    return [value.recoded([rank[level] for level in levels]) for value, levels in zip(values, stripped, strict=True)]


def _numerals(value: _Value, other: _Value) -> Any:
    """The numbers that this value holds or spells, for comparing with `other`."""
    if value.levels is None:
        return value.data
    level = value.first_level(lambda level: not _NUMERAL.fullmatch(level))
    if level is None or other.blank.all():
        return value.recoded([float(text) if _NUMERAL.fullmatch(text.strip()) else np.nan for text in value.levels])
    if other.levels is not None:
        raise _Mismatch(f"{_described(value, level)}, which has no order. Use ==, != or in [...].")
    if isinstance(other.node, Number):
        number = written(other.node)
        raise _Mismatch(f'{_described(value, level)}, but {number} is a number. If it is a code, write "{number}".')
    example = np.atleast_1d(other.data)[~np.atleast_1d(other.blank)][0]
    raise _Mismatch(f"{_described(value, level)}, but {written(other.node)} holds numbers, such as {example:g}.")


def _chosen(node: Node, condition: _Value, then: _Value, otherwise: _Value) -> _Value:
    holds, blank = _numbers(condition) != 0, condition.blank
    undefined = condition.undefined
    if then.undefined.any() or otherwise.undefined.any():
        undefined = np.where(blank, undefined, np.where(holds, then.undefined, otherwise.undefined))
    if then.levels is None and otherwise.levels is None:
        return _Value(node, np.where(blank, np.nan, np.where(holds, then.data, otherwise.data)), None, undefined)
    levels = sorted({*(then.levels or ()), *(otherwise.levels or ())})
    codes = np.where(holds, _codes(then, levels), _codes(otherwise, levels))
    return _Value(node, np.where(blank, -1, codes), levels, undefined)


def _codes(branch: _Value, levels: list[str]) -> Any:
    if branch.levels is not None:
        place = {level: code for code, level in enumerate(levels)}
        return branch.recoded([place[level] for level in branch.levels], blank=-1)
    if not branch.blank.all():
        raise _Mismatch(f"one branch of 'if' is text and the other, {written(branch.node)}, is a number.")
    return -1
