"""Solving for one member of a population, from each starting state and then from their mix of them."""

from collections.abc import Sequence

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.model import Model
from msm_cli.predict.implied_mix import ImpliedMix
from msm_cli.predict.population import Member
from msm_cli.predict.solvers.interface import Flows, Occupancy, Solution, Solver, Span
from msm_cli.predict.table_words import MARGINAL
from msm_cli.predict.unrecorded.start_weights import averaged_flows


def origin_names(model: Model, states: Sequence[int], with_marginal: bool) -> list[str]:
    names = [model.graph.states[state] for state in states]
    return [*names, MARGINAL] if with_marginal else names


def solve_from_origins(
    solver: Solver, member: Member, flows: Flows, spans: Sequence[Span], states: list[int]
) -> Solution:
    """Its axis `from` runs over `origin_names`."""
    flows, about_copies = averaged_flows(solver, member, flows, spans)
    from_each = solver.solve(member.covariates, flows, spans)
    notices = (*about_copies, *from_each.notices)
    if member.mix is None:
        return Solution(lambda free: from_each.occupancy(free).from_states(states), notices)

    shares = member.mix.shares(member, np.array([span.start for span in spans]))
    if isinstance(member.mix, ImpliedMix):
        in_mid_stay, about_mix = member.mix.solve_for_survivors(member, flows, spans)
    else:
        in_mid_stay, about_mix = solver.solve_for_mix(member.covariates, flows, spans, member.mix.states(member))

    def occupancy(free: Floats) -> Occupancy:
        by_state = from_each.occupancy(free)
        to_mix = in_mid_stay.occupancy(free) if in_mid_stay else by_state
        return Occupancy.joined([by_state.from_states(states), to_mix.from_mix(shares(free))], axis=2)

    about_mid_stay = in_mid_stay.notices if in_mid_stay else ()
    return Solution(occupancy, (*notices, *about_mix, *about_mid_stay))


def solve_from_starts(
    solver: Solver, member: Member, flows: Flows, spans: Sequence[Span], states: list[int]
) -> Solution:
    """As `solve_from_origins`, with any constant pieces running from each span's own start."""
    groups = [[span] for span in spans] if solver.piece else [spans]
    solutions = [solve_from_origins(solver, member, flows, group, states) for group in groups]

    def occupancy(free: Floats) -> Occupancy:
        return Occupancy.joined([solution.occupancy(free) for solution in solutions], axis=1)

    return Solution(occupancy, tuple(notice for solution in solutions for notice in solution.notices))
