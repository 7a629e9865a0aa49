"""From stretches of time to the points at which their hazards are evaluated, with quadrature weights.

Transition probabilities solve dP/dt = P Q(t). Where Q is constant for a time h, P = exp(h Q). Elsewhere we take
commutator-free Magnus steps of order 4 (Blanes and Moan 2006). With Q1 and Q2 at the two Gauss points of a step,
which lie (1/2 ∓ √3/6) h from its start,

    P = exp(h (a Q1 + b Q2)) exp(h (b Q1 + a Q2)) + O(h^5),    a = 1/4 + √3/6,  b = 1/4 - √3/6.

So a step is just two constant pieces, and whatever uses a mesh needs only matrix exponentials. Since b < 0, a hazard
that changes over 14-fold between the points would give a piece a negative rate: that is clipped, keeping the total.
"""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints, ragged
from msm_cli.model.blends import kinks_of, plain_people
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.model.segments import Stretches, cut_at_breaks, cut_at_switches, cut_at_table_rows, cut_every
from msm_cli.spec.blocks import Time
from msm_cli.spec.schema import Spec

GAUSS = 0.5 + np.array([-1.0, 1.0]) * 3**0.5 / 6  # as fractions of a step
MOST_PIECES = 20_000_000  # of a grid; more would not fit in memory
ROUNDING = 1e-9  # of the data's range: they may end this far past the last cell

# Towards a pole, depth is counted in e-foldings of the distance from it.
DEEPEST = 600.0
SMALLEST = 690.0  # exp(-690) is as close to 0 as a double can safely go
LEAST_GRADED_DEPTH = 1e-3  # a segment this far from a pole takes even steps; grading would only lose digits
# A first guess adds this many steps for each e-folding of the depth itself, up to a limit. Refining corrects it.
STEPS_TOWARDS_POLE = 1.5
DEEPEST_GUESS = 40.0


@dataclass(frozen=True)
class Mesh:
    owner: Ints  # each point's stretch, in order
    points: Points
    weight: Floats  # [point]: the time that it stands for
    paired: bool  # successive pairs are the Gauss points of a Magnus step; otherwise each is a constant piece
    ends: Points  # for each stretch, where the hazard of an exact entry at its end is evaluated


def smooth_segments(hazards: Hazards, covariates: CovariateTable, stretches: Stretches) -> Stretches:
    """The stretches, cut wherever a hazard jumps or has a corner: a mesh across a jump never settles.

    They are cut at poles too, so that however short a part lies where a hazard is undefined, it is noticed.
    """
    stretches = stretches.cut_at(np.array(sorted(hazards.poles["time"])), stretches.start)
    stretches = cut_at_breaks(hazards, stretches.cut_at(kinks_of(covariates), stretches.start))
    for person in plain_people(covariates):
        stretches = cut_at_table_rows(hazards, person, cut_at_switches(hazards, person, stretches))
    return stretches


def gaps_to_pole(hazards: Hazards, segments: Stretches) -> Floats:
    """[segment]: how long before its start a hazard was last infinite; infinity if never."""
    gaps = np.full(len(segments), np.inf)
    for clock, poles in hazards.poles.items():
        for pole in poles:
            gap = segments.reading(clock) - pole
            gaps = np.where(gap >= 0, np.minimum(gaps, gap), gaps)
    return gaps


def natural_steps(hazards: Hazards, segments: Stretches, typical_step: float) -> Ints:
    """[segment]: a first guess at the number of Magnus steps that it needs; at least one for each knot in it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = np.minimum(np.log1p(segments.length / gaps_to_pole(hazards, segments)), DEEPEST_GUESS)
    steps = np.ceil(segments.length / typical_step + STEPS_TOWARDS_POLE * np.log1p(depth))
    for clock, knots in hazards.knots:
        start = segments.reading(clock)
        knots_inside = np.searchsorted(knots, start + segments.length) - np.searchsorted(knots, start)
        steps = np.maximum(steps, knots_inside)
    return np.where(segments.length > 0, steps, 0).astype(np.int64)


def graded(fraction: Floats, length: Floats, gap: Floats, deepest: Floats) -> tuple[Floats, Floats]:
    """Map (0, 1) on to (0, length), for a pole at -gap. Returns the images and the map's derivative.

    Even steps become steps in log(t + gap) that widen geometrically towards the pole, where they stop `deepest`
    e-foldings down. Layers in t itself would stall: a Weibull of shape 0.1 has a tenth of its mass below 1e-10.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = np.log1p(length / gap)
        extent = np.log1p(np.minimum(depth, np.minimum(deepest, np.log(length) + SMALLEST)))
        descent = np.expm1(extent * (1 - fraction))  # in e-foldings, from the end
        from_pole = (gap + length) * np.exp(-descent)
        is_graded = depth > LEAST_GRADED_DEPTH
        elapsed = np.where(is_graded, from_pole - gap, fraction * length)
        derivative = np.where(is_graded, from_pole * (descent + 1) * extent, length)
    return elapsed, derivative


def depth_for(steps: Ints) -> Floats:
    """How deep to go towards a pole. It grows with the steps, so that a finer mesh also tests the part left out."""
    return np.minimum(2.0 * steps.astype(float) ** 2, DEEPEST)


