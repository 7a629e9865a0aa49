"""What Stata, SAS and SPSS files share: a date is a number, and only its display format says that it is a date.

pyreadstat converts only the formats that it knows letter for letter, so it is asked for the stored numbers, and each
package's module says what they mean. Every missing code (.a to .z, SPSS's user-missing values) is blank.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.data.files.packing import BYTES_PER_NUMBER
from msm_cli.data.files.raw_table import Field, NumberField, Reading, TextField, from_series
from msm_cli.data.files.typed import DataFile, TypedTable, Variable

DAY_OF_1960 = -3653  # 1 January 1960, from which Stata and SAS count, in days since 1970

# Given the stored numbers and their display format: the dates or times that they stand for, or None for numbers.
Interpreter = Callable[[Floats, str, Reading], Field | None]


@dataclass(frozen=True)
class _StoredColumn:
    cells: pd.Series
    is_text: bool
    display_format: str
    labels: dict
    interpret: Interpreter

    def read(self, reading: Reading) -> Field:
        if self.is_text:
            return from_series(self.cells, reading)
        # Stata's integers come as Python objects as soon as one is missing.
        numbers = pd.to_numeric(self.cells).to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        moments = self.interpret(numbers, self.display_format, reading)
        if moments is not None:
            return moments
        # The labels of missing codes are keyed by their letter.
        labels = {float(code): str(label) for code, label in self.labels.items() if not isinstance(code, str)}
        return NumberField(numbers, labels)


class _StoredFile:
    """Only the columns in use are unpacked: a survey may have many thousands."""

    def __init__(self, function_name: str, file: DataFile, interpret: Interpreter) -> None:
        self.function_name = function_name
        self.file = file
        self.interpret = interpret
        self.columns: dict[str, _StoredColumn] = {}
        _, self.about = self._read(metadataonly=True)

    def _read(self, **options: object) -> tuple[pd.DataFrame, Any]:
        import pyreadstat

        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "data")
            path.write_bytes(self.file.content)
            return getattr(pyreadstat, self.function_name)(str(path), **options)

    def unpack(self, names: list[str]) -> int:
        """Returns the number of rows."""
        widths = self.about.variable_storage_width
        row_bytes = sum(widths.get(name) or BYTES_PER_NUMBER for name in names)
        unpacked_bytes = row_bytes * (self.about.number_rows or 0)
        if unpacked_bytes > len(self.file.content):  # SPSS and SAS can compress the rows inside a file
            self.file.limit.check(unpacked_bytes)
        frame, about = self._read(usecols=names, disable_datetime_conversion=True)
        for name, cells in frame.items():
            self.columns[name] = _StoredColumn(
                cells,
                is_text=about.readstat_variable_types[name] == "string",
                display_format=about.original_variable_types.get(name) or "",
                labels=about.variable_value_labels.get(name, {}),
                interpret=self.interpret,
            )
        return len(frame)

    def read_column(self, name: str, reading: Reading) -> Field:
        return self.columns[name].read(reading)


def read_with(function_name: str, file: DataFile, interpret: Interpreter) -> TypedTable:
    """The table that this function of pyreadstat reads."""
    stored = _StoredFile(function_name, file, interpret)
    variables = [Variable(name, partial(stored.read_column, name)) for name in stored.about.column_names]
    return TypedTable(variables, stored.about.number_rows or 0, unpack=stored.unpack)


def clock_times(seconds: Floats) -> TextField:
    """Times of day and durations as they are shown, 13:05:00, so that they are not taken for numbers in other units."""
    codes, distinct = pd.factorize(seconds)
    return TextField(codes, np.array([_clock_text(value) for value in distinct], dtype=object))


def _clock_text(seconds: float) -> str:
    minutes, second = divmod(round(abs(seconds)), 60)
    hour, minute = divmod(minutes, 60)
    sign = "-" if seconds < 0 else ""
    return f"{sign}{hour:02}:{minute:02}:{second:02}"
