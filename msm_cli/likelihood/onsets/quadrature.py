"""The quadrature over unknown times of entry: the integral of f(w) over a window is the sum of weight * f(node).

A window is cut into cells where f jumps or is steep. A cell has equal panels, in a variable that crowds them towards
any pole of a hazard, and each panel has a Gauss-Legendre rule (Davis and Rabinowitz 1984).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, ragged
from msm_cli.likelihood.onsets.routes import NEVER, TIME_ROUNDING, Onsets, Routes
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.mesh import depth_for, gaps_to_pole, graded, smooth_segments
from msm_cli.model.segments import Stretches, cut_at_breaks, cut_at_switches, cut_at_table_rows, cut_every
from msm_cli.model.steepness import cut_where_stays_end, cut_where_steep
from msm_cli.spec.schema import TIME_IN_STATE

NODES_A_PANEL = 3
NODES_A_PANEL_OF_STEPS = 2  # under `grid: visits`, whose cells are no longer than a step
PANELS_IN_SPAN = 3  # at first, no panel is longer than the data's span of time over this
DEEPEST_POLE = 40.0  # log(length / gap) of a cell that touches its pole, for the first guess at its panels
MOST_PANELS = 256  # in a cell
SAMPLED_STEPS = 5  # that stand for a panel of steps
STEPS_A_PANEL = 48  # at first
FEWEST_STEPS = 12  # in a panel that is sampled, so that its weights are positive


@dataclass(frozen=True)
class Nodes:
    """Arrays by node."""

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
    pole_after: Bools  # the nearer pole is at or beyond its end, not its start
    panels: Floats  # a first guess
    order: int  # of Gauss's rule in each panel
    step: Ints  # under `grid: visits`: which of its window's steps the cell is in
    steps: Ints  # and how many whole steps that has; 0 unless the integrand is smooth from step to step


@dataclass(frozen=True)
class _Surroundings:
    """Arrays by cell."""

    before: Floats  # the part of its window before it
    after: Floats
    gap_before: Floats  # to the nearest pole before it, or infinity
    gap_after: Floats


class EntryWindows:
    """The windows in which the routes' unseen entries lie, and how they are cut into cells."""

    def __init__(self, onsets: Onsets, routes: Routes) -> None:
        stages = routes.stages
        self.hazards = onsets.model.hazards
        self.grid = onsets.model.spec.time
        self.covariates = CovariateTable(onsets.model.spec, onsets.panel.columns)
        self.span = onsets.panel.span
        self.ends_the_stay = onsets.late >> onsets.model.states.source & 1 == 1  # for each arrow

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
        hazards = self.hazards
        step = self.grid.step
        parts = self.whole
        if step:
            parts = cut_every(parts, step)
            parts = parts.cut(np.arange(len(parts)), (self.next_record_time[parts.owner] - parts.start) % step)
        parts = cut_at_breaks(hazards, parts)
        # A later entry makes a shorter stay, so breaks in the time in state are met in reverse.
        parts = parts.cut_at(-np.array(hazards.breaks[TIME_IN_STATE][::-1]), parts.start - self.exit_time[parts.owner])
        if step:
            return parts

        def at_exit(entries: Stretches, elapsed: Floats) -> Points:
            time = self.exit_time[entries.owner]
            return Points(self.exit_row[entries.owner], time, time - self.grid.origin, time - entries.start - elapsed)

        parts = cut_at_table_rows(hazards, self.covariates, cut_at_switches(hazards, self.covariates, parts))
        return cut_at_switches(hazards, self.covariates, parts, at_exit)

    @cached_property
    def _stays(self) -> Stretches:
        """The durations that a stay can have had at its last exit. The later the entry, the shorter the stay."""
        whole = self.whole
        shortest = self.exit_time - (whole.start + whole.length)
        shortest[shortest < TIME_ROUNDING * np.abs(self.exit_time)] = 0.0
        stays = Stretches.of(self.exit_row, self.exit_time - whole.length, whole.length, shortest)
        return smooth_segments(self.hazards, self.covariates, stays)

    def _cut(self, parts: Stretches, transitions: Bools, cut_for: Sequence[Floats], slack: float = 1.0) -> Stretches:
        hazards = self.hazards
        covariates = self.covariates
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
        """The windows, cut also where the hazards before or after the entry are steep at these coefficients."""
        if not cut_for:
            return self.smooth_parts
        entries = self._cut(self.smooth_parts, ~self.ends_the_stay, cut_for)
        stays = self._cut(self._stays, self.ends_the_stay, cut_for)
        from_the_start = entries.start - self.whole.start[entries.owner]
        from_the_end = stays.duration - stays.duration[np.searchsorted(stays.owner, stays.owner)]
        elapsed = np.append(from_the_start, self.whole.length[stays.owner] - from_the_end)
        return self.whole.cut(np.append(entries.owner, stays.owner), elapsed)

    def _surroundings(self, cells: Stretches) -> _Surroundings:
        before = cells.start - self.whole.start[cells.owner]
        is_last = np.diff(cells.owner, append=-1) != 0
        after = np.where(is_last, 0.0, self.whole.length[cells.owner] - before - cells.length)
        beyond = self.beyond_window[cells.owner]
        beyond[beyond < TIME_ROUNDING * np.abs(cells.start)] = 0.0
        gap_after = after + beyond if self.hazards.poles[TIME_IN_STATE] else np.full(len(cells), np.inf)
        return _Surroundings(before, after, gaps_to_pole(self.hazards, cells), gap_after)

    def cells(self, cut_for: Sequence[Floats]) -> WindowCells:
        cells = self._parts(cut_for)
        # Nodes can crowd towards one end only, so a cell with a pole near both is halved.
        around = self._surroundings(cells)
        between_poles = np.flatnonzero(np.maximum(around.gap_before, around.gap_after) < cells.length)
        cells = cells.cut(between_poles, cells.length[between_poles] / 2)

        around = self._surroundings(cells)
        gap = np.minimum(around.gap_before, around.gap_after)
        with np.errstate(divide="ignore"):
            depth = np.minimum(np.log1p(cells.length / gap), DEEPEST_POLE)
        step: Floats = np.zeros(len(cells))
        steps: Floats = np.zeros(len(cells))
        is_rough = self.hazards.may_jump or np.isfinite(around.gap_after).any()
        if self.grid.step and not is_rough:
            step = (around.before + cells.length / 2) // self.grid.step
            steps = self.whole.length[cells.owner] // self.grid.step
        return WindowCells(
            route=self.route[cells.owner],
            before=around.before,
            length=cells.length,
            after=around.after,
            gap=gap,
            pole_after=around.gap_after < around.gap_before,
            panels=np.ceil(cells.length / (self.span / PANELS_IN_SPAN) + np.log1p(depth)),
            order=NODES_A_PANEL_OF_STEPS if self.grid.step else NODES_A_PANEL,
            step=step.astype(np.int64),
            steps=steps.astype(np.int64),
        )


