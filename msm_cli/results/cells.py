"""A column's values as text, for files and for the eye. Users' text stays text in both."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats

_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # to a spreadsheet
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
# Controls, line separators, overrides of the writing direction, and undecodable bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

# Outside this range a number is easier to read with an exponent.
SMALLEST_PLAIN = 1e-4
LARGEST_PLAIN = 1e9
FEWEST_DECIMALS = 2  # they tell calendar times and AICs apart
FIGURES_OF_SMALLEST = 2  # significant, in the smallest number of a column
LARGEST_WITH_HUNDREDTHS = 1e12  # beyond which a float cannot be trusted to hold them


def cell_texts(column: pd.Series, write: Callable[[Any], str], blank: str = "") -> list[str]:
    """`write` of every value, called once for each distinct one, and `blank` for those that are missing."""
    if column.dtype == object:  # It may hold lists, or 1 beside True, which cannot be told apart by hashing.
        return [blank if missing else write(value) for value, missing in zip(column, column.isna(), strict=True)]
    codes, values = pd.factorize(column)
    texts = np.array([*map(write, values.tolist()), blank], dtype=object)
    return texts[codes].tolist()  # a missing value has the code -1


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def csv_cell(value: Any) -> str:
    """Quoted where needed, and guarded by an apostrophe if a spreadsheet would take it for a formula."""
    text = str(value)
    is_formula = text.startswith(_STARTS_A_FORMULA) and not _NUMERAL.fullmatch(text)
    if is_formula and not isinstance(value, float):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def unguarded(text: str) -> str:
    """Without the apostrophe that `csv_cell` may have put before it."""
    is_guarded = text.startswith("'") and text[1:].startswith(_STARTS_A_FORMULA)
    return text[1:] if is_guarded else text


def escaped(text: str) -> str:
    """The text with whatever a terminal would obey spelt out, as in \\x1b."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def rounded(value: float, digits: int) -> str:
    """A number that stands alone, to `digits` significant figures."""
    if value == 0:
        return "0"
    return _number_writer(np.array([value]), np.empty(0), digits)(value)


def readable_cells(column: pd.Series, digits: int, beside: Sequence[pd.Series] = ()) -> list[str]:
    """With the same decimals all the way down. `beside` is an estimate and its limits, if the column is one of them."""
    if column.dtype.kind != "f":
        return cell_texts(
            column, lambda value: rounded(value, digits) if isinstance(value, float) else escaped(str(value))
        )
    main, *others = (each.dropna().to_numpy(dtype=float) for each in beside or [column])
    values = np.concatenate([main, *others])
    # Counts and round times need no more decimals than they have.
    if np.all(np.abs(values) < LARGEST_WITH_HUNDREDTHS):
        for decimals in range(FEWEST_DECIMALS + 1):
            if np.allclose(values, values.round(decimals), rtol=1e-14, atol=0):
                return cell_texts(column, f"{{:z.{decimals}f}}".format)
    return cell_texts(column, _number_writer(main, values, digits))


def _number_writer(main: Floats, others: Floats, digits: int) -> Callable[[float], str]:
    """Decimals that give `digits` figures to the largest of `main` and, within reason, to its median."""
    sizes = _plain_sizes(main)
    all_sizes = np.append(sizes, _plain_sizes(others))
    wanted = [FEWEST_DECIMALS]
    if len(sizes):
        wanted.append(_decimals_for(sizes.max(), digits))
        wanted.append(min(_decimals_for(float(np.median(sizes)), digits), digits - 1))
    if len(all_sizes):
        wanted.append(_decimals_for(all_sizes.min(), FIGURES_OF_SMALLEST))
    decimals = max(wanted)

    def write(value: float) -> str:
        is_plain = value == 0 or SMALLEST_PLAIN <= abs(value) < LARGEST_PLAIN
        return f"{value:z.{decimals}f}" if is_plain else f"{value:.{digits - 1}e}"

    return write


def _plain_sizes(values: Floats) -> Floats:
    sizes = np.abs(values)
    return sizes[(sizes >= SMALLEST_PLAIN) & (sizes < LARGEST_PLAIN)]


def _decimals_for(size: float, figures: int) -> int:
    return figures - 1 - math.floor(math.log10(size))
