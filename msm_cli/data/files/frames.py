"""A pandas data frame, as the Python interface is given one."""

import hashlib
from functools import partial

import numpy as np
import pandas as pd

from msm_cli.data.files.raw_table import as_text, cell_text, from_series
from msm_cli.data.files.typed import TypedTable, Variable


def table_of_frame(frame: pd.DataFrame) -> TypedTable:
    """A named index counts as a column."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    variables = [Variable(cell_text(header), partial(from_series, series)) for header, series in frame.items()]
    return TypedTable(variables, len(frame), name="the data frame", kind="a table", checksum=_checksum(frame))


def _checksum(frame: pd.DataFrame) -> str:
    digest = hashlib.sha256()
    for header, series in frame.items():
        digest.update(repr(header).encode())
        if isinstance(series.dtype, np.dtype) and series.dtype != object:
            digest.update(series.to_numpy().tobytes())
        else:
            text = as_text(from_series(series, "id"))
            digest.update(text.codes.tobytes() + repr(text.levels.tolist()).encode(errors="replace"))
    return digest.hexdigest()
