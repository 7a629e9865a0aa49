"""The function date(year, month, day)."""

from typing import Any

import numpy as np

# Beyond these a year is a slip, a code such as 9999, or has lost its century.
FIRST_YEAR = 1700
LAST_YEAR = 2199


def days_since_1970(year: Any, month: Any, day: Any) -> Any:
    """NaN where the calendar has no such day, or a part is blank."""
    in_range = _is_whole_in(year, FIRST_YEAR, LAST_YEAR) & _is_whole_in(month, 1, 12) & _is_whole_in(day, 1, 31)
    months = np.where(in_range, 12 * (year - 1970) + month - 1, 0).astype(np.int64)
    days = _first_day(months) + day - 1
    return np.where(in_range & (days < _first_day(months + 1)), days, np.nan)


def _is_whole_in(value: Any, least: int, most: int) -> Any:
    return (value >= least) & (value <= most) & (value == np.floor(value))


def _first_day(months_since_1970: Any) -> Any:
    return np.asarray(months_since_1970).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
