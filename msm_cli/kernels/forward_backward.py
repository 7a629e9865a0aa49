"""The forward-backward pass (Baum, Petrie, Soules and Weiss 1970), on many chains side by side.

The likelihood of a chain is a product over its stages (Kalbfleisch and Lawless 1985, for states seen without error):

    L = start' * product of [ exp(A_1) ... exp(A_k) * J * D ] * 1

Each A is a generator times a length of time: a piece. It has no flow into the states that cannot be entered unseen.
J holds the hazards of an exact entry, if the stage ends in one, and D is diagonal with P(record | state).
A move from a state to itself, as a prompted visit is, never goes unseen: it is only on the diagonals of A and J.

A piece is exp(A) = exp(-shift) * exp(N), with N = A + shift * I non-negative, so that nothing cancels (uniformisation:
Jensen 1953). exp(N) is applied to a vector v by Horner's rule, y[n-1] = v + y[n] N / n. The backward pass is the
adjoint of that recursion, so the gradient is that of the value as computed.
"""

import math

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.compiling import kernel, part
from msm_cli.kernels.lane_rows import FLOAT_BYTES, put, row

LANES = 64
STIFF = 200.0  # a lane whose rate * time exceeds this is left to `rescue`
MOST_TERMS = 400  # enough for STIFF, with the largest state graph
TRUNCATION = 1e-9  # of the series; the extra terms for long paths take this to about 1e-11
TINY = 1e-250  # a stage's factor between these two can be rescaled with no loss of digits
HUGE = 1e250
NO_MOVE = -1  # ends a list of moves
CACHE_LINE = 64  # bytes

# The rows of `work`. Rows 0 and 1 take turns to hold the terms of the adjoint series.
BY_STAY = 2  # d log L / d the diagonal of N
STAY = 3  # the diagonal of N
BETA = 4
SPARE = 5
WORK_ROWS = 6


@part
def _list_active(
    stage: int, inside: Ints, enterable: Ints, source: Ints, target: Ints, states: Ints, moves: Ints
) -> tuple:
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
        if (occupied >> source[move]) & (entered >> target[move]) & 1 and source[move] != target[move]:
            moves[n_moves] = move
            n_moves += 1
    return n_states, n_moves


@part
def _uniformise(
    rates: Floats, enterable: Ints, ends: tuple, states: Ints, moves: Ints, stay: Floats, flow: Floats, shift: Floats
) -> float:
    """From rates[move, lane], fill in N and shift[lane]; return the largest shift that is not stiff.

    N has the diagonal stay[state, lane], and flow[move, lane] off it. The shift is the largest rate out of `states`.
    """
    source, target = ends
    for state in range(len(stay)):
        for lane in range(LANES):
            stay[state, lane] = 0.0
    for move in range(len(source)):
        for lane in range(LANES):
            stay[source[move], lane] += rates[move, lane]  # so far, the rate of leaving
    for lane in range(LANES):
        shift[lane] = 0.0
    for state in states:
        for lane in range(LANES):
            shift[lane] = shift[lane] if stay[state, lane] <= shift[lane] else stay[state, lane]
    largest = 0.0
    for lane in range(LANES):
        if not shift[lane] <= STIFF:  # or is NaN
            shift[lane] = np.nan
        elif shift[lane] > largest:
            largest = shift[lane]
    for state in states:
        for lane in range(LANES):
            stay[state, lane] = shift[lane] - stay[state, lane]
    for move in moves:
        bit = 1 << target[move]
        for lane in range(LANES):
            flow[move, lane] = rates[move, lane] if enterable[lane] & bit != 0 else 0.0
    return largest


@part
def _terms_needed(largest: float, n_states: int, neglected: float) -> int:
    """Of the series of exp(N). The rows of N sum to at most `largest`, so the series of exp(largest) bounds it."""
    terms = 0
    last_term = 1.0
    total = 1.0
    while last_term > TRUNCATION * total:
        terms += 1
        last_term *= largest / terms
        total += last_term
    # Further terms keep the relative accuracy of a long, unlikely path.
    for _ in range(n_states - 1):
        if last_term < neglected * total:
            break
        terms += 1
        last_term *= largest / terms
    return terms


@part
def _link(moves: Ints, end: Ints, first: Ints, following: Ints) -> None:
    """List the moves by end[move]: a state's are first[state], following[that move], and so on until NO_MOVE."""
    for state in range(len(first)):
        first[state] = NO_MOVE
    for move in moves:
        following[move] = first[end[move]]
        first[end[move]] = move


@part
def _horner(
    vector: Floats, terms: int, stay: Floats, flow: Floats, states: Ints, source: Ints, into: tuple, series: Floats
) -> None:
    """series[n, state, lane] = y[n], so that series[0] = vector * exp(N). The others are kept for the way back.

    `into` has the moves into each state, as `_link` lists them.
    """
    first_move, next_move = into
    for state in states:
        put(series, (terms, state), row(vector, state))
    for n in range(terms, 0, -1):
        inverse = 1.0 / n
        for state in states:
            inflow = row(series, (n, state)) * row(stay, state)
            move = first_move[state]
            while move != NO_MOVE:
                inflow += row(series, (n, source[move])) * row(flow, move)
                move = next_move[move]
            put(series, (n - 1, state), row(vector, state) + inflow * inverse)


