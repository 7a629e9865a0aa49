"""The mean number of entries to each state.

The moves from r to s number, on average, the integral from a to `until` of exp(-discount (t - a)) P_.r(a, t) q_rs(t).
That is a stay in r, measured by that hazard in place of time.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.estimate.uncertainty.intervals import Scale
from msm_cli.predict.estimands.estimand import Amounts, Measure, crossed
from msm_cli.predict.estimands.expectancies import WholeLives
from msm_cli.predict.estimands.origins import origin_names
from msm_cli.predict.population import Member


class Entries(WholeLives):
    """Its amounts are [draw, start, from, ...]: the entries to each state, then the chance of still being counted."""

    measures = (Measure("estimate", Scale.LOG), Measure("alive_at_until", Scale.LOGIT))

    def keys(self, with_marginal: bool) -> pd.DataFrame:
        origins = origin_names(self.model, self.living, with_marginal)
        return crossed(time=self.starts, from_state=origins, in_state=self.graph.states)

    def amounts(self, member: Member) -> Amounts:
        moves = self.graph.moves
        by_move = [self._amounts_of(member, replace(self.flows, counted=move)) for move in range(len(moves))]

        def entries_and_left(free: Floats) -> Floats:
            solved = [self._years_and_left(amounts.function(free)) for amounts in by_move]
            _, left = solved[0]
            entries = np.zeros((*left.shape[:-1], len(self.graph.states)))
            for (source, target), (stays, _) in zip(moves, solved, strict=True):
                entries[..., target] += stays[..., self.living.index(source)]
            return np.concatenate([entries, left], axis=-1)

        return Amounts(entries_and_left, [notice for amounts in by_move for notice in amounts.notices])

    def results(self, mean_amounts: Floats) -> Floats:
        entries, alive = np.split(mean_amounts, [len(self.graph.states)], axis=-1)
        return np.stack(np.broadcast_arrays(entries, alive), axis=1)

    def is_unbounded(self, keys: pd.DataFrame) -> Bools:
        """Two states that are swapped at rates with no upper bound are entered any number of times."""
        swapped = [self.graph.states[target] for _, target in self._endless_swaps().values()]
        return keys["in_state"].isin(swapped).to_numpy()
