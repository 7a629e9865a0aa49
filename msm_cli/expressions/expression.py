"""A parsed expression, and what can be told about it without data."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from msm_cli.expressions.parser import parse_tree, within_limits
from msm_cli.expressions.tree import (
    COMPARISONS,
    CONDITIONS,
    CONNECTIVES,
    TESTS_OF_EQUALITY,
    Aggregate,
    Name,
    Node,
    Number,
    Operation,
    RowChoice,
    Text,
    is_text,
    walk,
    written,
)


class AggregateCall(NamedTuple):
    """first(x), last(x) or previous(x): the value of x on another of the subject's rows."""

    function: RowChoice
    argument: "Expression"


@dataclass(frozen=True)
class Expression:
    """Two are equal when they parse alike, however they were typed."""

    text: str = field(compare=False)
    tree: Node = field(repr=False)

    @classmethod
    def of(cls, tree: Node) -> "Expression":
        return cls(written(tree), tree)

    def __str__(self) -> str:
        return self.text

    @cached_property
    def names(self) -> frozenset[str]:
        """The free names. A call of first(), last() or previous() counts as one name: its canonical text."""
        return _names(self.tree)

    @cached_property
    def aggregates(self) -> dict[str, AggregateCall]:
        """The outermost calls of first(), last() and previous(), by canonical text."""
        calls = (node for node in walk(self.tree) if isinstance(node, Aggregate))
        return {call.name: AggregateCall(call.function, Expression.of(call.argument)) for call in calls}

    @cached_property
    def all_names(self) -> frozenset[str]:
        """The columns, derived names and constants that are used, inside first() and last() as well."""
        inner = (call.argument.all_names for call in self.aggregates.values())
        return self.names.difference(self.aggregates).union(*inner)

    @cached_property
    def dates(self) -> list[Operation]:
        """The calls of date(), outside first(), last() and previous()."""
        return [node for node in _operations(self.tree) if node.operator == "date"]

    @property
    def copied_name(self) -> str | None:
        """The name whose values this gives unchanged, as x and first(x) do. None if it computes anything."""
        return _copied_name(self.tree)

    @property
    def possible_texts(self) -> list[str] | None:
        """All that it can give, if it only chooses among quoted texts. Otherwise None."""
        branches = _branches(self.tree)
        texts = [branch.value.strip() for branch in branches if isinstance(branch, Text)]
        return texts if len(texts) == len(branches) else None

    def compared_texts(self, operators: Collection[str] = TESTS_OF_EQUALITY) -> Iterator[tuple[str, str]]:
        """Each name with a text to which it is compared, as in `sex == "f"` or `first(sex) == "f"`."""
        for node in _operations(self.tree):
            if node.operator in operators:
                names = filter(None, map(_copied_name, node.operands))
                texts = [operand.value.strip() for operand in node.operands if isinstance(operand, Text)]
                yield from itertools.product(names, texts)
        for call in self.aggregates.values():
            yield from call.argument.compared_texts(operators)

    def calls(self, function: str) -> bool:
        """Whether this function is used anywhere in it."""
        if any(node.operator == function for node in _operations(self.tree)):
            return True
        return any(call.function == function or call.argument.calls(function) for call in self.aggregates.values())

    def with_dates_since(self, origin: str, days_in_unit: float) -> "Expression":
        """With each date() counted from the day that is named `origin`, and in this unit."""
        if not self.dates:
            return self
        return Expression(self.text, _dates_since(self.tree, Name(origin), Number(days_in_unit)))

    def switches(self) -> list["Expression"]:
        """Expressions whose sign changes where this one jumps or bends, innermost first."""
        switches = (switch for node in _operations(self.tree) for switch in _switches(node))
        return [Expression.of(switch) for switch in dict.fromkeys(switches)]

    def turning_points(self) -> list["Expression"]:
        """Expressions whose sign changes where a part of this one turns smoothly, as x - 5 in (x - 5) ** 2."""
        bases = (base for node in _operations(self.tree) for base in _squared(node))
        return [Expression.of(base) for base in dict.fromkeys(bases)]

    def substitute(self, mapping: Mapping[str, "Expression"]) -> "Expression":
        """This expression with free names replaced. An InputError if the result is beyond the limits on size."""
        if self.names.isdisjoint(mapping):
            return self
        return Expression.of(within_limits(_substituted(self.tree, mapping)))

    def is_step_in(self, names: Collection[str]) -> bool:
        """Whether these names occur only in comparisons and conditions, so that it is piecewise constant in them."""
        return _is_step(self.tree, names)

    def may_be_singular_in(self, names: Collection[str]) -> bool:
        """Whether any of these is under log or sqrt, in a divisor, or raised to anything but 0, 1, 2, ..."""
        operands = (_singular_operand(node) for node in _operations(self.tree))
        return any(operand is not None and not _names(operand).isdisjoint(names) for operand in operands)


