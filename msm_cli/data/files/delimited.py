"""Delimited text, read in blocks by pandas' C parser."""

import io
import re
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Ints, offsets
from msm_cli.data.files.header import count_regular_lines, find_layout, line_start, regularise
from msm_cli.data.files.raw_table import Field, Numbers, Reading, Text
from msm_cli.data.findings import Findings
from msm_cli.data.values import DEFAULT_BLANKS, decimal_mark_in
from msm_cli.errors import InputError
from msm_cli.parallel import cores

BLOCK_BYTES = 1 << 21
MOST_THREADS = 4  # parts of the parser hold the GIL, so more gain nothing
# Pandas' types for a column, quickest first: None for numbers, S8 for text of under 8 bytes. Its "category" would
# turn 007 into 7.
_WAYS: dict[Reading, tuple[str | None, ...]] = {
    "id": ("S8", "S24", "S64", "object"),
    "code": ("S8", "object"),
    "value": (None, "S8", "object"),
}
_BLANKS = sorted({spelling for blank in DEFAULT_BLANKS for spelling in (blank, blank.lower())} | {""})
# Before 3.1 the default conversion drops digits of small numbers; from 3.1 it is exact, and the option is deprecated.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


class DelimitedTable:
    def __init__(self, content: bytes, name: str, checksum: str, expected: Collection[str]) -> None:
        self.name, self.checksum, self.skipped = name, checksum, 0
        self._layout = layout = find_layout(content, name, expected)
        self.headers = layout.headers
        start = line_start(content, layout.header_lines)
        self.decimal_mark = decimal_mark_in(content, start, layout.separator)
        self._blocks = _split(content, start)
        self._starts = np.zeros(1, np.int64)  # each block's first row, and then the number of rows

    def read(self, wanted: dict[int, Reading]) -> tuple[dict[int, Field], Ints]:
        lines = self._number_lines()
        if not len(lines):
            raise InputError(f"{self.name} has column names on line {self._layout.header_lines} but no rows.")
        # Each column is read in the quickest way that might suit it, and again if that way turns out not to.
        ways = {position: list(_WAYS[reading]) for position, reading in wanted.items()}
        if len(self._blocks) > 1:
            self._rule_out(ways)
        fields: dict[int, Field] = {}
        while pending := {position: ways[position].pop(0) for position in wanted if position not in fields}:
            fields |= self._read_as(pending, wanted)
        return fields, lines

    def _number_lines(self) -> Ints:
        """Rewrite the blocks that are not one record a line, which is slow, and leave the others as they are."""
        layout, width = self._layout, len(self.headers)
        counts: list[int | None] = [None] * len(self._blocks)
        if layout.separator != " ":  # runs of spaces count as one
            counts = self._each_block(lambda _, block: count_regular_lines(block, layout.separator, width))
        blocks, lines, done, ragged = [], [], layout.header_lines, Findings()
        waiting = zip(self._blocks, counts, strict=True)
        for block, count in waiting:
            if count is not None:
                own = np.arange(done + 1, done + 1 + count)
            else:
                text = bytes(block) + b"\n"
                open_quote = text.count(b'"') % 2
                while open_quote and (following := next(waiting, None)):  # do not stop within a quoted cell
                    text += (more := bytes(following[0]) + b"\n")
                    open_quote = (open_quote + more.count(b'"')) % 2 and following[1] is None
                rewritten, own, skipped = regularise(text, done, layout, self.name, ragged)
                block, count, self.skipped = memoryview(rewritten)[:-1], text.count(b"\n"), self.skipped + skipped
            done += count
            if len(own):
                blocks.append(block)
                lines.append(own)
        if ragged:
            raise InputError("\n".join(ragged.problems()))
        self._blocks, self._starts = blocks, offsets(np.array([len(own) for own in lines], np.int64))
        return np.concatenate(lines) if lines else np.array([], np.int64)

    def _block(self, index: int) -> bytes:
        return b"".join([self._blocks[index], b"\n"])

    def _each_block(self, job: Callable[[int, bytes], Any]) -> list:
        indices = range(len(self._blocks))
        threads = min(MOST_THREADS, cores.allowed(), len(indices))
        if threads < 2:
            return [job(index, self._block(index)) for index in indices]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(lambda index: job(index, self._block(index)), indices))

    def _rule_out(self, ways: dict[int, list[str | None]]) -> None:
        """Drop the ways that fail on the first rows, which saves a pass over a long file."""
        block = self._block(0)
        head, doubtful = block[: line_start(block, 1000)], list(ways)
        while doubtful:
            parts = self._parse(head, {position: ways[position][0] for position in doubtful})
            doubtful = [position for position, part in parts.items() if part is None]
            for position in doubtful:
                del ways[position][0]

    def _read_as(self, ways: dict[int, str | None], wanted: dict[int, Reading]) -> dict[int, Field]:
        """The columns that could be read in these ways."""
        cells = {position: np.empty(self._starts[-1], np.int32 if way else float) for position, way in ways.items()}
        unsuited: set[int] = set()

        def fill(index: int, block: bytes) -> dict[int, Any]:
            levels, (start, end) = {}, self._starts[index : index + 2]
            live = {position: way for position, way in ways.items() if position not in unsuited}
            for position, part in self._parse(block, live).items():
                if part is None:
                    unsuited.add(position)
                elif len(values := part.values if isinstance(part, Numbers) else part.codes) != end - start:
                    raise self._unreadable(f"near line {self._layout.header_lines + start + 1}")
                else:
                    cells[position][start:end] = values
                    levels[position] = getattr(part, "levels", None)
            return levels

        blocks = self._each_block(fill)
        return {
            position: self._text(cells[position], [block.pop(position) for block in blocks], wanted[position])
            if way
            else Numbers(cells[position])
            for position, way in ways.items()
            if position not in unsuited
        }

    def _text(self, codes: np.ndarray, blocks: list[np.ndarray], reading: Reading) -> Text:
        """Join blocks that each numbered their own levels."""
        if len(blocks) == 1:
            return Text(codes, blocks[0])
        levels, shifts = np.concatenate(blocks), offsets(np.array([len(block) for block in blocks]))
        merged = np.arange(len(levels))
        if reading != "id":  # ids hardly repeat from block to block
            merged, levels = pd.factorize(levels.astype(object))
        for start, end, shift in zip(self._starts, self._starts[1:], shifts, strict=False):
            codes[start:end] = merged[shift:][codes[start:end]]
        return Text(codes, levels)

    def _parse(self, block: bytes, ways: dict[int, str | None]) -> dict[int, Numbers | Text | None]:
        if not ways:
            return {}
        separator = self._layout.separator
        # Where 1.234 may be in thousands, pandas is given a mark that nobody uses and leaves such columns as text.
        plain = self.decimal_mark in (".", "unproven")
        decimal = "." if plain else "," if self.decimal_mark == "," and separator != "," else "\x01"
        try:
            frame = pd.read_csv(
                io.BytesIO(block),
                sep=separator,
                decimal=decimal,
                header=None,
                names=range(len(self.headers)),
                usecols=list(ways),
                dtype={position: way for position, way in ways.items() if way},
                na_values={position: _BLANKS for position, way in ways.items() if way is None},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=separator != " ",
                low_memory=False,
                **_EXACT,
            )
        except (ValueError, OverflowError) as error:
            raise self._unreadable(str(error).strip()) from None
        return {position: _part(frame[position], way) for position, way in ways.items()}

    def _unreadable(self, detail: str) -> InputError:
        return InputError(f"{self.name} cannot be read as a table ({detail}). Check its quotation marks.")