@part
def _adjoint(
    beta: Floats,
    terms: int,
    stay: Floats,
    flow: Floats,
    states: Ints,
    target: Ints,
    out_of: tuple,
    series: Floats,
    work: Floats,
    by_flow: Floats,
) -> None:
    """beta[state, lane] = exp(N) * beta, in place. The derivatives by N go to by_flow[move, lane] and work[BY_STAY].

    With z[n] = N^(n-1) beta / n!, the derivative by N[old, new] is the sum over n of y[n, old] * z[n, new].
    `out_of` has the moves out of each state, as `_link` lists them.
    """
    first_move, next_move = out_of
    for state in range(len(beta)):
        for lane in range(LANES):
            work[1, state, lane] = beta[state, lane]
            work[BY_STAY, state, lane] = 0.0
    for move in range(len(target)):
        for lane in range(LANES):
            by_flow[move, lane] = 0.0
    for n in range(1, terms + 1):
        current = n & 1  # the row of `work` that holds z[n]
        following = 1 - current
        inverse = 1.0 / (n + 1)
        for state in states:
            y = row(series, (n, state))
            z = row(work, (current, state))
            put(work, (BY_STAY, state), row(work, (BY_STAY, state)) + y * z)
            onward = row(stay, state) * z  # N z[n]
            move = first_move[state]
            while move != NO_MOVE:
                z = row(work, (current, target[move]))
                put(by_flow, move, row(by_flow, move) + y * z)
                onward += row(flow, move) * z
                move = next_move[move]
            put(beta, state, row(beta, state) + onward)
            put(work, (following, state), onward * inverse)


@part
def _jump(vector: Floats, rates: Floats, jumps: Floats, old: Ints, new: Ints, result: Floats) -> None:
    """result = vector * J, from `old` states to `new` ones, in the lanes where `jumps` is 1. The others stay."""
    for state in range(len(vector)):
        for lane in range(LANES):
            result[state, lane] = vector[state, lane] * (1.0 - jumps[lane])
    for move in range(len(old)):
        for lane in range(LANES):
            result[new[move], lane] += vector[old[move], lane] * rates[move, lane]


@part
def _record(vector: Floats, stage: int, allowed: Ints, emission: Floats, result: Floats) -> None:
    """result = vector * D."""
    for state in range(len(vector)):
        bit = 1 << state
        for lane in range(LANES):
            result[state, lane] = vector[state, lane] if allowed[stage, lane] & bit != 0 else 0.0
        if len(emission):
            for lane in range(LANES):
                result[state, lane] *= emission[stage, state, lane]


@part
def _rescale(vector: Floats, scale: Floats) -> None:
    for state in range(len(vector)):
        for lane in range(LANES):
            vector[state, lane] *= scale[lane]


