"""Opening a source of any kind as a table."""

import hashlib
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from msm_cli.data.files.delimited import DelimitedTable
from msm_cli.data.files.encoding import to_utf8
from msm_cli.data.files.formats import open_format
from msm_cli.data.files.frames import table_of_frame
from msm_cli.data.files.header import find_text_header
from msm_cli.data.files.headerless import header_of_names
from msm_cli.data.files.packing import SizeLimit, unpack
from msm_cli.data.files.raw_table import Table
from msm_cli.data.files.typed import DataFile, refuse_table_name
from msm_cli.errors import InputError

Source: TypeAlias = str | Path | pd.DataFrame


def open_table(
    source: Source, expected: Collection[str] = (), table_name: str | None = None, column_names: Sequence[str] = ()
) -> Table:
    """`expected` names columns that help to find the header among title lines, or the sheet among others.

    With none expected, the caller is looking for columns to use, and those that cannot be read are left out.
    `table_name` chooses a sheet or a data frame outright. `column_names` are for a file with no header.
    """
    if isinstance(source, pd.DataFrame):
        refuse_table_name(table_name, "The data", "one data frame")
        return table_of_frame(source, column_names)
    name = "standard input" if str(source) == "-" else str(source)
    content = _read_bytes(source)
    checksum = hashlib.sha256(content).hexdigest()
    limit = SizeLimit(name, len(content))
    content = unpack(content, limit)
    table = open_format(DataFile(content, expected, limit, table_name, column_names), name, checksum)
    if table is not None:
        return table if expected else table.without_unreadable_columns()
    refuse_table_name(table_name, name, "a text file")
    content = to_utf8(content, name)
    if not column_names:
        return DelimitedTable(content, name, checksum, find_text_header(content, name, expected))
    header = header_of_names(content, name, column_names)
    if header.separator == " ":
        content = content.replace(b"\t", b" ")
    return DelimitedTable(content, name, checksum, header)


def _read_bytes(source: str | Path) -> bytes:
    if str(source) == "-":
        return sys.stdin.buffer.read() if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()
    try:
        return Path(source).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the data file {source}: {error.strerror}. Check its path.") from None
