"""Minus the Hessian of a likelihood, by differences of its exact gradient, in as few passes as the model allows.

A parameter is *plain* if all that it does is multiply held columns: an intercept, or the effect of a covariate.
Among those, block_information.py needs only a pass for each arrow. Every other parameter takes a pass of its own: a
slope, a shape, a spline's coefficient, or one of an observation.
"""

from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.likelihood.block_information import STEP, held_information, passes_needed
from msm_cli.likelihood.level_information import are_folded_alike, information_with_levels
from msm_cli.likelihood.passes import ParameterVector

if TYPE_CHECKING:
    from msm_cli.likelihood.likelihood import Likelihood

BLOCK_PASS = 0.7  # its cost beside a whole pass: it shares the hazards, and gives only the held terms' scores


def information_along(likelihood: "Likelihood", free: Floats, gradient: Floats, axes: Floats) -> Floats:
    """-A' H A for the Hessian H and A = axes[parameter, axis]."""
    n_parameters, n_axes = axes.shape
    point = likelihood.point(free)
    is_other = ~_is_plain(point)
    if _blocks_are_quicker(likelihood, n_axes - np.count_nonzero(is_other)):
        information = _by_blocks(likelihood, free, gradient, axes, is_other)
    elif n_axes == n_parameters and are_folded_alike(likelihood.batches):
        information = axes.T @ information_with_levels(likelihood, free, axes) @ axes
    else:
        information = _falls(likelihood, free, gradient, axes) @ axes
    return np.nan_to_num(information + information.T, nan=0.0, posinf=0.0, neginf=0.0) / 2


def _is_plain(point: ParameterVector) -> Bools:
    """[parameter]. A family's factors, and the shift of its level, are linear in all but the terms of its shape."""
    hazards = point.model.hazards
    is_plain = np.zeros(len(point.values), bool)  # [coefficient]
    is_held = hazards.terms.column < hazards.n_held
    is_plain[: len(hazards.coefficients)] = ~hazards.terms.score_map[~is_held].any(axis=0)
    return ~point.model.parameters.rests_on[~is_plain].any(axis=0)


def _blocks_are_quicker(likelihood: "Likelihood", n_plain_axes: int) -> bool:
    """They are not if many arrows share few parameters."""
    batches = likelihood.batches
    if not batches or not all(batch.units_are_chains for batch in batches):
        return False
    return bool(BLOCK_PASS * np.mean([passes_needed(batch) for batch in batches]) < n_plain_axes)


def _by_blocks(likelihood: "Likelihood", free: Floats, gradient: Floats, axes: Floats, is_other: Bools) -> Floats:
    """The axes are turned so that all but the first few move plain parameters alone.

    Turning keeps their lengths, so the differences are as accurate as along the axes themselves.
    """
    n_other = np.count_nonzero(is_other)
    turn = np.linalg.qr(axes[is_other].T, mode="complete").Q if n_other else np.eye(axes.shape[1])
    turned = axes @ turn

    point = likelihood.point(free)
    by_term = reduce(np.add, likelihood.map_batches(lambda batch: held_information(batch, point, likelihood.weights)))
    to_terms = point.jacobian()[: len(by_term)] @ turned
    information = to_terms.T @ by_term @ to_terms
    rows = _falls(likelihood, free, gradient, turned[:, :n_other]) @ turned
    information[:, :n_other] = rows.T
    information[:n_other] = rows
    return turn @ information @ turn.T


def _falls(likelihood: "Likelihood", free: Floats, gradient: Floats, axes: Floats) -> Floats:
    """[axis, parameter]: the rate at which the gradient falls along each axis."""
    gradients = [likelihood.evaluate(free + STEP * axis).gradient for axis in axes.T]
    return (gradient - np.reshape(gradients, axes.T.shape)) / STEP
