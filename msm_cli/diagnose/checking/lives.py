"""Each subject's time alive. Death is entry to any absorbing state."""

import math
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.spec.graph import StateGraph

FEWEST_AT_RISK = 10  # below which a curve is not judged
ENOUGH_FOR_A_SHARE = 50  # subjects
THINNEST_FOLLOW_UP = 5  # in a small cohort, one in this many of the most who are ever followed will do


def fewest_for_a_share(most_followed: float) -> int:
    """A share of fewer subjects leaps with each one who leaves, so it is not drawn."""
    return min(ENOUGH_FOR_A_SHARE, math.ceil(most_followed / THINNEST_FOLLOW_UP))


@dataclass(frozen=True)
class Lives:
    """Each array has an entry for each subject."""

    time: Floats  # from the first row to the row of death, or to the last row known to be alive
    died: Bools
    weight: Floats
    first_label: Ints  # recorded on the first row, as an index into `Panel.labels`
    last_row: Ints  # the panel's row at `time`

    @classmethod
    def of(cls, graph: StateGraph, panel: Panel) -> "Lives":
        n_rows = len(panel.time)
        rows = np.arange(n_rows)
        first_rows = panel.first_rows
        may_be_dead = panel.possible & graph.absorbing
        may_be_alive = panel.possible & graph.living
        last_alive = np.maximum.reduceat(np.where(may_be_dead, 0, rows), first_rows)
        first_dead = np.minimum.reduceat(np.where(may_be_alive, n_rows, rows), first_rows)
        died = first_dead < n_rows
        last_row = np.where(died, first_dead, np.maximum(last_alive, first_rows))
        time = panel.time[last_row] - panel.time[first_rows]
        return cls(time, died, panel.weight, panel.recorded[first_rows], last_row)

    def __len__(self) -> int:
        return len(self.time)

    def take(self, subjects: Ints) -> "Lives":
        return Lives(
            time=self.time[subjects],
            died=self.died[subjects],
            weight=self.weight[subjects],
            first_label=self.first_label[subjects],
            last_row=self.last_row[subjects],
        )

    def at_risk(self, times: Floats, weight: Floats | None = None) -> Floats:
        """How many are followed up to each time; or the sum of their `weight`."""
        order = np.argsort(self.time)
        values = np.ones(len(order), np.int64) if weight is None else weight[order]
        followed_at_least_as_long = np.append(np.cumsum(values[::-1])[::-1], 0)
        return followed_at_least_as_long[np.searchsorted(self.time[order], times)]

    @property
    def horizon(self) -> float:
        """How long enough subjects are followed for their curve to mean something: in a small group, half of them."""
        enough = min(FEWEST_AT_RISK, (len(self) + 1) // 2)
        return float(np.sort(self.time)[-enough])

    def by_first_state(self, panel: Panel) -> dict[str, Ints]:
        """The subjects of each recorded first state that anyone is followed from."""
        followed = np.unique(self.first_label[self.time > 0])
        return {panel.labels[label]: np.flatnonzero(self.first_label == label) for label in followed}


def time_since_entry(panel: Panel) -> Floats:
    """[row]"""
    return panel.time - panel.time[panel.first_rows][panel.subject]
