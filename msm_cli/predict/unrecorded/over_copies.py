"""Solving for all the copies of a person on one mesh, and averaging the results:

    P(s, t)[r, .] = Σ_k w_k(r, s) P_k(s, t)[r, .],  and likewise the stays and the rewards.

Each copy's P_k covers the whole span, since a product of averaged matrices would deal the frailty afresh at each step.
A solver takes each copy of each draw for a draw, whose last columns are its shifts. It judges its mesh by the
average, so an extreme copy, whose hazards are the hardest to solve, counts for no more than its weight.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.inputs import coefficients_in, with_inputs
from msm_cli.predict.solvers.interface import Occupancy, OccupancyFunction
from msm_cli.predict.unrecorded.copy_grid import CopyGrid

COPIES_AT_ONCE = 512  # counting those of every draw. It bounds the memory

# From draws to weights[draw, time, state, copy].
WeightsFunction = Callable[[Floats], Floats]


@dataclass(frozen=True)
class OverCopies:
    """A solver's `Averaging`."""

    grid: CopyGrid
    times: Floats  # sorted: those at which spans start
    weights: WeightsFunction
    # In place of the sum, its terms: matrices[draw, span, copy, from, to], and no stays.
    keeps_terms: bool = False

    def shifted(self, log_hazards: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        n_arrows = self.grid.model.states.n_arrows
        return lambda copies: log_hazards(copies[:, :-n_arrows]) + copies[:, -n_arrows:, None]

    def averaged(self, of_copies: OccupancyFunction, starts: Floats) -> OccupancyFunction:
        time_of_span = np.searchsorted(self.times, starts)
        draws_at_once = max(1, COPIES_AT_ONCE // len(self.grid))

        def occupancy(draws: Floats) -> Occupancy:
            weights = self.weights(draws)
            chunks = [slice(first, first + draws_at_once) for first in range(0, len(draws), draws_at_once)]
            means = [self._mean(of_copies, draws[chunk], weights[chunk][:, time_of_span]) for chunk in chunks]
            return Occupancy.joined(means, axis=0)

        return occupancy

    def _mean(self, of_copies: OccupancyFunction, draws: Floats, weights: Floats) -> Occupancy:
        """With weights[draw, span, state, copy]."""
        model = self.grid.model
        n_copies = len(self.grid)
        shifts = self.grid.shifts(coefficients_in(model, draws)).reshape(len(draws) * n_copies, -1)
        copies = np.hstack([np.repeat(with_inputs(model, draws), n_copies, axis=0), shifts])
        matrices, stays = (part.reshape(len(draws), n_copies, *part.shape[1:]) for part in of_copies(copies))

        # A sink may follow the states. Nobody leaves it, so any state's weights will serve.
        weights = weights.take(np.arange(matrices.shape[-2]), axis=2, mode="clip")
        if self.keeps_terms:
            terms = np.einsum("dsfk,dksft->dskft", weights, matrices)
            return Occupancy(terms, np.zeros_like(terms))
        return Occupancy(*(np.einsum("dsfk,dksft->dsft", weights, part) for part in (matrices, stays)))
