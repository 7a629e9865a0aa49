"""Data frames, and the files of spreadsheets and statistical packages."""

import hashlib
import io
import re
import tempfile
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.data.fields import DecimalMark, Field, Numbers, Reading, as_text, cell_text, fold, from_series
from msm_cli.data.layout import HEAD_ROWS, find_header
from msm_cli.errors import InputError


@dataclass
class FrameTable:
    frame: pd.DataFrame
    name: str = ""
    checksum: str = ""
    first_line: int = 1
    labels: dict[str, dict] = field(default_factory=dict)  # by column
    decimal_mark: DecimalMark = "unproven"
    skipped: int = 0

    def __post_init__(self) -> None:
        self.headers = [cell_text(header).strip() for header in self.frame.columns.tolist()]

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "FrameTable":
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        digest = hashlib.sha256()
        for header, series in frame.items():
            digest.update(repr(header).encode())
            if isinstance(series.dtype, np.dtype) and series.dtype != object:
                digest.update(series.to_numpy().tobytes())
            else:
                text = as_text(from_series(series, "id"))
                digest.update(text.codes.tobytes() + repr(text.levels.tolist()).encode(errors="replace"))
        return cls(frame, "the data frame", digest.hexdigest())

    def read(self, wanted: dict[int, Reading]) -> tuple[dict[int, Field], Ints]:
        if not len(self.frame):
            raise InputError(f"{self.name} has no rows.")
        fields = {position: self._field(position, reading) for position, reading in wanted.items()}
        return fields, self.first_line + np.arange(len(self.frame))

    def _field(self, position: int, reading: Reading) -> Field:
        column = from_series(self.frame.iloc[:, position], reading)
        if isinstance(column, Numbers) and (labels := self.labels.get(self.headers[position])):
            numeric = {code: label for code, label in labels.items() if not isinstance(code, str)}
            return Numbers(column.values, {float(code): str(label) for code, label in numeric.items()})
        return column


Reader = Callable[[bytes, Collection[str]], FrameTable]


def open_format(content: bytes, name: str, checksum: str, expected: Collection[str]) -> FrameTable | None:
    """The table in a file that is not text. Files are known by their first bytes, so pipes and wrong names work."""
    for signature, kind, reader in _FORMATS:
        if not re.match(signature, content, re.DOTALL):
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                table = reader(content, expected)
        except ImportError:
            raise InputError(
                f'{name} is {kind} file, which needs the formats extra: run pip install ".[formats]" in a clone of '
                "msm, or anywhere `pip install openpyxl xlrd pyarrow pyreadstat rdata`. Or save the data as CSV."
            ) from None
        except Exception as error:  # each library has many errors of its own for a damaged file
            raise InputError(f"{name} cannot be read as {kind} file: {error}. Save the data as CSV.") from None
        table.name, table.checksum = name, checksum
        return table
    return None


def _choose(tables: dict[str, FrameTable], expected: Collection[str], what: str) -> FrameTable:
    """The one sheet or data frame that has most of the expected columns."""
    if not tables:
        raise ValueError(f"it holds no {what} with data")
    wanted = {fold(name) for name in expected}
    scores = {name: len(wanted.intersection(map(fold, table.headers))) for name, table in tables.items()}
    if not wanted:  # with nothing to go by, the longest
        scores = {name: len(table.frame) for name, table in tables.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise ValueError(f"more than one {what} could be the data ({', '.join(best)}), and only one may be")
    return tables[best[0]]


def _read_excel(content: bytes, expected: Collection[str]) -> FrameTable:
    if content.startswith(b"PK") and b"xl/workbook.xml" not in content:
        raise ValueError("it is neither an .xlsx workbook nor a zip archive of one data file")
    sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False)
    tables = {}
    for name, cells in sheets.items():
        head = [[cell_text(cell) for cell in row] for row in cells.head(HEAD_ROWS).to_numpy().tolist()]
        (_, _, width), index = find_header(head, expected)
        if width:
            body = cells.iloc[index + 1 :]
            body = body.mask(body.isna(), "#ERROR")  # as pandas gives #DIV/0! and its like; empty cells are ""
            body = body.mask(body == "").infer_objects().set_axis(head[index], axis="columns")
            tables[name] = FrameTable(body, first_line=index + 2)
    return _choose(tables, expected, "sheet")


