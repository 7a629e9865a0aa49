"""The expected total of each reward, such as QALYs or costs, from a start a to `until`:

at_start + the integral of  exp(-discount (t - a))  sum over s of  P_rs(a, t) (per_time_s + sum of q_su per_move_su)
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.estimate.uncertainty.intervals import Scale
from msm_cli.model.covariates import points_at
from msm_cli.notices import Notice
from msm_cli.predict.averaging.representatives import FRACTIONS_OF_REACH
from msm_cli.predict.cautions import discount_caution
from msm_cli.predict.estimands.estimand import Amounts, Estimand, Measure, crossed
from msm_cli.predict.estimands.origins import origin_names, solve_from_starts
from msm_cli.predict.population import Member, Population
from msm_cli.predict.prices import Prices
from msm_cli.predict.reach import Reach
from msm_cli.predict.solvers.interface import Flows, Solver, Span


class Rewards(Estimand):
    """Its amounts are [draw, start, from, reward]."""

    measures = (Measure("estimate", Scale.LINEAR),)

    def __init__(self, solver: Solver, starts: Floats, until: float, discounts: Mapping[str, float]) -> None:
        """`discounts` has the continuous rate of each reward."""
        super().__init__(solver)
        self.starts = starts
        self.discounts = discounts
        self.names = list(self.model.spec.rewards)
        self.spans = [Span(start, until) for start in starts]
        self.reach = Reach.of_spans(solver, self.spans)
        self.living = self.graph.members(self.graph.living)

    def keys(self, with_marginal: bool) -> pd.DataFrame:
        origins = origin_names(self.model, self.living, with_marginal)
        return crossed(time=self.starts, from_state=origins, reward=self.names)

    def amounts(self, member: Member) -> Amounts:
        earliest = self.reach.first
        prices = Prices(self.model, member.covariates, member.scenario, self.discounts, earliest)
        flows = replace(Flows.of(self.model), tariff=prices)
        solution = solve_from_starts(self.solver, member, flows, self.spans, self.living)
        at_start = prices.at_start(points_at(self.model.spec, np.zeros(len(self.starts), np.int64), self.starts))
        # The solver discounts to the earliest start. This is [start, reward].
        to_own_start = np.exp(np.outer(self.starts - earliest, [self.discounts[name] for name in self.names]))

        def totals(free: Floats) -> Floats:
            earned = solution.occupancy(free).stays
            return earned * to_own_start[:, None] + at_start(free)[:, :, None]

        return Amounts(totals, solution.notices)

    def largest_alike(self, sizes: Floats) -> Floats:
        """A cost is no yardstick for the error in a QALY."""
        by_reward = sizes.reshape(-1, len(self.names))
        return np.broadcast_to(by_reward.max(axis=0), by_reward.shape).ravel()

    def own_traits(self, population: Population, rows: Ints) -> list[Floats]:
        """The members' prices, at a few times."""
        spec = self.model.spec
        reach = self.reach
        prices = Prices(self.model, population.covariates, population.scenario, self.discounts, reach.first)
        traits = []
        for fraction in FRACTIONS_OF_REACH:
            times = np.full(len(rows), reach.first + fraction * (reach.last - reach.first))
            points = points_at(spec, rows, times, fraction * reach.time_in_state)
            at_start = points_at(spec, rows, np.full(len(rows), reach.first))
            for payment in spec.payments:
                price = prices.price(payment, at_start if payment.kind == "at_start" else points)
                traits.append(price(self.solver.fitted.free[None]).ravel())
        return traits

    def is_unbounded(self, keys: pd.DataFrame) -> Bools:
        """Two states that are swapped at rates with no upper bound pay for any number of moves."""
        graph = self.graph
        swaps = self._endless_swaps().keys()
        unbounded = [payment.reward for payment in self.model.spec.payments if swaps & set(payment.transitions(graph))]
        return keys["reward"].isin(unbounded).to_numpy()

    def question_notices(self) -> list[Notice]:
        return [notice for rate in self.discounts.values() for notice in discount_caution(self.model.spec, rate)]
