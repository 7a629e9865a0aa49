"""The forward-backward pass, on many chains side by side.

A piece is exp(A) = exp(-shift) * exp(N), with N = A + shift * I non-negative (uniformisation), and exp(N) is applied
to a vector by Horner's rule: y[n-1] = v + y[n] N / n. The backward pass is the adjoint of that recursion.
"""

import math

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.compiling import kernel, part

LANES = 64
STIFF = 200.0  # a lane whose rate * time exceeds this is left to `rescue`
MOST_TERMS = 400  # enough for STIFF, with the largest state graph
TRUNCATION = 1e-9  # the extra terms below take this to about 1e-11


@part
def _plan(stage: int, inside: Ints, enterable: Ints, source: Ints, target: Ints, states: Ints, moves: Ints) -> tuple:
    """List the states that some lane may be in, and the moves that some lane may make unseen; count both."""
    occupied = 0
    entered = 0
    for lane in range(LANES):
        occupied |= inside[stage, lane]
        entered |= enterable[stage, lane]
    n_states = 0
    for state in range(len(states)):
        if occupied >> state & 1:
            states[n_states] = state
            n_states += 1
    n_moves = 0
    for move in range(len(source)):
        if occupied >> source[move] & entered >> target[move] & 1:
            moves[n_moves] = move
            n_moves += 1
    return n_states, n_moves


@part
def _uniformise(
    rates: Floats, enterable: Ints, source: Ints, target: Ints, moves: Ints, stay: Floats, flow: Floats, shift: Floats
) -> int:
    """Fill in N (diagonal `stay`, off-diagonal `flow`) and `shift`; return how many terms its series needs."""
    for state in range(len(stay)):
        for lane in range(LANES):
            stay[state, lane] = 0.0
    for move in range(len(source)):
        for lane in range(LANES):
            stay[source[move], lane] += rates[move, lane]
    for lane in range(LANES):
        shift[lane] = 0.0
    for state in range(len(stay)):
        for lane in range(LANES):
            shift[lane] = shift[lane] if stay[state, lane] <= shift[lane] else stay[state, lane]
    largest = 0.0
    for lane in range(LANES):
        if not shift[lane] <= STIFF:
            shift[lane] = np.nan
        elif shift[lane] > largest:
            largest = shift[lane]
    for state in range(len(stay)):
        for lane in range(LANES):
            stay[state, lane] = shift[lane] - stay[state, lane]
    for move in moves:
        bit = 1 << target[move]
        for lane in range(LANES):
            flow[move, lane] = rates[move, lane] if enterable[lane] & bit != 0 else 0.0
    terms, size, total = 0, 1.0, 1.0
    while size > TRUNCATION * total:
        terms += 1
        size *= largest / terms
        total += size
    return terms


@part
def _horner(
    vector: Floats, terms: int, stay: Floats, flow: Floats, states: Ints, moves: Ints, ends: tuple, series: Floats
) -> None:
    """series[0] = vector * exp(N), keeping the partial sums for the way back."""
    source, target = ends
    for state in states:
        for lane in range(LANES):
            series[terms, state, lane] = vector[state, lane]
    for n in range(terms, 0, -1):
        inverse = 1.0 / n
        for state in states:
            for lane in range(LANES):
                series[n - 1, state, lane] = vector[state, lane] + series[n, state, lane] * stay[state, lane] * inverse
        for move in moves:
            old, new = source[move], target[move]
            for lane in range(LANES):
                series[n - 1, new, lane] += series[n, old, lane] * flow[move, lane] * inverse


@part
def _adjoint(
    beta: Floats,
    terms: int,
    stay: Floats,
    flow: Floats,
    states: Ints,
    moves: Ints,
    ends: tuple,
    series: Floats,
    work: Floats,
    by_flow: Floats,
) -> None:
    """beta = exp(N) * beta, in place; the derivatives by N go to `by_flow` and (its diagonal) to work[2]."""
    source, target = ends
    for state in range(len(beta)):
        for lane in range(LANES):
            work[1, state, lane] = beta[state, lane]
            work[2, state, lane] = 0.0
    for move in range(len(source)):
        for lane in range(LANES):
            by_flow[move, lane] = 0.0
    for n in range(1, terms + 1):
        now, then, inverse = n & 1, 1 - (n & 1), 1.0 / (n + 1)
        for state in states:
            for lane in range(LANES):
                pulled = work[now, state, lane]
                beta[state, lane] += pulled * (n if n > 1 else 0)
                work[2, state, lane] += series[n, state, lane] * pulled
                work[then, state, lane] = stay[state, lane] * pulled * inverse
        for move in moves:
            old, new = source[move], target[move]
            for lane in range(LANES):
                pulled = work[now, new, lane]
                by_flow[move, lane] += series[n, old, lane] * pulled
                work[then, old, lane] += flow[move, lane] * pulled * inverse
    for state in states:
        for lane in range(LANES):
            beta[state, lane] += work[1 - (terms & 1), state, lane] * (terms + 1)


@part
def _jump(vector: Floats, rates: Floats, jump: Floats, old: Ints, new: Ints, result: Floats) -> None:
    """Move the lanes that have an exact entry along their hazards, from `old` states to `new` ones."""
    for state in range(len(vector)):
        for lane in range(LANES):
            result[state, lane] = vector[state, lane] * (1.0 - jump[lane])
    for move in range(len(old)):
        for lane in range(LANES):
            result[new[move], lane] += vector[old[move], lane] * rates[move, lane]


