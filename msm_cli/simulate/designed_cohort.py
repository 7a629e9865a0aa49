"""A cohort under the design in a spec's `simulate` block: its entrants, their planned visits, and their lives."""

import numpy as np

from msm_cli import limits
from msm_cli.arrays import Column, Floats
from msm_cli.data.record_codes import RecordCodes
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.simulate.conditions import certain_condition, continuous_condition, first_rows_are_certain
from msm_cli.simulate.contacts import VISIT, Contacts
from msm_cli.simulate.distributions import Sampler
from msm_cli.simulate.entrants import Entrants, Recruitment
from msm_cli.simulate.measuring import draw_outcomes
from msm_cli.simulate.observing import ObservedLives, observe
from msm_cli.simulate.pilot import PILOT_SUBJECTS, too_many_moves
from msm_cli.simulate.prompting import with_prompted_visits
from msm_cli.simulate.schedules import follow_up_ends
from msm_cli.simulate.trajectories import Process, Trajectories
from msm_cli.spec.simulation_blocks import Simulate

SAME_TIME = 1e-9  # as a share of follow-up: a visit this close to its end differs from it by rounding alone


class DesignedCohort:
    def __init__(self, fitted: Fitted, design: Simulate) -> None:
        self.fitted = fitted
        self.spec = fitted.spec
        self.design = design
        self.recruitment = Recruitment(fitted, design)
        self._check_size()

    def draw(self, rng: np.random.Generator) -> tuple[ObservedLives, dict[str, Column]]:
        """The histories, and the covariates that their rows refer to."""
        people = self.recruitment.draw(self.design.subjects, rng)
        plan, ends = self._plan(people, rng)
        paths = self._paths(people, ends, rng)
        undated = people.meet(self.spec.data.undated)
        plan = with_prompted_visits(plan, paths, certain=people.meet(certain_condition(self.spec)))
        rows = observe(self._process(people), plan, paths, undated, unwatched=undated, rng=rng)
        outcomes = draw_outcomes(self._process(people), rows, paths, rng)
        return ObservedLives(rows, paths, ends, undated, unwatched=undated, outcomes=outcomes), people.table

    @property
    def _n_visits(self) -> int:
        return len(self.design.visits.times) if self.design.visits else 0

    def _check_size(self) -> None:
        path = ("simulate", "subjects")
        subjects = self.design.subjects
        visits = self._n_visits
        planned = subjects * (visits + 2)  # with entry, and the end of follow-up
        if planned > limits.MAX_SIMULATED_ROWS:
            raise self.spec.error(
                path,
                f"That plans {planned:,} rows, for {subjects:,} subjects with {visits:,} visits each; "
                f"the limit is {limits.MAX_SIMULATED_ROWS:,}. Ask for fewer subjects or visits.",
            )
        message = too_many_moves(self.spec, subjects, planned, self._pilot)
        if message:
            raise self.spec.error(path, message)

    def _pilot(self, rng: np.random.Generator) -> Trajectories:
        people = self.recruitment.draw(PILOT_SUBJECTS, rng)
        _, ends = self._plan(people, rng)
        return self._paths(people, ends, rng)

    def _process(self, people: Entrants) -> Process:
        covariates = CovariateTable(self.spec, people.table)
        return Process(self.fitted.model, self.fitted.values, covariates, planned_rows=self._n_visits)

    def _paths(self, people: Entrants, ends: Floats, rng: np.random.Generator) -> Trajectories:
        spells = Stretches.of(np.arange(len(people)), people.time, ends - people.time, people.duration)
        return self._process(people).follow(spells, people.state, rng)

    def _plan(self, people: Entrants, rng: np.random.Generator) -> tuple[Contacts, Floats]:
        """Entry, the visits before the end of follow-up, and that end: a visit if one is due, or if all is seen."""
        spec = self.spec
        scheduled = self._scheduled_times(people, rng)
        ends = self._ends(people, last_visit=scheduled[:, -1], rng=rng)
        slack = SAME_TIME * (ends - people.time)[:, None]
        visit_is_due = (np.abs(scheduled - ends[:, None]) <= slack).any(axis=1)
        before_end = scheduled < ends[:, None] - slack

        time = np.column_stack([scheduled, ends])
        planned = np.column_stack([before_end, np.ones(len(people), bool)])
        subject, wave = np.nonzero(planned)
        is_entry = wave == 0
        is_end = wave == scheduled.shape[1]

        continuous = people.meet(continuous_condition(spec))
        state_is_seen_at_end = visit_is_due | continuous
        record = np.where(is_end & ~state_is_seen_at_end[subject], RecordCodes(spec).alive, VISIT)
        certain = people.meet(certain_condition(spec))[subject]
        if first_rows_are_certain(spec):
            certain |= is_entry
        plan = Contacts(subject, time[planned], subject, record, continuous[subject], certain, np.zeros_like(certain))
        return plan, ends

    def _scheduled_times(self, people: Entrants, rng: np.random.Generator) -> Floats:
        """[subject, wave]: entry, and then every visit of the design."""
        visits = self.design.visits
        since_entry = np.array([0.0, *(visits.times if visits else ())])
        time = people.time[:, None] + since_entry
        if visits and visits.jitter:
            time[:, 1:] += rng.uniform(-visits.jitter, visits.jitter, (len(people), len(visits.times)))
        return time

    def _ends(self, people: Entrants, last_visit: Floats, rng: np.random.Generator) -> Floats:
        """When follow-up ends: at `data.follow_up_end`, or after the design's `follow_up`, or at the last visit."""
        spec = self.spec
        design = self.design
        sampler = Sampler(spec, people.table, len(people), rng)
        if spec.data.follow_up_end in spec.derive:
            people.add_aggregates([spec.data.follow_up_end])
        stated = follow_up_ends(spec, people.table, np.arange(len(people)))
        if not np.isnan(stated).all():
            sampler.require(not design.follow_up, "data.follow_up_end already gives this. Remove one.", "follow_up")
            sampler.require(stated >= people.time, "Some subjects enter after data.follow_up_end.", "entry")
            return stated
        if design.follow_up:
            length = sampler.numbers(design.follow_up, "follow_up")
            sampler.require(length > 0, "This must be positive for every subject.", "follow_up")
            return people.time + length
        sampler.require(bool(design.visits), "Give `visits`, as in {every: 2, until: 12}, or `follow_up`, or both.")
        return last_visit.copy()
