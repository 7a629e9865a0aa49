"""A pandas data frame, as the Python interface is given one."""

import hashlib
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from msm_cli.data.files.raw_table import as_text, cell_text, from_series
from msm_cli.data.files.typed import TypedTable, Variable, refuse_column_names
from msm_cli.errors import InputError


def table_of_frame(frame: pd.DataFrame, column_names: Sequence[str] = ()) -> TypedTable:
    """A named index counts as a column."""
    if column_names and list(frame.columns) != list(column_names):
        frame = _with_names(frame, column_names)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = list(frame.items())
    variables = [Variable(cell_text(header), partial(from_series, series)) for header, series in columns]
    return TypedTable(variables, len(frame), name="the data frame", kind="a table", checksum=_checksum(columns))


def _with_names(frame: pd.DataFrame, column_names: Sequence[str]) -> pd.DataFrame:
    """For a frame whose columns are only numbered, as pandas leaves those of a file with no header."""
    width = len(frame.columns)
    if list(frame.columns) != list(range(width)):
        refuse_column_names(column_names, "The data", "a data frame")
    if width != len(column_names):
        raise InputError(f"The data frame has {width} columns, but data.columns has {len(column_names)} names.")
    return frame.set_axis(list(column_names), axis="columns")


def _checksum(columns: list[tuple[Hashable, pd.Series]]) -> str:
    digest = hashlib.sha256()
    for header, series in columns:
        digest.update(repr(header).encode())
        if isinstance(series.dtype, np.dtype) and series.dtype != object:
            digest.update(series.to_numpy().tobytes())
        else:
            text = as_text(from_series(series, "id"))
            digest.update(text.codes.tobytes() + repr(text.levels.tolist()).encode(errors="replace"))
    return digest.hexdigest()
