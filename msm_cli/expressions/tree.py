"""The nodes that an expression is made of, and their canonical text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
TESTS_OF_EQUALITY = ("==", "!=", "in")
CONNECTIVES = ("and", "or", "not")
CONDITIONS = (*COMPARISONS, *CONNECTIVES, "in", "missing")  # operations whose result is 0 or 1
KEYWORDS = {*CONNECTIVES, "in", "if", "else"}
TRUTHS = {"true": 1.0, "True": 1.0, "TRUE": 1.0, "false": 0.0, "False": 0.0, "FALSE": 0.0}
# Dots are allowed because R puts them in column names.
PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
# How tightly each operator binds. Function calls and leaves bind tighter than all.
BINDING = {"if": 1, "or": 2, "and": 3, "not": 4, "in": 5, "+": 6, "-": 6, "*": 7, "/": 7, "negate": 8, "**": 9}
BINDING |= dict.fromkeys(COMPARISONS, BINDING["in"])
RowChoice = Literal["first", "last", "previous"]
ROW_CHOICES: dict[str, RowChoice] = {"first": "first", "last": "last", "previous": "previous"}
_QUOTES = (('"', '"'), ("'", "'"), ("“", "”"))  # opening and closing, in order of preference


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Text:
    value: str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Aggregate:
    """first(x), last(x) or previous(x). To the rest of an expression it is a leaf, named by its canonical text."""

    function: RowChoice
    argument: "Node"

    @cached_property
    def name(self) -> str:
        return f"{self.function}({written(self.argument)})"


@dataclass(frozen=True)
class Rate:
    """q(from, to), in `equals`."""

    source: str
    target: str


@dataclass(frozen=True)
class Operation:
    """An operator or function. The operands of "if" are (condition, then, else); those of "in" are (x, *items)."""

    operator: str
    operands: tuple["Node", ...]
    # Kept on the node: substitution shares subtrees, so counting by walking could take exponential time.
    size: int = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        extents = [extent(operand) for operand in self.operands]
        object.__setattr__(self, "size", 1 + sum(operand.size for operand in extents))
        object.__setattr__(self, "depth", 1 + max(operand.depth for operand in extents))


Node = Number | Text | Name | Aggregate | Rate | Operation


class TreeExtent(NamedTuple):
    size: int  # the number of nodes
    depth: int  # the number of levels


def extent(node: Node) -> TreeExtent:
    if isinstance(node, Operation):
        return TreeExtent(node.size, node.depth)
    if isinstance(node, Aggregate):
        argument = extent(node.argument)
        return TreeExtent(argument.size + 1, argument.depth + 1)
    return TreeExtent(size=1, depth=1)


def walk(node: Node) -> Iterator[Node]:
    """Every node, innermost first, without entering first(), last() or previous()."""
    if isinstance(node, Operation):
        for operand in node.operands:
            yield from walk(operand)
    yield node


def is_text(node: Node) -> bool:
    """Whether the node is text whatever the data are."""
    if isinstance(node, Operation) and node.operator == "if":
        _, then, otherwise = node.operands
        return is_text(then) or is_text(otherwise)
    return isinstance(node, Text)


def written(node: Node, binding: int = 0) -> str:
    """Text that parses back to this node; in brackets if it binds less tightly than `binding`."""
    match node:
        case Number(value):
            text = repr(value).removesuffix(".0")
            return f"({text})" if text.startswith("-") and binding > BINDING["negate"] else text
        case Text(value):
            return _quoted(value)
        case Name(name):
            is_plain = PLAIN_NAME.fullmatch(name) and name not in KEYWORDS and name not in TRUTHS
            return name if is_plain else f"`{name}`"
        case Aggregate():
            return node.name
        case Rate(source, target):
            return f"q({_quoted(source)}, {_quoted(target)})"
    if node.operator not in BINDING:
        return f"{node.operator}({', '.join(map(written, node.operands))})"
    text = _written_operator(node.operator, node.operands)
    return f"({text})" if BINDING[node.operator] < binding else text


def _quoted(text: str) -> str:
    """There are no escapes, so this takes quotes that the text does not hold."""
    for opening, closing in _QUOTES:
        if closing not in text:
            return f"{opening}{text}{closing}"
    return f"‘{text}’"


def _written_operator(operator: str, operands: tuple[Node, ...]) -> str:
    binding = BINDING[operator]
    tighter = binding + 1
    match operator, operands:
        case "negate", (operand,):
            return f"-{written(operand, binding)}"
        case "not", (operand,):
            return f"not {written(operand, binding)}"
        case "if", (condition, then, otherwise):
            return f"{written(then, tighter)} if {written(condition, tighter)} else {written(otherwise, binding)}"
        case "in", (tested, *items):
            return f"{written(tested, tighter)} in [{', '.join(map(written, items))}]"
        case "**", (base, power):
            return f"{written(base, tighter)} ** {written(power, BINDING['negate'])}"
    left, right = operands
    # (a - b) - c needs no brackets, but (a < b) < c is not a < b < c.
    left_binding = tighter if operator in COMPARISONS else binding
    return f"{written(left, left_binding)} {operator} {written(right, tighter)}"
