"""Following cohorts through a semi-Markov model, with any state graph, on one grid of cells.

Time is cut into cells. Those who enter a state within a cell are a cohort, taken to enter at its middle, and each
cohort is followed through the later cells with its own integrated hazards. The error is of second order in the
cells' width.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets, ragged
from msm_cli.model.blends import is_stepwise
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.mesh import Mesh, exact_mesh, magnus_pieces, natural_steps, smooth_segments
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.model.stationary import TimeSpent
from msm_cli.model.steepness import cut_where_steep, may_be_steep_in_stays
from msm_cli.predict.solvers.blends import log_hazards_at, people_in
from msm_cli.predict.solvers.interface import Flows, Occupancy, OccupancyFunction
from msm_cli.predict.solvers.tariff import Tariff, cut_where_rewards_jump

NEARLY_ONE = 1 - 1e-12  # keeps a cycle of instant moves solvable
MOST_VALUES = 1_000_000  # hazards held at once
LOG_INSTANT = 200.0  # hazard * time is capped at exp of this, so that sums of them stay finite
FEW_STEPS = 2  # a first guess of more shows that a pole or several knots are near
YOUNG = 3.0  # cells since entry, within which a steep hazard can change much in one cell
TINY = 1e-300  # stands in for a divisor of 0
NOBODY_STAYS = 60.0  # hazard * time: capping each piece here keeps a running sum of them accurate


@dataclass(frozen=True)
class Fates:
    """Of a member of each cohort who is there as a cell begins. A case is a draw and a person.

    The last axis runs over the cells and, within each, its cohorts.
    """

    exits: Floats  # [case, arrow, ...]: the chance of making this move within the cell
    time: Floats  # [case, living state, ...]: the expected time spent there within the cell
    staying: Floats  # [case, living state, ...]: the chance of staying to the cell's end
    earned: Floats | None  # [case, living state, ..., reward]: under a tariff, the expected earnings within the cell


@dataclass(frozen=True)
class MixInLeadIn:
    """At this edge of the lead-in, the states are given new shares. Each keeps its own times in state."""

    edge: int
    shares: Callable[[Floats], Floats]  # from free[draw, parameter] to [draw, state]


class Cohorts:
    """For people who each have a row of covariates, a start and a time in state; `edges` are times since the start.

    With `lead_in`, that many cells only serve to give the time already spent in each state. Everyone begins them in
    the graph's origin, and the results are conditional on the state at their end.

    With `spent`, there is one person, who was met in mid-stay: each of its durations is a cohort from the start.
    """

    def __init__(
        self,
        model: Model,
        covariates: CovariateTable,
        values: Floats,
        flows: Flows,
        people: Stretches,
        edges: Floats,
        fineness: int = 1,
        lead_in: int = 0,
        mix: MixInLeadIn | None = None,
        spent: TimeSpent | None = None,
    ) -> None:
        """The mesh within the cells is made for the coefficients `values`, with more steps as `fineness` rises."""
        self.model = model
        self.flows = flows
        self.edges = edges
        self.lead_in = lead_in
        self.mix = mix
        self.n_people = len(people)
        self._of_one_draw: dict[bytes, Occupancy] = {}
        self.living = np.unique(flows.source)
        if flows.tariff:  # cohorts are followed wherever they earn, even in a state that they cannot leave
            self.living = np.union1d(self.living, flows.tariff.states).astype(np.int64)
        self.source = np.searchsorted(self.living, flows.source)  # of each arrow, among the living states
        self.leaves = (flows.source == self.living[:, None]).astype(float)  # [living state, arrow]

        self.spent = spent
        already_spent = people.duration[:, None]  # [person, cohort that is there from the start]
        if spent:
            already_spent = spent.durations[None]
            self.log_hazards_before = log_hazards_at(model, covariates, spent.points)
        self.n_first = already_spent.shape[1]

        # Each cell has those cohorts, one for each earlier cell, and last one that enters within it.
        cell, cohort = ragged(np.arange(len(edges) - 1) + self.n_first + 1)
        person = np.repeat(np.arange(len(people)), len(cell))
        stretches = _stretches(people, already_spent, edges, cell, cohort)
        is_steep = may_be_steep_in_stays(model.hazards, covariates, values, people)
        mesh = _mesh(model, covariates, values if is_steep else None, stretches, fineness, flows.tariff)

        self.log_hazards = flows.shifted(log_hazards_at(model, covariates, mesh.points))
        self.log_weight = np.log(mesh.weight)
        self.paired = mesh.paired
        self.owner = mesh.owner
        self.first_points = np.searchsorted(mesh.owner, np.arange(len(stretches)))
        in_lead_in = np.tile(cell < lead_in, len(people))[mesh.owner]
        self.active = np.where(in_lead_in, 1.0, flows.active[:, None])
        since_start = mesh.points.time - people.start[person[mesh.owner]] - edges[lead_in]
        self.discounts = np.exp(-flows.discount * since_start.clip(0))
        self.discounted_time = self._pieces(mesh.weight * self.discounts)
        self.gains = None
        if flows.tariff:  # a reward need not be defined in the lead-in, so there the last point stands in
            counted_points = mesh.points.take(np.where(in_lead_in, len(in_lead_in) - 1, np.arange(len(in_lead_in))))
            self.gains = flows.tariff.gains_at(counted_points, mesh.weight)

    def __call__(self, free: Floats) -> Occupancy:
        """From the start (after any lead-in) to each edge, as [draw * person, edge, from, to]."""
        if len(free) > 1:
            return self._in_chunks(free)
        # The estimate is asked for as the finer of a pair of grids, as the coarser, and then for the answer.
        key = free.tobytes()
        known = self._of_one_draw
        if key not in known:
            known = {key: self._follow(free)}
            self._of_one_draw = known
        return known[key]

    def _in_chunks(self, free: Floats) -> Occupancy:
        n_rows = len(self.flows.source)
        if self.gains:
            n_rows = max(n_rows, self.flows.n_stays * len(self.living))
        chunk = max(1, MOST_VALUES // (len(self.log_weight) * n_rows))
        parts = [self._follow(free[first : first + chunk]) for first in range(0, len(free), chunk)]
        return Occupancy.joined(parts, axis=0)

    def _pieces(self, at_points: Floats) -> Floats:
        return magnus_pieces(at_points) if self.paired else at_points

    def _fates(self, free: Floats) -> Fates:
        """Each piece is solved exactly, so that a stay much shorter than a cell still gets its length."""
        log_mass = self.log_hazards(free) + self.log_weight
        mass_at_points = np.exp(np.minimum(log_mass, LOG_INSTANT, out=log_mass), out=log_mass)
        measure = self._measure_of_stays(mass_at_points)
        gains = self.gains(free, mass_at_points)[:, :, self.living] if self.gains else None
        mass = self._pieces(mass_at_points)
        mass *= self.active
        leaving = np.maximum(self.leaves @ mass, TINY)

        # The mean chance of still staying, over a piece with mass H: exp(-the masses before it) (1 - exp(-H)) / H.
        bounded = np.minimum(leaving, NOBODY_STAYS)
        before = np.cumsum(bounded, axis=2) - bounded
        stays_until_piece = np.exp(before[..., self.first_points][..., self.owner] - before)
        mean_staying = stays_until_piece * -np.expm1(-leaving) / leaving
        return Fates(
            exits=self._sum_by_stretch(mass * mean_staying[:, self.source]),
            time=self._sum_by_stretch(mean_staying * measure),
            staying=np.exp(-self._sum_by_stretch(leaving)),
            earned=None if gains is None else self._earned(gains, mean_staying),
        )

    def _earned(self, gains: Floats, mean_staying: Floats) -> Floats:
        """From gains[draw, reward, living state, point]."""
        by_piece = magnus_pieces(gains, may_be_negative=True) * mean_staying[:, None]
        return np.stack([self._sum_by_stretch(of_reward) for of_reward in by_piece.swapaxes(0, 1)], axis=-1)

    def _measure_of_stays(self, mass_at_points: Floats) -> Floats:
        """For each piece, discounted: its length, or as [draw, 1, piece] the mass of the transition that is counted."""
        if self.flows.counted is None:
            return self.discounted_time
        arrows = self.flows.counted_arrows
        by_arrow = self._pieces(mass_at_points[:, arrows] * self.discounts) * self.active[arrows]
        return by_arrow.sum(axis=1, keepdims=True)

    def _sum_by_stretch(self, by_piece: Floats) -> Floats:
        """From [draw, row, piece] to [case, row, cell and cohort]."""
        sums = np.add.reduceat(by_piece, self.first_points, axis=2)
        by_person = sums.reshape(*sums.shape[:2], self.n_people, -1).swapaxes(1, 2)
        return by_person.reshape(-1, *by_person.shape[2:])

    def _follow(self, free: Floats) -> Occupancy:
        """Cell by cell: a new cohort arrives, and every cohort spends time in its state and is thinned."""
        fates = self._fates(free)
        living = self.living
        size = self.flows.size
        n_cells = len(self.edges) - 1
        n_cases = len(fates.exits)
        cell_cohorts = offsets(np.arange(n_cells) + self.n_first + 1)

        # [case, state, first state, cohort]
        mass: Floats = np.zeros((n_cases, len(living), len(living), self.n_first + n_cells))
        mass[..., : self.n_first] = np.eye(len(living))[:, :, None]
        if self.spent:
            mass[..., : self.n_first] *= self.spent.shares(self.log_hazards_before(free))[:, 0, living, None]
        entered = np.zeros((n_cases, len(living), size))
        stayed = np.zeros((n_cases, len(living), len(living)))
        matrices = np.tile(np.eye(size), (n_cases, n_cells + 1, 1, 1))
        stays = np.zeros_like(matrices)
        earned = np.zeros((n_cases, n_cells + 1, size, self.flows.n_stays))
        since_start = self.edges - self.edges[self.lead_in]
        cell_times = np.diff(since_start) * np.exp(-self.flows.discount * (since_start[:-1] + since_start[1:]) / 2)
        first_shares = (living == self.model.graph.origin).astype(float)
        for cell in range(n_cells):
            if self.mix and cell == self.mix.edge:
                mass = self._given_each_state(mass, first_shares)
                first_shares = np.repeat(self.mix.shares(free)[:, living], self.n_people, axis=0)
            if self.lead_in and cell == self.lead_in:
                mass = self._given_each_state(mass, first_shares)
            cohorts = slice(cell_cohorts[cell], cell_cohorts[cell + 1])
            present = mass[..., : self.n_first + cell + 1]
            arriving = self._arrivals(present, fates.exits[..., cohorts])
            present[..., -1] = arriving[..., living].mT
            time_in_cell = (present @ fates.time[:, :, cohorts, None])[..., 0].mT
            if fates.earned is not None and cell >= self.lead_in:
                earned_in_cell = (present @ fates.earned[:, :, cohorts]).sum(axis=1)  # [case, first state, reward]
                earned[:, cell + 1, living] = earned[:, cell, living] + earned_in_cell
            present *= fates.staying[:, :, None, cohorts]
            if cell < self.lead_in:
                continue
            stayed += time_in_cell
            # In a state that cannot be left, newcomers spend half of the cell.
            stays[:, cell + 1, living] = stays[:, cell, living] + (entered + arriving / 2) * cell_times[cell]
            entered += arriving
            matrices[:, cell + 1, living] = entered  # which is right for the states that cannot be left
            matrices[:, cell + 1, living[:, None], living] = present.sum(axis=-1).mT
            stays[:, cell + 1, living[:, None], living] = stayed

        if fates.earned is not None:
            stays = earned
        discounts = np.exp(-self.flows.discount * since_start[self.lead_in :])
        return Occupancy(matrices[:, self.lead_in :] * discounts[:, None, None], stays[:, self.lead_in :])

    def _arrivals(self, present: Floats, exits: Floats) -> Floats:
        """[case, first state, state]: the entries within one cell.

        With b the entries from the earlier cohorts, and F the chances that a newcomer moves on before the cell ends,
        all the entries g solve g = b + g F.
        """
        size = self.flows.size
        enters = np.eye(size)[self.flows.target]
        moved = [present[:, state, :, :-1] @ exits[:, move, :-1, None] for move, state in enumerate(self.source)]
        from_earlier: Floats = np.concatenate(moved, axis=-1) @ enters
        onward = np.zeros((len(exits), size, size))
        onward[:, self.living] = (self.leaves * exits[:, None, :, -1]) @ enters
        return np.linalg.solve(np.eye(size) - NEARLY_ONE * onward.mT, from_earlier.mT).mT

    def _given_each_state(self, mass: Floats, first_shares: Floats) -> Floats:
        """Of those who began in these shares: each state's cohorts, scaled to add up to 1, become a first state.

        A state that none of them is in keeps the cohorts of those who began in it.
        """
        states = np.arange(len(self.living))
        reached = (mass * first_shares[..., None, :, None]).sum(axis=2)
        cohorts = np.where(reached.any(axis=-1, keepdims=True), reached, mass[:, states, states])
        nobody_is_left = ~cohorts.any(axis=-1)
        cohorts[nobody_is_left, 0] = 1.0
        given = np.zeros_like(mass)
        given[:, states, states] = cohorts / cohorts.sum(axis=-1, keepdims=True)
        return given


def _stretches(people: Stretches, already_spent: Floats, edges: Floats, cell: Ints, cohort: Ints) -> Stretches:
    """For each person, and each pair of a cell and a cohort: the part of that cell for which the cohort is there."""
    middles = (edges[:-1] + edges[1:]) / 2
    entry = np.append(np.zeros(already_spent.shape[1]), middles)[cohort]
    begin = np.maximum(edges[cell], entry)
    at_entry = np.pad(already_spent, [(0, 0), (0, len(middles))])[:, cohort]
    return Stretches.of(
        row=np.repeat(people.row, len(cell)),
        start=(people.start[:, None] + begin).ravel(),
        length=np.tile(edges[cell + 1] - begin, len(people)),
        duration=(begin - entry + at_entry).ravel(),
    )


def _mesh(
    model: Model,
    covariates: CovariateTable,
    steep_at: Floats | None,
    stretches: Stretches,
    fineness: int,
    tariff: Tariff | None,
) -> Mesh:
    """One step for most stretches, which shrink with the cells. Those by a pole or a steep hazard need more."""
    hazards = model.hazards
    smooth = smooth_segments(hazards, covariates, cut_where_rewards_jump(tariff, stretches))
    segments = smooth
    if steep_at is not None:
        for person in people_in(covariates):
            segments = cut_where_steep(hazards, person, steep_at, segments)
    was_cut = np.bincount(segments.owner) > np.bincount(smooth.owner)
    steps = natural_steps(hazards, segments, np.inf).clip(1)
    needs_more = (steps > FEW_STEPS) | was_cut[segments.owner]
    if steep_at is not None:
        needs_more |= segments.duration < YOUNG * segments.length
    steps = np.where(needs_more, steps * fineness, steps)
    changes_in_segments = tariff is not None or not is_stepwise(hazards, covariates)
    return exact_mesh(hazards, stretches, segments, steps, always_paired=changes_in_segments)


def richardson(coarse: Floats, fine: Floats) -> Floats:
    """Halving the cells quarters an error of second order, so this combination has none (Richardson 1911)."""
    return (4 * fine - coarse) / 3


def extrapolated(coarse: Cohorts, fine: Cohorts, coarse_edges: Ints) -> OccupancyFunction:
    """Its spans run to each of these edges, for one person after another."""

    def by_span(by_case: Floats) -> Floats:
        return by_case.reshape(-1, fine.n_people * len(coarse_edges), *by_case.shape[2:])

    def occupancy(free: Floats) -> Occupancy:
        worse = coarse(free).of_spans(coarse_edges)
        better = fine(free).of_spans(2 * coarse_edges)
        matrices = by_span(richardson(worse.matrices, better.matrices))
        stays = by_span(richardson(worse.stays, better.stays))
        return Occupancy(matrices.clip(0), stays if fine.flows.tariff else stays.clip(0))

    return occupancy
