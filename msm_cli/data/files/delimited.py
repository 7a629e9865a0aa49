"""Delimited text, read in blocks by pandas' C parser."""

import io
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Ints, offsets
from msm_cli.data.files.header import TextHeader, decimal_mark_in, line_start
from msm_cli.data.files.irregular import Regulariser, count_regular_lines
from msm_cli.data.files.raw_table import DEFAULT_BLANKS, Field, NumberField, Reading, TextField
from msm_cli.errors import InputError
from msm_cli.parallel import cores

BLOCK_BYTES = 1 << 21
MOST_THREADS = 4  # parts of the parser hold the GIL, so more gain nothing
TRIAL_ROWS = 1000
_TAIL_BYTES = 256  # in which empty last lines are looked for

# The types in which pandas may read a column, quickest first. S8 is text of under 8 bytes. Its "category" would turn
# 007 into 7.
_NUMBERS = "numbers"
_TYPES: dict[Reading, tuple[str, ...]] = {
    "id": ("S8", "S24", "S64", "object"),
    "code": ("S8", "object"),
    "value": (_NUMBERS, "S8", "object"),
}
_BLANKS = sorted({spelling for blank in DEFAULT_BLANKS for spelling in (blank, blank.lower())} | {""})
# Before 3.1 the default conversion drops digits of small numbers; from 3.1 it is exact, and the option is deprecated.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


class DelimitedTable:
    def __init__(self, content: bytes, name: str, checksum: str, header: TextHeader) -> None:
        self.name = name
        self.checksum = checksum
        self.skipped = 0
        self._header = header
        self.headers = self._header.names
        body_start = line_start(content, self._header.last_line)
        self.decimal_mark = decimal_mark_in(content, body_start, self._header.separator)
        self._blocks = _split(content, body_start)
        self._starts = np.zeros(1, np.int64)  # each block's first row, and then the number of rows

    def read(self, wanted: dict[int, Reading]) -> tuple[dict[int, Field], Ints]:
        lines = self._number_lines()
        if not len(lines) and not self._header.last_line:
            raise InputError(f"{self.name} has no rows.")
        if not len(lines):
            raise InputError(f"{self.name} has column names on line {self._header.last_line} but no rows.")
        # Each column is read in the quickest type that might suit it, and again if that turns out not to.
        types_left = {position: list(_TYPES[reading]) for position, reading in wanted.items()}
        if len(self._blocks) > 1:
            self._rule_out(types_left)
        fields: dict[int, Field] = {}
        while len(fields) < len(wanted):
            types = {position: types_left[position].pop(0) for position in wanted if position not in fields}
            fields |= self._read_as(types, wanted)
        return fields, lines

    def _number_lines(self) -> Ints:
        """Each row's line. Blocks that are not one row a line are rewritten, which is slow; the others are left."""
        regulariser = Regulariser(self._header, self.name)
        blocks = []
        lines_by_block = []
        lines_before = self._header.last_line
        waiting = zip(self._blocks, self._count_regular_lines(), strict=True)
        for block, line_count in waiting:
            if line_count is not None:
                lines = np.arange(lines_before + 1, lines_before + 1 + line_count)
            else:
                text = _until_quotes_close(block, waiting)
                line_count = text.count(b"\n")
                rewritten, lines = regulariser.rewrite(text, lines_before)
                block = memoryview(rewritten)[:-1]
            lines_before += line_count
            if len(lines):
                blocks.append(block)
                lines_by_block.append(lines)
        regulariser.refuse_ragged_rows()
        self.skipped += regulariser.skipped
        self._blocks = blocks
        self._starts = offsets(np.array([len(lines) for lines in lines_by_block], np.int64))
        return np.concatenate(lines_by_block) if lines_by_block else np.array([], np.int64)

    def _count_regular_lines(self) -> list[int | None]:
        """The number of lines in each block, or None for one that must be rewritten."""
        separator = self._header.separator
        if separator == " ":  # runs of spaces count as one
            return [None for _ in self._blocks]
        return self._each_block(lambda _, block: count_regular_lines(block, separator, len(self.headers)))

    def _block(self, index: int) -> bytes:
        return b"".join([self._blocks[index], b"\n"])

    def _each_block(self, job: Callable[[int, bytes], Any]) -> list:
        indices = range(len(self._blocks))
        threads = min(MOST_THREADS, cores.allowed(), len(indices))
        if threads < 2:
            return [job(index, self._block(index)) for index in indices]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(lambda index: job(index, self._block(index)), indices))

    def _rule_out(self, types_left: dict[int, list[str]]) -> None:
        """Drop the types that fail on the first rows, which saves a pass over a long file."""
        block = self._block(0)
        head = block[: line_start(block, TRIAL_ROWS)]
        untried = list(types_left)
        while untried:
            parts = self._parse(head, {position: types_left[position][0] for position in untried})
            untried = [position for position, part in parts.items() if part is None]
            for position in untried:
                del types_left[position][0]

    def _read_as(self, types: dict[int, str], wanted: dict[int, Reading]) -> dict[int, Field]:
        """The columns that these types suit."""
        row_count = self._starts[-1]
        cells = {
            position: np.empty(row_count, float if dtype == _NUMBERS else np.int32) for position, dtype in types.items()
        }
        unsuited: set[int] = set()

        def fill_cells(index: int, block: bytes) -> dict[int, np.ndarray]:
            """Returns the block's own levels of each column of text."""
            start = self._starts[index]
            end = self._starts[index + 1]
            still_suited = {position: dtype for position, dtype in types.items() if position not in unsuited}
            levels = {}
            for position, part in self._parse(block, still_suited).items():
                if part is None:
                    unsuited.add(position)
                    continue
                values = part.values if isinstance(part, NumberField) else part.codes
                if len(values) != end - start:
                    raise self._unreadable(f"near line {self._header.last_line + start + 1}")
                cells[position][start:end] = values
                if isinstance(part, TextField):
                    levels[position] = part.levels
            return levels

        levels_by_block = self._each_block(fill_cells)
        fields: dict[int, Field] = {}
        for position, dtype in types.items():
            if position in unsuited:
                continue
            if dtype == _NUMBERS:
                fields[position] = NumberField(cells[position])
            else:
                block_levels = [levels.pop(position) for levels in levels_by_block]
                fields[position] = self._join_text(cells[position], block_levels, wanted[position])
        return fields

    def _join_text(self, codes: np.ndarray, block_levels: list[np.ndarray], reading: Reading) -> TextField:
        """Join blocks that each numbered their own levels."""
        if len(block_levels) == 1:
            return TextField(codes, block_levels[0])
        levels = np.concatenate(block_levels)
        first_levels = offsets(np.array([len(block) for block in block_levels]))
        joined_code = np.arange(len(levels))
        if reading != "id":  # ids hardly repeat from block to block
            joined_code, levels = pd.factorize(levels.astype(object))
        for start, end, first_level in zip(self._starts, self._starts[1:], first_levels, strict=False):
            codes[start:end] = joined_code[first_level:][codes[start:end]]
        return TextField(codes, levels)

    def _parse(self, block: bytes, types: dict[int, str]) -> dict[int, NumberField | TextField | None]:
        if not types:
            return {}
        separator = self._header.separator
        try:
            frame = pd.read_csv(
                io.BytesIO(block),
                sep=separator,
                decimal=self._decimal_for_pandas(),
                header=None,
                names=range(len(self.headers)),
                usecols=list(types),
                dtype={position: dtype for position, dtype in types.items() if dtype != _NUMBERS},
                na_values={position: _BLANKS for position, dtype in types.items() if dtype == _NUMBERS},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=separator != " ",
                low_memory=False,
                **_EXACT,
            )
        except (ValueError, OverflowError) as error:
            raise self._unreadable(str(error).strip()) from None
        return {position: _as_field(frame[position], dtype) for position, dtype in types.items()}

    def _decimal_for_pandas(self) -> str:
        if self.decimal_mark in (".", "unproven"):
            return "."
        if self.decimal_mark == "," and self._header.separator != ",":
            return ","
        return "\x01"  # 1.234 may be in thousands: given a mark that nobody uses, pandas leaves such columns as text

    def _unreadable(self, detail: str) -> InputError:
        return InputError(f"{self.name} cannot be read as a table ({detail}). Check its quotation marks.")


