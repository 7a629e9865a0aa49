"""What is not known of real subjects at their first rows: their true states, and how long they had been in them."""

from functools import cached_property

import numpy as np

from msm_cli.arrays import Floats, Ints, members, offsets, sum_by
from msm_cli.data.panel import Panel
from msm_cli.likelihood.emissions import observations_at
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.posterior import first_states, onset_posterior
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.likelihood.stays.choice import check_for_cohorts
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.model.observations.multinomial import draw_category
from msm_cli.predict.unrecorded.copy_grid import CopyGrid
from msm_cli.predict.unrecorded.known import known_shifts
from msm_cli.simulate.time_spent import MidStays, durations_since_healthy
from msm_cli.simulate.trajectories import Process

LEAST_FACTOR = 1e-200  # so that a row's shares can be scaled even if the model all but rules out its record


def first_state_shares(fitted: Fitted, panel: Panel, rows: Ints) -> Floats:
    """[row, state]: given a first row alone, P(state | record) ∝ P(state) P(record | state)."""
    model = fitted.model
    shares = members(panel.possible[rows], len(model.graph.states)).astype(float)
    uncertain = np.flatnonzero(shares.sum(axis=0) > 1)
    if len(uncertain) and model.starting_mix:
        logs = np.where(shares[:, uncertain] > 0, 0.0, -np.inf)
        for part in observations_at(model, panel, rows[uncertain]):
            emission = part.emission(fitted.values)
            factor = emission.probability if emission.in_logs else np.log(emission.probability + LEAST_FACTOR)
            logs += np.where(part.applies, factor, 0.0)
        shares[:, uncertain] = np.exp(logs - logs.max(axis=0))
    return (shares / shares.sum(axis=0)).T


def first_durations(fitted: Fitted, panel: Panel, rng: np.random.Generator) -> Floats:
    """Each subject's time in state at their first row: drawn where it is unknown, and 0 in a Markov model."""
    durations = FirstDurations(fitted, panel)
    by_state = durations.draw(rng)
    if not durations.follows_cohorts:
        return by_state[:, 0]
    state = draw_category(first_state_shares(fitted, panel, panel.first_rows).T, rng)
    return by_state[np.arange(len(state)), state]


def first_durations_by_copy(fitted: Fitted, panel: Panel, rng: np.random.Generator) -> Floats:
    """[subject, copy]: given each frailty or class of `CopyGrid.rough`. One column serves if that cannot matter."""
    if fitted.model.heterogeneity is None or not fitted.spec.semi_markov:
        return first_durations(fitted, panel, rng)[:, None]
    durations = FirstDurations(fitted, panel)
    amounts = CopyGrid.rough(fitted.model, fitted.values).amounts(fitted.values)
    return np.column_stack([durations.draw(rng, np.full(panel.n_subjects, amount))[:, 0] for amount in amounts])


class FirstDurations:
    """What repeated draws of `first_durations` share."""

    def __init__(self, fitted: Fitted, panel: Panel) -> None:
        self.fitted = fitted
        self.panel = panel
        self.first_time = panel.time[panel.first_rows]
        method = onset_method(fitted.spec)
        self.follows_cohorts = method.follows_cohorts(fitted.model, panel)
        self.onsets = None
        if self.follows_cohorts:
            check_for_cohorts(fitted.model, panel)
        else:
            self.onsets = method.onsets(fitted.model, panel)

    @cached_property
    def _of_first_states(self) -> Likelihood:
        assert self.onsets
        return first_states(self.onsets, 1).adapted(self.fitted.free)

    @cached_property
    def _posterior(self) -> tuple[Ints, Floats, Floats]:
        """Of the onset, given the first state: each quadrature node's subject, time and mass."""
        return onset_posterior(self._of_first_states, self.fitted.free)

    def _posterior_given(self, amounts: Floats | None) -> tuple[Ints, Floats, Floats]:
        if amounts is None:
            return self._posterior
        shifts = known_shifts(self.fitted.model, self.fitted.values, amounts)
        return onset_posterior(self._of_first_states, self.fitted.free, np.ascontiguousarray(shifts.T))

    def draw(self, rng: np.random.Generator, amounts: Floats | None = None) -> Floats:
        """[subject, state]: if that was their first state, and their frailty or class is amounts[subject]."""
        durations = np.zeros((len(self.first_time), self.fitted.model.states.n_states))
        if not self.follows_cohorts:
            return durations + self._in_any_state(rng, amounts)[:, None]
        subject, state = self._timed_starts
        if self.fitted.spec.onset.stationary:
            durations[subject, state] = self._mid_stays.draw(rng)
        elif self.panel.healthy_at is not None:
            since = (self.panel.first_rows[subject], self.panel.healthy_at[subject], self.first_time[subject])
            durations[subject, state] = durations_since_healthy(self._process, *since, state, rng)
        return durations

    @cached_property
    def _timed_starts(self) -> tuple[Ints, Ints]:
        """Each subject and state such that they may have begun in it, and its duration matters."""
        panel = self.panel
        timed = panel.possible[panel.first_rows] & duration_states(self.fitted.spec)
        subject, state = np.nonzero(members(timed, self.fitted.model.states.n_states).T)
        return subject, state

    @cached_property
    def _process(self) -> Process:
        return Process(self.fitted.model, self.fitted.values, CovariateTable(self.fitted.spec, self.panel.columns))

    @cached_property
    def _mid_stays(self) -> MidStays:
        subject, state = self._timed_starts
        return MidStays(self._process, self.panel.first_rows[subject], self.first_time[subject], state)

    def _in_any_state(self, rng: np.random.Generator, amounts: Floats | None) -> Floats:
        if self.onsets is None:
            return np.zeros(len(self.first_time))
        entry = self.onsets.first_entry.copy()
        unknown = np.flatnonzero(self.onsets.unknown_first)
        if len(unknown):
            entry[unknown] = self._draw_onsets(unknown, rng, amounts)
        return self.first_time - entry

    def _draw_onsets(self, subjects: Ints, rng: np.random.Generator, amounts: Floats | None) -> Floats:
        """A node for each, by inverting one cumulative sum over everyone's nodes."""
        subject, time, mass = self._posterior_given(amounts)
        n_subjects = len(self.first_time)
        order = np.argsort(subject, kind="stable")
        total = sum_by(subject, mass, n_subjects)
        wanted = np.cumsum(total)[subjects] - total[subjects] * rng.random(len(subjects))
        node = np.searchsorted(np.cumsum(mass[order]), wanted)
        bounds = offsets(np.bincount(subject, minlength=n_subjects))
        node = node.clip(bounds[subjects], bounds[subjects + 1] - 1)  # rounding may stray into a neighbour's nodes
        return time[order[node]]
