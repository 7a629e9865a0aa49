"""Pooling measurements in groups, each of too many subjects to describe any one of them."""

import numpy as np

from msm_cli.arrays import Floats, Ints, sum_by
from msm_cli.diagnose.checking.groups import even_cuts
from msm_cli.diagnose.follow_up import FEWEST_IN_A_TAIL

FEWEST_IN_A_POOL = 30  # values, on average


def pool_cuts(values: Floats) -> Floats:
    return even_cuts(values, FEWEST_IN_A_POOL)


def pools(values: Floats, subject: Ints, cuts: Floats) -> dict[int, Ints]:
    """The places of each group's values, by its number. One of very few subjects is left out."""
    group = np.searchsorted(cuts, values)
    places = {number: np.flatnonzero(group == number) for number in np.unique(group).tolist()}
    return {number: found for number, found in places.items() if is_anonymous(subject[found])}


def is_anonymous(subject: Ints) -> bool:
    return len(np.unique(subject)) >= FEWEST_IN_A_TAIL


def means_and_spreads(values: Floats, weight: Floats, group: Ints, n_groups: int) -> Floats:
    """[the weighted mean and standard deviation, group]; NaN for an empty group."""
    with np.errstate(invalid="ignore", divide="ignore"):
        total = sum_by(group, weight, n_groups)
        mean = sum_by(group, weight * values, n_groups) / total
        variance = sum_by(group, weight * (values - mean[group]) ** 2, n_groups) / total
    return np.array([mean, np.sqrt(variance)])
