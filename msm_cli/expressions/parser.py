"""Text to an expression's tree, by precedence climbing. Nothing is ever executed."""

import math
import re
from typing import NoReturn

from msm_cli import limits
from msm_cli.errors import InputError
from msm_cli.expressions.tokens import Token, states_in, tokens, unquoted, unreadable
from msm_cli.expressions.tree import (
    BINDING,
    COMPARISONS,
    ROW_CHOICES,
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

FUNCTIONS = ("log", "exp", "sqrt", "abs", "min", "max", "missing", "first", "last", "previous", "date")
# Names that no column may have. One may well be called previous(stroke), so that is not among them.
AGGREGATE_NAME = re.compile(r"(first|last)\(.*\)", re.DOTALL)

_NOT_AN_OPERATOR = -1  # binds less tightly than any, and so ends an expression
_UNCLOSED = "Inside { } or [ ], YAML ends a value at a comma: put the whole expression in quotes"


def parse_tree(text: str, rates: bool = False) -> Node:
    if len(text) > limits.MAX_EXPRESSION_LENGTH:
        raise InputError(f"An expression may have at most {limits.MAX_EXPRESSION_LENGTH:,} characters.")
    parser = _ExpressionParser(text, rates)
    tree = parser.expression()
    if parser.next.kind != "end":
        hint = 'Put names with spaces in `backticks`, and the expression in quotes: "`visit date` / 12"'
        parser.fail(f"An operator is missing before {shown(parser.next.text)}. {hint}")
    return within_limits(tree)


def within_limits(node: Node) -> Node:
    tree = extent(node)
    if tree.size > limits.MAX_EXPRESSION_SIZE or tree.depth > limits.MAX_EXPRESSION_DEPTH:
        raise _too_big()
    return node


def _too_big() -> InputError:
    return InputError(
        f"The expression is too big: it may have at most {limits.MAX_EXPRESSION_SIZE:,} parts, "
        f"nested at most {limits.MAX_EXPRESSION_DEPTH} deep."
    )


class _ExpressionParser:
    """Each method reads one construct from `next` onwards, and returns its node."""

    def __init__(self, text: str, rates: bool) -> None:
        self.text = text
        self.rates = rates
        self.open_expressions = 0
        self.open_aggregates = 0  # calls of first(), last() and previous()
        self.tokens = tokens(text, rates)
        self.next = next(self.tokens)

    def fail(self, reason: str, token: Token | None = None) -> NoReturn:
        raise unreadable(self.text, (token or self.next).start, reason)

    def take(self) -> Token:
        token = self.next
        self.next = next(self.tokens, token)  # the end repeats
        return token

    def accept(self, symbol: str) -> bool:
        """Takes this symbol if it comes next, and says whether it did."""
        if not self.next.is_symbol(symbol):
            return False
        self.take()
        return True

    def expect(self, symbol: str, hint: str = "") -> None:
        if self.accept(symbol):
            return
        if self.next.kind == "end" and symbol in (")", "]"):
            hint = _UNCLOSED
        self.fail(f"Expected '{symbol}'. {hint}".strip())

    def expression(self, binding: int = 0) -> Node:
        """The longest expression from here whose operators bind at least this tightly."""
        self.open_expressions += 1
        if self.open_expressions > limits.MAX_EXPRESSION_DEPTH:
            raise _too_big()
        if self.next.is_symbol("not") and binding > BINDING["not"]:
            self.fail("It is unclear how far this 'not' reaches. Add brackets, as in 2 * (not x)")
        node = self.prefix()
        while self.next_binding() >= binding:
            node = within_limits(self.infix(node))
        self.open_expressions -= 1
        return node

    def next_binding(self) -> int:
        """How tightly the next token binds to an operand before it."""
        if self.next.kind != "symbol":
            return _NOT_AN_OPERATOR
        if self.next.text == "not":  # after an operand, it can only begin "not in"
            return BINDING["in"]
        return BINDING.get(self.next.text, _NOT_AN_OPERATOR)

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
        if operator == "**":
            return self.power(left, token)
        right = self.expression(BINDING[operator] + 1)  # so a - b - c is (a - b) - c
        return Operation(operator, (left, right))

    def power(self, base: Node, token: Token) -> Node:
        """The exponent may have a sign, and a ** b ** c is a ** (b ** c)."""
        exponent = self.expression(BINDING["negate"])
        if isinstance(exponent, Number) and abs(exponent.value) > limits.MAX_POWER:
            self.fail(f"A power may be at most {limits.MAX_POWER}", token)
        return Operation("**", (base, exponent))

    def comparison(self, operator: str, left: Node) -> Node:
        """a < b < c means a < b and b < c."""
        right = self.expression(BINDING["in"] + 1)
        node: Node = Operation(operator, (left, right))
        while self.next.is_symbol(*COMPARISONS):
            operator = self.take().text
            left = right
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
            return self.number(token)
        if token.kind == "text":
            return Text(token.text[1:-1])
        if token.kind == "rate":
            return Rate(*states_in(token))
        if self.accept("("):
            return self.call(token)
        if token.text in TRUTHS:
            return Number(TRUTHS[token.text])
        name = unquoted(token.text)
        if not name or AGGREGATE_NAME.fullmatch(name):
            self.fail(f"{shown(name)} cannot name a column", token)
        return Name(name)

    def number(self, token: Token) -> Node:
        value = float(token.text)
        if not math.isfinite(value):
            self.fail("The number is too large", token)
        return Number(value)

    def call(self, token: Token) -> Node:
        function = token.text
        if function == "q":
            self.fail(f"Write q(from, to). {_UNCLOSED}" if self.rates else "q() belongs in 'equals' only", token)
        if function not in FUNCTIONS:
            self.fail(f"Unknown function {shown(function)}. {suggestion(function, FUNCTIONS)}", token)
        if function in ROW_CHOICES:
            return self.aggregate(token)
        if function == "date":
            return self.date(token)
        return Operation(function, self.arguments(token))

    def aggregate(self, token: Token) -> Node:
        self.open_aggregates += 1
        if self.open_aggregates > limits.MAX_AGGREGATE_DEPTH:
            self.fail(f"previous(), first() and last() may be nested at most {limits.MAX_AGGREGATE_DEPTH} deep", token)
        (argument,) = self.arguments(token)
        self.open_aggregates -= 1
        return Aggregate(ROW_CHOICES[token.text], argument)

    def date(self, token: Token) -> Node:
        parts = self.items(")")
        if len(parts) != 3:
            self.fail("Write date(year, month, day). If the day is not known, give 15", token)
        return Operation("date", parts)

    def arguments(self, function: Token) -> tuple[Node, ...]:
        arguments = self.items(")")
        takes_several = function.text in ("min", "max")
        if takes_several and len(arguments) == 1:
            self.fail(f"{function.text}() takes two or more arguments", function)
        if not takes_several and len(arguments) > 1:
            self.fail(f"{function.text}() takes one argument", function)
        return arguments
