"""The values of covariates at any moment: held from a row, or computed afresh if they move with time."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Self

import numpy as np

from msm_cli.arrays import Column, Floats, Ints
from msm_cli.expressions.evaluate import evaluate
from msm_cli.spec.schema import TIME_IN_STATE, Spec

Lookup = Callable[[str], Column]  # from a name to its values at some points


@dataclass(frozen=True)
class Points:
    """Moments at which hazards are wanted. Every field is [point]."""

    row: Ints  # whose covariates hold
    time: Floats
    clock: Floats  # time - origin, kept apart because 1e-200 after the origin must not round to it
    duration: Floats  # time in the current state

    def __len__(self) -> int:
        return len(self.row)

    def take(self, index: Ints | slice) -> "Points":
        return Points(self.row[index], self.time[index], self.clock[index], self.duration[index])

    def followed_by(self, other: "Points") -> "Points":
        names = [attribute.name for attribute in fields(self)]
        return Points(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))


def points_at(spec: Spec, row: Ints, time: Floats, duration: Floats | float = 1.0) -> Points:
    return Points(row, time, time - spec.time.origin, np.broadcast_to(duration, time.shape))


def constant_column(value: float | str, size: int) -> Column:
    if not isinstance(value, str):
        return np.full(size, float(value))
    import pandas as pd

    return pd.Categorical.from_codes(np.zeros(size, np.int8), [value])


@dataclass(frozen=True)
class CovariateTable:
    """A table of rows, such as a panel's columns or a profile. A derived name that is not in it is computed."""

    spec: Spec
    table: Mapping[str, Column]
    # Names given as shares of their levels. A design column is then averaged over those levels.
    mixtures: Mapping[str, Mapping[float | str, float]] = field(default_factory=dict)

    def of_row(self, row: int) -> Self:
        """A table of that row alone."""
        return replace(self, table={name: column[row : row + 1] for name, column in self.table.items()})

    def lookup(self, points: Points, chosen: Mapping[str, float | str] | None = None) -> Lookup:
        """The value of any name at these points, computed once. `chosen` holds some names at a level."""
        known: dict[str, Column] = {self.spec.data.time: points.time, TIME_IN_STATE: points.duration}
        known |= {name: constant_column(value, len(points)) for name, value in (chosen or {}).items()}
        return partial(self._value, points, known)

    def _value(self, points: Points, known: dict[str, Column], name: str) -> Column:
        """A method, since a recursive closure is a cycle that would keep large arrays until the next collection."""
        if name in self.spec.constants:
            return np.broadcast_to(self.spec.constants[name], len(points))
        if name not in known:
            if name in self.table and not self.spec.depends_on_time(name):
                known[name] = self.table[name][points.row]
            else:
                known[name] = evaluate(self.spec.derive[name], partial(self._value, points, known), len(points))
        return known[name]

    def combinations(self, names: Iterable[str], points: Points) -> Iterator[tuple[float, Lookup]]:
        """Each combination of the mixed levels that these names depend on, as its share and a lookup."""
        mixed = self._mixed_behind(names)
        for levels in itertools.product(*(self.mixtures[name] for name in mixed)):
            chosen = dict(zip(mixed, levels, strict=True))
            share = math.prod(self.mixtures[name][level] for name, level in chosen.items())
            yield share, self.lookup(points, chosen)

    def count_combinations(self, names: Iterable[str]) -> int:
        return math.prod(len(self.mixtures[name]) for name in self._mixed_behind(names))

    def _mixed_behind(self, names: Iterable[str]) -> list[str]:
        return [mixed for mixed in self.mixtures if any(mixed in self.spec.sources(name) for name in names)]
