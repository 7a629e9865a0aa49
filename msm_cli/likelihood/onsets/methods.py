"""The semi-Markov likelihood under each way of dealing with unknown times of entry."""

import functools
from dataclasses import dataclass, fields, replace

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, sum_by
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.chains import Plan, Stages, plain_plan
from msm_cli.likelihood.likelihood import Likelihood, subject_batches
from msm_cli.likelihood.onsets.nodes import OnsetPlan
from msm_cli.likelihood.onsets.routes import NEVER, Onsets

SETTLED = 1e-5  # the change in the imputed times, as a share of their windows, at which `em` stops


def _plan(onsets: Onsets, known: Stages, parts: list[tuple[Stages, int, float]], given: Floats | None = None) -> Plan:
    """Tails from `parts` of (stages, rank, sign): a subject's stages of one rank are a tail, and ranks go in order."""
    if not sum(len(stages) for stages, _, _ in parts):
        return plain_plan(onsets.panel, known)
    spec = onsets.model.spec
    if spec.time.grid != "exact" and not spec.time.step:
        message = "With unknown times of entry, `grid: visits` needs a `step`. Give one, or use `grid: exact`."
        raise spec.error(("time", "grid"), message)
    if onsets.model.selection or onsets.model.misclassification:
        message = (
            "This cannot be combined with `time_in_state` when times of entry are unknown. "
            "Use a Markov model, or for missed visits `missing.model: at_random`."
        )
        raise spec.error(("missing", "model") if onsets.model.selection else ("misclassification",), message)
    stages = Stages(*(np.concatenate([getattr(part[0], f.name) for part in parts]) for f in fields(Stages)))
    rank, sign = (np.concatenate([np.full(len(part[0]), part[at]) for part in parts]) for at in (1, 2))
    key = onsets.panel.subject[stages.row] * 4 + rank
    order = np.argsort(key, kind="stable")
    tails = replace(stages, chain=key).take(order).renumbered()
    return OnsetPlan(onsets, known, onsets.routes(tails, sign[order][tails.opens]), given)


def _among(flags: Bools, subjects: slice) -> Ints:
    return subjects.start + np.flatnonzero(flags[subjects])


def integrated(onsets: Onsets, jobs: int, conditional: bool = True) -> Likelihood:
    """Exact given the first state; or, if not `conditional`, with everyone starting in the first at `healthy_at`."""
    first_entry = np.where(onsets.unknown_first, np.nan, onsets.first_entry)

    def plan(subjects: slice) -> Plan:
        known, tails = onsets.split(subjects, first_entry)
        ill = onsets.before_entry(_among(onsets.unknown_first, subjects))
        other = (
            (ill, 2, -1.0) if conditional else (onsets.before_entry(_among(~onsets.unknown_first, subjects)), 0, 1.0)
        )
        return _plan(onsets, known, [(ill, 1, 1.0), (tails, 1, 1.0), other])

    return Likelihood.of(onsets.model, onsets.panel, plan, jobs)


def completed(onsets: Onsets, onset: Floats, jobs: int) -> Likelihood:
    """As if each subject's unknown time of entry were this one. NaN: there was no unseen entry."""
    first_entry = np.where(onsets.unknown_first, onset, onsets.first_entry)

    def plan(subjects: slice) -> Plan:
        known, tails = onsets.split(subjects, first_entry)
        return _plan(onsets, known, [(tails, 1, 1.0)], onset)

    return Likelihood.of(onsets.model, onsets.panel, plan, jobs)


@dataclass(frozen=True)
class Windows:
    """For each subject: between which times an unseen entry may lie (NaN if there can be none), and if one must."""

    low: Floats
    high: Floats
    certain: Bools

    @property
    def midpoints(self) -> Floats:
        return np.where(self.certain, (self.low + self.high) / 2, np.nan)


