"""The Hessian by blocks, against that with a pass for each parameter, and against central differences."""

import numpy as np
import pandas as pd
import pytest
from models import CAV, CAV_FOUR, thesis_model
from random_models import GRIDS, Scenario

from msm_cli.data.steps import load_panel
from msm_cli.estimate.start import starting_values
from msm_cli.likelihood import block_information, information
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.metric import Metric
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.spec.load import load_spec

COVARIATES = ["sex", "dage", "older"]
ALIVE = 99


def with_defaults(**defaults):
    data = CAV_FOUR["data"] | {"censored": {ALIVE: "alive"}}
    return CAV_FOUR | {"data": data, "defaults": {"covariates": COVARIATES} | defaults}


FIRST, SECOND, *_ = CAV_FOUR["states"]
HIDDEN = {
    "misclassification": {"states": {FIRST: [SECOND]}, "first_state": "uncertain"},
    "initial_state": {"states": [FIRST, SECOND]},
}
SPECS = {
    "recovery": with_defaults(),
    "shared effects": thesis_model("exponential"),
    "a covariate that changes": with_defaults(covariates=[*COVARIATES, "score"]),
    "a covariate far from 0": with_defaults(covariates=[*COVARIATES, "year"], hazard="gompertz"),
    "weibull": with_defaults(hazard="weibull"),
    "a curved family": with_defaults(hazard="loglogistic"),
    "a spline": with_defaults(hazard={"form": "spline", "knots": [1, 4, 9]}, covariates=["dage", "score"]),
    "hidden states": with_defaults(covariates=["dage", "score"]) | HIDDEN,
    "many levels": with_defaults(covariates=["site", "score"]),
}


def censored_cav():
    """The first subjects, with some states unknown between visits, and further covariates."""
    rng = np.random.default_rng(1)
    frame = pd.read_csv(CAV)[:500]
    subject = pd.factorize(frame.iloc[:, 0])[0]
    is_between = (subject == np.roll(subject, 1)) & (subject == np.roll(subject, -1))
    frame.loc[is_between & (rng.random(len(frame)) < 0.2), "state"] = ALIVE
    score = rng.normal(size=len(frame))
    return frame.assign(
        older=frame["dage"] > 25, score=score, year=2000 + score, site=[f"s{number % 18}" for number in subject]
    )


def likelihood_of(spec, data):
    spec = load_spec(spec)
    panel = load_panel(spec, data)
    return build_likelihood(Model(spec, data_facts(spec, panel)), panel)


def assert_blocks_agree(likelihood, free, axes, monkeypatch):
    gradient = likelihood.evaluate(free).gradient
    monkeypatch.setattr(information, "passes_needed", lambda batch: 0)
    fast = likelihood.information(free, gradient, axes)
    monkeypatch.setattr(information, "passes_needed", lambda batch: np.inf)
    general = likelihood.information(free, gradient, axes)
    assert not np.array_equal(fast, general)
    tolerance = 1e-5 * np.abs(general).max()
    np.testing.assert_allclose(fast, general, atol=tolerance, rtol=0)

    mix = np.random.default_rng(3).normal(size=axes.shape[1]) / np.sqrt(axes.shape[1])
    step = 1e-4 * axes @ mix
    fall = likelihood.evaluate(free - step).gradient - likelihood.evaluate(free + step).gradient
    np.testing.assert_allclose(fast @ mix, fall @ axes / 2e-4, atol=tolerance, rtol=0)


@pytest.mark.parametrize("name", SPECS)
def test_blocks_agree_with_a_pass_for_each_parameter(name, monkeypatch):

    likelihood = likelihood_of(SPECS[name], CAV if name == "shared effects" else censored_cav())
    rng = np.random.default_rng(1)
    metric = Metric(likelihood.model, likelihood.panel)
    start = starting_values(likelihood.model, likelihood.panel, metric, None)
    axes = metric.whitening(start)
    free = start + axes @ rng.normal(0, 0.05, len(start))
    replicate = likelihood.resampled(rng.poisson(1.0, likelihood.panel.n_subjects))
    assert_blocks_agree(replicate, free, axes[:, 1:], monkeypatch)


@pytest.mark.parametrize("seed", range(6))
def test_blocks_agree_on_random_models(seed, monkeypatch):
    scenario = Scenario(seed, GRIDS[seed % len(GRIDS)])
    likelihood = likelihood_of(scenario.spec, scenario.data)
    free = likelihood.model.require_values("The test")
    assert_blocks_agree(likelihood, free, np.eye(len(free)), monkeypatch)


def test_covariates_and_censored_rows_cost_no_passes():
    likelihood = likelihood_of(with_defaults(hazard="gompertz"), censored_cav())
    (batch,) = likelihood.batches
    assert block_information.passes_needed(batch) <= 1 + likelihood.model.states.n_arrows
    assert information._blocks_are_quicker(likelihood, n_plain_axes=28)
    assert not information._blocks_are_quicker(likelihood, n_plain_axes=3)


def test_an_arrow_whose_scores_all_balance_keeps_its_information(monkeypatch):
    """Everyone dies after one year at a rate of 1, so each score is 1 - 1. The information is the number of deaths."""
    spec = {
        "states": {"well": 1, "dead": 2},
        "data": {"exact_entry": ["dead"]},
        "transitions": {"well -> dead": {"values": {"intercept": 0}}},
    }
    likelihood = likelihood_of(
        spec, pd.DataFrame({"id": np.arange(20) // 2, "time": [0, 1] * 10, "state": [1, 2] * 10})
    )
    monkeypatch.setattr(information, "passes_needed", lambda batch: 0)
    assert likelihood.information(np.zeros(1), np.zeros(1), np.eye(1)).item() == pytest.approx(10, rel=1e-4)
