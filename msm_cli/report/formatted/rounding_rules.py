"""Numbers as a paper prints them: the same decimals down a column, and in an estimate and its limits."""

import math

import numpy as np
import pandas as pd

from msm_cli.report.formatted.paper_table import Cell
from msm_cli.results.cells import LARGEST_PLAIN

FIGURES_OF_LARGEST = 3  # significant, in a column's largest number
FIGURES_OF_TYPICAL = 2  # and at least these in its median
MOST_CHOSEN_DECIMALS = 6  # beyond which numbers are easier to read with an exponent
RATIO_DECIMALS = 2
PROBABILITY_DECIMALS = 3
CYCLE_DECIMALS = 6  # the chance of a move in one short cycle is small
FIGURES_OF_LABEL = 6  # of a time, say: 70.0833


def suitable_decimals(values: pd.Series) -> int | None:
    """None if they are all so small that they need exponents."""
    sizes = np.abs(values.to_numpy(dtype=float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not len(sizes):
        return RATIO_DECIMALS
    for_largest = FIGURES_OF_LARGEST - 1 - math.floor(math.log10(sizes.max()))
    for_typical = FIGURES_OF_TYPICAL - 1 - math.floor(math.log10(np.median(sizes)))
    if for_largest > MOST_CHOSEN_DECIMALS:
        return None
    return min(max(for_largest, for_typical, 0), MOST_CHOSEN_DECIMALS)


def number_text(value: float, decimals: int | None) -> str:
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if decimals is None or abs(value) >= LARGEST_PLAIN:
        return f"{value:.{FIGURES_OF_LARGEST - 1}e}" if value else "0"
    return f"{value:z.{decimals}f}"  # z: never -0.00


def number_cell(value: float, decimals: int | None) -> Cell:
    return Cell(number_text(value, decimals), value if math.isfinite(value) else None, decimals)


def label_cell(value: float) -> Cell:
    """A number that says what a row is, such as a time, is never rounded as results are."""
    if not math.isfinite(value):
        return number_cell(value, None)
    is_whole = value == int(value)
    decimals = 0 if is_whole else max(FIGURES_OF_LABEL - 1 - math.floor(math.log10(abs(value))), RATIO_DECIMALS)
    text = f"{value:.{decimals}f}"
    return Cell(text if is_whole else text.rstrip("0").rstrip("."), value)


def interval_text(lower: float, upper: float, decimals: int | None) -> str:
    if math.isnan(lower) and math.isnan(upper):
        return ""
    return f"({number_text(lower, decimals) or '?'}, {number_text(upper, decimals) or '?'})"
