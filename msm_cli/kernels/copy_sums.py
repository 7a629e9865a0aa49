"""For the copies of a subject: their hazards from those that they share, and their chains' results added up."""

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.compiling import kernel

LANES = 64


@kernel
def scaled_hazards(group_slots: Ints, hazards: Floats, multipliers: Floats, kind: Ints) -> Floats:
    """[slot, move, lane]: hazards[slot, move, lane] * multipliers[kind[group, lane], move].

    group_slots[group + 1] has each group's first slot, and then their number.
    """
    scaled = np.empty(hazards.shape)
    multiplier = np.empty(LANES)
    for group in range(len(kind)):
        for move in range(hazards.shape[1]):
            for lane in range(LANES):
                multiplier[lane] = multipliers[kind[group, lane], move]
            for slot in range(group_slots[group], group_slots[group + 1]):
                for lane in range(LANES):
                    scaled[slot, move, lane] = hazards[slot, move, lane] * multiplier[lane]
    return scaled


@kernel
def add_by_owner(
    owner: Ints, is_live: Bools, loglik: Floats, scores: Floats, totals: Floats, lost: Ints, total_scores: Floats
) -> None:
    """Add up the units of each owner. One whose log L is not finite is only counted.

    owner[unit]                  negative for a unit that is left out
    is_live[owner]               whether their units are wanted
    loglik[unit], scores[score, unit]
    totals[owner]                out, added to: log L
    lost[owner]                  out, added to: the units that are not finite
    total_scores[owner, score]   out, added to
    """
    for unit in range(len(owner)):
        whose = owner[unit]
        if whose < 0 or not is_live[whose]:
            continue
        if not np.isfinite(loglik[unit]):
            lost[whose] += 1
            continue
        totals[whose] += loglik[unit]
        for score in range(len(scores)):
            total_scores[whose, score] += scores[score, unit]


@kernel
def add_weighted(rescale: Floats, weight: Floats, scores: Floats, totals: Floats) -> None:
    """totals[owner, score] = rescale[owner] * totals + weight[owner] * scores.

    `scores` may have further columns, and may be NaN where there is no weight.
    """
    for owner in range(len(weight)):
        if weight[owner] > 0.0:
            for score in range(totals.shape[1]):
                totals[owner, score] = rescale[owner] * totals[owner, score] + weight[owner] * scores[owner, score]
