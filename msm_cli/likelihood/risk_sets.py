"""Roughly how many subjects are in each living state as time passes: the strip under each hazard in the report.

It rests on the records alone. A move that was not dated is put halfway between its two rows. A row that names no single
state keeps the last that was named if it can, and is otherwise shared equally among the states that it allows.
"""

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.model.facts import Histogram
from msm_cli.spec.graph import StateGraph
from msm_cli.spec.schema import TIME_IN_STATE

BINS = 40


def risk_sets(graph: StateGraph, panel: Panel, entered: Floats | None) -> dict[str, dict[str, Histogram]]:
    """By state and then by clock: the mean number at risk in each bin, rounded up.

    `entered` is for a semi-Markov model: at each row, about when the stay in its state began.
    """
    begins, ends = _spans(panel)
    spans = {"time": (begins, ends)}
    if entered is not None:
        spans[TIME_IN_STATE] = (np.fmax(begins - entered, 0), np.fmax(ends - entered, 0))
    states = _likely_states(graph, panel)

    by_state: dict[str, dict[str, Histogram]] = {}
    for state in graph.members(graph.living):
        rows = np.flatnonzero(states & (1 << state))
        shares = 1 / np.bitwise_count(states[rows]).astype(float)
        by_state[graph.states[state]] = {
            clock: _mean_numbers(first[rows], last[rows], shares)
            for clock, (first, last) in spans.items()
            if (last[rows] > first[rows]).any()
        }
    return by_state


def _spans(panel: Panel) -> tuple[Floats, Floats]:
    """For each row, from when and until when its state is taken to hold."""
    rows = panel.interval_rows
    later = rows + 1
    is_dated = panel.jump[later] | panel.continuous[later]
    changes = np.where(is_dated, panel.time[later], (panel.time[rows] + panel.time[later]) / 2)
    begins = panel.time.copy()
    ends = panel.time.copy()
    begins[later] = changes
    ends[rows] = changes
    return begins, ends


def _likely_states(graph: StateGraph, panel: Panel) -> Ints:
    """A set of states for each row."""
    names_a_state = panel.recorded < len(graph.states)
    states = np.where(names_a_state, 1 << panel.recorded.astype(np.int64), panel.possible)
    is_known = np.bitwise_count(states) == 1
    is_known[panel.first_rows] = True
    last_known = states[np.maximum.accumulate(np.where(is_known, np.arange(len(states)), 0))]
    return np.where(last_known & states, last_known & states, states)


def _mean_numbers(begins: Floats, ends: Floats, shares: Floats) -> Histogram:
    """The time spent in each bin, over its width."""
    low = begins.min()
    high = ends.max()
    edges = np.arange(1, BINS + 1)

    def time_since(times: Floats) -> Floats:
        """Σ share × max(edge - time, 0) at each bin's upper edge, with time counted in bins."""
        places = (times - low) / (high - low) * BINS
        bins = np.minimum(places, BINS - 1).astype(np.intp)
        return edges * np.bincount(bins, shares, BINS).cumsum() - np.bincount(bins, shares * places, BINS).cumsum()

    spent = np.diff(time_since(begins) - time_since(ends), prepend=0.0)
    return Histogram(low=low, high=high, counts=tuple(np.ceil(spent.round(3)).astype(int).tolist()))
