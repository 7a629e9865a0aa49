"""Normal priors, against likelihoods written out here and scipy's optimiser."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from few_events import (
    AT_RISK,
    BY_GROUP,
    DEATHS,
    MOVE,
    TIMES,
    TWO_CLASSES,
    codes,
    cohort,
    has_died,
    poisson,
    two_rates,
    weibull,
)
from models import CAV, CAV_THREE, coefficient, fit, likelihood_at_values, quiet
from scipy.optimize import minimize

from msm_cli import api
from msm_cli.estimate.posterior import with_priors
from msm_cli.report.methods import methods_text

ON_X = {"priors": [{"term": "x", "normal": [0.5, 0.8]}]}
NONE_IN_ONE_GROUP = cohort(8, 0)
SOME_OF_CAV = pd.read_csv(CAV).query("PTNUM < 100200")


def loglik(theta):
    return poisson(theta[0], 8) + poisson(theta.sum(), 0)


def log_posterior(theta):
    return loglik(theta) - 0.5 * ((theta[1] - 0.5) / 0.8) ** 2


def mode_of(function, start):
    return minimize(lambda theta: -function(theta), start, method="Nelder-Mead", options={"xatol": 1e-7}).x


MODE = mode_of(log_posterior, [-2.0, 0.0])
DESIGN = np.array([[1.0, 0.0], [1.0, 1.0]])
PRECISION = np.diag([0, 0.8**-2])
CURVATURE = DESIGN.T * (np.exp(DESIGN @ MODE) * AT_RISK) @ DESIGN + PRECISION
SCORES = np.vstack(
    [np.outer(has_died(deaths) - np.exp(row @ MODE) * TIMES, row) for deaths, row in zip((8, 0), DESIGN, strict=True)]
)


@pytest.fixture(scope="module")
def held():
    return fit(BY_GROUP | ON_X, NONE_IN_ONE_GROUP)


def test_the_estimate_is_the_mode_and_nothing_runs_off(held):
    assert held.estimates["estimate"].to_numpy() == pytest.approx(MODE, abs=1e-4)
    assert held.estimates["std_error"].to_numpy() == pytest.approx(np.diag(np.linalg.inv(CURVATURE)) ** 0.5, rel=1e-3)
    assert codes(held) == []


def test_the_likelihood_leaves_the_prior_out_and_the_edf_allow_for_it(held):
    products = SCORES.T @ SCORES
    edf = np.trace(products @ np.linalg.inv(products + PRECISION))
    assert held.summary["minus2loglik"] == pytest.approx(-2 * loglik(MODE), abs=1e-3)
    assert held.summary["minus2loglik_penalised"] == pytest.approx(-2 * log_posterior(MODE), abs=1e-3)
    assert held.summary["edf"] == pytest.approx(edf, abs=1e-3)
    assert held.summary["aic"] == pytest.approx(2 * (edf - loglik(MODE)), abs=3e-3)
    assert "x had a normal prior with mean 0.5 and standard deviation 0.8" in methods_text(held)


def test_the_sandwich_has_the_prior_in_its_middle():
    spec = BY_GROUP | ON_X | {"data": DEATHS["data"] | {"weight": "w"}}
    results = fit(spec, NONE_IN_ONE_GROUP.assign(w=7.0))
    bread = np.linalg.inv(CURVATURE)
    sandwich = bread @ (len(SCORES) * np.cov(SCORES.T) + PRECISION) @ bread
    assert results.estimates["std_error"].to_numpy() == pytest.approx(np.diag(sandwich) ** 0.5, rel=1e-3)


def test_the_bootstrap_keeps_the_uncertainty_that_the_prior_leaves(held):
    results = fit(BY_GROUP | ON_X | {"bootstrap": {"replicates": 100}}, NONE_IN_ONE_GROUP)
    effect = coefficient(results, MOVE, "x")
    assert 0.6 < effect["boot_std_error"] / effect["std_error"] < 1.2


def test_metropolis_draws_from_the_posterior():
    results = fit(BY_GROUP | ON_X | {"intervals": {"method": "metropolis", "draws": 200}}, NONE_IN_ONE_GROUP)
    grid = np.linspace(-4, 3, 400)
    density = np.exp(-0.5 * ((grid - 0.5) / 0.8) ** 2) / (1 + np.exp(grid)) ** 8  # with the intercept integrated out
    assert results.fitted.metropolis[:, 1].mean() == pytest.approx(np.average(grid, weights=density), abs=0.15)


def test_a_prior_is_on_the_weibull_intercept_that_the_user_sees():
    spec = DEATHS | {"defaults": {"hazard": "weibull"}, "priors": {"term": "intercept", "normal": [-1, 0.3]}}
    mode = mode_of(lambda theta: weibull(*theta, 8) - 0.5 * ((theta[0] + 1) / 0.3) ** 2, [-2.0, 0.0])
    assert fit(spec, cohort(8)).estimates["estimate"].to_numpy() == pytest.approx(mode, abs=2e-3)


def test_the_gradient_and_information_match_differences():
    hazard = {"hazard": "weibull", "values": {"intercept": -2.5, "log_shape": 0.4}}
    spec = DEATHS | {"defaults": hazard, "priors": {"term": "intercept", "normal": [-1, 0.3]}}
    likelihood, free = likelihood_at_values(spec, cohort(8))
    posterior = with_priors(likelihood)
    steps = 1e-5 * np.eye(2)
    gradient = posterior.evaluate(free).gradient
    slopes = [(posterior.value(free + step) - posterior.value(free - step)) / 2e-5 for step in steps]
    falls = [(posterior.evaluate(free - step).gradient - posterior.evaluate(free + step).gradient) for step in steps]
    assert gradient == pytest.approx(slopes, rel=1e-6)
    assert posterior.information(free, gradient, np.eye(2)) == pytest.approx(np.array(falls) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("tie", [{}, {"opposite": ["well -> dead"]}])
def test_tied_coefficients_count_their_prior_once(tie):
    spec = CAV_THREE | {"defaults": {"covariates": ["sex"]}, "constraints": [{"equal": "sex"} | tie]}
    results = fit(spec | {"priors": [{"term": "sex", "normal": [0, 0.2]}]}, SOME_OF_CAV)
    effect = coefficient(results, "well -> cav", "sex")["estimate"]
    added = results.summary["minus2loglik_penalised"] - results.summary["minus2loglik"]
    assert added == pytest.approx((effect / 0.2) ** 2) and added > 1e-3


@pytest.mark.parametrize(
    "more",
    [
        {"transitions": {"well -> cav": {}, "well -> dead": {}, "cav -> dead": {"hazard": "spline"}}},
        {"frailty": {}},
        {
            "transitions": {"well -> cav": {}, "well -> dead": {}, "cav -> dead": {"add_covariates": "time_in_state"}},
            "onset": {"method": "impute", "imputations": 2, "first_row_is_entry": True},
        },
    ],
    ids=["splines", "frailty", "imputed onsets"],
)
def test_a_narrow_prior_holds_in_other_likelihoods(more):
    prior = {"term": "sex", "transitions": "well -> cav", "normal": [1.5, 0.001]}
    results = fit(CAV_THREE | {"defaults": {"covariates": ["sex"]}, "priors": prior} | more, SOME_OF_CAV)
    effect = coefficient(results, "well -> cav", "sex")
    assert effect["estimate"] == pytest.approx(1.5, abs=1e-3)
    assert effect["std_error"] == pytest.approx(0.001, rel=1e-2)


@pytest.mark.parametrize(("spec", "deaths"), [(BY_GROUP, (8, 0)), (BY_GROUP, (0, 8))])
def test_the_prior_that_a_warning_offers_ends_the_warning(spec, deaths):
    (text,) = fit(spec, cohort(*deaths)).summary["warnings"]
    offered = yaml.safe_load(re.search(r"`(priors: .*?)`", text).group(1))
    assert codes(fit(spec | offered, cohort(*deaths))) == []


def test_compare_gives_no_chi_square_p_value(held):
    table = quiet(api.compare, fit(DEATHS | {"title": "plain"}, NONE_IN_ONE_GROUP), held)
    assert table["p_value"].isna().all()
    assert "priors" in table["note"].iloc[1]


TWO_PRIORS = [{"term": "sex", "normal": [0, 1]}, {"term": "sex", "transitions": "any -> dead", "normal": [0, 2]}]
OPPOSITE = [{"equal": "sex", "opposite": ["well -> dead"]}]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"priors": {"term": "sex", "normal": [0, 0]}}, "standard deviation"),
        ({"priors": {"term": "sex", "normal": 1}}, r"as in normal: \[0, 1\]"),
        ({"priors": {"term": "age", "normal": [0, 1]}}, "has the term age"),
        ({"priors": TWO_PRIORS}, "already has another prior"),
        ({"priors": TWO_PRIORS[:1], "constraints": {"fix": "sex", "value": 0}}, "is fixed"),
        ({"priors": {"term": "sex", "normal": [1, 1]}, "constraints": OPPOSITE}, "cannot both have the mean 1"),
        ({"priors": {"term": "spline", "normal": [0, 1]}, "defaults": {"hazard": "spline"}}, "already its prior"),
    ],
)
def test_bad_priors_are_refused(more, message):
    with pytest.raises(api.InputError, match=message):
        fit(CAV_THREE | {"defaults": {"covariates": ["sex"]}} | more, SOME_OF_CAV)


@pytest.mark.parametrize(("term", "index", "mean"), [("class", 1, -3), ("class", 1, 3), ("intercept", 0, 3)])
def test_classes_are_numbered_as_their_priors_prefer(term, index, mean):
    data = two_rates(3)
    deaths = data.query("state == 2")["time"].to_numpy()

    def minus_log_posterior(theta):
        intercept, shift, log_odds = theta
        rates = np.exp([intercept, intercept + shift])
        shares = np.array([1, np.exp(log_odds)]) / (1 + np.exp(log_odds))
        densities = (rates * np.exp(-np.outer(deaths, rates))) @ shares
        return -np.log(densities).sum() + (theta[index] - mean) ** 2 / 2

    modes = [minimize(minus_log_posterior, start) for start in ([0, 3, 0], [3, -3, 0])]
    results = fit(TWO_CLASSES | {"priors": {"term": term, "normal": [mean, 1]}}, data)
    assert results.estimates["estimate"].to_numpy() == pytest.approx(min(modes, key=lambda mode: mode.fun).x, abs=2e-3)
    assert codes(results) == []


def test_the_prior_that_is_offered_for_an_observation_names_its_intercept():
    """Everyone starts in the good state, so the odds of the poor one run off."""
    rng = np.random.default_rng(1)
    time = np.tile(np.arange(4), 50)
    is_poor = (rng.random((50, 4)) < [0, 0.3, 0.3, 0.3]).cumsum(axis=1).ravel() % 2
    data = pd.DataFrame({"id": np.arange(200) // 4, "time": time, "y": rng.normal(10 * is_poor)})
    spec = {
        "states": {"good": None, "poor": None},
        "transitions": ["good -> poor", "poor -> good"],
        "outcomes": {"y": {"family": "normal", "start": {"y in good": {"intercept": 0}}}},
        "initial_state": {},
    }
    (text,) = fit(spec, data).summary["warnings"]
    offered = yaml.safe_load(re.search(r"`(priors: .*?)`", text).group(1))
    assert codes(fit(spec | offered, data)) == []
