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
from msm_cli.expressions.calendar import days_since_1970
from msm_cli.expressions.expression import Expression
from msm_cli.expressions.tokens import NUMERAL
from msm_cli.expressions.tree import Aggregate, Name, Node, Number, Operation, Text, written
from msm_cli.wording import shown

# A name's column; the one value that it has on every row; or its definition, to be worked out in its place.
Lookup = Callable[[str], Column | float | str | Expression]
_BLANK_CODE = -1  # as in a pandas Categorical. As an index, it picks an item that is put after the levels


def _power(base: Any, exponent: Any) -> Any:
    """NumPy makes 1 of NaN ** 0 and 1 ** NaN, but a blank must stay blank."""
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": _power,
    "negate": np.negative,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "date": days_since_1970,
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
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class _Value:
    """A node's value. Its arrays are [row], or have no dimensions and then stand for every row."""

    node: Node
    data: Any  # numbers, or for text codes: indices into `levels`
    levels: Sequence[str] | None = None  # None for numbers
    undefined: Any = np.False_  # which of the blanks are undefined results

    @property
    def blank(self) -> Any:
        return np.isnan(self.data) if self.levels is None else self.data < 0

    def recoded(self, per_level: Sequence[float], blank: float = np.nan) -> Any:
        """[row]: the number that is given for its level."""
        return np.array([*per_level, blank])[self.data]

    def first_level(self, wanted: Callable[[str], Any] = lambda level: True) -> str | None:
        """The level on the first row that has such a one."""
        levels = self.levels or ()
        is_wanted = [bool(wanted(level.strip())) for level in levels]
        if not any(is_wanted):
            return None
        codes = np.atleast_1d(self.data)
        wanted_codes = codes[np.array([*is_wanted, False])[codes]]
        return levels[wanted_codes[0]] if len(wanted_codes) else None

    def first_level_unlike(self, pattern: re.Pattern[str]) -> str | None:
        return self.first_level(lambda level: not pattern.fullmatch(level))


def evaluate(expression: Expression, lookup: Lookup, size: int | tuple[int, int]) -> Column:
    """A column of `size` values; an undefined one is inf. A bare name may give the very array that was looked up.

    Numbers may also be a table of that shape, to which the values of all the names broadcast.
    """
    tree = expression.tree
    if isinstance(tree, Name | Aggregate):
        content = lookup(tree.name)
        if isinstance(content, Expression):
            return evaluate(content, lookup, size)
        return content if _is_categorical(content) else _column(_leaf(tree, content), size)
    try:
        with np.errstate(all="ignore"):
            return _column(_value(tree, lookup), size)
    except _Mismatch as error:
        raise InputError(f"In the expression {shown(expression.text, width=200)}: {error}") from None


def may_be_undefined(result: Column) -> bool:
    """Whether it holds an inf, which may stand for log(-1). A lookup should then give the definition in its place."""
    return isinstance(result, np.ndarray) and bool((result == np.inf).any())


def _is_categorical(content: Any) -> bool:
    """Asked without importing pandas, which is slow to load."""
    return hasattr(content, "categories")


class _Mismatch(Exception):
    """Text where a number is needed, or the reverse."""


def _column(value: _Value, size: int | tuple[int, int]) -> Column:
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
        content = lookup(node.name)
        return _value(content.tree, lookup) if isinstance(content, Expression) else _leaf(node, content)
    if not isinstance(node, Operation):
        raise _Mismatch("q() belongs in 'equals' only.")
    if node.operator == "in":
        return _membership(node, lookup)
    return _applied(node, [_value(operand, lookup) for operand in node.operands])


def _membership(node: Operation, lookup: Lookup) -> _Value:
    """x in [a, b] is x == a or x == b. One item at a time, so that a long list costs no more memory than a short."""
    tested_node, *items = node.operands
    tested = _value(tested_node, lookup)
    matches = (_compared(node, "==", tested, _value(item, lookup)) for item in items)
    return reduce(lambda left, right: _connected(node, "or", left, right), matches)


def _leaf(node: Node, content: Any) -> _Value:
    if isinstance(content, str):
        return _Value(node, np.asarray(0), levels=[content])
    if _is_categorical(content):
        return _Value(node, np.asarray(content.codes), levels=[str(level) for level in content.categories.tolist()])
    numbers = np.asarray(content, dtype=np.float64)
    if isinstance(node, Aggregate) and may_be_undefined(numbers):  # it cannot be worked out again from this row
        undefined = np.isposinf(numbers)
        return _Value(node, np.where(undefined, np.nan, numbers), undefined=undefined)
    return _Value(node, numbers)


def _applied(node: Operation, operands: list[_Value]) -> _Value:
    operator = node.operator
    if operator in _COMPARISONS:
        return _compared(node, operator, *operands)
    if operator in ("and", "or"):
        return _connected(node, operator, *operands)
    if operator == "if":
        return _chosen(node, *operands)
    if operator == "not":
        (operand,) = operands
        return _condition(node, holds=_numbers(operand) == 0, blank=operand.blank, undefined=operand.undefined)
    if operator == "missing":
        (operand,) = operands
        return _condition(node, holds=operand.blank, blank=operand.undefined, undefined=operand.undefined)
    return _calculated(node, operands)


