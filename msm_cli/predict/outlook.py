"""The chance of each state some time after each subject's last row, given all of their rows.

    P(state j at T + h | rows) = L(rows, and in j at T + h) / the sum of that over j

In a semi-Markov model, L integrates over an unknown time of entry, so its posterior is carried forward too. But the
quadrature, where that gives L, cannot follow unseen entries to every timed state. Those who may yet enter such a one
are then carried forward by the solver:  the sum over s of P(s at T | rows) P(s -> j in h | the time already in s).
"""

from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats, Ints, is_single, members
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.likelihood.continuations import Continuations, ContinuedLikelihood, reachable_from
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.predict.solvers import solver_for
from msm_cli.predict.solvers.accuracy import accuracy_notices
from msm_cli.predict.solvers.interface import Flows, Solution, Span


@dataclass(frozen=True)
class _Solved:
    """One state that a subject may be in at their last row, and what the solver makes of it."""

    subject: int
    state: int
    solution: Solution


def states_for_the_solver(model: Model, panel: Panel) -> int:
    """Those from which the likelihood cannot carry a subject forward; in most models none."""
    method = onset_method(model.spec)
    onsets = None if method.follows_cohorts(model, panel) else method.onsets(model, panel)
    if onsets is None:
        return 0
    graph = model.graph
    leads_on = onsets.timed & ~onsets.late & graph.successors(graph.everything)
    needs_known_entries = not all(observation.first_rows_only for observation in model.observations)
    return graph.living & ~onsets.late if leads_on or needs_known_entries else 0


def known_time_in_state(model: Model, panel: Panel) -> Floats:
    """[subject]: how long each is known to have been in the state of their last row. A Markov model does not ask."""
    method = onset_method(model.spec)
    if not method.has_onsets:
        return np.zeros(panel.n_subjects)
    onsets = None if method.follows_cohorts(model, panel) else method.onsets(model, panel)
    first_entry = onsets.first_entry if onsets else panel.time[panel.first_rows]
    begins_stay = panel.jump | panel.changes([panel.possible])
    begins_stay[panel.first_rows] = True
    row = np.maximum.accumulate(np.where(begins_stay, np.arange(len(panel.time)), 0))[panel.last_rows]
    entered = np.where(row == panel.first_rows, first_entry, panel.time[row])
    return panel.time[panel.last_rows] - entered


class Outlook:
    """Some subjects' forecasts, with their meshes settled at the estimate, ready for any draws of the parameters."""

    def __init__(self, fitted: Fitted, panel: Panel, ahead: Floats) -> None:
        model = fitted.model
        graph = model.graph
        n_states = len(graph.states)
        self.shape = (panel.n_subjects, len(ahead), n_states)
        self.notices: list[Notice] = []
        last = panel.last_rows
        possible = panel.possible[last]
        is_dead = possible & graph.living == 0
        is_settled = is_dead & is_single(possible)
        self.settled = members(np.where(is_settled, possible, 0), n_states).T[:, None, :]
        by_solver = states_for_the_solver(model, panel)

        # A continuation for each state that each subject can be in at each time.
        through = np.where(is_settled, 0, possible & ~by_solver)
        lengths = np.outer(~is_dead, ahead)
        enterable = np.where(lengths > 0, graph.everything, 0)
        reached = reachable_from(graph, np.repeat(through, len(ahead)), enterable.ravel())
        self.cells = np.flatnonzero(members(reached, n_states).T)
        subject, horizon, state = np.unravel_index(self.cells, self.shape)
        onward = Continuations.being_in(model, panel, last[subject], lengths[subject, horizon], 1 << state)
        onward = replace(onward, through=through[subject])

        # And one of no length for each state that the solver starts from.
        starter, start = np.nonzero(members(possible & by_solver, n_states).T)
        at_once = Continuations.being_in(model, panel, last[starter], np.zeros(len(starter)), 1 << start)
        at_once = replace(at_once, through=1 << start)
        self.solved = _solved(fitted, panel, ahead, starter, start)
        self.notices += [notice for solved in self.solved for notice in solved.solution.notices]

        self.subject = np.append(subject, starter)
        self.likelihood = None
        if len(self.subject):
            self.likelihood = ContinuedLikelihood(fitted, panel, Continuations.joined([onward, at_once]))
            self.notices += accuracy_notices(self.likelihood.error)
            self.scale = self._largest_logliks(panel, self.likelihood(fitted.free))

    @property
    def pieces(self) -> int:
        """The likelihood's work for each draw."""
        return self.likelihood.pieces if self.likelihood else 0

    def _largest_logliks(self, panel: Panel, loglik: Floats) -> Floats:
        """[continuation]: its subject's, by which to divide so that a long history does not underflow."""
        largest = np.full(panel.n_subjects, -np.inf)
        np.fmax.at(largest, self.subject, loglik)
        impossible = self.subject[~np.isfinite(largest[self.subject])]
        if len(impossible):
            where = panel.place(panel.starts[impossible[0]])
            raise InputError(
                f"{where}: this history has probability 0 under the model. Check its times and covariates."
            )
        return largest[self.subject]

    def __call__(self, free: Floats) -> Floats:
        """[draw, subject * horizon * state]. The state at the last row is worked out afresh for each draw."""
        joint = np.zeros((len(free), *self.shape)) + self.settled
        if self.likelihood is None:
            return joint.reshape(len(free), -1)
        chances = np.exp(np.array([self.likelihood(draw) for draw in free]) - self.scale)
        onward, at_once = np.split(chances, [len(self.cells)], axis=1)
        joint.reshape(len(free), -1)[:, self.cells] = onward
        for solved, chance in zip(self.solved, at_once.T, strict=True):
            matrices = solved.solution.occupancy(free).matrices
            joint[:, solved.subject] += chance[:, None, None] * matrices[:, :, solved.state]
        return (joint / joint.sum(axis=-1, keepdims=True)).reshape(len(free), -1)


def _solved(fitted: Fitted, panel: Panel, ahead: Floats, subjects: Ints, states: Ints) -> list[_Solved]:
    """The entry to any of these states that is timed is known, or the likelihood would refuse the history."""
    if not len(subjects):
        return []
    heterogeneity = fitted.model.heterogeneity
    if heterogeneity:
        raise InputError(
            f"With `{heterogeneity.block}`, there is no forecast for this semi-Markov model: a subject may yet enter, "
            "unseen, a timed state that the likelihood cannot follow. Use `msm predict`."
        )
    flows = Flows.of(fitted.model)
    durations = time_since_dated_entry(fitted.model, panel)
    solved = []
    for subject, state in zip(subjects.tolist(), states.tolist(), strict=True):
        row = panel.last_rows[subject]
        person = CovariateTable(fitted.spec, {name: column[row : row + 1] for name, column in panel.columns.items()})
        spans = [Span(panel.time[row], panel.time[row] + length) for length in ahead]
        solution = solver_for(fitted, float(durations[subject])).solve(person, flows, spans)
        solved.append(_Solved(subject, state, solution))
    return solved


def time_since_dated_entry(model: Model, panel: Panel) -> Floats:
    """[subject]: at their last row, since their last exact entry; or else since entry to their first state."""
    onsets = onset_method(model.spec).onsets(model, panel)
    assert onsets
    last_jump = np.maximum.reduceat(np.where(panel.jump, panel.time, -np.inf), panel.first_rows)
    return panel.time[panel.last_rows] - np.maximum(last_jump, onsets.first_entry)