def _split(content: bytes, start: int) -> list[memoryview]:
    """Blocks of whole lines, each without its last line end."""
    tail = max(start, len(content) - _TAIL_BYTES)
    end = tail + len(re.sub(rb"\n[\n ]*\Z", b"", content[tail:]))
    blocks = []
    while start < end:
        stop = content.find(b"\n", start + BLOCK_BYTES, end)
        if stop < 0:
            stop = end
        blocks.append(memoryview(content)[start:stop])
        start = stop + 1
    return blocks


def _until_quotes_close(block: memoryview, waiting: Iterator[tuple[memoryview, int | None]]) -> bytes:
    """This block, and as many of those waiting as it takes not to stop within a quoted cell."""
    text = bytes(block) + b"\n"
    quotes = text.count(b'"')
    if quotes % 2 == 0:
        return text
    for following, regular_lines in waiting:
        more = bytes(following) + b"\n"
        text += more
        quotes += more.count(b'"')
        if quotes % 2 == 0 or regular_lines is not None:
            break
    return text


def _as_field(series: pd.Series, dtype: str) -> NumberField | TextField | None:
    """None if the type does not suit the column."""
    if dtype == _NUMBERS:
        return NumberField(series.to_numpy()) if series.dtype.kind in "iuf" else None
    if dtype == "object":
        return TextField(*pd.factorize(series.to_numpy(), use_na_sentinel=False))
    cells = np.ascontiguousarray(series.to_numpy(), dtype=dtype)
    width = cells.dtype.itemsize
    last_bytes = cells.view(np.uint8)[width - 1 :: width]
    if last_bytes.any():  # perhaps cut short
        return None
    if dtype == "S8":  # as quick to tell apart as integers
        codes, keys = pd.factorize(cells.view(np.uint64))
        return TextField(codes, _decode(keys.view(dtype)))
    # A subject's rows are mostly together, so only the first of each run is made into text.
    starts_run = np.concatenate([[True], cells[1:] != cells[:-1]])
    return TextField(np.cumsum(starts_run) - 1, _decode(cells[starts_run]))


def _decode(cells: np.ndarray) -> np.ndarray:
    """UTF-8 bytes as strings. ASCII needs only widening."""
    characters = cells.view(np.uint8).reshape(len(cells), -1)
    if characters.max() > 127:
        return np.array([cell.decode() for cell in cells.tolist()], dtype=str)
    width = max(1, int(np.strings.str_len(cells).max()))
    return characters[:, :width].astype(np.uint32).view(f"U{width}").ravel()
