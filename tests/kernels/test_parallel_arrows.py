"""Every kernel with two arrows between the same states, and the slow kernel on chains that would never need it.

A spec cannot have such arrows, so each hazard is split in two on its way into a kernel. That must change nothing.
"""

import numpy as np
import pytest
from models import likelihood_at_values
from random_models import GRIDS, Scenario
from scipy import linalg

from msm_cli.kernels import LANES, forward_backward, known_paths
from msm_cli.kernels.occupancy import occupancy
from msm_cli.kernels.rescue import rescue
from msm_cli.likelihood.decode import state_probabilities

FAST = forward_backward.forward_backward
KNOWN = known_paths.known_paths
SHARE = 0.3  # of a hazard, on the first of its two arrows


def split(rates):
    return np.concatenate([SHARE * rates, (1 - SHARE) * rates], axis=1)


def join_slopes(both, slopes):
    """The slope by either arrow is that by their sum."""
    if len(slopes):
        first, second = np.split(both, 2, axis=1)
        np.testing.assert_allclose(first, second, rtol=1e-9)
        slopes[:] = first


def slow(*arguments):
    *shape, start, _inside = arguments[:5]
    loglik = arguments[-3]
    loglik[:] = np.nan
    enterable, _neglected, allowed, weight, emission, *rest = arguments[5:]
    with np.errstate(divide="ignore"):
        rescue(*shape, start, enterable, allowed, weight, np.log(emission), *rest)
    assert np.isfinite(loglik).all()


def with_two_arrows(kernel):
    def run(*arguments):
        *layout, rates, source, target, n_states, loglik, slopes, posterior = arguments
        both = np.tile(np.zeros_like(slopes), (1, 2, 1))
        kernel(*layout, split(rates), np.tile(source, 2), np.tile(target, 2), n_states, loglik, both, posterior)
        join_slopes(both, slopes)

    return run


def known_with_two_arrows(*arguments):
    *layout, hazards, target, loglik, slopes = arguments
    both = np.tile(np.zeros_like(slopes), (1, 2, 1))
    KNOWN(*layout, split(hazards), np.tile(target, 2), loglik, both)
    join_slopes(both, slopes)


KERNELS = {"slow": slow, "slow-two-arrows": with_two_arrows(slow), "fast-two-arrows": with_two_arrows(FAST)}


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("seed", range(8))
def test_value_gradient_and_posteriors(seed, kernel, monkeypatch):
    scenario = Scenario(seed, GRIDS[1 + seed % 3] if seed else GRIDS[0])
    likelihood, free = likelihood_at_values(scenario.spec, scenario.data)
    usual = likelihood.evaluate(free)
    usual_posterior = state_probabilities(likelihood, free)

    monkeypatch.setattr(forward_backward, "forward_backward", KERNELS[kernel])
    monkeypatch.setattr(known_paths, "known_paths", known_with_two_arrows)
    forced = likelihood.evaluate(free)
    assert forced.value == pytest.approx(scenario.loglik(), abs=1e-7)
    np.testing.assert_allclose(forced.gradient, usual.gradient, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(state_probabilities(likelihood, free), usual_posterior, atol=1e-8)


def test_the_slow_kernel_under_magnus_steps(monkeypatch):
    scenario = Scenario(2, GRIDS[0])
    likelihood, free = likelihood_at_values(scenario.spec, scenario.data, slack=1.0)
    assert likelihood.adapts
    usual = likelihood.evaluate(free)
    monkeypatch.setattr(forward_backward, "forward_backward", with_two_arrows(slow))
    forced = likelihood.evaluate(free)
    assert forced.value == pytest.approx(usual.value, abs=1e-7)
    np.testing.assert_allclose(forced.gradient, usual.gradient, rtol=1e-6, atol=1e-6)


def test_transition_matrices():
    source = np.array([0, 0, 1, 0])
    target = np.array([1, 2, 2, 1])
    rates = np.repeat(np.array([0.4, 0.2, 1.5, 0.7])[None, :, None], LANES, axis=2)
    matrices, stays = np.empty((2, 1, 3, 3, LANES))
    occupancy(np.array([0, 1]), rates, np.ones((1, LANES)), source, target, matrices, stays)
    generator = np.array([[-1.3, 1.1, 0.2], [0, -1.5, 1.5], [0, 0, 0]])
    np.testing.assert_allclose(matrices[0, :, :, 0], linalg.expm(generator), atol=1e-10)
    assert stays[0, 0, 0, 0] == pytest.approx(-np.expm1(-1.3) / 1.3, abs=1e-10)
