"""What a row can say about the subject's state."""

import numpy as np

from msm_cli.arrays import Ints
from msm_cli.spec.schema import Spec

_DEATH_RANK = 200  # above that of any set of living states


class RecordCodes:
    """A *record* is an index into `labels` and the arrays here: a state, a censored code, or one of those below."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        graph = spec.graph
        self.labels = [*graph.states, *spec.data.censored]
        self.alive = len(self.labels)  # in an unknown state
        self.missed = self.alive + 1  # a visit at which no state was recorded
        self.measured = self.missed + 1  # a visit with outcomes, but no state. Only a spec with outcomes has it
        stateless = ("alive", "missing", "measured") if spec.outcomes else ("alive", "missing")
        self.labels += [f"({label})" if label in self.labels else label for label in stateless]

        states = [1 << state for state in range(len(graph.states))]
        censored = [graph.mask(names) for names in spec.data.censored.values()]
        # The set of states that each record allows, if it is right.
        self.allowed = np.array([*states, *censored, *[graph.living] * len(stateless)], dtype=np.int64)
        self.is_state = np.arange(len(self.labels)) < len(graph.states)
        self.is_death = self.allowed & graph.living == 0
        self.is_visit = self.is_state & ~self.is_death  # a living state was recorded
        self.is_attended = self.is_visit | (np.arange(len(self.labels)) == self.measured)  # or an outcome was
        self.rank = self._ranks()

    def _ranks(self) -> Ints:
        """The order of records at one time: the fewer states the earlier, a state before a code, and a death last."""
        size = np.bitwise_count(self.allowed).astype(np.int64)
        rank = np.where(self.is_state, 2 * size, 2 * size + 1)
        rank[self.is_death] = _DEATH_RANK
        rank[self.missed] = rank[self.alive] - 1
        rank[self.measured :] = rank[self.missed] - 1
        return rank

    def of_label(self, label: str) -> int:
        """The record of a state's name, or of a censored code."""
        return self.labels.index(label)

    def describe(self, record: int) -> str:
        """Its label, and for a censored code the states that it stands for."""
        if self.is_state[record] or record >= self.alive:
            return self.labels[record]
        return f"{self.labels[record]} ({self.state_names(self.allowed[record])})"

    def state_names(self, states: int) -> str:
        """A set of states, as in "well or ill"."""
        return " or ".join(self.spec.graph.names(int(states)))
