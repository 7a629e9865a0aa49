"""Estimands from the transition matrix P(s, t)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.callers import option
from msm_cli.estimate.uncertainty.intervals import Scale
from msm_cli.notices import Notice
from msm_cli.predict.estimands.estimand import Amounts, Estimand, Measure, crossed
from msm_cli.predict.estimands.origins import origin_names, solve_from_origins
from msm_cli.predict.population import Member
from msm_cli.predict.reach import Reach
from msm_cli.predict.solvers.interface import Flows, Solver, Span
from msm_cli.predict.unrecorded.known import is_averaged


class TransitionProbabilities(Estimand):
    """The chance of being in each state at the end of a span, given the state at its start."""

    measures: tuple[Measure, ...] = (Measure("estimate", Scale.LOGIT),)

    def __init__(self, solver: Solver, spans: Sequence[Span], are_cycles: bool = False) -> None:
        super().__init__(solver)
        self.spans = spans
        self.are_cycles = are_cycles
        self.reach = Reach.of_spans(solver, spans)
        self.flows = Flows.of(self.model)
        self.origins = self.graph.members(self.graph.everything)
        self.destinations = list(self.graph.states)

    def keys(self, with_marginal: bool) -> pd.DataFrame:
        origins = origin_names(self.model, self.origins, with_marginal)
        keys = crossed(span=range(len(self.spans)), from_state=origins, to_state=self.destinations)
        starts, ends = np.array(self.spans)[keys.pop("span")].T
        keys.insert(0, "from_time", starts)
        keys.insert(1, "to_time", ends)
        return keys

    def amounts(self, member: Member) -> Amounts:
        solution = solve_from_origins(self.solver, member, self.flows, self.spans, self.origins)

        def probabilities(free: Floats) -> Floats:
            """[draw, span, from, to]. Rows are made to add up to 1, which the solver's error may have spoilt."""
            matrices = solution.occupancy(free).matrices
            return matrices / matrices.sum(axis=-1, keepdims=True)

        return Amounts(probabilities, [*solution.notices, *self._dealt_afresh_notices(member)])

    def _dealt_afresh_notices(self, member: Member) -> list[Notice]:
        heterogeneity = self.model.heterogeneity
        if not (self.are_cycles and heterogeneity and is_averaged(self.model, member.covariates)):
            return []
        name = heterogeneity.part
        text = (
            f"These matrices cannot be multiplied: each is an average over the {name}, which people keep from one "
            f"cycle to the next. Give `{option('--with')}` a value of {name} for matrices that can be, and "
            f"average the products; or ask for each time with `{option('--to')}`."
        )
        return [Notice("cycles_do_not_multiply", text)]

    def question_notices(self) -> list[Notice]:
        return self.solver.cycle_notices() if self.are_cycles else []


class EverEntering(TransitionProbabilities):
    """The chance of having entered any of some states by the end: of being in them, were they never left.

    With F(t) for that chance, the mean time of entry among those who enter by the end b is b - (integral of F) / F(b).
    Those who are there at the start enter then.
    """

    measures = (Measure("estimate", Scale.LOGIT), Measure("mean_time", Scale.LINEAR, shows_limits=True))

    def __init__(self, solver: Solver, spans: Sequence[Span], entered: int, are_cycles: bool = False) -> None:
        """`entered` is a mask of states."""
        super().__init__(solver, spans, are_cycles)
        self.entered = self.graph.members(entered)
        self.flows = Flows.of(self.model, absorb=entered)
        self.origins = self.graph.members(self.graph.living)
        self.destinations = [" or ".join(self.graph.names(entered))]

    def amounts(self, member: Member) -> Amounts:
        solution = solve_from_origins(self.solver, member, self.flows, self.spans, self.origins)

        def chance_and_time_since(free: Floats) -> Floats:
            """[draw, 2, span, from]: F at the end, and its integral."""
            matrices, stays = solution.occupancy(free)
            chance = (matrices / matrices.sum(axis=-1, keepdims=True))[..., self.entered].sum(axis=-1)
            return np.stack([chance, stays[..., self.entered].sum(axis=-1)], axis=1)

        return Amounts(chance_and_time_since, [*solution.notices, *self._dealt_afresh_notices(member)])

    def results(self, mean_amounts: Floats) -> Floats:
        chance, time_since = mean_amounts.swapaxes(0, 1)
        starts, ends = np.array(self.spans).T[..., None]
        mean_time_since = np.divide(time_since, chance, out=np.full_like(chance, np.nan), where=chance > 0)
        return np.stack([chance, np.clip(ends - mean_time_since, starts, ends)], axis=1)
