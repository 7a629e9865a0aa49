"""Opening a source of any kind as a table."""

import hashlib
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from msm_cli.data.files.delimited import DelimitedTable
from msm_cli.data.files.encoding import to_utf8
from msm_cli.data.files.formats import open_format
from msm_cli.data.files.frames import table_of_frame
from msm_cli.data.files.packing import SizeLimit, unpack
from msm_cli.data.files.raw_table import Table
from msm_cli.data.files.typed import DataFile
from msm_cli.errors import InputError

Source: TypeAlias = str | Path | pd.DataFrame


def open_table(source: Source, expected: Collection[str] = ()) -> Table:
    """`expected` names columns that help to find the header among title lines, or the sheet among others.

    With none expected, the caller is looking for columns to use, and those that cannot be read are left out.
    """
    if isinstance(source, pd.DataFrame):
        return table_of_frame(source)
    name = "standard input" if str(source) == "-" else str(source)
    content = _read_bytes(source)
    checksum = hashlib.sha256(content).hexdigest()
    limit = SizeLimit(name, len(content))
    content = unpack(content, limit)
    table = open_format(DataFile(content, expected, limit), name, checksum)
    if table is not None:
        return table if expected else table.without_unreadable_columns()
    content = to_utf8(content, name)
    return DelimitedTable(content, name, checksum, expected)


def _read_bytes(source: str | Path) -> bytes:
    if str(source) == "-":
        return sys.stdin.buffer.read() if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()
    try:
        return Path(source).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the data file {source}: {error.strerror}. Check its path.") from None
