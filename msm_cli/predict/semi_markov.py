"""Transition matrices and expected stays of a semi-Markov model: choosing cells for `Cohorts`, and refining them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets, ragged
from msm_cli.errors import InputError
from msm_cli.model.covariates import Covariates, points_at
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.model.steepness import cut_where_stays_end, cut_where_steep
from msm_cli.predict.cohorts import Cohorts
from msm_cli.predict.markov import Flows, Solution, Solver, Span, corrected, difference

FIRST_CELLS = 16
FIRST_LEAD_IN_CELLS = 8
MOST_CELLS = 600
ACCURACY = 2e-5
DRAW_ACCURACY = 3e-3  # before the correction by the error at the estimate
MOST_ENDS = 200  # each is the edge of a cell, and the work grows with the square of the cells
MOST_ENDS_WITH_SHORT_STAYS = 4  # solved together: each brings cells of its own
HALVINGS = 28  # of a cell, in the search for short stays
SHARP_END = 0.4  # the share of stays that end between d and 2d: at most 0.25 under a constant hazard


@dataclass(frozen=True)
class Grid:
    """Marks, as times since the first of them, with a number of equal cells between each and the next."""

    marks: Floats
    cells: Ints

    @property
    def edges(self) -> Floats:
        interval, place = ragged(self.cells)
        inner = self.marks[interval] + np.diff(self.marks)[interval] * place / self.cells[interval]
        return np.append(inner, self.marks[-1])

    def edge_of(self, marks: Floats) -> Ints:
        return offsets(self.cells)[np.searchsorted(self.marks, marks)]

    def halved(self) -> "Grid":
        return Grid(self.marks, 2 * self.cells)


@dataclass(frozen=True)
class Person:
    """One row of covariates, under a model at its estimates."""

    model: Model
    covariates: Covariates
    free: Floats

    @property
    def values(self) -> Floats:
        return self.model.parameters.expand(self.free)

    def grid(self, start: float, duration: float, lengths: Floats, n_cells: int) -> Grid:
        """Cells with an edge at each of these lengths of time from `start`, and fine wherever much happens."""
        hazards = self.model.hazards
        whole = _stretch(start, lengths.max(), duration)
        lives = cut_where_stays_end(hazards, self.covariates, self.values, whole)
        marks = [np.zeros(1), lengths, np.cumsum(lives.length)[:-1]]

        # A hazard is steep for these cells only if it changes much within one of them.
        steep = cut_where_steep(hazards, self.covariates, self.values, whole)
        is_narrow = steep.length < lengths.max() / n_cells
        marks.append(np.cumsum(steep.length)[:-1][is_narrow[:-1] | is_narrow[1:]])

        # Those in a short stay at some time entered it just before, so cells must narrow towards that time.
        for length in lengths[lengths > 0]:
            marks.append(length - self.short_stays(start + length, length))

        distinct = _distinct(np.concatenate(marks), keep=np.append(0.0, lengths))
        # Beyond the first cut of the lives few are left, so there the cells widen in proportion to the time.
        first_life = lives.length[0]
        share = np.diff(distinct) / np.where(distinct[1:] > first_life * (1 + 1e-9), 2 * distinct[1:], first_life)
        return Grid(distinct, np.ceil(n_cells * share - 1e-9).astype(np.int64).clip(1))

    def short_stays(self, time: float, length: float) -> Floats:
        """Durations, each twice the last, that span the stays that are too short for even cells over this length.

        F(d), the chance that a stay at this time has ended by d, comes from hazard * duration summed over log d.
        """
        hazards = self.model.hazards
        durations = length / 8 * 0.5 ** np.arange(HALVINGS)[::-1]  # up to the width of the widest cell
        middles = durations / np.sqrt(2)
        points = points_at(self.model.spec, np.zeros(HALVINGS, np.int64), np.full(HALVINGS, time), middles)
        with np.errstate(all="ignore"):
            rates = np.exp(hazards.log_hazards(self.values, hazards.design(self.covariates, points)))
            rates_out = np.array([rates[hazards.source == state].sum(axis=0) for state in np.unique(hazards.source)])
            ended = -np.expm1(-np.cumsum(rates_out * middles * np.log(2), axis=1))  # [state, duration]
            share = ended / ended[:, -1:]
        within_an_eighth = -4
        ends_early = (share[:, within_an_eighth] > 0.5) & (ended[:, within_an_eighth] > ACCURACY)
        ends_sharply = np.diff(ended).max(axis=1) > SHARP_END
        still_ending = (share[:, 1:] > 0.1) & (share[:, :-1] < 0.9999)
        spanned = np.flatnonzero(still_ending[ends_early | ends_sharply].any(axis=0))
        return durations[spanned[0] : spanned[-1] + 2] if len(spanned) else durations[:0]


def _stretch(start: float, length: float, duration: float) -> Stretches:
    return Stretches.of(np.zeros(1, np.int64), np.array([start]), np.array([length]), duration)


def _distinct(marks: Floats, keep: Floats) -> Floats:
    """Sorted, and without those that are the same as another but for rounding. Those to `keep` all stay."""
    margin = 1e-12 * marks.max()
    others = np.unique(marks)
    others = others[np.diff(others, prepend=-np.inf) > margin]
    others = others[np.abs(others[:, None] - keep).min(axis=1) > margin]
    return np.union1d(others, keep)


def _extrapolated(coarse: Cohorts, fine: Cohorts, coarse_edges: Ints) -> Solver:
    """Richardson's extrapolation removes the error of second order: (4 fine - coarse) / 3."""

    def solve(free: Floats) -> tuple[Floats, Floats]:
        matrices, stays = (
            ((4 * better[:, 2 * coarse_edges] - worse[:, coarse_edges]) / 3).clip(0)
            for worse, better in zip(coarse(free), fine(free), strict=True)
        )
        return matrices, stays

    return solve


