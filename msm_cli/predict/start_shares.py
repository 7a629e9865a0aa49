"""`start_share`: the mix behind a table's `marginal` rows, shown on the rows from each state."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.estimate.uncertainty.intervals import CHUNK, Scale
from msm_cli.notices import Notice
from msm_cli.predict.averaging.mean import weighted_mean
from msm_cli.predict.estimands.estimand import Amounts, Estimand, Measure, crossed
from msm_cli.predict.implied_mix import ImpliedMix
from msm_cli.predict.mix_guard import mix_cautions
from msm_cli.predict.population import Member, Population
from msm_cli.predict.reach import Reach
from msm_cli.predict.solvers.interface import Solver
from msm_cli.predict.tables import TableLayout


class StartShares(Estimand):
    """Its amounts are [draw, time, state]."""

    measures = (Measure("estimate", Scale.LOGIT),)

    def __init__(self, solver: Solver, times: Floats) -> None:
        super().__init__(solver)
        self.times = times
        self.reach = Reach(float(times.min()), float(times.max()), solver.time_in_state)

    def keys(self, with_marginal: bool) -> pd.DataFrame:
        return crossed(time=self.times, from_state=self.graph.states)

    def amounts(self, member: Member) -> Amounts:
        assert member.mix is not None
        if isinstance(member.mix, ImpliedMix):
            shares, notices = member.mix.shares_and_notices(member, self.times)
        else:
            shares = member.mix.shares(member, self.times)
            notices = []
        shape = (len(self.times), len(self.graph.states))
        return Amounts(lambda free: np.broadcast_to(shares(free), (len(free), *shape)), notices)


def start_share_column(
    solver: Solver, populations: Sequence[Population], layout: TableLayout, kept_draws: Floats | None
) -> tuple[Floats, list[Notice]]:
    """For each row of the table, with the warnings about the mixes.

    The populations are the first blocks. The other blocks are blank, as are the `marginal` rows themselves.
    """
    keys = layout.keys
    times, time_of_key = np.unique(keys["from_time" if "from_time" in keys else "time"], return_inverse=True)
    state_of_key = pd.Index(solver.model.graph.states).get_indexer(pd.Index(keys["from_state"]))
    free = solver.fitted.free[None] if kept_draws is None else kept_draws
    estimand = StartShares(solver, times)

    column = np.full((len(free), len(layout.blocks), len(keys)), np.nan)
    notices: list[Notice] = []
    for block, population in enumerate(populations):
        mean = weighted_mean(estimand, population, free[:0] if kept_draws is None else kept_draws)
        for first in range(0, len(free), CHUNK):
            chunk = slice(first, first + CHUNK)
            column[chunk, block] = mean.function(free[chunk])[:, time_of_key, state_of_key]
        notices += [*mean.notices, *mix_cautions(solver.model, population, times)]
    is_marginal = state_of_key < 0
    column[..., is_marginal] = np.nan
    return column.ravel(), notices
