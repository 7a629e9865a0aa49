"""Between which times each subject's unseen entry may lie."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.likelihood.likelihood import subject_batches
from msm_cli.likelihood.onsets.likelihoods import Factor, units_with_tails
from msm_cli.likelihood.onsets.nodes import OnsetUnits
from msm_cli.likelihood.onsets.routes import NEVER, Onsets


@dataclass(frozen=True)
class Windows:
    """Arrays by subject. The times are NaN for one who can have had no unseen entry."""

    low: Floats
    high: Floats
    certain: Bools  # there must have been one

    @property
    def midpoints(self) -> Floats:
        return np.where(self.certain, (self.low + self.high) / 2, np.nan)


def windows(onsets: Onsets) -> Windows:
    panel = onsets.panel
    low = np.full(panel.n_subjects, np.nan)
    high = np.full(panel.n_subjects, np.nan)
    certain = onsets.unknown_first.copy()
    if certain.any():
        assert panel.healthy_at is not None
        low[certain] = panel.healthy_at[certain]
        high[certain] = panel.time[panel.first_rows][certain]
    for subjects in subject_batches(panel.n_subjects):
        known, tails = onsets.split(subjects, onsets.first_entry)
        units = units_with_tails(onsets, known, [Factor([tails])])
        if not isinstance(units, OnsetUnits):
            continue
        routes = units.routes
        subject = routes.subject[routes.tail]
        start, end = routes.window
        np.fmin.at(low, subject, start)
        np.fmax.at(high, subject, end)
        certain[subject] = True
        certain[subject[routes.entry == NEVER]] = False
    return Windows(low, high, certain)
