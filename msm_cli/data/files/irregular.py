"""Text that is not simply one row a line. Pandas would pad or cut such rows in silence, and lose count of the lines."""

import csv
import io
from collections import Counter
from collections.abc import Iterator

import numpy as np

from msm_cli.arrays import Ints
from msm_cli.data.files.header import TextHeader, csv_reader
from msm_cli.errors import InputError

RAGGED_ROWS_SHOWN = 10
_QUOTE = ord('"')
_NEWLINE = ord("\n")


def count_regular_lines(block: bytes, separator: str, width: int) -> int | None:
    """The number of lines, if each is one row of `width` cells."""
    characters = np.frombuffer(block, np.uint8)
    is_mark = (characters == ord(separator)) | (characters == _NEWLINE) | (characters == _QUOTE)
    marks = characters[np.flatnonzero(is_mark)]
    is_quote = marks == _QUOTE
    if is_quote.any():
        between_quotes = np.logical_xor.accumulate(is_quote)[~is_quote]
        marks = marks[~is_quote]
        if between_quotes.any():
            if (marks[between_quotes] == _NEWLINE).any():
                return None
            return _count_quoted(block, separator, width)
    ends_line = marks == _NEWLINE
    lines = int(np.count_nonzero(ends_line))
    regular = len(marks) == lines * width and ends_line[width - 1 :: width].all()
    return lines if regular else None


def _count_quoted(block: bytes, separator: str, width: int) -> int | None:
    """A quote opens a cell only at its start, so separators between quotes need a real parser."""
    try:
        rows_by_width = Counter(map(len, csv_reader(block.decode(), separator)))
    except csv.Error:
        return None
    lines = block.count(b"\n")
    return lines if rows_by_width == {width: lines} else None


class Regulariser:
    """Rewrites the irregular blocks of one file, and keeps count of the lines that it leaves out."""

    def __init__(self, header: TextHeader, name: str) -> None:
        self.header = header
        self.name = name
        self.width = len(header.names)
        self.skipped = 0  # empty lines and comments
        self._ragged_count = 0
        self._ragged_examples: list[str] = []

    def rewrite(self, block: bytes, lines_before: int) -> tuple[bytes, Ints]:
        """The block with one row of the header's width on each line, and the file's line that each came from."""
        width = self.width
        # A row may lack the cells of last columns that have no name.
        fewest_cells = max((index + 1 for index, name in enumerate(self.header.names) if name), default=width)
        output = io.StringIO()
        writer = csv.writer(output, delimiter=self.header.separator, lineterminator="\n")
        lines = []
        for line, row in self._numbered_rows(block.decode(), lines_before):
            if len(row) != width:
                if _holds_no_data(row):
                    self.skipped += 1
                    continue
                if len(row) < fewest_cells or any(map(str.strip, row[width:])):
                    self._note_ragged(line, row)
                    continue
                row = (row + [""] * width)[:width]
            if "\n" in "".join(row):
                row = [cell.replace("\n", " ") for cell in row]
            writer.writerow(row)
            lines.append(line)
        return output.getvalue().encode(), np.array(lines, dtype=np.int64)

    def refuse_ragged_rows(self) -> None:
        if not self._ragged_count:
            return
        texts = list(self._ragged_examples)
        more = self._ragged_count - len(texts)
        if more:
            texts.append(f"... and {more:,} more rows with too many or too few cells.")
        raise InputError("\n".join(texts))

    def _numbered_rows(self, text: str, lines_before: int) -> Iterator[tuple[int, list[str]]]:
        """Each row, after the line on which it starts."""
        reader = csv_reader(text, self.header.separator)
        lines_read = 0
        try:
            for row in reader:
                if reader.line_num > lines_read + 1 and self._swallows_rows(row):
                    raise csv.Error
                yield lines_before + lines_read + 1, row
                lines_read = reader.line_num
        except csv.Error:
            raise InputError(
                f'{self.name}, line {lines_before + lines_read + 1}: a quotation mark (") opens a cell that is not '
                "closed, or the cell is very long. Close or remove it."
            ) from None

    def _swallows_rows(self, row: list[str]) -> bool:
        """An unclosed quote takes in the rows after it. A cell that truly has several lines does not look like rows."""
        separator = self.header.separator
        if separator == " " or self.width <= 2:  # prose would look like rows
            return False
        inner_lines = [line for cell in row for line in cell.split("\n")[1:]]
        return any(line.count(separator) == self.width - 1 for line in inner_lines)

    def _note_ragged(self, line: int, row: list[str]) -> None:
        self._ragged_count += 1
        if self._ragged_count > RAGGED_ROWS_SHOWN:
            return
        separator = self.header.separator
        if len(row) > self.width:
            remedy = f"Put quotes around any cell that contains {separator!r}."
        else:
            remedy = "Give every row all its cells, empty ones too, and remove lines that are not data."
        expectation = f"the header on line {self.header.last_line} has {self.width}"
        if not self.header.last_line:
            expectation = f"data.columns has {self.width} names"
            remedy = "Give one name for each column, and one cell for each name."
        beginning = separator.join(row)[:60]
        self._ragged_examples.append(
            f"{self.name}, line {line}: {len(row)} cells ({beginning!r}), but {expectation}. {remedy}"
        )


def _holds_no_data(row: list[str]) -> bool:
    """An empty line, a comment, or the fence round a table pasted from Markdown. An id may start with #."""
    if not any(map(str.strip, row)):
        return True
    comment = "# " if len(row) > 1 else "#"
    return row[0].startswith((comment, "```"))
