"""The visits that each subject of a real study would have had, had they stayed in it to its end.

A death, or a loss that the model describes, hides the rest of a subject's schedule. It is continued with that of a
donor, drawn from those followed for longer, and so on until one who stayed to the end. The end of follow-up then has
the distribution of the reverse Kaplan-Meier estimate, given the time reached: this is the redistribution to the right
of Efron (1967).
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Column, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.stopped_visits import stops_visits
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.model import Model
from msm_cli.simulate.conditions import is_assumed_continuous
from msm_cli.simulate.contacts import VISIT, Contacts
from msm_cli.simulate.donors import Donors
from msm_cli.simulate.observing import marks_loss, record_of_states
from msm_cli.simulate.resumed_visits import ResumedVisits
from msm_cli.simulate.stopping import AfterStop
from msm_cli.spec.schema import Spec
from msm_cli.spelling import fold, plain_number

SHORTEST_GAP = 1e-6  # as a share of follow-up; a planned row any closer to the one before repeats it


def follow_up_ends(spec: Spec, table: Mapping[str, Column], rows: Ints) -> Floats:
    """`data.follow_up_end` on these rows; NaN unless it is a number or follows from the table."""
    end = spec.data.follow_up_end
    unknown = np.full(len(rows), np.nan)
    if end is None:
        return unknown
    number = plain_number(fold(end))
    if number is not None:
        return np.full(len(rows), number)
    if spec.depends_on_time(end) or spec.sources(end) - {*table, *spec.derive, *spec.constants}:
        return unknown
    if spec.data.dates and end not in table and spec.rests_on_function([end], "date"):
        return unknown  # only the rows knew each subject's origin, from which that date is counted
    column = CovariateTable(spec, table).lookup(points_at(spec, rows, unknown))(end)
    return column if isinstance(column, np.ndarray) else unknown


class Schedules:
    """Unless they are `Contacts`, the arrays are [subject]."""

    def __init__(self, model: Model, panel: Panel, records: RecordCodes) -> None:
        index = np.arange(len(panel.time))
        hides_the_rest = records.is_death[panel.recorded] | marks_loss(records)[panel.recorded]
        self.after_stop = AfterStop.in_study(records, panel)
        if self.after_stop.closing is None:
            hides_the_rest[panel.last_rows] |= stops_visits(records)[panel.recorded[panel.last_rows]]
        first_hiding = np.minimum.reduceat(np.where(hides_the_rest, index, len(index)), panel.first_rows)
        stop = np.minimum(first_hiding, panel.last_rows)  # the row at which the known schedule ends

        self.alive_record = records.alive
        self.entry = panel.time[panel.first_rows]
        self.cut_short = first_hiding < len(index)
        self.reached = panel.time[stop]
        self.last_row = stop - records.is_death[panel.recorded[stop]]  # a death's covariates are never used
        self.stated_ends = follow_up_ends(model.spec, panel.columns, panel.first_rows)

        rows = self._as_plan(model, panel, records)
        closes_follow_up = (index == stop[panel.subject]) & ~self.cut_short[panel.subject]
        was_planned = ~panel.jump | closes_follow_up  # an exact entry came when the move did
        if panel.prompted is not None:
            was_planned &= ~panel.prompted | closes_follow_up
        self.known = rows.take((index <= stop[panel.subject]) & was_planned)
        # A row for each subject, to end their follow-up where no planned row does.
        self.closing = replace(rows.take(stop), record=np.where(rows.continuous[stop], VISIT, records.alive))
        self._find_tracing(panel, records)
        self.resumed = None
        if model.spec.data.visits_stop_in:
            self.resumed = ResumedVisits(panel, records, self.known, stop, self.cut_short)

    def _as_plan(self, model: Model, panel: Panel, records: RecordCodes) -> Contacts:
        """The panel's rows, with VISIT in place of every later record that the model would draw."""
        index = np.arange(len(panel.time))
        recorded = panel.recorded
        is_drawn = np.isin(recorded, record_of_states(records)) | records.is_death[recorded]
        if any(observation.explains_missed_visits for observation in model.observations):
            is_drawn |= panel.missed
        is_drawn[panel.first_rows] = False
        return Contacts(
            subject=panel.subject,
            time=panel.time,
            row=np.minimum(index, self.last_row[panel.subject]),
            record=np.where(is_drawn, VISIT, recorded),
            continuous=panel.continuous & (not is_assumed_continuous(model.spec)),
            certain=panel.certain & records.is_visit[recorded],
            prompted=np.zeros(len(index), bool),
        )

    def _find_tracing(self, panel: Panel, records: RecordCodes) -> None:
        """If deaths follow last visits and no survivor is censored, deaths were traced beyond survivors' last rows."""
        last = panel.last_rows
        known = self.known
        traced_death = records.is_death[panel.recorded[last]] & panel.jump[last] & ~self.closing.continuous
        ends_at_visit = (known.record[known.last] == VISIT) & ~known.continuous[known.last]
        followed_survivor = ~self.cut_short & (last > panel.first_rows)
        none_censored = ends_at_visit[followed_survivor].all() and records.spec.data.follow_up_end is None
        self.visit_gaps = np.diff(known.time)[~known.first[1:]]
        was_traced = none_censored and traced_death.any() and self.visit_gaps.any()
        was_traced = was_traced and panel.prompted is None  # or else the last rows are known to end follow-up
        self.traced_survivors = np.flatnonzero(~self.cut_short & ends_at_visit & was_traced)
        self.latest_death = (panel.time[last] - self.entry)[traced_death].max(initial=0.0)  # since entry

    def draw(self, rng: np.random.Generator) -> tuple[Contacts, Floats]:
        """A full plan for everyone, and the time up to which each one's death would be known."""
        ends = self._ends_of_tracing(rng)
        follow_up = ends - self.entry
        known = self.resumed.draw(rng) if self.resumed else self.known
        borrowed, last_donor = Donors(known, self.entry, follow_up, self.cut_short, self.last_row).lend(rng)
        plan = known.merged(*borrowed)
        follow_up = follow_up[last_donor]
        ends = np.where(self.cut_short, np.maximum(self.entry + follow_up, ends), ends)

        # Where the data state the end of follow-up, it overrules the donors'.
        is_stated = self.cut_short & (self.stated_ends >= self.reached)
        ends[is_stated] = self.stated_ends[is_stated]
        before_end = (plan.time <= ends[plan.subject]) & (plan.record != self.alive_record)
        plan = plan.take(plan.first | before_end | ~is_stated[plan.subject])
        is_distinct = np.diff(plan.time, prepend=0.0) > SHORTEST_GAP * follow_up[plan.subject]
        plan = plan.take(plan.first | is_distinct)

        # No one may vanish from the cohort, and the longest follow-up of all may itself be cut short.
        last_time = plan.time[plan.last]
        has_one_row = plan.first[plan.last]
        unclosed = np.flatnonzero((is_stated | self.cut_short[last_donor] | has_one_row) & (ends > last_time))
        closing = replace(self.closing.take(unclosed), time=ends[unclosed])
        return plan.merged(closing), np.maximum(ends, last_time)

    def _ends_of_tracing(self, rng: np.random.Generator) -> Floats:
        """Tracing stopped at an unknown time before the next visit was due, and no later than the latest death."""
        ends = self.reached.copy()
        survivors = self.traced_survivors
        if len(survivors):
            # The end is likelier to fall in a long gap between visits, and is uniform within it.
            gap = rng.choice(self.visit_gaps, len(survivors), p=self.visit_gaps / self.visit_gaps.sum())
            drawn = ends[survivors] + gap * rng.random(len(survivors))
            latest = self.entry[survivors] + self.latest_death
            ends[survivors] = np.maximum(ends[survivors], np.minimum(drawn, latest))
        return ends