def windows(onsets: Onsets) -> Windows:
    panel, size = onsets.panel, onsets.panel.n_subjects
    low, high, certain = np.full(size, np.nan), np.full(size, np.nan), onsets.unknown_first.copy()
    if certain.any():
        assert panel.healthy_at is not None
        low[certain], high[certain] = panel.healthy_at[certain], panel.time[panel.first_rows][certain]
    for subjects in subject_batches(size):
        known, tails = onsets.split(subjects, onsets.first_entry)
        if isinstance(plan := _plan(onsets, known, [(tails, 1, 1.0)]), OnsetPlan):
            routes = plan.routes
            subject, (start, end) = routes.subject[routes.tail], routes.window
            np.fmin.at(low, subject, start)
            np.fmax.at(high, subject, end)
            certain[subject] = True
            certain[subject[routes.entry == NEVER]] = False
    return Windows(low, high, certain)


def onset_posterior(likelihood: Likelihood, free: Floats) -> tuple[Ints, Floats, Floats]:
    """The posterior of unseen entries, as masses at the nodes: their subjects, times and probabilities."""
    point = likelihood.point(free)

    def work(batch: Batch) -> tuple[Ints, Floats, Floats]:
        if batch.mixture is None:
            return np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        _, share = batch.shares(batch.run(point, False))
        entered = (share > 0) & ~np.isnan(batch.mixture.onset)
        return batch.subject[batch.unit[entered]], batch.mixture.onset[entered], share[entered]

    subject, time, probability = map(np.concatenate, zip(*likelihood.each(work), strict=True))
    return subject, time, probability


def first_states(onsets: Onsets, jobs: int) -> Likelihood:
    """The probability of the first state of those first seen ill: its posterior is that of their onset at entry."""
    ill = np.flatnonzero(onsets.unknown_first)
    nothing = onsets.before_entry(ill[:0])

    def plan(subjects: slice) -> Plan:
        return _plan(onsets, nothing, [(onsets.before_entry(_among(onsets.unknown_first, subjects)), 1, 1.0)])

    return Likelihood.of(onsets.model, onsets.panel, plan, jobs)


@dataclass(frozen=True, kw_only=True)
class ExpectedOnsets(Likelihood):
    """The `em` method. Those first seen ill are left out at first; each `adapted` at a maximum then sets their onset
    to its mean given their first state alone, until it settles. They are the last batch."""

    onsets: Onsets
    prior: Likelihood
    ill: Stages  # with durations as if each had entered at their first row
    onset: Floats | None = None

    def settled(self, free: Floats) -> Likelihood:
        prior = self.prior.adapted(free)
        subject, time, probability = onset_posterior(prior, free)
        onset = sum_by(subject, time * probability, self.panel.n_subjects)
        first_time, which = self.panel.time[self.panel.first_rows], self.onsets.unknown_first
        if self.onset is not None and self.panel.healthy_at is not None:
            change = np.abs(onset - self.onset)[which] / (first_time - self.panel.healthy_at)[which]
            if change.max() < SETTLED:
                return self
        ill = replace(self.ill, duration=self.ill.duration + (first_time - onset)[self.panel.subject[self.ill.row]])
        others, resolution = self.batches, None
        if self.onset is not None:
            others, resolution = self.batches[:-1], getattr(self.batches[-1], "resolution", None)
        batch = Batch(self.model, self.panel, plain_plan(self.panel, ill), resolution)
        return replace(self, batches=(*others, batch), prior=prior, onset=onset)


def expected_onsets(onsets: Onsets, jobs: int) -> Likelihood:
    panel, left_out = onsets.panel, []

    def plan(subjects: slice) -> Plan:
        known, tails = onsets.split(subjects, onsets.first_entry)
        ill = onsets.unknown_first[panel.subject[known.row]] & (known.record != known.row)
        left_out.append(known.take(ill).renumbered())
        return _plan(onsets, known.take(~ill).renumbered(), [(tails, 1, 1.0)])

    base = Likelihood.of(onsets.model, panel, plan)
    ill = functools.reduce(Stages.followed_by, left_out)
    if not len(ill):
        return replace(base, jobs=jobs)
    prior = first_states(onsets, jobs)
    return ExpectedOnsets(base.model, panel, base.batches, base.weights, jobs, onsets=onsets, prior=prior, ill=ill)
