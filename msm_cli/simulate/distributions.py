"""Draws from the distributions of a `simulate` block."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats
from msm_cli.data.files.raw_table import fold
from msm_cli.data.values import plain_number
from msm_cli.errors import InputError
from msm_cli.expressions.evaluate import evaluate
from msm_cli.expressions.expression import Expression
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec
from msm_cli.spec.simulation_blocks import Distribution


@dataclass(frozen=True)
class Sampler:
    """For `size` subjects, whose covariates so far are in `table`. A path is a key under `simulate`."""

    spec: Spec
    table: Mapping[str, Column]
    size: int
    rng: np.random.Generator

    def draw(self, drawn: Distribution, *path: str) -> Column:
        if drawn.value:
            return self._value(drawn.value, path)
        if drawn.shares:
            return self._level(drawn.shares)
        first, second = (self.evaluate(each, *path) for each in drawn.normal or drawn.uniform or ())
        if drawn.uniform:
            self.require(first <= second, "The least value comes first, as in uniform: [60, 90].", *path)
            return self.rng.uniform(first, second)
        self.require(second > 0, "The standard deviation must be positive.", *path)
        if not (drawn.min or drawn.max):
            return self.rng.normal(first, second)
        low = self.evaluate(drawn.min, *path) if drawn.min else -np.inf
        high = self.evaluate(drawn.max, *path) if drawn.max else np.inf
        self.require(low < high, "'min' must be below 'max'.", *path)
        return np.clip(
            first + second * self._normal_between((low - first) / second, (high - first) / second), low, high
        )

    def numbers(self, drawn: Distribution, *path: str) -> Floats:
        values = self.draw(drawn, *path)
        self.require(isinstance(values, np.ndarray), "This gives text, where a number is needed.", *path)
        return values

    def evaluate(self, expression: Expression, *path: str) -> Floats:
        return self.numbers(Distribution.model_construct(value=expression), *path)

    def require(self, holds: object, message: str, *path: str | int) -> None:
        if not np.all(holds):  # type: ignore[call-overload]
            raise self.spec.error(("simulate", *path), message)

    def _value(self, expression: Expression, path: KeyPath) -> Column:
        try:
            values = evaluate(expression, {**self.spec.constants, **self.table}.__getitem__, self.size)
        except InputError as error:
            raise self.spec.error(("simulate", *path), str(error)) from None
        finite = not isinstance(values, np.ndarray) or np.isfinite(values)
        self.require(finite, f"{expression} is not always a finite number.", *path)
        return values

    def _level(self, shares: Mapping[str, float]) -> Column:
        chances = np.array(list(shares.values()))
        codes = self.rng.choice(len(shares), self.size, p=chances / chances.sum())
        numbers = [plain_number(fold(level)) for level in shares]
        return pd.Categorical.from_codes(codes, list(shares)) if None in numbers else np.array(numbers, float)[codes]

    def _normal_between(self, low: Floats, high: Floats) -> Floats:
        """By inversion in logs and in the lower tail, which is accurate however far out the bounds are."""
        from scipy.special import log_ndtr, ndtri_exp

        mirrored = low > 0
        low, high = np.where(mirrored, -high, low), np.where(mirrored, -low, high)
        share = self.rng.uniform(1e-300, 1, self.size)
        z = ndtri_exp(np.logaddexp(log_ndtr(low) + np.log1p(-share), log_ndtr(high) + np.log(share)))
        return np.where(mirrored, -z, z)
