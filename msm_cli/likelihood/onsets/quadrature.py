"""The quadrature over unknown times of entry."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, ragged
from msm_cli.likelihood.onsets.routes import NEVER, Onsets, Routes
from msm_cli.model.covariates import Covariates, Points
from msm_cli.model.mesh import depth_for, gaps_to_pole, graded, smooth_segments
from msm_cli.model.segments import Stretches, cut_at_breaks, cut_at_switches, cut_every
from msm_cli.model.steepness import cut_where_stays_end, cut_where_steep
from msm_cli.spec.schema import TIME_IN_STATE

MOST_PANELS = 256
STEPS_A_PANEL = 48  # at first
FEWEST_STEPS = 12  # in a panel that is sampled, so that its weights are positive


@dataclass(frozen=True)
class Nodes:
    route: Ints
    elapsed: Floats  # from the start of the route's window
    remaining: Floats  # to its end: kept apart, because either may be far too small to add to a time
    weight: Floats


@dataclass(frozen=True)
class WindowCells:
    """Parts of the routes' windows, in each of which the integrand is smooth but for a pole at or beyond one end."""

    route: Ints
    before: Floats  # the part of the window before the cell
    length: Floats
    after: Floats
    gap: Floats  # to the pole
    pole_after: np.ndarray
    panels: Floats  # a first guess
    order: int  # of Gauss's rule in each panel
    step: Ints  # under `grid: visits`: which of its window's steps the cell is in
    steps: Ints  # and how many whole steps that has; 0 unless the integrand is smooth from step to step


class EntryWindows:
    """The windows in which the routes' unseen entries lie, and how they are cut into cells."""

    def __init__(self, onsets: Onsets, routes: Routes) -> None:
        stages = routes.stages
        self.hazards = onsets.model.hazards
        self.grid = onsets.model.spec.time
        self.covariates = Covariates(onsets.model.spec, onsets.panel.columns)
        self.span = onsets.panel.span
        self.ends_the_stay = onsets.late >> self.hazards.source & 1 == 1  # for each transition

        self.route = np.flatnonzero(routes.entry != NEVER)
        entry = routes.entry[self.route]
        last = stages.chain_stages[self.route + 1] - 1
        self.whole = Stretches.of(stages.row[entry], stages.start[entry], stages.length[entry], stages.duration[entry])
        self.exit_row = stages.row[last]
        self.exit_time = stages.start[last] + stages.length[last]
        self.next_record_time = stages.start[entry + 1] + stages.length[entry + 1]
        self.beyond_window = (stages.length[entry + 1] - self.whole.length).clip(0)
        self.smooth_parts = self._cut_at_jumps()

    def _cut_at_jumps(self) -> Stretches:
        """The integrand jumps where the hazard of the entry does, and where that of the last exit does."""
        hazards, step = self.hazards, self.grid.step
        parts = self.whole
        if step:
            parts = cut_every(parts, step)
            parts = parts.cut(np.arange(len(parts)), (self.next_record_time[parts.owner] - parts.start) % step)
        parts = cut_at_breaks(hazards, parts)
        parts = parts.cut_at(-np.array(hazards.breaks[TIME_IN_STATE][::-1]), parts.start - self.exit_time[parts.owner])
        if step:
            return parts

        def at_exit(at: Stretches, elapsed: Floats) -> Points:
            time = self.exit_time[at.owner]
            return Points(self.exit_row[at.owner], time, time - self.grid.origin, time - at.start - elapsed)

        parts = cut_at_switches(hazards, self.covariates, parts)
        return cut_at_switches(hazards, self.covariates, parts, at_exit)

    @cached_property
    def _stays(self) -> Stretches:
        """The durations that a stay can have had at its last exit. The later the entry, the shorter the stay."""
        whole = self.whole
        shortest = self.exit_time - (whole.start + whole.length)
        shortest[shortest < 1e-12 * np.abs(self.exit_time)] = 0.0
        stays = Stretches.of(self.exit_row, self.exit_time - whole.length, whole.length, shortest)
        return smooth_segments(self.hazards, self.covariates, stays)

    def _cut(self, parts: Stretches, transitions: Bools, cut_for: Sequence[Floats], slack: float = 1.0) -> Stretches:
        hazards, covariates = self.hazards, self.covariates
        for values in cut_for:
            parts = cut_where_steep(hazards, covariates, values, parts, slack, transitions, rare_moves_matter=True)
            parts = cut_where_stays_end(hazards, covariates, values, parts, slack, transitions)
        return parts

    def needs_cutting(self, values: Floats, cut_for: Sequence[Floats], slack: float) -> bool:
        """Whether the integrand S1(w) q12(w) S2(w, e) q23(e | w) could hide its mass between the nodes."""
        if self.grid.step:
            return False
        for smooth, transitions in ((self.smooth_parts, ~self.ends_the_stay), (self._stays, self.ends_the_stay)):
            parts = self._cut(smooth, transitions, cut_for)
            if len(self._cut(parts, transitions, [values], slack)) > len(parts):
                return True
        return False

    def _parts(self, cut_for: Sequence[Floats]) -> Stretches:
        if not cut_for:
            return self.smooth_parts
        entries = self._cut(self.smooth_parts, ~self.ends_the_stay, cut_for)
        stays = self._cut(self._stays, self.ends_the_stay, cut_for)
        from_the_start = entries.start - self.whole.start[entries.owner]
        from_the_end = stays.duration - stays.duration[np.searchsorted(stays.owner, stays.owner)]
        elapsed = np.append(from_the_start, self.whole.length[stays.owner] - from_the_end)
        return self.whole.cut(np.append(entries.owner, stays.owner), elapsed)

    def _place(self, cells: Stretches) -> tuple[Floats, Floats, Floats, Floats]:
        """The parts of its window before and after each cell; then its gaps to a pole before it and after it."""
        before = cells.start - self.whole.start[cells.owner]
        is_last = np.diff(cells.owner, append=-1) != 0
        after = np.where(is_last, 0.0, self.whole.length[cells.owner] - before - cells.length)
        beyond = self.beyond_window[cells.owner]
        beyond[beyond < 1e-12 * np.abs(cells.start)] = 0.0
        gap_after = after + beyond if self.hazards.poles[TIME_IN_STATE] else np.full(len(cells), np.inf)
        return before, after, gaps_to_pole(self.hazards, cells), gap_after

    def cells(self, cut_for: Sequence[Floats]) -> WindowCells:
        hazards, grid = self.hazards, self.grid
        cells = self._parts(cut_for)
        _, _, gap_before, gap_after = self._place(cells)
        between_poles = np.flatnonzero(np.maximum(gap_before, gap_after) < cells.length)
        cells = cells.cut(between_poles, cells.length[between_poles] / 2)

        before, after, gap_before, gap_after = self._place(cells)
        gap = np.minimum(gap_before, gap_after)
        with np.errstate(divide="ignore"):
            depth = np.minimum(np.log1p(cells.length / gap), 40.0)
        step: Floats = np.zeros(len(cells))
        steps: Floats = np.zeros(len(cells))
        if grid.step and not (hazards.switches or any(hazards.breaks.values()) or np.isfinite(gap_after).any()):
            step = (before + cells.length / 2) // grid.step
            steps = self.whole.length[cells.owner] // grid.step
        return WindowCells(
            route=self.route[cells.owner],
            before=before,
            length=cells.length,
            after=after,
            gap=gap,
            pole_after=gap_after < gap_before,
            panels=np.ceil(cells.length / (self.span / 3) + np.log1p(depth)),
            order=2 if grid.step else 3,
            step=step.astype(np.int64),
            steps=steps.astype(np.int64),
        )


