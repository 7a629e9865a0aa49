"""Chains whose state is known at every moment. They need no matrix exponential, and are done in logs."""

import math

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.compiling import kernel

LANES = 64


@kernel
def known_paths(
    group_stages: Ints,
    stage_slots: Ints,
    stage_jumps: Bools,
    allowed: Ints,
    weight: Floats,
    emission: Floats,
    hazards: Floats,
    target: Ints,
    loglik: Floats,
    slopes: Floats,
) -> None:
    """log L = -(the integral of the hazards out) + log(the hazard of each exact entry) + log(each emission).

    This is the likelihood of a process watched throughout (Andersen, Borgan, Gill and Keiding 1993).

    group_stages[group + 1]       each group's first stage, and then their number
    stage_slots[stage + 1]        each stage's first slot, and then their number
    stage_jumps[stage]            whether its last slot is for exact entries
    allowed[stage, lane]          the one state at the stage's record, as a mask
    weight[slot, lane]            in a slot for exact entries, 1 if the lane has one and 0 if not
    emission[stage, state, lane]  P(record | state); empty if that is always 1
    hazards[slot, move, lane]     weight * hazard; 0 out of the states that the chain is not in
    target[move]                  the state that each move leads to

    loglik[group, lane]           out
    slopes[slot, move, lane]      out, unless empty: d log L / d hazards
    """
    entry = np.empty(LANES)  # the hazard of the exact entry, or 1 in a lane that has none
    for group in range(len(loglik)):
        for lane in range(LANES):
            loglik[group, lane] = 0.0
        for stage in range(group_stages[group], group_stages[group + 1]):
            end = stage_slots[stage + 1] - stage_jumps[stage]  # of the pieces; also the exact entry's slot
            for slot in range(stage_slots[stage], end):
                for move in range(len(target)):
                    for lane in range(LANES):
                        loglik[group, lane] -= hazards[slot, move, lane]
                    if len(slopes):
                        for lane in range(LANES):
                            slopes[slot, move, lane] = -1.0
            if stage_jumps[stage]:
                for lane in range(LANES):
                    entry[lane] = 1.0 - weight[end, lane]
                for move in range(len(target)):
                    bit = 1 << target[move]
                    for lane in range(LANES):
                        entry[lane] += hazards[end, move, lane] if allowed[stage, lane] == bit else 0.0
                for lane in range(LANES):
                    loglik[group, lane] += math.log(entry[lane])
                if len(slopes):
                    for move in range(len(target)):
                        bit = 1 << target[move]
                        for lane in range(LANES):
                            slopes[end, move, lane] = 1.0 / entry[lane] if allowed[stage, lane] == bit else 0.0
            if len(emission):
                for state in range(emission.shape[1]):
                    for lane in range(LANES):
                        if allowed[stage, lane] == 1 << state:
                            loglik[group, lane] += math.log(emission[stage, state, lane])