def place_nodes(cells: WindowCells, fineness: Floats, halve: bool) -> Nodes:
    """`fineness`, for each cell, multiplies the first guess at the panels; `halve` then doubles them."""
    doubling = 2 if halve else 1
    panels = doubling * np.minimum(np.ceil(cells.panels * fineness), MOST_PANELS).astype(np.int64)
    runs = doubling * np.ceil(np.ceil(cells.steps / STEPS_A_PANEL) * fineness).astype(np.int64)
    stands_for = _cells_stood_for(cells, runs)
    in_long_window = cells.steps >= 2 * FEWEST_STEPS  # its cells are refined only once every step is visited
    panels = np.where(in_long_window, np.ceil(panels * FEWEST_STEPS / STEPS_A_PANEL), panels).astype(np.int64)
    panels = np.where(stands_for > 0, panels, 0)

    abscissae, weights = np.polynomial.legendre.leggauss(cells.order)
    cell, place = ragged(cells.order * panels)
    panel, node = np.divmod(place, cells.order)
    fraction = (panel + (abscissae[node] + 1) / 2) / panels[cell]
    from_pole, slope = graded(fraction, cells.length[cell], cells.gap[cell], depth_for(2 * panels)[cell] / 2)
    from_other_end = cells.length[cell] - from_pole
    pole_after = cells.pole_after[cell]
    return Nodes(
        route=cells.route[cell],
        elapsed=cells.before[cell] + np.where(pole_after, from_other_end, from_pole),
        remaining=cells.after[cell] + np.where(pole_after, from_pole, from_other_end),
        weight=stands_for[cell] * slope * weights[node] / (2 * panels[cell]),
    )


def _cells_stood_for(cells: WindowCells, runs: Ints) -> Floats:
    """How many cells each stands for: 1, unless its window's steps are sampled in this many runs.

    Constant steps make the integrand a sawtooth, with cells by the hundred in a long window. From one step to the
    next it is smooth, so only a few steps of each run are visited, and the others get 0.
    """
    sampled = (cells.step < cells.steps) & (cells.steps >= FEWEST_STEPS * runs)
    stands_for = np.ones(len(runs))
    for n_steps, n_runs in np.unique([cells.steps[sampled], runs[sampled]], axis=1).T.tolist():
        alike = sampled & (cells.steps == n_steps) & (runs == n_runs)
        stands_for[alike] = _sampling_weights(n_steps, n_runs)[cells.step[alike]]
    return stands_for


@cache
def _sampling_weights(n_steps: int, n_runs: int) -> Floats:
    """Weights, mostly 0, that sum a smooth function over 0, 1, ..., n_steps - 1.

    In each run they are on the steps nearest to Gauss's points, and are exact for polynomials of as many terms.
    """
    abscissae, _ = np.polynomial.legendre.leggauss(SAMPLED_STEPS)
    weights = np.zeros(n_steps)
    for run in np.array_split(np.arange(n_steps), n_runs):
        chosen = np.round((abscissae + 1) / 2 * len(run) - 0.5).astype(int)
        powers = np.vander(np.linspace(-1, 1, len(run)), SAMPLED_STEPS)
        weights[run[chosen]] = np.linalg.solve(powers[chosen].T, powers.sum(axis=0))
    return weights
