"""Transition matrices and expected stays of a Markov model, for many parameter draws or many subjects at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets, ragged
from msm_cli.errors import InputError
from msm_cli.kernels import LANES
from msm_cli.model.covariates import Covariates, Points
from msm_cli.model.design import Baseline, first_not_finite
from msm_cli.model.mesh import Mesh, constant_mesh, exact_mesh, natural_steps, smooth_segments
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.model.steepness import cut_where_stays_end, cut_where_steep, may_be_steep_in_stays
from msm_cli.spec.schema import Time

ACCURACY = 1e-7  # in a probability, and in a stay as a share of that life
DRAW_ACCURACY = 1e-4  # draws are solved on a coarser mesh, and corrected by its error at the estimate
MOST_POINTS = 100_000
INSTANT = 1e18  # rate * time
Span = tuple[float, float]
Solver = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Flows:
    """Where each hazard leads. Redirecting them answers other questions with the same solver."""

    source: Ints
    target: Ints
    active: Floats  # 1, or 0 to switch a hazard off
    size: int  # the states, and perhaps a sink after them
    discount: float = 0.0

    @classmethod
    def of(cls, model: Model, absorb: int = 0, one_stay: bool = False, discount: float = 0.0) -> "Flows":
        """The states in the mask `absorb` are never left; with `one_stay` every move leads to the sink."""
        source, target, size = model.hazards.source, model.hazards.target, len(model.graph.states)
        active = 1.0 - (absorb >> source & 1)
        return cls(
            source,
            np.full_like(target, size) if one_stay else target,
            active,
            size + bool(one_stay or discount),
            discount,
        )


@dataclass(frozen=True)
class Solution:
    solve: Callable[[Floats], tuple[Floats, Floats]]  # free[draw] to matrices and stays, each [draw, span, from, to]
    error: float


def checked_columns(model: Model, covariates: Covariates, points: Points) -> Floats:
    columns = model.hazards.design(covariates, points)
    if (found := first_not_finite(model.hazards.held + model.hazards.moving, columns)) is None:
        return columns
    culprit, term, at = found
    if isinstance(culprit, Baseline):
        what = f"time {model.spec.time.origin:g}" if culprit.clock == "time" else "a time in state of 0"
        raise InputError(f"A {type(culprit.form).__name__} hazard is defined only after {what}. Ask for a later time.")
    raise InputError(f"{term} is not finite, or is at a level that the model lacks, at time {points.time[at]:g}.")


def _cells(flows: Flows, cell_slots: Ints, rates: Floats, lengths: Floats, paired: bool) -> tuple[Floats, Floats]:
    """One group of lanes through the kernel: rates[slot, transition, lane] to two arrays [cell, from, to, lane]."""
    from msm_cli.kernels.occupancy import occupancy
    from msm_cli.kernels.rates import magnus_rates

    source, target = flows.source, flows.target
    rates = np.minimum(rates, 1e300) * flows.active[:, None]
    if rates.max(initial=0) > INSTANT:  # slow each state's exits in proportion: it saves squarings and changes nothing
        rates = rates / np.maximum((source == source[:, None]) @ rates / INSTANT, 1.0)
    rates = np.concatenate([rates, lengths[:, None]], axis=1)
    if paired:
        rates = magnus_rates(np.array([0, len(rates)]), np.zeros(1, bool), rates)
    rates, lengths = rates[:, :-1], np.ascontiguousarray(rates[:, -1])
    if flows.discount:  # a discounted life is one that also leaks to the sink
        states = np.arange(flows.size - 1)
        source, target = np.append(source, states), np.append(target, np.full_like(states, flows.size - 1))
        rates = np.concatenate([rates, np.repeat(flows.discount * lengths[:, None], len(states), axis=1)], axis=1)
    matrices, stays = np.empty((2, len(cell_slots) - 1, flows.size, flows.size, rates.shape[-1]))
    occupancy(cell_slots, np.ascontiguousarray(rates), lengths, source, target, matrices, stays)
    return matrices, stays


class _Solver:
    """The spans' matrices on one mesh of the cells between their ends."""

    def __init__(self, model: Model, covariates: Covariates, flows: Flows, mesh: Mesh, spans: Ints) -> None:
        self.model, self.flows, self.mesh, self.spans = model, flows, mesh, spans
        self.columns = checked_columns(model, covariates, mesh.points)
        self.cell_slots = offsets(np.bincount(mesh.owner, minlength=spans.max()))

    def __call__(self, free: Floats) -> tuple[Floats, Floats]:
        lengths, found = np.repeat(self.mesh.weight[:, None], LANES, axis=1), []
        with np.errstate(over="ignore"):
            for first in range(0, len(free), LANES):
                values = self.model.parameters.expand(free[first : first + LANES])
                rates = np.exp(self.model.hazards.log_hazards(values, self.columns) + np.log(self.mesh.weight))
                lanes = rates.T[:, :, np.minimum(np.arange(LANES), len(values) - 1)]
                found.append(
                    np.array(_cells(self.flows, self.cell_slots, lanes, lengths, self.mesh.paired))[..., : len(values)]
                )
        matrices, stays = np.concatenate(found, axis=-1).transpose(0, 1, 4, 2, 3)
        return self._compose(matrices, stays)

    def _compose(self, matrices: Floats, stays: Floats) -> tuple[Floats, Floats]:
        """Spans with one start share their beginnings, and spans with one end their tails."""
        identity = np.broadcast_to(np.eye(self.flows.size), matrices.shape[1:])
        done = {(end, end): (identity, identity * 0) for end in np.unique(self.spans).tolist()}
        for start, end in sorted(map(tuple, self.spans.tolist()), key=lambda span: (-span[0], span[1])):
            at = (
                max(stop for begin, stop in done if begin == start and stop <= end) if (start, end) not in done else end
            )
            matrix, stay = done[start, at]
            while at < end:
                onward, more, at = (*done[at, end], end) if (at, end) in done else (matrices[at], stays[at], at + 1)
                matrix, stay = matrix @ onward, stay + matrix @ more
            done[start, end] = matrix, stay
        both = [done[start, end] for start, end in self.spans.tolist()]
        return np.stack([matrix for matrix, _ in both], axis=1), np.stack([stay for _, stay in both], axis=1)


