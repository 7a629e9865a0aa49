"""Text to an expression's tree, by precedence climbing. Nothing is ever executed."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from msm_cli import limits
from msm_cli.errors import InputError
from msm_cli.expressions.tree import (
    BINDING,
    COMPARISONS,
    KEYWORDS,
    PLAIN_NAME,
    TRUTHS,
    Aggregate,
    Name,
    Node,
    Number,
    Operation,
    Rate,
    Text,
    extent,
)
from msm_cli.wording import shown, suggestion

FUNCTIONS = ("log", "exp", "sqrt", "abs", "min", "max", "missing", "first", "last")
UNSIGNED_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
AGGREGATE_NAME = re.compile(r"(first|last)\(.*\)", re.DOTALL)

_QUOTED = r""""[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’"""
_STATE = rf"""\s*+(?:{_QUOTED}|`[^`]*`)\s*+|(?:(?!->)[^(),→])++"""
_RATE = re.compile(rf"q\s*+\(({_STATE})(?:,|->|→)({_STATE})\)")
_TOKEN = re.compile(
    rf"(?P<number>{UNSIGNED_NUMBER})|(?P<word>{PLAIN_NAME.pattern})|(?P<name>`[^`]*`)|(?P<text>{_QUOTED})"
    r"|(?P<symbol>\*\*|[=!<>]=|[-+*/<>()\[\],−–≤≥≠×])|(?P<space>\s+)"
)
_TYPOGRAPHY = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "≠": "!=", "×": "*"}
_HABITS = {
    "=": "Write == to compare",
    "&": "Write 'and'",
    "|": "Write 'or'",
    "!": "Write 'not', or != for 'differs from'",
    "^": "Write ** for a power",
    "%": "For a choice of values write x in [1, 2]",
    ":": "For a product write a * b",
    **dict.fromkeys("\"'`“‘", "The quote is never closed"),
}
_UNCLOSED = "Inside { } or [ ], YAML ends a value at a comma: put the whole expression in quotes"


class _Token(NamedTuple):
    kind: str  # number, name, text, symbol (keywords too), rate or end
    text: str
    start: int


def parse_tree(text: str, rates: bool = False) -> Node:
    if len(text) > limits.MAX_EXPRESSION_LENGTH:
        raise InputError(f"An expression may have at most {limits.MAX_EXPRESSION_LENGTH:,} characters.")
    parser = _Parser(text, rates)
    tree = parser.expression()
    if parser.next.kind != "end":
        hint = 'Put names with spaces in `backticks`, and the expression in quotes: "`visit date` / 12"'
        parser.fail(f"An operator is missing before {shown(parser.next.text)}. {hint}")
    return within_limits(tree)


def within_limits(node: Node) -> Node:
    size, depth = extent(node)
    if size > limits.MAX_EXPRESSION_SIZE or depth > limits.MAX_EXPRESSION_DEPTH:
        raise _too_big()
    return node


def _too_big() -> InputError:
    return InputError(
        f"The expression is too big: it may have at most {limits.MAX_EXPRESSION_SIZE:,} parts, "
        f"nested at most {limits.MAX_EXPRESSION_DEPTH} deep."
    )


def _unreadable(text: str, position: int, reason: str) -> InputError:
    place = "its end" if position >= len(text) else f"character {position + 1}"
    stop = "" if reason.endswith((".", "?")) else "."
    return InputError(f"Cannot read the expression {shown(text, 100)} at {place}. {reason}{stop}")


def _tokens(text: str, rates: bool) -> Iterator[_Token]:
    position = 0
    while position < len(text):
        match = (rates and _RATE.match(text, position)) or _TOKEN.match(text, position)
        if not match:
            character = text[position]
            hint = _HABITS.get(character, "Put text in quotes, and odd column names in `backticks`")
            raise _unreadable(text, position, f"Unexpected {character!r}. {hint}")
        kind, found = match.lastgroup or "rate", _TYPOGRAPHY.get(match[0], match[0])
        if kind == "word":
            kind = "symbol" if found in KEYWORDS else "name"
        if kind != "space":
            yield _Token(kind, found, position)
        position = match.end()
    yield _Token("end", "", position)


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if re.fullmatch(rf"{_QUOTED}|`[^`]*`", text) else text


