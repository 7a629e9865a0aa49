"""The weights of a person's copies at the start of a prediction, given the state then.

They are what the likelihood would give a subject who was first seen at that time and in that state:

    independent     the prior w_k, the same for every state
    shift           that state's own prior
    healthy_at T    in proportion to w_k P_k(that state at the start | healthy at T)

Under `--start-time` those weights hold at the earlier time, and by Bayes' rule the later ones are in proportion to
the sum over states r of  mix_r w_k(r) P_k(that state at the start | r then).  All are redone for each draw.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.callers import option
from msm_cli.errors import require
from msm_cli.model.blends import plain_people
from msm_cli.model.covariates import points_at
from msm_cli.model.inputs import coefficients_in, draw_width
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.predict.population import Member, SurvivorsMix
from msm_cli.predict.solvers.blends import GapBlend
from msm_cli.predict.solvers.interface import Flows, Solver, Span
from msm_cli.predict.solvers.markov import MarkovSolver
from msm_cli.predict.unrecorded.copy_grid import CopyGrid, given_each_state
from msm_cli.predict.unrecorded.known import is_averaged
from msm_cli.predict.unrecorded.over_copies import OverCopies, WeightsFunction

UNSEEN_FIRST_STATE = "unseen_first_state"
LARGEST_SHIFT = 300.0  # keeps a sum finite
LEAST_WEIGHT = 1e-15  # so that it can be divided by


@dataclass(frozen=True)
class StartWeights:
    function: WeightsFunction
    notices: Sequence[Notice] = ()


def averaged_flows(
    solver: Solver, member: Member, flows: Flows, spans: Sequence[Span], keeps_terms: bool = False
) -> tuple[Flows, Sequence[Notice]]:
    """The flows, set to average over this member's frailty or class if that is unknown; and warnings about it."""
    if not is_averaged(solver.model, member.covariates):
        return flows, ()
    times = np.unique([span.start for span in spans])
    weights = start_weights(solver, member, times)
    averaging = OverCopies(CopyGrid(solver.model, member.level), times, weights.function, keeps_terms)
    return replace(flows, averaging=averaging), weights.notices


def mean_log_hazards(
    solver: Solver, member: Member, log_hazards: Callable[[Floats], Floats], times: Floats
) -> tuple[Callable[[Floats], Floats], Sequence[Notice]]:
    """log Σ_k w_k(the arrow's source) q_k, as [draw, arrow, time]: the rate at which a prediction sets off."""
    model = solver.model
    if not is_averaged(model, member.covariates):
        return log_hazards, ()
    grid = CopyGrid(model, member.level)
    distinct, place = np.unique(times, return_inverse=True)
    weights = start_weights(solver, member, distinct)

    def logs_of_means(draws: Floats) -> Floats:
        at_source = weights.function(draws)[:, :, model.states.source]
        ratios = np.exp(np.minimum(grid.shifts(coefficients_in(model, draws)), LARGEST_SHIFT))
        with np.errstate(divide="ignore"):
            return log_hazards(draws) + np.log(np.einsum("dtak,dka->dat", at_source, ratios))[..., place]

    return logs_of_means, weights.notices


def start_weights(solver: Solver, member: Member, times: Floats) -> StartWeights:
    if member.between:
        return _part_way(solver, member, times)
    if isinstance(member.mix, SurvivorsMix):
        return _of_survivors(solver, member, member.mix, times)
    return _as_if_first_seen(solver, member, times)


def _as_if_first_seen(solver: Solver, member: Member, times: Floats) -> StartWeights:
    """A scenario changes what follows the start, and not who is there: so its own profile gives the weights."""
    model = solver.model
    grid = CopyGrid(model, member.level)
    person = plain_people(member.covariates)[0]
    by_values = grid.prior(person, points_at(model.spec, np.zeros(len(times), np.int64), times))

    def prior(draws: Floats) -> Floats:
        return by_values(coefficients_in(model, draws))

    healthy_at = grid.heterogeneity.healthy_at
    if healthy_at is None:
        return StartWeights(prior, _unseen_first_state_notices(model))
    require(
        times.min() >= healthy_at,
        f"The model describes `{grid.heterogeneity.block}` from `healthy_at` ({healthy_at:g}) on, and this starts at "
        f"{times.min():g}. Start later, or give `{option('--with')}` a value of {grid.heterogeneity.part}.",
    )
    spans = [Span(healthy_at, time) for time in times]
    # The prior may differ from one start to the next, so a typical one stands in while the mesh is judged.
    stand_in = np.maximum(by_values(solver.fitted.values)[:1], LEAST_WEIGHT)  # [1, state, copy]

    def in_every_draw(draws: Floats) -> Floats:
        return np.broadcast_to(stand_in, (len(draws), *stand_in.shape))

    averaging = OverCopies(grid, np.array([healthy_at]), in_every_draw, keeps_terms=True)
    since_healthy = MarkovSolver(solver.fitted).solve(person, replace(Flows.of(model), averaging=averaging), spans)

    def selected(draws: Floats) -> Floats:
        reached = since_healthy.occupancy(draws).matrices[..., model.graph.origin, :].mT  # [draw, time, state, copy]
        before = prior(draws)
        return given_each_state(before * reached / stand_in[0, model.graph.origin], before)

    return StartWeights(selected, since_healthy.notices)


def _of_survivors(solver: Solver, member: Member, mix: SurvivorsMix, times: Floats) -> StartWeights:
    terms, earlier = mix.solve_until(member, times, keeps_terms=True)

    def weights(draws: Floats) -> Floats:
        joint = np.einsum("df,dtkfs->dtsk", earlier.shares(draws), terms.occupancy(draws).matrices)
        living = solver.model.graph.members(solver.model.graph.living)
        of_any_survivor = given_each_state(joint[:, :, living].sum(axis=2, keepdims=True), joint.sum(2, keepdims=True))
        return given_each_state(joint, of_any_survivor)

    return StartWeights(weights, terms.notices)


def _part_way(solver: Solver, member: Member, times: Floats) -> StartWeights:
    """In a decomposition the weights belong to the starting mix, and move in step with it."""
    blend = member.covariates
    assert member.between and isinstance(blend, GapBlend)
    origin, goal = (start_weights(solver, side, times) for side in member.between)

    def weights(draws: Floats) -> Floats:
        u = blend.u_in(draws)[:, -1, None, None, None]
        free = draws[:, : draw_width(solver.model)]
        return (1 - u) * origin.function(free) + u * goal.function(free)

    return StartWeights(weights, [*origin.notices, *goal.notices])


def _unseen_first_state_notices(model: Model) -> list[Notice]:
    assert model.heterogeneity
    graph = model.graph
    seen = model.heterogeneity.first_states
    unseen = [graph.states[state] for state in graph.members(graph.living) if state not in seen]
    if not seen or not unseen:
        return []
    text = (
        f"`first_state: shift` has no term for {' or '.join(unseen)}, where nobody was first seen. Rows from there "
        f"take the {model.heterogeneity.part} of those first seen in {graph.states[seen[0]]}. For those who "
        f"really get there, use `{option('--start-time')}`."
    )
    return [Notice(UNSEEN_FIRST_STATE, text)]
