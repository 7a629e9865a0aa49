"""Cohorts simulated in the image of a real one: its subjects, first states, covariates, weights and visits."""

import hashlib
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Bools, Column, Floats, Ints
from msm_cli.data.findings import Findings
from msm_cli.data.panel import Panel
from msm_cli.data.possible_states import trace_states
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.rows import Rows, is_blank
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.fitted import Fitted
from msm_cli.model.observations.multinomial import draw_category
from msm_cli.model.segments import Stretches
from msm_cli.predict.unrecorded.known import with_known
from msm_cli.simulate.conditions import CERTAIN_COLUMN, CONTINUOUS_COLUMN, UNDATED_COLUMN, with_conditions_in_columns
from msm_cli.simulate.contacts import Contacts, covariates_on
from msm_cli.simulate.first_rows import FirstDurations, first_state_shares
from msm_cli.simulate.measuring import draw_outcomes
from msm_cli.simulate.observing import ObservedLives, observe
from msm_cli.simulate.prompting import certain_when_prompted, check_prompts_are_no_covariate, with_prompted_visits
from msm_cli.simulate.schedules import Schedules
from msm_cli.simulate.trajectories import Process
from msm_cli.simulate.unrecorded_draws import UnrecordedDraws
from msm_cli.spec.schema import Spec


def simulate_like(fitted: Fitted, panel: Panel, rng: np.random.Generator) -> Panel:
    """One replica. For many, make one `Replicas` and call its `draw`."""
    return Replicas(fitted, panel).draw(rng)


