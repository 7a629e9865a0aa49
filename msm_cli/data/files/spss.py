"""SPSS files. Every date counts seconds from the eve of the Gregorian calendar, whatever its format shows."""

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.files.raw_table import SECONDS_PER_DAY, DateField, Field, Reading
from msm_cli.data.files.readstat import clock_times, read_with
from msm_cli.data.files.typed import DataFile, TypedTable

_FIRST_DAY = -141_428  # 14 October 1582, in days since 1970
# WKDAY and MONTH are not dates: they show the numbers 1 to 7 and 1 to 12 by name.
_DATES = {"DATE", "ADATE", "EDATE", "JDATE", "SDATE", "QYR", "MOYR", "WKYR"}
_DATETIMES = {"DATETIME", "YMDHMS"}
_TIMES = {"TIME", "DTIME", "MTIME"}


def read(file: DataFile) -> TypedTable:
    return read_with("read_sav", file, _interpret)


def _interpret(numbers: Floats, display_format: str, _: Reading) -> Field | None:
    name = display_format.upper().rstrip("0123456789.")
    if name in _DATES:
        return DateField(_FIRST_DAY + np.floor(numbers / SECONDS_PER_DAY))
    if name in _DATETIMES:
        return DateField(_FIRST_DAY + numbers / SECONDS_PER_DAY)
    if name in _TIMES:
        return clock_times(numbers)
    return None
