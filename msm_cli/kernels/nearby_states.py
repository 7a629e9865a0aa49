"""In a large graph, the states through which a stage can pass without an absurd number of moves."""

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.compiling import kernel, part

LANES = 64
MOST_FAST_STATES = 4  # that are set aside


@part
def _union(masks: Ints, row: int) -> int:
    """The states that are in the mask of any lane."""
    union = 0
    for lane in range(LANES):
        union |= masks[row, lane]
    return union


@part
def _raise_peaks(rates: Floats, source: Ints, leaving: Floats, peak: Floats) -> None:
    """Raise peak[state] to its largest rate of leaving in rates[move, lane]. leaving[state, lane] is room to work."""
    for state in range(len(leaving)):
        for lane in range(LANES):
            leaving[state, lane] = 0.0
    for move in range(len(source)):
        for lane in range(LANES):
            leaving[source[move], lane] += rates[move, lane]
    for lane in range(LANES):
        for state in range(len(leaving)):
            if leaving[state, lane] > peak[state]:
                peak[state] = leaving[state, lane]


@part
def _poisson_bound(mean: float, neglected: float, longest: int) -> int:
    """A count that a Poisson variable with this mean exceeds with at most the `neglected` chance; or else `longest`."""
    if not mean < longest:
        return longest
    count = 0
    last_term = 1.0
    total = 1.0
    while count < longest and last_term > neglected * total:
        count += 1
        last_term *= mean / count
        total += last_term
    return count


@part
def _most_moves(peak: Floats, n_pieces: int, neglected: float, longest: int) -> int:
    """On the way to a state and then to the record, once each way's loops are cut out. This overwrites peak[state].

    Those two ways leave a fast state at most once each. The other states are left no more often than by a Poisson
    process with the highest of their rates.
    """
    most = longest
    for n_fast in range(MOST_FAST_STATES + 1):
        fastest = 0
        for state in range(len(peak)):
            if peak[state] > peak[fastest]:
                fastest = state
        most = min(most, 2 * n_fast + _poisson_bound(n_pieces * peak[fastest], neglected, longest))
        peak[fastest] = 0.0
    return most


@part
def _spread(mask: int, neighbours: Ints, within: Ints) -> None:
    """within[n] = the states that are at most n moves from these, where a state leads to its neighbours[state]."""
    within[0] = mask
    newest = mask
    for n in range(1, len(within)):
        within[n] = within[n - 1]
        for state in range(len(neighbours)):
            if newest >> state & 1:
                within[n] |= neighbours[state]
        newest = within[n] & ~within[n - 1]


@kernel
def nearby_states(
    group_stages: Ints,
    stage_slots: Ints,
    stage_jumps: Bools,
    start: Ints,
    allowed: Ints,
    rates: Floats,
    source: Ints,
    target: Ints,
    n_states: int,
    neglected: float,
) -> Ints:
    """[stage]: a mask of states. In any lane, the paths that leave it have at most the `neglected` probability.

    A state is kept if few enough moves lead through it, from the last record to the next. The other arguments are
    those of `forward_backward`.
    """
    successors = np.empty(n_states, np.int64)
    predecessors = np.empty(n_states, np.int64)
    for state in range(n_states):
        successors[state] = 0
        predecessors[state] = 0
    for move in range(len(source)):
        successors[source[move]] |= 1 << target[move]
        predecessors[target[move]] |= 1 << source[move]

    nearby = np.empty(len(stage_jumps), np.int64)
    leaving = np.empty((1, n_states, LANES))[0]
    peak = np.empty((1, 1, n_states))[0, 0]
    longest = 2 * n_states  # enough to reach any state, and any other from there
    after_start = np.empty(longest + 2, np.int64)
    before_record = np.empty(longest + 2, np.int64)
    for group in range(len(start)):
        begins_in = _union(start, group)
        for stage in range(group_stages[group], group_stages[group + 1]):
            end = stage_slots[stage + 1] - stage_jumps[stage]  # of the pieces
            for state in range(n_states):
                peak[state] = 0.0
            for slot in range(stage_slots[stage], end):
                _raise_peaks(rates[slot], source, leaving, peak)
            moves = _most_moves(peak, end - stage_slots[stage], neglected, longest) + stage_jumps[stage]
            ends_in = _union(allowed, stage)
            _spread(begins_in, successors, after_start[: moves + 1])
            _spread(ends_in, predecessors, before_record[: moves + 1])
            nearby[stage] = 0
            for made in range(moves + 1):
                nearby[stage] |= after_start[made] & before_record[moves - made]
            begins_in = ends_in
    return nearby
