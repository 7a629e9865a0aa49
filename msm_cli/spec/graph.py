"""The states and the moves between them. A set of states is a bit mask: state i is `1 << i`."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from msm_cli.spec.labels import label_of


def _mask_of(states: Iterable[int]) -> int:
    return sum({1 << state for state in states})


def _holds(mask: int, state: int) -> bool:
    return bool(mask >> state & 1)


def _union(by_state: list[int], mask: int) -> int:
    """The union of these states' masks. It visits only them, since a large graph is searched one state at a time."""
    union = 0
    remaining = int(mask)
    while remaining:
        state = remaining.bit_length() - 1
        union |= by_state[state]
        remaining ^= 1 << state
    return union


@dataclass(frozen=True)
class StateGraph:
    states: tuple[str, ...]
    moves: tuple[tuple[int, int], ...]  # (from, to), in the order of the spec's transitions

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(label_of(self.states[source], self.states[target]) for source, target in self.moves)

    @cached_property
    def everything(self) -> int:
        return (1 << len(self.states)) - 1

    @cached_property
    def living(self) -> int:
        """The states that can be left."""
        return _mask_of(source for source, _ in self.moves)

    @cached_property
    def absorbing(self) -> int:
        return self.everything & ~self.living

    @cached_property
    def origin(self) -> int:
        """Where lives begin: the first state listed that no earlier stage leads to, whatever the order of the rest."""
        return next(state for state in self.members(self.living) if not self._has_earlier_stage(state))

    def _has_earlier_stage(self, state: int) -> bool:
        """Whether some state leads to this one, with no way back."""
        before = self.leading_to(1 << state, self.everything)
        after = self.reachable(1 << state, self.everything)
        return bool(before & ~after)

    @property
    def origin_name(self) -> str:
        return self.states[self.origin]

    def mask(self, names: Iterable[str]) -> int:
        return _mask_of(map(self.states.index, names))

    def members(self, mask: int) -> list[int]:
        return [state for state in range(len(self.states)) if _holds(mask, state)]

    def names(self, mask: int) -> list[str]:
        return [self.states[state] for state in self.members(mask)]

    @cached_property
    def _next_to(self) -> list[int]:
        """For each state, those one move on from it."""
        return [_mask_of(new for old, new in self.moves if old == state) for state in range(len(self.states))]

    @cached_property
    def _just_before(self) -> list[int]:
        """For each state, those one move before it."""
        return [_mask_of(old for old, new in self.moves if new == state) for state in range(len(self.states))]

    def successors(self, mask: int) -> int:
        """The states one move on from any of these."""
        return _union(self._next_to, mask & self.everything)

    def predecessors(self, mask: int) -> int:
        """The states one move before any of these."""
        return _union(self._just_before, mask & self.everything)

    def reachable(self, mask: int, enterable: int) -> int:
        """These states, and all that they lead to by moves into `enterable` ones."""
        newest = mask
        while newest:
            newest = self.successors(newest) & enterable & ~mask
            mask |= newest
        return mask

    def leading_to(self, mask: int, enterable: int) -> int:
        """These states, and all that lead to them by moves into `enterable` ones."""
        newest = mask
        while newest:
            newest = self.predecessors(newest & enterable) & ~mask
            mask |= newest
        return mask
