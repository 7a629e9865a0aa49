"""Continuing a schedule of visits that was cut short with those of subjects who were followed for longer."""

from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, ragged
from msm_cli.simulate.contacts import Contacts
from msm_cli.simulate.trajectories import latest_row


@dataclass(frozen=True)
class Donors:
    """Every subject is both a donor and a possible borrower. The arrays are [subject]."""

    known: Contacts
    entry: Floats
    follow_up: Floats  # how long after entry the known rows give the whole schedule
    cut_short: Bools  # the schedule would have gone on after that
    row: Ints  # whose covariates hold on the rows that the subject borrows

    def lend(self, rng: np.random.Generator, needed: Floats | float = np.inf) -> tuple[list[Contacts], Ints]:
        """The borrowed rows; and each subject's last donor, who is themselves if they needed none.

        One donor follows another until one was not cut short, or was followed for as long as is `needed`.
        """
        n_subjects = len(self.follow_up)
        order = np.lexsort((~self.cut_short, self.follow_up.astype(np.float32)))  # what differs by rounding is tied
        rank = np.argsort(order)
        donor = np.arange(n_subjects)
        last_seen = self.known.time[self.known.last]
        borrowed: list[Contacts] = []
        while True:
            falls_short = self.cut_short[donor] & (self.follow_up[donor] < needed)
            borrowers = np.flatnonzero(falls_short & (rank[donor] < n_subjects - 1))
            if not len(borrowers):
                return borrowed, donor
            previous = donor[borrowers]
            donor[borrowers] = order[rng.integers(rank[previous] + 1, n_subjects)]
            rows = self._borrowed(borrowers, donor[borrowers], self.follow_up[previous], last_seen[borrowers])
            np.maximum.at(last_seen, rows.subject, rows.time)
            borrowed.append(rows)

    def _borrowed(self, borrowers: Ints, donor: Ints, since: Floats, last_seen: Floats) -> Contacts:
        """Each donor's rows more than `since` after entry, at the same times after the borrower's entry."""
        known = self.known
        start = latest_row(known.starts, known.time, donor, self.entry[donor] + since) + 1
        stop = known.starts[donor + 1]

        # The donor's next visit may be the wave that the borrower last attended, only a little later.
        attended = self.entry[donor] + (last_seen - self.entry[borrowers])
        is_same_wave = known.time.take(start, mode="clip") - attended < attended - known.time[start - 1]
        must_stay = np.where(self.cut_short[donor], 0, 1)  # the row that closes a full schedule
        start += is_same_wave & (stop - start > must_stay)

        borrower, place = ragged(stop - start)
        rows = known.take(start[borrower] + place)
        subject = borrowers[borrower]
        time = self.entry[subject] + (rows.time - self.entry[rows.subject])
        return replace(rows, subject=subject, time=time, row=self.row[subject])
