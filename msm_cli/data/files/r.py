"""R's .rds and .RData files: the data frames in them, and what the class of each column means."""

import time
from datetime import UTC, datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.data.files.packing import BYTES_PER_NUMBER, SizeLimit
from msm_cli.data.files.r_objects import List, Pairlist, RObject, Vector
from msm_cli.data.files.r_stream import parse
from msm_cli.data.files.raw_table import (
    LAST_DAY_SHOWN,
    SECONDS_PER_DAY,
    DateField,
    Field,
    NumberField,
    Reading,
    first_day_of_month,
    from_series,
)
from msm_cli.data.files.typed import DataFile, TypedTable, UnreadableColumn, Variable, choose_table, refuse_table_name


def read(file: DataFile) -> TypedTable:
    saved = parse(file.content)
    if not isinstance(saved, Pairlist):
        refuse_table_name(file.table_name, file.name, "an .rds file of one object")
    objects = saved.by_name() if isinstance(saved, Pairlist) else {"data": saved}
    tables = {
        name: _table(item, file.limit)
        for name, item in objects.items()
        if isinstance(item, List) and "data.frame" in item.strings("class")
    }
    return choose_table(tables, file, "data frame")


def _table(frame: List, limit: SizeLimit) -> TypedTable:
    n_rows = _count_rows(frame)
    variables = [
        Variable(name or "", partial(_read_column, column, n_rows, limit))
        for name, column in zip(frame.strings("names"), frame.elements, strict=False)
    ]
    return TypedTable(variables, n_rows)


def _count_rows(frame: List) -> int:
    """Row names that are just 1 to n are stored as the pair (NA, -n) or (NA, n)."""
    row_names = frame.attributes.get("row.names")
    if not isinstance(row_names, Vector):
        return 0
    if len(row_names) == 2:
        first, second = row_names.values().tolist()
        if first is None:
            return abs(int(second))
    return len(row_names)


def _read_column(column: RObject, n_rows: int, limit: SizeLimit, reading: Reading) -> Field:
    limit.check(BYTES_PER_NUMBER * n_rows)  # 1:n is stored in a few bytes
    classes = column.strings("class")
    if isinstance(column, List) and "POSIXlt" in classes:
        return DateField(_days_of_posixlt(column, n_rows))
    if not isinstance(column, Vector):
        raise UnreadableColumn(
            "is a list, or something else that is not one number, date or text a row. Make it an ordinary column, "
            "as with unlist()."
        )
    if len(column) != n_rows:  # a matrix of one column, as scale() makes, is as good as a vector
        raise UnreadableColumn(
            "is a matrix, with several values in each row. Save each of its columns as a column of the data frame."
        )
    if "Date" in classes:
        return DateField(column.floats())
    if "POSIXct" in classes:
        return DateField(_days_of_posixct(column))
    if "factor" in classes:
        return from_series(_factor(column), reading)
    if "integer64" in classes:
        return from_series(_integer64(column), reading)
    values = column.values()
    if "haven_labelled" in classes and values.dtype.kind in "if":
        return _labelled(column)
    return from_series(_series(values), reading)


def _series(values: np.ndarray) -> pd.Series:
    if values.dtype.kind == "b":
        return pd.Series(pd.arrays.BooleanArray(np.ma.getdata(values), np.ma.getmaskarray(values)))
    if values.dtype.kind == "i":
        return pd.Series(pd.arrays.IntegerArray(np.ma.getdata(values), np.ma.getmaskarray(values)))
    return pd.Series(values, dtype=values.dtype)


def _factor(column: Vector) -> pd.Series:
    """Codes count the levels from 1. A level may itself be NA."""
    levels = np.array([None, *column.strings("levels")], dtype=object)
    codes = np.nan_to_num(column.floats()).astype(np.int64)
    return pd.Series(pd.Categorical(levels[codes]))


def _integer64(column: Vector) -> pd.Series:
    """Integers in the bytes of doubles; the least one is NA."""
    integers = np.asarray(column.values(), dtype=np.float64).view(np.int64)
    return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))


def _labelled(column: Vector) -> NumberField:
    """A column that haven read from Stata, SPSS or SAS, with its value labels and SPSS's user-missing values."""
    numbers = column.floats()
    attributes = {name: value for name, value in column.attributes.items() if isinstance(value, Vector)}
    if "na_values" in attributes:
        numbers[np.isin(numbers, attributes["na_values"].floats())] = np.nan
    if "na_range" in attributes:
        low, high = attributes["na_range"].floats()
        numbers[(numbers >= low) & (numbers <= high)] = np.nan
    if "labels" not in attributes:
        return NumberField(numbers)
    pairs = zip(attributes["labels"].floats().tolist(), attributes["labels"].strings("names"), strict=False)
    return NumberField(numbers, {code: label for code, label in pairs if label and not np.isnan(code)})


def _days_of_posixlt(column: List, n_rows: int) -> Floats:
    """A list of what the calendar and the clock show. R recycles a short part, and carries over one out of range."""
    named = zip(column.strings("names"), column.elements, strict=True)
    parts = {name: element for name, element in named if isinstance(element, Vector)}

    def part(name: str) -> Floats:
        return np.resize(parts[name].floats(), n_rows)

    days = first_day_of_month(1900 + part("year"), part("mon")) + part("mday") - 1
    seconds = 3600 * part("hour") + 60 * part("min") + part("sec")
    return days + seconds / SECONDS_PER_DAY


def _days_of_posixct(column: Vector) -> Floats:
    """Seconds since 1970 in UTC, as the date and time that R shows: in the column's zone, or else this computer's."""
    zone = _time_zone(column)
    seconds = column.floats()
    in_calendar = np.abs(seconds) < LAST_DAY_SHOWN * SECONDS_PER_DAY
    distinct, index = np.unique(seconds[in_calendar], return_inverse=True)
    offsets = np.array([_seconds_ahead_of_utc(moment, zone) for moment in distinct.tolist()])
    seconds[in_calendar] += offsets[index]
    return seconds / SECONDS_PER_DAY


def _time_zone(column: Vector) -> ZoneInfo | None:
    name = next(iter(column.strings("tzone")), None)
    if not name:
        return None
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise UnreadableColumn(
            f"is in the time zone {name!r}, which is not known here. Save it as text, with format()."
        ) from None


def _seconds_ahead_of_utc(seconds: float, zone: ZoneInfo | None) -> float:
    try:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
        offset = moment.astimezone(zone).utcoffset()
    except (OSError, OverflowError, ValueError):  # Windows knows no local time before 1970
        return -time.timezone
    return offset.total_seconds() if offset else 0.0
