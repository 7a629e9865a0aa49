"""Delimited text, read in blocks by pandas' C parser."""

import io
import os
import re
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Ints, offsets
from msm_cli.data.fields import Field, Numbers, Reading, Text
from msm_cli.data.layout import count_regular_lines, find_layout, line_start, regularise
from msm_cli.data.values import DEFAULT_BLANKS, decimal_mark_in
from msm_cli.errors import InputError

BLOCK_BYTES = 1 << 22
# Pandas' types for a column, quickest first: None for numbers, S8 for text of under 8 bytes. Its "category" would
# turn 007 into 7.
_WAYS: dict[Reading, tuple[str | None, ...]] = {
    "id": ("S8", "S24", "S64", "object"),
    "code": ("S8", "object"),
    "value": (None, "object"),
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
        self._content, self._start = content, start

    def read(self, wanted: dict[int, Reading]) -> tuple[dict[int, Field], Ints]:
        lines = self._number_lines()
        if not len(lines):
            raise InputError(f"{self.name} has column names on line {self._layout.header_lines} but no rows.")
        # Each column is first read in the quickest way that might suit it, and again if that way does not.
        ways = {position: list(_WAYS[reading]) for position, reading in wanted.items()}
        fields: dict[int, Field] = {}
        while pending := {position: ways[position].pop(0) for position in wanted if position not in fields}:
            fields |= self._read_as(pending, wanted)
        return fields, lines

    def _number_lines(self) -> Ints:
        layout, width = self._layout, len(self.headers)
        self._spans = _spans(self._content, self._start)
        if layout.separator != " ":  # runs of spaces count as one
            counts = self._each_block(lambda block: count_regular_lines(block, layout.separator, width))
            if None not in counts:
                return layout.header_lines + 1 + np.arange(sum(counts))
        self._content, lines, self.skipped = regularise(self._content[self._start :], layout, self.name)
        self._spans = _spans(self._content, 0)
        return lines

    def _each_block(self, job: Callable[[bytes], Any]) -> list:
        def run(span: tuple[int, int]) -> Any:
            return job(b"".join([memoryview(self._content)[span[0] : span[1]], b"\n"]))

        if len(self._spans) < 2:
            return [run(span) for span in self._spans]
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            return list(pool.map(run, self._spans))

    def _read_as(self, ways: dict[int, str | None], wanted: dict[int, Reading]) -> dict[int, Field]:
        """The columns that could be read in these ways."""
        unsuited: set[int] = set()

        def parse(block: bytes) -> dict[int, Any]:
            live = {position: way for position, way in ways.items() if position not in unsuited}
            frame = self._parse(block, live) if live else {}
            parts = {position: _part(frame[position], way) for position, way in live.items()}
            unsuited.update(position for position, part in parts.items() if part is None)
            return parts

        blocks = self._each_block(parse)
        suited = [position for position in ways if position not in unsuited]
        return {position: _join([block.pop(position) for block in blocks], wanted[position]) for position in suited}

    def _parse(self, block: bytes, ways: dict[int, str | None]) -> pd.DataFrame:
        try:
            return pd.read_csv(
                io.BytesIO(block),
                sep=self._layout.separator,
                decimal="," if self.decimal_mark == "," and self._layout.separator != "," else ".",
                header=None,
                names=range(len(self.headers)),
                usecols=list(ways),
                dtype={position: way for position, way in ways.items() if way},
                na_values={position: _BLANKS for position, way in ways.items() if way is None},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=self._layout.separator != " ",
                low_memory=False,
                **_EXACT,
            )
        except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
            raise InputError(f"{self.name} cannot be read as a table ({error}). Check its quotation marks.") from None


def _spans(content: bytes, start: int) -> list[tuple[int, int]]:
    """Blocks of whole lines, each without its last line end."""
    tail = max(start, len(content) - 4096)
    end = tail + len(re.sub(rb"\n[\n ]*\Z", b"", content[tail:]))
    spans = []
    while start < end:
        stop = content.find(b"\n", start + BLOCK_BYTES, end)
        spans.append((start, end if stop < 0 else stop))
        start = spans[-1][1] + 1
    return spans


def _part(series: pd.Series, way: str | None) -> Numbers | Text | None:
    if way is None:
        return Numbers(series.to_numpy(dtype=np.float64)) if series.dtype.kind in "iuf" else None
    if way == "object":
        codes, levels = pd.factorize(series.to_numpy())
        return Text(codes.astype(np.int32), levels)
    cells = np.asarray(series.to_numpy(), dtype=way)
    width = cells.dtype.itemsize
    if cells.view(np.uint8)[width - 1 :: width].any():  # perhaps cut short
        return None
    if width == 8:
        codes, keys = pd.factorize(cells.view(np.uint64))
        return Text(codes.astype(np.int32), _decode(keys.view(way)))
    # A subject's rows are mostly together, so only the first of each run is made into text.
    new = np.concatenate([[True], cells[1:] != cells[:-1]])
    return Text(np.cumsum(new, dtype=np.int32) - 1, _decode(cells[new]))


def _decode(cells: np.ndarray) -> np.ndarray:
    characters = cells.view(np.uint8).reshape(len(cells), -1)
    if characters.max() > 127:
        return np.array([cell.decode() for cell in cells.tolist()], dtype=str)
    width = max(1, int(np.strings.str_len(cells).max()))
    return characters[:, :width].astype(np.uint32).view(f"U{width}").ravel()


def _join(parts: Sequence[Any], reading: Reading) -> Field:
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], Numbers):
        return Numbers(np.concatenate([part.values for part in parts]))
    shifts = offsets(np.array([len(part.levels) for part in parts])).astype(np.int32)
    codes = np.concatenate([part.codes + shift for part, shift in zip(parts, shifts, strict=False)])
    levels = np.concatenate([part.levels for part in parts])
    if levels.dtype == object or reading != "id":
        merged, levels = pd.factorize(levels.astype(object))
        codes = merged.astype(np.int32)[codes]
    return Text(codes, levels)