def _calculated(node: Operation, operands: list[_Value]) -> _Value:
    """A result is undefined where an operand is, and where it is NaN though no operand is blank."""
    result = _ARITHMETIC[node.operator](*map(_numbers, operands))
    is_nan = np.isnan(result)
    if not is_nan.any():
        return _Value(node, result)
    any_blank = reduce(np.logical_or, (operand.blank for operand in operands))
    undefined = reduce(np.logical_or, (operand.undefined for operand in operands), is_nan & ~any_blank)
    return _Value(node, result, undefined=undefined)


def _condition(node: Node, holds: Any, blank: Any, undefined: Any) -> _Value:
    """1 where it holds and 0 where it does not. An undefined operand matters only where that leaves it blank."""
    still_undefined = undefined & blank if undefined.any() else np.False_
    return _Value(node, np.where(blank, np.nan, holds), undefined=still_undefined)


def _numbers(value: _Value) -> Any:
    """Its numbers. Text is refused, unless it is blank on every row."""
    if value.levels is None:
        return value.data
    level = value.first_level_unlike(NUMERAL) or value.first_level()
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
    """Kleene's logic: one true operand decides `or` and one false one decides `and`, even if the other is blank."""
    # NaN != 0 would be true, whereas |NaN| > 0 is false.
    left_size = np.abs(_numbers(left))
    right_size = np.abs(_numbers(right))
    if operator == "or":
        decided = (left_size > 0) | (right_size > 0)
        holds = decided
    else:
        decided = (left_size == 0) | (right_size == 0)
        holds = ~decided
    blank = (left.blank | right.blank) & ~decided
    return _condition(node, holds, blank, left.undefined | right.undefined)


def _compared(node: Node, operator: str, left: _Value, right: _Value) -> _Value:
    compare = _COMPARISONS[operator]
    both_text = left.levels is not None and right.levels is not None
    if both_text and (operator in ("==", "!=") or _are_dates(left, right)):
        holds = compare(*_ranks(left, right))
    else:
        holds = compare(_numerals(left, other=right), _numerals(right, other=left))
    return _condition(node, holds, left.blank | right.blank, left.undefined | right.undefined)


def _are_dates(*values: _Value) -> bool:
    """ISO dates are the one kind of text whose alphabetical order means something."""
    return all(value.first_level_unlike(ISO_DATE) is None for value in values)


def _ranks(*values: _Value) -> list[Any]:
    """For each value, [row]: the place of its text in the alphabetical order of all their levels."""
    stripped = [[level.strip() for level in value.levels or ()] for value in values]
    in_order = sorted(set().union(*stripped))
    rank = {level: place for place, level in enumerate(in_order)}
    return [value.recoded([rank[level] for level in levels]) for value, levels in zip(values, stripped, strict=True)]


def _numerals(value: _Value, other: _Value) -> Any:
    """The numbers that this value holds or spells, for comparing with `other`."""
    if value.levels is None:
        return value.data
    level = value.first_level_unlike(NUMERAL)
    if level is None or other.blank.all():
        return value.recoded([float(text) if NUMERAL.fullmatch(text.strip()) else np.nan for text in value.levels])
    if other.levels is not None:
        raise _Mismatch(f"{_described(value, level)}, which has no order. Use ==, != or in [...].")
    if isinstance(other.node, Number):
        number = written(other.node)
        raise _Mismatch(f'{_described(value, level)}, but {number} is a number. If it is a code, write "{number}".')
    example = np.atleast_1d(other.data)[~np.atleast_1d(other.blank)][0]
    raise _Mismatch(f"{_described(value, level)}, but {written(other.node)} holds numbers, such as {example:g}.")


def _chosen(node: Node, condition: _Value, then: _Value, otherwise: _Value) -> _Value:
    """`then if condition else otherwise`. What is blank or undefined in the branch not taken does no harm."""
    holds = _numbers(condition) != 0
    blank = condition.blank
    undefined = condition.undefined
    if then.undefined.any() or otherwise.undefined.any():
        undefined = np.where(blank, undefined, np.where(holds, then.undefined, otherwise.undefined))
    if then.levels is None and otherwise.levels is None:
        numbers = np.where(holds, then.data, otherwise.data)
        return _Value(node, np.where(blank, np.nan, numbers), undefined=undefined)
    levels = sorted({*(then.levels or ()), *(otherwise.levels or ())})
    codes = np.where(holds, _codes(then, levels), _codes(otherwise, levels))
    return _Value(node, np.where(blank, _BLANK_CODE, codes), levels, undefined)


def _codes(branch: _Value, levels: list[str]) -> Any:
    """[row]: the index of the branch's text among the levels of both branches."""
    if branch.levels is not None:
        code_of = {level: code for code, level in enumerate(levels)}
        return branch.recoded([code_of[level] for level in branch.levels], blank=_BLANK_CODE)
    if not branch.blank.all():
        raise _Mismatch(f"one branch of 'if' is text and the other, {written(branch.node)}, is a number.")
    return _BLANK_CODE
