"""Whom a prediction is for: rows of covariates, their weights, and the states in which they start."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.errors import require
from msm_cli.model.blends import plain_people
from msm_cli.model.covariates import CovariateTable, Points, points_at
from msm_cli.model.inputs import coefficients_in
from msm_cli.model.model import Model
from msm_cli.model.observations.first_state import FirstStateModel
from msm_cli.predict.profiles import Profile
from msm_cli.predict.solvers.interface import EarlierMix, Solution

# From free[draw, parameter] to shares that broadcast to [draw, time, state].
SharesFunction = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Member:
    """One row of a population."""

    row: int
    covariates: CovariateTable  # a table of that row alone
    weight: float  # as a share of the population
    mix: "StartingMix | None"
    scenario: str = ""  # as for its population
    level: int = 0  # likewise
    between: "tuple[Member, Member] | None" = None  # in a decomposition: the origin and the goal


class StartingMix(Protocol):
    def states(self, member: Member) -> list[int]:
        """Those in which this member may start."""

    def shares(self, member: Member, times: Floats) -> SharesFunction:
        """The chance of each state, for a start at each of these times."""

    def own_columns(self) -> list[Floats]:
        """Each [row]: whatever sets the rows' mixes apart besides their covariates."""

    def predictors(self, values: Floats, covariates: CovariateTable, points: Points) -> list[Floats]:
        """Each [..., point]: numbers of which the mix is a smooth function, given values[draw, coefficient]."""


@runtime_checkable
class SurvivorsMix(Protocol):
    """One that follows from the mix at an earlier time."""

    def solve_until(self, member: Member, times: Floats, keeps_terms: bool = False) -> tuple[Solution, EarlierMix]:
        """From that time to each of these, and the mix then. For `keeps_terms`, see `OverCopies`."""


@dataclass(frozen=True)
class KnownMix:
    by_row: Floats  # [row, state]

    def states(self, member: Member) -> list[int]:
        return np.flatnonzero(self.by_row[member.row]).tolist()

    def shares(self, member: Member, times: Floats) -> SharesFunction:
        return lambda free: self.by_row[member.row]

    def own_columns(self) -> list[Floats]:
        return list(self.by_row.T)

    def predictors(self, values: Floats, covariates: CovariateTable, points: Points) -> list[Floats]:
        return [self.by_row[points.row].T]


@dataclass(frozen=True)
class ModelledMix:
    """From the model of the first state, and so different in each draw."""

    model: Model
    first_state: FirstStateModel

    def states(self, member: Member) -> list[int]:
        return self.first_state.states

    def shares(self, member: Member, times: Floats) -> SharesFunction:
        points = points_at(self.model.spec, np.zeros(len(times), np.int64), times)
        designs = self.first_state.designs(member.covariates, points)
        require(
            all(np.isfinite(columns).all() for columns in designs),
            f"A covariate of `{self.first_state.block}` is not finite, or is at a level that the model lacks.",
        )

        def shares(free: Floats) -> Floats:
            by_state = self.first_state.probabilities(coefficients_in(self.model, free), designs)
            return np.moveaxis(by_state, 0, -1)

        return shares

    def own_columns(self) -> list[Floats]:
        return []

    def predictors(self, values: Floats, covariates: CovariateTable, points: Points) -> list[Floats]:
        return self.first_state.linear(values, self.first_state.designs(covariates, points))


@dataclass(frozen=True)
class Population:
    """Its prediction is the weighted mean of the predictions for its rows, not the prediction at their mean."""

    name: str
    description: str
    covariates: CovariateTable
    weights: Floats  # [row], on any scale
    given: tuple[str, ...]  # the columns that were given, as against worked out from others
    mix: StartingMix | None = None  # without one there are no `marginal` rows
    scenario: str = ""  # the spec's name for its profile or scenario, if it has one
    level: int = 0  # of the `CopyGrid` over which a frailty is averaged

    def __post_init__(self) -> None:
        are_weights = np.isfinite(self.weights).all() and (self.weights >= 0).all()
        require(bool(are_weights), f"The weights of {self.name} must be finite, and 0 or more.")
        require(bool(self.weights.any()), f"There is nobody in {self.name}.")

    @classmethod
    def of_profile(cls, profile: Profile, mix: StartingMix | None = None) -> "Population":
        """A profile is a population of one."""
        given = tuple(name for name in profile.values if name in profile.covariates.table)
        return cls(profile.name, profile.description, profile.covariates, np.ones(1), given, mix, profile.scenario)

    def members(self) -> Iterator[Member]:
        """The rows that have any weight."""
        shares = self.weights / self.weights.sum()
        for row in np.flatnonzero(shares).tolist():
            yield Member(row, self.covariates.of_row(row), float(shares[row]), self.mix, self.scenario, self.level)

    def extreme_values(self) -> Iterator[tuple[str, float | str]]:
        """Each given name with its least and its greatest number, or with each of its texts."""
        for person, name in itertools.product(plain_people(self.covariates), self.given):
            if name not in person.table:
                continue
            column = person.table[name][self.weights > 0]
            is_numeric = isinstance(column, np.ndarray)
            extremes = [float(column.min()), float(column.max())] if is_numeric else column
            for value in dict.fromkeys(extremes):
                yield name, value