def parse(text: str, *, rates: bool = False) -> Expression:
    """`rates` allows q(from, to)."""
    text = text.strip()
    return Expression(text, parse_tree(text, rates))


def _names(tree: Node) -> frozenset[str]:
    return frozenset(node.name for node in walk(tree) if isinstance(node, Name | Aggregate))


def _copied_name(node: Node) -> str | None:
    if isinstance(node, Aggregate):
        return _copied_name(node.argument)
    return node.name if isinstance(node, Name) else None


def _branches(node: Node) -> list[Node]:
    """What `if` chooses among, however deeply it is nested. Any other node is its own one branch."""
    match node:
        case Operation("if", (_, then, otherwise)):
            return [*_branches(then), *_branches(otherwise)]
    return [node]


def _operations(tree: Node) -> Iterator[Operation]:
    return (node for node in walk(tree) if isinstance(node, Operation))


def _switches(node: Operation) -> list[Node]:
    """What changes sign where this operation jumps or bends: a - b for a < b and for min(a, b), x for abs(x)."""
    first, *rest = node.operands
    if node.operator in (*COMPARISONS, "in"):
        return [Operation("-", (first, other)) for other in rest if not is_text(first) and not is_text(other)]
    if node.operator in ("min", "max"):
        return _changes_of_lead(node)
    if node.operator == "abs":
        return [first]
    if node.operator == "if":
        return _numbers_among([first])
    if node.operator in CONNECTIVES:
        return _numbers_among(node.operands)
    return []


def _changes_of_lead(node: Operation) -> list[Node]:
    """min(a, b, c) is min(min(a, b), c), so it bends where a - b or min(a, b) - c changes sign."""
    leader, *rest = node.operands
    differences: list[Node] = []
    for count, challenger in enumerate(rest, start=2):
        differences.append(Operation("-", (leader, challenger)))
        leader = Operation(node.operator, node.operands[:count])
    return differences


def _numbers_among(tested: Collection[Node]) -> list[Node]:
    """A number that is used as a condition switches at 0. A real condition has switches of its own."""
    return [operand for operand in tested if not _is_condition(operand) and not is_text(operand)]


def _squared(node: Operation) -> list[Node]:
    """What this operation raises to an even power, if anything."""
    match node.operator, node.operands:
        case "**", (base, Number(power)) if power > 0 and power % 2 == 0:
            return [base]
        case "*", (base, other) if base == other:
            return [base]
    return []


def _is_condition(node: Node) -> bool:
    return isinstance(node, Operation) and node.operator in CONDITIONS


def _substituted(node: Node, mapping: Mapping[str, Expression]) -> Node:
    if isinstance(node, Operation):
        return Operation(node.operator, tuple(_substituted(operand, mapping) for operand in node.operands))
    if isinstance(node, Name | Aggregate) and node.name in mapping:
        return mapping[node.name].tree
    return node


def _dates_since(node: Node, origin: Name, days_in_unit: Number) -> Node:
    if not isinstance(node, Operation):
        return node
    if node.operator == "date":
        return Operation("/", (Operation("-", (node, origin)), days_in_unit))
    return Operation(node.operator, tuple(_dates_since(operand, origin, days_in_unit) for operand in node.operands))


def _is_step(node: Node, names: Collection[str]) -> bool:
    if not isinstance(node, Operation):
        return _names(node).isdisjoint(names)
    if _is_condition(node):
        return True
    if node.operator == "if":
        _, then, otherwise = node.operands
        return _is_step(then, names) and _is_step(otherwise, names)
    return all(_is_step(operand, names) for operand in node.operands)


def _singular_operand(node: Operation) -> Node | None:
    """The operand, if any, at whose zero this operation or a derivative of it is infinite."""
    match node.operator, node.operands:
        case "**", (_, Number(power)) if power >= 0 and power.is_integer():
            return None
        case ("log" | "sqrt", (operand,)) | ("/", (_, operand)) | ("**", (operand, _)):
            return operand
    return None
