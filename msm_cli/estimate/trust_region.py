"""One step on a quadratic model of log L, and the quasi-Newton update of that model.

The model is  gain(p) = g'p - p'Bp / 2,  for the gradient g and the curvature B.
See Nocedal and Wright (2006), Numerical Optimization: chapter 4 for the step, and section 18.3 for the update.
"""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats

RIDGE = 1e-7  # curvature that every direction is given, so that a flat one takes no wild step
NEAR_THE_EDGE = 1.01  # times the radius: the step need not lie on the boundary exactly
MOST_DAMPINGS = 30
LEAST_CURVATURE = 0.2  # Powell's: the share of the curvature along a step that an update must leave


@dataclass(frozen=True)
class TrustStep:
    step: Floats
    predicted_gain: float
    remaining_gain: float  # that predicted for a full Newton step, g'B⁻¹g / 2


def trust_step(curvature: Floats, gradient: Floats, radius: float) -> TrustStep:
    """The step p of greatest gain with |p| ≤ radius: Newton's if that is short enough."""
    return _newton_step(curvature, gradient, radius) or _damped_step(curvature, gradient, radius)


def _newton_step(curvature: Floats, gradient: Floats, radius: float) -> TrustStep | None:
    """p = B⁻¹g; None if that is too long or leads downhill."""
    try:
        step = np.linalg.solve(curvature + RIDGE * np.eye(len(gradient)), gradient)
    except np.linalg.LinAlgError:
        return None
    if not step @ step <= radius**2:
        return None
    gain = 0.5 * float(step @ gradient)
    return TrustStep(step, gain, gain) if gain >= 0 else None


def _damped_step(curvature: Floats, gradient: Floats, radius: float) -> TrustStep:
    """p = (B + μI)⁻¹g, with the damping μ at which |p| = radius. B's negative eigenvalues have their signs changed.

    μ is found by Newton's method on 1 / |p|, which is nearly linear in it (Moré and Sorensen 1983).
    """
    values, vectors = np.linalg.eigh(curvature)
    values = np.abs(values) + RIDGE
    slopes = gradient @ vectors  # like the step below, along the eigenvectors
    damping = 0.0
    for _ in range(MOST_DAMPINGS):
        step = slopes / (values + damping)
        length = np.sqrt(step @ step)
        if length <= NEAR_THE_EDGE * radius:
            break
        damping += (length / radius - 1) * length**2 / (step @ (step / (values + damping)))
    return TrustStep(
        step=vectors @ step,
        predicted_gain=float(step @ (slopes - 0.5 * values * step)),
        remaining_gain=0.5 * float(slopes @ (slopes / values)),
    )


def damped_bfgs(curvature: Floats, step: Floats, fall: Floats) -> Floats:
    """B + yy' / s'y - (Bs)(Bs)' / s'Bs, after a step s along which the gradient fell by y.

    Where log L is not concave, y is mixed with Bs until s'y = 0.2 s'Bs, so B stays positive definite (Powell 1978).
    """
    expected_fall: Floats = curvature @ step + RIDGE * step
    expected_bend = step @ expected_fall
    if not expected_bend > 0:
        return curvature
    bend = step @ fall
    if bend < LEAST_CURVATURE * expected_bend:
        share = (1 - LEAST_CURVATURE) * expected_bend / (expected_bend - bend)
        fall = share * fall + (1 - share) * expected_fall
        bend = LEAST_CURVATURE * expected_bend
    return curvature + np.outer(fall, fall / bend) - np.outer(expected_fall, expected_fall / expected_bend)
