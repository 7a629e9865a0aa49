"""Opening a source of any kind as a table."""

import hashlib
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from msm_cli.data.delimited import DelimitedTable
from msm_cli.data.encoding import to_utf8, unpack
from msm_cli.data.fields import Table
from msm_cli.data.formats import FrameTable, open_format
from msm_cli.errors import InputError

Source: TypeAlias = str | Path | pd.DataFrame


def open_table(source: Source, expected: Collection[str] = ()) -> Table:
    """`expected` names columns that help to find the header among title lines, or the sheet among others."""
    if isinstance(source, pd.DataFrame):
        return FrameTable.of_frame(source)
    name = "standard input" if str(source) == "-" else str(source)
    content = _read_bytes(source)
    checksum = hashlib.sha256(content).hexdigest()
    content = unpack(content, name)
    if table := open_format(content, name, checksum, expected):
        return table
    content = to_utf8(content, name)
    return DelimitedTable(content, name, checksum, expected)


def _read_bytes(source: str | Path) -> bytes:
    if str(source) == "-":
        return sys.stdin.buffer.read() if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()
    try:
        return Path(source).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the data file {source}: {error.strerror}. Check its path.") from None