def _unmoved(flows: Flows, n_ends: int) -> Solution:
    def solve(free: Floats) -> tuple[Floats, Floats]:
        identity = np.tile(np.eye(flows.size), (len(free), n_ends, 1, 1))
        return identity, np.zeros_like(identity)

    return Solution(solve, 0.0)


def _solve_from(person: Person, flows: Flows, start: float, ends: Floats, duration: float, lead_in: float) -> Solution:
    """The cells are halved until two successive extrapolations agree."""
    if ends.max() == start:
        return _unmoved(flows, len(ends))
    lengths = ends - start
    grid = person.grid(start, duration, lengths, FIRST_CELLS)
    if lead_in:
        before = person.grid(start - lead_in, 0.0, np.array([lead_in]), FIRST_LEAD_IN_CELLS)
        grid = Grid(np.append(before.marks[:-1], lead_in + grid.marks), np.append(before.cells, grid.cells))
    life = _stretch(start - lead_in, grid.marks[-1], duration)

    def cohorts(grid: Grid, fineness: int) -> Cohorts:
        lead_in_cells = int(grid.edge_of(np.array(lead_in)))
        return Cohorts(person.model, person.covariates, person.values, flows, life, grid.edges, fineness, lead_in_cells)

    fine = cohorts(grid, 2)
    tried: list[tuple[Solver, tuple[Floats, Floats]]] = []
    cheap = None
    error = np.inf
    while error > ACCURACY and (len(tried) < 2 or 2 * grid.cells.sum() <= MOST_CELLS):
        coarse = fine
        fine = cohorts(grid.halved(), len(tried) + 3)
        solver = _extrapolated(coarse, fine, grid.edge_of(lead_in + lengths) - coarse.lead_in)
        tried.append((solver, solver(person.free[None])))
        grid = grid.halved()
        if len(tried) > 1:
            error = difference(tried[-1][1], tried[-2][1], person.model)
            if cheap is None and error < DRAW_ACCURACY:
                cheap = tried[-2]
    return Solution(corrected(*(cheap or tried[-1]), tried[-1][1]), error)


def _groups(person: Person, starts: Floats, ends: Floats) -> list[Ints]:
    """The spans that are solved together: those with one start, but only a few at a time if stays are short."""
    groups = []
    for start in np.unique(starts):
        group = np.flatnonzero(starts == start)
        if len(group) > MOST_ENDS:
            raise InputError(f"A semi-Markov model is solved for at most {MOST_ENDS} times at once. Ask for fewer.")
        has_short_stays = (len(person.short_stays(end, end - start)) > 0 for end in ends[group])
        if len(group) > MOST_ENDS_WITH_SHORT_STAYS and any(has_short_stays):
            groups += np.array_split(group, np.ceil(len(group) / MOST_ENDS_WITH_SHORT_STAYS))
        else:
            groups.append(group)
    return groups


def solve_spans(
    model: Model,
    covariates: Covariates,
    free: Floats,
    flows: Flows,
    spans: Sequence[Span],
    duration: float,
    healthy_at: Floats | None = None,
) -> Solution:
    """Each span starts `duration` into a stay.

    Or, given `healthy_at` for each span, after as long a stay as the model gives those who were in the graph's origin
    at that earlier time.
    """
    person = Person(model, covariates, free)
    starts, ends = np.array(spans, dtype=float).T
    groups = _groups(person, starts, ends)
    parts = []
    for group in groups:
        start = float(starts[group[0]])
        lead_in = 0.0 if healthy_at is None else max(start - float(healthy_at[group[0]]), 0.0)
        parts.append(_solve_from(person, flows, start, ends[group], duration, lead_in))
    order = np.argsort(np.concatenate(groups))

    def solve(draws: Floats) -> tuple[Floats, Floats]:
        matrices, stays = zip(*(part.solve(draws) for part in parts), strict=True)
        return np.concatenate(matrices, axis=1)[:, order], np.concatenate(stays, axis=1)[:, order]

    return Solution(solve, max(part.error for part in parts))
