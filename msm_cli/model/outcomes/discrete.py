"""Families of outcomes that are counts or categories."""

import math

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.observations.multinomial import draw_category, multinomial_logit
from msm_cli.model.outcomes.outcome_family import (
    Measured,
    OutcomeFamily,
    Predictors,
    bounded_exp,
    inverse_logit,
    moments,
)

LEAST_START = 0.01  # of a mean count or a share, so that its log is finite
LARGEST_STARTING_SIZE = 10.0  # beyond this the likelihood is so flat in log_size that a search would crawl
LARGEST_MEAN_DRAWN = 1e15  # numpy draws no Poisson count much above this
STIRLING_FROM = 1e4  # a size beyond which differences of log Γ lose more digits than its series does


class PoissonOutcome(OutcomeFamily):
    """η = log μ.  log f = y η - μ - log y!"""

    title = "Poisson"
    location = "log mean"
    is_discrete = True

    def log_density(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import gammaln

        return y.value * eta[0] - bounded_exp(eta[0]) - gammaln(y.value + 1)

    def scores(self, y: Measured, eta: Predictors) -> list[Floats]:
        return [y.value - bounded_exp(eta[0])]

    def cdf(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import gammaincc

        return np.where(y.value < 0, 0.0, gammaincc(y.value + 1, bounded_exp(eta[0])))

    def mean(self, eta: Predictors, trials: Floats) -> Floats:
        return bounded_exp(eta[0])

    def draw(self, eta: Predictors, trials: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.minimum(bounded_exp(eta[0]), LARGEST_MEAN_DRAWN)).astype(float)

    def start(self, y: Measured, weight: Floats) -> list[float]:
        return [math.log(max(float(weight @ y.value), LEAST_START))]


class NegativeBinomialOutcome(OutcomeFamily):
    """η = (log μ, log r). The variance is μ + μ² / r, and as r grows this becomes the Poisson:

    log f = log(Γ(y + r) / (Γ(r) r^y)) - (y + r) log(1 + μ / r) + y log μ - log y!
    """

    title = "negative binomial"
    location = "log mean"
    is_discrete = True

    def log_density(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import gammaln

        log_mean, log_size = eta
        count = y.value
        size = bounded_exp(log_size)
        exact = gammaln(count + size) - gammaln(size) - count * log_size
        by_stirling = (count + size - 0.5) * np.log1p(count / size) - count - count / (12 * size * (count + size))
        rising = np.where(size < STIRLING_FROM, exact, by_stirling)
        return rising - (count + size) * np.log1p(bounded_exp(log_mean) / size) + count * log_mean - gammaln(count + 1)

    def scores(self, y: Measured, eta: Predictors) -> list[Floats]:
        from scipy.special import digamma

        count = y.value
        mean = bounded_exp(eta[0])
        size = bounded_exp(eta[1])
        by_log_mean = (count - mean) / (1 + mean / size)
        exact = digamma(count + size) - digamma(size)
        by_stirling = np.log1p(count / size) + count / (2 * size * (count + size))
        rising = np.where(size < STIRLING_FROM, exact, by_stirling)
        return [by_log_mean, size * (rising - np.log1p(mean / size)) - by_log_mean]

    def cdf(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import betaincc

        log_mean, log_size = eta
        at_most = betaincc(np.maximum(y.value, 0) + 1, bounded_exp(log_size), inverse_logit(log_mean - log_size))
        return np.where(y.value < 0, 0.0, at_most)

    def mean(self, eta: Predictors, trials: Floats) -> Floats:
        return bounded_exp(eta[0])

    def draw(self, eta: Predictors, trials: Floats, rng: np.random.Generator) -> Floats:
        log_mean, log_size = eta
        rate = rng.gamma(bounded_exp(log_size), bounded_exp(log_mean - log_size))
        return rng.poisson(np.minimum(rate, LARGEST_MEAN_DRAWN)).astype(float)

    def start(self, y: Measured, weight: Floats) -> list[float]:
        mean, variance = moments(y.value, weight)
        mean = max(mean, LEAST_START)
        size = mean**2 / max(variance - mean, mean**2 / LARGEST_STARTING_SIZE)
        return [math.log(mean), math.log(size)]


class BinomialOutcome(OutcomeFamily):
    """η = logit p.  log f = log C(n, y) + y η - n log(1 + exp η)"""

    title = "binomial"
    location = "logit of the probability"
    is_discrete = True

    def log_density(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import gammaln

        ways = gammaln(y.trials + 1) - gammaln(y.value + 1) - gammaln(y.trials - y.value + 1)
        return ways + y.value * eta[0] - y.trials * np.logaddexp(0.0, eta[0])

    def scores(self, y: Measured, eta: Predictors) -> list[Floats]:
        return [y.value - y.trials * inverse_logit(eta[0])]

    def cdf(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import betainc

        at_most = betainc(np.maximum(y.trials - y.value, 1), np.maximum(y.value, 0) + 1, inverse_logit(-eta[0]))
        return np.select([y.value < 0, y.value >= y.trials], [0.0, 1.0], at_most)

    def mean(self, eta: Predictors, trials: Floats) -> Floats:
        return trials * inverse_logit(eta[0])

    def draw(self, eta: Predictors, trials: Floats, rng: np.random.Generator) -> Floats:
        return rng.binomial(trials.astype(np.int64), inverse_logit(eta[0])).astype(float)

    def start(self, y: Measured, weight: Floats) -> list[float]:
        share = np.clip((weight @ y.value) / (weight @ y.trials or 1.0), LEAST_START, 1 - LEAST_START)
        return [math.log(share / (1 - share))]


class CategoricalOutcome(OutcomeFamily):
    """η_k = log P(level k) / P(level 0), for k from 1."""

    title = "categorical"
    location = "log odds of each level against the first"
    is_discrete = True

    def __init__(self, n_levels: int) -> None:
        self.n_levels = n_levels

    def log_density(self, y: Measured, eta: Predictors) -> Floats:
        largest = np.maximum(np.max(eta, axis=0), 0.0)
        log_total = largest + np.log(np.exp(-largest) + np.exp(np.subtract(eta, largest)).sum(axis=0))
        own = sum(np.where(y.value == level, log_odds, 0.0) for level, log_odds in enumerate(eta, start=1))
        return own - log_total

    def scores(self, y: Measured, eta: Predictors) -> list[Floats]:
        shares = multinomial_logit(eta)
        return [(y.value == level) - shares[level] for level in range(1, self.n_levels)]

    def cdf(self, y: Measured, eta: Predictors) -> Floats:
        below = [np.where(level <= y.value, share, 0.0) for level, share in enumerate(multinomial_logit(eta))]
        return np.sum(below, axis=0)

    def mean(self, eta: Predictors, trials: Floats) -> Floats:
        return np.tensordot(np.arange(self.n_levels), multinomial_logit(eta), axes=1)

    def draw(self, eta: Predictors, trials: Floats, rng: np.random.Generator) -> Floats:
        return draw_category(multinomial_logit(eta), rng).astype(float)

    def start(self, y: Measured, weight: Floats) -> list[float]:
        shares = np.bincount(y.value.astype(np.int64), weight, self.n_levels) + LEAST_START
        return np.log(shares[1:] / shares[0]).tolist()