class Replicas:
    """What the replicas of one panel share."""

    def __init__(self, fitted: Fitted, panel: Panel) -> None:
        spec = fitted.spec
        check_prompts_are_no_covariate(spec)
        self.fitted = fitted
        self.panel = panel
        self.records = RecordCodes(spec)
        self.schedules = Schedules(fitted.model, panel, self.records)
        self.durations = FirstDurations(fitted, panel)
        self.covariates = CovariateTable(spec, {name: _filled(panel, column) for name, column in panel.columns.items()})
        # An uncertain first state is drawn given the first record, which the replica keeps.
        self.first_shares = first_state_shares(fitted, panel, panel.first_rows).T
        self.unrecorded = None
        if fitted.model.heterogeneity:
            self.unrecorded = UnrecordedDraws(fitted, self.covariates, panel.first_rows, panel.time[panel.first_rows])
        self.spell_rows = self._spell_rows()
        self.undated_share = _undated_share(panel, self.records)
        self.unwatched_share = _unwatched_share(spec, panel)
        self.certain_when_prompted = certain_when_prompted(panel, self.records)
        self.tracing_spec = with_conditions_in_columns(spec)

    def draw(self, rng: np.random.Generator) -> Panel:
        """The same subjects in the same order, with new histories."""
        histories = self.histories(rng)
        return replace(self.as_panel(histories.rows, self.undated_rows(histories)), outcomes=histories.outcomes)

    def histories(self, rng: np.random.Generator) -> ObservedLives:
        n_subjects = self.panel.n_subjects
        plan, ends = self.schedules.draw(rng)
        process = Process(self.fitted.model, self.fitted.values, self.covariates, planned_rows=np.diff(plan.starts))
        if self.unrecorded:  # the frail are likelier to have entered their first state early, or to have left it
            first_state = draw_category(self.first_shares, rng)
            amounts = self.unrecorded.draw(first_state, rng)
            durations = self.durations.draw(rng, amounts)
            process = replace(process, covariates=with_known(self.covariates, amounts[self.panel.subject]))
        else:
            durations = self.durations.draw(rng)
            first_state = draw_category(self.first_shares, rng)
        spells = self._spells(ends, durations[np.arange(n_subjects), first_state])
        paths = process.follow(spells, first_state, rng)
        plan = with_prompted_visits(plan, paths, self.certain_when_prompted)
        undated = rng.random(n_subjects) < self.undated_share
        unwatched = np.zeros(n_subjects, bool)
        if self.unwatched_share:
            unwatched = rng.random(n_subjects) < self.unwatched_share
        rows = observe(process, plan, paths, undated, unwatched, rng, self.schedules.after_stop)
        outcomes = draw_outcomes(process, rows, paths, rng, like=self.panel)
        return ObservedLives(rows, paths, ends, undated, unwatched, outcomes)

    def _spell_rows(self) -> Ints:
        """The rows at which a subject starts, or at which a covariate of the hazards changes."""
        panel = self.panel
        spec = self.fitted.spec
        changes = panel.changes(self.covariates.table[name] for name in spec.held_parts(spec.interval_names))
        changes &= np.arange(len(changes)) <= self.schedules.last_row[panel.subject]
        changes[panel.first_rows] = True
        return np.flatnonzero(changes)

    def _spells(self, ends: Floats, first_duration: Floats) -> Stretches:
        """Each lasts until the subject's next, or until the end of their follow-up."""
        subject = self.panel.subject[self.spell_rows]
        start = self.panel.time[self.spell_rows]
        has_next = np.diff(subject, append=-1) == 0
        stop = np.where(has_next, np.roll(start, -1), ends[subject])
        return Stretches(self.spell_rows, start, stop - start, first_duration[subject], owner=subject)

    def undated_rows(self, histories: ObservedLives) -> Bools:
        """The rows at which `data.undated` would have to hold, for a fit to read them as they were observed."""
        rows = histories.rows
        paths = histories.paths
        if not (histories.undated.any() or histories.unwatched.any()):
            return np.zeros(len(rows.time), bool)
        dead = self.records.is_death[rows.record]
        entered = paths.time[paths.row_at(rows.subject, rows.time)]
        is_entry = (entered == rows.time) & ~rows.first
        undated_death = dead & histories.undated[rows.subject]
        unwatched_visit = ~dead & ~is_entry & histories.unwatched[rows.subject]
        return undated_death | unwatched_visit

    def _columns(self, rows: Contacts) -> dict[str, Column]:
        covariates = covariates_on(self.covariates, rows, self.records)
        lookup = covariates.lookup(points_at(self.fitted.spec, np.arange(len(rows.time)), rows.time))
        return {name: lookup(name) for name in self.panel.columns}

    def as_panel(self, observed: Contacts, undated: Bools) -> Panel:
        """The possible states are traced just as they are for a file's rows."""
        panel = self.panel
        rows = Rows(self.tracing_spec, f"a replica of {panel.source}", panel.line[observed.row], Findings())
        rows.ids = panel.ids
        rows.subject = observed.subject
        rows.record = observed.record
        rows.stored = {
            CONTINUOUS_COLUMN: observed.continuous.astype(float),
            CERTAIN_COLUMN: observed.certain.astype(float),
            UNDATED_COLUMN: undated.astype(float),
            self.fitted.spec.data.time: observed.time,
        }
        traced = trace_states(rows, self.records)
        if rows.findings.any_problem:
            raise rows.findings.error()
        return replace(
            panel,
            starts=observed.starts,
            time=observed.time,
            line=rows.line,
            recorded=rows.record,
            missed=rows.record == self.records.missed,
            prompted=None if panel.prompted is None else observed.prompted,
            columns=self._columns(observed),
            source=rows.source,
            checksum=hashlib.sha256(observed.time.tobytes() + rows.record.tobytes()).hexdigest(),
            notes=(),
            warnings=(),
            is_copy=None,  # copies have gone their own ways
            later_sets=(),
            **vars(traced),
        )


def _undated_share(panel: Panel, records: RecordCodes) -> float:
    """Of the deaths in states of `data.exact_entry`, the share that were found only at a visit."""
    last = panel.last_rows
    could_be_dated = panel.allowed[last] & ~records.spec.exact_entry == 0
    deaths = last[records.is_death[panel.recorded[last]] & could_be_dated]
    return 1 - float(panel.jump[deaths].mean()) if len(deaths) else 0.0


def _unwatched_share(spec: Spec, panel: Panel) -> float:
    """Of the entries to living states of `data.exact_entry`, the share that were found only at a visit."""
    later = panel.interval_rows + 1
    in_such_state = panel.possible[later] & ~(spec.exact_entry & spec.graph.living) == 0
    has_moved = panel.possible[later] != panel.possible[later - 1]
    entries = later[in_such_state & has_moved]
    return float(panel.unwatched[entries].mean()) if len(entries) else 0.0


def _filled(panel: Panel, column: Column) -> Column:
    """A value that the real history never needed may be blank, and a replica may need it: take the one before."""
    known = ~is_blank(column)
    known[panel.first_rows] = True
    if known.all():
        return column
    latest_known = np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))
    return column[latest_known]
