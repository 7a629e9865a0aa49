"""Cohorts simulated in the image of a real one: its subjects, first states, covariates, weights and visits."""

import hashlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Column, Floats, Ints, members, offsets, sum_by
from msm_cli.data.findings import Findings
from msm_cli.data.panel import Panel
from msm_cli.data.paths import trace_paths
from msm_cli.data.records import Records
from msm_cli.data.rows import Rows, is_blank
from msm_cli.expressions.expression import parse
from msm_cli.likelihood.onsets.methods import first_states, onset_posterior
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.model.covariates import Covariates, points_at
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.simulate.observing import Contacts, Histories, covariates_on, observe, previous_missing
from msm_cli.simulate.schedules import Schedules
from msm_cli.simulate.trajectories import Process, draw_category
from msm_cli.spec.schema import Spec


def simulate_like(fitted: Fitted, panel: Panel, rng: np.random.Generator) -> Panel:
    """One replica. For many, make one `Replicas` and call its `draw`."""
    return Replicas(fitted, panel).draw(rng)


def first_state_shares(fitted: Fitted, panel: Panel, rows: Ints) -> Floats:
    """[row, state]: the probability of each true state, given a first row alone."""
    model, values = fitted.model, fitted.values
    shares = members(panel.possible[rows], len(model.graph.states)).astype(float)
    uncertain = np.flatnonzero(shares.sum(axis=0) > 1)
    if len(uncertain) and model.initial_state:
        rows = rows[uncertain]
        at = Covariates(model.spec, panel.columns), points_at(model.spec, rows, panel.time[rows])
        shares[:, uncertain] *= model.initial_state.probabilities(values, model.initial_state.designs(*at)) + 1e-200
        if errors := model.misclassification:
            for (true, recorded), chance in errors.probabilities(values, errors.designs(*at)).items():
                applies = (panel.recorded[rows] == recorded) & ~panel.certain[rows]
                shares[true, uncertain] *= np.where(applies, chance, 1.0)
    return (shares / shares.sum(axis=0)).T


def first_durations(fitted: Fitted, panel: Panel, rng: np.random.Generator) -> Floats:
    """Each subject's time in state at their first row: drawn where it is unknown, and 0 in a Markov model."""
    return FirstDurations(fitted, panel).draw(rng)


class FirstDurations:
    def __init__(self, fitted: Fitted, panel: Panel) -> None:
        self.fitted, self.first_time = fitted, panel.time[panel.first_rows]
        self.onsets = Onsets(fitted.model, panel) if fitted.spec.semi_markov else None

    @cached_property
    def _posterior(self) -> tuple[Ints, Floats, Floats]:
        assert self.onsets
        return onset_posterior(first_states(self.onsets, 1).adapted(self.fitted.free), self.fitted.free)

    def draw(self, rng: np.random.Generator) -> Floats:
        if self.onsets is None:
            return np.zeros(len(self.first_time))
        entry = self.onsets.first_entry.copy()
        if self.onsets.unknown_first.any():
            subject, time, mass = self._posterior
            order = np.argsort(subject, kind="stable")
            ill, total = np.flatnonzero(self.onsets.unknown_first), sum_by(subject, mass, len(entry))
            wanted = np.cumsum(total)[ill] - total[ill] * rng.random(len(ill))
            bounds = offsets(np.bincount(subject, minlength=len(entry)))
            node = np.searchsorted(np.cumsum(mass[order]), wanted).clip(bounds[ill], bounds[ill + 1] - 1)
            entry[ill] = time[order[node]]
        return self.first_time - entry