class _Parser:
    def __init__(self, text: str, rates: bool) -> None:
        self.text, self.rates = text, rates
        self.nesting = self.aggregates = 0  # how many expressions, and calls of first() or last(), are open
        self.tokens = _tokens(text, rates)
        self.next = next(self.tokens)

    def fail(self, reason: str, token: _Token | None = None) -> NoReturn:
        raise _unreadable(self.text, (token or self.next).start, reason)

    def take(self) -> _Token:
        token, self.next = self.next, next(self.tokens, self.next)
        return token

    def accept(self, symbol: str) -> bool:
        found = self.next[:2] == ("symbol", symbol)
        if found:
            self.take()
        return found

    def expect(self, symbol: str, hint: str = "") -> None:
        if not self.accept(symbol):
            hint = _UNCLOSED if self.next.kind == "end" and symbol in ")]" else hint
            self.fail(f"Expected '{symbol}'. {hint}".strip())

    def expression(self, binding: int = 0) -> Node:
        """The longest expression from here whose operators bind at least this tightly."""
        self.nesting += 1
        if self.nesting > limits.MAX_EXPRESSION_DEPTH:
            raise _too_big()
        if self.next[:2] == ("symbol", "not") and binding > BINDING["not"]:
            self.fail("It is unclear how far this 'not' reaches. Add brackets, as in 2 * (not x)")
        node = self.prefix()
        while self.next_binding() >= binding:
            node = within_limits(self.infix(node))
        self.nesting -= 1
        return node

    def next_binding(self) -> int:
        if self.next.kind != "symbol":
            return -1
        return BINDING.get("in" if self.next.text == "not" else self.next.text, -1)

    def prefix(self) -> Node:
        if self.accept("not"):
            return Operation("not", (self.expression(BINDING["not"]),))
        if self.accept("+"):
            return self.expression(BINDING["negate"])
        if self.accept("-"):
            operand = self.expression(BINDING["negate"])
            return Number(-operand.value) if isinstance(operand, Number) else Operation("negate", (operand,))
        if self.accept("("):
            node = self.expression()
            self.expect(")")
            return node
        return self.leaf()

    def infix(self, left: Node) -> Node:
        token = self.take()
        operator = token.text
        if operator in COMPARISONS:
            return self.comparison(operator, left)
        if operator in ("in", "not"):
            return self.membership(left, negated=operator == "not")
        if operator == "if":
            condition = self.expression(BINDING["or"])
            self.expect("else", "Write: a if condition else b")
            return Operation("if", (condition, left, self.expression()))
        right = self.expression(BINDING["negate"] if operator == "**" else BINDING[operator] + 1)
        if operator == "**" and isinstance(right, Number) and abs(right.value) > limits.MAX_POWER:
            self.fail(f"A power may be at most {limits.MAX_POWER}", token)
        return Operation(operator, (left, right))

    def comparison(self, operator: str, left: Node) -> Node:
        """a < b < c means a < b and b < c."""
        right = self.expression(BINDING["in"] + 1)
        node: Node = Operation(operator, (left, right))
        while self.next.kind == "symbol" and self.next.text in COMPARISONS:
            operator, left = self.take().text, right
            right = self.expression(BINDING["in"] + 1)
            node = within_limits(Operation("and", (node, Operation(operator, (left, right)))))
        return self.unchained(node)

    def membership(self, left: Node, negated: bool) -> Node:
        if negated:
            self.expect("in")
        self.expect("[", "Write: x in [1, 2]")
        node = Operation("in", (left, *self.items("]")))
        return self.unchained(Operation("not", (node,)) if negated else node)

    def unchained(self, node: Node) -> Node:
        if self.next_binding() >= BINDING["in"]:
            self.fail("It is unclear what 'in' applies to. Add brackets")
        return node

    def items(self, closing: str) -> tuple[Node, ...]:
        items = [self.expression()]
        while self.accept(",") and self.next.text != closing:
            items.append(self.expression())
        self.expect(closing)
        return tuple(items)

    def leaf(self) -> Node:
        if self.next.kind in ("symbol", "end"):
            self.fail("Expected a number, a name or quoted text")
        token = self.take()
        if token.kind == "number":
            if not math.isfinite(value := float(token.text)):
                self.fail("The number is too large", token)
            return Number(value)
        if token.kind == "text":
            return Text(token.text[1:-1])
        if match := token.kind == "rate" and _RATE.match(token.text):
            return Rate(_unquoted(match[1]), _unquoted(match[2]))
        if self.accept("("):
            return self.call(token)
        if token.text in TRUTHS:
            return Number(TRUTHS[token.text])
        name = _unquoted(token.text)
        if not name or AGGREGATE_NAME.fullmatch(name):
            self.fail(f"{shown(name)} cannot name a column", token)
        return Name(name)

    def call(self, token: _Token) -> Node:
        function = token.text
        if function == "q":
            self.fail(f"Write q(from, to). {_UNCLOSED}" if self.rates else "q() belongs in 'equals' only", token)
        if function not in FUNCTIONS:
            self.fail(f"Unknown function {shown(function)}. {suggestion(function, FUNCTIONS)}", token)
        is_aggregate = function in ("first", "last")
        self.aggregates += is_aggregate
        if self.aggregates > limits.MAX_AGGREGATE_DEPTH:
            self.fail(f"first() and last() may be nested at most {limits.MAX_AGGREGATE_DEPTH} deep", token)
        arguments = self.items(")")
        self.aggregates -= is_aggregate
        takes_several = function in ("min", "max")
        if takes_several != (len(arguments) > 1):
            self.fail(f"{function}() takes {'two or more arguments' if takes_several else 'one argument'}", token)
        if is_aggregate:
            return Aggregate("first" if function == "first" else "last", arguments[0])
        return Operation(function, arguments)
