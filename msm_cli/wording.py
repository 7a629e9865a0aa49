"""Pieces of error messages."""

from collections.abc import Iterable
from difflib import get_close_matches


def shown(text: str, width: int = 60) -> str:
    """A user's text in quotes: short, on one line, and safe to print."""
    return f"'{printable(text if len(text) <= width else text[: width - 3] + '...')}'"


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def listed(names: Iterable[str], most: int = 25) -> str:
    names = list(names)
    return ", ".join(printable(name[:60]) for name in names[:most]) + (", ..." if len(names) > most else "")


def nearest(word: str, choices: Iterable[str]) -> str | None:
    by_lower_case = {choice[:60].lower(): choice for choice in choices}
    # Comparing is slow, and nobody mistypes one of thousands of names.
    matches = get_close_matches(word[:60].lower(), list(by_lower_case)[:200], n=1)
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    choices = list(choices)
    if (match := nearest(word, choices)) is not None:
        return f"Did you mean {shown(match)}?"
    return f"Choose from: {listed(choices)}." if choices else "There is none."
