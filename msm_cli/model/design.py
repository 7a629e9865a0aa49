"""The columns of a design matrix, in sets. Equal sets compare equal, so that transitions share them.

Every set has the `names` of the covariates that it reads, a name in `terms` for each of its columns, and `values`,
as [column, point].
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, cast

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats, Ints
from msm_cli.model.coefficients import INTERCEPT, Coefficient, Role
from msm_cli.model.covariates import CovariateTable, Lookup, Points
from msm_cli.model.facts import DataFacts, level_name
from msm_cli.model.hazards.family import HazardFamily
from msm_cli.model.splines import Spline, knots_key, zero_of
from msm_cli.model.table_hazard import TableHazard
from msm_cli.spec.hazard_blocks import Smooth, SplineSettings
from msm_cli.spec.schema import TIME_IN_STATE, Spec

NO_COLUMN = -1  # as for a reference level
UNKNOWN_LEVEL = -1


@dataclass(frozen=True)
class Product:
    """One column: a product of numbers and of indicators of levels. The empty product is the intercept."""

    factors: tuple[tuple[str, str | None], ...] = ()  # each name, with its level if it is categorical
    levels: tuple[tuple[str, ...], ...] = field(default=(), hash=False)  # all of each name's
    at_unknown_level: ClassVar[float] = np.nan

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.factors)

    @cached_property
    def terms(self) -> tuple[str, ...]:
        parts = (name if level is None else f"{name}({level})" for name, level in self.factors)
        return (":".join(parts) or INTERCEPT,)

    def coefficient(self, part: str, target: str) -> Coefficient:
        [term] = self.terms
        role = Role.EFFECT if self.factors else Role.INTERCEPT
        return Coefficient(part, target, term, ":".join(self.names) or INTERCEPT, role)

    def values(self, lookup: Lookup, points: Points) -> Floats:
        if any(self.levels):
            return FactorColumns((self,)).values(lookup, points)
        product = np.ones((1, len(points)))
        for name in self.names:
            product *= lookup(name)
        return product


@dataclass(frozen=True)
class FactorColumns:
    """Products of the same names, some of them categorical. At any point at most one is not 0."""

    products: tuple[Product, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.products[0].names

    @cached_property
    def terms(self) -> tuple[str, ...]:
        return tuple(term for product in self.products for term in product.terms)

    @cached_property
    def _numbers(self) -> dict[int, dict[str | None, int]]:
        """For the position of each categorical name: the number of each of its levels."""
        by_position = enumerate(self.products[0].levels)
        return {position: dict(zip(levels, itertools.count())) for position, levels in by_position if levels}

    @cached_property
    def _places(self) -> Ints:
        """With an axis for each categorical name: the column of each combination of levels, or NO_COLUMN."""
        places = np.full([len(numbers) for numbers in self._numbers.values()], NO_COLUMN)
        for place, product in enumerate(self.products):
            places[tuple(numbers[product.factors[position][1]] for position, numbers in self._numbers.items())] = place
        return places

    def nonzero(self, lookup: Lookup, points: Points) -> tuple[Ints, Floats]:
        """At each point, the only column that need not be 0, and its value.

        That is NaN at an unknown level, which would otherwise pass for the reference.
        """
        value = np.ones(len(points))
        by_name = []
        for position, name in enumerate(self.names):
            if position not in self._numbers:
                value *= lookup(name)
                continue
            by_name.append(level_numbers(lookup(name), self._numbers[position]))
            value[by_name[-1] == UNKNOWN_LEVEL] = self.products[0].at_unknown_level
        place = self._places[tuple(by_name)]
        return np.maximum(place, 0), value * (place != NO_COLUMN)

    def values(self, lookup: Lookup, points: Points) -> Floats:
        place, value = self.nonzero(lookup, points)
        columns = np.zeros((len(self.products), len(points)))
        columns[place, np.arange(len(points))] = value
        return columns

    def at_shares(self, shares: Mapping[float | str, float]) -> Floats:
        """[column]: those of a single factor, averaged over its levels."""
        by_name = {level_name(level): share for level, share in shares.items()}
        if not by_name.keys() <= self._numbers[0].keys():
            return np.full(len(self.products), np.nan)
        return np.array([by_name.get(str(product.factors[0][1]), 0.0) for product in self.products])


def level_numbers(column: Column, numbers: Mapping[str | None, int]) -> Ints:
    """The number of each value's level, or UNKNOWN_LEVEL."""
    if isinstance(column, pd.Categorical):
        codes = column.codes
        distinct = column.categories
    else:
        codes, distinct = pd.factorize(column)
    by_code = [numbers.get(level_name(value), UNKNOWN_LEVEL) for value in distinct.tolist()]
    return np.array([*by_code, UNKNOWN_LEVEL])[codes]  # a blank has the code -1


@dataclass(frozen=True)
class SmoothEffect:
    """The columns of a spline in a covariate. Times another covariate, they let that one's effect vary.

    That is a varying-coefficient model (Hastie and Tibshirani 1993).
    """

    name: str
    spline: Spline
    by: Product | None = None  # a number, or one level of a factor

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,) if self.by is None else (self.name, *self.by.names)

    @property
    def title(self) -> str:
        by_terms = () if self.by is None else self.by.terms
        return ":".join([f"smooth({self.name})", *by_terms])

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(f"{self.title}.{index + 1}" for index in range(self.spline.width))

    def coefficients(self, part: str, target: str) -> list[Coefficient]:
        return [Coefficient(part, target, term, ":".join(self.names), Role.SPLINE) for term in self.terms]

    def values(self, lookup: Lookup, points: Points) -> Floats:
        columns = self.spline.columns(lookup(self.name))
        return columns if self.by is None else columns * self.by.values(lookup, points)


