"""The Hessian of a model with folded factors, in a number of passes that does not grow with their levels.

This is for mixtures of chains, which block_information.py cannot do.
No subject is at two levels of a factor. So one pass with all its coefficients shifted gives the derivatives by each.
The other parameters take a pass each, which also gives their derivatives with the levels. All differences are central,
since the intercept and the levels together can have far less information than either has alone.
"""

import copy
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.folding import COLUMN
from msm_cli.likelihood.passes import ParameterVector

if TYPE_CHECKING:
    from msm_cli.likelihood.likelihood import Likelihood

CENTRAL_STEP = 1e-5  # in a log-hazard


def are_folded_alike(batches: tuple[Batch, ...]) -> bool:
    foldings = [batch.folding for batch in batches]
    kinds = {tuple(folding.firsts) if folding else () for folding in foldings}
    return len(kinds) == 1 and kinds != {()}


def information_with_levels(likelihood: "Likelihood", free: Floats, axes: Floats) -> Floats:
    """Minus the Hessian as [parameter, parameter]. axes[parameter, axis] span them all, and set the steps' sizes."""
    point = likelihood.point(free)
    jacobian = point.jacobian()  # [score, parameter]
    folding = likelihood.batches[0].folding
    assert folding
    is_other = jacobian[folding.other_scores(point.n_scores)].any(axis=0)
    by_term = reduce(np.add, likelihood.map_batches(lambda batch: _among_levels(batch, point, likelihood.weights)))
    information = jacobian.T @ by_term @ jacobian

    # Steps in the other parameters alone, of about the lengths of the axes.
    steps = np.linalg.qr(axes[is_other].T, mode="r")  # [step, other parameter]
    falls = np.empty((len(steps), len(free)))
    for index, step in enumerate(steps):
        change = np.zeros(len(free))
        change[is_other] = CENTRAL_STEP * step
        falls[index] = likelihood.evaluate(free - change).gradient - likelihood.evaluate(free + change).gradient
    rows = np.linalg.solve(steps, falls / (2 * CENTRAL_STEP))
    information[:, is_other] = rows.T
    information[is_other] = rows
    return information


def _among_levels(batch: Batch, point: ParameterVector, weights: Floats) -> Floats:
    """Minus the Hessian as [score, score], with 0 wherever either is not a term of a folded factor."""
    folding = batch.folding
    assert folding
    own_term = folding.own_term[:, batch.subject]  # [folded term, unit]
    weight = weights[batch.subject]
    information = np.zeros((point.n_scores, point.n_scores))

    def scores_with(span: slice, step: float) -> Floats:
        shifted = copy.copy(point)
        shifted.factors = point.factors.copy()
        shifted.factors[span] += step
        _, scores = batch.unit_scores(batch.run(shifted, scores=True, compact=True))
        return np.where(weight > 0, scores[: len(own_term)], 0.0)

    for span, shifted_term, largest in zip(folding.spans, own_term, _largest_values(batch), strict=True):
        step = CENTRAL_STEP / largest
        falls = (scores_with(span, -step) - scores_with(span, step)) * weight / (2 * step)
        np.add.at(information, (np.broadcast_to(shifted_term, own_term.shape), own_term), falls)
    return information


def _largest_values(batch: Batch) -> Floats:
    """[folded term]: of its column, which is not 1 where a factor interacts with a number."""
    assert batch.folding
    by_block = [np.abs(block.held).max(axis=(0, 2)) for block in batch.lanes.blocks]
    largest = np.max(by_block, axis=0)[batch.folding.folded[:, COLUMN]]
    return np.where(largest > 0, largest, 1.0)
