"""Whole transition matrices and expected stays, for predictions. Lanes are parameter draws or subjects.

Over a piece with generator times length A, both are blocks of one exponential (Van Loan 1978):

    exp([[A, length * I], [0, 0]]) = [[P, stays], [0, I]],   stays = length * the integral of exp(A s) over 0 < s < 1

Every matrix here is [from, to, lane].
"""

import math

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.kernels.compiling import kernel, part

LANES = 64
TRUNCATION = 1e-11  # the size of the last term of the series

# The matrices in `work`.
MATRIX = 0
STAYS = 1
SPARE = 2
LEAVING = 3
WORK_MATRICES = 4


@part
def _set(matrix: Floats, diagonal: float) -> None:
    """matrix = diagonal * I."""
    for old in range(len(matrix)):
        for new in range(len(matrix)):
            value = diagonal if old == new else 0.0
            for lane in range(LANES):
                matrix[old, new, lane] = value


@part
def _add_product(left: Floats, right: Floats, result: Floats) -> None:
    for old in range(len(left)):
        for via in range(len(left)):
            for new in range(len(left)):
                for lane in range(LANES):
                    result[old, new, lane] += left[old, via, lane] * right[via, new, lane]


@part
def _copy(matrix: Floats, result: Floats) -> None:
    for old in range(len(matrix)):
        for new in range(len(matrix)):
            for lane in range(LANES):
                result[old, new, lane] = matrix[old, new, lane]


@part
def _follow(matrix: Floats, stays: Floats, next_matrix: Floats, next_stays: Floats, spare: Floats) -> None:
    """Extend a stretch by the next one, in place: stays += matrix * next_stays, and matrix *= next_matrix."""
    _set(spare, 0.0)
    _add_product(matrix, next_stays, spare)
    for old in range(len(matrix)):
        for new in range(len(matrix)):
            for lane in range(LANES):
                stays[old, new, lane] += spare[old, new, lane]
    _set(spare, 0.0)
    _add_product(matrix, next_matrix, spare)
    _copy(spare, matrix)


@part
def _renormalise(matrix: Floats, stays: Floats, scale: Floats, stays_too: bool) -> None:
    """Make the rows of the matrix sum to 1. scale[lane] is working space."""
    for old in range(len(matrix)):
        for lane in range(LANES):
            scale[lane] = 0.0
        for new in range(len(matrix)):
            for lane in range(LANES):
                scale[lane] += matrix[old, new, lane]
        for new in range(len(matrix)):
            for lane in range(LANES):
                matrix[old, new, lane] /= scale[lane]
            if stays_too:
                for lane in range(LANES):
                    stays[old, new, lane] /= scale[lane]


@part
def _piece(rates: Floats, length: Floats, source: Ints, target: Ints, work: Floats, shift: Floats) -> None:
    """work[MATRIX] = P and work[STAYS] = stays, from rates[move, lane] and length[lane], by scaling and squaring."""
    matrix = work[MATRIX]
    stays = work[STAYS]
    spare = work[SPARE]
    leaving = work[LEAVING, 0]  # [state, lane]
    size = len(matrix)
    _set(work[LEAVING], 0.0)
    for move in range(len(source)):
        for lane in range(LANES):
            leaving[source[move], lane] += rates[move, lane]
    largest = 0.0
    for lane in range(LANES):
        shift[lane] = 0.0
        for state in range(size):
            shift[lane] = max(shift[lane], leaving[state, lane])
        if shift[lane] > largest:
            largest = shift[lane]
    squarings = int(math.ceil(math.log2(largest))) if largest > 1.0 else 0
    step = math.ldexp(1.0, -squarings)
    terms = size - 1  # beyond the usual bound, to keep the relative accuracy of a long, unlikely path
    bound = 1.0
    while bound > TRUNCATION:
        terms += 1
        bound *= largest * step / (terms - size + 1)

    # Horner's rule for exp(step * [[N, length * I], [0, shift * I]]), where N = A + shift * I is non-negative.
    _set(matrix, 1.0)
    _set(stays, 0.0)
    for n in range(terms, 0, -1):
        factor = step / n
        for old in range(size):
            for new in range(size):
                one = 1.0 if old == new else 0.0
                for lane in range(LANES):
                    here = matrix[old, new, lane]
                    stays[old, new, lane] = (here * length[lane] + stays[old, new, lane] * shift[lane]) * factor
                    spare[old, new, lane] = one + here * (shift[lane] - leaving[new, lane]) * factor
            for move in range(len(source)):
                for lane in range(LANES):
                    flow = rates[move, lane] * factor
                    spare[old, target[move], lane] += matrix[old, source[move], lane] * flow
        _copy(spare, matrix)
    _renormalise(matrix, stays, shift, True)  # this divides by exp(step * shift)
    for _ in range(squarings):
        _follow(matrix, stays, matrix, stays, spare)
        _renormalise(matrix, stays, shift, False)


@kernel
def occupancy(
    cell_slots: Ints, rates: Floats, lengths: Floats, source: Ints, target: Ints, matrices: Floats, stays: Floats
) -> None:
    """Fill in the transition matrix and the expected stays of each cell, which is a run of pieces.

    cell_slots[cell + 1]            each cell's first slot, and then their number
    rates[slot, move, lane]         hazard * length
    lengths[slot, lane]             of time
    source[move], target[move]      the states that each move joins

    matrices[cell, from, to, lane]  out: P(in `to` at the cell's end | in `from` at its start)
    stays[cell, from, to, lane]     out: the expected time in `to` during the cell, given the same
    """
    size = matrices.shape[1]
    work = np.empty((WORK_MATRICES, size, size, LANES))
    shift = np.empty(LANES)
    for cell in range(len(cell_slots) - 1):
        _set(matrices[cell], 1.0)
        _set(stays[cell], 0.0)
        for slot in range(cell_slots[cell], cell_slots[cell + 1]):
            _piece(rates[slot], lengths[slot], source, target, work, shift)
            _follow(matrices[cell], stays[cell], work[MATRIX], work[STAYS], work[SPARE])


@kernel
def earnings(
    cell_slots: Ints, rates: Floats, gains: Floats, source: Ints, target: Ints, matrices: Floats, earned: Floats
) -> None:
    """As `occupancy`, with rewards in place of the stays.

    gains[slot, state, reward, lane]  what would be earned by staying in the state throughout the piece
    earned[cell, from, reward, lane]  out, added to: the expected earnings during the cell
    """
    size = matrices.shape[1]
    work = np.empty((WORK_MATRICES, size, size, LANES))
    shift = np.empty(LANES)
    whole = np.ones(LANES)
    shares = np.empty((size, size, LANES))  # of a piece that is spent in each state, from each at the cell's start
    for cell in range(len(cell_slots) - 1):
        _set(matrices[cell], 1.0)
        for slot in range(cell_slots[cell], cell_slots[cell + 1]):
            _piece(rates[slot], whole, source, target, work, shift)
            _set(shares, 0.0)
            _follow(matrices[cell], shares, work[MATRIX], work[STAYS], work[SPARE])
            for old in range(size):
                for state in range(size):
                    for reward in range(earned.shape[2]):
                        for lane in range(LANES):
                            gain = gains[slot, state, reward, lane]
                            earned[cell, old, reward, lane] += shares[old, state, lane] * gain
