"""Families of outcomes that have a density. scipy is imported where it is used, as it costs more than a small fit."""

import math
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.outcomes.outcome_family import (
    Measured,
    OutcomeFamily,
    Predictors,
    bounded_exp,
    inverse_logit,
    moments,
)

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
SMALLEST_DRAW = 1e-300  # a draw that rounds to the edge of its range could not be read back
LARGEST_SHARE = 1 - 1e-12
LEAST_PRECISION = 0.5


class NormalOutcome(OutcomeFamily):
    """η = (μ, log σ).  log f = -z²/2 - log σ - log √(2π), where z = (y - μ) / σ."""

    title = "normal"
    location = "mean"
    has_ratios = False
    narrowing = -1.0

    def _standardised(self, y: Measured, eta: Predictors) -> Floats:
        mean, log_sd = eta
        return (y.value - mean) * bounded_exp(-log_sd)

    def log_density(self, y: Measured, eta: Predictors) -> Floats:
        _, log_sd = eta
        return -0.5 * self._standardised(y, eta) ** 2 - (log_sd + LOG_ROOT_TWO_PI)

    def scores(self, y: Measured, eta: Predictors) -> list[Floats]:
        _, log_sd = eta
        z = self._standardised(y, eta)
        return [z * bounded_exp(-log_sd), z**2 - 1]

    def cdf(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import ndtr

        return ndtr(self._standardised(y, eta))

    def mean(self, eta: Predictors, trials: Floats) -> Floats:
        return eta[0]

    def draw(self, eta: Predictors, trials: Floats, rng: np.random.Generator) -> Floats:
        mean, log_sd = eta
        return rng.normal(mean, bounded_exp(log_sd))

    def start(self, y: Measured, weight: Floats) -> list[float]:
        mean, variance = moments(y.value, weight)
        return [mean, math.log(variance) / 2]

    def unit(self, y: Measured) -> float:
        return float(y.value.std()) or 1.0


class LognormalOutcome(OutcomeFamily):
    """log y is normal, with η = (μ, log σ). The density is that of y, and so has the Jacobian 1 / y."""

    title = "lognormal"
    location = "mean of the log"
    is_drawn_in_logs = True
    narrowing = -1.0
    of_log = NormalOutcome()

    def log_density(self, y: Measured, eta: Predictors) -> Floats:
        logged = _logged(y)
        return self.of_log.log_density(logged, eta) - logged.value

    def scores(self, y: Measured, eta: Predictors) -> list[Floats]:
        return self.of_log.scores(_logged(y), eta)

    def cdf(self, y: Measured, eta: Predictors) -> Floats:
        return self.of_log.cdf(_logged(y), eta)

    def mean(self, eta: Predictors, trials: Floats) -> Floats:
        mean_of_log, log_sd = eta
        return bounded_exp(mean_of_log + bounded_exp(2 * log_sd) / 2)

    def draw(self, eta: Predictors, trials: Floats, rng: np.random.Generator) -> Floats:
        return bounded_exp(self.of_log.draw(eta, trials, rng))

    def start(self, y: Measured, weight: Floats) -> list[float]:
        return self.of_log.start(_logged(y), weight)

    def unit(self, y: Measured) -> float:
        return self.of_log.unit(_logged(y))


def _logged(y: Measured) -> Measured:
    return replace(y, value=np.log(y.value))


class GammaOutcome(OutcomeFamily):
    """η = (log μ, log k).  log f = k (log k + log(y/μ) - y/μ) - log Γ(k) - log y. The variance is μ² / k."""

    title = "gamma"
    location = "log mean"
    narrowing = 0.5

    def log_density(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import gammaln

        log_mean, log_shape = eta
        shape = bounded_exp(log_shape)
        log_y = np.log(y.value)
        log_ratio = log_y - log_mean
        return shape * (log_shape + log_ratio - bounded_exp(log_ratio)) - gammaln(shape) - log_y

    def scores(self, y: Measured, eta: Predictors) -> list[Floats]:
        from scipy.special import digamma

        log_mean, log_shape = eta
        shape = bounded_exp(log_shape)
        log_ratio = np.log(y.value) - log_mean
        excess = bounded_exp(log_ratio) - 1
        return [shape * excess, shape * (log_shape - digamma(shape) + log_ratio - excess)]

    def cdf(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import gammainc

        log_mean, log_shape = eta
        return gammainc(bounded_exp(log_shape), y.value * bounded_exp(log_shape - log_mean))

    def mean(self, eta: Predictors, trials: Floats) -> Floats:
        return bounded_exp(eta[0])

    def draw(self, eta: Predictors, trials: Floats, rng: np.random.Generator) -> Floats:
        log_mean, log_shape = eta
        return np.maximum(rng.gamma(bounded_exp(log_shape), bounded_exp(log_mean - log_shape)), SMALLEST_DRAW)

    def start(self, y: Measured, weight: Floats) -> list[float]:
        mean, variance = moments(y.value, weight)
        return [math.log(mean), math.log(mean**2 / variance)]

    def unit(self, y: Measured) -> float:
        return min(float(np.log(y.value).std()) or 1.0, 1.0)


class BetaOutcome(OutcomeFamily):
    """η = (logit μ, log φ), and y ~ Beta(μφ, (1 - μ)φ) (Ferrari and Cribari-Neto 2004)."""

    title = "beta"
    location = "logit of the mean"
    narrowing = 0.5

    def _shapes(self, eta: Predictors) -> tuple[Floats, Floats]:
        log_odds, log_precision = eta
        precision = bounded_exp(log_precision)
        return inverse_logit(log_odds) * precision, inverse_logit(-log_odds) * precision

    def log_density(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import betaln

        a, b = self._shapes(eta)
        return (a - 1) * np.log(y.value) + (b - 1) * np.log1p(-y.value) - betaln(a, b)

    def scores(self, y: Measured, eta: Predictors) -> list[Floats]:
        from scipy.special import digamma

        a, b = self._shapes(eta)
        of_both = digamma(bounded_exp(eta[1]))
        by_a = np.log(y.value) - digamma(a) + of_both
        by_b = np.log1p(-y.value) - digamma(b) + of_both
        return [a * b / (a + b) * (by_a - by_b), a * by_a + b * by_b]

    def cdf(self, y: Measured, eta: Predictors) -> Floats:
        from scipy.special import betainc

        return betainc(*self._shapes(eta), y.value)

    def mean(self, eta: Predictors, trials: Floats) -> Floats:
        return inverse_logit(eta[0])

    def draw(self, eta: Predictors, trials: Floats, rng: np.random.Generator) -> Floats:
        return np.clip(rng.beta(*self._shapes(eta)), SMALLEST_DRAW, LARGEST_SHARE)

    def start(self, y: Measured, weight: Floats) -> list[float]:
        mean, variance = moments(y.value, weight)
        precision = max(mean * (1 - mean) / variance - 1, LEAST_PRECISION)
        return [math.log(mean / (1 - mean)), math.log(precision)]
