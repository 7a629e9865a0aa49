"""The visits that each subject of a real study would have had, had they stayed in it to its end.

A death, or a loss that the model describes, hides the rest of a subject's schedule. It is continued with that of
someone drawn from those followed for longer, and so on until one who stayed to the end. The end of follow-up then has
the distribution of the reverse Kaplan-Meier estimate, given the time reached.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Column, Floats, Ints, ragged
from msm_cli.data.files.raw_table import fold
from msm_cli.data.panel import Panel
from msm_cli.data.records import Records
from msm_cli.data.values import plain_number
from msm_cli.model.covariates import Covariates, points_at
from msm_cli.simulate.observing import VISIT, Contacts, is_assumed_continuous, marks_loss, record_of_states
from msm_cli.simulate.trajectories import latest_row
from msm_cli.spec.schema import Spec


def follow_up_ends(spec: Spec, table: Mapping[str, Column], rows: Ints) -> Floats:
    """`data.follow_up_end` on these rows; NaN unless it is a number or follows from the table."""
    end, blank = spec.data.follow_up_end, np.full(len(rows), np.nan)
    if end is not None and (number := plain_number(fold(end))) is not None:
        return np.full(len(rows), number)
    if end is None or spec.depends_on_time(end) or spec.sources(end) - {*table, *spec.derive, *spec.constants}:
        return blank
    found = Covariates(spec, table).lookup(points_at(spec, rows, blank))(end)
    return found if isinstance(found, np.ndarray) else blank


class Schedules:
    def __init__(self, panel: Panel, records: Records) -> None:
        spec, index = records.spec, np.arange(len(panel.time))
        self.alive, self.origin = records.alive, panel.time[panel.first_rows]
        first, recorded = index == panel.starts[panel.subject], panel.recorded
        stops = records.is_death[recorded] | marks_loss(records)[recorded]
        stop = np.minimum.reduceat(np.where(stops, index, len(index)), panel.first_rows)
        self.cut, stop = stop < len(index), np.minimum(stop, panel.last_rows)
        self.reached = panel.time[stop]
        self.last_row = stop - records.is_death[recorded[stop]]  # a death's covariates are never used

        found = np.isin(recorded, record_of_states(records)) | records.is_death[recorded]
        found |= panel.missed & (spec.missing.model == "selection")
        continuous = panel.continuous & (not is_assumed_continuous(spec))
        row = np.minimum(index, self.last_row[panel.subject])
        record = np.where(found & ~first, VISIT, recorded)
        every = Contacts(panel.subject, panel.time, row, record, continuous, panel.certain & records.is_visit[recorded])
        closes = (index == stop[panel.subject]) & ~self.cut[panel.subject]
        self.own = every.take((index <= stop[panel.subject]) & (~panel.jump | closes))
        self.closing = replace(every.take(stop), record=np.where(continuous[stop], VISIT, records.alive))
        self._find_tracing(panel, records)
        self.known_ends = follow_up_ends(spec, panel.columns, panel.first_rows)

    def _find_tracing(self, panel: Panel, records: Records) -> None:
        """If deaths follow last visits and no survivor is censored, deaths were traced beyond survivors' last rows."""
        last, own = panel.last_rows, self.own
        traced = records.is_death[panel.recorded[last]] & panel.jump[last] & ~self.closing.continuous
        at_visit = (own.record[own.last] == VISIT) & ~own.continuous[own.last]
        uncensored = at_visit[~self.cut & (last > panel.first_rows)].all() and records.spec.data.follow_up_end is None
        self.gaps = np.diff(own.time)[~own.first[1:]]
        self.open_ended = np.flatnonzero(~self.cut & at_visit & uncensored & traced.any() & self.gaps.any())
        self.latest_death = (panel.time[last] - self.origin)[traced].max(initial=0.0)

    def _ends(self, rng: np.random.Generator) -> Floats:
        """Tracing stopped at an unknown time before the next visit was due, and no later than the latest death."""
        ends, who = self.reached.copy(), self.open_ended
        if len(who):
            beyond = rng.choice(self.gaps, len(who), p=self.gaps / self.gaps.sum()) * rng.random(len(who))
            ends[who] = np.maximum(ends[who], np.minimum(ends[who] + beyond, self.origin[who] + self.latest_death))
        return ends

    def draw(self, rng: np.random.Generator) -> tuple[Contacts, Floats]:
        """A full plan for everyone, and the time up to which each one's death would be known."""
        ends, own = self._ends(rng), self.own
        span = ends - self.origin
        order = np.lexsort((~self.cut, span.astype(np.float32)))  # spans that differ by rounding alone are tied
        rank, final, borrowed = np.argsort(order), np.arange(len(order)), []
        who, last_seen = np.flatnonzero(self.cut), own.time[own.last]
        while len(who := who[self.cut[final[who]] & (rank[final[who]] < len(order) - 1)]):
            donor = order[rng.integers(rank[final[who]] + 1, len(order))]
            borrowed.append(self._borrowed(who, donor, span[final[who]], last_seen[who]))
            np.maximum.at(last_seen, borrowed[-1].subject, borrowed[-1].time)
            final[who] = donor
        ends = np.where(self.cut, np.maximum(self.origin + span[final], ends), ends)
        plan, stated = own.merged(*borrowed), self.cut & (self.known_ends >= self.reached)
        ends[stated] = self.known_ends[stated]
        within = (plan.time <= ends[plan.subject]) & (plan.record != self.alive)
        plan = plan.take(plan.first | within | ~stated[plan.subject])
        plan = plan.take(plan.first | (np.diff(plan.time, prepend=0.0) > 1e-6 * span[final][plan.subject]))
        last_time = plan.time[plan.last]
        # No one may vanish from the cohort, and the longest follow-up of all may itself be cut short.
        unclosed = np.flatnonzero((stated | self.cut[final] | plan.first[plan.last]) & (ends > last_time))
        closing = replace(self.closing.take(unclosed), time=ends[unclosed])
        return plan.merged(closing), np.maximum(ends, last_time)

    def _borrowed(self, who: Ints, donor: Ints, since: Floats, last_seen: Floats) -> Contacts:
        own, cut = self.own, self.origin[donor] + since
        start = latest_row(own.starts, own.time, donor, cut) + 1
        # The donor's next visit may be the wave that the subject last attended, only a little later.
        following, seen = own.time.take(start, mode="clip"), self.origin[donor] + (last_seen - self.origin[who])
        spare = own.starts[donor + 1] - start > ~self.cut[donor]  # the row that closes a full schedule must stay
        start += (following - seen < seen - own.time[start - 1]) & spare
        which, place = ragged(own.starts[donor + 1] - start)
        rows, subject = own.take(start[which] + place), who[which]
        time = self.origin[subject] + (rows.time - self.origin[rows.subject])
        return replace(rows, subject=subject, time=time, row=self.last_row[subject])
