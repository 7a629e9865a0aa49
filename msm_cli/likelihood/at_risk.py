"""How far the data reach among those at risk of leaving each state."""

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.model.facts import AtRisk
from msm_cli.spec.graph import StateGraph


def seen_in(panel: Panel, state: int) -> Bools:
    """The rows that record this state, or that leave no other possible."""
    return (panel.recorded == state) | (panel.possible == 1 << state)


def at_risk(graph: StateGraph, panel: Panel, entered: Floats | None) -> dict[str, AtRisk]:
    """From the intervals that start or end with a subject seen in the state. A state never seen has no entry.

    `entered` is for a semi-Markov model: at each row, about when the stay in its state began.
    """
    rows = panel.interval_rows
    by_state = {}
    for state in graph.members(graph.living):
        seen = seen_in(panel, state)
        if not (panel.recorded == state).any() and not seen[rows + 1].any():
            continue  # a hidden state that is known only because everyone starts there
        starts_there = seen[rows]
        # One who enters exactly as an interval ends was not at risk during it.
        ends_there = (seen & ~panel.jump)[rows + 1]
        spent = rows[starts_there | ends_there]
        if not len(spent):
            continue
        longest_stay = None
        if entered is not None and starts_there.any():
            staying = rows[starts_there]
            longest_stay = np.max(panel.time[staying + 1] - entered[staying])
        times = (panel.time[spent].min(), panel.time[spent + 1].max())
        by_state[graph.states[state]] = AtRisk(times=times, longest_stay=longest_stay)
    return by_state
