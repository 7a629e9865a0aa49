"""A column as a file holds it, before the spec says what it means."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal, Protocol

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints

SECONDS_PER_DAY = 86_400
LAST_DAY_SHOWN = 2_932_897  # the end of the year 9999, in days since 1970
DEFAULT_BLANKS = ("NA", "N/A", "NaN", "NULL", ".")


@dataclass(frozen=True)
class TextField:
    """Text without a string per row. Levels may repeat; code -1 is an empty cell."""

    codes: np.ndarray
    levels: np.ndarray
    factor: bool = False  # the source says that these are categories, even if they look like numbers

    def per_row(self, values: Sequence | np.ndarray, blank: object) -> np.ndarray:
        """Spread one value a level over the rows."""
        return np.append(values, [blank])[self.codes] if len(values) else np.full(len(self.codes), blank)

    def counts(self) -> Ints:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.levels))


@dataclass(frozen=True)
class NumberField:
    values: Floats
    labels: dict[float, str] = field(default_factory=dict)  # a statistical package's value labels


@dataclass(frozen=True)
class DateField:
    days: Floats  # since 1970-01-01


Field = TextField | NumberField | DateField
# "id": text with very many levels; "code": text with few, or dates; "value": numbers if they are clean, else text.
Reading = Literal["id", "code", "value"]
# "unproven": 1.234 has a decimal point but 1,234 is ambiguous. "doubtful": both are ambiguous.
DecimalMark = Literal[".", ",", "unproven", "doubtful"]


class Table(Protocol):
    name: str  # for messages
    checksum: str
    headers: list[str]
    decimal_mark: DecimalMark
    skipped: int  # empty lines, once read

    def read(self, wanted: dict[int, Reading]) -> tuple[dict[int, Field], Ints]:
        """These columns by position, and each row's line."""


def number_text(value: float) -> str:
    return str(int(value)) if abs(value) < 1e18 and value == int(value) else repr(float(value))


def date_text(days: float) -> str:
    if abs(days) > LAST_DAY_SHOWN:  # such as R's Inf, the earliest of no dates
        return repr(float(days))
    return str(np.datetime64(round(days * SECONDS_PER_DAY), "s")).removesuffix("T00:00:00")


def first_day_of_month(year: Floats | int, months_on: Floats | int) -> Floats:
    """In days since 1970, the start of the month that is `months_on` months after January of `year`."""
    months = np.asarray(12 * (year - 1970) + months_on, dtype=float)
    known = ~np.isnan(months)
    days = np.full(months.shape, np.nan)
    whole_months = np.clip(months[known], -LAST_DAY_SHOWN, LAST_DAY_SHOWN).astype(np.int64)  # clipped lest it overflow
    days[known] = whole_months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return days


def as_text(column: Field) -> TextField:
    if isinstance(column, TextField):
        return column
    codes, values = pd.factorize(column.days if isinstance(column, DateField) else column.values)
    if isinstance(column, DateField):
        return TextField(codes, np.array([date_text(value) for value in values], dtype=object))
    if (np.abs(values) < 1e18).all() and (values == np.floor(values)).all():
        return TextField(codes, _integer_texts(values.astype(np.int64)))
    return TextField(codes, np.array([number_text(value) for value in values], dtype=object))


def as_labels(column: Field) -> TextField:
    """As `as_text`, with a statistical package's label in place of each value that has one."""
    text = as_text(column)
    labels = labels_by_text(column)
    return TextField(text.codes, np.array([labels.get(code, code) for code in text.levels.tolist()], dtype=object))


def labels_by_text(column: Field) -> dict[str, str]:
    """Its value labels, by the text that `as_text` gives each value."""
    labels = column.labels if isinstance(column, NumberField) else {}
    return {number_text(code): label for code, label in labels.items()}


def take_cells(field: Field, index: np.ndarray) -> Field:
    """The cells of a mask, or those of an index in its order."""
    if isinstance(field, TextField):
        return replace(field, codes=field.codes[index])
    if isinstance(field, NumberField):
        return replace(field, values=field.values[index])
    return DateField(field.days[index])


def _integer_texts(values: np.ndarray) -> np.ndarray:
    width = max(len(str(values.min(initial=0))), len(str(values.max(initial=0))))
    return values.astype(f"U{width}")


def from_series(series: pd.Series, reading: Reading) -> Field:
    kind = series.dtype.kind
    if kind == "M":
        # A moment in a time zone means the date and time on the wall there.
        time_type = getattr(series.dtype, "pyarrow_dtype", series.dtype)
        zone = getattr(time_type, "tz", None)
        if zone is not None:
            # Left in Arrow's type, pandas 2.2 would give the time in UTC.
            series = series.astype(pd.DatetimeTZDtype(time_type.unit, zone)).dt.tz_localize(None)
        moments = series.to_numpy(dtype="datetime64[us]")
        return DateField((moments - np.datetime64(0, "us")) / np.timedelta64(1, "D"))
    if kind in "iu" and reading == "id":  # long ids do not fit a float
        codes, values = pd.factorize(series.to_numpy() if isinstance(series.dtype, np.dtype) else series)
        return TextField(codes, _integer_texts(np.asarray(values.tolist() if codes.min(initial=0) < 0 else values)))
    if kind in "iuf":
        return NumberField(series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True))
    try:
        codes, values = pd.factorize(series)
    except (TypeError, NotImplementedError):  # cells that hold lists
        codes, values = pd.factorize(series.map(str))
    levels = np.array([cell_text(value) for value in values.tolist()], dtype=object)
    return TextField(codes, levels, factor=isinstance(series.dtype, pd.CategoricalDtype))


def cell_text(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else number_text(float(value))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime):
        value = value.replace(tzinfo=None)
    if hasattr(value, "isoformat"):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)
