"""From stretches of time to the points at which their hazards are evaluated, with quadrature weights."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints, ragged
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.model.segments import Stretches, cut_at_breaks, cut_at_switches, cut_every
from msm_cli.spec.schema import TIME_IN_STATE, Spec, Time

GAUSS = 0.5 + np.array([-1.0, 1.0]) * 3**0.5 / 6
DEEPEST = 600.0  # e-foldings towards a pole
SMALLEST = 690.0  # exp(-690) is as close to one as a double can safely go
MOST_PIECES = 20_000_000


@dataclass(frozen=True)
class Mesh:
    owner: Ints  # each point's stretch, in order
    points: Points
    weight: Floats
    paired: bool  # successive pairs are the Gauss points of a Magnus step; otherwise each is a constant piece
    ends: Points  # for each stretch, where the hazard of an exact entry at its end is evaluated


def smooth_segments(hazards: Hazards, covariates: CovariateTable, stretches: Stretches) -> Stretches:
    """The stretches, cut wherever a hazard jumps or has a corner: a mesh across a jump never settles.

    They are cut at poles too, so that however short a part lies where a hazard is undefined, it is noticed.
    """
    stretches = stretches.cut_at(np.array(sorted(hazards.poles["time"])), stretches.start)
    return cut_at_switches(hazards, covariates, cut_at_breaks(hazards, stretches))


def gaps_to_pole(hazards: Hazards, segments: Stretches) -> Floats:
    """How long before each segment's start a hazard was last infinite, if ever."""
    gaps = np.full(len(segments), np.inf)
    for clock, poles in hazards.poles.items():
        for pole in poles:
            gap = (segments.duration if clock == TIME_IN_STATE else segments.start) - pole
            gaps = np.where(gap >= 0, np.minimum(gaps, gap), gaps)
    return gaps


def natural_steps(hazards: Hazards, segments: Stretches, typical_step: float) -> Ints:
    """A first guess at the number of Magnus steps that each segment needs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = np.minimum(np.log1p(segments.length / gaps_to_pole(hazards, segments)), 40.0)
    steps = np.ceil(segments.length / typical_step + 1.5 * np.log1p(depth))
    for clock, knots in hazards.knots:
        start = segments.duration if clock == TIME_IN_STATE else segments.start
        steps = np.maximum(steps, np.searchsorted(knots, start + segments.length) - np.searchsorted(knots, start))
    return np.where(segments.length > 0, steps, 0).astype(np.int64)


def graded(fraction: Floats, length: Floats, gap: Floats, deepest: Floats) -> tuple[Floats, Floats]:
    """Map (0, 1) on to (0, length), for a pole at -gap. Returns the images and the map's derivative.

    Even steps become steps in log(t + gap) that widen geometrically towards the pole, where they stop `deepest`
    e-foldings down. Layers in t itself would stall: a Weibull of shape 0.1 has a tenth of its mass below 1e-10.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = np.log1p(length / gap)
        extent = np.log1p(np.minimum(depth, np.minimum(deepest, np.log(length) + SMALLEST)))
        down = np.expm1(extent * (1 - fraction))
        position = (gap + length) * np.exp(-down)
        near = depth > 1e-3
        return np.where(near, position - gap, fraction * length), np.where(near, position * (down + 1) * extent, length)


def depth_for(steps: Ints) -> Floats:
    """Tied to the number of steps, so that comparing a mesh with a finer one also tests the part left out."""
    return np.minimum(2.0 * steps.astype(float) ** 2, DEEPEST)


def exact_mesh(hazards: Hazards, stretches: Stretches, segments: Stretches, steps: Ints) -> Mesh:
    """Fourth-order steps on `smooth_segments`; or one piece each, which is exact, if the hazards are stepwise."""
    origin, ends = hazards.spec.time.origin, stretches.just_before_end(hazards)
    if hazards.stepwise:
        index = np.flatnonzero(segments.length > 0)
        pieces = segments.take(index)
        return Mesh(pieces.owner, pieces.points(origin, pieces.length / 2), pieces.length, False, ends)
    return gauss_mesh(hazards, segments, steps, ends)


