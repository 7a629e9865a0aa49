"""Transition matrices of a Markov model at the estimate, for many stretches with covariates of their own."""

from collections.abc import Iterator

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets
from msm_cli.kernels.packing import in_groups, in_slots
from msm_cli.model.checked_columns import checked_columns
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.mesh import Mesh, exact_mesh, natural_steps, smooth_segments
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


def stretch_matrices(model: Model, covariates: CovariateTable, free: Floats, stretches: Stretches) -> Floats:
    """P over each stretch, as [stretch, from, to]. Each one's steps are doubled until it settles."""
    hazards = model.hazards
    values = model.parameters.expand(free)
    first, last = model.facts.time_range or (0.0, float(stretches.length.max(initial=1.0)))
    typical_step = (last - first) / FIRST_STEPS or 1.0
    is_steep = may_be_steep_in_stays(hazards, covariates, values, stretches)

    def solve(chosen: Ints, doublings: int) -> Floats:
        some = stretches.take(chosen)
        some = Stretches.of(some.row, some.start, some.length, some.duration)  # each its own owner
        segments = smooth_segments(hazards, covariates, some)
        if is_steep:
            segments = cut_where_steep(hazards, covariates, values, segments)
        steps = natural_steps(hazards, segments, typical_step) * 2**doublings
        return _by_stretch(model, covariates, values, exact_mesh(hazards, some, segments, steps), len(some))

    def attempts(matrices: Floats) -> Iterator[Attempt[Floats]]:
        unsettled = np.arange(len(stretches))
        for doublings in range(1, MOST_DOUBLINGS + 1):
            coarser = matrices
            matrices = coarser.copy()
            matrices[unsettled] = solve(unsettled, doublings)
            change = np.abs(matrices[unsettled] - coarser[unsettled]).max(axis=(1, 2))
            still_changing = change > SETTLED
            unsettled = unsettled[still_changing]
            yield Attempt(matrices, float(change[still_changing].max(initial=0)), coarser)

    first_guess = solve(np.arange(len(stretches)), 0)
    return first_guess if hazards.stepwise else refine(attempts(first_guess), SETTLED).best.version


def _by_stretch(model: Model, covariates: CovariateTable, values: Floats, mesh: Mesh, count: int) -> Floats:
    """[stretch, from, to], on one mesh."""
    with np.errstate(over="ignore", divide="ignore"):
        log_hazards = model.hazards.log_hazards(values, checked_columns(model, covariates, mesh.points))
        log_hazards = with_known_shifts(log_hazards, model, values, covariates, mesh.points.row)
        masses = np.exp(log_hazards + np.log(mesh.weight))  # [arrow, point]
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