@cache
def _sampling(steps: int, panels: int) -> Floats:
    """Weights, mostly 0, that sum a smooth function over 0, 1, ..., steps - 1 from five of its values in each panel."""
    weights = np.zeros(steps)
    for panel in np.array_split(np.arange(steps), panels):
        chosen = np.round((np.polynomial.legendre.leggauss(5)[0] + 1) / 2 * len(panel) - 0.5).astype(int)
        powers = np.vander(np.linspace(-1, 1, len(panel)), 5)
        weights[panel[chosen]] = np.linalg.solve(powers[chosen].T, powers.sum(axis=0))
    return weights


def place_nodes(cells: WindowCells, fineness: Floats, halve: bool) -> Nodes:
    """`fineness`, for each cell, multiplies the first guess at the panels; `halve` then doubles them.

    Constant steps make the integrand a sawtooth, with cells by the hundred in a long window. From one step to the
    next it is smooth, so there the panels are runs of steps, of which only a few are visited.
    """
    panels = np.minimum(np.ceil(cells.panels * fineness), MOST_PANELS).astype(np.int64) << halve
    runs = np.ceil(np.ceil(cells.steps / STEPS_A_PANEL) * fineness).astype(np.int64) << halve
    sampled = (cells.step < cells.steps) & (cells.steps >= FEWEST_STEPS * runs)
    repeats = np.ones(len(panels))
    for steps, count in np.unique([cells.steps[sampled], runs[sampled]], axis=1).T.tolist():
        these = sampled & (cells.steps == steps) & (runs == count)
        repeats[these] = _sampling(steps, count)[cells.step[these]]
    long = cells.steps >= 2 * FEWEST_STEPS  # their cells are refined only once every step is visited
    panels = np.where(long, np.ceil(panels * FEWEST_STEPS / STEPS_A_PANEL), panels).astype(np.int64) * (repeats > 0)

    abscissae, weights = np.polynomial.legendre.leggauss(cells.order)
    cell, place = ragged(cells.order * panels)
    panel, node = np.divmod(place, cells.order)
    fraction = (panel + (abscissae[node] + 1) / 2) / panels[cell]
    near, slope = graded(fraction, cells.length[cell], cells.gap[cell], depth_for(2 * panels)[cell] / 2)
    far, flipped = cells.length[cell] - near, cells.pole_after[cell]
    elapsed = cells.before[cell] + np.where(flipped, far, near)
    remaining = cells.after[cell] + np.where(flipped, near, far)
    return Nodes(cells.route[cell], elapsed, remaining, repeats[cell] * slope * weights[node] / (2 * panels[cell]))