def gauss_mesh(hazards: Hazards, segments: Stretches, steps: Ints, ends: Points) -> Mesh:
    index, place = ragged(2 * steps)
    at, count = segments.take(index), steps[index]
    fraction = ((place >> 1) + GAUSS[place & 1]) / count
    elapsed, slope = fraction * at.length, at.length
    if any(hazards.poles.values()):
        elapsed, slope = graded(fraction, at.length, gaps_to_pole(hazards, segments)[index], depth_for(steps)[index])
    return Mesh(at.owner, at.points(hazards.spec.time.origin, elapsed), slope / (2 * count), True, ends)


def magnus_pieces(at_points: Floats) -> Floats:
    """From weight * hazard at pairs of Gauss points, on the last axis, to the two constant pieces of each step.

    This is what `kernels.rates.magnus_rates` does to lanes.
    """
    early = at_points[..., 0::2]
    late = at_points[..., 1::2]
    both = early + late
    pieces = np.empty_like(at_points)
    pieces[..., 0::2] = np.clip(both / 2 + (early - late) / 3**0.5, 0.0, both)
    pieces[..., 1::2] = both - pieces[..., 0::2]
    return pieces


def constant_mesh(hazards: Hazards, stretches: Stretches, grid: Time) -> Mesh:
    """The pieces of `grid: visits` or `grid: fixed`."""
    spec, fraction = hazards.spec, 0.5 if grid.evaluate == "midpoint" else 0.0
    if grid.step and stretches.length.sum() > MOST_PIECES * grid.step:
        raise spec.error(("time", "step"), f"A step of {grid.step:g} makes over {MOST_PIECES:,} pieces. Lengthen it.")
    if grid.grid == "visits":
        pieces = cut_at_breaks(hazards, cut_every(stretches, grid.step) if grid.step else stretches)
        points = pieces.points(spec.time.origin, fraction * pieces.length)
    else:
        edges = _cell_edges(spec, grid, stretches, hazards.breaks["time"])
        pieces = stretches.cut_at(edges[np.isfinite(edges)], stretches.start)
        cell = np.clip(np.searchsorted(edges, pieces.start + pieces.length / 2), 1, len(edges) - 1) - 1
        time = edges[cell] + (fraction * np.diff(edges)[cell] if fraction else 0.0)
        points = Points(pieces.row, time, time - spec.time.origin, np.ones(len(pieces)))
    last = np.searchsorted(pieces.owner, np.arange(len(stretches)), side="right") - 1
    return Mesh(pieces.owner, points, pieces.length, False, points.take(last))


def _cell_edges(spec: Spec, grid: Time, stretches: Stretches, hazard_breaks: list[float]) -> Floats:
    low, high = stretches.start.min(), (stretches.start + stretches.length).max()
    if grid.step:
        first, last = np.floor((low - grid.origin) / grid.step), np.floor((high - grid.origin) / grid.step)
        if last - first > MOST_PIECES:
            raise spec.error(("time", "step"), f"A step of {grid.step:g} makes too many cells. Lengthen it.")
        return np.union1d(grid.origin + grid.step * np.arange(first, last + 2), hazard_breaks)
    assert grid.breaks
    edges = np.union1d([*grid.breaks, min(grid.origin, grid.breaks[0])], hazard_breaks)
    if low < edges[0]:
        raise spec.error(("time", "breaks"), f"The data start at {low:g}, before the first cell. Add a break there.")
    if high > edges[-1] + 1e-9 * (high - low) and grid.evaluate == "midpoint":
        message = f"The last cell has no end, and so no midpoint. Add a break at or after {high:g}."
        raise spec.error(("time", "breaks"), message)
    return edges if grid.evaluate == "midpoint" else np.append(edges, np.inf)
