"""Whether two times are one time, rounded in two ways."""

import numpy as np

from msm_cli.arrays import Bools, Floats

# As a share of the times themselves, so that tiny gaps near 0 stay gaps. It covers a few steps of arithmetic and text
# with 15 digits, and is under a millisecond for seconds since 1970.
DOUBLE_ROUNDING = 5e-13
SINGLE_ROUNDING = float(np.finfo(np.float32).eps)
# Ages, calendar years and days lie below this. Above it, single precision is coarser than gaps that may be real.
LARGEST_SINGLE = 2.0**16


def same_time(one: Floats, other: Floats) -> Bools:
    """Where the two are equal, or differ only by rounding. Different whole numbers never do, nor does a blank."""
    same = one == other
    unequal_but_near = np.flatnonzero(~same & (np.abs(one - other) <= SINGLE_ROUNDING * np.abs(one)))
    same[unequal_but_near] = _differ_by_rounding(one[unequal_but_near], other[unequal_but_near])
    return same


def _differ_by_rounding(one: Floats, other: Floats) -> Bools:
    gap = np.abs(one - other)
    size = np.minimum(np.abs(one), np.abs(other))
    is_close = (gap <= SINGLE_ROUNDING * size) & (gap < 1)
    same = is_close & (gap <= DOUBLE_ROUNDING * size)

    # Being close in single precision is not enough: a tie may have been broken on purpose, by adding 0.000001.
    doubtful = is_close & ~same & (size < LARGEST_SINGLE)
    pairs = zip(one[doubtful].tolist(), other[doubtful].tolist(), strict=True)
    same[doubtful] = [_is_single_of(first, second) or _is_single_of(second, first) for first, second in pairs]
    return same


def _is_single_of(copy: float, original: float) -> bool:
    """Whether `copy` is what storing `original` in single precision gives, as 72.30000305 is of 72.3."""
    if copy == _to_digits(copy, 6):
        return False  # a short number shows no sign of having been rounded
    single = np.float32(original)
    exact = float(single)
    if copy == exact == _to_digits(exact, 9):
        return False  # nor does one such as 19000.25, which single precision holds exactly
    as_text = [float(str(single)), *(_to_digits(exact, digits) for digits in (8, 9, 10, 15, 16))]
    return copy == exact or copy in as_text


def _to_digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
