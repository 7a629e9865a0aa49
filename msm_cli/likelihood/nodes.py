"""The quadrature over unknown times of entry, and the chains that its nodes make of the routes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets, ragged
from msm_cli.errors import InputError
from msm_cli.likelihood.chains import Chains, Mixture, Stages
from msm_cli.likelihood.onsets import NEVER, Onsets, Routes
from msm_cli.model.covariates import Covariates, Points
from msm_cli.model.mesh import depth_for, gaps_to_pole, graded
from msm_cli.model.segments import Stretches, cut_at_switches, cut_every
from msm_cli.spec.schema import TIME_IN_STATE

MOST_PANELS = 256


@dataclass(frozen=True)
class Nodes:
    route: Ints
    elapsed: Floats  # from the start of the route's window
    remaining: Floats  # to its end: kept apart, because either may be far too small to add to a time
    weight: Floats


@dataclass(frozen=True)
class Cells:
    """Parts of the routes' windows, in each of which the integrand is smooth but for a pole at or beyond one end."""

    route: Ints
    before: Floats  # the part of the window before the cell
    length: Floats
    after: Floats
    gap: Floats  # to the pole
    pole_after: np.ndarray
    panels: Floats  # a first guess


def find_cells(onsets: Onsets, routes: Routes) -> Cells:
    model, stages = onsets.model, routes.stages
    hazards, grid, covariates = model.hazards, model.spec.time, Covariates(model.spec, onsets.panel.columns)
    entering = np.flatnonzero(routes.entry != NEVER)
    entry = routes.entry[entering]
    windows = Stretches.of(stages.row[entry], stages.start[entry], stages.length[entry], stages.duration[entry])
    last = stages.chain_stages[entering + 1] - 1
    end, first_end = (stages.start[at] + stages.length[at] for at in (last, entry + 1))

    # The integrand jumps where the hazard of the entry does, and where that of the last exit does.
    cells = windows.cut_at(np.array(hazards.breaks["time"]), windows.start)
    cells = cells.cut_at(-np.array(hazards.breaks[TIME_IN_STATE][::-1]), cells.start - end[cells.owner])
    if grid.step:
        cells = cut_every(cells, grid.step)
        cells = cells.cut(np.arange(len(cells)), (first_end[cells.owner] - cells.start) % grid.step)
    else:

        def at_exit(at: Stretches, elapsed: Floats) -> Points:
            time = end[at.owner]
            return Points(stages.row[last][at.owner], time, time - grid.origin, time - at.start - elapsed)

        cells = cut_at_switches(hazards, covariates, cut_at_switches(hazards, covariates, cells), at_exit)

    def place(cells: Stretches) -> tuple[Floats, Floats, Floats, Floats]:
        before = cells.start - windows.start[cells.owner]
        is_last = np.diff(cells.owner, append=-1) != 0
        after = np.where(is_last, 0.0, windows.length[cells.owner] - before - cells.length)
        beyond = (stages.length[entry + 1] - windows.length).clip(0)[cells.owner]
        beyond[beyond < 1e-12 * np.abs(cells.start)] = 0.0
        gap_after = after + beyond if hazards.poles[TIME_IN_STATE] else np.full(len(cells), np.inf)
        return before, after, gaps_to_pole(hazards, cells), gap_after

    _, _, gap_before, gap_after = place(cells)
    both = np.flatnonzero(np.maximum(gap_before, gap_after) < cells.length)
    cells = cells.cut(both, cells.length[both] / 2)
    before, after, gap_before, gap_after = place(cells)
    gap = np.minimum(gap_before, gap_after)
    with np.errstate(divide="ignore"):
        depth = np.minimum(np.log1p(cells.length / gap), 40.0)
    panels = np.ceil(cells.length / (onsets.panel.span / 3) + np.log1p(depth))
    return Cells(entering[cells.owner], before, cells.length, after, gap, gap_after < gap_before, panels)


def gauss_nodes(cells: Cells, panels: Ints, order: int) -> Nodes:
    abscissae, weights = np.polynomial.legendre.leggauss(order)
    cell, place = ragged(order * panels)
    fraction = (place // order + (abscissae[place % order] + 1) / 2) / panels[cell]
    near, slope = graded(fraction, cells.length[cell], cells.gap[cell], depth_for(2 * panels)[cell] / 2)
    far, flipped = cells.length[cell] - near, cells.pole_after[cell]
    elapsed = cells.before[cell] + np.where(flipped, far, near)
    remaining = cells.after[cell] + np.where(flipped, near, far)
    return Nodes(cells.route[cell], elapsed, remaining, slope * weights[place % order] / (2 * panels[cell]))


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
class OnsetPlan:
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
    def _cells(self) -> Cells:
        return find_cells(self.onsets, self.routes)

    def _nodes(self, fineness: Floats, halve: bool) -> tuple[Nodes, Ints]:
        routes = self.routes
        if self.given is None:
            cells = self._cells
            panels = np.ceil(cells.panels * fineness[self._tail_unit[routes.tail[cells.route]]])
            order = 1 if self.onsets.model.spec.time.step else 3  # the steps of `grid: visits` make short cells
            nodes = gauss_nodes(cells, np.minimum(panels, MOST_PANELS).astype(np.int64) << halve, order)
            return nodes, np.flatnonzero(routes.entry == NEVER)
        (start, end), onset = routes.window, self.given[routes.subject[routes.tail]]
        chosen = np.flatnonzero((start < onset) & (onset <= end))
        nodes = Nodes(chosen, (onset - start)[chosen], (end - onset)[chosen], np.ones(len(chosen)))
        return nodes, np.flatnonzero((routes.entry == NEVER) & np.isnan(onset))

    def chains(self, fineness: Floats, halve: bool) -> Chains:
        stages, tail, log_weight, onset = expand(self.routes, *self._nodes(fineness, halve))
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
