"""Stiff, underflowing and degenerate models, against closed forms."""

import math

import numpy as np
import pytest
from models import ILLNESS_DEATH, assert_gradient, histories, likelihood_at_values
from scipy import linalg, stats


def constant(states, exact, **intercepts):
    moves = {name.replace("_", " -> "): {"values": {"intercept": value}} for name, value in intercepts.items()}
    return {"states": states, "data": {"exact_entry": exact}, "transitions": moves}


def test_a_long_unlikely_path_with_repeated_eigenvalues():
    states = [f"s{number}" for number in range(12)]
    spec = constant(states, [], **{f"{a}_{b}": -7.0 for a, b in zip(states, states[1:], strict=False)})
    likelihood, free = likelihood_at_values(spec, histories([(0, "s0"), (2, "s10")]))
    assert likelihood.value(free) == pytest.approx(stats.poisson.logpmf(10, 2 * math.exp(-7)), abs=1e-9)
    assert_gradient(likelihood, free)


@pytest.mark.parametrize("log_rate", [3, 5, 6, 12, 21, 40])
def test_two_states_at_equilibrium(log_rate):
    spec = constant(["up", "down"], [], up_down=log_rate + 1, down_up=log_rate)
    likelihood, free = likelihood_at_values(spec, histories([(0, "up"), (1, "down"), (2, "up")]))
    down = math.e / (1 + math.e)
    assert likelihood.value(free) == pytest.approx(math.log(down * (1 - down)), abs=1e-9)
    if log_rate < 20:
        assert_gradient(likelihood, free)


def test_fast_and_slow_moves_together_with_an_exact_death_and_a_censored_row():
    spec = constant(["a", "b", "dead"], ["dead"], a_b=7, b_a=6.5, a_dead=-2, b_dead=-1)
    spec["data"]["censored"] = {"x": "alive"}
    likelihood, free = likelihood_at_values(spec, histories([(0, "a"), (1, "x"), (3, "dead")], [(0, "a"), (1e-3, "b")]))
    rates = np.array([[0, math.exp(7), math.exp(-2)], [math.exp(6.5), 0, math.exp(-1)], [0, 0, 0]])
    generator = rates - np.diag(rates.sum(axis=1))
    expected = (linalg.expm(3 * generator) @ rates)[0, 2] * linalg.expm(1e-3 * generator)[0, 1]
    assert likelihood.value(free) == pytest.approx(math.log(expected), abs=1e-9)
    assert_gradient(likelihood, free)


def test_probabilities_far_below_the_smallest_double():
    a, b, c = 900.0, 300.0, 1500.0
    spec = constant(
        ILLNESS_DEATH["states"], ["dead"], well_ill=math.log(a), well_dead=math.log(b), ill_dead=math.log(c)
    )
    likelihood, free = likelihood_at_values(spec, histories([(0, 1), (1, 1)], [(0, 1), (1, 2)]))
    falling_ill = math.log(a / (c - a - b)) - (a + b) + math.log1p(-math.exp(a + b - c))
    assert likelihood.value(free) == pytest.approx(-(a + b) + falling_ill, abs=1e-5)


def test_a_wild_step_is_rejected_not_fatal():
    spec = constant(["up", "down"], [], up_down=0, down_up=0)
    likelihood, _ = likelihood_at_values(spec, histories([(0, "up"), (1, "down")]))
    for wild in (300.0, 1e6, np.nan):
        assert likelihood.evaluate(np.array([wild, 0.0])).value == -np.inf


@pytest.mark.parametrize("shape", [0.03, 0.09, 0.5, 4.0])
def test_a_weibull_from_zero(shape):
    values = {"intercept": -0.5, "log_shape": math.log(shape)}
    spec = {
        "states": ["alive_and_well", "dead"],
        "data": {"exact_entry": []},
        "transitions": {"alive_and_well -> dead": {"hazard": "weibull", "values": values}},
    }
    data = histories([(0, "alive_and_well"), (1.3, "alive_and_well")], [(0, "alive_and_well"), (0.7, "dead")])
    likelihood, free = likelihood_at_values(spec, data)
    expected = -math.exp(-0.5) * 1.3**shape + math.log(-math.expm1(-math.exp(-0.5) * 0.7**shape))
    assert likelihood.value(free) == pytest.approx(expected, abs=1e-5)


def test_an_exact_death_at_a_break_takes_the_hazard_before_it():
    hazard = {"hazard": {"form": "piecewise", "breaks": [2]}, "values": {"intercept": -1, "from_2": 3}}
    spec = {"states": ["a", "dead"], "data": {"exact_entry": ["dead"]}, "transitions": {"a -> dead": hazard}}
    likelihood, free = likelihood_at_values(spec, histories([(0, "a"), (2, "dead")], [(0, "a"), (2, "a"), (2, "dead")]))
    assert likelihood.value(free) == pytest.approx(2 * (-2 * math.exp(-1) - 1))


def test_a_window_inside_one_interval_is_found():
    spec = {
        "states": ["a", "dead"],
        "data": {"exact_entry": ["dead"]},
        "derive": {"window": "(time - 5) ** 2 < 1", "corner": "max(0, abs(time - 3) - 6)"},
        "transitions": {
            "a -> dead": {"covariates": ["window", "corner"], "values": {"intercept": -2, "window": 1, "corner": 1}}
        },
    }
    likelihood, free = likelihood_at_values(spec, histories([(0, "a"), (10, "a")]))
    assert likelihood.value(free) == pytest.approx(-math.exp(-2) * (7 + 2 * math.e + math.e - 1), abs=1e-5)


def test_a_hazard_defined_from_others():
    spec = constant(ILLNESS_DEATH["states"], ["dead"], well_ill=-1, well_dead=-2)
    spec["transitions"]["well -> ill"] = {"hazard": "lognormal", "values": {"meanlog": 1, "log_sdlog": 0.2}}
    spec["transitions"]["ill -> dead"] = {"equals": "3 * q(well, dead) * q(well, dead) / q(well, ill)"}
    likelihood, free = likelihood_at_values(spec, histories([(1, 2), (1.000001, 3)], [(1, 1), (2, 2)]))
    distribution = stats.lognorm(math.exp(0.2), scale=math.e)
    expected = math.log(3 * math.exp(-4) * distribution.sf(1) / distribution.pdf(1))
    assert likelihood.by_subject(free)[0][0] == pytest.approx(expected, abs=1e-5)
    assert_gradient(likelihood, free)
