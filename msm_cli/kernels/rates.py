"""From coefficients to the rates of the pieces, and from derivatives by those rates back to scores.

A log-hazard is a sum of terms, each a factor times a column. A column is *held* if it is constant through a stage,
and *moving* if it has a value for each slot.
"""

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.compiling import kernel, part

LANES = 64

# The columns of a table of terms.
MOVE = 0
COLUMN = 1
FACTOR = 2

# A Magnus step's weights on the nearer and the farther of its two Gauss points.
NEAR = 0.5 + 3**0.5 / 3
FAR = 0.5 - 3**0.5 / 3

LOG2_E = 1.4426950408889634
LOG_2_HIGH = 0.6931471803691238  # log 2 in two parts, of which this times any exponent is exact
LOG_2_LOW = 1.9082149292705877e-10
ROUNDER = 1.5 * 2.0**52  # adding it rounds a number to an integer, which is left in the low bits
EXPONENT_BIAS = 1023
MANTISSA_BITS = 52
EXP_UNDERFLOWS = -708.0
EXP_OVERFLOWS = 709.0


@part
def _exp(x: float) -> float:
    """exp(x) to about one ulp. Unlike a call to the C library, it vectorises.

    exp(x) = 2^power * exp(r) with |r| <= log(2) / 2 (Cody and Waite 1980), and exp(r) is Taylor's series to r^13.
    """
    shifted = x * LOG2_E + ROUNDER
    power = shifted - ROUNDER
    r = (x - power * LOG_2_HIGH) - power * LOG_2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    exponent = np.float64(shifted).view(np.int64) + EXPONENT_BIAS
    two_to_the_power = np.int64(exponent << MANTISSA_BITS).view(np.float64)
    if x < EXP_UNDERFLOWS:
        return 0.0
    if x > EXP_OVERFLOWS:
        return np.inf
    return float(series * two_to_the_power)


@part
def _union(masks: Ints, stage: int) -> int:
    """The states that are in the mask of any lane."""
    union = 0
    for lane in range(LANES):
        union |= masks[stage, lane]
    return union


@kernel
def weighted_hazards(
    stage_slots: Ints,
    inside: Ints,
    weight: Floats,
    held: Floats,
    moving: Floats,
    held_terms: Ints,
    moving_terms: Ints,
    factors: Floats,
    source: Ints,
) -> Floats:
    """hazards[slot, move, lane] = weight * exp(the sum of the move's terms); 0 out of states the lane cannot be in.

    stage_slots[stage + 1]       each stage's first slot, and then their number
    inside[stage, lane]          the states that the chain may be in during the stage
    weight[slot, lane]           the length of time that the point stands for; 1 for an exact entry; 0 if idle
    held[stage, column, lane]    the held columns
    moving[slot, column, lane]   the moving columns
    held_terms, moving_terms     [term, (MOVE, COLUMN, FACTOR)]: whose term it is, and which two it multiplies
    factors[factor]              their values
    source[move]                 the state that each move leaves
    """
    hazards = np.empty((len(weight), len(source), LANES))
    held_part = np.empty((1, len(source), LANES))[0]
    for stage in range(len(stage_slots) - 1):
        occupied = _union(inside, stage)
        for move in range(len(source)):
            for lane in range(LANES):
                held_part[move, lane] = 0.0
        for term in range(len(held_terms)):
            move = held_terms[term, MOVE]
            if occupied >> source[move] & 1:
                column = held_terms[term, COLUMN]
                factor = factors[held_terms[term, FACTOR]]
                for lane in range(LANES):
                    held_part[move, lane] += factor * held[stage, column, lane]
        for move in range(len(source)):
            bit = 1 << source[move]
            if not occupied & bit:
                for slot in range(stage_slots[stage], stage_slots[stage + 1]):
                    for lane in range(LANES):
                        hazards[slot, move, lane] = 0.0
                continue
            for slot in range(stage_slots[stage], stage_slots[stage + 1]):
                for lane in range(LANES):
                    hazards[slot, move, lane] = held_part[move, lane]
                for term in range(len(moving_terms)):
                    if moving_terms[term, MOVE] == move:
                        column = moving_terms[term, COLUMN]
                        factor = factors[moving_terms[term, FACTOR]]
                        for lane in range(LANES):
                            hazards[slot, move, lane] += factor * moving[slot, column, lane]
                for lane in range(LANES):
                    value = weight[slot, lane] * _exp(hazards[slot, move, lane])
                    at_risk = (weight[slot, lane] > 0.0) & (inside[stage, lane] & bit != 0)
                    hazards[slot, move, lane] = value if at_risk else 0.0
    return hazards


