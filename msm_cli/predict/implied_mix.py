"""`--start-time`: the starting mix that the hazards imply, from one that holds at an earlier time T.

    share of s at t = (m P(T, t))_s / the sum of those over the living states,  with m the mix at T.

Each member of a population is conditioned on being alive at t, and keeps their weight. So the population is the same
at every time and on both sides of a contrast, as standardisation requires.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.callers import option
from msm_cli.errors import require
from msm_cli.model.covariates import CovariateTable, Points, points_at
from msm_cli.notices import Notice
from msm_cli.predict.population import KnownMix, Member, Population, SharesFunction, StartingMix
from msm_cli.predict.solvers.interface import EarlierMix, Flows, Solution, Solver, Span
from msm_cli.predict.unrecorded.start_weights import UNSEEN_FIRST_STATE, averaged_flows

FRACTIONS_OF_WAIT = (0.1, 0.5, 0.9)  # from T to the start: where members' hazards are compared


def starting_earlier(population: Population, solver: Solver, time: float) -> Population:
    """The population whose mix holds at this time. If it has none, all are in the graph's origin then."""
    require(math.isfinite(time), f"{option('--start-time')} takes a finite number.")
    graph = solver.model.graph
    all_healthy = KnownMix(np.eye(len(graph.states))[np.full(len(population.weights), graph.origin)])
    return replace(population, mix=ImpliedMix(solver, population.mix or all_healthy, time))


@dataclass(frozen=True)
class ImpliedMix:
    solver: Solver
    earlier: StartingMix
    time: float  # at which `earlier` holds

    def states(self, member: Member) -> list[int]:
        graph = self.solver.model.graph
        return graph.members(graph.living)

    def solve_for_survivors(
        self, member: Member, flows: Flows, spans: Sequence[Span]
    ) -> tuple[Solution | None, list[Notice]]:
        """As `Solver.solve_for_mix`, with the times in state that the survivors of the earlier mix have."""
        states = self.earlier.states(member)
        return self.solver.solve_for_mix(member.covariates, flows, spans, states, self._at_its_time(member))

    def _at_its_time(self, member: Member) -> EarlierMix:
        n_states = len(self.solver.model.graph.states)
        shares = self.earlier.shares(member, np.array([self.time]))
        return EarlierMix(self.time, lambda free: np.broadcast_to(shares(free), (len(free), 1, n_states))[:, 0])

    def shares(self, member: Member, times: Floats) -> SharesFunction:
        shares, _ = self.shares_and_notices(member, times)
        return shares

    def solve_until(self, member: Member, times: Floats, keeps_terms: bool = False) -> tuple[Solution, EarlierMix]:
        name = option("--start-time")
        require(
            self.time <= times.min(),
            f"{name} {self.time:g} is after the start, {times.min():g}. It is the earlier time at which the mix holds.",
        )
        solver = self.solver
        spans = [Span(self.time, time) for time in times]
        at_its_time = replace(member, mix=self.earlier)
        flows, about_copies = averaged_flows(solver, at_its_time, Flows.of(solver.model), spans, keeps_terms)
        in_mid_stay, about_mix = solver.solve_for_mix(member.covariates, flows, spans, self.earlier.states(member))
        solution = in_mid_stay or solver.solve(member.covariates, flows, spans)
        if self._starts_where_subjects_did(member):
            about_copies = [notice for notice in about_copies if notice.code != UNSEEN_FIRST_STATE]
        notices = (*about_copies, *about_mix, *solution.notices)
        return Solution(solution.occupancy, notices), self._at_its_time(member)

    def _starts_where_subjects_did(self, member: Member) -> bool:
        heterogeneity = self.solver.model.heterogeneity
        return heterogeneity is None or set(self.earlier.states(member)) <= set(heterogeneity.first_states)

    def shares_and_notices(self, member: Member, times: Floats) -> tuple[SharesFunction, list[Notice]]:
        name = option("--start-time")
        solver = self.solver
        solution, earlier = self.solve_until(member, times)
        is_living = np.isin(np.arange(solver.model.states.n_states), self.states(member))

        def shares(free: Floats) -> Floats:
            """[draw, time, state]"""
            alive = np.einsum("df,dtfs->dts", earlier.shares(free), solution.occupancy(free).matrices) * is_living
            with np.errstate(invalid="ignore"):
                return alive / alive.sum(axis=-1, keepdims=True)

        has_nobody = np.isnan(shares(solver.fitted.free[None])[0]).any(axis=-1)
        require(
            not has_nobody.any(),
            f"Of the mix at {name} {self.time:g}, nobody is alive at {times[has_nobody.argmax()]:g}. "
            "Give a mix of living states, or times that are closer.",
        )
        return shares, list(solution.notices)

    def own_columns(self) -> list[Floats]:
        return self.earlier.own_columns()

    def predictors(self, values: Floats, covariates: CovariateTable, points: Points) -> list[Floats]:
        model = self.solver.model
        at_its_time = points_at(model.spec, points.row, np.full(len(points), self.time))
        predictors = self.earlier.predictors(values, covariates, at_its_time)
        for fraction in FRACTIONS_OF_WAIT:
            times = self.time + fraction * (points.time - self.time)
            design = model.hazards.design(covariates, points_at(model.spec, points.row, times, points.duration))
            predictors.append(model.hazards.log_hazards(values, design).reshape(-1, len(points)))
        return predictors
