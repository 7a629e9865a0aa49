"""The visits that real subjects would have had, had they not reached a state of `data.visits_stop_in`.

Such a state hides the later visits, but not the end of follow-up. So visits are borrowed up to the subject's own end.
"""

from dataclasses import replace

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.stopped_visits import stops_visits
from msm_cli.simulate.contacts import VISIT, Contacts
from msm_cli.simulate.donors import Donors
from msm_cli.simulate.trajectories import latest_row


class ResumedVisits:
    """Unless they are `Contacts`, the arrays are [subject]."""

    def __init__(self, panel: Panel, records: RecordCodes, known: Contacts, final_row: Ints, cut_short: Bools) -> None:
        """Each subject's `known` schedule ends at the panel's `final_row`."""
        index = np.arange(len(panel.time))
        stopping = np.where(stops_visits(records)[panel.recorded], index, len(index))
        stop_row = np.minimum(np.minimum.reduceat(stopping, panel.first_rows), final_row)
        entry = panel.time[panel.first_rows]

        self.panel = panel
        says_only_alive = (records.allowed == records.spec.graph.living) & ~records.is_state
        says_only_alive[records.missed] = False
        self.alive_records = np.flatnonzero(says_only_alive)
        self.known = known
        self.has_stopped = stop_row < final_row
        self.reached = panel.time[final_row]
        self.needed = np.where(self.has_stopped, self.reached - entry, 0.0)

        is_later = known.time > panel.time[stop_row][known.subject]
        self.visited = known.take(~is_later)
        self.later = known.take(is_later)
        # A borrower is known to have stayed in the study, so a donor who left it is followed by another.
        everyone = np.ones(panel.n_subjects, bool)
        self.donors = Donors(self.visited, entry, panel.time[stop_row] - entry, cut_short=everyone, row=stop_row)

        is_final = self.later.time == self.reached[self.later.subject]
        self.closes = is_final & ~cut_short[self.later.subject] & ~self.later.continuous  # [later row]
        other_survivors = ~self.has_stopped & ~cut_short & (self.reached > entry)
        self.usual_endings = known.record[known.last][other_survivors]
        gaps = np.diff(self.visited.time)[~self.visited.first[1:]]
        self.usual_gap = np.median(gaps) if len(gaps) else 0.0

    def draw(self, rng: np.random.Generator) -> Contacts:
        """The known rows, with visits between each subject's stop and their final row."""
        if not self.has_stopped.any():
            return self.known
        # Survivors would have ended with a visit, or without, as those do whose visits never stopped.
        record = self.later.record.copy()
        if len(self.usual_endings):
            record[self.closes] = rng.choice(self.usual_endings, np.count_nonzero(self.closes))
        is_visit = self.closes & (record == VISIT)
        later = replace(self.later, record=record)
        until = self.reached.copy()
        until[later.subject[is_visit]] -= self.usual_gap / 2  # any nearer would be the same wave

        borrowed, _ = self.donors.lend(rng, self.needed)
        rows = self.visited.merged(*(self._as_own_visits(rows, until) for rows in borrowed), later)
        return rows.take(np.lexsort((rows.time, rows.subject)))

    def _as_own_visits(self, borrowed: Contacts, until: Floats) -> Contacts:
        """With the covariates of the subject's latest real row, short of the last, which may be a death."""
        is_visit = ~np.isin(borrowed.record, self.alive_records)
        rows = borrowed.take(is_visit & (borrowed.time <= until[borrowed.subject]))
        panel = self.panel
        latest = latest_row(panel.starts, panel.time, rows.subject, rows.time)
        return replace(rows, row=np.minimum(latest, panel.last_rows[rows.subject] - 1))
