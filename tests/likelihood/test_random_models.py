"""The likelihood of random models, against scipy."""

import pytest
from models import assert_gradient, likelihood_at_values
from random_models import GRIDS, Scenario


@pytest.mark.parametrize("grid", GRIDS, ids=lambda grid: "-".join(map(str, grid.values())))
@pytest.mark.parametrize("seed", range(12))
def test_value_and_gradient(seed, grid):
    scenario = Scenario(seed, grid)
    likelihood, free = likelihood_at_values(scenario.spec, scenario.data)
    tolerance = 1e-5 if likelihood.adapts else 1e-7
    assert likelihood.value(free) == pytest.approx(scenario.loglik(), abs=tolerance)
    assert_gradient(likelihood, free)


@pytest.mark.parametrize("seed", [1, 2, 3, 5])
def test_the_reported_error_bounds_the_true_one(seed):
    scenario = Scenario(seed, GRIDS[0])
    likelihood, free = likelihood_at_values(scenario.spec, scenario.data, slack=1.0)
    assert 2 * abs(likelihood.value(free) - scenario.loglik()) <= likelihood.error <= 0.01
