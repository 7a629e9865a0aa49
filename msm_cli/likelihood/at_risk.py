"""How far the data reach among those at risk of leaving each state."""

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.model.facts import AtRisk
from msm_cli.spec.graph import StateGraph


def seen_in(panel: Panel, state: int, rows: Ints | slice = slice(None)) -> Bools:
    """Whether each of these rows records this state, or leaves no other possible."""
    return (panel.recorded[rows] == state) | (panel.possible[rows] == 1 << state)


def at_risk(graph: StateGraph, panel: Panel, entered: Floats | None) -> dict[str, AtRisk]:
    """From the intervals that start or end with a subject seen in the state. A state never seen has no entry.

    `entered` is for a semi-Markov model: at each row, about when the stay in its state began.
    """
    # The arrays below are by pair of successive rows, which is an interval unless its rows are of two subjects.
    is_interval = np.ones(len(panel.time), bool)
    is_interval[panel.last_rows] = False
    is_interval = is_interval[:-1]
    starts = panel.time[:-1]
    ends = panel.time[1:]

    by_state = {}
    for state in graph.members(graph.living):
        seen = seen_in(panel, state)
        if not (panel.recorded == state).any() and not (seen[1:] & is_interval).any():
            continue  # a hidden state that is known only because everyone starts there
        starts_there = seen[:-1] & is_interval
        # One who enters exactly as an interval ends was not at risk during it.
        ends_there = (seen & ~panel.jump)[1:] & is_interval
        spent = np.flatnonzero(starts_there | ends_there)
        if not len(spent):
            continue
        longest_stay = None
        if entered is not None and starts_there.any():
            staying = np.flatnonzero(starts_there)
            longest_stay = np.max(ends[staying] - entered[staying])
        times = (starts[spent].min(), ends[spent].max())
        by_state[graph.states[state]] = AtRisk(times=times, longest_stay=longest_stay)
    return by_state
