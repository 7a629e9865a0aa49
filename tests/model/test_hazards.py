"""The built-in families against scipy's distributions, and the typed terms and coefficients."""

import numpy as np
import pytest
from scipy import stats

from msm_cli.model.coefficients import Role
from msm_cli.model.facts import DataFacts
from msm_cli.model.hazards.family import EarlyExcess
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.spec.hazard_blocks import Hazard
from msm_cli.spec.load import load_spec

TIMES = np.array([0.1, 1.0, 4.0])


def hazards_of(*transitions):
    labels = ["a -> b", "a -> c", "b -> c"]
    spec = {
        "states": ["a", "b", "c"],
        "data": {"exact_entry": []},
        "transitions": dict(zip(labels, transitions, strict=True)),
    }
    return Hazards(load_spec(spec), DataFacts())


def log_baseline(family, parameters, times):
    columns = family.columns(times)
    if family.curved:
        return family.curve(parameters, *columns)[0]
    constant, *factors = family.factors(parameters)
    return constant + factors @ columns


@pytest.mark.parametrize(
    ("form", "parameters", "distribution"),
    [
        ("exponential", [np.log(0.5)], stats.expon(scale=2)),
        ("gompertz", [np.log(0.1), 0.5], stats.gompertz(c=0.2, scale=2)),
        ("weibull", [-1.5 * np.log(2), np.log(1.5)], stats.weibull_min(c=1.5, scale=2)),
        ("lognormal", [np.log(2), np.log(0.7)], stats.lognorm(s=0.7, scale=2)),
    ],
)
def test_hazard_is_density_over_survival(form, parameters, distribution):
    expected = distribution.logpdf(TIMES) - distribution.logsf(TIMES)
    assert log_baseline(Hazard(form=form).family, np.array(parameters), TIMES) == pytest.approx(expected)


def test_coefficients_say_what_they_are():
    spline = {"form": "spline", "knots": [0, 1, 2]}
    hazards = hazards_of(
        {"hazard": "lognormal", "covariates": ["intercept"]},  # here that is only a column's name
        {"hazard": {"form": "piecewise", "breaks": [5]}, "covariates": [{"smooth": "x", "knots": [0, 1, 2]}]},
        {"hazard": spline},
    )
    assert [(coefficient.term, coefficient.role) for coefficient in hazards.coefficients] == [
        ("meanlog", Role.BASELINE),
        ("log_sdlog", Role.BASELINE),
        ("intercept", Role.EFFECT),
        ("intercept", Role.INTERCEPT),
        ("from_5", Role.STEP),
        ("smooth(x).1", Role.SPLINE),
        ("smooth(x).2", Role.SPLINE),
        ("intercept", Role.INTERCEPT),
        ("spline.1", Role.SPLINE),
        ("spline.2", Role.SPLINE),
    ]


def test_only_a_weibulls_own_shape_is_warned_of():
    hazards = hazards_of({"hazard": "weibull"}, {"covariates": ["log_shape"]}, {})
    [caution] = hazards.cautions(np.array([0.0, -5.0, 0.0, -5.0, 0.0]))
    assert caution.code == "tiny_weibull_shape"
    assert "a -> b" in caution.text


def test_gompertz_starts_again_twice_as_high_at_an_early_excess():
    family = Hazard(form="gompertz").family
    parameters = np.array([-3.0, 0.1])
    [start] = family.further_starts(parameters, lambda: EarlyExcess(start=4.0, wait=0.5))
    times = np.array([4.0, 4.5])
    first_level = np.exp(-3.0 + 0.1 * 4.0)
    assert np.exp(log_baseline(family, np.array(start), times)) == pytest.approx(2 * first_level * np.exp([0, -1]))
    assert not list(family.further_starts(parameters, lambda: None))
