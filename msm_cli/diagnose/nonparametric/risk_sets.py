"""Sums over those at risk at each time of death, under delayed entry."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints, sum_by


@dataclass(frozen=True)
class _SpansOfOneBlockSize:
    block: int  # 0 for spans of a single time, which are not cut
    rows: Ints
    first: Ints
    last: Ints


class RiskSets:
    """Each row is at risk over a span of the times of death, from number `first` to number `last`.

    The usual difference of running totals loses every digit when a late entrant's hazard dwarfs the others'.
    So only additions are used: each span is cut at the highest bit in which its ends differ, into the tail of one
    aligned block and the head of the next, and spans with the same size of block share running totals within blocks.
    """

    def __init__(self, first: Ints, last: Ints) -> None:
        self._n_rows = len(first)
        self._n_times = int(last.max()) + 1
        self._padded_size = 1 << (self._n_times - 1).bit_length()  # a power of two, so that every block is whole
        _, highest_bit = np.frexp(first ^ last)
        self._spans = []
        for bit in np.unique(highest_bit).tolist():
            rows = np.flatnonzero(highest_bit == bit)
            self._spans.append(_SpansOfOneBlockSize(2**bit // 2, rows, first[rows], last[rows]))

    def sum_per_time(self, row_values: Floats) -> Floats:
        """From [column, row] to [column, time of death]: the sum of the values of the rows at risk."""
        total = np.zeros((len(row_values), self._padded_size))
        for spans in self._spans:
            values = row_values[:, spans.rows]
            if spans.block:
                reached, starting = _in_whole_blocks(spans.first, values, spans.block)
                total[:, reached] += _sums_from_block_start(starting, spans.block)
                reached, ending = _in_whole_blocks(spans.last, values, spans.block)
                total[:, reached] += _sums_to_block_end(ending, spans.block)
            else:
                total += sum_columns_by(spans.first, values, self._padded_size)
        return total[:, : self._n_times]

    def sum_per_row(self, time_values: Floats) -> Floats:
        """For each row, the sum of the values of the times of death at which it is at risk."""
        values = np.pad(time_values, (0, self._padded_size - self._n_times))
        total = np.empty(self._n_rows)
        for spans in self._spans:
            if spans.block:
                before_cut = _sums_to_block_end(values, spans.block)[spans.first]
                after_cut = _sums_from_block_start(values, spans.block)[spans.last]
                total[spans.rows] = before_cut + after_cut
            else:
                total[spans.rows] = values[spans.first]
        return total


def sum_columns_by(group: Ints, values: Floats, size: int) -> Floats:
    """From [column, row] to [column, group]."""
    cell = group + size * np.arange(len(values))[:, None]
    return sum_by(cell.ravel(), values.ravel(), size * len(values)).reshape(-1, size)


def _in_whole_blocks(times: Ints, values: Floats, block: int) -> tuple[slice, Floats]:
    """The times of the blocks that these reach, and the sums of values[column, row] at each of them."""
    start = int(times.min()) // block * block
    stop = (int(times.max()) // block + 1) * block
    return slice(start, stop), sum_columns_by(times - start, values, stop - start)


def _sums_from_block_start(values: Floats, block: int) -> Floats:
    return values.reshape(-1, block).cumsum(axis=1).reshape(values.shape)


def _sums_to_block_end(values: Floats, block: int) -> Floats:
    return _sums_from_block_start(values[..., ::-1], block)[..., ::-1]
