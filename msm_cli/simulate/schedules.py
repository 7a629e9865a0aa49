"""The visits that each subject of a real study would have had, had they stayed in it to its end.

A death, or a loss that the model describes, hides the rest of a subject's schedule. It is continued with that of a
donor, drawn from those followed for longer, and so on until one who stayed to the end. The end of follow-up then has
the distribution of the reverse Kaplan-Meier estimate, given the time reached: this is the redistribution to the right
of Efron (1967).

A state of `data.visits_stop_in` hides the later visits but not the end of follow-up. Those visits are borrowed first,
in the same way, from subjects whose visits went on for longer.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Bools, Column, Floats, Ints, ragged
from msm_cli.data.files.raw_table import fold
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.stopped_visits import stops_visits
from msm_cli.data.values import plain_number
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.model import Model
from msm_cli.simulate.conditions import is_assumed_continuous
from msm_cli.simulate.contacts import VISIT, Contacts
from msm_cli.simulate.observing import marks_loss, record_of_states
from msm_cli.simulate.stopping import AfterStop
from msm_cli.simulate.trajectories import latest_row
from msm_cli.spec.schema import Spec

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
    column = CovariateTable(spec, table).lookup(points_at(spec, rows, unknown))(end)
    return column if isinstance(column, np.ndarray) else unknown


class Schedules:
    """Unless they are `Contacts`, the arrays are [subject]."""

    def __init__(self, model: Model, panel: Panel, records: RecordCodes) -> None:
        index = np.arange(len(panel.time))
        hides_the_rest = records.is_death[panel.recorded] | marks_loss(records)[panel.recorded]
        self.after_stop = AfterStop.in_study(records, panel)
        if not self.after_stop.follows_survivors:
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
        self.known = rows.take((index <= stop[panel.subject]) & was_planned)
        # A row for each subject, to end their follow-up where no planned row does.
        self.closing = replace(rows.take(stop), record=np.where(rows.continuous[stop], VISIT, records.alive))
        self._find_tracing(panel, records)
        self._find_stops(panel, records, stop)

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
        self.traced_survivors = np.flatnonzero(~self.cut_short & ends_at_visit & was_traced)
        self.latest_death = (panel.time[last] - self.entry)[traced_death].max(initial=0.0)  # since entry

    def _find_stops(self, panel: Panel, records: RecordCodes, final_row: Ints) -> None:
        """Whose visits stopped before their known schedule ends, at `final_row`, and when."""
        index = np.arange(len(panel.time))
        stopping = np.where(stops_visits(records)[panel.recorded], index, len(index))
        stop_row = np.minimum(np.minimum.reduceat(stopping, panel.first_rows), final_row)
        self.has_stopped = stop_row < final_row
        self.visited_until = panel.time[stop_row]
        self.panel = panel

    def draw(self, rng: np.random.Generator) -> tuple[Contacts, Floats]:
        """A full plan for everyone, and the time up to which each one's death would be known."""
        ends = self._ends_of_tracing(rng)
        follow_up = ends - self.entry
        known = self._with_visits_resumed(rng) if self.has_stopped.any() else self.known
        borrowed, last_donor = self._continued(known, follow_up, self.cut_short, rng)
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

    def _with_visits_resumed(self, rng: np.random.Generator) -> Contacts:
        """The known rows, and the visits that each subject would have had between their stop and their last row."""
        known = self.known
        is_later = known.time > self.visited_until[known.subject]
        visited = known.take(~is_later)
        was_hidden = self.has_stopped | self.cut_short
        borrowed, _ = self._continued(visited, self.visited_until - self.entry, was_hidden, rng)
        visits = visited.take(np.zeros(len(visited.time), bool)).merged(*borrowed)
        later = self._closed_like_the_rest(known.take(is_later), rng)

        # A visit just before one that closes follow-up would be the same wave.
        until = self.reached.copy()
        closing_visits = later.subject[(later.record == VISIT) & (later.time == until[later.subject])]
        until[closing_visits] -= self._usual_gap(visited) / 2
        is_wanted = self.has_stopped[visits.subject] & (visits.time <= until[visits.subject])
        visits = visits.take(is_wanted & (visits.record != self.alive_record))
        own_row = latest_row(self.panel.starts, self.panel.time, visits.subject, visits.time)
        visits = replace(visits, row=np.minimum(own_row, self.last_row[visits.subject]))
        rows = visited.merged(visits, later)
        return rows.take(np.lexsort((rows.time, rows.subject)))

    @staticmethod
    def _usual_gap(rows: Contacts) -> float:
        gaps = np.diff(rows.time)[~rows.first[1:]]
        return float(np.median(gaps)) if len(gaps) else 0.0

    def _closed_like_the_rest(self, later: Contacts, rng: np.random.Generator) -> Contacts:
        """Had their visits gone on, survivors would have ended with one as often as the other survivors do."""
        others = ~self.has_stopped & ~self.cut_short & (self.reached > self.entry)
        if not others.any():
            return later
        share_with_visit = np.mean(self.known.record[self.known.last][others] != self.alive_record)
        closes = ~self.cut_short[later.subject] & (later.time == self.reached[later.subject]) & ~later.continuous
        drawn = np.where(rng.random(len(closes)) < share_with_visit, VISIT, self.alive_record)
        return replace(later, record=np.where(closes, drawn, later.record))

    def _continued(
        self, known: Contacts, follow_up: Floats, cut_short: Bools, rng: np.random.Generator
    ) -> tuple[list[Contacts], Ints]:
        """The rows that are borrowed; and each subject's last donor, who is themselves if they needed none."""
        n_subjects = len(follow_up)
        order = np.lexsort((~cut_short, follow_up.astype(np.float32)))  # what differs by rounding alone is tied
        rank = np.argsort(order)
        donor = np.arange(n_subjects)
        last_seen = known.time[known.last]
        borrowed: list[Contacts] = []
        while True:
            borrowers = np.flatnonzero(cut_short[donor] & (rank[donor] < n_subjects - 1))
            if not len(borrowers):
                return borrowed, donor
            previous = donor[borrowers]
            donor[borrowers] = order[rng.integers(rank[previous] + 1, n_subjects)]
            rows = self._borrowed(
                known, cut_short, borrowers, donor[borrowers], follow_up[previous], last_seen[borrowers]
            )
            np.maximum.at(last_seen, rows.subject, rows.time)
            borrowed.append(rows)

    def _borrowed(
        self, known: Contacts, cut_short: Bools, borrowers: Ints, donor: Ints, since: Floats, last_seen: Floats
    ) -> Contacts:
        """Each donor's rows more than `since` after entry, at the same times after the borrower's entry."""
        start = latest_row(known.starts, known.time, donor, self.entry[donor] + since) + 1
        stop = known.starts[donor + 1]

        # The donor's next visit may be the wave that the borrower last attended, only a little later.
        attended = self.entry[donor] + (last_seen - self.entry[borrowers])
        is_same_wave = known.time.take(start, mode="clip") - attended < attended - known.time[start - 1]
        must_stay = np.where(cut_short[donor], 0, 1)  # the row that closes a full schedule
        start += is_same_wave & (stop - start > must_stay)

        borrower, place = ragged(stop - start)
        rows = known.take(start[borrower] + place)
        subject = borrowers[borrower]
        time = self.entry[subject] + (rows.time - self.entry[rows.subject])
        return replace(rows, subject=subject, time=time, row=self.last_row[subject])
