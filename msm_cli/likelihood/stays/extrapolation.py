"""From the likelihoods on several sets of cells to their limit as the cells vanish (Richardson 1911).

With cells of width h, and hazards that go as d^(k - 1) just after entry, the error is

    a h² + b h^p + c h^2.7 + ...,     p = the least of 1 + 2k and of k + k', for two arrows out of one state.

The second term comes from the first moments of a stay, and the third stands for several of about that order. Four
sets of cells give the weights that cancel all three. Plain cells are not quite a distribution, and an optimiser would
exploit that.
"""

import numpy as np

from msm_cli.arrays import Floats, Ints

PARTS = (1, 2, 3, 4)  # the cells in a leg in each set, at a fineness of 1
ROUGH_PARTS = (1, 2)  # which cancel only the first term
SMOOTH_ORDER = 2.0
LATER_ORDER = 2.7
LEAST_ORDER = 0.5
MOST_ORDER = 2.3  # it must differ from LATER_ORDER
ORDER_STEP = 0.02  # p is rounded to an odd multiple of half of this, so that it seldom changes and is never 2


def extrapolation_weights(order: float, parts: tuple[int, ...]) -> Floats:
    """[set of cells], for this p."""
    widths = 1 / np.array(parts)
    powers = np.array([widths**power for power in (0.0, SMOOTH_ORDER, order, LATER_ORDER)])
    return np.linalg.solve(powers[: len(parts)], np.eye(len(parts))[0])


def order_of_error(exponents: Floats, source: Ints) -> float:
    """p, from each arrow's k and the state that it leaves."""
    order = MOST_ORDER
    for state in np.unique(source):
        least, *others = np.sort(exponents[source == state])
        order = min(order, 1 + 2 * least, *(least + other for other in others))
    return float(ORDER_STEP * (np.floor(max(order, LEAST_ORDER) / ORDER_STEP) + 0.5))
