"""Choosing a few members of a population to stand for all of it, by the ways in which they differ."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.model.blends import plain_people
from msm_cli.model.covariates import points_at
from msm_cli.model.inputs import coefficients_in
from msm_cli.model.model import Model
from msm_cli.parallel.backlog import one_blas_thread
from msm_cli.predict.averaging.recombination import Axes, principal_axes, recombined
from msm_cli.predict.population import Population
from msm_cli.predict.reach import Reach

ROWS_AT_ONCE = 10_000  # bounds the memory
FRACTIONS_OF_REACH = np.array([0.05, 0.25, 0.5, 0.75, 0.95])  # where hazards are compared; an end may be a pole
# A covariate may also act outside the hazards, so each counts as if it moved a log-hazard by this much for each
# standard deviation.
OTHER_EFFECTS = 0.02
OWN_EFFECTS = 0.3  # likewise for what is known to act on the estimand, such as a price


def merged(population: Population) -> Population:
    """The same population, with the weight of identical rows given to the first of them."""
    alike = pd.DataFrame(_as_numbers(population))
    kinds = alike.groupby(list(alike), sort=False, dropna=False).ngroup().to_numpy()
    with_weight = np.flatnonzero(population.weights)
    distinct, first = np.unique(kinds[with_weight], return_index=True)
    weights = np.zeros(len(kinds))
    weights[with_weight[first]] = np.bincount(kinds, population.weights)[distinct]
    return replace(population, weights=weights)


def _as_numbers(population: Population) -> Floats:
    """[row, column]: all that is known of each row, with texts numbered. The first column is a constant."""
    columns: list[Floats] = [np.ones(len(population.weights))]
    tables = [person.table for person in plain_people(population.covariates)]
    for column in (column for table in tables for column in table.values()):
        is_numeric = isinstance(column, np.ndarray) and column.dtype.kind in "biuf"
        columns.append(column if is_numeric else pd.factorize(column)[0])
    if population.mix is not None:
        columns += population.mix.own_columns()
    return np.column_stack(columns)


@dataclass(frozen=True)
class _Block:
    """Rows that are recombined together."""

    rows: Ints
    axes: Axes
    undefined: Ints  # those of them with a linear predictor that is not finite


class Representatives:
    """Members are alike if their linear predictors are, over the reach and under each of free[draw, parameter]."""

    def __init__(
        self,
        model: Model,
        population: Population,
        reach: Reach,
        free: Floats,
        paired_with: Population | None = None,
        own_traits: Callable[[Population, Ints], list[Floats]] | None = None,
    ) -> None:
        self.own_traits = own_traits
        self.sides = [population] if paired_with is None else [population, paired_with]
        self.model = model
        self.population = population
        self.values = coefficients_in(model, free)
        self.times = reach.first + (reach.last - reach.first) * FRACTIONS_OF_REACH
        self.durations = (reach.time_in_state or 1.0) * FRACTIONS_OF_REACH
        self.numbers = _as_numbers(population)
        with one_blas_thread():  # or the choice would depend on the number of cores
            self.first_blocks = self._blocks(population.weights)

    def of_size(self, size: int) -> Population:
        """With weight on at most `size` rows, besides one for which a prediction may be undefined."""
        weights = self.population.weights.astype(float)
        blocks = self.first_blocks
        with one_blas_thread():
            while True:
                for block in blocks:
                    weights[block.rows] = recombined(block.axes, weights[block.rows], size)
                if len(blocks) == 1:
                    break
                blocks = self._blocks(weights)
        undefined = np.concatenate([block.undefined for block in self.first_blocks])
        if len(undefined):  # solving for one of them gives the error that the whole population would
            weights[undefined[0]] += np.finfo(float).eps * weights.sum()
        return replace(self.population, weights=weights)

    def _blocks(self, weights: Floats) -> list[_Block]:
        """The rows that have any weight."""
        with_weight = np.flatnonzero(weights)
        blocks = []
        for rows in np.array_split(with_weight, np.ceil(len(with_weight) / ROWS_AT_ONCE)):
            predictors = np.hstack([self._predictors(side, rows) for side in self.sides])
            traits = np.hstack([_finite(predictors), OTHER_EFFECTS * _standardised(_finite(self.numbers[rows]))])
            own = self.own_traits(self.population, rows) if self.own_traits else []
            if own:
                traits = np.hstack([traits, OWN_EFFECTS * _standardised(np.column_stack(own)) / np.sqrt(len(own))])
            is_undefined = ~np.isfinite(predictors).all(axis=1)
            blocks.append(_Block(rows, principal_axes(traits, weights[rows]), rows[is_undefined]))
        return blocks

    def _predictors(self, population: Population, rows: Ints) -> Floats:
        """[row, predictor], scaled so that a distance is the root mean square of differences in log-hazards."""
        model = self.model
        covariates = population.covariates
        predictors = []
        for time, duration in zip(self.times, self.durations, strict=True):
            points = points_at(model.spec, rows, np.full(len(rows), time), duration)
            with np.errstate(all="ignore"):
                for person in plain_people(covariates):  # a scenario's log-hazards are linear in theirs
                    log_hazards = model.hazards.log_hazards(self.values, model.hazards.design(person, points))
                    predictors.append(log_hazards.reshape(-1, len(rows)))
                if model.heterogeneity and not model.heterogeneity.is_quadrature:
                    membership = model.heterogeneity.membership(
                        covariates, points, np.full(len(rows), model.graph.origin)
                    )
                    predictors.append(model.heterogeneity.log_weights(self.values, membership).reshape(-1, len(rows)))
                if population.mix is not None:
                    predictors += population.mix.predictors(self.values, covariates, points)
        stacked = np.vstack(predictors)
        return stacked.T / np.sqrt(len(stacked))


def _finite(numbers: Floats) -> Floats:
    return np.where(np.isfinite(numbers), numbers, 0.0)


def _standardised(columns: Floats) -> Floats:
    shifted = columns - columns[0]  # so that a constant is exactly 0
    spreads = shifted.std(axis=0)
    return shifted / np.where(spreads > 0, spreads, 1.0)
