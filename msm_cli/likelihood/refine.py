"""Making a batch's mesh fine enough, by comparing it with the same mesh halved."""

from dataclasses import replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.likelihood.batch import NODES, STEPS, Batch, Resolution
from msm_cli.likelihood.passes import ParameterVector

ORDER = {STEPS: 4, NODES: 6}
SAFETY = 1.25  # the halved mesh has an error too: a sixteenth in the limit, more near a pole
OVERSHOOT = 3.0  # refine by more than is needed, so that it is seldom needed again
MOST_ROUNDS = 8
MOST_FINENESS = 100.0  # a unit that needs more has a spike, which would only sharpen if it were followed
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
        if not keep:
            batch.release()
        batch = batch.remade(Resolution(np.ones_like(batch.resolution.fineness), cut_for))
        if batch.may_miss_mass(point.values):
            return batch, UNKNOWN_ERROR
    for attempt in range(MOST_ROUNDS + 1):
        coarse, errors = batch.unit_logliks(point), {}
        for knob in batch.refinable:
            finer = batch.halved[knob] if keep else batch.remade(batch.resolution, knob)
            change = np.nan_to_num(np.abs(finer.unit_logliks(point) - coarse), nan=UNKNOWN_ERROR, posinf=UNKNOWN_ERROR)
            errors[knob] = 2 * SAFETY * change * weights[batch.subject]
        total = float(sum(error.sum() for error in errors.values()))
        if total <= allowance or attempt == MOST_ROUNDS or batch.pieces > MOST_PIECES:
            break
        fineness = batch.resolution.fineness.copy()
        for knob, error in errors.items():
            if error.sum() > allowance / len(errors):
                fineness[knob] *= _factors(error, batch.cost, allowance / len(errors) / OVERSHOOT, ORDER[knob])
        fineness = np.minimum(fineness, MOST_FINENESS)
        if (fineness == batch.resolution.fineness).all():
            break
        if not keep:
            batch.release()
        batch = batch.remade(replace(batch.resolution, fineness=fineness))
    return batch, total


def _factors(error: Floats, cost: Floats, target: float, order: int) -> Floats:
    """Minimise the sum of cost * f, given that the sum of error / f^order is the target."""
    shape = (error / cost) ** (1 / (order + 1))
    scale = (float(shape @ cost) / target) ** (1 / order)
    factors = np.minimum(scale * shape, 4.0)
    return np.where(factors > 1.1, factors, 1.0)
