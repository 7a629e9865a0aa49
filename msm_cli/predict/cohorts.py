"""Transition matrices and expected stays of a semi-Markov model, with any state graph.

Time is cut into cells. Those who enter a state within a cell are a cohort, taken to enter at its middle, and each
cohort is followed through the later cells with its own integrated hazards. The error is of second order in the
cells' width, and Richardson extrapolation removes the leading term.
"""

from collections.abc import Callable, Sequence

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets, ragged
from msm_cli.errors import InputError
from msm_cli.model.covariates import Covariates
from msm_cli.model.mesh import exact_mesh, natural_steps, smooth_segments
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.predict.markov import Flows, Solution, Span, checked_columns, corrected, difference, halvings

FIRST_CELLS = 16
MOST_CELLS = 600
ACCURACY = 2e-5
DRAW_ACCURACY = 3e-3  # before the correction by the error at the estimate
MOST_ENDS = 200  # each is the edge of a cell, and the work grows with the square of the cells
NEARLY_ONE = 1 - 1e-12  # keeps a cycle of instant moves solvable
MOST_VALUES = 1_000_000  # hazards held at once


class Cohorts:
    """For people who each have a row of covariates, a start and a time in state; `edges` are times since the start."""

    def __init__(
        self, model: Model, covariates: Covariates, flows: Flows, people: Stretches, edges: Floats, fineness: int = 1
    ) -> None:
        self.model, self.flows, self.edges, self.people = model, flows, edges, len(people)
        # Cell i has the cohorts 0 (there from the start) to i + 1 (entering within it).
        cell, cohort = ragged(np.arange(len(edges) - 1) + 2)
        entry = np.append(0.0, (edges[:-1] + edges[1:]) / 2)[cohort]
        begin = np.maximum(edges[cell], entry)
        lengths = edges[cell + 1] - begin
        person = np.repeat(np.arange(len(people)), len(cell))
        duration = (begin - entry) + np.where(cohort == 0, people.duration[:, None], 0.0)
        stretches = Stretches.of(
            people.row[person],
            (people.start[:, None] + begin).ravel(),
            np.tile(lengths, len(people)),
            duration.ravel(),
        )
        hazards = model.hazards
        segments = smooth_segments(hazards, covariates, stretches)
        steps = natural_steps(hazards, segments, np.inf).clip(1)
        mesh = exact_mesh(hazards, stretches, segments, np.where(steps > 2, steps * fineness, steps))
        self.columns, self.log_weight = checked_columns(model, covariates, mesh.points), np.log(mesh.weight)
        self.owner, self.firsts = mesh.owner, np.searchsorted(mesh.owner, np.arange(len(stretches)))
        self.discounted = mesh.weight * np.exp(-flows.discount * (mesh.points.time - people.start[person[mesh.owner]]))
        self.living, self.origin = np.unique(flows.source, return_inverse=True)
        self.leaves = (self.origin == np.arange(len(self.living))[:, None]).astype(float)

    def __call__(self, free: Floats) -> tuple[Floats, Floats]:
        """Matrices and stays from the start to each edge, as [draw * person, edge, from, to]."""
        chunk = max(1, MOST_VALUES // (len(self.log_weight) * len(self.flows.source)))
        parts = [self._follow(*self._fates(free[at : at + chunk])) for at in range(0, len(free), chunk)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _fates(self, free: Floats) -> list[Floats]:
        """For a member of each cohort who is there as a cell begins: the chance of each move within it, the time
        spent there, and the chance of staying. Each is [case, transition or state, cell and cohort].

        Every point of the mesh is a constant piece, so that a stay much shorter than a cell still gets its length.
        """
        terms = self.model.hazards.log_hazards(self.model.parameters.expand(free), self.columns) + self.log_weight
        terms = np.exp(np.minimum(terms, 200.0, out=terms), out=terms) * self.flows.active[:, None]
        total = np.maximum(self.leaves @ terms, 1e-300)
        bounded = np.minimum(total, 60.0)  # which keeps the running sum accurate
        before = np.cumsum(bounded, axis=2) - bounded
        survived = np.exp(before[..., self.firsts][..., self.owner] - before) * -np.expm1(-total) / total
        exits, time, hazard = (
            np.add.reduceat(values, self.firsts, axis=2)
            for values in (terms * survived[:, self.origin], survived * self.discounted, total)
        )
        by_person = (
            each.reshape(*each.shape[:2], self.people, -1).swapaxes(1, 2) for each in (exits, time, np.exp(-hazard))
        )
        return [each.reshape(-1, *each.shape[2:]) for each in by_person]

    def _follow(self, exits: Floats, time: Floats, staying: Floats) -> tuple[Floats, Floats]:
        flows, living, n_cells, cases = self.flows, self.living, len(self.edges) - 1, len(exits)
        enters, bounds = np.eye(flows.size)[flows.target], offsets(np.arange(n_cells) + 2)
        mass = np.zeros((cases, len(living), len(living), n_cells + 1))  # [case, state, first state, cohort]
        mass[..., 0] = np.eye(len(living))
        matrices, stays = np.zeros((2, cases, n_cells + 1, flows.size, flows.size))
        matrices[:] = np.eye(flows.size)
        absorbed, stayed = np.zeros((cases, len(living), flows.size)), np.zeros((cases, len(living), len(living)))
        for cell in range(n_cells):
            old, new, here = slice(bounds[cell], bounds[cell + 1] - 1), bounds[cell + 1] - 1, mass[..., : cell + 2]
            moved = [here[:, state, :, :-1] @ exits[:, move, old, None] for move, state in enumerate(self.origin)]
            arriving: Floats = np.concatenate(moved, axis=-1) @ enters
            onward = np.zeros((cases, flows.size, flows.size))  # of those who enter and leave within the cell
            onward[:, living] = (self.leaves * exits[:, None, :, new]) @ enters
            arriving = np.linalg.solve(np.eye(flows.size) - NEARLY_ONE * onward.mT, arriving.mT).mT
            here[..., -1] = arriving[..., living].mT
            every = slice(old.start, new + 1)
            stayed += (here @ time[:, :, every, None])[..., 0].mT
            here *= staying[:, :, None, every]
            absorbed += arriving
            matrices[:, cell + 1, living] = absorbed
            matrices[:, cell + 1, living[:, None], living] = here.sum(axis=-1).mT
            stays[:, cell + 1, living[:, None], living] = stayed
        return matrices * np.exp(-flows.discount * self.edges)[:, None, None], stays


def _extrapolated(coarse: Cohorts, fine: Cohorts, places: Ints) -> Callable[[Floats], tuple[Floats, Floats]]:
    def solve(free: Floats) -> tuple[Floats, Floats]:
        matrices, stays = (
            ((4 * better[:, 2 * places] - worse[:, places]) / 3).clip(0)
            for worse, better in zip(coarse(free), fine(free), strict=True)
        )
        return matrices, stays

    return solve


def _edges(ends: Floats, cells: Ints) -> Floats:
    owner, place = ragged(cells)
    return np.append(ends[owner] + np.diff(ends)[owner] * place / cells[owner], ends[-1])


def _solve_from(
    model: Model, covariates: Covariates, free: Floats, flows: Flows, start: float, ends: Floats, duration: float
) -> Solution:
    if ends.max() == start:
        identity = np.tile(np.eye(flows.size), (len(ends), 1, 1))
        return Solution(
            lambda free: (np.tile(identity, (len(free), 1, 1, 1)), np.zeros((len(free), *identity.shape))), 0.0
        )
    if len(ends) > MOST_ENDS:
        raise InputError(f"A semi-Markov model is solved for at most {MOST_ENDS} times at once. Ask for fewer.")
    person = Stretches.of(np.zeros(1, np.int64), np.array([start]), np.array([ends.max() - start]), duration)
    cuts = halvings(model, covariates, free, person)[1]
    marks, places = np.unique(np.concatenate([ends - start, [0.0], cuts]), return_inverse=True)
    # Cells widen in proportion beyond the first cut, where few are left.
    first_cut = cuts.min(initial=marks[-1])
    share = np.diff(marks) / np.where(marks[1:] > first_cut, 2 * marks[1:], first_cut)
    cells = np.ceil(FIRST_CELLS * share - 1e-9).astype(np.int64).clip(1)
    fine = Cohorts(model, covariates, flows, person, _edges(marks, cells), 2)
    tried: list[tuple[Callable[[Floats], tuple[Floats, Floats]], tuple[Floats, Floats]]] = []
    cheap, error = None, np.inf
    while error > ACCURACY and (len(tried) < 2 or 2 * cells.sum() <= MOST_CELLS):
        coarse, fine = fine, Cohorts(model, covariates, flows, person, _edges(marks, 2 * cells), len(tried) + 3)
        solver, cells = _extrapolated(coarse, fine, offsets(cells)[places[: len(ends)]]), 2 * cells
        tried.append((solver, solver(free[None])))
        if len(tried) > 1:
            error = difference(tried[-1][1], tried[-2][1], model)
            cheap = cheap or (tried[-2] if error < DRAW_ACCURACY else None)
    return Solution(corrected(*(cheap or tried[-1]), tried[-1][1]), error)


def solve_spans(
    model: Model, covariates: Covariates, free: Floats, flows: Flows, spans: Sequence[Span], duration: float
) -> Solution:
    """Each span starts `duration` into a stay."""
    starts, ends = np.array(spans, dtype=float).T
    groups = [np.flatnonzero(starts == start) for start in np.unique(starts)]
    parts = [_solve_from(model, covariates, free, flows, starts[group[0]], ends[group], duration) for group in groups]
    order = np.argsort(np.concatenate(groups))

    def solve(draws: Floats) -> tuple[Floats, Floats]:
        matrices, stays = zip(*(part.solve(draws) for part in parts), strict=True)
        return np.concatenate(matrices, axis=1)[:, order], np.concatenate(stays, axis=1)[:, order]

    return Solution(solve, max(part.error for part in parts))
