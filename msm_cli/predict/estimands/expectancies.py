"""Estimands from the expected stays: e_rs(a) = the integral from a to `until` of exp(-discount (t - a)) P_rs(a, t)."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.estimate.uncertainty.intervals import Scale
from msm_cli.notices import Notice
from msm_cli.predict.cautions import discount_caution
from msm_cli.predict.estimands.estimand import Amounts, Estimand, Measure, crossed
from msm_cli.predict.estimands.origins import origin_names, solve_from_starts
from msm_cli.predict.population import Member
from msm_cli.predict.reach import Reach
from msm_cli.predict.solvers.interface import Flows, Solver, Span

MANY_LEFT = 0.05  # at `until`: with more, the result should not be read as that of whole lives or stays


class _TimeInStates(Estimand):
    """Its amounts are [draw, start, from, ...]: the years in each living state, then the chance of outlasting them."""

    one_stay: bool

    def __init__(
        self, solver: Solver, starts: Floats, until: float, discount: float = 0.0, until_first: int = 0
    ) -> None:
        """Counting also stops in the states of the mask `until_first`."""
        super().__init__(solver)
        self.starts = starts
        self.until = until
        self.discount = discount
        self.spans = [Span(start, until) for start in starts]
        self.reach = Reach.of_spans(solver, self.spans)
        self.living = self.graph.members(self.graph.living)
        self.until_first = until_first
        self.is_counted = np.isin(self.living, self.graph.members(until_first), invert=True)  # [living state]
        self.flows = Flows.of(self.model, absorb=until_first, one_stay=self.one_stay, discount=discount)

    def amounts(self, member: Member) -> Amounts:
        return self._amounts_of(member, self.flows)

    def _amounts_of(self, member: Member, flows: Flows) -> Amounts:
        solution = solve_from_starts(self.solver, member, flows, self.spans, self.living)
        undiscounting = np.exp(self.discount * (self.until - self.starts))[:, None]

        def years_and_left(free: Floats) -> Floats:
            occupancy = solution.occupancy(free)
            years = occupancy.stays[..., self.living] * self.is_counted
            left = (occupancy.matrices[..., self.living] * self.is_counted).sum(axis=-1) * undiscounting
            return np.concatenate([years, left[..., None]], axis=-1)

        return Amounts(years_and_left, solution.notices)

    def _years_and_left(self, amounts: Floats) -> tuple[Floats, Floats]:
        years, left = np.split(amounts, [len(self.living)], axis=-1)
        return years, left

    def question_notices(self) -> list[Notice]:
        return list(discount_caution(self.model.spec, self.discount))

    def _restricted_notices(self, left: Floats, where: str, wholes: str) -> list[Notice]:
        most = left[~np.isnan(left)].max(initial=0.0)
        if most <= MANY_LEFT:
            return []
        text = (
            f"Up to {most:.0%} are still {where} at {self.until:g}, so these are expectancies restricted to that "
            f"time. For whole {wholes}, make `until` later."
        )
        return [Notice("restricted_expectancy", text)]


class WholeLives(_TimeInStates):
    """Followed through every move, up to death or to the first entry to one of `until_first`."""

    one_stay = False

    def answer_notices(self, typical: dict[str, Floats]) -> list[Notice]:
        stops = self.graph.names(self.until_first & self.graph.living)
        if stops:
            where = f"alive and yet to enter {' or '.join(stops)}"
            return self._restricted_notices(typical["alive_at_until"], where, "times to that entry")
        if not self.graph.absorbing:
            return []
        return self._restricted_notices(typical["alive_at_until"], "alive", "lives")


class Expectancies(WholeLives):
    """All the time spent in each living state, and their total."""

    measures = (
        Measure("estimate", Scale.LOG),
        Measure("share", Scale.LOGIT, shows_limits=True),
        Measure("alive_at_until", Scale.LOGIT),
    )

    def keys(self, with_marginal: bool) -> pd.DataFrame:
        origins = origin_names(self.model, self.living, with_marginal)
        return crossed(time=self.starts, from_state=origins, in_state=[*self.graph.names(self.graph.living), "total"])

    def results(self, mean_amounts: Floats) -> Floats:
        years, alive = self._years_and_left(mean_amounts)
        total = years.sum(axis=-1, keepdims=True)
        years = np.concatenate([years, total], axis=-1)
        with np.errstate(invalid="ignore"):  # a mix may be wholly of the dead
            share = years / total
        return np.stack(np.broadcast_arrays(years, share, alive), axis=1)


class OneStay(_TimeInStates):
    """The mean length of a single stay in each living state: the time there, were every move the last."""

    one_stay = True
    measures = (Measure("estimate", Scale.LOG), Measure("staying_at_until", Scale.LOGIT))

    def keys(self, with_marginal: bool) -> pd.DataFrame:
        keys = crossed(time=self.starts, from_state=origin_names(self.model, self.living, with_marginal))
        return keys.assign(in_state=keys["from_state"])

    def results(self, mean_amounts: Floats) -> Floats:
        years, staying = self._years_and_left(mean_amounts)
        return np.stack([years.sum(axis=-1, keepdims=True), staying], axis=1)

    def is_unbounded(self, keys: pd.DataFrame) -> Bools:
        moves = zip(self.graph.labels, self.graph.moves, strict=True)
        fleeting = [self.graph.states[source] for label, (source, _) in moves if label in self.model.facts.too_fast]
        return keys["from_state"].isin(fleeting).to_numpy()

    def answer_notices(self, typical: dict[str, Floats]) -> list[Notice]:
        return self._restricted_notices(typical["staying_at_until"], "in the state", "stays")
