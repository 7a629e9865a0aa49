"""Draws from the distributions of a `simulate` block."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Floats
from msm_cli.errors import InputError
from msm_cli.expressions.evaluate import evaluate
from msm_cli.expressions.expression import Expression
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec
from msm_cli.spec.simulation_blocks import Distribution
from msm_cli.spelling import fold, plain_number

LEAST_UNIFORM = 1e-300  # in place of 0, whose log is needed


@dataclass(frozen=True)
class Sampler:
    """For `size` subjects, whose covariates so far are in `table`. A path is a key under `simulate`."""

    spec: Spec
    table: Mapping[str, Column]
    size: int
    rng: np.random.Generator

    def draw(self, distribution: Distribution, *path: str) -> Column:
        if distribution.value:
            return self._value(distribution.value, path)
        if distribution.shares:
            return self._level(distribution.shares)
        if distribution.levels:
            return self.rng.integers(1, distribution.levels, self.size, endpoint=True).astype(float)
        if distribution.uniform:
            least, greatest = (self.evaluate(bound, *path) for bound in distribution.uniform)
            self.require(least <= greatest, "The least value comes first, as in uniform: [60, 90].", *path)
            return self.rng.uniform(least, greatest)
        return self._normal(distribution, *path)

    def numbers(self, distribution: Distribution, *path: str) -> Floats:
        """A draw that must not be text."""
        return self._as_numbers(self.draw(distribution, *path), path)

    def evaluate(self, expression: Expression, *path: str) -> Floats:
        return self._as_numbers(self._value(expression, path), path)

    def require(self, holds: bool | Bools, message: str, *path: str | int) -> None:
        """Refuse the design unless this holds for every subject."""
        if not np.all(holds):
            raise self.spec.error(("simulate", *path), message)

    def _as_numbers(self, values: Column, path: KeyPath) -> Floats:
        self.require(isinstance(values, np.ndarray), "This gives text, where a number is needed.", *path)
        return values

    def _value(self, expression: Expression, path: KeyPath) -> Column:
        known = {**self.spec.constants, **self.table}
        try:
            values = evaluate(expression, known.__getitem__, self.size)
        except InputError as error:
            raise self.spec.error(("simulate", *path), str(error)) from None
        if isinstance(values, np.ndarray):
            self.require(np.isfinite(values), f"{expression} is not always a finite number.", *path)
        return values

    def _level(self, shares: Mapping[str, float]) -> Column:
        """Numbers if all the levels are, and otherwise text."""
        weights = np.array(list(shares.values()))
        codes = self.rng.choice(len(shares), self.size, p=weights / weights.sum())
        numbers = [plain_number(fold(level)) for level in shares]
        if None in numbers:
            return pd.Categorical.from_codes(codes, list(shares))
        return np.array(numbers, float)[codes]

    def _normal(self, distribution: Distribution, *path: str) -> Floats:
        assert distribution.normal
        mean, deviation = (self.evaluate(parameter, *path) for parameter in distribution.normal)
        self.require(deviation > 0, "The standard deviation must be positive.", *path)
        if not (distribution.min or distribution.max):
            return self.rng.normal(mean, deviation)
        low = self.evaluate(distribution.min, *path) if distribution.min else -np.inf
        high = self.evaluate(distribution.max, *path) if distribution.max else np.inf
        self.require(low < high, "'min' must be below 'max'.", *path)
        z = self._standard_normal_between((low - mean) / deviation, (high - mean) / deviation)
        return np.clip(mean + deviation * z, low, high)  # rounding may pass a bound

    def _standard_normal_between(self, low: Floats, high: Floats) -> Floats:
        """By inversion: Φ(z) = (1 - u) Φ(low) + u Φ(high), for a uniform u.

        It is solved in logs and in the lower tail, which is accurate however far out the bounds are.
        """
        from scipy.special import log_ndtr, ndtri_exp

        mirrored = low > 0
        lower = np.where(mirrored, -high, low)
        upper = np.where(mirrored, -low, high)
        u = self.rng.uniform(LEAST_UNIFORM, 1, self.size)
        z = ndtri_exp(np.logaddexp(log_ndtr(lower) + np.log1p(-u), log_ndtr(upper) + np.log(u)))
        return np.where(mirrored, -z, z)
