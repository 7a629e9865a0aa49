"""The chains that `forward_backward` gives up on, stiff or underflowing: one at a time, with their vectors in logs.

A piece is exp(A) = (I + A h)^(1/h), with h = 2^-m so small that the first order is exact: m squarings, with the rows
renormalised (Moler and Van Loan 2003, method 3). Going back down the squarings turns the posterior of the piece's two
ends into expected counts of single steps. The score is the expected score of the whole path (Louis 1982):

    d log L / d rate = E(moves between its two states) / (the sum of the rates between them)
                       - E(the share of the piece spent in its source)
"""

import math

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.compiling import kernel, part

LANES = 64
HOPELESS = 1e30  # rate * time beyond which the chain stays NaN, so that a wild trial step costs bounded time
FEWEST_SQUARINGS = 40  # the error of the first order is then about 2^-40
MOST_SQUARINGS = 242  # enough for HOPELESS
UNDERFLOWING = -500.0  # a log L below this is done again with the matrices in logs, which is 40 times slower


@part
def _add_logs(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    high = max(a, b)
    low = min(a, b)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


@part
def _square_up(rates: Floats, enterable: int, source: Ints, target: Ints, powers: Floats, in_logs: bool) -> int:
    """From rates[move], fill in powers[i, from, to] = (I + A h)^(2^i). Returns m, or -1 if that is hopeless.

    A last state takes the flows that no record allows, so that rows sum to 1. The powers are held as logs if
    `in_logs`. Either way powers[m + 1] is the log of the whole piece.
    """
    size = powers.shape[1]
    total = 0.0
    for move in range(len(source)):
        total += rates[move]
    if not total < HOPELESS:
        return -1
    squarings = FEWEST_SQUARINGS + int(2.0 * math.log2(1.0 + total))
    step = math.ldexp(1.0, -squarings)
    for old in range(size):
        leaving = 0.0
        for new in range(size):
            powers[0, old, new] = 0.0
        for move in range(len(source)):
            if source[move] == old:
                may_go_unseen = enterable >> target[move] & 1 and target[move] != old
                new = target[move] if may_go_unseen else size - 1
                powers[0, old, new] += rates[move] * step
                leaving += rates[move] * step
        if in_logs:
            for new in range(size):
                powers[0, old, new] = math.log(powers[0, old, new])
        powers[0, old, old] = math.log1p(-leaving) if in_logs else 1.0 - leaving
    nothing = -np.inf if in_logs else 0.0
    for level in range(squarings):
        for old in range(size):
            row = nothing
            for new in range(size):
                entry = nothing
                for via in range(size):
                    first = powers[level, old, via]
                    second = powers[level, via, new]
                    entry = _add_logs(entry, first + second) if in_logs else entry + first * second
                powers[level + 1, old, new] = entry
                row = _add_logs(row, entry) if in_logs else row + entry
            for new in range(size):
                entry = powers[level + 1, old, new]
                powers[level + 1, old, new] = entry - row if in_logs else entry / row
    for old in range(size):
        for new in range(size):
            entry = powers[squarings, old, new]
            powers[squarings + 1, old, new] = entry if in_logs else math.log(entry)
    return squarings


@part
def _count_down(squarings: int, powers: Floats, counts: Floats, in_logs: bool) -> None:
    """From counts[m, from, to], the posterior of the piece's ends, to counts[0], the expected single steps."""
    size = powers.shape[1]
    for level in range(squarings - 1, -1, -1):
        for old in range(size):
            for new in range(size):
                counts[level, old, new] = 0.0
        for old in range(size):
            for new in range(size):
                if not counts[level + 1, old, new] > 0.0:
                    continue
                whole = powers[level + 1, old, new]
                for via in range(size):  # the state halfway
                    first = powers[level, old, via]
                    second = powers[level, via, new]
                    share = math.exp(first + second - whole) if in_logs else first * second / whole
                    counts[level, old, via] += share * counts[level + 1, old, new]
                    counts[level, via, new] += share * counts[level + 1, old, new]


@part
def _slot_matrix(
    rates: Floats, is_entry: bool, enterable: int, source: Ints, target: Ints, powers: Floats, in_logs: bool
) -> int:
    """Put the log of a piece's or an exact entry's matrix in powers[m + 1], and return m, as `_square_up` does."""
    if not is_entry:
        return _square_up(rates, enterable, source, target, powers, in_logs)
    for old in range(powers.shape[1]):
        for new in range(powers.shape[1]):
            powers[1, old, new] = -np.inf
    for move in range(len(source)):
        old = source[move]
        new = target[move]
        powers[1, old, new] = _add_logs(powers[1, old, new], math.log(rates[move]))
    return 0


@part
def _log_record(stage: int, state: int, lane: int, allowed: Ints, log_emission: Floats) -> float:
    """log P(the stage's record | this state)."""
    if not allowed[stage, lane] >> state & 1:
        return -np.inf
    return log_emission[stage, state, lane] if len(log_emission) else 0.0


@kernel
def rescue(
    group_stages: Ints,
    stage_slots: Ints,
    stage_jumps: Bools,
    start: Ints,
    enterable: Ints,
    allowed: Ints,
    weight: Floats,
    log_emission: Floats,
    rates: Floats,
    source: Ints,
    target: Ints,
    n_states: int,
    loglik: Floats,
    slopes: Floats,
    posterior: Floats,
) -> None:
    """Redo the chains whose `loglik` is NaN. The arrays mean what they do in `forward_backward`, but for logs.

    in:   group_stages[group + 1], stage_slots[stage + 1], stage_jumps[stage], start[group, lane],
          enterable[stage, lane], allowed[stage, lane], weight[slot, lane], log_emission[stage, state, lane],
          rates[slot, move, lane], source[move], target[move]
    out:  loglik[group, lane]; and, unless empty, slopes[slot, move, lane] and posterior[stage, state, lane]
    """
    powers = np.empty((MOST_SQUARINGS, n_states + 1, n_states + 1))
    counts = np.empty((MOST_SQUARINGS, n_states + 1, n_states + 1))
    before = np.empty((len(weight), n_states))  # log alpha before each slot
    after = np.empty((len(allowed), n_states))  # and after each record
    alpha = np.empty((1, n_states))[0]  # made with two axes, since another kind of array would be compiled anew
    beta = np.empty((1, n_states))[0]
    earlier_beta = np.empty((1, n_states))[0]

    # Each chain has two attempts: with plain matrices, and then, if it is still NaN, with matrices in logs.
    for attempt in range(2 * len(start) * LANES):
        chain = attempt // 2
        in_logs = attempt % 2 == 1
        group = chain // LANES
        lane = chain % LANES
        if not math.isnan(loglik[group, lane]):
            continue

        # Forward: alpha = log P(the records so far, state).
        for state in range(n_states):
            alpha[state] = 0.0 if start[group, lane] >> state & 1 else -np.inf
            beta[state] = 0.0
        for stage in range(group_stages[group], group_stages[group + 1]):
            end = stage_slots[stage + 1] - stage_jumps[stage]
            for slot in range(stage_slots[stage], stage_slots[stage + 1]):
                if weight[slot, lane] == 0.0:
                    continue
                squarings = _slot_matrix(
                    rates[slot, :, lane], slot == end, enterable[stage, lane], source, target, powers, in_logs
                )
                if squarings < 0:
                    return  # one such chain is enough to reject the step
                for state in range(n_states):
                    before[slot, state] = alpha[state]
                for new in range(n_states):
                    alpha[new] = -np.inf
                    for old in range(n_states):
                        alpha[new] = _add_logs(alpha[new], before[slot, old] + powers[squarings + 1, old, new])
            for state in range(n_states):
                alpha[state] += _log_record(stage, state, lane, allowed, log_emission)
                after[stage, state] = alpha[state]
        total = -np.inf
        for state in range(n_states):
            total = _add_logs(total, alpha[state])
        if total < UNDERFLOWING and not in_logs:
            continue
        loglik[group, lane] = total
        if not len(slopes):
            continue

        # Backward: beta = log P(the later records | state).
        for stage in range(group_stages[group + 1] - 1, group_stages[group] - 1, -1):
            for state in range(n_states):
                if len(posterior):
                    posterior[stage, state, lane] = math.exp(after[stage, state] + beta[state] - total)
                beta[state] += _log_record(stage, state, lane, allowed, log_emission)
            end = stage_slots[stage + 1] - stage_jumps[stage]
            for slot in range(stage_slots[stage + 1] - 1, stage_slots[stage] - 1, -1):
                for move in range(len(source)):
                    slopes[slot, move, lane] = 0.0
                if weight[slot, lane] == 0.0:
                    continue
                squarings = _slot_matrix(
                    rates[slot, :, lane], slot == end, enterable[stage, lane], source, target, powers, in_logs
                )
                for old in range(n_states + 1):
                    for new in range(n_states + 1):
                        counts[squarings, old, new] = 0.0
                for old in range(n_states):
                    earlier_beta[old] = -np.inf
                    for new in range(n_states):
                        onward = powers[squarings + 1, old, new] + beta[new]
                        counts[squarings, old, new] = math.exp(before[slot, old] + onward - total)
                        earlier_beta[old] = _add_logs(earlier_beta[old], onward)
                beta, earlier_beta = earlier_beta, beta
                _count_down(squarings, powers, counts, in_logs)
                for move in range(len(source)):
                    joint_rate = 0.0
                    for other in range(len(source)):
                        if source[other] == source[move] and target[other] == target[move]:
                            joint_rate += rates[slot, other, lane]
                    if joint_rate > 0.0 and (slot == end or source[move] != target[move]):  # or it counts stays
                        slopes[slot, move, lane] = counts[0, source[move], target[move]] / joint_rate
                    if slot != end:  # an exact entry takes no time
                        for new in range(n_states):
                            slopes[slot, move, lane] -= math.ldexp(counts[0, source[move], new], -squarings)
