"""Dividing subjects into groups, and sampling them."""

from itertools import pairwise

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.callers import option
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.model.facts import level_name

MOST_GROUPS = 10
FEW_VALUES = 6  # a number with more is cut at its quartiles
BLANK = -1  # the code that pandas gives to a missing value
FEWEST_DIGITS = 4  # of a cut in a label
ALL_DIGITS = 17


def some_of(subjects: Ints, most: int, rng: np.random.Generator) -> Ints:
    """All of them, or a random sample of `most`, in order."""
    if len(subjects) <= most:
        return subjects
    return np.sort(rng.choice(subjects, most, replace=False))


def about_sample(size: int, n_subjects: int) -> list[str]:
    """A sentence, or none if the sample is everyone."""
    return [f"This uses a random {size:,} of the {n_subjects:,} subjects."] if size < n_subjects else []


def covariate_groups(panel: Panel, name: str) -> dict[str, Ints]:
    """Subjects by their value on the first row. Those with none are the last group."""
    if name not in panel.columns:
        raise InputError(f"{option('--by')} takes a column or a derived name with a value on first rows, not {name}.")
    column = panel.columns[name][panel.first_rows]
    codes, values = pd.factorize(column, sort=True)
    if isinstance(column, np.ndarray) and len(values) > FEW_VALUES:
        cuts = quartiles(column)
        codes = np.where(codes == BLANK, BLANK, np.searchsorted(cuts, column))
        labels = range_labels(cuts)
    else:
        labels = [level_name(value) for value in values.tolist()]
    if len(labels) > MOST_GROUPS:
        raise InputError(
            f"{option('--by')}: {name} has {len(labels):,} levels; the limit is {MOST_GROUPS}. Group them in the data."
        )
    label_of = dict(enumerate(labels)) | {BLANK: "(blank)"}
    return {label: np.flatnonzero(codes == code) for code, label in label_of.items() if (codes == code).any()}


def even_cuts(values: Floats, usual_size: int) -> Floats:
    """Between groups of about equal size, and no smaller than that on average. A group holds its upper end."""
    count = min(MOST_GROUPS, len(values) // usual_size)
    if count <= 1:
        return np.zeros(0)
    return np.unique(np.quantile(values, np.arange(1, count) / count, method="lower"))


def quartiles(values: Floats) -> Floats:
    """The distinct ones. Each is one of the values, and blanks are left out."""
    return np.unique(np.nanquantile(values, [0.25, 0.5, 0.75], method="lower"))


def range_labels(cuts: Floats) -> list[str]:
    """For the ranges that these cuts make, each of which includes its upper end."""
    if len(cuts) == 0:
        return ["all"]
    digits = _digits_that_tell_apart(cuts)
    ends = [np.format_float_positional(cut, digits, fractional=False, trim="-") for cut in cuts]
    inner = [f"over {low} to {high}" for low, high in pairwise(ends)]
    return [f"up to {ends[0]}", *inner, f"over {ends[-1]}"]


def _digits_that_tell_apart(cuts: Floats) -> int:
    for digits in range(FEWEST_DIGITS, ALL_DIGITS):
        if len({f"{cut:.{digits}g}" for cut in cuts}) == len(cuts):
            return digits
    return ALL_DIGITS
