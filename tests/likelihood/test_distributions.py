"""Random models with the log-logistic, gamma and generalised gamma hazards and effects on time, against scipy."""

import pytest
from models import assert_gradient, likelihood_at_values
from random_models import GRIDS, TimedScenario


@pytest.mark.parametrize(("seed", "grid"), [(seed, GRIDS[seed % 4]) for seed in range(8)])
def test_value_and_gradient(seed, grid):
    scenario = TimedScenario(seed, grid)
    likelihood, free = likelihood_at_values(scenario.spec, scenario.data)
    tolerance = 1e-5 if likelihood.adapts else 1e-7
    assert likelihood.value(free) == pytest.approx(scenario.loglik(), abs=tolerance)
    assert_gradient(likelihood, free)
