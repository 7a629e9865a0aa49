"""What a solver is asked, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.notices import Notice
from msm_cli.predict.solvers.tariff import Tariff

PEOPLE_AT_ONCE = 250  # bounds the memory of `follow`


class Span(NamedTuple):
    start: float
    end: float


class Occupancy(NamedTuple):
    """Where people are at the end of each span, and where they were during it. Both are [draw, span, from, to]."""

    matrices: Floats  # P(start, end)
    stays: Floats  # the integral of P(start, t) over the span: the expected time in each state
    # Under a tariff, the stays are what is earned in the span instead, as [draw, span, from, reward].

    @classmethod
    def joined(cls, parts: Sequence["Occupancy"], axis: int) -> "Occupancy":
        matrices = np.concatenate([part.matrices for part in parts], axis=axis)
        stays = np.concatenate([part.stays for part in parts], axis=axis)
        return cls(matrices, stays)

    def of_spans(self, spans: Ints) -> "Occupancy":
        return Occupancy(self.matrices[:, spans], self.stays[:, spans])

    def from_states(self, states: list[int]) -> "Occupancy":
        return Occupancy(self.matrices[:, :, states], self.stays[:, :, states])

    def from_mix(self, shares: Floats) -> "Occupancy":
        """With one `from`, for people who start in these shares of the states: [draw, span, state], or [state]."""
        row = shares[..., None, :]
        mixed = self.from_states(list(range(shares.shape[-1])))
        return Occupancy(row @ mixed.matrices, row @ mixed.stays)


# From free[draw, parameter].
OccupancyFunction = Callable[[Floats], Occupancy]


@dataclass(frozen=True)
class Solution:
    """A problem whose mesh has been settled at the estimate, ready for any draws of the parameters."""

    occupancy: OccupancyFunction
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class EarlierMix:
    """The shares of the states at a time before the spans start."""

    time: float
    shares: Callable[[Floats], Floats]  # from free[draw, parameter] to [draw, state]


@dataclass(frozen=True)
class StateCurves:
    knots: Floats  # times since each person's start
    shares: Floats  # [person, knot, state]


class Averaging(Protocol):
    """Over the copies of a person whose frailty or class is unknown: see `predict/unrecorded/over_copies.py`."""

    def shifted(self, log_hazards: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        """From a function of draws to one of their copies."""

    def averaged(self, of_copies: OccupancyFunction, starts: Floats) -> OccupancyFunction:
        """From a function of copies back to one of draws, for spans with these starts."""


@dataclass(frozen=True)
class Flows:
    """Where each hazard leads. Redirecting them answers other questions with the same solver."""

    source: Ints  # [arrow]
    target: Ints  # [arrow]
    transition: Ints  # [arrow]: the one that it is a part of
    active: Floats  # [arrow]: 1, or 0 to switch a hazard off
    size: int  # the states, and perhaps a sink after them
    discount: float = 0.0  # a rate; both the matrices and the stays are discounted to the start of their span
    # A transition whose hazard replaces time in the stays, so that the stay in its source counts its moves.
    counted: int | None = None
    tariff: Tariff | None = None  # rewards, which replace the stays and bring their own discounting
    averaging: Averaging | None = None

    @property
    def n_stays(self) -> int:
        """The length of the last axis of the stays."""
        return self.tariff.n_rewards if self.tariff else self.size

    @classmethod
    def of(cls, model: Model, absorb: int = 0, one_stay: bool = False, discount: float = 0.0) -> "Flows":
        """The states in the mask `absorb` are never left; with `one_stay` every move leads to the sink."""
        source = model.states.source
        n_states = model.states.n_states
        sink = n_states
        target = np.full_like(source, sink) if one_stay else model.states.target
        active = np.where(np.isin(source, model.graph.members(absorb)), 0.0, 1.0)
        size = n_states + 1 if one_stay or discount else n_states
        return cls(source, target, model.states.transition, active, size, discount)

    def shifted(self, log_hazards: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        return self.averaging.shifted(log_hazards) if self.averaging else log_hazards

    def averaged(self, occupancy: OccupancyFunction, starts: Floats) -> OccupancyFunction:
        return self.averaging.averaged(occupancy, starts) if self.averaging else occupancy

    @property
    def counted_arrows(self) -> Ints:
        """Those of the transition that is counted."""
        return np.flatnonzero(self.transition == self.counted)


class Solver(ABC):
    """A person is a table of covariates with one row."""

    time_in_state: float = 0.0  # already spent in the starting state
    piece: float | None = None  # hazards are held constant for this long, if they are not solved in continuous time
    is_costly: bool = False  # for each draw of the parameters
    accuracy: float  # the relative error that it aims at

    def __init__(self, fitted: Fitted) -> None:
        self.fitted = fitted
        self.model = fitted.model

    @abstractmethod
    def solve(self, person: CovariateTable, flows: Flows, spans: Sequence[Span]) -> Solution:
        """From each state, `time_in_state` after entering it."""

    def solve_for_mix(
        self,
        person: CovariateTable,
        flows: Flows,
        spans: Sequence[Span],
        states: Sequence[int],
        earlier: EarlierMix | None = None,
    ) -> tuple[Solution | None, list[Notice]]:
        """From each of these states, for a mix of people who entered it at various times; None if `solve` will do.

        With `earlier`, the states are those of that mix, and the solution is from each state that its survivors are in.
        """
        return None, []

    def further_clocks(self) -> dict[str, float]:
        """What besides the time a hazard is taken at, by the name of its column."""
        return {}

    def cycle_notices(self) -> list[Notice]:
        """For those who would multiply the matrices of successive spans."""
        return []

    def follow(
        self, covariates: CovariateTable, people: Stretches, first_shares: Floats, wanted: Floats
    ) -> StateCurves:
        """Many people at the estimate, each from their own row, start, time in state and first_shares[person, state].

        Everyone's stretch has the same length. The knots are fit for interpolating to the times `wanted`.
        """
        knots = self._knots(float(people.length[0]), wanted, len(people))
        blocks = np.array_split(np.arange(len(people)), np.ceil(len(people) / PEOPLE_AT_ONCE))
        shares = [self._shares_at(knots, covariates, people.take(block), first_shares[block]) for block in blocks]
        return StateCurves(knots, np.concatenate(shares))

    @abstractmethod
    def _knots(self, length: float, wanted: Floats, n_people: int) -> Floats:
        """Rising times, from 0 to `length`."""

    @abstractmethod
    def _shares_at(self, knots: Floats, covariates: CovariateTable, people: Stretches, first_shares: Floats) -> Floats:
        """[person, knot, state]"""
