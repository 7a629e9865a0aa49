"""The quadrature over unknown times of entry."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from msm_cli.arrays import Floats, Ints, ragged
from msm_cli.likelihood.onsets import NEVER, Onsets, Routes
from msm_cli.model.covariates import Covariates, Points
from msm_cli.model.mesh import depth_for, gaps_to_pole, graded
from msm_cli.model.segments import Stretches, cut_at_breaks, cut_at_switches, cut_every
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
class Cells:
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


def find_cells(onsets: Onsets, routes: Routes) -> Cells:
    model, stages = onsets.model, routes.stages
    hazards, grid, covariates = model.hazards, model.spec.time, Covariates(model.spec, onsets.panel.columns)
    entering = np.flatnonzero(routes.entry != NEVER)
    entry = routes.entry[entering]
    windows = Stretches.of(stages.row[entry], stages.start[entry], stages.length[entry], stages.duration[entry])
    last = stages.chain_stages[entering + 1] - 1
    end, first_end = (stages.start[at] + stages.length[at] for at in (last, entry + 1))

    # The integrand jumps where the hazard of the entry does, and where that of the last exit does.
    cells = cut_every(windows, grid.step) if grid.step else windows
    if grid.step:
        cells = cells.cut(np.arange(len(cells)), (first_end[cells.owner] - cells.start) % grid.step)
    cells = cut_at_breaks(hazards, cells)
    cells = cells.cut_at(-np.array(hazards.breaks[TIME_IN_STATE][::-1]), cells.start - end[cells.owner])
    if not grid.step:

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
    step: Floats = np.zeros(len(cells))
    steps: Floats = np.zeros(len(cells))
    if grid.step and not (hazards.switches or any(hazards.breaks.values()) or np.isfinite(gap_after).any()):
        step, steps = (before + cells.length / 2) // grid.step, windows.length[cells.owner] // grid.step
    order = 2 if grid.step else 3
    shape = (before, cells.length, after, gap, gap_after < gap_before)
    return Cells(entering[cells.owner], *shape, panels, order, step.astype(np.int64), steps.astype(np.int64))


@cache
def _sampling(steps: int, panels: int) -> Floats:
    """Weights, mostly 0, that sum a smooth function over 0, 1, ..., steps - 1 from five of its values in each panel."""
    weights = np.zeros(steps)
    for panel in np.array_split(np.arange(steps), panels):
        chosen = np.round((np.polynomial.legendre.leggauss(5)[0] + 1) / 2 * len(panel) - 0.5).astype(int)
        powers = np.vander(np.linspace(-1, 1, len(panel)), 5)
        weights[panel[chosen]] = np.linalg.solve(powers[chosen].T, powers.sum(axis=0))
    return weights


def place_nodes(cells: Cells, fineness: Floats, halve: bool) -> Nodes:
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
