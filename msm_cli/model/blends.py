"""Someone whose log-hazards are made from other people's: a scenario, or a step in a decomposition.

A mesh, and so a solver, takes a `Blend` as it takes any person. A blend's parts may be blends themselves.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.hazards.log_hazards import Hazards


@dataclass(frozen=True, kw_only=True)
class Blend(CovariateTable, ABC):
    """Its own covariates are those of its first part."""

    parts: tuple[CovariateTable, ...]
    kinks: tuple[float, ...] = ()  # times at which the blending makes a hazard jump or turn
    is_gradual: bool = False  # the blending changes between its kinks too

    @abstractmethod
    def blended(self, of_parts: Sequence[Floats], points: Points, draws: Floats | None) -> Floats:
        """Log-hazards from its parts', all as [draw, arrow, point]. Without draws, those that the estimates take."""

    def of_row(self, row: int) -> Self:
        return replace(super().of_row(row), parts=tuple(part.of_row(row) for part in self.parts))


def part_way(origin: Floats, goal: Floats, share: Floats) -> Floats:
    """(1 - share) origin + share goal, for log-hazards. Either may be that of a hazard of 0."""
    with np.errstate(invalid="ignore"):
        between = (1 - share) * origin + share * goal
    return np.where((share == 0) | (origin == goal), origin, np.where(share == 1, goal, between))


def _with_all_parts(person: CovariateTable) -> list[CovariateTable]:
    parts = person.parts if isinstance(person, Blend) else ()
    return [person, *(inner for part in parts for inner in _with_all_parts(part))]


def plain_people(person: CovariateTable) -> list[CovariateTable]:
    """Those, not blends, of whom this one is made."""
    return [part for part in _with_all_parts(person) if not isinstance(part, Blend)]


def kinks_of(person: CovariateTable) -> Floats:
    """Sorted times."""
    return np.unique([kink for part in _with_all_parts(person) if isinstance(part, Blend) for kink in part.kinks])


def is_stepwise(hazards: Hazards, person: CovariateTable) -> bool:
    """Whether this person's hazards are constant between their jumps."""
    is_gradual = any(isinstance(part, Blend) and part.is_gradual for part in _with_all_parts(person))
    return hazards.stepwise and not is_gradual


def central_log_hazards(hazards: Hazards, person: CovariateTable, values: Floats, points: Points) -> Floats:
    """[arrow, point], unchecked: under these coefficients, and with inputs at their centres. Meshes are cut by them."""
    if not isinstance(person, Blend):
        return hazards.log_hazards(values, hazards.design(person, points))
    of_parts = [central_log_hazards(hazards, part, values, points)[None] for part in person.parts]
    return person.blended(of_parts, points, draws=None)[0]
