"""Where the table is in a text file: its separator, its header, and one record a line."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from msm_cli.arrays import Ints
from msm_cli.data.files.raw_table import fold
from msm_cli.data.findings import Findings
from msm_cli.errors import InputError

SEPARATORS = ",;\t| "
HEAD_ROWS = 60  # the header is looked for among this many
_HEAD_BYTES = 1 << 20
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_QUOTE, _NEWLINE = ord('"'), ord("\n")


@dataclass(frozen=True)
class Layout:
    separator: str
    headers: list[str]
    header_lines: int  # lines up to the end of the header


def records(text: str, separator: str) -> Any:
    """A `csv.reader`."""
    lines: Iterator[str] = io.StringIO(text, newline="\n")
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_header(rows: Sequence[Sequence[str]], expected: Collection[str]) -> tuple[tuple[int, int, int], int]:
    """How sure we are that these rows hold a table, and the index of its header."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        return (0, 0, 0), 0
    widths = Counter(len(row) for row, count in zip(rows, filled, strict=True) if count)
    width, alike = max(widths.items(), key=lambda item: (item[0] > 1, item[1], item[0]))
    wanted = {fold(name) for name in expected}
    best, index = 0, 0
    for position, row in enumerate(rows):
        found = len(wanted.intersection(map(fold, row)))
        if found > best:
            best, index = found, position
            if found == len(wanted):
                break
    if best < min(2, len(wanted)) or not wanted:
        index = _likely_header(rows, filled, width)
    return (best, alike * (width > 1), width), index


def _likely_header(rows: Sequence[Sequence[str]], filled: list[int], width: int) -> int:
    """The first row that is nearly as full as the fullest, and has no numbers in it."""
    fullest = max(count for row, count in zip(rows, filled, strict=True) if len(row) == width)
    full = [index for index, count in enumerate(filled) if count >= max(min(fullest, 3), fullest - 1)]
    wordy = [index for index in full if not any(_NUMBER.fullmatch(cell.strip()) for cell in rows[index])]
    return wordy[0] if wordy and wordy[0] <= full[0] + 3 else full[0]


def find_layout(content: bytes, name: str, expected: Collection[str]) -> Layout:
    head = content[: line_start(content, HEAD_ROWS, _HEAD_BYTES)].decode(errors="ignore")
    candidates = []
    for separator in [mark for mark in SEPARATORS if mark in head] or [","]:
        rows, ends = _head_rows(head, separator)
        (found, alike, width), index = find_header(rows, expected)
        if width:
            headers = _with_row_names(rows[index], rows[index + 1 :], head.split("\n")[ends[index] - 1 :])
            # Spaces also occur inside cells, so they separate only if nothing else does.
            rank = (found, alike > 1 and separator != " ", len(headers) == width, alike, width)
            candidates.append((rank, Layout(separator, [header.strip() for header in headers], ends[index])))
    if not candidates:
        raise InputError(f"{name} is empty. It needs a line of column names, then a row per subject and time.")
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _head_rows(head: str, separator: str) -> tuple[list[list[str]], list[int]]:
    reader, rows, ends = records(head, separator), [], []
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # reported with its line when the body is read
    return rows, ends


def _with_row_names(headers: list[str], body: list[list[str]], lines: list[str]) -> list[str]:
    """R's write.table starts each row with its quoted name, and gives that column no header."""
    body = [row for row in body[:-1] or body if row]
    one_longer = body and all(len(row) == len(headers) + 1 for row in body) and any(row[-1] for row in body)
    if one_longer and all(line.startswith('"') for line in lines[: len(body) + 1]):
        return ["", *headers]
    return headers


def line_start(content: bytes, lines: int, limit: int | None = None) -> int:
    """The offset after this many lines."""
    position = 0
    for _ in range(lines):
        position = content.find(b"\n", position, limit) + 1
        if not position:
            return min(len(content), limit or len(content))
    return position


def count_regular_lines(block: bytes, separator: str, width: int) -> int | None:
    """The number of lines, if each is one record of `width` cells. Pandas would pad or cut the others in silence."""
    characters = np.frombuffer(block, np.uint8)
    marks = characters[
        np.flatnonzero((characters == ord(separator)) | (characters == _NEWLINE) | (characters == _QUOTE))
    ]
    if (quotes := marks == _QUOTE).any():
        quoted, marks = np.logical_xor.accumulate(quotes)[~quotes], marks[~quotes]
        if quoted.any():
            return None if (marks[quoted] == _NEWLINE).any() else _count_quoted(block, separator, width)
    ends = marks == _NEWLINE
    lines = int(np.count_nonzero(ends))
    return lines if len(marks) == lines * width and ends[width - 1 :: width].all() else None


def _count_quoted(block: bytes, separator: str, width: int) -> int | None:
    """A quote opens a cell only at its start, so separators between quotes need a real parser."""
    try:
        widths = Counter(map(len, records(block.decode(), separator)))
    except csv.Error:
        return None
    return widths[width] if widths == {width: block.count(b"\n")} else None


def regularise(body: bytes, lines_before: int, layout: Layout, name: str, ragged: Findings) -> tuple[bytes, Ints, int]:
    """The records rewritten one to a line, the line that each came from, and the number of lines with no data.

    A record with too many or too few cells is left out, and added to `ragged`.
    """
    text, width = body.decode(), len(layout.headers)
    needed = max((index + 1 for index, header in enumerate(layout.headers) if header), default=width)
    output, lines, skipped = io.StringIO(), [], 0
    writer = csv.writer(output, delimiter=layout.separator, lineterminator="\n")
    for line, row in _numbered_records(text, lines_before, layout, name):
        if len(row) != width:
            if not any(map(str.strip, row)) or row[0].startswith(("# ", "```") if len(row) > 1 else ("#", "```")):
                skipped += 1
                continue
            if len(row) < needed or any(map(str.strip, row[width:])):
                ragged.problem("rows with too many or too few cells", [_ragged(name, line, row, layout)])
                continue
            row = (row + [""] * width)[:width]
        writer.writerow([cell.replace("\n", " ") for cell in row] if "\n" in "".join(row) else row)
        lines.append(line)
    return output.getvalue().encode(), np.array(lines, dtype=np.int64), skipped


def _numbered_records(text: str, lines_before: int, layout: Layout, name: str) -> Iterator[tuple[int, list[str]]]:
    reader, done = records(text, layout.separator), 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                _check_multiline(row, layout)
            yield lines_before + done + 1, row
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f'{name}, line {lines_before + done + 1}: a quotation mark (") opens a cell that is not closed, '
            "or the cell is very long. Close or remove it."
        ) from None


def _check_multiline(row: list[str], layout: Layout) -> None:
    """An unclosed quote swallows the rows after it; a cell that truly has several lines does not look like rows."""
    width = len(layout.headers)
    inner = [line for cell in row for line in cell.split("\n")[1:]]
    if layout.separator != " " and any(line.count(layout.separator) == width - 1 > 1 for line in inner):
        raise csv.Error


def _ragged(name: str, line: int, row: list[str], layout: Layout) -> str:
    width = len(layout.headers)
    remedy = (
        f"Put quotes around any cell that contains {layout.separator!r}."
        if len(row) > width
        else "Give every row all its cells, empty ones too, and remove lines that are not data."
    )
    shown = layout.separator.join(row)[:60]
    return (
        f"{name}, line {line}: {len(row)} cells ({shown!r}), but the header on line {layout.header_lines} has {width}. "
        + remedy
    )