def _read_parquet(content: bytes, expected: Collection[str]) -> FrameTable:
    import pyarrow.parquet

    table = pyarrow.parquet.read_table(io.BytesIO(content))
    return FrameTable(table.to_pandas(ignore_metadata=True, integer_object_nulls=True, date_as_object=False))


def _readstat(function: str) -> Reader:
    def read(content: bytes, expected: Collection[str]) -> FrameTable:
        import pyreadstat

        # By default every missing code (.a to .z, SPSS's user-missing values) is blank, and dates are dates.
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "data")
            path.write_bytes(content)
            frame, meta = getattr(pyreadstat, function)(str(path))
        return FrameTable(frame, labels=meta.variable_value_labels)

    return read


class _RClasses:
    """Converters for the classes of R column that rdata would leave as bare numbers."""

    def __init__(self) -> None:
        self._labelled: list[tuple[Floats, dict]] = []
        self.converters: dict[str, Callable] = {
            "Date": lambda values, _: pd.to_datetime(self._floats(values), unit="D"),
            "POSIXct": lambda values, _: pd.to_datetime(self._floats(values), unit="s"),
            "integer64": self._integer64,
            "haven_labelled": self._haven,
        }

    @staticmethod
    def _floats(values: np.ndarray) -> Floats:
        return np.ma.filled(values.astype(float), np.nan)

    @staticmethod
    def _integer64(values: np.ndarray, _: Mapping) -> pd.arrays.IntegerArray:
        """Integers in the bytes of doubles; the least one is NA."""
        integers = np.asarray(values, dtype=np.float64).view(np.int64)
        return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)

    def _haven(self, values: np.ndarray, attributes: Mapping) -> np.ndarray:
        if values.dtype.kind not in "iuf":
            return values
        numbers = self._floats(values)
        low, high = attributes.get("na_range", (np.inf, np.inf))
        blank = np.isin(numbers, attributes.get("na_values", ())) | ((numbers >= low) & (numbers <= high))
        numbers = np.where(blank, np.nan, numbers)
        if (labels := attributes.get("labels")) is not None:
            self._labelled.append((numbers, {code: label for label, code in labels.to_series().items()}))
        return numbers

    def table(self, frame: pd.DataFrame) -> FrameTable:
        """Converters are not told the column's name, so labels find their column by its values."""
        labels = {
            str(name): own
            for name, column in frame.select_dtypes(float).items()
            for numbers, own in self._labelled
            if np.array_equal(numbers, column, equal_nan=True)
        }
        return FrameTable(frame, labels=labels)


def _read_r(content: bytes, expected: Collection[str]) -> FrameTable:
    import rdata

    classes, workspace = _RClasses(), content.startswith(b"RD")
    parsed = rdata.parser.parse_data(content, extension=".rda" if workspace else ".rds")
    converters: Any = {**rdata.conversion.DEFAULT_CLASS_MAP, **classes.converters}
    value = rdata.conversion.convert(parsed, constructor_dict=converters, default_encoding="utf-8")
    objects = value if workspace else {"data": value}
    frames = {str(name): classes.table(item) for name, item in objects.items() if isinstance(item, pd.DataFrame)}
    return _choose(frames, expected, "data frame")


_FORMATS: tuple[tuple[bytes, str, Reader], ...] = (
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "an Excel", _read_excel),
    (rb"PAR1[\x00-\x1f]", "a Parquet", _read_parquet),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "a Stata", _readstat("read_dta")),
    (rb"\$FL[23]", "an SPSS", _readstat("read_sav")),
    (rb"\x00{12}\xc2\xea\x81\x60", "a SAS", _readstat("read_sas7bdat")),
    (rb"HEADER RECORD\*{7}", "a SAS transport", _readstat("read_xport")),
    (rb"RD[XAB][23]\n|X\n\x00\x00\x00|A\n[23]\n\d", "an R", _read_r),
)
