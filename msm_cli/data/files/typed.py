"""The table that every reader returns: columns that have their own types, each converted only if it is used."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from msm_cli.arrays import Ints
from msm_cli.data.files.packing import SizeLimit
from msm_cli.data.files.raw_table import DecimalMark, Field, Reading
from msm_cli.errors import InputError
from msm_cli.spelling import fold
from msm_cli.wording import listed, shown


@dataclass(frozen=True)
class DataFile:
    """What a reader is given."""

    content: bytes
    expected: Collection[str]  # names of columns, by which to find the header, the sheet or the data frame
    limit: SizeLimit
    table_name: str | None = None  # `data.table`
    column_names: Sequence[str] = ()  # `data.columns`

    @property
    def name(self) -> str:
        return self.limit.name


class UnreadableColumn(Exception):
    """A column that is an error only if it is used. `problem` follows the column's name, and ends with a remedy."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.line = line


@dataclass(frozen=True)
class Variable:
    header: str
    read: Callable[[Reading], Field]


@dataclass
class TypedTable:
    variables: list[Variable]
    n_rows: int
    first_line: int = 1
    name: str = ""
    kind: str = ""  # for messages, as in "a Stata file"
    checksum: str = ""
    decimal_mark: DecimalMark = "unproven"
    skipped: int = 0
    left_out: list[str] = field(default_factory=list)  # columns that cannot be read, each with the reason
    # For a format that unpacks the columns in use in one pass: does that, given their headers, and counts the rows.
    unpack: Callable[[list[str]], int] | None = None

    def __post_init__(self) -> None:
        self.headers = [variable.header.strip() for variable in self.variables]

    def read(self, wanted: dict[int, Reading]) -> tuple[dict[int, Field], Ints]:
        self._unpack(wanted)
        fields = {}
        for position, reading in wanted.items():
            try:
                fields[position] = self._field(position, reading)
            except UnreadableColumn as error:
                place = self.name if error.line is None else f"{self.name}, line {error.line}"
                raise InputError(f"{place}: {self.headers[position]} {error}") from None
        if not self.n_rows:
            raise InputError(f"{self.name} has no rows.")
        return fields, self.first_line + np.arange(self.n_rows)

    def without_unreadable_columns(self) -> "TypedTable":
        self._unpack(range(len(self.variables)))
        readable = []
        left_out = []
        for position, variable in enumerate(self.variables):
            try:
                self._field(position, "value")
            except UnreadableColumn as error:
                left_out.append(f"{self.headers[position]} {error}")
                continue
            readable.append(variable)
        return replace(self, variables=readable, left_out=left_out, unpack=None)

    def _unpack(self, positions: Iterable[int]) -> None:
        if self.unpack is not None:
            with explaining_failure(self.name, self.kind):
                self.n_rows = self.unpack([self.variables[position].header for position in positions])

    def _field(self, position: int, reading: Reading) -> Field:
        with explaining_failure(self.name, self.kind):
            return self.variables[position].read(reading)


@contextmanager
def explaining_failure(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises into an InputError, and silence its warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, UnreadableColumn):
        raise
    except ImportError:
        raise InputError(
            f'{name} is {kind}, which needs the formats extra: run pip install ".[formats]" in a clone of '
            "msm, or anywhere `pip install openpyxl xlrd pyarrow pyreadstat`. Or save the data as CSV."
        ) from None
    except Exception as error:  # each library has many errors of its own for a damaged file
        raise InputError(f"{name} cannot be read as {kind}: {error}. Save the data as CSV.") from None


def choose_table(tables: Mapping[str, TypedTable], file: DataFile, what: str) -> TypedTable:
    """The sheet or data frame that is named, or the one with most of the expected columns, or else the longest."""
    if not tables:
        raise ValueError(f"it holds no {what} with data")
    if file.table_name is not None:
        return tables[_name_meant(file.table_name, list(tables), file.name, what)]
    wanted = {fold(name) for name in file.expected}
    if wanted:
        scores = {name: len(wanted.intersection(map(fold, table.headers))) for name, table in tables.items()}
    else:
        scores = {name: table.n_rows for name, table in tables.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{file.name}: more than one {what} could be the data ({listed(best)}). Name the right one in data.table."
        )
    return tables[best[0]]


def _name_meant(typed: str, names: list[str], file_name: str, what: str) -> str:
    """The one spelt just so, or else the one that differs only by case and spacing."""
    matches = [typed] if typed in names else [name for name in names if fold(name) == fold(typed)]
    if len(matches) != 1:
        raise InputError(
            f"{file_name} has no {what} {shown(typed)} with data in it. Set data.table to one of: {listed(names)}."
        )
    return matches[0]


def refuse_table_name(table_name: str | None, name: str, kind: str) -> None:
    if table_name is not None:
        raise InputError(
            f"{name} is {kind}, so it has no sheet or data frame {shown(table_name)} to choose. Remove data.table, "
            "which is for Excel workbooks and .RData files."
        )


def refuse_column_names(column_names: Sequence[str], name: str, kind: str) -> None:
    if column_names:
        raise InputError(
            f"{name} is {kind}, whose columns have names of their own. Remove data.columns, which is for text files "
            "and sheets with no header."
        )
