"""Keeping a spline in log t integrable from t = 0.

Before its first knot the hazard is a Weibull's, whose shape is 1 + the spline's slope. Its integral from 0 is finite
only if that shape is positive. The data often say little of that slope, so an optimiser's step or a normal draw would
cross the bound, and everyone would then move in the first instant.

So a shape s below FREE_ABOVE is raised to FLOOR + room * exp((s - FREE_ABOVE) / room), with room = FREE_ABOVE - FLOOR.
That joins s with the same slope. Only the first function of the full basis is used to do it, so later times are hardly
touched. `parameters` are [..., term]: the intercept, and then the spline's coefficients.
"""

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.splines import Spline

FREE_ABOVE = 0.2
FLOOR = 0.1
ROOM = FREE_ABOVE - FLOOR


def is_restrained(spline: Spline, parameters: Floats) -> bool:
    return bool(_shortfall(spline, parameters) < 0)


def kept_positive(spline: Spline, parameters: Floats) -> Floats:
    """[..., term]: the same parameters, wherever their shape is at least FREE_ABOVE."""
    shortfall = _shortfall(spline, parameters)
    rise = ROOM * np.expm1(shortfall / ROOM) - shortfall
    return parameters + rise[..., None] * _raising(spline)


def jacobian(spline: Spline, parameters: Floats) -> Floats:
    """Of `kept_positive`, as [factor, term]."""
    rise_by_shape = np.expm1(_shortfall(spline, parameters) / ROOM)
    return np.eye(len(parameters)) + rise_by_shape * np.outer(_raising(spline), _slopes(spline))


def _slopes(spline: Spline) -> Floats:
    """[term]: what each adds to the shape."""
    return np.append(0.0, spline.first_slopes)


def _shortfall(spline: Spline, parameters: Floats) -> Floats:
    """[...]: the shape less FREE_ABOVE where that is negative, and otherwise 0."""
    shape = 1 + parameters @ _slopes(spline)
    return np.minimum(shape - FREE_ABOVE, 0.0)


def _raising(spline: Spline) -> Floats:
    """[term]: the multiple of the first basis function that adds 1 to the shape."""
    # The K functions sum to 1, and column j is function j less the first: so K times the first is 1 - all the columns.
    first_function = np.append(1.0, -np.ones(spline.width))
    return first_function / (first_function @ _slopes(spline))
