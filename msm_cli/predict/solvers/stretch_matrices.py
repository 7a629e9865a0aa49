"""A Markov model at the estimate, over many stretches with covariates of their own: matrices, or people's shares."""

from collections.abc import Callable, Iterator

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets
from msm_cli.kernels.packing import in_groups, in_slots
from msm_cli.model.checked_columns import checked_columns
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.mesh import Mesh, exact_mesh, magnus_pieces, natural_steps, smooth_segments
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.model.steepness import cut_where_steep, may_be_steep_in_stays
from msm_cli.predict.solvers.interface import Flows
from msm_cli.predict.solvers.lane_cells import solve_cells
from msm_cli.predict.unrecorded.known import with_known_shifts
from msm_cli.refining import Attempt, refine

SETTLED = 4e-5  # a change in a probability on doubling the steps; far below what a check of fit can see
MOST_DOUBLINGS = 7
FIRST_STEPS = 4  # over the data's whole range of times
MANY_STATES = 12  # from here on, it is quicker to carry a person's shares than to find whole matrices


class _MeshedStretches:
    """The hazards on meshes of any of the stretches."""

    def __init__(self, model: Model, covariates: CovariateTable, free: Floats, stretches: Stretches) -> None:
        self.model = model
        self.covariates = covariates
        self.stretches = stretches
        self.values = model.parameters.expand(free)
        first, last = model.facts.time_range or (0.0, float(stretches.length.max(initial=1.0)))
        self.typical_step = (last - first) / FIRST_STEPS or 1.0
        self.is_steep = may_be_steep_in_stays(model.hazards, covariates, self.values, stretches)

    def masses(self, chosen: Ints, doublings: int) -> tuple[Mesh, Floats]:
        """The mesh of these stretches, and hazard * weight as [arrow, point]."""
        model = self.model
        hazards = model.hazards
        some = self.stretches.take(chosen)
        some = Stretches.of(some.row, some.start, some.length, some.duration)  # each its own owner
        segments = smooth_segments(hazards, self.covariates, some)
        if self.is_steep:
            segments = cut_where_steep(hazards, self.covariates, self.values, segments)
        steps = natural_steps(hazards, segments, self.typical_step) * 2**doublings
        mesh = exact_mesh(hazards, some, segments, steps)
        with np.errstate(over="ignore", divide="ignore"):
            log_hazards = hazards.log_hazards(self.values, checked_columns(model, self.covariates, mesh.points))
            log_hazards = with_known_shifts(log_hazards, model, self.values, self.covariates, mesh.points.row)
            return mesh, np.exp(log_hazards + np.log(mesh.weight))


def stretch_matrices(model: Model, covariates: CovariateTable, free: Floats, stretches: Stretches) -> Floats:
    """P over each stretch, as [stretch, from, to]."""
    meshed = _MeshedStretches(model, covariates, free, stretches)

    def solve(chosen: Ints, doublings: int) -> Floats:
        return _matrices(model, *meshed.masses(chosen, doublings), len(chosen))

    return _settled(model, solve, len(stretches))


def carried_shares(
    model: Model, covariates: CovariateTable, free: Floats, cells: Stretches, first_shares: Floats
) -> Floats:
    """[person, cell, state], at the end of each cell. `cells` has each person's in turn, and as many for each."""
    n_people, n_states = first_shares.shape
    cells_of_person = np.arange(len(cells)).reshape(n_people, -1)
    meshed = _MeshedStretches(model, covariates, free, cells)

    def solve(people: Ints, doublings: int) -> Floats:
        chosen = cells_of_person[people].ravel()
        mesh, masses = meshed.masses(chosen, doublings)
        are_hazards_moderate = masses.sum(axis=0).mean() < n_states**2
        if are_hazards_moderate:
            return _carried(model, mesh, masses, first_shares[people], cells_of_person.shape[1])
        return _through(_matrices(model, mesh, masses, len(chosen)), first_shares[people])

    if n_states >= MANY_STATES:
        return _settled(model, solve, n_people)
    return _through(stretch_matrices(model, covariates, free, cells), first_shares)


def _settled(model: Model, solve: Callable[[Ints, int], Floats], count: int) -> Floats:
    """`solve(chosen, doublings)` for all `count` stretches or people. Each one's steps are doubled until it settles."""

    def attempts(answers: Floats) -> Iterator[Attempt[Floats]]:
        unsettled = np.arange(count)
        for doublings in range(1, MOST_DOUBLINGS + 1):
            coarser = answers
            answers = coarser.copy()
            answers[unsettled] = solve(unsettled, doublings)
            change = np.abs(answers[unsettled] - coarser[unsettled]).max(axis=(1, 2))
            still_changing = change > SETTLED
            unsettled = unsettled[still_changing]
            yield Attempt(answers, float(change[still_changing].max(initial=0)), coarser)

    first_guess = solve(np.arange(count), 0)
    return first_guess if model.hazards.stepwise else refine(attempts(first_guess), SETTLED).best.version


def _through(matrices: Floats, first_shares: Floats) -> Floats:
    """[person, cell, state], from the matrices of each person's cells in turn."""
    matrices = matrices.reshape(len(first_shares), -1, *matrices.shape[1:])
    shares = [first_shares[:, None]]
    for cell in range(matrices.shape[1]):
        shares.append(shares[-1] @ matrices[:, cell])
    return np.concatenate(shares[1:], axis=1)


def _carried(model: Model, mesh: Mesh, masses: Floats, first_shares: Floats, n_cells: int) -> Floats:
    """[person, cell, state], on one mesh. The first shares need not add up to 1: those of a subject's copies do not."""
    from msm_cli.kernels.carrying import carry

    n_people, n_states = first_shares.shape
    cell_pieces = offsets(np.bincount(mesh.owner, minlength=n_people * n_cells))
    rates = np.ascontiguousarray((magnus_pieces(masses) if mesh.paired else masses).T)
    totals = first_shares.sum(axis=1, keepdims=True)
    shares = np.empty((n_people, n_cells, n_states))
    carry(cell_pieces, rates, model.states.source, model.states.target, first_shares / totals, shares)
    return shares * totals[:, None]


def _matrices(model: Model, mesh: Mesh, masses: Floats, count: int) -> Floats:
    """[stretch, from, to], on one mesh."""
    masses = np.hstack([masses, np.zeros((len(masses), 1))])  # the last is for idle lanes

    n_points = np.bincount(mesh.owner, minlength=count)
    stretch_in_lane = in_groups(np.argsort(n_points, kind="stable"))  # [group, lane]
    group_slots, point_in_lane = in_slots(offsets(n_points)[stretch_in_lane], n_points[stretch_in_lane])
    no_lengths = np.zeros(point_in_lane.shape)  # only the stays would need them
    cells = solve_cells(Flows.of(model), group_slots, masses[:, point_in_lane].swapaxes(0, 1), no_lengths, mesh.paired)

    n_states = len(model.graph.states)
    matrices = np.empty((count, n_states, n_states))
    matrices[stretch_in_lane] = np.moveaxis(cells.matrices, -1, 1)
    return matrices
