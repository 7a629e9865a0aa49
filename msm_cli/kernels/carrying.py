"""Each person's shares of the states, carried through time with no transition matrix: for models with many states.

Over a piece with generator times length A, let λ be the largest total out of a state, so that N = A + λ I is
non-negative. Then, by uniformisation (Jensen 1953),

    shares exp(A) = exp(-λ) Σ shares N^n / n!

The work grows with λ, where that for a matrix grows with log λ. So this does not suit very fast hazards.
"""

import math

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.kernels.compiling import kernel, part

TRUNCATION = 1e-12  # the size of the last term of the series, whose sum is at least 1
LARGEST_STEP = 30.0  # a larger λ is taken in several steps, so that no term overflows


@part
def _step(rates: Floats, share_of_piece: float, source: Ints, target: Ints, shares: Floats, work: Floats) -> None:
    """Carry shares[state] through this share of a piece. work[0] holds the diagonal of N, and the rest is spare."""
    staying = work[0]
    term = work[1]
    next_term = work[2]
    for state in range(len(shares)):
        term[state] = shares[state]
    power = 0
    size = 1.0
    while size > TRUNCATION:
        power += 1
        factor = share_of_piece / power
        for state in range(len(shares)):
            next_term[state] = term[state] * staying[state]
        for move in range(len(source)):
            next_term[target[move]] += term[source[move]] * rates[move]
        size = 0.0
        for state in range(len(shares)):
            term[state] = next_term[state] * factor
            shares[state] += term[state]
            size += term[state]
    total = 0.0  # exp(λ), as the shares added up to 1
    for state in range(len(shares)):
        total += shares[state]
    for state in range(len(shares)):
        shares[state] /= total


@kernel
def carry(cell_pieces: Ints, rates: Floats, source: Ints, target: Ints, first_shares: Floats, shares: Floats) -> None:
    """Fill in shares[person, cell, state], at the end of each cell, from first_shares[person, state] that add up to 1.

    cell_pieces[person * cells + cell]  each cell's first piece, and then their number
    rates[piece, move]                  hazard * length
    """
    n_people, n_cells, n_states = shares.shape
    work = np.empty((3, n_states))
    leaving = np.empty(n_states)
    now = np.empty(n_states)
    for person in range(n_people):
        for state in range(n_states):
            now[state] = first_shares[person, state]
        for cell in range(n_cells):
            place = person * n_cells + cell
            for piece in range(cell_pieces[place], cell_pieces[place + 1]):
                for state in range(n_states):
                    leaving[state] = 0.0
                largest = 0.0
                for move in range(len(source)):
                    leaving[source[move]] += rates[piece, move]
                    largest = max(largest, leaving[source[move]])
                for state in range(n_states):
                    work[0, state] = largest - leaving[state]
                n_steps = math.ceil(largest / LARGEST_STEP)
                for _ in range(n_steps):
                    _step(rates[piece], 1 / n_steps, source, target, now, work)
            for state in range(n_states):
                shares[person, cell, state] = now[state]
