"""How far one mean is from a better one, in the results that users see.

Amounts are [trial, ...]: at the estimate, and then at the trial draws. Each error is the largest over all results.
"""

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.uncertainty.intervals import Scale
from msm_cli.predict.estimands.estimand import Estimand

SMALL_SHARE = 0.01  # a result below this share of its measure's largest is judged as if it were that large
SMALL_SPREAD = 2e-3  # likewise for the spread of a result's draws, as a share of the result
ROUNDING = 1e-9


def error_at_estimate(estimand: Estimand, amounts: Floats, better: Floats) -> float:
    """As a share of the result."""
    wanted = _results(estimand, better)[0]
    found = _results(estimand, amounts)[0]
    return float((np.abs(found - wanted) / _sizes(estimand, wanted)).max())


def error_in_draws(estimand: Estimand, amounts: Floats, better: Floats) -> float:
    """In the draws' departures from the estimate, as a share of their spread."""
    if len(better) == 1:
        return 0.0
    wanted = _results(estimand, better)
    found = _results(estimand, amounts)
    departures = wanted[1:] - wanted[0]
    errors = found[1:] - found[0] - departures
    spreads = np.maximum(_root_mean_square(departures), SMALL_SPREAD * _sizes(estimand, wanted[0]))
    return float((_root_mean_square(errors) / spreads).max())


def _results(estimand: Estimand, amounts: Floats) -> Floats:
    """[trial, measure, key]. An undefined ratio counts as 0."""
    results = estimand.results(amounts).reshape(len(amounts), len(estimand.measures), -1)
    return np.where(np.isfinite(results), results, 0.0)


def _sizes(estimand: Estimand, results: Floats) -> Floats:
    """[measure, key]: what an error in each result is set against."""
    sizes = []
    for measure, values in zip(estimand.measures, np.abs(results), strict=True):
        largest = 1.0 if measure.scale == Scale.LOGIT else estimand.largest_alike(values)
        can_pass_through_zero = measure.scale == Scale.LINEAR
        sizes.append(values.clip(largest if can_pass_through_zero else SMALL_SHARE * largest))
    return np.array(sizes) + ROUNDING


def _root_mean_square(by_draw: Floats) -> Floats:
    return np.sqrt(np.mean(by_draw**2, axis=0))
