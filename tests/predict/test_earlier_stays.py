"""The `marginal` rows of a semi-Markov model, against quadrature over the time of onset."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate

from msm_cli import api

START, END = 75, 100
MIX = {"healthy": 0.8, "ill": 0.2}


def stroke(duration_effect=-0.11, **onset):
    return {
        "states": {"healthy": 1, "ill": 2, "dead": 3},
        "data": {"time": "age", "exact_entry": ["dead"]},
        "defaults": {"hazard": "gompertz"},
        "transitions": {
            "healthy -> ill": {"values": {"intercept": -8.78, "slope": 0.065}},
            "healthy -> dead": {"values": {"intercept": -10.31, "slope": 0.093}},
            "ill -> dead": {
                "covariates": ["time_in_state"],
                "values": {"intercept": -5.92, "slope": 0.052, "time_in_state": duration_effect},
            },
        },
        "onset": onset,
    }


def cumulative(intercept, slope, low, high):
    return math.exp(intercept) * (math.exp(slope * high) - math.exp(slope * low)) / slope


def survival_of_the_ill(time, healthy_at):
    """P(alive at this time | ill at START, healthy at `healthy_at`)"""

    def ill_until(onset, until):
        healthy = cumulative(-8.78, 0.065, healthy_at, onset) + cumulative(-10.31, 0.093, healthy_at, onset)
        return math.exp(-healthy + 0.065 * onset - cumulative(-5.92 + 0.11 * onset, 0.052 - 0.11, onset, until))

    return (
        integrate.quad(ill_until, healthy_at, START, time)[0] / integrate.quad(ill_until, healthy_at, START, START)[0]
    )


def answer(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = function(*arguments, **options)
    last = "in_state" if "in_state" in table else "to_state"
    said = [str(each.message) for each in caught if "marginal" in str(each.message)]
    return table.set_index(["from_state", last])["estimate"], said


@pytest.mark.parametrize(("healthy_at", "age"), [(40, 40), (74, 74), ("first(age) - 20", 55)])
@pytest.mark.parametrize("discount", [0, 0.035])
def test_the_ill_have_been_ill_for_a_while(healthy_at, age, discount):
    found, said = answer(api.expectancy, stroke(healthy_at=healthy_at), START, END, start=MIX, discount=discount)
    of_the_ill = integrate.quad(lambda t: survival_of_the_ill(t, age) * math.exp(-discount * (t - START)), START, END)[
        0
    ]
    assert found["marginal", "ill"] == pytest.approx(0.8 * found["healthy", "ill"] + 0.2 * of_the_ill, abs=3e-4)
    assert found["marginal", "healthy"] == pytest.approx(0.8 * found["healthy", "healthy"], abs=3e-4)
    assert found["ill", "ill"] < of_the_ill - 0.1
    assert said == []


def test_probabilities_and_the_chance_of_ever_entering():
    spec = stroke(healthy_at=40)
    found, _ = answer(api.predict, spec, START, 85, start={"ill": 1})
    assert found["marginal", "ill"] == pytest.approx(survival_of_the_ill(85, 40), abs=5e-5)
    found, _ = answer(api.predict, spec, START, 85, start=MIX, ever="ill")
    assert found["marginal", "ill"] == pytest.approx(0.8 * found["healthy", "ill"] + 0.2, abs=5e-5)


def test_those_in_a_very_short_stay_have_its_length_biased_remainder():
    """With steady onsets, the mean time left of a stay D is E[D^2] / (2 E[D])."""
    spec = stroke(healthy_at=40)
    values = {"intercept": -8 * math.log(0.05), "log_shape": math.log(8)}
    spec["transitions"]["ill -> dead"] = {"hazard": "weibull", "clock": "time_in_state", "values": values}
    found, _ = answer(api.expectancy, spec, START, END, start={"ill": 1})
    expected = 0.05 * math.gamma(1 + 2 / 8) / (2 * math.gamma(1 + 1 / 8))
    assert found["marginal", "ill"] == pytest.approx(expected, rel=2e-3)


def test_the_mix_from_a_model_of_the_first_state():
    spec = stroke(healthy_at=40)
    given, _ = answer(api.expectancy, spec, START, END, start=MIX)
    modelled, _ = answer(
        api.expectancy, spec | {"initial_state": {"values": {"ill": {"intercept": -np.log(4)}}}}, START, END
    )
    np.testing.assert_allclose(modelled, given, atol=1e-12)


def test_a_time_in_state_holds_for_the_mix_too():
    found, said = answer(api.expectancy, stroke(healthy_at=40), START, END, start=MIX, time_in_state=0)
    assert found["marginal", "ill"] == pytest.approx(0.8 * found["healthy", "ill"] + 0.2 * found["ill", "ill"])
    assert said == []


@pytest.mark.parametrize(
    ("onset", "words"),
    [
        ({}, "has no `onset.healthy_at`"),
        ({"healthy_at": "born + 40"}, "cannot be worked out"),
        ({"healthy_at": 80}, "before"),
    ],
)
def test_without_a_healthy_time_the_ill_are_newly_ill_and_it_says_so(onset, words):
    found, said = answer(api.expectancy, stroke(**onset), START, END, start=MIX)
    assert found["marginal", "ill"] == pytest.approx(0.8 * found["healthy", "ill"] + 0.2 * found["ill", "ill"])
    assert len(said) == 1
    assert words in said[0]
    assert answer(api.expectancy, stroke(**onset), START, END, start={"healthy": 1})[1] == []
