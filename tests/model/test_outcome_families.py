"""Each family of outcomes against scipy, and its scores against finite differences."""

import numpy as np
import pytest
from scipy import stats

from msm_cli.model.outcomes.discrete import CategoricalOutcome
from msm_cli.model.outcomes.measure import OUTCOME_FAMILIES
from msm_cli.model.outcomes.outcome_family import Measured
from tests.outcome_examples import TRIALS, TRUTHS, distribution, log_density

STEP = 1e-5


def family_at(name, location, further, size):
    if name == "categorical":
        return CategoricalOutcome(3), np.outer([location, 2 * location], np.ones(size))
    return OUTCOME_FAMILIES[name](), np.outer([location] if further is None else [location, further], np.ones(size))


def measured(values):
    return Measured(np.asarray(values, float), np.full(len(values), float(TRIALS)))


@pytest.mark.parametrize("name", TRUTHS)
def test_a_family_is_scipys_distribution(name):
    frozen = distribution(name, *TRUTHS[name][2])
    y = measured(frozen.ppf([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6]))
    family, eta = family_at(name, *TRUTHS[name][2], size=5)
    np.testing.assert_allclose(family.log_density(y, eta), log_density(frozen, y.value), rtol=1e-10)
    np.testing.assert_allclose(family.cdf(y, eta), frozen.cdf(y.value), rtol=1e-9)
    np.testing.assert_allclose(family.mean(eta, y.trials), frozen.mean(), rtol=1e-10)
    if family.is_discrete:
        np.testing.assert_allclose(family.cdf(measured(y.value - 1), eta), frozen.cdf(y.value - 1), rtol=1e-9)
    for score, step in zip(family.scores(y, eta), STEP * np.eye(len(eta))[:, :, None], strict=True):
        difference = (family.log_density(y, eta + step) - family.log_density(y, eta - step)) / (2 * STEP)
        np.testing.assert_allclose(score, difference, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", TRUTHS)
def test_draws_have_that_distribution_and_give_a_start_near_the_truth(name):
    size = 20_000
    family, eta = family_at(name, *TRUTHS[name][2], size)
    y = measured(family.draw(eta, np.full(size, TRIALS), np.random.default_rng(1)))
    frozen = distribution(name, *TRUTHS[name][2])
    points = frozen.ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose((y.value[:, None] <= points).mean(axis=0), frozen.cdf(points), atol=0.012)
    np.testing.assert_allclose(family.start(y, np.full(size, 1 / size)), eta[:, 0], rtol=0.01, atol=0.12)


@pytest.mark.parametrize("log_size", [9.0, 9.5, 40.0])
def test_a_negative_binomial_keeps_its_digits_on_the_way_to_a_poisson(log_size):
    y = measured([0, 3, 20])
    family, eta = family_at("negative_binomial", 1.0, log_size, 3)
    excess = ((y.value - np.e) ** 2 - y.value) / (2 * np.exp(log_size))  # the first term in 1 / size
    found = family.log_density(y, eta) - stats.poisson(np.e).logpmf(y.value)
    np.testing.assert_allclose(found, excess, rtol=3e-3, atol=1e-12)
    np.testing.assert_allclose(family.scores(y, eta)[1], -excess, rtol=5e-3, atol=1e-12)
