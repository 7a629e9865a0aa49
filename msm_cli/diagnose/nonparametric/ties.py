"""Which times are tied, given that they have been rounded."""

import numpy as np

from msm_cli.arrays import Floats, Ints

ROUNDING_OF_SPREAD = np.sqrt(np.finfo(float).eps)  # half the digits, so that the unit and origin of time do not matter
ROUNDING_OF_SIZE = 1e-11  # the last five digits, for times that are far from 0


def tied_times(time: Floats) -> tuple[Floats, Ints]:
    """The distinct times, and each time's place among them. Of times that differ only by rounding, the least stands."""
    values, place = np.unique(time, return_inverse=True)
    if len(values) == 0:
        return values, place
    tolerance = max(ROUNDING_OF_SPREAD * values.std(), ROUNDING_OF_SIZE * np.abs(values).max())
    is_new = np.diff(values, prepend=-np.inf) > tolerance
    return values[is_new], (np.cumsum(is_new) - 1)[place]
