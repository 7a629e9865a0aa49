"""From coefficients to the rates of the pieces, and from derivatives by those rates back to scores.

The last axis of every array is the lane. A group of lanes runs through stages, and a stage through slots: one for
each point at which hazards are evaluated, the last being for the exact entry if the stage has one.
A term is a row (transition, column, coefficient) that adds coefficient * column to a log-hazard.
"""

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.compiling import kernel, part

LANES = 64
# The commutator-free Magnus step of order 4 weights its two Gauss points by 1/2 +- sqrt(3)/3.
NEAR = 0.5 + 3**0.5 / 3
FAR = 0.5 - 3**0.5 / 3


@part
def _exp(x: float) -> float:
    """exp(x) to about one ulp. Unlike a call to the C library, it vectorises."""
    shifted = x * 1.4426950408889634 + 6755399441055744.0  # adding 1.5 * 2^52 rounds x / log 2 into the low bits
    power = shifted - 6755399441055744.0
    r = (x - power * 0.6931471803691238) - power * 1.9082149292705877e-10
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    two_to_the_power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return float(0.0 if x < -708.0 else np.inf if x > 709.0 else series * two_to_the_power)


@part
def _union(masks: Ints, stage: int) -> int:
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
    coefficients: Floats,
    source: Ints,
) -> Floats:
    """weight * hazard for each slot and transition; 0 out of the states that the lane cannot be in."""
    hazards = np.empty((len(weight), len(source), LANES))
    base = np.empty(LANES)
    for stage in range(len(stage_slots) - 1):
        occupied = _union(inside, stage)
        for move in range(len(source)):
            bit = 1 << source[move]
            if not occupied & bit:
                for slot in range(stage_slots[stage], stage_slots[stage + 1]):
                    for lane in range(LANES):
                        hazards[slot, move, lane] = 0.0
                continue
            for lane in range(LANES):
                base[lane] = 0.0
            for term in range(len(held_terms)):
                if held_terms[term, 0] == move:
                    column, factor = held_terms[term, 1], coefficients[held_terms[term, 2]]
                    for lane in range(LANES):
                        base[lane] += factor * held[stage, column, lane]
            for slot in range(stage_slots[stage], stage_slots[stage + 1]):
                for lane in range(LANES):
                    hazards[slot, move, lane] = base[lane]
                for term in range(len(moving_terms)):
                    if moving_terms[term, 0] == move:
                        column, factor = moving_terms[term, 1], coefficients[moving_terms[term, 2]]
                        for lane in range(LANES):
                            hazards[slot, move, lane] += factor * moving[slot, column, lane]
                for lane in range(LANES):
                    value = weight[slot, lane] * _exp(hazards[slot, move, lane])
                    counts = (weight[slot, lane] > 0.0) & (inside[stage, lane] & bit != 0)
                    hazards[slot, move, lane] = value if counts else 0.0
    return hazards


@kernel
def magnus_rates(stage_slots: Ints, stage_jumps: Bools, hazards: Floats) -> Floats:
    """Each pair of Gauss points as two exponents. One weight is negative, so the first is clipped to [0, total]."""
    rates = np.empty(hazards.shape)
    for stage in range(len(stage_jumps)):
        end = stage_slots[stage + 1] - stage_jumps[stage]
        for move in range(hazards.shape[1]):
            for slot in range(stage_slots[stage], end, 2):
                for lane in range(LANES):
                    early, late = hazards[slot, move, lane], hazards[slot + 1, move, lane]
                    first = min(max(NEAR * early + FAR * late, 0.0), early + late)
                    rates[slot, move, lane] = first
                    rates[slot + 1, move, lane] = early + late - first
            if stage_jumps[stage]:
                for lane in range(LANES):
                    rates[end, move, lane] = hazards[end, move, lane]
    return rates


@kernel
def magnus_slopes(stage_slots: Ints, stage_jumps: Bools, hazards: Floats, slopes: Floats) -> None:
    """The chain rule through `magnus_rates`, in place."""
    for stage in range(len(stage_jumps)):
        for slot in range(stage_slots[stage], stage_slots[stage + 1] - stage_jumps[stage], 2):
            for move in range(hazards.shape[1]):
                for lane in range(LANES):
                    early, late = hazards[slot, move, lane], hazards[slot + 1, move, lane]
                    by_first, by_second = slopes[slot, move, lane], slopes[slot + 1, move, lane]
                    first = NEAR * early + FAR * late
                    clipped = by_second if first <= 0.0 else by_first
                    free = (first > 0.0) & (first < early + late)
                    slopes[slot, move, lane] = NEAR * by_first + FAR * by_second if free else clipped
                    slopes[slot + 1, move, lane] = FAR * by_first + NEAR * by_second if free else clipped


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
    first: int,
) -> None:
    """Add d log L / d coefficient to scores[coefficient, first + group, lane], given slopes = d log L / d hazards."""
    by_log = np.empty(LANES)
    total = np.empty(LANES)
    for group in range(len(group_stages) - 1):
        for stage in range(group_stages[group], group_stages[group + 1]):
            occupied = _union(inside, stage)
            for move in range(len(source)):
                if not occupied >> source[move] & 1:
                    continue
                for lane in range(LANES):
                    total[lane] = 0.0
                for slot in range(stage_slots[stage], stage_slots[stage + 1]):
                    for lane in range(LANES):
                        by_log[lane] = hazards[slot, move, lane] * slopes[slot, move, lane]
                        total[lane] += by_log[lane]
                    for term in range(len(moving_terms)):
                        if moving_terms[term, 0] == move:
                            column, row = moving_terms[term, 1], moving_terms[term, 2]
                            for lane in range(LANES):
                                scores[row, first + group, lane] += by_log[lane] * moving[slot, column, lane]
                for term in range(len(held_terms)):
                    if held_terms[term, 0] == move:
                        column, row = held_terms[term, 1], held_terms[term, 2]
                        for lane in range(LANES):
                            scores[row, first + group, lane] += total[lane] * held[stage, column, lane]
