"""Making a batch's mesh fine enough, by comparing it with the same mesh halved."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.likelihood.batch import Batch, Refine, Resolution
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.refining import Attempt, refine

ORDER = {Refine.STEPS: 4, Refine.NODES: 6}  # the error falls as this power of the fineness
SAFETY = 1.25  # the halved mesh has an error too: a sixteenth in the limit, more near a pole
OVERSHOOT = 3.0  # refine by more than is needed, so that it is seldom needed again
LEAST_GROWTH = 1.1  # a unit that would gain less in a round is left as it is
MOST_GROWTH = 4.0  # in one round, since the error of a coarse mesh does not yet follow its order
MOST_ROUNDS = 8
MOST_FINENESS = 100.0  # a unit that needs more has a spike, which would only sharpen if it were followed
MOST_COPY_FINENESS = 16.0  # 321 nodes over a frailty
MOST_PIECES = 4_000_000  # in a batch
MOST_CUTTINGS = 3  # a mesh stays cut for this many sets of coefficients, so that a fit cannot cycle between two
UNKNOWN_ERROR = 1e3  # in log L: far beyond any tolerance


def refined(batch: Batch, point: ParameterVector, weights: Floats, allowance: float, keep: bool) -> tuple[Batch, float]:
    """A batch whose error in -2 log L is within the allowance, if one can be afforded; and a bound on that error.

    The bound adds the units' errors without their signs, which protects the gradient too.
    `keep` holds on to the coarser meshes, and to the halved ones for the next check.
    """
    if batch.refinable and batch.may_miss_mass(point.values):
        cut_for = (*batch.resolution.cut_for, point.values)[-MOST_CUTTINGS:]
        batch = _replaced(batch, Resolution(np.ones_like(batch.resolution.fineness), cut_for), keep)
        if batch.may_miss_mass(point.values):
            return batch, UNKNOWN_ERROR
    best = refine(_ever_finer(batch, point, weights, allowance, keep), allowance).best
    return best.version, best.error


def _ever_finer(
    batch: Batch, point: ParameterVector, weights: Floats, allowance: float, keep: bool
) -> Iterator[Attempt[Batch]]:
    """This batch, and then others that are finer in the units where the last had its error."""
    for rounds in range(MOST_ROUNDS + 1):
        errors = _errors(batch, point, weights, keep)
        total = float(sum(error.sum() for error in errors.values()))
        yield Attempt(version=batch, error=total, coarser=batch)
        if rounds == MOST_ROUNDS or batch.pieces > MOST_PIECES:
            return
        fineness = _fineness_needed(batch, errors, allowance)
        if (fineness == batch.resolution.fineness).all():
            return
        batch = _replaced(batch, replace(batch.resolution, fineness=fineness), keep)


def _errors(batch: Batch, point: ParameterVector, weights: Floats, keep: bool) -> dict[Refine, Floats]:
    """Each unit's error in -2 log L, from each thing that could be finer."""
    loglik = batch.unit_logliks(point)
    errors = {}
    for kind in batch.refinable:
        halved = batch.halved[kind] if keep else batch.remade(batch.resolution, kind)
        change = np.nan_to_num(np.abs(halved.unit_logliks(point) - loglik), nan=UNKNOWN_ERROR, posinf=UNKNOWN_ERROR)
        errors[kind] = 2 * SAFETY * change * weights[batch.subject]
    return errors


def _fineness_needed(batch: Batch, errors: dict[Refine, Floats], allowance: float) -> Floats:
    fineness = batch.resolution.fineness.copy()
    share = allowance / len(errors)
    for kind, error in errors.items():
        if error.sum() <= share:
            continue
        if kind is Refine.COPIES:
            fineness[kind] = np.minimum(2 * fineness[kind], MOST_COPY_FINENESS)
        else:
            fineness[kind] *= _growth(error, batch.cost, share / OVERSHOOT, ORDER[kind])
    return np.minimum(fineness, MOST_FINENESS)


def _growth(error: Floats, cost: Floats, target: float, order: int) -> Floats:
    """f[unit] that minimises the sum of cost * f, given that the sum of error / f^order is the target.

    By a Lagrange multiplier, f is proportional to (error / cost)^(1 / (order + 1)).
    """
    shape = (error / cost) ** (1 / (order + 1))
    scale = (float(shape @ cost) / target) ** (1 / order)
    growth = np.minimum(scale * shape, MOST_GROWTH)
    return np.where(growth > LEAST_GROWTH, growth, 1.0)


def _replaced(batch: Batch, resolution: Resolution, keep: bool) -> Batch:
    if not keep:
        batch.release()
    return batch.remade(resolution)