def difference(one: tuple[Floats, Floats], other: tuple[Floats, Floats], model: Model) -> float:
    """Between two solutions: in a probability, or in a stay as a share of that life."""
    size, living = len(model.graph.states), model.graph.members(model.graph.living)
    matrices = np.abs(one[0] - other[0])[..., :size, :size].max()
    lives = np.maximum(one[1][..., living].sum(axis=-1, keepdims=True), 1e-300)
    stays = (np.abs(one[1] - other[1])[..., living] / lives).max()
    return float(np.nan_to_num(max(matrices, stays), nan=1.0))


def corrected(
    coarse: Callable[[Floats], tuple[Floats, Floats]], at_estimate: tuple[Floats, Floats], best: tuple[Floats, Floats]
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """A cheap solver, scaled to give the best solution at the estimate."""
    factors = [
        np.divide(b, a, out=np.ones_like(a), where=(a > 0) & (b < 2 * a))
        for a, b in zip(at_estimate, best, strict=True)
    ]
    shifts = [b - a * factor for a, b, factor in zip(at_estimate, best, factors, strict=True)]

    def solve(free: Floats) -> tuple[Floats, Floats]:
        matrices, stays = (found * f + shift for found, f, shift in zip(coarse(free), factors, shifts, strict=True))
        return matrices.clip(0, 1), stays.clip(0)

    return solve


def solve_spans(
    model: Model, covariates: Covariates, free: Floats, flows: Flows, spans: Sequence[Span], piece: float | None = None
) -> Solution:
    """With `piece`, hazards are constant over pieces of that length from the earliest start."""
    hazards, spec = model.hazards, model.spec
    edges, places = np.unique(np.array(spans, dtype=float), return_inverse=True)
    cells = Stretches.of(np.zeros(len(edges) - 1, np.int64), edges[:-1], np.diff(edges))
    places = places.reshape(-1, 2)
    if piece and len(cells):
        if edges[-1] - edges[0] > MOST_POINTS * piece:
            raise InputError(f"--piece {piece:g} makes over {MOST_POINTS:,} pieces. Lengthen it, or leave it out.")
        origin = spec.time.origin if spec.time.grid == "fixed" else float(edges[0])
        grid = Time.model_construct(grid="fixed", origin=origin, step=piece, evaluate=spec.time.evaluate or "midpoint")
        return Solution(_Solver(model, covariates, flows, constant_mesh(hazards, cells, grid), places), 0.0)
    segments = smooth_segments(hazards, covariates, cells)
    if not hazards.stepwise:
        values = model.parameters.expand(free)
        segments = cut_where_steep(hazards, covariates, values, segments)
        segments = cut_where_stays_end(hazards, covariates, values, segments)
    steps = natural_steps(hazards, segments, float(edges[-1] - edges[0]) / 8 or 1.0)
    solver = _Solver(model, covariates, flows, exact_mesh(hazards, cells, segments, steps), places)
    if hazards.stepwise or not len(cells):
        return Solution(solver, 0.0)
    found, cheap, error = solver(free[None]), None, np.inf
    while error == np.inf or (error > ACCURACY and 4 * steps.sum() < MOST_POINTS):
        steps = 2 * steps
        solver, previous = _Solver(model, covariates, flows, exact_mesh(hazards, cells, segments, steps), places), found
        found = solver(free[None])
        error = difference(found, previous, model) / 4
        cheap = cheap or ((solver, found) if error < DRAW_ACCURACY / 4 else None)
    return Solution(corrected(*(cheap or (solver, found)), found), error)


def stretch_matrices(
    model: Model, covariates: Covariates, free: Floats, stretches: Stretches, accuracy: float = 1e-5
) -> Floats:
    """The transition matrix of each stretch, as [stretch, from, to]: for subjects, each with their own covariates."""
    hazards, values = model.hazards, model.parameters.expand(free)
    result = np.empty((len(stretches), len(model.graph.states), len(model.graph.states)))
    first, last = model.facts.time_range or (0.0, float(stretches.length.max(initial=1.0)))
    rough = np.arange(len(stretches))
    is_steep = may_be_steep_in_stays(hazards, covariates, values, stretches)
    for doubling in range(8):
        some = Stretches.of(
            stretches.row[rough], stretches.start[rough], stretches.length[rough], stretches.duration[rough]
        )
        segments = smooth_segments(hazards, covariates, some)
        if is_steep:
            segments = cut_where_steep(hazards, covariates, values, segments)
        steps = natural_steps(hazards, segments, (last - first) / 4 or 1.0) << doubling
        found = _by_stretch(model, covariates, values, exact_mesh(hazards, some, segments, steps), len(some))
        still_rough = (
            np.abs(found - result[rough]).max(axis=(1, 2), initial=0) > 4 * accuracy if doubling else rough >= 0
        )
        result[rough], rough = found, rough[still_rough]
        if hazards.stepwise or not len(rough):
            break
    return result


def _by_stretch(model: Model, covariates: Covariates, values: Floats, mesh: Mesh, count: int) -> Floats:
    rates = _weighted_hazards(model, covariates, values, mesh)
    counts = np.bincount(mesh.owner, minlength=count)
    order = np.argsort(counts, kind="stable")
    lanes = np.append(order, np.repeat(order[-1:], -count % LANES)).reshape(-1, LANES)
    slots = counts[lanes].max(axis=1, initial=0)
    group, place = ragged(slots)
    point = np.where(place[:, None] < counts[lanes][group], offsets(counts)[lanes][group] + place[:, None], -1)
    padded = np.hstack([rates, np.zeros((len(rates), 1))])[:, point].transpose(1, 0, 2)
    matrices, _ = _cells(Flows.of(model), offsets(slots), padded, np.zeros(point.shape), mesh.paired)
    result = np.empty((count, *matrices.shape[1:3]))
    result[lanes.ravel()] = matrices.transpose(0, 3, 1, 2).reshape(-1, *matrices.shape[1:3])
    return result


def _weighted_hazards(model: Model, covariates: Covariates, values: Floats, mesh: Mesh) -> Floats:
    """weight * hazard, as [transition, point]."""
    with np.errstate(over="ignore", divide="ignore"):
        return np.exp(
            model.hazards.log_hazards(values, checked_columns(model, covariates, mesh.points)) + np.log(mesh.weight)
        )
