"""Parquet files. Only the columns in use are unpacked, on the calling thread."""

from dataclasses import replace
from functools import partial
from typing import Any

from msm_cli.data.files.packing import BYTES_PER_NUMBER
from msm_cli.data.files.raw_table import Field, Reading, TextField, from_series
from msm_cli.data.files.typed import DataFile, TypedTable, UnreadableColumn, Variable


def read(file: DataFile) -> TypedTable:
    parquet = _open(file)
    variables = [Variable(column.name, partial(_read_column, file, column)) for column in parquet.schema_arrow]
    return TypedTable(variables, parquet.metadata.num_rows)


def _open(file: DataFile, as_levels: list[str] | None = None) -> Any:
    """A `ParquetFile`. Buffering ahead would start a thread."""
    import pyarrow.parquet

    source = pyarrow.BufferReader(file.content)
    return pyarrow.parquet.ParquetFile(source, pre_buffer=False, read_dictionary=as_levels)


def _read_column(file: DataFile, column: Any, reading: Reading) -> Field:
    """`column` is a `pyarrow.Field`."""
    import pyarrow

    if pyarrow.types.is_nested(column.type):
        raise UnreadableColumn("holds a list or a record in each row. Save each part as a column of its own.")
    # Text is read as levels and codes, so that a long value is not copied into every row that has it.
    parquet = _open(file, as_levels=[column.name])
    file.limit.check(_unpacked_bytes(parquet.metadata, column.name))
    cells = parquet.read([column.name], use_threads=False).column(column.name)
    series = cells.to_pandas(integer_object_nulls=True, date_as_object=False, use_threads=False)
    field = from_series(series, reading)
    if isinstance(field, TextField):
        return replace(field, factor=pyarrow.types.is_dictionary(column.type))
    return field


def _unpacked_bytes(metadata: Any, name: str) -> int:
    """A column's size in memory: that of its pages, or a number a row, since a run of equal values is stored once."""
    stored = 0
    for index in range(metadata.num_row_groups):
        group = metadata.row_group(index)
        chunks = map(group.column, range(group.num_columns))
        stored += sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema == name)
    return max(stored, BYTES_PER_NUMBER * metadata.num_rows)
