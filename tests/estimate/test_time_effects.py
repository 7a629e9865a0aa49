"""Fits with effects on time: against scipy's densities, against the same Weibull on the hazard, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from models import quiet
from scipy import stats

from msm_cli import api
from msm_cli.errors import InputError
from msm_cli.report.coefficients import coefficient_tables
from msm_cli.report.methods import methods_text
from msm_cli.spec.load import load_spec

FOLLOW_UP = 8.0


def trial(distribution, size=120):
    """Times to relapse, which x = 1 doubles."""
    x = np.arange(size) % 2
    time = distribution.rvs(size, random_state=np.random.default_rng(1)) * 2.0**x
    ends = pd.DataFrame({"id": range(size), "time": np.minimum(time, FOLLOW_UP), "state": 1 + (time < FOLLOW_UP)})
    return pd.concat([ends.assign(time=0.0, state=1, x=x), ends.assign(x=x)]).sort_values(["id", "time"])


def spec_of(hazard, blocks=None, **keys):
    move = {"hazard": hazard, "effects": "time", "covariates": ["x"]} | keys
    spec = {"states": {"free": 1, "ill": 2}, "data": {"exact_entry": ["ill"]}, "transitions": {"free -> ill": move}}
    return spec | (blocks or {})


def fit(spec, data):
    return quiet(api.fit, spec, data, report=False, jobs=1)


DATA = trial(stats.fisk(2, scale=2))


@pytest.fixture(scope="module")
def gamma():
    return fit(spec_of("gamma"), DATA)


def test_a_gamma_has_scipys_likelihood_and_predictions(gamma):
    log_scale, log_shape, effect = gamma.estimates["estimate"]
    ends = DATA[DATA["time"] > 0]
    peer = stats.gamma(np.exp(log_shape), scale=np.exp(log_scale + effect * ends["x"]))
    loglik = np.where(ends["state"] == 2, peer.logpdf(ends["time"]), peer.logsf(ends["time"])).sum()
    assert gamma.summary["minus2loglik"] == pytest.approx(-2 * loglik, abs=0.01)

    table = quiet(api.predict, gamma, 0, 5, covariates={"x": 1}, draws=40)
    stays = table[(table["from_state"] == "free") & (table["to_state"] == "free")].iloc[-1]
    expected = stats.gamma.sf(5, np.exp(log_shape), scale=np.exp(log_scale + effect))
    assert stays["estimate"] == pytest.approx(expected, abs=1e-5)
    assert stays["lower"] < expected < stays["upper"]


def test_the_ratios_are_called_ratios_of_times(gamma):
    assert gamma.estimates["ratio_of"].iloc[-1] == "times"
    assert next(coefficient_tables(gamma)).title.startswith("Time ratios")
    assert "time ratios" in methods_text(gamma)
    assert "on the log hazard" not in methods_text(gamma)


def test_a_weibull_is_the_same_model_either_way():
    on_time = fit(spec_of("weibull"), DATA).estimates["estimate"].to_numpy()
    on_hazard = fit(spec_of("weibull", effects="hazard"), DATA).estimates["estimate"].to_numpy()
    intercept, log_shape, effect = on_time
    np.testing.assert_allclose(on_hazard, [intercept, log_shape, -np.exp(log_shape) * effect], atol=1e-3)


def test_the_unit_of_time_moves_only_the_scale():
    years = fit(spec_of("gengamma"), DATA).estimates
    days = fit(spec_of("gengamma"), DATA.assign(time=DATA["time"] * 365)).estimates
    np.testing.assert_allclose(days["estimate"] - years["estimate"], [np.log(365), 0, 0, 0], atol=1e-3)
    np.testing.assert_allclose(days["std_error"], years["std_error"], rtol=1e-3)


def test_a_q_that_runs_off_is_named():
    results = fit(spec_of("gengamma"), trial(stats.uniform(0, 3), size=20))
    assert any("Q on free -> ill" in warning for warning in results.summary["warnings"])


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        (spec_of("spline"), "tied to fixed times"),
        (spec_of({"form": "piecewise", "breaks": [1]}), "tied to fixed times"),
        (spec_of("gamma", {"derive": {"age": "50 + time"}}, covariates=["x:age"]), "age moves with time"),
    ],
)
def test_refusals(spec, reason):
    with pytest.raises(InputError, match=reason):
        load_spec(spec)


def test_a_ratio_of_times_cannot_equal_a_hazard_ratio():
    spec = spec_of("gamma", {"states": {"free": 1, "ill": 2, "dead": 3}, "constraints": [{"equal": "x"}]})
    spec["transitions"]["free -> dead"] = {"covariates": ["x"]}
    with pytest.raises(InputError, match="acts on time in some"):
        quiet(api.check, spec, DATA)


def test_a_covariate_that_changes_between_rows_is_refused():
    visit = pd.DataFrame({"id": [7], "time": 1e-3, "state": 1, "x": 0})
    changing = pd.concat([DATA, visit]).sort_values(["id", "time"])
    with pytest.raises(InputError, match=r"subject 7\): x changes between.*first\(x\)"):
        quiet(api.check, spec_of("gamma"), changing)
    at_entry = spec_of("gamma", {"derive": {"x0": "first(x)"}}, covariates=["x0"])
    assert quiet(api.check, at_entry, changing)["n_subjects"] == 120
    changed_on_last_rows = DATA.assign(x=DATA["x"].where(DATA["time"] == 0, 5))
    assert quiet(api.check, spec_of("gamma"), changed_on_last_rows)["n_subjects"] == 120


@pytest.mark.parametrize(("seed", "is_local"), [(14, True), (27, False)])
def test_a_q_that_is_only_a_local_maximum_is_named(seed, is_local):
    rng = np.random.default_rng(seed)
    relapse = 3 * rng.weibull(1.3, 50)
    closing = rng.uniform(2, 8, 50)
    ends = pd.DataFrame({"id": range(50), "time": np.minimum(relapse, closing), "state": 1 + (relapse < closing)})
    data = pd.concat([ends.assign(time=0.0, state=1), ends])
    free = fit(spec_of("gengamma", covariates=[]), data).summary
    held = fit(spec_of("gengamma", {"constraints": [{"fix": "Q", "value": 6}]}, covariates=[]), data).summary
    assert (held["minus2loglik"] < free["minus2loglik"]) == is_local
    assert [notice["code"] for notice in free["notices"]] == (["higher_at_edge"] if is_local else [])
