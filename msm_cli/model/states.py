"""The states and arrows that the engine runs, against the states and transitions that users name.

An *arrow* carries one log-hazard from one state to another. A transition's hazard is the sum over its arrows, so one
that is a sum of two hazards has two arrows between the same states. The likelihood, the solvers and the simulation see
only arrows; whatever is shown to a user is by transition.

Arrow k is the first arrow of transition k, and carries its coefficients. Second arrows come after all of those.
Last, where prompted visits are counted, comes a *visit arrow* from each living state to itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.spec.graph import StateGraph

NO_TRANSITION = -1  # of a visit arrow


@dataclass(frozen=True)
class StateSpace:
    n_states: int
    n_transitions: int
    source: Ints  # [arrow]: the state that it leaves
    target: Ints  # [arrow]: the state that it enters
    transition: Ints  # [arrow]: the one that it is a part of
    n_visit_arrows: int = 0

    @classmethod
    def of(cls, graph: StateGraph, with_second_arrow: Sequence[str] = ()) -> "StateSpace":
        """An arrow for each transition, and then another for each of those with these labels."""
        n_transitions = len(graph.moves)
        transition = np.array([*range(n_transitions), *map(graph.labels.index, with_second_arrow)], dtype=np.int64)
        source = np.array([source for source, _ in graph.moves], dtype=np.int64)
        target = np.array([target for _, target in graph.moves], dtype=np.int64)
        return cls(len(graph.states), n_transitions, source[transition], target[transition], transition)

    def with_visit_arrows(self, states: Sequence[int]) -> "StateSpace":
        """With an arrow from each of these states to itself."""
        return replace(
            self,
            source=np.append(self.source, states),
            target=np.append(self.target, states),
            transition=np.append(self.transition, np.full(len(states), NO_TRANSITION)),
            n_visit_arrows=len(states),
        )

    @property
    def n_arrows(self) -> int:
        return len(self.source)

    @property
    def second_arrows(self) -> range:
        return range(self.n_transitions, self.n_arrows - self.n_visit_arrows)

    @property
    def visit_arrows(self) -> range:
        return range(self.n_arrows - self.n_visit_arrows, self.n_arrows)

    def by_transition(self, log_hazards: Floats) -> Floats:
        """[..., transition, point] from [..., arrow, point]: the log of the sum of each one's hazards."""
        if not self.second_arrows:
            return log_hazards[..., : self.n_transitions, :]
        totals = log_hazards[..., : self.n_transitions, :].copy()
        for arrow in self.second_arrows:
            total = totals[..., self.transition[arrow], :]
            with np.errstate(invalid="ignore"):  # whoever needs finite hazards checks them, and can say where
                np.logaddexp(total, log_hazards[..., arrow, :], out=total)
        return totals