@part
def _record(vector: Floats, stage: int, allowed: Ints, emission: Floats, result: Floats) -> None:
    for state in range(len(vector)):
        bit = 1 << state
        for lane in range(LANES):
            result[state, lane] = vector[state, lane] if allowed[stage, lane] & bit != 0 else 0.0
        if len(emission):
            for lane in range(LANES):
                result[state, lane] *= emission[stage, state, lane]


@part
def _divide(vector: Floats, scale: Floats) -> None:
    for state in range(len(vector)):
        for lane in range(LANES):
            vector[state, lane] *= scale[lane]


@kernel
def forward_backward(
    group_stages: Ints,
    stage_slots: Ints,
    stage_jumps: Bools,
    start: Ints,
    inside: Ints,
    enterable: Ints,
    allowed: Ints,
    weight: Floats,
    emission: Floats,
    rates: Floats,
    source: Ints,
    target: Ints,
    n_states: int,
    loglik: Floats,
    slopes: Floats,
    posterior: Floats,
) -> None:
    """Fill in each chain's log L: NaN where it is too stiff, and -inf where it underflows. `rescue` can do both.

    Also, where those arrays are not empty, slopes = d log L / d rates and the posterior of the state at each record.
    """
    longest = 0
    for group in range(len(start)):
        first, last = group_stages[group], group_stages[group + 1]
        longest = max(longest, stage_slots[last] - stage_slots[first] + last - first)
    alpha = np.empty((longest + 1, n_states, LANES))  # before each slot and each record, and after the last
    scale = np.empty((longest + 1, 1, LANES))
    series = np.empty((MOST_TERMS, n_states, LANES))
    work = np.empty((6, n_states, LANES))
    flow = np.empty((1, len(source), LANES))[0]
    stay, beta, moved, shift = work[3], work[4], work[5], np.empty((1, 1, LANES))[0, 0]
    all_states, all_moves = np.empty(n_states, np.int64), np.empty(len(source), np.int64)
    ends = (source, target)

    for group in range(len(start)):
        for state in range(n_states):
            for lane in range(LANES):
                alpha[0, state, lane] = start[group, lane] >> state & 1
        for lane in range(LANES):
            loglik[group, lane] = 0.0
        at, in_series, terms = 0, -1, 0
        for stage in range(group_stages[group], group_stages[group + 1]):
            n_inside, n_moves = _plan(stage, inside, enterable, source, target, all_states, all_moves)
            states, moves = all_states[:n_inside], all_moves[:n_moves]
            end = stage_slots[stage + 1] - stage_jumps[stage]
            for slot in range(stage_slots[stage], end):
                # The terms beyond the usual bound keep the relative accuracy of a long, unlikely path.
                terms = _uniformise(rates[slot], enterable[stage], source, target, moves, stay, flow, shift)
                terms += n_inside - 1
                _horner(alpha[at], terms, stay, flow, states, moves, ends, series)
                at, in_series = at + 1, slot
                for state in range(n_states):
                    for lane in range(LANES):
                        alpha[at, state, lane] = 0.0
                for state in states:
                    for lane in range(LANES):
                        alpha[at, state, lane] = series[0, state, lane]
                for lane in range(LANES):
                    loglik[group, lane] -= shift[lane]
            if stage_jumps[stage]:
                _jump(alpha[at], rates[end], weight[end], source, target, alpha[at + 1])
                at += 1
            _record(alpha[at], stage, allowed, emission, alpha[at + 1])
            at += 1
            for lane in range(LANES):
                total = 0.0
                for state in range(n_states):
                    total += alpha[at, state, lane]
                underflows = total <= 1e-250
                loglik[group, lane] += -np.inf if underflows else math.log(total) if total < 1e250 else np.nan
                scale[at, 0, lane] = 0.0 if underflows else 1.0 / total
            _divide(alpha[at], scale[at, 0])
        if not len(slopes):
            continue

        for state in range(n_states):
            for lane in range(LANES):
                beta[state, lane] = 1.0
        for stage in range(group_stages[group + 1] - 1, group_stages[group] - 1, -1):
            if len(posterior):
                for state in range(n_states):
                    for lane in range(LANES):
                        posterior[stage, state, lane] = alpha[at, state, lane] * beta[state, lane]
            _divide(beta, scale[at, 0])
            _record(beta, stage, allowed, emission, moved)
            beta, moved, at = moved, beta, at - 1
            end = stage_slots[stage + 1] - stage_jumps[stage]
            if stage_jumps[stage]:
                at -= 1
                for move in range(len(source)):
                    for lane in range(LANES):
                        slopes[end, move, lane] = alpha[at, source[move], lane] * beta[target[move], lane]
                _jump(beta, rates[end], weight[end], target, source, moved)
                beta, moved = moved, beta
            n_inside, n_moves = _plan(stage, inside, enterable, source, target, all_states, all_moves)
            states, moves = all_states[:n_inside], all_moves[:n_moves]
            for slot in range(end - 1, stage_slots[stage] - 1, -1):
                at -= 1
                if slot != in_series:
                    terms = _uniformise(rates[slot], enterable[stage], source, target, moves, stay, flow, shift)
                    terms += n_inside - 1
                    _horner(alpha[at], terms, stay, flow, states, moves, ends, series)
                _adjoint(beta, terms, stay, flow, states, moves, ends, series, work, slopes[slot])
                for move in range(len(source)):
                    bit = 1 << target[move]
                    for lane in range(LANES):
                        gain = slopes[slot, move, lane] if enterable[stage, lane] & bit != 0 else 0.0
                        slopes[slot, move, lane] = gain - work[2, source[move], lane]
