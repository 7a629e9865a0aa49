"""What every family of outcomes provides.

A family is a distribution in terms of a few linear predictors, η[predictor, ...]. The first is its location, on which
covariates act; a second, if there is one, is its further term. A categorical has one for each level but the first.
The other axes of η broadcast against those of the values, so that all states can be taken at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from msm_cli.arrays import Bools, Floats

LARGEST_LOG = 300.0  # the square of its exponential is still finite

Predictors = Sequence[Floats]


@dataclass(frozen=True)
class Measured:
    """One outcome at some rows."""

    value: Floats  # [row]: NaN where blank. Of a categorical, the index of its level
    trials: Floats  # [row]: 1 for any family but the binomial

    @cached_property
    def given(self) -> Bools:
        return ~np.isnan(self.value)

    def take(self, rows: np.ndarray) -> "Measured":
        return Measured(self.value[rows], self.trials[rows])


class OutcomeFamily(ABC):
    title: ClassVar[str]  # as in "a normal distribution"
    location: ClassVar[str]  # what the intercept and covariates act on
    is_discrete: ClassVar[bool] = False
    is_drawn_in_logs: ClassVar[bool] = False  # whether a histogram of it is best read on a log scale
    has_ratios: ClassVar[bool] = True  # whether the exponentials of its effects mean anything
    narrowing: ClassVar[float] = 0.0  # -d log(spread) / d the further term, if the density can become a spike

    @abstractmethod
    def log_density(self, y: Measured, eta: Predictors) -> Floats:
        """With all its constants."""

    @abstractmethod
    def scores(self, y: Measured, eta: Predictors) -> list[Floats]:
        """d log density / d η, for each predictor."""

    @abstractmethod
    def cdf(self, y: Measured, eta: Predictors) -> Floats:
        """P(outcome <= y). For a discrete family, y may also be -1."""

    @abstractmethod
    def mean(self, eta: Predictors, trials: Floats) -> Floats:
        """Of a categorical, the mean index of the level."""

    @abstractmethod
    def draw(self, eta: Predictors, trials: Floats, rng: np.random.Generator) -> Floats:
        """A value for each row of η[predictor, row]."""

    @abstractmethod
    def start(self, y: Measured, weight: Floats) -> list[float]:
        """A rough η from the moments of some values, none of them blank. The weights sum to 1."""

    def unit(self, y: Measured) -> float:
        """A change in the location that is large for these values, as 1 is on the scale of a log or a logit."""
        return 1.0


def bounded_exp(exponent: Floats) -> Floats:
    """So that a wild trial step gives a poor likelihood, and not NaN."""
    return np.exp(np.minimum(np.maximum(exponent, -LARGEST_LOG), LARGEST_LOG))


def inverse_logit(log_odds: Floats) -> Floats:
    return 1 / (1 + bounded_exp(-log_odds))


def moments(values: Floats, weight: Floats) -> tuple[float, float]:
    """The mean and the variance. That is above 0 even if the values are all one."""
    mean = float(weight @ values)
    return mean, float(weight @ (values - mean) ** 2) or 1.0
