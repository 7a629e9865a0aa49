"""Transition matrices and expected stays of a semi-Markov model: `Cohorts` on ever finer cells, extrapolated."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.callers import option
from msm_cli.errors import require
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.model.stationary import TimeSpent
from msm_cli.notices import Notice
from msm_cli.predict.solvers.accuracy import Approximation, accuracy_notices, corrected, difference
from msm_cli.predict.solvers.blends import log_hazards_at, people_in
from msm_cli.predict.solvers.cell_grid import (
    ACCURACY,
    DRAW_ACCURACY,
    FIRST_CELLS,
    CellGrid,
    choose_cells,
    one_stretch,
    short_stays,
)
from msm_cli.predict.solvers.cohorts import Cohorts, MixInLeadIn, extrapolated, richardson
from msm_cli.predict.solvers.cycles import cycles_to_solve_together, solve_together
from msm_cli.predict.solvers.earlier_stays import healthy_times, newly_entered_notices
from msm_cli.predict.solvers.interface import EarlierMix, Flows, Occupancy, OccupancyFunction, Solution, Solver, Span
from msm_cli.predict.solvers.tariff import cut_where_rewards_jump
from msm_cli.refining import refine, successive
from msm_cli.spec.schema import TIME_IN_STATE

FIRST_LEAD_IN_CELLS = 8
MOST_CELLS = 600
MOST_ENDS = 200  # each is the edge of a cell, and the work grows with the square of the cells
MOST_ENDS_WITH_SHORT_STAYS = 4  # solved together: each brings cells of its own

# In following many people:
CELLS = 12  # and then twice as many
CROWDING = 1.5  # a power that narrows the early cells, where hazards change most with the time in state


@dataclass(frozen=True)
class _LeadIn:
    """The time before a start that gives the times in state. With none, they are the solver's `time_in_state`."""

    from_origin: float = 0.0  # from when everyone was in the origin, up to the earlier mix or else the start
    from_mix: float = 0.0  # from the earlier mix to the start
    mix: EarlierMix | None = None
    in_mid_stay: int = 0  # the states whose times in state are stationary as it begins

    @property
    def length(self) -> float:
        return self.from_origin + self.from_mix

    def mix_on(self, grid: CellGrid) -> MixInLeadIn | None:
        if self.mix is None or not self.from_mix:
            return None
        return MixInLeadIn(int(grid.edge_of(np.array(self.from_origin))), self.mix.shares)


