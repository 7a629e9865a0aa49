"""Crude rates: moves over time at risk, as if every change of state were seen and took a shortest path."""

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints, members
from msm_cli.data.panel import Panel
from msm_cli.spec.graph import StateGraph

MOST_INTERVALS = 200_000  # beyond this many, an even sample serves
HALF_A_MOVE = 0.5  # is added to each count, so that no rate is 0


@dataclass(frozen=True)
class CrudeCounts:
    moves: Floats  # [transition]
    exposure: Floats  # [state]: the time spent in it


def crude_rates(graph: StateGraph, panel: Panel) -> Floats:
    """[transition]. Each is given half a move more, and the time that it would take at half the overall rate."""
    counts = crude_counts(graph, panel)
    prior_rate = (counts.moves.sum() + HALF_A_MOVE) / max(counts.exposure.sum(), 1e-300) / 2
    at_risk = counts.exposure[[source for source, _ in graph.moves]]
    return (counts.moves + HALF_A_MOVE) / (at_risk + HALF_A_MOVE / prior_rate)


def crude_counts(graph: StateGraph, panel: Panel) -> CrudeCounts:
    """Half of each interval is spent in the state at either end."""
    stride = 1 + len(panel.interval_rows) // MOST_INTERVALS
    rows = panel.interval_rows[::stride]
    before = _shares(graph, panel, rows)
    after = _shares(graph, panel, rows + 1)
    must_have_moved = panel.possible[rows] & panel.possible[rows + 1] == 0
    both_named = (before.max(axis=0) == 1) & (after.max(axis=0) == 1)
    changes = (before * (must_have_moved | both_named)) @ after.T  # [from, to]
    moves = np.zeros(len(graph.moves))
    for source in range(len(graph.states)):
        for target, path in shortest_paths(graph, source).items():
            moves[path] += changes[source, target]
    exposure = (before + after) @ (panel.time[rows + 1] - panel.time[rows]) / 2
    return CrudeCounts(moves * stride, exposure * stride)


def _shares(graph: StateGraph, panel: Panel, rows: Ints) -> Floats:
    """[state, row]: the recorded state if it is possible, else an even spread over those that are."""
    n_states = len(graph.states)
    recorded = panel.recorded[rows]
    possible = panel.possible[rows]
    named = np.where(recorded < n_states, 1 << np.minimum(recorded, n_states), 0) & possible
    inside = members(np.where(named != 0, named, possible), n_states)
    return inside / inside.sum(axis=0)


def shortest_paths(graph: StateGraph, source: int) -> dict[int, list[int]]:
    """The moves that lead to each state that can be reached."""
    ways_out = defaultdict(list)
    for move, (left, entered) in enumerate(graph.moves):
        ways_out[left].append((move, entered))
    paths: dict[int, list[int]] = {source: []}
    waiting = deque([source])
    while waiting:
        state = waiting.popleft()
        for move, entered in ways_out[state]:
            if entered not in paths:
                paths[entered] = [*paths[state], move]
                waiting.append(entered)
    return paths
