"""Transition matrices and expected stays of a Markov model.

P(s, t) solves Kolmogorov's forward equation dP/dt = P Q(t), and the stays are E(s, t) = integral of P(s, u) du.
Time is cut into cells at the spans' ends. The kernel solves each cell, and spans are put together from cells by

    P(s, u) = P(s, t) P(t, u)        E(s, u) = E(s, t) + P(s, t) E(t, u).
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets
from msm_cli.callers import option
from msm_cli.errors import require
from msm_cli.kernels import LANES
from msm_cli.model.blends import is_stepwise
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.fitted import Fitted
from msm_cli.model.mesh import Mesh, constant_mesh, exact_mesh, gaps_to_pole, natural_steps, smooth_segments
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.model.steepness import cut_where_stays_end, cut_where_steep
from msm_cli.predict.solvers.accuracy import Approximation, accuracy_notices, corrected, difference
from msm_cli.predict.solvers.blends import log_hazards_at, people_in
from msm_cli.predict.solvers.interface import Flows, Occupancy, OccupancyFunction, Solution, Solver, Span
from msm_cli.predict.solvers.lane_cells import earn_in_cells, solve_cells
from msm_cli.predict.solvers.stretch_matrices import carried_shares
from msm_cli.predict.solvers.tariff import cut_where_rewards_jump
from msm_cli.refining import refine, successive
from msm_cli.spec.blocks import Time

ACCURACY = 1e-7  # in a probability, and in a stay as a share of that life
DRAW_ACCURACY = 2.5e-5  # draws are solved on a coarser mesh, and corrected by its error at the estimate
GAIN_FROM_DOUBLING = 4  # a cautious figure: steps of the fourth order gain 16 once they are fine enough
FIRST_STEPS = 8  # over all the spans
SHARE_NEAR_POLES = 0.25  # of the first steps: this many more may go to the segments near a pole
STEPS_IN_A_GAP = 16  # and at most this many in a length equal to the distance from it
LONGEST_IN_GAPS = 4  # a segment that starts at a pole counts as this long
POINTS_IN_A_STEP = 2
MOST_POINTS = 100_000

# In following many people:
MOST_STRETCHES = 30_000  # people * times, up to which every time is solved for and none is interpolated
KNOTS = 24  # evenly spread, and as many again at quantiles of the times wanted


class MarkovSolver(Solver):
    accuracy = ACCURACY

    def __init__(self, fitted: Fitted, piece: float | None = None) -> None:
        super().__init__(fitted)
        self.piece = piece

    def solve(self, person: CovariateTable, flows: Flows, spans: Sequence[Span]) -> Solution:
        hazards = self.model.hazards
        edges, span_edges = np.unique(np.array(spans, dtype=float), return_inverse=True)
        cells = Stretches.of(np.zeros(len(edges) - 1, np.int64), edges[:-1], np.diff(edges))

        pieces = constant_mesh(hazards, cells, self._pieces(edges, self.piece)) if self.piece and len(cells) else None
        has_rewards = flows.tariff is not None

        def on_mesh(mesh: Mesh) -> OccupancyFunction:
            hazard_points = mesh.points
            if pieces and has_rewards:  # hazards are held in each piece, but rewards are not
                hazard_points = pieces.points.take(np.searchsorted(_inner_edges(pieces, edges), mesh.points.time))
            meshed = _MeshedSpans(self.model, person, flows, mesh, hazard_points, span_edges.reshape(-1, 2))
            return flows.averaged(meshed, np.array([span.start for span in spans]))

        if pieces and not has_rewards:
            return Solution(on_mesh(pieces))

        segments = cells.cut_at(_inner_edges(pieces, edges), cells.start) if pieces else cells
        for someone in people_in(person):
            segments = self._segments(someone, segments)
        segments = cut_where_rewards_jump(flows.tariff, segments)
        steps = natural_steps(hazards, segments, float(edges[-1] - edges[0]) / FIRST_STEPS or 1.0)
        steps = _more_near_poles(steps, segments.length, gaps_to_pole(hazards, segments))
        changes_in_segments = has_rewards or not is_stepwise(hazards, person)
        if not changes_in_segments or not len(cells):
            return Solution(on_mesh(exact_mesh(hazards, cells, segments, steps)))

        def approximations(steps: Ints) -> Iterator[Approximation]:
            for doublings in itertools.count():
                occupancy = on_mesh(exact_mesh(hazards, cells, segments, steps, always_paired=True))
                yield Approximation(occupancy, occupancy(self.fitted.free[None]))
                steps = 2 * steps
                if doublings and POINTS_IN_A_STEP * steps.sum() >= MOST_POINTS:
                    return

        def error(fine: Approximation, coarse: Approximation) -> float:
            return difference(fine, coarse, self.model, flows) / GAIN_FROM_DOUBLING

        refined = refine(successive(approximations(steps), error), ACCURACY, DRAW_ACCURACY)
        rough = refined.rough or refined.best
        # The difference between two meshes is about the error of the coarser.
        cheap = rough.coarser if GAIN_FROM_DOUBLING * rough.error < DRAW_ACCURACY else rough.version
        occupancy = corrected(cheap, refined.best.version, flows)
        return Solution(occupancy, accuracy_notices(refined.best.error, flows))

    def _pieces(self, edges: Floats, piece: float) -> Time:
        """They run from the earliest start, unless the fit had fixed pieces of its own."""
        require(
            edges[-1] - edges[0] <= MOST_POINTS * piece,
            f"{option('--piece')} {piece:g} makes over {MOST_POINTS:,} pieces. Lengthen it, or leave it out.",
        )
        of_fit = self.model.spec.time
        origin = of_fit.origin if of_fit.grid == "fixed" else float(edges[0])
        return Time.model_construct(grid="fixed", origin=origin, step=piece, evaluate=of_fit.evaluate or "midpoint")

    def _segments(self, person: CovariateTable, cells: Stretches) -> Stretches:
        """The cells, cut so that no mesh can step over a jump, a steep hazard or the ends of most stays."""
        hazards = self.model.hazards
        segments = smooth_segments(hazards, person, cells)
        if is_stepwise(hazards, person):
            return segments
        values = self.fitted.values
        segments = cut_where_steep(hazards, person, values, segments)
        return cut_where_stays_end(hazards, person, values, segments)

    def _knots(self, length: float, wanted: Floats, n_people: int) -> Floats:
        if n_people * len(wanted) > MOST_STRETCHES:
            wanted = np.quantile(wanted, np.linspace(0, 1, KNOTS), method="nearest")
        knots = np.union1d(wanted, np.linspace(0, length, KNOTS + 1))
        is_distinct = np.diff(knots, prepend=-length) > 1e-9 * length
        return knots[is_distinct]

    def _shares_at(self, knots: Floats, covariates: CovariateTable, people: Stretches, first_shares: Floats) -> Floats:
        n_cells = len(knots) - 1
        cells = Stretches.of(
            row=np.repeat(people.row, n_cells),
            start=(people.start[:, None] + knots[:-1]).ravel(),
            length=np.tile(np.diff(knots), len(people)),
        )
        later_shares = carried_shares(self.model, covariates, self.fitted.free, cells, first_shares)
        return np.concatenate([first_shares[:, None], later_shares], axis=1)


def _inner_edges(pieces: Mesh, edges: Floats) -> Floats:
    """The times at which one constant piece gives way to the next."""
    return edges[0] + np.cumsum(pieces.weight)[:-1]


def _more_near_poles(steps: Ints, lengths: Floats, gaps: Floats) -> Ints:
    """All steps are doubled together, so hundreds of short cycles should not be doubled for the sake of the first."""
    with np.errstate(divide="ignore"):
        in_gaps = np.minimum(lengths / gaps, LONGEST_IN_GAPS)
    if not in_gaps.any():
        return steps
    in_a_gap = min(SHARE_NEAR_POLES * steps.sum() / in_gaps.sum(), STEPS_IN_A_GAP)
    return np.maximum(steps, (in_a_gap * in_gaps).astype(np.int64))


class _MeshedSpans:
    """One person's spans, on one mesh of the cells. span_edges[span] is the edges at which it starts and ends."""

    def __init__(
        self, model: Model, person: CovariateTable, flows: Flows, mesh: Mesh, hazard_points: Points, span_edges: Ints
    ) -> None:
        self.model = model
        self.flows = flows
        self.mesh = mesh
        self.spans = [(start, end) for start, end in span_edges.tolist()]
        self.log_hazards = flows.shifted(log_hazards_at(model, person, hazard_points))
        self.gains = flows.tariff.gains_at(mesh.points, mesh.weight) if flows.tariff else None
        self.cell_slots = offsets(np.bincount(mesh.owner, minlength=span_edges.max()))

    def __call__(self, free: Floats) -> Occupancy:
        groups = [self._cells(free[first : first + LANES]) for first in range(0, len(free), LANES)]
        return self._put_together(Occupancy.joined(groups, axis=0))

    def _cells(self, free: Floats) -> Occupancy:
        """Of each cell, for draws that fit in one group of lanes. Spare lanes repeat the last draw."""
        mesh = self.mesh
        draw_in_lane = np.minimum(np.arange(LANES), len(free) - 1)
        lengths = np.repeat(mesh.weight[:, None], LANES, axis=1)
        with np.errstate(over="ignore"):
            masses = np.exp(self.log_hazards(free) + np.log(mesh.weight))  # [draw, arrow, point]
            if self.gains:
                cells = earn_in_cells(
                    self.flows, self.cell_slots, np.ascontiguousarray(masses.T), partial(self.gains, free)
                )
            else:
                cells = solve_cells(self.flows, self.cell_slots, masses.T[:, :, draw_in_lane], lengths, mesh.paired)
        matrices = np.moveaxis(cells.matrices, -1, 0)[: len(free)]
        stays = np.moveaxis(cells.stays, -1, 0)[: len(free)]
        return Occupancy(matrices, stays)

    def _put_together(self, cells: Occupancy) -> Occupancy:
        """Spans with one start share their beginnings, and spans with one end their tails.

        So the latest start goes first, and then its earliest end. Within this method, arrays are [draw, from, to].
        """
        if all(end == start + 1 for start, end in self.spans):  # as cycles are
            return cells.of_spans(np.array([start for start, _ in self.spans]))
        size = self.flows.size
        identity = np.broadcast_to(np.eye(size), (len(cells.matrices), size, size))
        unmoved = Occupancy(identity, np.zeros((len(identity), size, self.flows.n_stays)))
        known = {(edge, edge): unmoved for span in self.spans for edge in span}
        furthest: dict[int, int] = {}  # the last end that is known from each start
        for start, end in sorted(set(self.spans), key=lambda span: (-span[0], span[1])):
            reached = furthest.get(start, start)
            so_far = known[start, reached]
            while reached < end:
                if (reached, end) in known:
                    onward = known[reached, end]
                    reached = end
                else:
                    onward = Occupancy(cells.matrices[:, reached], cells.stays[:, reached])
                    reached += 1
                so_far = Occupancy(so_far.matrices @ onward.matrices, so_far.stays + so_far.matrices @ onward.stays)
            known[start, end] = so_far
            furthest[start] = end
        matrices = np.stack([known[span].matrices for span in self.spans], axis=1)
        stays = np.stack([known[span].stays for span in self.spans], axis=1)
        return Occupancy(matrices, stays)