@kernel
def magnus_rates(stage_slots: Ints, stage_jumps: Bools, hazards: Floats) -> Floats:
    """rates[slot, move, lane], from weighted hazards of that shape whose slots are pairs of Gauss points.

    With A1 and A2 the generators at a step's early and late points, each times half of its length,

        P = exp(NEAR A1 + FAR A2) exp(FAR A1 + NEAR A2)

    to order 4: the commutator-free Magnus step (Blanes and Moan 2006). FAR is negative, so the first exponent is
    clipped to [0, A1 + A2], which keeps both of them generators and keeps their sum.

    stage_slots[stage + 1] has each stage's first slot. Where stage_jumps[stage], the last is for an exact entry.
    """
    rates = np.empty(hazards.shape)
    for stage in range(len(stage_jumps)):
        end = stage_slots[stage + 1] - stage_jumps[stage]
        for move in range(hazards.shape[1]):
            for slot in range(stage_slots[stage], end, 2):
                for lane in range(LANES):
                    early = hazards[slot, move, lane]
                    late = hazards[slot + 1, move, lane]
                    first = min(max(NEAR * early + FAR * late, 0.0), early + late)
                    rates[slot, move, lane] = first
                    rates[slot + 1, move, lane] = early + late - first
            if stage_jumps[stage]:
                for lane in range(LANES):
                    rates[end, move, lane] = hazards[end, move, lane]
    return rates


@kernel
def magnus_slopes(stage_slots: Ints, stage_jumps: Bools, hazards: Floats, slopes: Floats) -> None:
    """Turn slopes[slot, move, lane] from d log L / d rates into d log L / d hazards, in place.

    This is the chain rule through `magnus_rates`, whose arguments the others are.
    """
    for stage in range(len(stage_jumps)):
        for slot in range(stage_slots[stage], stage_slots[stage + 1] - stage_jumps[stage], 2):
            for move in range(hazards.shape[1]):
                for lane in range(LANES):
                    early = hazards[slot, move, lane]
                    late = hazards[slot + 1, move, lane]
                    by_first = slopes[slot, move, lane]
                    by_second = slopes[slot + 1, move, lane]
                    first = NEAR * early + FAR * late
                    by_total = by_second if first <= 0.0 else by_first  # if clipped, one exponent has it all
                    unclipped = (first > 0.0) & (first < early + late)
                    slopes[slot, move, lane] = NEAR * by_first + FAR * by_second if unclipped else by_total
                    slopes[slot + 1, move, lane] = FAR * by_first + NEAR * by_second if unclipped else by_total


@kernel
def chain_scores(
    group_stages: Ints,
    stage_slots: Ints,
    inside: Ints,
    held: Floats,
    moving: Floats,
    held_terms: Ints,
    moving_terms: Ints,
    source: Ints,
    hazards: Floats,
    slopes: Floats,
    scores: Floats,
    first_group: int,
) -> None:
    """Add d log L / d factor = the sum over slots of slope * hazard * column, for each chain.

    group_stages[group + 1]      each group's first stage, and then their number
    hazards[slot, move, lane]    from `weighted_hazards`, whose arguments those before it are
    slopes[slot, move, lane]     d log L / d hazards
    scores[factor, group, lane]  out: for a whole batch, in which these groups begin at `first_group`
    """
    by_log = np.empty(LANES)  # d log L / d log hazard, in one slot
    total = np.empty((1, len(source), LANES))[0]  # and over the stage
    for group in range(len(group_stages) - 1):
        for stage in range(group_stages[group], group_stages[group + 1]):
            occupied = _union(inside, stage)
            for move in range(len(source)):
                if not occupied >> source[move] & 1:
                    continue
                for lane in range(LANES):
                    total[move, lane] = 0.0
                for slot in range(stage_slots[stage], stage_slots[stage + 1]):
                    for lane in range(LANES):
                        by_log[lane] = hazards[slot, move, lane] * slopes[slot, move, lane]
                        total[move, lane] += by_log[lane]
                    for term in range(len(moving_terms)):
                        if moving_terms[term, MOVE] == move:
                            column = moving_terms[term, COLUMN]
                            row = moving_terms[term, FACTOR]
                            for lane in range(LANES):
                                scores[row, first_group + group, lane] += by_log[lane] * moving[slot, column, lane]
            for term in range(len(held_terms)):
                move = held_terms[term, MOVE]
                if occupied >> source[move] & 1:
                    column = held_terms[term, COLUMN]
                    row = held_terms[term, FACTOR]
                    for lane in range(LANES):
                        scores[row, first_group + group, lane] += total[move, lane] * held[stage, column, lane]