@kernel
def _aligned(outer: int, inner: int) -> Floats:
    """Room for [outer, inner, lane], which starts on a line of the cache: a vector across two takes twice as long."""
    size = outer * inner * LANES
    room = np.empty(size + CACHE_LINE // FLOAT_BYTES)
    first = (CACHE_LINE - np.int64(room.ctypes.data) % CACHE_LINE) // FLOAT_BYTES
    return room[first : first + size].reshape((outer, inner, LANES))


@kernel
def forward_backward(
    group_stages: Ints,
    stage_slots: Ints,
    stage_jumps: Bools,
    start: Ints,
    inside: Ints,
    enterable: Ints,
    neglected: float,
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
    """Fill in each chain's log L, its slopes and its posteriors.

    group_stages[group + 1]       each group's first stage, and then their number
    stage_slots[stage + 1]        each stage's first slot, and then their number
    stage_jumps[stage]            whether its last slot is for exact entries
    start[group, lane]            the states in which the chain may begin
    inside[stage, lane]           the states that it may be in during the stage
    enterable[stage, lane]        those that it may enter unseen
    neglected                     a piece's series may stop early, once the rest has no more than this probability
    allowed[stage, lane]          those that the stage's record allows
    weight[slot, lane]            0 if the lane is idle; 1 for an exact entry
    emission[stage, state, lane]  P(record | state), for the allowed states; empty if that is always 1
    rates[slot, move, lane]       the entries of A; for an exact entry, those of J
    source[move], target[move]    the states that each move joins

    loglik[group, lane]           out: NaN where it is too stiff, -inf where it underflows. `rescue` can do both
    slopes[slot, move, lane]      out: d log L / d rates. If it is empty there is no backward pass
    posterior[stage, state, lane] out, unless empty: P(state at the stage's record | all of the chain's records)
    """
    most_steps = 0
    for group in range(len(start)):
        first = group_stages[group]
        last = group_stages[group + 1]
        most_steps = max(most_steps, stage_slots[last] - stage_slots[first] + last - first)

    # Every array is made with three axes, since each other kind would be compiled anew.
    alpha = _aligned(most_steps + 1, n_states)  # before each step (a slot or a record), and after the last
    scale = _aligned(most_steps + 1, 1)  # by which alpha was multiplied after a record, to sum to 1
    series = _aligned(MOST_TERMS, n_states)
    work = _aligned(WORK_ROWS, n_states)
    flow = _aligned(1, len(source))[0]
    by_flow = _aligned(1, len(source))[0]
    shift = _aligned(1, 1)[0, 0]
    stay = work[STAY]
    beta = work[BETA]
    spare = work[SPARE]
    all_states = np.empty(n_states, np.int64)
    all_moves = np.empty(len(source), np.int64)
    into = (np.empty(n_states, np.int64), np.empty(len(source), np.int64))  # see `_link`
    out_of = (np.empty(n_states, np.int64), np.empty(len(source), np.int64))
    ends = (source, target)

    for group in range(len(start)):
        # Forward: alpha is proportional to P(the records so far, state).
        for state in range(n_states):
            for lane in range(LANES):
                alpha[0, state, lane] = start[group, lane] >> state & 1
        for lane in range(LANES):
            loglik[group, lane] = 0.0
        step = 0
        slot_in_series = -1
        terms = 0
        for stage in range(group_stages[group], group_stages[group + 1]):
            n_inside, n_moves = _list_active(stage, inside, enterable, source, target, all_states, all_moves)
            states = all_states[:n_inside]
            moves = all_moves[:n_moves]
            _link(moves, target, *into)
            end = stage_slots[stage + 1] - stage_jumps[stage]  # of the pieces; also the exact entry's slot
            for slot in range(stage_slots[stage], end):
                largest = _uniformise(rates[slot], enterable[stage], ends, states, moves, stay, flow, shift)
                terms = _terms_needed(largest, n_inside, neglected)
                _horner(alpha[step], terms, stay, flow, states, source, into, series)
                slot_in_series = slot
                step += 1
                for state in range(n_states):
                    for lane in range(LANES):
                        alpha[step, state, lane] = 0.0
                for state in states:
                    for lane in range(LANES):
                        alpha[step, state, lane] = series[0, state, lane]
                for lane in range(LANES):
                    loglik[group, lane] -= shift[lane]
            if stage_jumps[stage]:
                _jump(alpha[step], rates[end], weight[end], source, target, alpha[step + 1])
                step += 1
            _record(alpha[step], stage, allowed, emission, alpha[step + 1])
            step += 1
            totals = row(alpha, (step, 0))
            for state in range(1, n_states):
                totals += row(alpha, (step, state))
            put(scale, (step, 0), totals)
            for lane in range(LANES):
                total = scale[step, 0, lane]
                if total <= TINY:
                    loglik[group, lane] += -np.inf
                    scale[step, 0, lane] = 0.0
                else:
                    loglik[group, lane] += math.log(total) if total < HUGE else np.nan
                    scale[step, 0, lane] = 1.0 / total
            _rescale(alpha[step], scale[step, 0])
        if not len(slopes):
            continue

        # Backward: beta is P(the later records | state), scaled so that alpha * beta is the posterior.
        for state in range(n_states):
            for lane in range(LANES):
                beta[state, lane] = 1.0
        for stage in range(group_stages[group + 1] - 1, group_stages[group] - 1, -1):
            if len(posterior):
                for state in range(n_states):
                    for lane in range(LANES):
                        posterior[stage, state, lane] = alpha[step, state, lane] * beta[state, lane]
            _rescale(beta, scale[step, 0])
            _record(beta, stage, allowed, emission, spare)
            beta, spare = spare, beta
            step -= 1
            end = stage_slots[stage + 1] - stage_jumps[stage]
            if stage_jumps[stage]:
                step -= 1
                for move in range(len(source)):
                    for lane in range(LANES):
                        slopes[end, move, lane] = alpha[step, source[move], lane] * beta[target[move], lane]
                _jump(beta, rates[end], weight[end], target, source, spare)
                beta, spare = spare, beta
            n_inside, n_moves = _list_active(stage, inside, enterable, source, target, all_states, all_moves)
            states = all_states[:n_inside]
            moves = all_moves[:n_moves]
            _link(moves, target, *into)
            _link(moves, source, *out_of)
            for slot in range(end - 1, stage_slots[stage] - 1, -1):
                step -= 1
                if slot != slot_in_series:
                    largest = _uniformise(rates[slot], enterable[stage], ends, states, moves, stay, flow, shift)
                    terms = _terms_needed(largest, n_inside, neglected)
                    _horner(alpha[step], terms, stay, flow, states, source, into, series)
                _adjoint(beta, terms, stay, flow, states, target, out_of, series, work, by_flow)
                # A rate is added to A off the diagonal, if its target can be entered, and is taken from the diagonal.
                for move in range(len(source)):
                    bit = 1 << target[move]
                    for lane in range(LANES):
                        gain = by_flow[move, lane] if enterable[stage, lane] & bit != 0 else 0.0
                        slopes[slot, move, lane] = gain - work[BY_STAY, source[move], lane]
