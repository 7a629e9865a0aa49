"""Intervals for results that rest wholly on a hazard that heads for zero, and so do not vary from draw to draw."""

from dataclasses import replace

import numpy as np

from msm_cli.estimate.uncertainty.intervals import Function, IntervalEstimates
from msm_cli.model.fitted import Fitted
from msm_cli.notices import Notice

COLLAPSED = 1e-3  # an interval that is under this share of the way to the bound has no width of its own
ROUNDING = 1e-6  # a result that the bound moves by less than this, or this share of it, does not rest on the hazard


def reaching_ceilings(
    fitted: Fitted, function: Function, found: IntervalEstimates, n_quantities: int
) -> tuple[IntervalEstimates, list[Notice]]:
    """Among the first so many quantities, each such interval is stretched to the value at the hazard's upper bound."""
    ceilings = fitted.model.facts.ceilings
    if not ceilings or len(found.draws) < 2:
        return found, []
    at_bounds = function(np.array([ceiling.free for ceiling in ceilings]))  # [ceiling, quantity]
    with np.errstate(invalid="ignore"):
        distances = np.abs(at_bounds - found.estimate)
        is_moved = distances > ROUNDING * np.maximum(np.abs(found.estimate), ROUNDING)
        is_stretched = is_moved & (found.upper - found.lower < COLLAPSED * distances)
    is_stretched[:, n_quantities:] = False
    if not is_stretched.any():
        return found, []

    is_nothing = np.abs(found.estimate) < ROUNDING * np.where(is_stretched, distances, 0.0).max(axis=0)
    at_zero_hazard = np.where(is_nothing, 0.0, found.estimate)
    reached = np.vstack([at_zero_hazard, np.where(is_stretched, at_bounds, found.estimate)])
    has_bound = is_stretched.any(axis=0)
    stretched = replace(
        found,
        std_error=np.where(has_bound, np.nan, found.std_error),
        lower=np.where(has_bound, reached.min(axis=0), found.lower),
        upper=np.where(has_bound, reached.max(axis=0), found.upper),
    )
    labels = [ceiling.transition for ceiling, row in zip(ceilings, is_stretched, strict=True) if row.any()]
    text = (
        f"Results that rest wholly on the vanishing hazard of {', '.join(labels)} have intervals that reach its upper "
        "bound by profile likelihood. That bounds its overall level: a single time or a small group may lie above it."
    )
    return stretched, [Notice("profile_bound", text)]
