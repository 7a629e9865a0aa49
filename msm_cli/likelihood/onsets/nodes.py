"""The chains that the nodes of the quadrature make of the routes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets, ragged
from msm_cli.errors import InputError
from msm_cli.likelihood.chains import Chains, Mixture, Stages
from msm_cli.likelihood.onsets.quadrature import EntryWindows, Nodes, WindowCells, place_nodes
from msm_cli.likelihood.onsets.routes import NEVER, TIME_ROUNDING, Onsets, Routes


@dataclass(frozen=True)
class _NodeChains:
    stages: Stages
    tail: Ints  # for each chain
    log_weight: Floats  # for each chain
    onset: Floats  # for each chain: its time of entry, or NaN


def _chains_at(routes: Routes, nodes: Nodes, without_entry: Ints) -> _NodeChains:
    """A chain for each node, which is its route with an exact entry there; and one for each route `without_entry`."""
    route = np.concatenate([without_entry, nodes.route])
    order = np.argsort(route, kind="stable")
    route = route[order]

    def by_chain(by_node: Floats, otherwise: float) -> Floats:
        return np.concatenate([np.full(len(without_entry), otherwise), by_node])[order]

    elapsed = by_chain(nodes.elapsed, np.nan)
    remaining = by_chain(nodes.remaining, np.nan)
    weight = by_chain(nodes.weight, 1.0)

    route_stages = routes.stages.chain_stages
    chain, place = ragged(np.diff(route_stages)[route])
    original = route_stages[route][chain] + place
    stages = routes.stages.take(original)
    entry = routes.entry[route]
    since_entry = np.where(entry[chain] == NEVER, -1, original - entry[chain])  # in stages
    ends_at_entry = since_entry == 0
    starts_at_entry = since_entry == 1
    window_start = routes.stages.start[entry]
    window_length = routes.stages.length[entry]
    onset = window_start + elapsed

    # Times since the window's end; an exact 0 must survive the rounding of a sum of intervals.
    end_beyond = stages.length - window_length[chain]
    end_beyond[end_beyond < TIME_ROUNDING * np.abs(stages.start)] = 0.0
    start_beyond = (stages.start - (window_start + window_length)[chain]).clip(0)
    left = remaining[chain]
    stages = replace(
        stages,
        chain=chain,
        start=np.where(starts_at_entry, onset[chain], stages.start),
        length=np.select([ends_at_entry, starts_at_entry], [elapsed[chain], left + end_beyond], stages.length),
        duration=np.select([starts_at_entry, since_entry > 1], [0.0, left + start_beyond], stages.duration),
    )
    return _NodeChains(stages, routes.tail[route], np.log(weight), onset)


@dataclass(frozen=True)
class OnsetUnits:
    """The units of semi-Markov subjects: chains with known entry times, then sums over the tails."""

    onsets: Onsets
    known: Stages
    routes: Routes
    given: Floats | None = None  # each subject's time of entry (NaN for none), in place of the quadrature

    @property
    def integrates(self) -> bool:
        return self.given is None and bool((self.routes.entry != NEVER).any())

    @cached_property
    def _tail_unit(self) -> Ints:
        """The unit of each tail. One with a minus sign is in the unit of the one before it."""
        return int(self.known.opens.sum()) + np.cumsum(self.routes.sign > 0) - 1

    @cached_property
    def subject(self) -> Ints:
        known = self.onsets.panel.subject[self.known.row[self.known.opens]]
        return np.concatenate([known, self.routes.subject[self.routes.sign > 0]])

    @cached_property
    def _windows(self) -> EntryWindows:
        return EntryWindows(self.onsets, self.routes)

    @cached_property
    def _uncut_cells(self) -> WindowCells:
        return self._windows.cells(())

    def needs_cutting(self, values: Floats, cut_for: Sequence[Floats], slack: float) -> bool:
        return self._windows.needs_cutting(values, cut_for, slack)

    def _nodes(self, fineness: Floats, halve: bool, cut_for: Sequence[Floats]) -> tuple[Nodes, Ints]:
        """The nodes, and the routes without an entry that count beside them."""
        routes = self.routes
        if self.given is None:
            cells = self._windows.cells(cut_for) if cut_for else self._uncut_cells
            unit = self._tail_unit[routes.tail[cells.route]]
            return place_nodes(cells, fineness[unit], halve), np.flatnonzero(routes.entry == NEVER)
        start, end = routes.window
        onset = self.given[routes.subject[routes.tail]]
        chosen = np.flatnonzero((start < onset) & (onset <= end))
        nodes = Nodes(
            route=chosen, elapsed=(onset - start)[chosen], remaining=(end - onset)[chosen], weight=np.ones(len(chosen))
        )
        return nodes, np.flatnonzero((routes.entry == NEVER) & np.isnan(onset))

    def chains(self, fineness: Floats, halve: bool, cut_for: Sequence[Floats]) -> Chains:
        nodes, without_entry = self._nodes(fineness, halve, cut_for)
        in_tails = _chains_at(self.routes, nodes, without_entry)
        tail_sizes = np.bincount(in_tails.tail, minlength=len(self.routes.sign))
        if not tail_sizes.all():
            panel = self.onsets.panel
            subject = self.routes.subject[np.argmin(tail_sizes)]
            raise InputError(
                f"{panel.place(panel.starts[subject])}: the time chosen for this subject's unseen "
                "entry falls where `data.continuous` allows none. Use `onset.method: integrate`."
            )
        # A chain with known entry times is a sum of one term.
        n_known = int(self.known.opens.sum())
        known_units = np.arange(n_known)
        mixture = Mixture(
            log_weight=np.concatenate([np.zeros(n_known), in_tails.log_weight]),
            onset=np.concatenate([np.full(n_known, np.nan), in_tails.onset]),
            sum_chains=offsets(np.concatenate([np.ones(n_known, np.int64), tail_sizes])),
            sign=np.concatenate([np.ones(n_known), self.routes.sign]),
            unit=np.concatenate([known_units, self._tail_unit]),
        )
        unit = np.concatenate([known_units, self._tail_unit[in_tails.tail]])
        return Chains(self.known.followed_by(in_tails.stages), unit, mixture)