class SemiMarkovSolver(Solver):
    is_costly = True
    accuracy = ACCURACY

    def __init__(self, fitted: Fitted, time_in_state: float | None = None) -> None:
        super().__init__(fitted)
        self.time_in_state = time_in_state or 0.0
        self.time_in_state_is_given = time_in_state is not None

    def solve(self, person: CovariateTable, flows: Flows, spans: Sequence[Span]) -> Solution:
        return self._solve(person, flows, spans, [_LeadIn() for _ in spans])

    def solve_for_mix(
        self,
        person: CovariateTable,
        flows: Flows,
        spans: Sequence[Span],
        states: Sequence[int],
        earlier: EarlierMix | None = None,
    ) -> tuple[Solution | None, list[Notice]]:
        """Stays have lasted as long as the model says, under `onset.stationary` or since `onset.healthy_at`."""
        if earlier and flows.averaging and len(states) > 1:
            self._check_copies_share_a_mix()
        starts = np.array([span.start for span in spans])
        mix_times = starts if earlier is None else np.full(len(spans), earlier.time)
        timed_states = self._timed_among(states)
        if self.model.spec.onset.stationary and timed_states:
            in_mid_stay = [
                _LeadIn(0.0, since_mix, earlier, timed_states) for since_mix in (starts - mix_times).tolist()
            ]
            return self._solve(person, flows, spans, in_mid_stay), []
        since_healthy, notices = self._since_healthy(person, states, mix_times, is_earlier=earlier is not None)
        if since_healthy is None and earlier is None:
            return None, notices
        from_origin = np.zeros(len(spans)) if since_healthy is None else since_healthy
        lengths = zip(from_origin.tolist(), (starts - mix_times).tolist(), strict=True)
        lead_ins = [_LeadIn(before_mix, after_mix, earlier) for before_mix, after_mix in lengths]
        return self._solve(person, flows, spans, lead_ins), notices

    def _check_copies_share_a_mix(self) -> None:
        heterogeneity = self.model.heterogeneity
        assert heterogeneity
        require(
            not heterogeneity.first_states and heterogeneity.healthy_at is None,
            f"Here the time in state matters, and the {heterogeneity.part} depends on the first state, so "
            f"{option('--start-time')} can follow people from one state only. Name it with {option('--start')}.",
        )

    def _timed_among(self, states: Sequence[int]) -> int:
        """Those for which the time already spent matters, and was not given."""
        if self.time_in_state_is_given:
            return 0
        spec = self.model.spec
        return (duration_states(spec) | spec.states_with_timed_rewards) & sum(1 << state for state in states)

    def _time_spent(self, person: CovariateTable, life: Stretches, states: int) -> TimeSpent:
        def at_estimate(points: Points) -> Floats:
            return log_hazards_at(self.model, person, points)(self.fitted.free[None])[0]

        return TimeSpent.of(self.model, person, life.row, life.start, states, at_estimate)

    def _since_healthy(
        self, person: CovariateTable, states: Sequence[int], starts: Floats, is_earlier: bool
    ) -> tuple[Floats | None, list[Notice]]:
        """How long before each start everyone was in the origin; None if that is unknown, or not needed."""
        spec = self.model.spec
        timed_states = self._timed_among(states)
        if not timed_states:
            return None, []
        healthy_at, *of_others = [healthy_times(spec, someone, starts) for someone in people_in(person)]
        require(
            all(np.array_equal(np.asarray(healthy_at), np.asarray(times)) for times in of_others),
            f"{option('--decompose')} needs the same `onset.healthy_at` on both sides, since it is neither a hazard "
            f"nor a share of the mix. Give {option('--time-in-state')}, which takes its place.",
        )
        notices = newly_entered_notices(spec, timed_states, healthy_at, starts, is_earlier)
        if healthy_at is None:
            return None, notices
        return np.maximum(starts - healthy_at, 0.0), notices

    def further_clocks(self) -> dict[str, float]:
        return {TIME_IN_STATE: self.time_in_state}

    def cycle_notices(self) -> list[Notice]:
        text = (
            f"Each cycle starts at the same {option('--time-in-state')}, so for a semi-Markov model these matrices do "
            "not multiply. Ask for each time in state that your tunnel states need."
        )
        return [Notice("cycles_do_not_multiply", text)]

    def _solve(
        self, person: CovariateTable, flows: Flows, spans: Sequence[Span], lead_ins: Sequence[_LeadIn]
    ) -> Solution:
        starts, ends = np.array(spans, dtype=float).T
        groups = []
        parts = []
        errors = [0.0]
        is_solved = np.zeros(len(spans), bool)
        if not flows.tariff and all(lead_in == _LeadIn() for lead_in in lead_ins):
            cycles = Stretches.of(np.zeros(len(spans), np.int64), starts, ends - starts, self.time_in_state)
            for group in cycles_to_solve_together(self.fitted, person, cycles):
                together = solve_together(self.fitted, person, flows, cycles.take(group))
                if together:
                    groups.append(group)
                    parts.append(together)
                    is_solved[group] = True

        others = np.flatnonzero(~is_solved)
        for among_others in self._groups(person, starts[others], ends[others]):
            group = others[among_others]
            first = group[0]
            part, error = self._solve_from(person, flows, float(starts[first]), ends[group], lead_ins[first])
            groups.append(group)
            parts.append(part)
            errors.append(error)
        as_asked = np.argsort(np.concatenate(groups))

        def occupancy(free: Floats) -> Occupancy:
            return Occupancy.joined([part(free) for part in parts], axis=1).of_spans(as_asked)

        return Solution(occupancy, accuracy_notices(max(errors), flows))

    def _groups(self, person: CovariateTable, starts: Floats, ends: Floats) -> list[Ints]:
        """The spans that are solved together: those with one start, but only a few at a time if stays are short."""
        groups = []
        for start in np.unique(starts):
            group = np.flatnonzero(starts == start)
            require(
                len(group) <= MOST_ENDS,
                f"A semi-Markov model is solved for at most {MOST_ENDS} times at once. Ask for fewer.",
            )
            has_short_stays = (len(short_stays(self.fitted, person, end, end - start)) > 0 for end in ends[group])
            if len(group) > MOST_ENDS_WITH_SHORT_STAYS and any(has_short_stays):
                groups += np.array_split(group, np.ceil(len(group) / MOST_ENDS_WITH_SHORT_STAYS))
            else:
                groups.append(group)
        return groups

    def _solve_from(
        self, person: CovariateTable, flows: Flows, start: float, ends: Floats, lead_in: _LeadIn
    ) -> tuple[OccupancyFunction, float]:
        """Spans with one start, and their error. The cells are halved until two successive extrapolations agree."""
        starts = np.full(len(ends), start)
        if ends.max() == start:
            return flows.averaged(_unmoved(flows, len(ends)), starts), 0.0
        lengths = ends - start
        first_grid = self._first_grid(person, flows, start, lengths, lead_in)
        life = one_stretch(start - lead_in.length, first_grid.marks[-1], self.time_in_state)
        values = self.fitted.values
        spent = self._time_spent(person, life, lead_in.in_mid_stay) if lead_in.in_mid_stay else None

        def cohorts(halvings: int) -> Cohorts:
            grid = first_grid.halved(halvings)
            fineness = halvings + 2
            lead_in_cells = int(grid.edge_of(np.array(lead_in.length)))
            mix = lead_in.mix_on(grid)
            return Cohorts(self.model, person, values, flows, life, grid.edges, fineness, lead_in_cells, mix, spent)

        def approximations() -> Iterator[Approximation]:
            for halvings, (coarse, fine) in enumerate(itertools.pairwise(map(cohorts, itertools.count()))):
                end_edges = first_grid.halved(halvings).edge_of(lead_in.length + lengths) - coarse.lead_in
                occupancy = flows.averaged(extrapolated(coarse, fine, end_edges), starts)
                yield Approximation(occupancy, occupancy(self.fitted.free[None]))
                next_fine_grid = first_grid.halved(halvings + 2)
                if halvings and next_fine_grid.cells.sum() > MOST_CELLS:
                    return

        error = partial(difference, model=self.model, flows=flows)
        refined = refine(successive(approximations(), error), ACCURACY, DRAW_ACCURACY)
        cheap = refined.rough.coarser if refined.rough else refined.best.version
        return corrected(cheap, refined.best.version, flows), refined.best.error

    def _first_grid(
        self, person: CovariateTable, flows: Flows, start: float, lengths: Floats, lead_in: _LeadIn
    ) -> CellGrid:
        cells_from = partial(choose_cells, self.fitted, person, duration=self.time_in_state)
        stages = [(start - lead_in.length, lead_in.from_origin), (start - lead_in.from_mix, lead_in.from_mix)]
        grids = [
            cells_from(begin, lengths=np.array([length]), n_cells=FIRST_LEAD_IN_CELLS)
            for begin, length in stages
            if length
        ]
        between_jumps = cut_where_rewards_jump(flows.tariff, one_stretch(start, lengths.max(), self.time_in_state))
        jumps = np.cumsum(between_jumps.length)[:-1]
        grids.append(cells_from(start, lengths=lengths, n_cells=FIRST_CELLS, jumps=jumps))
        return reduce(CellGrid.followed_by, grids)

    def _knots(self, length: float, wanted: Floats, n_people: int) -> Floats:
        return length * np.linspace(0, 1, CELLS + 1) ** CROWDING

    def _shares_at(self, knots: Floats, covariates: CovariateTable, people: Stretches, first_shares: Floats) -> Floats:
        def matrices(edges: Floats) -> Floats:
            cohorts = Cohorts(self.model, covariates, self.fitted.values, Flows.of(self.model), people, edges)
            return cohorts(self.fitted.free[None]).matrices

        halves = np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)
        at_knots = richardson(matrices(knots), matrices(halves)[:, ::2])  # [person, knot, from, to]
        return np.einsum("ps,pkst->pkt", first_shares, at_knots)


def _unmoved(flows: Flows, n_spans: int) -> OccupancyFunction:
    def occupancy(free: Floats) -> Occupancy:
        identity = np.tile(np.eye(flows.size), (len(free), n_spans, 1, 1))
        return Occupancy(identity, np.zeros_like(identity))

    return occupancy
