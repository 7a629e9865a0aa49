"""Opening a source of any kind as a table."""

import hashlib
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from msm_cli.data.delimited import DelimitedTable
from msm_cli.data.encoding import to_utf8, unpack
from msm_cli.data.fields import Dates, DecimalMark, Field, Numbers, Table, fold
from msm_cli.data.formats import FrameTable, open_format
from msm_cli.data.values import USUAL_BLANKS, parse_numbers, to_factor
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


def read_table(source: Source) -> pd.DataFrame:
    """Every named column as numbers, dates or a Categorical, indexed by line, with no spec to say what they mean."""
    table = open_table(source)
    named = [position for position, header in enumerate(table.headers) if header]
    fields, lines = table.read(dict.fromkeys(named, "value"))
    columns = {position: plain_column(fields[position], table.decimal_mark) for position in named}
    frame = pd.DataFrame(columns, index=pd.Index(lines, name="line"))
    frame.columns = pd.Index([table.headers[position] for position in named])
    return frame.dropna(how="all")


def plain_column(field: Field, decimal_mark: DecimalMark) -> np.ndarray | pd.Categorical:
    if isinstance(field, Numbers):
        return field.values
    if isinstance(field, Dates):
        return pd.to_datetime(field.days, unit="D").round("s").to_numpy()
    texts = np.array([fold(level) for level in field.levels], dtype=object)
    blank = np.array([text in USUAL_BLANKS for text in texts], dtype=bool)
    parsed = parse_numbers(texts[~blank].tolist(), decimal_mark)
    if field.factor or parsed.words.any() or parsed.ambiguous.any():
        return to_factor(field, blank)[0]
    numbers = np.full(len(texts), np.nan)
    numbers[~blank] = parsed.numbers
    return field.per_row(numbers, np.nan)
