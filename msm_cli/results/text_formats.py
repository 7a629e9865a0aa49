"""Tables as CSV and as JSON."""

import hashlib
import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.results.cells import cell_texts, csv_cell, is_numeric

_ROWS_AT_ONCE = 50_000  # so that a large table is never all in memory as text
_LONGEST_NAME = 100  # bytes: most systems allow 255, and a checksum and a suffix are still to come
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def csv_text(frame: pd.DataFrame) -> str:
    """Full precision and blanks for NaN. An apostrophe precedes text that a spreadsheet would take for a formula."""
    return "".join(csv_pieces(frame))


def json_text(value: Any) -> str:
    """Strict JSON, ending in a line break: frames become lists of records, and NaN and infinities null."""
    return json.dumps(_plain(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def safe_file_name(text: str) -> str:
    """A name that any system accepts. If characters are lost, a checksum keeps different texts apart."""
    wanted = text.replace(" -> ", "_to_")
    name = re.sub(r"[^\w.-]+", "_", wanted)
    name = name.encode()[:_LONGEST_NAME].decode(errors="ignore").strip(".-")
    if _WINDOWS_DEVICE.match(name):
        name = f"_{name}"
    if name and name == wanted:
        return name
    checksum = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
    return f"{name}_{checksum[:8]}"


def _slices(frame: pd.DataFrame) -> Iterator[list[pd.Series]]:
    """The columns, for some rows at a time."""
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        yield [column for _, column in frame.iloc[start : start + _ROWS_AT_ONCE].items()]


def csv_pieces(frame: pd.DataFrame) -> Iterator[str]:
    blank = '""' if frame.shape[1] == 1 else ""  # Readers skip an empty line.
    yield ",".join(map(csv_cell, frame.columns)) + "\n"
    for columns in _slices(frame):
        cells = [cell_texts(column, repr if is_numeric(column) else csv_cell, blank) for column in columns]
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def json_pieces(frame: pd.DataFrame) -> Iterator[str]:
    """A list of records, one a line."""
    keys = [_json_cell(str(name)).replace("%", "%%") for name in frame.columns]
    template = "{" + ", ".join(f"{key}: %s" for key in keys) + "}"
    yield "["
    for number, columns in enumerate(_slices(frame)):
        cells = [cell_texts(column, _json_number if is_numeric(column) else _json_cell, "null") for column in columns]
        records = [template % row for row in zip(*cells, strict=True)]
        separator = ",\n" if number else "\n"
        yield separator + ",\n".join(records)
    yield "\n]\n"


def _json_number(value: float) -> str:
    return repr(value) if math.isfinite(value) else "null"


def _json_cell(value: Any) -> str:
    return json.dumps(_plain(value), ensure_ascii=False, allow_nan=False)


def _plain(value: Any) -> Any:
    """The same value, made only of what JSON has."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, np.generic | np.ndarray | pd.Series | pd.Index):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, date):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