def exact_mesh(
    hazards: Hazards, stretches: Stretches, segments: Stretches, steps: Ints, always_paired: bool = False
) -> Mesh:
    """Fourth-order steps on `smooth_segments`; or one piece each, which is exact, if the hazards are stepwise.

    `always_paired` is for an integrand that changes with time even then, as a reward or a waning effect may.
    """
    ends = stretches.just_before_end(hazards)
    if always_paired or not hazards.stepwise:
        return _gauss_mesh(hazards, segments, steps, ends)
    pieces = segments.take(np.flatnonzero(segments.length > 0))
    middles = pieces.points(hazards.spec.time.origin, pieces.length / 2)
    return Mesh(pieces.owner, middles, pieces.length, paired=False, ends=ends)


def _gauss_mesh(hazards: Hazards, segments: Stretches, steps: Ints, ends: Points) -> Mesh:
    """Two points for each step. Steps are even, except towards a pole."""
    index, place = ragged(2 * steps)
    segment = segments.take(index)  # of each point
    n_steps = steps[index]
    step = place >> 1
    is_second = place & 1
    fraction = (step + GAUSS[is_second]) / n_steps
    if any(hazards.poles.values()):
        gap = gaps_to_pole(hazards, segments)[index]
        elapsed, derivative = graded(fraction, segment.length, gap, depth_for(steps)[index])
    else:
        elapsed = fraction * segment.length
        derivative = segment.length
    points = segment.points(hazards.spec.time.origin, elapsed)
    return Mesh(segment.owner, points, derivative / (2 * n_steps), paired=True, ends=ends)


def magnus_pieces(at_points: Floats, may_be_negative: bool = False) -> Floats:
    """From weight * hazard at pairs of Gauss points, on the last axis, to the two constant pieces of each step.

    This is what `kernels.rates.magnus_rates` does to lanes. Each piece keeps the sign of its step.
    """
    early = at_points[..., 0::2]
    late = at_points[..., 1::2]
    both = early + late
    pieces = np.empty_like(at_points)
    least = np.minimum(both, 0.0) if may_be_negative else 0.0
    most = np.maximum(both, 0.0) if may_be_negative else both
    pieces[..., 0::2] = np.clip(both / 2 + (early - late) / 3**0.5, least, most)
    pieces[..., 1::2] = both - pieces[..., 0::2]
    return pieces


def constant_mesh(hazards: Hazards, stretches: Stretches, grid: Time) -> Mesh:
    """The pieces of `grid: visits` or `grid: fixed`."""
    spec = hazards.spec
    fraction = 0.5 if grid.evaluate == "midpoint" else 0.0  # of a piece or cell, at which hazards are taken
    if grid.step and stretches.length.sum() > MOST_PIECES * grid.step:
        raise spec.error(("time", "step"), f"A step of {grid.step:g} makes over {MOST_PIECES:,} pieces. Lengthen it.")
    if grid.grid == "visits":
        pieces = cut_at_breaks(hazards, cut_every(stretches, grid.step) if grid.step else stretches)
        points = pieces.points(spec.time.origin, fraction * pieces.length)
    else:
        edges = _cell_edges(spec, grid, stretches, hazards.breaks["time"])
        pieces = stretches.cut_at(edges[np.isfinite(edges)], stretches.start)
        cell = np.clip(np.searchsorted(edges, pieces.start + pieces.length / 2), 1, len(edges) - 1) - 1
        time = edges[cell]
        if fraction:  # otherwise the last cell may be endless
            time = time + fraction * np.diff(edges)[cell]
        points = Points(pieces.row, time, time - spec.time.origin, np.ones(len(pieces)))
    last_piece = np.searchsorted(pieces.owner, np.arange(len(stretches)), side="right") - 1
    return Mesh(pieces.owner, points, pieces.length, paired=False, ends=points.take(last_piece))


def _cell_edges(spec: Spec, grid: Time, stretches: Stretches, hazard_breaks: list[float]) -> Floats:
    """The edges of a fixed grid's cells, which cover these stretches."""
    low = stretches.start.min()
    high = (stretches.start + stretches.length).max()
    if grid.step:
        first = np.floor((low - grid.origin) / grid.step)
        last = np.floor((high - grid.origin) / grid.step)
        if last - first > MOST_PIECES:
            raise spec.error(("time", "step"), f"A step of {grid.step:g} makes too many cells. Lengthen it.")
        return np.union1d(grid.origin + grid.step * np.arange(first, last + 2), hazard_breaks)
    assert grid.breaks
    edges = np.union1d([*grid.breaks, min(grid.origin, grid.breaks[0])], hazard_breaks)
    if low < edges[0]:
        raise spec.error(("time", "breaks"), f"The data start at {low:g}, before the first cell. Add a break there.")
    if high > edges[-1] + ROUNDING * (high - low) and grid.evaluate == "midpoint":
        message = f"The last cell has no end, and so no midpoint. Add a break at or after {high:g}."
        raise spec.error(("time", "breaks"), message)
    return edges if grid.evaluate == "midpoint" else np.append(edges, np.inf)
