"""Design columns. Equal ones compare equal, so that transitions share them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats
from msm_cli.model.covariates import Covariates, Lookup, Points
from msm_cli.model.facts import DataFacts, level_name
from msm_cli.model.hazards.family import Form
from msm_cli.model.splines import Spline, knots_key
from msm_cli.spec.schema import TIME_IN_STATE, Smooth, Spec, SplineSettings


def _indicator(column: Column, level: str, levels: tuple[str, ...]) -> Floats:
    """NaN at a level that the model does not know, which would otherwise pass for the reference."""
    codes, values = (column.codes, column.categories) if isinstance(column, pd.Categorical) else pd.factorize(column)
    names = [level_name(value) for value in values.tolist()]
    return np.array([*(name == level if name in levels else np.nan for name in names), np.nan])[codes]


@dataclass(frozen=True)
class Product:
    """A product of numbers and of indicators of levels. The empty product is the intercept."""

    factors: tuple[tuple[str, str | None], ...] = ()
    levels: tuple[tuple[str, ...], ...] = ()  # all of each factor's

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.factors)

    @property
    def terms(self) -> tuple[str, ...]:
        parts = (name if level is None else f"{name}({level})" for name, level in self.factors)
        return (":".join(parts) or "intercept",)

    def values(self, lookup: Lookup, points: Points) -> Floats:
        product = np.ones((1, len(points)))
        for (name, level), levels in zip(self.factors, self.levels, strict=True):
            product *= lookup(name) if level is None else _indicator(lookup(name), level, levels)
        return product


@dataclass(frozen=True)
class SmoothEffect:
    name: str
    spline: Spline

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(f"smooth({self.name}).{index + 1}" for index in range(self.spline.width))

    def values(self, lookup: Lookup, points: Points) -> Floats:
        return self.spline.columns(lookup(self.name))


@dataclass(frozen=True)
class Baseline:
    """The columns of a form, on its clock."""

    form: Form
    clock: str
    names = ()

    @property
    def terms(self) -> tuple[str, ...]:
        return self.form.terms[1:]

    def values(self, lookup: Lookup, points: Points) -> Floats:
        if self.clock == TIME_IN_STATE:
            return self.form.columns(points.duration)
        return self.form.columns(points.clock if self.form.from_origin else points.time)


Columns = Product | SmoothEffect | Baseline


def design(sets: Sequence[Columns], covariates: Covariates, points: Points) -> Floats:
    """The columns of these sets at these points, as rows of one array."""
    shared = covariates.lookup(points)
    matrix = np.empty((sum(len(columns.terms) for columns in sets), len(points)))
    at = 0
    with np.errstate(all="ignore"):  # whoever needs finite values checks them, and can say where
        for columns in sets:
            rows = slice(at, at := at + len(columns.terms))
            if covariates.mixtures:
                scenarios = covariates.scenarios(columns.names, points)
                matrix[rows] = sum(share * columns.values(lookup, points) for share, lookup in scenarios)
            else:
                matrix[rows] = columns.values(shared, points)
    return matrix


def first_not_finite(sets: Sequence[Columns], matrix: Floats) -> tuple[Columns, str, int] | None:
    """In a `design` of these sets: the set, the term and the point of the first value that is not finite."""
    if np.isfinite(matrix).all():
        return None
    column, at = np.argwhere(~np.isfinite(matrix))[0].tolist()
    culprit, term = [(each, term) for each in sets for term in each.terms][column]
    return culprit, term, at


def make_spline(spec: Spec, facts: DataFacts, axis: str, settings: SplineSettings, path: tuple[str, ...]) -> Spline:
    knots = settings.knots or facts.knots.get(knots_key(axis, settings))
    if knots is None:
        raise spec.error(path, "Without data, a spline needs `basis: cubic` and its `knots`. Give them, or use a fit.")
    return Spline(settings.basis, knots, settings.penalty_order)


def products(covariate: str, facts: DataFacts) -> list[Product]:
    """A name or an interaction, as one product for each combination of levels other than the references."""
    names = [name.strip() for name in covariate.split(":")]
    choices = [facts.levels[name][1:] if name in facts.levels else (None,) for name in names]
    known = tuple(facts.levels.get(name, ()) for name in names)
    return [Product(tuple(zip(names, levels, strict=True)), known) for levels in itertools.product(*choices)]


def effects(spec: Spec, facts: DataFacts, covariate: str | Smooth, path: tuple[str, ...]) -> Sequence[Columns]:
    if isinstance(covariate, str):
        return products(covariate, facts)
    if covariate.smooth in facts.levels:
        raise spec.error(path, f"{covariate.smooth} is categorical, so it cannot be smoothed. List it by name alone.")
    return [SmoothEffect(covariate.smooth, make_spline(spec, facts, f"smooth {covariate.smooth}", covariate, path))]
