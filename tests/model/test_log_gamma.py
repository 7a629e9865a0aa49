"""The gamma and generalised gamma hazards against scipy: in the middle, through Q = 0, and far into the tails."""

import numpy as np
import pytest
from scipy import integrate, stats

from msm_cli.model.hazards.log_gamma import log_gamma_hazard
from msm_cli.model.hazards.log_gamma_table import LEAST_POINTS, log_gamma_derivatives
from msm_cli.spec.hazard_blocks import Hazard

SHAPES = [-3, -0.6, -0.0101, -0.0099, -1e-5, 0, 1e-5, 0.0099, 0.0101, 0.3, 1, 2.5]


def log_hazard(form, parameters, t):
    return Hazard(form=form).family.log_hazard(np.array(parameters, dtype=float), np.log(t))


@pytest.mark.parametrize("q", [-2, -0.5, -0.009, 0.009, 0.4, 1, 3])
def test_the_generalised_gamma_is_scipys(q):
    t = np.exp(1 + 0.7 * np.linspace(-2, 1.5, 15))
    peer = stats.gengamma(q**-2, q / 0.7)
    log_scale = 1 + 0.7 * np.log(q**2) / q
    if abs(q) > 0.1:
        stacy = t / np.exp(log_scale)
        expected = peer.logpdf(stacy) - peer.logsf(stacy) - log_scale
    else:  # the scale underflows, so by way of the gamma variable itself
        u = q**-2 * (t / np.e) ** (q / 0.7)
        tail = stats.gamma.logsf if q > 0 else stats.gamma.logcdf
        expected = stats.gamma.logpdf(u, q**-2) - tail(u, q**-2) + np.log(u * abs(q) / 0.7 / t)
    np.testing.assert_allclose(log_hazard("gengamma", [1, np.log(0.7), q], t), expected, atol=1e-9)


def test_it_is_lognormal_at_zero_and_weibull_at_one():
    t = np.geomspace(1e-30, 1e30, 61)
    lognormal = log_hazard("lognormal", [1, 0.2], t)
    np.testing.assert_allclose(log_hazard("gengamma", [1, 0.2, 0], t), lognormal, rtol=1e-11)
    np.testing.assert_allclose(log_hazard("gengamma", [0, np.log(0.1), 1], t), np.log(10) + 9 * np.log(t), rtol=1e-11)


@pytest.mark.parametrize("shape", [0.05, 1, 4, 300])
def test_the_gamma_is_scipys_and_ends_at_its_rate(shape):
    peer = stats.gamma(shape, scale=2)
    t = peer.isf([1 - 1e-6, 0.5, 1e-3, 1e-8, 1e-200])
    found = log_hazard("gamma", np.log([2, shape]), np.append(t, 1e15))
    np.testing.assert_allclose(found, [*(peer.logpdf(t) - peer.logsf(t)), np.log(0.5)], atol=1e-9)


def test_the_log_logistic_is_scipys():
    peer = stats.fisk(1.7, scale=2)
    t = np.geomspace(1e-9, 100, 20)
    np.testing.assert_allclose(log_hazard("loglogistic", np.log([2, 1.7]), t), peer.logpdf(t) - peer.logsf(t))


@pytest.mark.parametrize("q", [-3, -0.6, -1e-4, 1e-4, 0.2])
@pytest.mark.parametrize("w", [5, 60])
def test_the_right_tail_against_quadrature(q, w):
    def density_ratio(s):
        return np.exp((q * s - np.exp(q * w) * np.expm1(q * s)) / q**2)

    reach = 60 * q / np.expm1(q * w)
    expected = -np.log(integrate.quad(density_ratio, 0, reach, epsabs=0, epsrel=1e-10)[0])
    assert log_gamma_hazard(np.array([float(w)]), np.array([q])).value == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("q", SHAPES)
@pytest.mark.parametrize("n_points", [41, LEAST_POINTS], ids=["computed", "interpolated"])
def test_derivatives(q, n_points):
    w = np.linspace(-14, 9, n_points)
    step = 3e-6

    def value(by_w=0.0, by_q=0.0):
        return log_gamma_hazard(w + by_w, np.array([q + by_q])).value

    found = log_gamma_derivatives(w, np.array([float(q)]))
    np.testing.assert_allclose(found.value, value(), rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(found.by_w, (value(step) - value(-step)) / (2 * step), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(found.by_q, (value(0, step) - value(0, -step)) / (2 * step), rtol=1e-6, atol=1e-6)
