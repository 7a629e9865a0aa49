"""An expression's text as a row of tokens: numbers, names, quoted text and symbols."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from msm_cli.errors import InputError
from msm_cli.expressions.tree import KEYWORDS, PLAIN_NAME
from msm_cli.wording import shown

UNSIGNED_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NUMERAL = re.compile(rf"[-+]?{UNSIGNED_NUMBER}")
_QUOTED = r""""[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’"""
_IN_BACKTICKS = r"`[^`]*`"
# q(from, to) is one token, since the name of a state may hold spaces and symbols without being quoted.
_STATE = rf"""\s*+(?:{_QUOTED}|{_IN_BACKTICKS})\s*+|(?:(?!->)[^(),→])++"""
_RATE = re.compile(rf"(?P<rate>q\s*+\((?P<source>{_STATE})(?:,|->|→)(?P<target>{_STATE})\))")
_TOKEN = re.compile(
    rf"(?P<number>{UNSIGNED_NUMBER})"
    rf"|(?P<word>{PLAIN_NAME.pattern})"
    rf"|(?P<name>{_IN_BACKTICKS})"
    rf"|(?P<text>{_QUOTED})"
    r"|(?P<symbol>\*\*|[=!<>]=|[-+*/<>()\[\],−–≤≥≠×])"
    r"|(?P<space>\s+)"
)
_TYPOGRAPHY = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "≠": "!=", "×": "*"}
# What someone who is used to R, Stata or SAS may have meant by a character that has no meaning here.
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


class Token(NamedTuple):
    kind: str  # number, name, text, symbol (keywords too), rate or end
    text: str
    start: int

    def is_symbol(self, *symbols: str) -> bool:
        return self.kind == "symbol" and self.text in symbols


def tokens(text: str, rates: bool) -> Iterator[Token]:
    """The last is always the end. `rates` allows q(from, to)."""
    position = 0
    while position < len(text):
        match = _match_at(text, position, rates)
        kind = str(match.lastgroup)
        spelling = _TYPOGRAPHY.get(match.group(), match.group())
        if kind == "word":
            kind = "symbol" if spelling in KEYWORDS else "name"
        if kind != "space":
            yield Token(kind, spelling, position)
        position = match.end()
    yield Token("end", "", position)


def _match_at(text: str, position: int, rates: bool) -> re.Match[str]:
    rate = _RATE.match(text, position) if rates else None
    match = rate or _TOKEN.match(text, position)
    if not match:
        character = text[position]
        hint = _HABITS.get(character, "Put text in quotes, and odd column names in `backticks`")
        raise unreadable(text, position, f"Unexpected {character!r}. {hint}")
    return match


def states_in(rate: Token) -> tuple[str, str]:
    """The from and to of q(from, to)."""
    match = _RATE.match(rate.text)
    assert match is not None
    return unquoted(match["source"]), unquoted(match["target"])


def unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if re.fullmatch(rf"{_QUOTED}|{_IN_BACKTICKS}", text) else text


def unreadable(text: str, position: int, reason: str) -> InputError:
    place = "its end" if position >= len(text) else f"character {position + 1}"
    stop = "" if reason.endswith((".", "?")) else "."
    return InputError(f"Cannot read the expression {shown(text, width=100)} at {place}. {reason}{stop}")


def is_number(text: str) -> bool:
    """Whether it spells a finite number. `float` alone would take 1_0 for 10."""
    return bool(NUMERAL.fullmatch(text.strip())) and math.isfinite(float(text))
