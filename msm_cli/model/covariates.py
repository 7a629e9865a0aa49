"""The values of covariates at any moment: held from a row, or computed afresh if they move with time."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from msm_cli.arrays import Column, Floats, Ints
from msm_cli.expressions.evaluate import evaluate, may_be_undefined
from msm_cli.expressions.expression import Expression
from msm_cli.spec.schema import TIME_IN_STATE, Spec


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

    def lookup(self, points: Points, chosen: Mapping[str, float | str] | None = None) -> "Lookup":
        """`chosen` holds some names at a level."""
        known: dict[str, Column] = {self.spec.data.time: points.time, TIME_IN_STATE: points.duration}
        known |= {name: constant_column(value, len(points)) for name, value in (chosen or {}).items()}
        return Lookup(self, points, known)

    def combinations(self, names: Iterable[str], points: Points) -> Iterator[tuple[float, "Lookup"]]:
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


class Lookup:
    """The value of any name at some points, computed once."""

    def __init__(self, covariates: CovariateTable, points: Points, known: dict[str, Column]) -> None:
        self.spec = covariates.spec
        self.table = covariates.table
        self.points = points
        self.known = known
        self.computed: set[str] = set()  # of the known names, those that came from their definitions

    def __call__(self, name: str) -> Column:
        if name in self.spec.constants:
            return np.broadcast_to(self.spec.constants[name], len(self.points))
        if name not in self.known:
            if name in self.table and not self.spec.depends_on_time(name):
                self.known[name] = self.table[name][self.points.row]
            else:
                self.known[name] = self.evaluate(self.spec.derive[name])
                self.computed.add(name)
        return self.known[name]

    def evaluate(self, expression: Expression) -> Column:
        return evaluate(expression, self.operand, len(self.points))

    def operand(self, name: str) -> Column | Expression:
        """A name's values; or its definition, if any of them may be undefined."""
        values = self(name)
        return self.spec.derive[name] if name in self.computed and may_be_undefined(values) else values
