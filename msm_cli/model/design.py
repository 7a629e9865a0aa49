"""The columns of a design matrix, in sets. Equal sets compare equal, so that transitions share them.

Every set has the `names` of the covariates that it reads, a name in `terms` for each of its columns, and `values`,
as [column, point].
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats
from msm_cli.model.coefficients import INTERCEPT, Coefficient, Role
from msm_cli.model.covariates import CovariateTable, Lookup, Points
from msm_cli.model.facts import DataFacts, level_name
from msm_cli.model.hazards.family import HazardFamily
from msm_cli.model.splines import Spline, knots_key, zero_of
from msm_cli.model.table_hazard import TableHazard
from msm_cli.spec.schema import TIME_IN_STATE, Smooth, Spec, SplineSettings


@dataclass(frozen=True)
class Product:
    """One column: a product of numbers and of indicators of levels. The empty product is the intercept."""

    factors: tuple[tuple[str, str | None], ...] = ()  # each name, with its level if it is categorical
    levels: tuple[tuple[str, ...], ...] = ()  # all of each name's

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.factors)

    @property
    def terms(self) -> tuple[str, ...]:
        parts = (name if level is None else f"{name}({level})" for name, level in self.factors)
        return (":".join(parts) or INTERCEPT,)

    def coefficient(self, part: str, target: str) -> Coefficient:
        [term] = self.terms
        role = Role.EFFECT if self.factors else Role.INTERCEPT
        return Coefficient(part, target, term, ":".join(self.names), role)

    def values(self, lookup: Lookup, points: Points) -> Floats:
        product = np.ones((1, len(points)))
        for (name, level), levels in zip(self.factors, self.levels, strict=True):
            product *= lookup(name) if level is None else _indicator(lookup(name), level, levels)
        return product


def _indicator(column: Column, level: str, levels: tuple[str, ...]) -> Floats:
    """1 at this level and 0 at the others. NaN at an unknown one, which would otherwise pass for the reference."""
    if isinstance(column, pd.Categorical):
        codes = column.codes
        distinct = column.categories
    else:
        codes, distinct = pd.factorize(column)
    names = [level_name(value) for value in distinct.tolist()]
    by_code = [name == level if name in levels else np.nan for name in names]
    return np.array([*by_code, np.nan])[codes]  # a blank has the code -1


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


Columns = Product | SmoothEffect | Baseline | TableHazard


def design(sets: Sequence[Columns], covariates: CovariateTable, points: Points) -> Floats:
    """[column, point]. Where a covariate is given as shares of its levels, columns are averaged over those."""
    shared_lookup = covariates.lookup(points)
    matrix = np.empty((sum(len(columns.terms) for columns in sets), len(points)))
    first = 0
    with np.errstate(all="ignore"):  # whoever needs finite values checks them, and can say where
        for columns in sets:
            end = first + len(columns.terms)
            if covariates.mixtures:
                scenarios = covariates.scenarios(columns.names, points)
                matrix[first:end] = sum(share * columns.values(lookup, points) for share, lookup in scenarios)
            else:
                matrix[first:end] = columns.values(shared_lookup, points)
            first = end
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


def smooth_effects(spec: Spec, facts: DataFacts, settings: Smooth, path: tuple[str, ...]) -> list[SmoothEffect]:
    """One; or if it is `by` a factor, one for each level but the reference, which the baseline already describes."""
    name = settings.smooth
    if name in facts.levels:
        raise spec.error(path, f"{name} is categorical, so it cannot be smoothed. List it by name alone.")
    spline = make_spline(spec, facts, f"smooth {name}", settings, path)
    if settings.by is None:
        return [SmoothEffect(name, spline)]
    return [SmoothEffect(name, spline, by) for by in products(settings.by, facts)]
