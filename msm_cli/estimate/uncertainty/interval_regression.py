"""Normal regression of an outcome that is known only to lie in an interval.

log L = Σ w_i log[Φ((high_i - x_i'β) / σ) - Φ((low_i - x_i'β) / σ)]
"""

import numpy as np

from msm_cli.arrays import Floats

STEP = 1e-6  # for differencing the gradient
# Where the intervals all overlap, σ heads for 0 and has no information. This floor keeps draws of it finite.
LEAST_INFORMATION = 1.0


def interval_regression(columns: Floats, low: Floats, high: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The estimates of β and then log σ, and their covariance, from columns[subject, predictor]."""
    from scipy.optimize import approx_fprime, minimize

    def minus_loglik(parameters: Floats) -> tuple[float, Floats]:
        """With its gradient."""
        mean = columns @ parameters[:-1]
        sd = np.exp(parameters[-1])
        z = np.array([low - mean, high - mean]) / sd  # [end, subject]
        log_mass = _log_between(*z)
        # The derivative of w log(mass) in -z: plus at the lower end, and minus at the upper.
        slopes = np.exp(-0.5 * z**2 - 0.5 * np.log(2 * np.pi) - log_mass) * [[1], [-1]] * weight
        by_coefficient = slopes.sum(axis=0) @ columns / sd
        by_log_sd = (slopes * z).sum()
        return -float(weight @ log_mass), -np.append(by_coefficient, by_log_sd)

    with np.errstate(all="ignore"):
        best = minimize(minus_loglik, _start(columns, low, high), jac=True, method="BFGS").x
        information = approx_fprime(best, lambda parameters: minus_loglik(parameters)[1], STEP)
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    return best, vectors * (1 / np.maximum(values, LEAST_INFORMATION)) @ vectors.T


def _start(columns: Floats, low: Floats, high: Floats) -> Floats:
    """Least squares on the midpoints, with the variance of a uniform in each interval added to the residuals'."""
    middle = (low + high) / 2
    coefficients = np.linalg.lstsq(columns, middle, rcond=None)[0]
    sd = np.sqrt(np.mean((middle - columns @ coefficients) ** 2 + (high - low) ** 2 / 12))
    return np.append(coefficients, np.log(sd))


def _log_between(low: Floats, high: Floats) -> Floats:
    """log P(low < Z < high). An interval above 0 is reflected, which keeps this accurate far into either tail."""
    from scipy.special import log_ndtr

    is_reflected = low > 0
    log_below = log_ndtr(np.where(is_reflected, -high, low))
    log_up_to = log_ndtr(np.where(is_reflected, -low, high))
    return log_up_to + np.log(-np.expm1(log_below - log_up_to))
