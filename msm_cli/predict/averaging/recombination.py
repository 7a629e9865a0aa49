"""A few of many weighted points, with new weights that keep the means of some polynomials.

For any n functions there are n of the points, and positive weights for them, that give every function the mean that it
has over all the points (Carathéodory's theorem; Litterer and Lyons 2012). Non-negative least squares finds them
(Sommariva and Vianello 2015). The mean of any smooth function is then kept as closely as those polynomials can fit it.
"""

import heapq
from typing import NamedTuple

import numpy as np

from msm_cli.arrays import Floats

# Predictions bend over about this range of a log-hazard. So along an axis with standard deviation s, each further
# power matters less by a factor of about s / BENDING_RANGE.
BENDING_RANGE = 3.0
SLOWEST_DECAY = 0.5  # of that factor, so that one wide axis does not take all the polynomials
NO_SPREAD = 1e-6  # a standard deviation that is only rounding
NOTHING_NEW = 1e-7  # the share of a polynomial that earlier ones leave unexplained, as of the square of an indicator
STEPS_FOR_EACH_POINT = 50  # allowed to the least squares, which take about 2


class Axes(NamedTuple):
    coordinates: Floats  # [axis, point], standardised
    spreads: Floats  # [axis]: the standard deviations before that


def recombined(axes: Axes, weights: Floats, size: int) -> Floats:
    """New weights[point] with the same total, of which at most `size` are not 0."""
    from scipy.optimize import nnls

    shares = weights / weights.sum()
    polynomials = _orthonormal_polynomials(axes, shares, size)
    means = polynomials @ np.sqrt(shares)
    lengths = np.linalg.norm(polynomials, axis=0)  # dividing by them stops the search from favouring outliers
    solution, _ = nnls(polynomials / lengths, means, maxiter=STEPS_FOR_EACH_POINT * size)
    new_shares = solution / lengths * np.sqrt(shares)
    return new_shares * (weights.sum() / new_shares.sum())


def principal_axes(traits: Floats, weights: Floats) -> Axes:
    """Of traits[point, trait]."""
    shares = weights / weights.sum()
    centred = traits - shares @ traits
    variances, directions = np.linalg.eigh((centred.T * shares) @ centred)
    has_spread = variances > NO_SPREAD**2 * max(variances.max(), 1.0)
    spreads = np.sqrt(variances[has_spread])
    return Axes((directions[:, has_spread] / spreads).T @ centred.T, spreads)


def _orthonormal_polynomials(axes: Axes, shares: Floats, size: int) -> Floats:
    """[polynomial, point]: the `size` that matter most, each times the square root of the points' shares.

    Each is an earlier one times a coordinate, less its projection on all the earlier ones. Unlike plain powers, this
    is stable at any degree (Brubeck, Nakatsukasa and Trefethen 2021).
    """
    costs = -np.log(np.minimum(axes.spreads / BENDING_RANGE, SLOWEST_DECAY))  # of one more power of each axis
    polynomials = np.empty((size, len(shares)))
    polynomials[0] = np.sqrt(shares)
    count = 1
    # Each has its total cost, the polynomial to multiply, and the axis. Axes never fall, so no product comes twice.
    candidates = [(cost, 0, axis) for axis, cost in enumerate(costs)]
    heapq.heapify(candidates)
    while candidates and count < size:
        cost, parent, axis = heapq.heappop(candidates)
        product = polynomials[parent] * axes.coordinates[axis]
        earlier = polynomials[:count]
        new_part = product - (earlier @ product) @ earlier
        new_part -= (earlier @ new_part) @ earlier  # again, for what rounding left
        length = np.linalg.norm(new_part)
        if length <= NOTHING_NEW * np.linalg.norm(product):
            continue
        polynomials[count] = new_part / length
        for next_axis in range(axis, len(costs)):
            heapq.heappush(candidates, (cost + costs[next_axis], count, next_axis))
        count += 1
    return polynomials[:count]
