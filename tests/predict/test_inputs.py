"""Inputs: their distributions against scipy's, their streams, and their part in intervals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from msm_cli import api
from msm_cli.errors import InputError
from msm_cli.estimate.uncertainty.intervals import prediction_draws
from msm_cli.model.fitted import BootstrapDraws, Fitted, ImputationFits
from msm_cli.model.inputs import input_draws
from msm_cli.predict.amending import with_inputs_fixed
from msm_cli.predict.quantities import hazard_rates
from msm_cli.predict.request import Request
from msm_cli.spec.load import load_spec

pytestmark = pytest.mark.filterwarnings("ignore")

SPEC = {
    "states": ["living", "dead"],
    "data": {"exact_entry": ["dead"]},
    "constants": {"k": 1},
    "transitions": {"living -> dead": {"covariates": ["x"], "values": {"intercept": 0, "x": 0}}},
    "profiles": {"control": {"x": 0}},
    "inputs": {"hr": {"lognormal": {"median": 0.5, "lower": 0.25, "upper": 1}}},
    "scenarios": {"drug": {"profile": "control", "multiply": {"living -> dead": "hr"}}},
}
Z = stats.norm.ppf(0.975)
SDLOG = np.log(2) / Z


@pytest.mark.parametrize(
    ("written", "truth", "centre"),
    [
        ("{beta: {mean: 0.6, sd: 0.2}}", stats.beta(3, 2), 0.6),
        ("{beta: {alpha: 3, beta: 2}}", stats.beta(3, 2), 0.6),
        ("{gamma: {mean: 12, sd: 6}}", stats.gamma(4, scale=3), 12),
        ("{gamma: {shape: 4, scale: 3}}", stats.gamma(4, scale=3), 12),
        ("{gamma: {shape: 4, rate: 0.5}}", stats.gamma(4, scale=2), 8),
        ("{normal: {mean: 0, sd: 2}}", stats.norm(0, 2), 0),
        ("{normal: {lower: -3, upper: 1}}", stats.norm(-1, 2 / Z), -1),
        ("{lognormal: {median: 0.51, lower: 0.25, upper: 1}}", stats.lognorm(SDLOG, scale=0.51), 0.51),
        ("{lognormal: {lower: 0.25, upper: 1}}", stats.lognorm(SDLOG, scale=0.5), 0.5),
        ("{lognormal: {meanlog: 0, sdlog: 0.4}}", stats.lognorm(0.4), 1),
        ("{lognormal: {mean: 2, sd: 2}}", stats.lognorm(np.sqrt(np.log(2)), scale=np.sqrt(2)), 2),
    ],
)
def test_each_way_of_giving_a_distribution(written, truth, centre):
    spec = load_spec(SPEC, [f"inputs.u={written}", "scenarios.drug.multiply={}"])
    assert spec.inputs["u"].law.centre == pytest.approx(centre)
    assert stats.kstest(input_draws(spec, 20_000)[:, 1], truth.cdf).statistic < 0.012


def test_values_and_inputs_give_intervals_from_the_inputs_alone():
    control, drug = api.hazards(SPEC, 1, draws=20_000).itertuples()
    assert (control.std_error, control.lower, control.upper) == (0, 1, 1)
    assert drug.estimate == pytest.approx(0.5)
    assert [drug.lower, drug.upper] == pytest.approx([0.25, 1], rel=0.02)


def test_a_plain_number_has_no_uncertainty():
    (drug,) = api.hazards(SPEC, 1, profile="drug", overrides=["inputs.hr=0.7"]).itertuples()
    assert drug.estimate == pytest.approx(0.7)
    assert np.isnan(drug.std_error)


def fit_with_all_draws(spec, kind="percentile"):
    covariance = 0.04 * np.eye(2)
    saved = np.random.default_rng(1).normal(0.05, 0.2, (2000, 2))
    roots = np.tile(0.2 * np.eye(2), (len(saved), 1, 1))
    bootstrap = BootstrapDraws(kind, saved, roots[0], roots, np.zeros((2, 2, 2)))
    return replace(Fitted.from_values(load_spec(spec)), covariance=covariance, bootstrap=bootstrap, metropolis=saved)


@pytest.mark.parametrize("method", ["simulation", "bootstrap", "metropolis", "pooled"])
def test_another_input_changes_no_other_draw(method):
    def draws(spec, count):
        fitted = fit_with_all_draws(spec)
        if method != "pooled":
            return prediction_draws(fitted, method, count)
        imputations = ImputationFits(np.eye(2), np.array([fitted.covariance] * 2))
        return prediction_draws(replace(fitted, imputations=imputations), "simulation", count)

    before = draws(SPEC, 200)
    after = draws(SPEC | {"inputs": {"twin": SPEC["inputs"]["hr"]} | SPEC["inputs"]}, 500)
    assert after[:200, [0, 1, 3]] == pytest.approx(before, rel=1e-12)
    assert np.abs(np.corrcoef(after.T)[2, [0, 1, 3]]).max() < 0.15


@pytest.mark.parametrize("kind", ["bca", "studentised"])
def test_a_bootstraps_corrections_are_kept_for_what_no_input_moves(kind):
    def limits(fitted):
        return hazard_rates(fitted, Request(), [1]).table[["lower", "upper"]].to_numpy()

    control, drug = limits(fit_with_all_draws(SPEC, kind))
    assert control == pytest.approx(limits(with_inputs_fixed(fit_with_all_draws(SPEC, kind)))[0])
    assert control[0] < 0.95 * limits(fit_with_all_draws(SPEC))[0, 0]
    spread = Z * np.hypot(0.2, SDLOG)
    assert drug == pytest.approx(0.5 * np.exp([0.05 - spread, 0.05 + spread]), rel=0.06)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("inputs.u={beta: {mean: 0.6, sd: 0.5}}", "inputs.u.beta: .* must be below 0.4899"),
        ("inputs.u={beta: {mean: 60, sd: 5}}", "between 0 and 1"),
        ("inputs.u={gamma: {mean: 1, shape: 5}}", "Give exactly these keys"),
        ("inputs.u={gamma: {mean: 1, sd: 1e-200}}", "too large, or too small"),
        ("inputs.u={lognormal: {median: 0.8, lower: 0.5, upper: 0.9}}", "belong to a median of 0.6708"),
        ("inputs.u={normal: {lower: 2, upper: 1}}", "must be below `upper`"),
        ("inputs.u={normal: {mean: 1, sd: 1}, gamma: {mean: 1, sd: 1}}", "Give one of"),
        ("inputs.hrr=2", "No scenario or reward uses"),
        ("inputs.k=2", "is also a constant"),
        ("inputs.X=2", "is also a covariate"),
        ("inputs.time_in_state=2", "built-in meaning"),
    ],
)
def test_bad_inputs_are_refused(override, message):
    with pytest.raises(InputError, match=message):
        load_spec(SPEC, [override])