def _split(content: bytes, start: int) -> list[memoryview]:
    """Blocks of whole lines, each without its last line end."""
    tail = max(start, len(content) - 256)
    end = tail + len(re.sub(rb"\n[\n ]*\Z", b"", content[tail:]))
    blocks = []
    while start < end:
        stop = content.find(b"\n", start + BLOCK_BYTES, end)
        blocks.append(memoryview(content)[start : end if stop < 0 else stop])
        start += len(blocks[-1]) + 1
    return blocks


def _part(series: pd.Series, way: str | None) -> Numbers | Text | None:
    """None if the way does not suit the column."""
    if way is None:
        return Numbers(series.to_numpy()) if series.dtype.kind in "iuf" else None
    if way == "object":
        return Text(*pd.factorize(series.to_numpy(), use_na_sentinel=False))
    cells = np.ascontiguousarray(series.to_numpy(), dtype=way)
    width = cells.dtype.itemsize
    if cells.view(np.uint8)[width - 1 :: width].any():  # perhaps cut short
        return None
    if width == 8:
        codes, keys = pd.factorize(cells.view(np.uint64))
        return Text(codes, _decode(keys.view(way)))
    # A subject's rows are mostly together, so only the first of each run is made into text.
    new = np.concatenate([[True], cells[1:] != cells[:-1]])
    return Text(np.cumsum(new) - 1, _decode(cells[new]))


def _decode(cells: np.ndarray) -> np.ndarray:
    characters = cells.view(np.uint8).reshape(len(cells), -1)
    if characters.max() > 127:
        return np.array([cell.decode() for cell in cells.tolist()], dtype=str)
    width = max(1, int(np.strings.str_len(cells).max()))
    return characters[:, :width].astype(np.uint32).view(f"U{width}").ravel()
