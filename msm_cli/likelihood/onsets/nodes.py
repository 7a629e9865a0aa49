"""The chains that the nodes of the quadrature make of the routes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets, ragged
from msm_cli.errors import InputError
from msm_cli.likelihood.chains import Chains, Mixture, Stages
from msm_cli.likelihood.onsets.quadrature import EntryWindows, Nodes, WindowCells, place_nodes
from msm_cli.likelihood.onsets.routes import NEVER, Onsets, Routes


def expand(routes: Routes, nodes: Nodes, never: Ints) -> tuple[Stages, Ints, Floats, Floats]:
    """A chain for each node and each of the routes `never`: its stages, tail, log weight and time of entry."""
    route = np.concatenate([never, nodes.route])
    order = np.argsort(route, kind="stable")
    route = route[order]
    elapsed, remaining, weight = (
        np.concatenate([np.full(len(never), filler), values])[order]
        for values, filler in ((nodes.elapsed, np.nan), (nodes.remaining, np.nan), (nodes.weight, 1.0))
    )
    route_stages = routes.stages.chain_stages
    chain, place = ragged(np.diff(route_stages)[route])
    original = route_stages[route][chain] + place
    stages, entry = routes.stages.take(original), routes.entry[route]
    since_entry = np.where(entry[chain] == NEVER, -1, original - entry[chain])
    window_start, window_length = routes.stages.start[entry], routes.stages.length[entry]

    # Times since the window's end; an exact 0 must survive the rounding of a sum of intervals.
    beyond = stages.length - window_length[chain]
    beyond[beyond < 1e-12 * np.abs(stages.start)] = 0.0
    later = (stages.start - (window_start + window_length)[chain]).clip(0)
    onset = window_start + elapsed
    stages = replace(
        stages,
        chain=chain,
        start=np.where(since_entry == 1, onset[chain], stages.start),
        length=np.select(
            [since_entry == 0, since_entry == 1], [elapsed[chain], remaining[chain] + beyond], stages.length
        ),
        duration=np.select([since_entry == 1, since_entry > 1], [0.0, remaining[chain] + later], stages.duration),
    )
    return stages, routes.tail[route], np.log(weight), onset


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
        """A tail with a minus sign is in the unit of the one before it."""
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
        routes = self.routes
        if self.given is None:
            cells = self._windows.cells(cut_for) if cut_for else self._uncut_cells
            nodes = place_nodes(cells, fineness[self._tail_unit[routes.tail[cells.route]]], halve)
            return nodes, np.flatnonzero(routes.entry == NEVER)
        (start, end), onset = routes.window, self.given[routes.subject[routes.tail]]
        chosen = np.flatnonzero((start < onset) & (onset <= end))
        nodes = Nodes(chosen, (onset - start)[chosen], (end - onset)[chosen], np.ones(len(chosen)))
        return nodes, np.flatnonzero((routes.entry == NEVER) & np.isnan(onset))

    def chains(self, fineness: Floats, halve: bool, cut_for: Sequence[Floats]) -> Chains:
        stages, tail, log_weight, onset = expand(self.routes, *self._nodes(fineness, halve, cut_for))
        n_known = int(self.known.opens.sum())
        plain, sizes = np.arange(n_known), np.bincount(tail, minlength=len(self.routes.sign))
        for lost in np.flatnonzero(sizes == 0)[:1]:
            panel = self.onsets.panel
            raise InputError(
                f"{panel.place(panel.starts[self.routes.subject[lost]])}: the time chosen for this subject's unseen "
                "entry falls where `data.continuous` allows none. Use `onset.method: integrate`."
            )
        mixture = Mixture(
            log_weight=np.concatenate([np.zeros(n_known), log_weight]),
            onset=np.concatenate([np.full(n_known, np.nan), onset]),
            sum_chains=offsets(np.concatenate([np.ones(n_known, np.int64), sizes])),
            sign=np.concatenate([np.ones(n_known), self.routes.sign]),
            unit=np.concatenate([plain, self._tail_unit]),
        )
        return Chains(self.known.followed_by(stages), np.concatenate([plain, self._tail_unit[tail]]), mixture)
