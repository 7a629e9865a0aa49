"""Each subject's time alive. Death is entry to any absorbing state."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.spec.graph import StateGraph

FEWEST_AT_RISK = 10  # below which a curve is not judged


@dataclass(frozen=True)
class Lives:
    time: Floats  # from the first row to the row of death, or to the last row known to be alive
    died: Bools
    weight: Floats
    first: Ints  # the label recorded on the first row
    last_row: Ints  # that at `time`

    @classmethod
    def of(cls, graph: StateGraph, panel: Panel) -> "Lives":
        index, first = np.arange(len(panel.time)), panel.first_rows
        last_alive = np.maximum.reduceat(np.where(panel.possible & graph.absorbing, 0, index), first)
        first_dead = np.minimum.reduceat(np.where(panel.possible & graph.living, len(index), index), first)
        died = first_dead < len(index)
        last = np.where(died, first_dead, np.maximum(last_alive, first))
        return cls(panel.time[last] - panel.time[first], died, panel.weight, panel.recorded[first], last)

    def take(self, index: Ints | Bools) -> "Lives":
        return Lives(self.time[index], self.died[index], self.weight[index], self.first[index], self.last_row[index])

    def at_risk(self, times: Floats, weight: Floats | None = None) -> Floats:
        """How many are followed up to each time; or the sum of their `weight`."""
        order = np.argsort(self.time)
        values = np.ones(len(order), np.int64) if weight is None else weight[order]
        return np.append(np.cumsum(values[::-1])[::-1], 0)[np.searchsorted(self.time[order], times)]

    @property
    def horizon(self) -> float:
        """How long enough subjects are followed for their curve to mean something."""
        return float(np.sort(self.time)[-min(FEWEST_AT_RISK, (len(self.time) + 1) // 2)])

    def by_first_state(self, panel: Panel) -> dict[str, Ints]:
        """The subjects of each recorded first state that anyone is followed from."""
        followed = np.unique(self.first[self.time > 0])
        return {panel.labels[label]: np.flatnonzero(self.first == label) for label in followed}


def some_of(subjects: Ints, most: int, rng: np.random.Generator) -> Ints:
    return subjects if len(subjects) <= most else np.sort(rng.choice(subjects, most, replace=False))
