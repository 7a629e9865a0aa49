"""Roughly how many subjects are in each living state as time passes: the strip under each hazard in the report.

It rests on the records alone. A move that was not dated is put halfway between its two rows. A row that names no single
state keeps the last that was named if it can, and is otherwise shared equally among the states that it allows.
"""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.model.facts import Histogram
from msm_cli.parallel import cores
from msm_cli.parallel.threads import in_threads
from msm_cli.spec.graph import StateGraph
from msm_cli.spec.schema import TIME_IN_STATE

BINS = 40
SUBJECTS_AT_ONCE = 16_000  # a thread's share: its temporary arrays stay in the processor's cache


@dataclass(frozen=True)
class _Spans:
    """From when and until when some rows hold one state, on one clock."""

    begins: Floats
    ends: Floats
    shares: Floats  # of the subject that the state has


def risk_sets(graph: StateGraph, panel: Panel, entered: Floats | None) -> dict[str, dict[str, Histogram]]:
    """By state and then by clock: the mean number at risk in each bin, rounded up.

    `entered` is for a semi-Markov model: at each row, about when the stay in its state began.
    """
    edges = [*range(0, panel.n_subjects, SUBJECTS_AT_ONCE), panel.n_subjects]
    runs = [slice(low, high) for low, high in itertools.pairwise(edges)]
    jobs = cores.allowed() if len(runs) > 1 else 1
    by_run = list(in_threads(partial(_spans_in_states, graph, panel, entered), runs, jobs))

    keys = list(by_run[0])
    histograms = in_threads(lambda key: _mean_numbers([spans[key] for spans in by_run]), keys, jobs)
    by_state: dict[str, dict[str, Histogram]] = {name: {} for name in graph.names(graph.living)}
    for (state, clock), histogram in zip(keys, histograms, strict=True):
        if histogram is not None:
            by_state[state][clock] = histogram
    return by_state


def _spans_in_states(
    graph: StateGraph, panel: Panel, entered: Floats | None, subjects: slice
) -> dict[tuple[str, str], _Spans]:
    """By state and clock."""
    rows = slice(panel.starts[subjects.start], panel.starts[subjects.stop])
    first_rows = panel.starts[subjects] - rows.start
    begins, ends = _held_between(panel, rows, first_rows)
    by_clock = {"time": (begins, ends)}
    if entered is not None:
        by_clock[TIME_IN_STATE] = (np.fmax(begins - entered[rows], 0), np.fmax(ends - entered[rows], 0))
    states = _likely_states(graph, panel, rows, first_rows)

    spans = {}
    for state in graph.members(graph.living):
        its_rows = np.flatnonzero(states & (1 << state) != 0)
        shares = 1 / np.bitwise_count(states[its_rows]).astype(float)
        for clock, (first, last) in by_clock.items():
            spans[graph.states[state], clock] = _Spans(first[its_rows], last[its_rows], shares)
    return spans


def _held_between(panel: Panel, rows: slice, first_rows: Ints) -> tuple[Floats, Floats]:
    """For each row, from when and until when its state is taken to hold. `first_rows` count from the first of them."""
    time = panel.time[rows]
    is_dated = panel.jump[rows] | panel.continuous[rows]
    is_dated[first_rows] = True
    begins = np.where(is_dated, time, (np.roll(time, 1) + time) / 2)
    ends = np.roll(begins, -1)
    last_rows = first_rows - 1  # of the subject before; for the first, that wraps round to the very last
    ends[last_rows] = time[last_rows]
    return begins, ends


def _likely_states(graph: StateGraph, panel: Panel, rows: slice, first_rows: Ints) -> Ints:
    """A set of states for each row."""
    recorded = panel.recorded[rows]
    names_a_state = recorded < len(graph.states)
    states = np.where(names_a_state, 1 << recorded.astype(np.int64), panel.possible[rows])
    is_known = np.bitwise_count(states) == 1
    is_known[first_rows] = True
    if is_known.all():
        return states
    last_known = states[np.maximum.accumulate(np.where(is_known, np.arange(len(states)), 0))]
    return np.where(last_known & states, last_known & states, states)


def _mean_numbers(parts: list[_Spans]) -> Histogram | None:
    """The time spent in each bin, over its width. None if no time is spent at all."""
    if not any((spans.ends > spans.begins).any() for spans in parts):
        return None
    low = min(spans.begins.min(initial=np.inf) for spans in parts)
    high = max(spans.ends.max(initial=-np.inf) for spans in parts)
    edges = np.arange(1, BINS + 1)

    def time_since(times: Floats, shares: Floats) -> Floats:
        """Σ share × max(edge - time, 0) at each bin's upper edge, with time counted in bins."""
        places = (times - low) / (high - low) * BINS
        bins = np.minimum(places, BINS - 1).astype(np.intp)
        return edges * np.bincount(bins, shares, BINS).cumsum() - np.bincount(bins, shares * places, BINS).cumsum()

    so_far = sum(time_since(spans.begins, spans.shares) - time_since(spans.ends, spans.shares) for spans in parts)
    spent = np.diff(so_far, prepend=0.0)
    return Histogram(low=low, high=high, counts=tuple(np.ceil(spent.round(3)).astype(int).tolist()))
