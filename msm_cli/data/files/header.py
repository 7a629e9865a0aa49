"""Where the table is in a text file or a sheet: its header, its separator and its decimal mark."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from msm_cli.data.files.raw_table import DecimalMark
from msm_cli.errors import InputError
from msm_cli.spelling import fold

SEPARATORS = ",;\t| "
HEAD_ROWS = 60  # the header is looked for among this many
_HEAD_BYTES = 1 << 20
_DECIMAL_SAMPLE_BYTES = 1 << 16
_MOST_TITLE_ROWS = 3  # rows as full as the table's, with numbers in them, that may stand above its header
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")


@dataclass(frozen=True)
class TextHeader:
    separator: str
    names: list[str]
    last_line: int  # 0 if the file has no header, and the names were given


@dataclass(frozen=True)
class HeaderGuess:
    """Which of a file's first rows is the header, and the evidence that they hold a table at all."""

    row: int
    expected_names: int  # the most that any one row has
    width: int  # the commonest number of cells in a row
    rows_alike: int  # how many rows have that width; 0 if it is a single cell


def csv_reader(text: str, separator: str) -> Any:
    lines: Iterator[str] = io.StringIO(text, newline="\n")
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def line_start(content: bytes, lines: int, limit: int | None = None) -> int:
    """The offset after this many lines."""
    position = 0
    for _ in range(lines):
        position = content.find(b"\n", position, limit) + 1
        if not position:
            return min(len(content), limit or len(content))
    return position


def find_header(rows: Sequence[Sequence[str]], expected: Collection[str]) -> HeaderGuess | None:
    """The row that has most of the expected names, or failing that one that looks like a header. None if all empty."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        return None
    rows_by_width = Counter(len(row) for row, count in zip(rows, filled, strict=True) if count)
    width = max(rows_by_width, key=lambda width: (width > 1, rows_by_width[width], width))

    wanted = {fold(name) for name in expected}
    header_row = 0
    most_names = 0
    for position, row in enumerate(rows):
        names = len(wanted.intersection(map(fold, row)))
        if names > most_names:
            header_row = position
            most_names = names
        if most_names == len(wanted):
            break
    if not wanted or most_names < min(2, len(wanted)):
        header_row = _likely_header(rows, filled, width)
    return HeaderGuess(header_row, most_names, width, rows_alike=rows_by_width[width] if width > 1 else 0)


def _likely_header(rows: Sequence[Sequence[str]], filled: list[int], width: int) -> int:
    """The first row that is nearly as full as the fullest, and has no numbers in it."""
    fullest = max(count for row, count in zip(rows, filled, strict=True) if len(row) == width)
    enough = max(min(fullest, 3), fullest - 1)  # a column of row names has no header
    full = [index for index, count in enumerate(filled) if count >= enough]
    wordy = [index for index in full if not any(_NUMBER.fullmatch(cell.strip()) for cell in rows[index])]
    if wordy and wordy[0] <= full[0] + _MOST_TITLE_ROWS:
        return wordy[0]
    return full[0]


def find_text_header(content: bytes, name: str, expected: Collection[str]) -> TextHeader:
    """Try each separator, and take the one with which the first lines look most like the expected table."""
    head = head_of(content)
    separators = [mark for mark in SEPARATORS if mark in head] or [","]
    best_by_evidence: dict[tuple[int, ...], TextHeader] = {}
    for separator in separators:
        rows, last_lines = head_rows(head, separator)
        guess = find_header(rows, expected)
        if guess is None:
            continue
        last_line = last_lines[guess.row]
        names = rows[guess.row]
        if _has_row_names(names, rows[guess.row + 1 :], head.split("\n")[last_line - 1 :]):
            names = ["", *names]
        # Spaces also occur inside cells, so they separate only if nothing else does.
        is_table = guess.rows_alike > 1 and separator != " "
        evidence = (guess.expected_names, is_table, len(names) == guess.width, guess.rows_alike, guess.width)
        best_by_evidence.setdefault(evidence, TextHeader(separator, [header.strip() for header in names], last_line))
    if not best_by_evidence:
        raise InputError(f"{name} is empty. It needs a line of column names, then a row per subject and time.")
    return best_by_evidence[max(best_by_evidence)]


def head_of(content: bytes) -> str:
    return content[: line_start(content, HEAD_ROWS, _HEAD_BYTES)].decode(errors="ignore")


def head_rows(head: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv_reader(head, separator)
    rows = []
    last_lines = []
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append(row)
            last_lines.append(reader.line_num)
    except csv.Error:
        pass  # reported with its line when the body is read
    return rows, last_lines


def _has_row_names(names: list[str], body: list[list[str]], lines: list[str]) -> bool:
    """R's write.table starts each row with its quoted name, and gives that column no header."""
    whole_rows = body[:-1] or body  # the last may have been cut short
    body = [row for row in whole_rows if row]
    one_longer = all(len(row) == len(names) + 1 for row in body) and any(row[-1] for row in body)
    return one_longer and all(line.startswith('"') for line in lines[: len(body) + 1])


def decimal_mark_in(content: bytes, start: int, separator: str) -> DecimalMark:
    """The decimal mark that the first rows of a file prove, as 2,5 does and 2,500 does not."""
    sample = b"\n" + content[start : start + _DECIMAL_SAMPLE_BYTES]
    if separator == "," and not re.search(rb'"[-+]?\d+,\d', sample):
        return "."
    cell_edge = b'["\n ' + re.escape(separator.encode()) + b"]"

    def proven(mark: bytes) -> bool:
        # A mark for thousands has three digits after it, and one to three before it.
        number = rb"[-+]?(?:\d+M(?:\d\d?|\d{4,})|(?:0|\d{4,})M\d+)".replace(b"M", re.escape(mark))
        around = b'"' if mark == separator.encode() else cell_edge
        return mark in sample and bool(re.search(around + number + around, sample))

    comma = proven(b",")
    point = proven(b".")
    if comma != point:
        return "," if comma else "."
    return "doubtful" if comma or separator == ";" else "unproven"
