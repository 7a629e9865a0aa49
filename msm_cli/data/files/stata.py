"""Stata files, and the dates in them (see `help datetime` in Stata)."""

import re

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.files.raw_table import SECONDS_PER_DAY, DateField, Field, Reading, first_day_of_month
from msm_cli.data.files.readstat import DAY_OF_1960, read_with
from msm_cli.data.files.typed import DataFile, TypedTable, UnreadableColumn

# %td, %-tdDD/NN/CCYY, %tmMon_YY, and the older %d and %dD_m_Y. What follows the unit only changes the display.
_DATE_FORMAT = re.compile(r"%-?(?:t(?P<unit>[cCdwmqhyb])|d)")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
_WEEKS_IN_YEAR = 52  # week 1 starts on 1 January, and week 52 takes the days that are left

# The months that began just after a leap second (IERS Bulletin C).
_AFTER_LEAP_SECOND = """
    1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01
    1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01
"""


def read(file: DataFile) -> TypedTable:
    return read_with("read_dta", file, _interpret)


def _interpret(numbers: Floats, display_format: str, reading: Reading) -> Field | None:
    """A week, month, quarter, half-year or year stands for its first day, as in Stata's dofm() and its like."""
    match = _DATE_FORMAT.match(display_format)
    if not match:
        return None
    unit = match["unit"] or "d"
    periods = np.floor(numbers)  # since the start of 1960, except for years
    if unit == "d":
        return DateField(DAY_OF_1960 + periods)
    if unit == "c":
        return DateField(DAY_OF_1960 + numbers / 1000 / SECONDS_PER_DAY)
    if unit == "C":
        return DateField(DAY_OF_1960 + _without_leap_seconds(numbers / 1000) / SECONDS_PER_DAY)
    if unit == "w":
        years, weeks = np.divmod(periods, _WEEKS_IN_YEAR)
        return DateField(first_day_of_month(1960 + years, 0) + 7 * weeks)
    if unit in _MONTHS_IN:
        return DateField(first_day_of_month(1960, _MONTHS_IN[unit] * periods))
    if unit == "y":
        # Stored as it is shown, 1950, so it is a sound number too: a date only where the spec needs one.
        return DateField(first_day_of_month(periods, 0)) if reading == "code" else None
    raise UnreadableColumn(
        f"counts the days of a business calendar ({display_format}), which is not in the file. Convert it with dofb()."
    )


def _without_leap_seconds(seconds: Floats) -> Floats:
    """%tC counts the leap seconds since 1960, which would put midnight up to 27 seconds late."""
    days = np.array(_AFTER_LEAP_SECOND.split(), dtype="datetime64[D]").astype(np.int64) - DAY_OF_1960
    leap_second_ends = days * SECONDS_PER_DAY + np.arange(1, len(days) + 1)
    return seconds - np.searchsorted(leap_second_ends, seconds, side="right")