@dataclass(frozen=True)
class Baseline:
    """The columns of a hazard family, on its clock."""

    family: HazardFamily
    clock: str
    names = ()

    @property
    def terms(self) -> tuple[str, ...]:
        return self.family.column_names

    def values(self, lookup: Lookup, points: Points) -> Floats:
        if self.clock == TIME_IN_STATE:
            return self.family.columns(points.duration)
        return self.family.columns(points.clock if self.family.from_origin else points.time)


@dataclass(frozen=True)
class NewLevelEffect:
    """What a level unknown to a random effect adds to one log-hazard: 0, unless the table has a column `key`."""

    name: str
    target: str
    names = ()

    @property
    def key(self) -> str:
        return f"new({self.name}) on {self.target}"

    @property
    def terms(self) -> tuple[str, ...]:
        return (self.key,)

    def values(self, lookup: Lookup, points: Points) -> Floats:
        return lookup(self.key)[None]


Columns = Product | SmoothEffect | Baseline | TableHazard | NewLevelEffect


def runs_of(sets: Sequence[Columns | FactorColumns]) -> list[Columns | FactorColumns]:
    """These sets, with the columns of each factor joined so that its levels are looked up once."""

    def factor_names(columns: Columns | FactorColumns) -> tuple[str, ...]:
        return columns.names if isinstance(columns, Product) and any(columns.levels) else ()

    runs: list[Columns | FactorColumns] = []
    for names, alike in itertools.groupby(sets, factor_names):
        run = tuple(alike)
        runs += [FactorColumns(cast(tuple[Product, ...], run))] if names else run
    return runs


def design(sets: Sequence[Columns | FactorColumns], covariates: CovariateTable, points: Points) -> Floats:
    """[column, point]. Where a covariate is given as shares of its levels, columns are averaged over those."""
    shared_lookup = covariates.lookup(points)
    runs = runs_of(sets)
    matrix = np.zeros((sum(len(columns.terms) for columns in runs), len(points)))
    first = 0
    with np.errstate(all="ignore"):  # whoever needs finite values checks them, and can say where
        for columns in runs:
            rows = matrix[first : first + len(columns.terms)]
            first += len(rows)
            if isinstance(columns, NewLevelEffect) and columns.key not in covariates.table:
                continue
            is_factor = isinstance(columns, FactorColumns) and len(columns.names) == 1
            if is_factor and columns.names[0] in covariates.mixtures:
                rows[:] = cast(FactorColumns, columns).at_shares(covariates.mixtures[columns.names[0]])[:, None]
                continue
            lookups = covariates.combinations(columns.names, points) if covariates.mixtures else [(1.0, shared_lookup)]
            for share, lookup in lookups:
                if isinstance(columns, FactorColumns):
                    place, value = columns.nonzero(lookup, points)
                    rows[place, np.arange(len(points))] += share * value
                elif covariates.mixtures:
                    rows += share * columns.values(lookup, points)
                else:
                    rows[:] = columns.values(lookup, points)
    return matrix


class NotFinite(NamedTuple):
    columns: Columns
    term: str
    point: int


def first_not_finite(sets: Sequence[Columns], matrix: Floats) -> NotFinite | None:
    """Where a `design` of these sets first has a value that is not finite."""
    if np.isfinite(matrix).all():
        return None
    column, point = np.argwhere(~np.isfinite(matrix))[0].tolist()
    candidates = [NotFinite(columns, term, point) for columns in sets for term in columns.terms]
    return candidates[column]


def make_spline(
    spec: Spec, facts: DataFacts, axis: str, settings: SplineSettings, path: tuple[str, ...], state: str | None = None
) -> Spline:
    """With the knots that the spec gives, or else those that the data placed."""
    knots = settings.knots or facts.knots.get(knots_key(axis, settings, state))
    if knots is None:
        raise spec.error(path, "Without data, a spline needs `basis: cubic` and its `knots`. Give them, or use a fit.")
    if not settings.in_log:
        return Spline(settings.basis, knots, settings.penalty_order)
    zero = zero_of(spec, axis)
    if knots[0] <= zero:
        message = f"With `axis: log` the knots are still times, not their logarithms, and must all be after {zero:g}."
        raise spec.error((*path, "knots"), message)
    from_zero = facts.time_range is not None and (axis == TIME_IN_STATE or facts.time_range[0] <= zero)
    return Spline(settings.basis, knots, settings.penalty_order, log_from=zero, fitted_from_zero=from_zero)


def products(covariate: str, facts: DataFacts) -> list[Product]:
    """A name or an interaction, as one product for each combination of levels other than the references."""
    names = [name.strip() for name in covariate.split(":")]
    choices = [facts.levels[name][1:] if name in facts.levels else (None,) for name in names]
    all_levels = tuple(facts.levels.get(name, ()) for name in names)
    return [Product(tuple(zip(names, levels, strict=True)), all_levels) for levels in itertools.product(*choices)]


def regression_columns(covariates: Sequence[str], facts: DataFacts) -> tuple[Product, ...]:
    """The intercept, and then the `products` of each covariate."""
    effects = [product for covariate in covariates for product in products(covariate, facts)]
    return (Product(), *effects)


def smooth_effects(spec: Spec, facts: DataFacts, settings: Smooth, path: tuple[str, ...]) -> list[SmoothEffect]:
    """One; or if it is `by` a factor, one for each level but the reference, which the baseline already describes."""
    name = settings.smooth
    if name in facts.levels:
        raise spec.error(path, f"{name} is categorical, so it cannot be smoothed. List it by name alone.")
    spline = make_spline(spec, facts, f"smooth {name}", settings, path)
    if settings.by is None:
        return [SmoothEffect(name, spline)]
    return [SmoothEffect(name, spline, by) for by in products(settings.by, facts)]
