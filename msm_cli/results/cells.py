"""A column's values as text, for files and for the eye. Users' text stays text in both."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
# Controls, line separators, overrides of the writing direction, and undecodable bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def each(column: pd.Series, write: Callable[[Any], str], blank: str = "") -> list[str]:
    """`write` of every value, called once for each distinct one."""
    if column.dtype == object:  # It may hold lists, or 1 beside True, which cannot be told apart by hashing.
        return [blank if gone else write(value) for value, gone in zip(column, column.isna(), strict=True)]
    codes, values = pd.factorize(column)
    return np.array([*map(write, values.tolist()), blank], dtype=object)[codes].tolist()


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def csv_cell(value: Any) -> str:
    text = str(value)
    is_formula = text.startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMERAL.fullmatch(text)
    if is_formula and not isinstance(value, float):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def printable(text: str) -> str:
    """The text with whatever a terminal would obey spelt out, as in \\x1b."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def rounded(value: float, digits: int) -> str:
    """`digits` significant figures, but two decimals at least: they tell calendar times and AICs apart."""
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 2)}f}"


def readable_cells(column: pd.Series, digits: int) -> list[str]:
    if column.dtype.kind != "f":
        return each(column, lambda value: rounded(value, digits) if isinstance(value, float) else printable(str(value)))
    values = column.dropna().to_numpy(dtype=float)
    # Counts and round times need no trailing zeros.
    if np.all(np.abs(values) < 1e12) and np.allclose(values, values.round(2), rtol=1e-14, atol=0):
        return each(column, lambda value: f"{value:.2f}".rstrip("0").rstrip("."))
    return each(column, lambda value: rounded(value, digits))