class Replicas:
    """What the replicas of one panel share."""

    def __init__(self, fitted: Fitted, panel: Panel) -> None:
        self.fitted, self.panel, self.records = fitted, panel, Records(fitted.spec)
        self.schedules, self.durations = Schedules(panel, self.records), FirstDurations(fitted, panel)
        self.covariates = Covariates(fitted.spec, {name: _filled(panel, c) for name, c in panel.columns.items()})
        # An uncertain first state is drawn given the first record, which the replica keeps.
        self.first_shares = first_state_shares(fitted, panel, panel.first_rows).T
        changes = panel.changes(self.covariates.table[name] for name in fitted.spec.held_names)
        changes &= np.arange(len(changes)) <= self.schedules.last_row[panel.subject]
        changes[panel.first_rows] = True
        self.spell_rows = np.flatnonzero(changes)
        last = panel.last_rows
        timed = self.records.is_death[panel.recorded[last]] & (panel.allowed[last] & ~fitted.spec.exact_entry == 0)
        self.undated_share = 1 - panel.jump[last][timed].mean() if timed.any() else 0.0
        self.unwatched_share = _unwatched_share(fitted.spec, panel)
        self.tracing_spec = _with_flag_columns(fitted.spec)

    def draw(self, rng: np.random.Generator) -> Panel:
        """The same subjects in the same order, with new histories."""
        found = self.histories(rng)
        return self._as_panel(found.rows, self._undated_rows(found))

    def _undated_rows(self, found: Histories) -> Bools:
        rows = found.rows
        dead = self.records.is_death[rows.record]
        undated = dead & found.undated[rows.subject]
        if found.unwatched is not None:
            entered = found.paths.time[found.paths.row_at(rows.subject, rows.time)]
            is_entry = (entered == rows.time) & ~rows.first
            undated |= ~dead & ~is_entry & found.unwatched[rows.subject]
        return undated

    def histories(self, rng: np.random.Generator) -> Histories:
        panel, process = self.panel, Process(self.fitted.model, self.fitted.values, self.covariates)
        plan, ends = self.schedules.draw(rng)
        subject, start = panel.subject[self.spell_rows], panel.time[self.spell_rows]
        stop = np.where(np.diff(subject, append=-1) == 0, np.roll(start, -1), ends[subject])
        spells = Stretches(self.spell_rows, start, stop - start, self.durations.draw(rng)[subject], subject)
        paths = process.draw(spells, draw_category(self.first_shares, rng), rng)
        undated = rng.random(panel.n_subjects) < self.undated_share
        unwatched = np.zeros(panel.n_subjects, bool)
        if self.unwatched_share:
            unwatched = rng.random(panel.n_subjects) < self.unwatched_share
        return Histories(observe(process, plan, paths, undated, rng, unwatched), paths, ends, undated, unwatched)

    def columns(self, rows: Contacts) -> dict[str, Column]:
        spec = self.fitted.spec
        table = covariates_on(self.covariates, rows, previous_missing(rows, self.records))
        lookup = table.lookup(points_at(spec, np.arange(len(rows.time)), rows.time))
        return {name: lookup(name) for name in self.panel.columns}

    def _as_panel(self, observed: Contacts, undated: Bools) -> Panel:
        panel = self.panel
        rows = Rows(self.tracing_spec, f"a replica of {panel.source}", panel.line[observed.row], Findings())
        rows.ids, rows.subject, rows.record = panel.ids, observed.subject, observed.record
        flags = {
            "is:continuous": observed.continuous,
            "is:certain": observed.certain,
            "is:undated": undated,
        }
        rows.stored = {name: flag.astype(float) for name, flag in flags.items()}
        rows.stored[self.fitted.spec.data.time] = observed.time
        traced = trace_paths(rows, self.records)
        if rows.findings:
            raise rows.findings.error()
        return replace(
            panel,
            starts=observed.starts,
            time=observed.time,
            line=rows.line,
            recorded=rows.record,
            missed=rows.record == self.records.missed,
            columns=self.columns(observed),
            source=rows.source,
            checksum=hashlib.sha256(observed.time.tobytes() + rows.record.tobytes()).hexdigest(),
            notes=(),
            warnings=(),
            **vars(traced),
        )


def _unwatched_share(spec: Spec, panel: Panel) -> float:
    """Of the entries to living states of `data.exact_entry`, the share that were found only at a visit."""
    later = panel.interval_rows + 1
    in_such_state = panel.possible[later] & ~(spec.exact_entry & spec.graph.living) == 0
    entries = later[in_such_state & (panel.possible[later] != panel.possible[later - 1])]
    return float(panel.unwatched[entries].mean()) if len(entries) else 0.0


def _filled(panel: Panel, column: Column) -> Column:
    """A value that the real history never needed may be blank, and a replica may need it: take the one before."""
    known = ~is_blank(column)
    known[panel.first_rows] = True
    return column if known.all() else column[np.maximum.accumulate(np.arange(len(known)) * known)]


def _with_flag_columns(spec: Spec) -> Spec:
    """The spec's conditions on rows may need columns that a panel does not keep, so a replica brings their results."""
    flags = {name: parse(f"`is:{name}`") for name in ("continuous", "undated", "certain")}
    certain = {"certain": flags.pop("certain")}
    errors = spec.misclassification and spec.misclassification.model_copy(update=certain)
    return spec.model_copy(update={"data": spec.data.model_copy(update=flags), "misclassification": errors})
