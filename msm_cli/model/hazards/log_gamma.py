"""The hazard m(w) of the standard log-gamma variable W (Prentice 1974), behind the gamma and the generalised gamma.

With k = 1 / Q², the variable u = k exp(Q W) is gamma with shape k. W is normal at Q = 0, and its density is

    f(w) = φ(z) exp(-s(k)),   z = sign(w) sqrt(2 (exp(Q w) - 1 - Q w)) / |Q|

where s is the error of Stirling's formula for log Γ(k). Both z and s are smooth through Q = 0. Then m = f / S, and

    d log m / dw = m - a,   a = -d log f / dw = (exp(Q w) - 1) / Q

Far to the right S underflows, and m - a cancels, so there a continued fraction gives m - a itself.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from msm_cli.arrays import Floats

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
LARGEST_EXPONENT = 300.0  # of exp(Q w), so that even its square is finite

SMALL_EXPONENT = 0.1  # below this, exp(x) - 1 - x would cancel
EXP_REMAINDER = [2 / math.factorial(power + 2) for power in range(10)]  # 2 (exp(x) - 1 - x) / x², in powers of x
SMALL_Q_SQUARED = 0.05  # below this, so would Stirling's error
STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188]  # k s(k), in powers of 1 / k²

NEARLY_NORMAL = 0.01  # a |Q| below which two terms of Temme's expansion are good to 1e-12
TEMME_FIRST = [-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600]  # in powers of Q z (DLMF 8.12)
TEMME_SECOND = [-1 / 540, -1 / 288, 1 / 378]
CERTAIN_SURVIVAL = -9.0  # a z below which S is 1, in double precision

TINY_LOG_U = -40.0  # below this, P(k, u) is the first term of its series
SLOW_UPPER_GAMMA = 1.1  # below this u, scipy takes ten times as long over 1 - P(k, u) as over P(k, u)

FAR_Z = 4.0  # the right tail begins here
FAR_EXPONENT = -30.0  # or, for a negative Q, where Q w is below this, as u will underflow
FRACTION_DEPTH = 24  # enough for 1e-14 from FAR_Z on


class LogHazard(NamedTuple):
    value: Floats  # log m
    slope: Floats  # its derivative by w


def log_gamma_hazard(w: Floats, q: Floats) -> LogHazard:
    """At each w. `q` broadcasts against it."""
    log_constant = -LOG_ROOT_2PI - _stirling_error(q)
    w, q, log_constant = np.broadcast_arrays(w, q, log_constant)
    exponent = np.minimum(q * w, LARGEST_EXPONENT)
    z = w * np.sqrt(_exp_remainder(exponent))
    decay = w * special.exprel(exponent)  # a
    is_far = (z > FAR_Z) | ((w > 0) & (exponent < FAR_EXPONENT))

    value = np.empty(w.shape)
    slope = np.empty(w.shape)
    near = ~is_far
    survival = _survival(z[near], exponent[near], q[near])
    value[near] = log_constant[near] - 0.5 * z[near] ** 2 - np.log(survival)
    slope[near] = np.exp(value[near]) - decay[near]
    if is_far.any():
        slope[is_far] = _excess_over_decay(decay[is_far], exponent[is_far], q[is_far])
        beyond_the_cap = (q * w)[is_far] - exponent[is_far]
        log_growth = beyond_the_cap - np.log1p(beyond_the_cap / LARGEST_EXPONENT)  # of the true a over the capped one
        value[is_far] = np.log(decay[is_far] + slope[is_far]) + log_growth
    return LogHazard(value, slope)


def _exp_remainder(x: Floats) -> Floats:
    """2 (exp(x) - 1 - x) / x²"""
    is_small = np.abs(x) < SMALL_EXPONENT
    large = np.where(is_small, 1.0, x)
    remainder = 2 * (np.expm1(large) - large) / large**2
    remainder[is_small] = polyval(x[is_small], EXP_REMAINDER)
    return remainder


def _stirling_error(q: Floats) -> Floats:
    """log Γ(k) - (k - 1/2) log k + k - log sqrt(2π)"""
    k = 1 / np.maximum(q**2, SMALL_Q_SQUARED)
    direct = special.gammaln(k) - (k - 0.5) * np.log(k) + k - LOG_ROOT_2PI
    return np.where(q**2 < SMALL_Q_SQUARED, q**2 * polyval(q**4, STIRLING), direct)


def _survival(z: Floats, exponent: Floats, q: Floats) -> Floats:
    """S, short of the right tail. All are [point]."""
    survival = np.ones(len(z))
    is_uncertain = z > CERTAIN_SURVIVAL
    for suits, method, argument in (
        (np.abs(q) < NEARLY_NORMAL, _nearly_normal_survival, z),
        (q >= NEARLY_NORMAL, _upper_gamma, exponent),
        (q <= -NEARLY_NORMAL, _lower_gamma, exponent),
    ):
        chosen = suits & is_uncertain
        if chosen.any():
            survival[chosen] = method(argument[chosen], q[chosen])
    return survival


def _nearly_normal_survival(z: Floats, q: Floats) -> Floats:
    """S = Φ(-z) + φ(z) Q (c₀ + c₁ Q² + ...), by the uniform expansion of Temme (1979). It holds for either sign."""
    correction = q * (polyval(q * z, TEMME_FIRST) + q**2 * polyval(q * z, TEMME_SECOND))
    return special.ndtr(-z) + np.exp(-0.5 * z**2 - LOG_ROOT_2PI) * correction


def _lower_gamma(exponent: Floats, q: Floats) -> Floats:
    """P(k, u), the regularised incomplete gamma function."""
    k = 1 / q**2
    return special.gammainc(k, k * np.exp(exponent))


def _upper_gamma(exponent: Floats, q: Floats) -> Floats:
    """1 - P(k, u). For a small k that is well below 1 even where u underflows."""
    k = 1 / q**2
    log_u = np.log(k) + exponent
    u = np.exp(log_u)
    is_tiny = log_u < TINY_LOG_U
    is_large = u > SLOW_UPPER_GAMMA
    between = ~(is_tiny | is_large)
    upper = np.empty(len(u))
    upper[is_tiny] = -np.expm1(k[is_tiny] * log_u[is_tiny] - special.gammaln(k[is_tiny] + 1))
    upper[between] = 1 - special.gammainc(k[between], u[between])
    upper[is_large] = special.gammaincc(k[is_large], k[is_large] * np.exp(exponent[is_large]))
    return upper


def _excess_over_decay(decay: Floats, exponent: Floats, q: Floats) -> Floats:
    """m - a in the right tail, from m = b₀ + c₁ / (b₁ + c₂ / (b₂ + ...)). All are [point].

        Q > 0:   bₙ = a + (2n + 1) Q,   cₙ = n (1 - n Q²)     Legendre's fraction for the upper incomplete gamma
        Q < 0:   bₙ = a + n |Q|,        cₙ = n exp(Q w)       its fellow for the lower

    At Q = 0 both are Laplace's fraction for the Mills ratio.
    """
    is_upper = q > 0
    first_offset = np.where(is_upper, q, 0.0)
    first_denominator = decay + first_offset
    denominator_step = np.where(is_upper, 2 * q, -q)
    numerator_base = np.where(is_upper, 1.0, np.exp(exponent))
    numerator_step = first_offset**2
    rest = np.zeros(len(q))
    for n in range(FRACTION_DEPTH, 0, -1):
        rest = n * (numerator_base - n * numerator_step) / (first_denominator + n * denominator_step + rest)
    return first_offset + rest
