"""Survival and prevalence as the records show them, read in the same way off the real cohort and each simulated one."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, sum_by
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.diagnose.checking.lives import FEWEST_AT_RISK, Lives, time_since_entry
from msm_cli.simulate.observing import marks_loss

N_TIMES = 61
TIED = 1e-9  # as a share of the follow-up: times this close differ only by rounding
SAME_SCALE = 0.05  # if the first rows span no more than this share of the follow-up, time is time since entry
NOBODY = 1e-9  # a sum of weights below this is what rounding leaves


@dataclass(frozen=True)
class CurveGrid:
    """Even times since the first row, up to where too few of the real cohort are at risk."""

    groups: dict[str, Ints]  # the subjects of each first state
    survival_times: Floats  # [group, time]
    prevalence_times: Floats
    scale_times: Floats | None  # on the model's own scale, such as age; None if that is time since the first row
    tick: float  # times are rounded to multiples of this
    is_informative: Bools  # for each label: whether it replaces the state last recorded

    @classmethod
    def of(cls, records: RecordCodes, panel: Panel) -> "CurveGrid":
        lives = Lives.of(records.spec.graph, panel)
        groups = lives.by_first_state(panel)
        group_ends = [_end_of_grid(lives.take(subjects)) for subjects in groups.values()]
        end = _end_of_grid(lives)
        fractions = np.linspace(0, 1, N_TIMES)
        return cls(
            groups=groups,
            survival_times=np.outer(group_ends, fractions),
            prevalence_times=end * fractions,
            scale_times=_times_on_scale(panel, lives, end),
            tick=TIED * end,
            is_informative=records.is_state | marks_loss(records),
        )

    def survival(self, everyone: Lives) -> Floats:
        """[group, time]: the Kaplan-Meier curves."""
        curves = []
        for subjects, times in zip(self.groups.values(), self.survival_times, strict=True):
            lives = everyone.take(subjects)
            order, falls = self._kaplan_meier_falls(lives)
            place = np.searchsorted(self._ticks(times), self._ticks(lives.time[order]))
            curves.append(1 - np.cumsum(sum_by(place, falls, N_TIMES + 1))[:N_TIMES])
        return np.array(curves).clip(0)

    def prevalence(self, panel: Panel, lives: Lives) -> Floats:
        """[label, time]: the share of the cohort under each label.

        Each kind of death has its cumulative incidence, the sum of the Kaplan-Meier curve's falls at such deaths
        (Aalen and Johansen 1978). The rest is split as those still followed are.
        """
        begins, ends = self._places(self.prevalence_times, time_since_entry(panel), lives)
        order, falls = self._kaplan_meier_falls(lives)
        last_rows = lives.last_row[order]
        dead = _running_totals(panel, panel.recorded[last_rows], begins[last_rows], falls)
        living_shares = _as_shares(self._still_followed(panel, lives, begins, ends))
        return (dead + living_shares * (1 - dead.sum(axis=0))).clip(0, 1)

    def prevalence_on_scale(self, panel: Panel, lives: Lives) -> Floats:
        """[label, time]: the share of those alive and followed at each of `scale_times`, if there are any."""
        if self.scale_times is None:
            return np.zeros(1)
        begins, ends = self._places(self.scale_times, panel.time, lives)
        return _as_shares(self._still_followed(panel, lives, begins, ends))

    def _places(self, grid_times: Floats, row_times: Floats, lives: Lives) -> tuple[Ints, Ints]:
        """For each row: the first time of the grid at which it holds, and the first at which it no longer does."""
        grid = self._ticks(grid_times)
        ticks = self._ticks(row_times)
        begins = np.searchsorted(grid, ticks)
        ends = np.roll(begins, -1)
        ends[lives.last_row] = np.searchsorted(grid, ticks[lives.last_row], side="right")
        return begins, ends

    def _still_followed(self, panel: Panel, lives: Lives, begins: Ints, ends: Ints) -> Floats:
        """[label, time]: the weight of those alive and followed, by their last informative record."""
        # Only rows that span a time of the grid count, and in a long history those are few.
        rows = np.flatnonzero(begins < ends)
        last_living_row = lives.last_row - lives.died
        rows = rows[rows <= last_living_row[panel.subject[rows]]]
        informative = self.is_informative[panel.recorded]
        informative[panel.first_rows] = True
        informative_rows = np.flatnonzero(informative)
        last_informative_row = informative_rows[np.searchsorted(informative_rows, rows, side="right") - 1]

        label = panel.recorded[last_informative_row]
        weight = panel.weight[panel.subject[rows]]
        arrived = _running_totals(panel, label, begins[rows], weight)
        left = _running_totals(panel, label, ends[rows], weight)
        followed = arrived - left
        followed[followed < NOBODY] = 0.0
        return followed

    def _ticks(self, times: Floats) -> Floats:
        return np.round(times / self.tick)

    def _kaplan_meier_falls(self, lives: Lives) -> tuple[Ints, Floats]:
        """The subjects in order of time, with deaths first among ties; and how far the curve falls at each."""
        order = np.lexsort((~lives.died, self._ticks(lives.time)))
        weight = lives.weight[order]
        at_risk = np.cumsum(weight[::-1])[::-1]
        survival = np.cumprod(1 - lives.died[order] * weight / at_risk)
        return order, -np.diff(survival, prepend=1.0)


def _end_of_grid(lives: Lives) -> float:
    return lives.horizon or lives.time.max()


def followed_at(panel: Panel, lives: Lives, times: Floats) -> np.ndarray:
    """How many subjects are alive and followed at each time on the model's own scale."""
    exits = panel.time[lives.last_row]
    entered = np.searchsorted(np.sort(panel.time[panel.first_rows]), times, side="right")
    died = np.searchsorted(np.sort(exits[lives.died]), times, side="right")
    censored = np.searchsorted(np.sort(exits[~lives.died]), times)
    return entered - died - censored


def _times_on_scale(panel: Panel, lives: Lives, follow_up: float) -> Floats | None:
    """Even times from when enough subjects have entered until too few are left."""
    entries = np.sort(panel.time[panel.first_rows])
    if np.ptp(entries) <= SAME_SCALE * follow_up or len(entries) < FEWEST_AT_RISK:
        return None
    first = entries[FEWEST_AT_RISK - 1]
    last = np.sort(panel.time[lives.last_row])[-FEWEST_AT_RISK]
    return np.linspace(first, last, N_TIMES) if last > first else None


def _as_shares(followed: Floats) -> Floats:
    """Of [label, time]. They are all 0 where nobody is followed."""
    total = followed.sum(axis=0)
    return followed / np.where(total > 0, total, 1.0)


def _running_totals(panel: Panel, label: Ints, place: Ints, values: Floats) -> Floats:
    """[label, time]: the sum of the values whose place on the grid is at or before each time."""
    n_places = N_TIMES + 1  # the last is beyond the grid
    totals = sum_by(label * n_places + place, values, len(panel.labels) * n_places)
    return totals.reshape(-1, n_places).cumsum(axis=1)[:, :N_TIMES]
