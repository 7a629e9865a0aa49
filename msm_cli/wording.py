"""Pieces of error messages."""

from collections.abc import Iterable
from difflib import get_close_matches

SHOWN_WIDTH = 60  # characters of a user's name or value: enough to know it by, and a message stays readable
_MAX_COMPARED = 200  # comparing is slow, and nobody mistypes one of thousands of names
_ELLIPSIS = "..."


def shown(text: str, width: int = SHOWN_WIDTH) -> str:
    """A user's text in quotes: short, on one line, and safe to print."""
    if len(text) > width:
        text = text[: width - len(_ELLIPSIS)] + _ELLIPSIS
    return f"'{printable(text)}'"


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def listed(names: Iterable[str], most: int = 25) -> str:
    """The first names, with commas between."""
    names = list(names)
    text = ", ".join(printable(name[:SHOWN_WIDTH]) for name in names[:most])
    return f"{text}, {_ELLIPSIS}" if len(names) > most else text


def joined_by_and(phrases: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that this word may be a misspelling of, whatever its case."""
    by_lower_case = {choice[:SHOWN_WIDTH].lower(): choice for choice in choices}
    matches = get_close_matches(word[:SHOWN_WIDTH].lower(), list(by_lower_case)[:_MAX_COMPARED], n=1)
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    choices = list(choices)
    meant = nearest(word, choices)
    if meant is not None:
        return f"Did you mean {shown(meant)}?"
    return f"Choose from: {listed(choices)}." if choices else "There is none."
