"""Names for array types, and small helpers for ragged arrays and sets of states."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
# Numbers are a float array with NaN for blanks; text is a pandas Categorical.
Column = Any


def offsets(counts: Ints | Bools) -> Ints:
    """Where each run starts when runs of these lengths are laid end to end, and then the total."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def ragged(counts: Ints) -> tuple[Ints, Ints]:
    """For every item of runs of these lengths: the run that it is in, and its place in that run.

    Counts [2, 3] give the runs [0, 0, 1, 1, 1] and the places [0, 1, 0, 1, 2].
    """
    run = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(run)) - offsets(counts)[run]
    return run, place


def is_count(values: Floats) -> Bools:
    """Whether each is a whole number, 0 or more. A blank is not."""
    return np.isfinite(values) & (values >= 0) & (values == np.floor(values))


def is_single(masks: Ints) -> Bools:
    """Whether each set of states, a bit mask, has exactly one member."""
    return np.bitwise_count(masks) == 1


def members(masks: Ints, size: int) -> Bools:
    """[state, *masks.shape]: whether each of `size` states is in each set."""
    states = np.arange(size).reshape(-1, *[1] * masks.ndim)
    return ((masks >> states) & 1).astype(bool)


def sum_by(group: Ints, values: Floats, size: int = 0) -> Floats:
    """[group]: the sum of its values, for at least `size` groups."""
    return np.bincount(group, weights=values, minlength=size).astype(float, copy=False)
