"""The copies of many people at the estimate, each from a first moment of their own: for checks and simulations."""

from dataclasses import replace

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.model.blends import plain_people
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.predict.solvers import solver_for
from msm_cli.predict.solvers.interface import StateCurves
from msm_cli.predict.solvers.stretch_matrices import stretch_matrices
from msm_cli.predict.unrecorded.copy_grid import CopyGrid, given_each_state
from msm_cli.predict.unrecorded.known import is_averaged, with_known

PEOPLE_AT_ONCE = 1000  # bounds the memory
NEGLIGIBLE = 1e-5  # the weight of a copy that is left out of a curve


def entry_weights(fitted: Fitted, grid: CopyGrid, covariates: CovariateTable, rows: Ints, times: Floats) -> Floats:
    """[person, state, copy]: P(copy | first seen in that state), as in `start_weights.py`."""
    weights = np.array(grid.prior(covariates, points_at(fitted.spec, rows, times))(fitted.values))
    healthy_at = grid.heterogeneity.healthy_at
    if healthy_at is None:
        return weights
    amounts = grid.amounts(fitted.values)
    late = np.flatnonzero(times > healthy_at)
    for first in range(0, len(late), PEOPLE_AT_ONCE):
        block = late[first : first + PEOPLE_AT_ONCE]
        copies = with_known(covariates, np.tile(amounts, len(block)), np.repeat(rows[block], len(grid)))
        waits = np.repeat(times[block] - healthy_at, len(grid))
        since_healthy = Stretches.of(np.arange(len(waits)), np.full(len(waits), healthy_at), waits)
        matrices = stretch_matrices(fitted.model, copies, fitted.free, since_healthy)
        reached = matrices[:, fitted.model.graph.origin].reshape(len(block), len(grid), -1).mT
        weights[block] = given_each_state(weights[block] * reached, weights[block])
    return weights


def log_mean_ratios(fitted: Fitted, covariates: CovariateTable, rows: Ints, times: Floats) -> Floats:
    """[arrow, person]: what turns a log-hazard into the log of its mean, for those first seen in its source."""
    model = fitted.model
    if model.heterogeneity is None:
        return np.zeros((model.states.n_arrows, len(rows)))
    grid = CopyGrid.rough(model, fitted.values)
    at_source = entry_weights(fitted, grid, covariates, rows, times)[:, model.states.source]
    with np.errstate(divide="ignore"):
        return np.log(np.einsum("pak,ka->ap", at_source, np.exp(grid.shifts(fitted.values))))


def follow_on_average(
    fitted: Fitted,
    covariates: CovariateTable,
    people: Stretches,
    first_shares: Floats,
    wanted: Floats,
    durations: Floats | None = None,
) -> StateCurves:
    """As `Solver.follow`, with each person's curves averaged over any frailty or class that is not known.

    durations[person, copy], if given, are the times in state of the copies. One column stands for them all.
    """
    solver = solver_for(fitted)
    if not is_averaged(fitted.model, covariates):
        return solver.follow(covariates, people, first_shares, wanted)
    covariates = plain_people(covariates)[0]
    grid = CopyGrid.rough(fitted.model, fitted.values)
    joint = first_shares[..., None] * entry_weights(fitted, grid, covariates, people.row, people.start)
    person, copy = np.nonzero(joint.sum(axis=1) > NEGLIGIBLE)

    of_copies = with_known(covariates, grid.amounts(fitted.values)[copy], people.row[person])
    copies = replace(people.take(person), row=np.arange(len(person)), owner=np.arange(len(person)))
    if durations is not None:
        copies = replace(copies, duration=np.broadcast_to(durations, (len(people), len(grid)))[person, copy])
    curves = solver.follow(of_copies, copies, joint[person, :, copy], wanted)
    shares = np.add.reduceat(curves.shares, np.searchsorted(person, np.arange(len(people))))
    return StateCurves(curves.knots, shares / shares[:, :1].sum(axis=-1, keepdims=True))
