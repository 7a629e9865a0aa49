"""Bootstraps and Metropolis on exponential lifetimes, whose exact intervals are known; and imputation."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from models import ILLNESS_DEATH, coefficient, fit, histories, illness_death_cohort, quiet
from scipy import stats

from msm_cli import api
from msm_cli.estimate.optimise import Stop
from msm_cli.estimate.uncertainty import bootstrap
from msm_cli.estimate.uncertainty.interval_regression import interval_regression
from msm_cli.estimate.uncertainty.mixing import mixing

TIMES = np.random.default_rng(11).exponential(2, 40)
DATA = histories(*([(0, "a"), (t, "dead")] for t in TIMES), group=np.arange(40) // 4, half=np.arange(40) // 20)
SPEC = {"states": ["a", "dead"], "data": {"exact_entry": ["dead"]}, "transitions": ["a -> dead"]}


def resampled_times(count):
    return np.random.default_rng(0).choice(TIMES, (count, len(TIMES)))


@pytest.mark.parametrize(("kind", "method"), [("percentile", "percentile"), ("bca", "BCa")])
def test_intervals_for_the_mean_agree_with_scipy(kind, method):
    results = fit(SPEC | {"bootstrap": {"replicates": 2000, "type": kind}}, DATA)
    row = quiet(api.expectancy, results, 0, 1000).iloc[0]
    means = SimpleNamespace(
        bootstrap_distribution=TIMES.mean() * np.exp(results.fitted.free - results.fitted.bootstrap.free[:, 0])
    )
    expected = stats.bootstrap([TIMES], np.mean, n_resamples=0, method=method, bootstrap_result=means)
    # scipy interpolates between other order statistics, which are about this far apart.
    assert (row.lower, row.upper) == pytest.approx(tuple(expected.confidence_interval), abs=0.04 * row.std_error)
    assert row.std_error == pytest.approx(TIMES.std() / np.sqrt(40), rel=0.05)


def test_the_acceleration_is_the_skewness_of_the_influences():
    draws = fit(SPEC | {"bootstrap": {"replicates": 5, "type": "bca"}}, DATA).fitted.bootstrap
    assert draws.skewness[0, 0, 0] * np.sign(draws.root[0, 0]) == pytest.approx(
        -stats.skew(TIMES) / np.sqrt(40), rel=1e-3
    )


def test_the_studentised_interval_is_the_bootstrap_t_on_the_log_scale():
    results = fit(SPEC | {"bootstrap": {"replicates": 2000, "type": "studentised"}}, DATA)
    row, samples = quiet(api.expectancy, results, 0, 1000).iloc[0], resampled_times(50_000)
    pivots = np.log(samples.mean(axis=1) / TIMES.mean()) / stats.variation(samples, axis=1)
    expected = TIMES.mean() * np.exp(-stats.variation(TIMES) * np.quantile(pivots, [0.975, 0.025]))
    assert (row.lower, row.upper) == pytest.approx(tuple(expected), rel=0.03)


def test_a_survey_bootstrap_reproduces_the_sandwich():
    row = fit(SPEC, DATA, bootstrap=1500, overrides=["data.cluster=group", "data.strata=half"]).estimates.iloc[0]
    assert row.boot_std_error == pytest.approx(row.std_error, rel=0.06)


@pytest.mark.parametrize("kind", ["percentile", "bca", "studentised"])
def test_units_alone_in_their_strata_add_the_variance_that_the_sandwich_gives_them(kind):
    # Thirty subjects are alone, and the other ten share a stratum.
    data = DATA.assign(region=np.minimum(DATA["id"], 30))
    row = fit(SPEC, data, bootstrap=400, overrides=["data.strata=region", f"bootstrap.type={kind}"]).estimates.iloc[0]
    scores = 1 - TIMES / TIMES.mean()
    expected = np.sqrt((scores[:30] ** 2).sum() + 10 * scores[30:].var(ddof=1)) / 40
    assert row.std_error == pytest.approx(expected, rel=1e-3)
    assert row.boot_std_error == pytest.approx(expected, rel=0.12)
    assert row.boot_upper - row.boot_lower == pytest.approx(2 * 1.96 * expected, rel=0.2)


def test_subjects_alone_in_the_bootstrap_s_own_strata_vary_too():
    row = fit(SPEC, DATA, bootstrap=1200, overrides=["bootstrap.strata=id"]).estimates.iloc[0]
    assert row.boot_std_error == pytest.approx(stats.variation(TIMES) / np.sqrt(40), rel=0.12)


@pytest.mark.parametrize(
    ("design", "released"),
    [([], [-0.6991, -0.7275, -0.5427]), (["data.cluster=group", "data.strata=half"], [-0.3348, -0.8906, -0.9042])],
)
def test_a_seed_gives_the_replicates_that_it_gave_in_the_first_release(design, released):
    draws = fit(SPEC, DATA, bootstrap=3, overrides=design).fitted.bootstrap.free
    assert draws[:, 0] == pytest.approx(released, abs=1e-3)


@pytest.mark.parametrize(("last_stratum", "degrees"), [(0, "9 degrees"), (8, "1 degree"), (9, "0 degrees")])
def test_the_degrees_of_freedom_are_units_less_strata(last_stratum, degrees):
    data = DATA.assign(region=np.minimum(DATA["group"], last_stratum))
    warnings = fit(SPEC, data, overrides=["data.cluster=group", "data.strata=region"]).summary["warnings"]
    assert any(f"only {degrees} of freedom" in text for text in warnings)


@pytest.mark.parametrize("command", [api.fit, api.check])
@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["data.cluster=half", "data.where=half == 1"], "one cluster gives no variance"),
        (["data.cluster=half", "data.where=half == 1", "fit.covariance=observed", "bootstrap.replicates=5"], "one cl"),
        (["data.where=id == 1", "fit.covariance=sandwich"], "only one subject"),
    ],
)
def test_a_single_sampling_unit_is_refused(command, overrides, message):
    with pytest.raises(api.InputError, match=message):
        command(SPEC, DATA, overrides=overrides)


@pytest.mark.parametrize("command", [api.fit, api.check])
def test_bootstrap_strata_may_not_split_a_cluster(command):
    design = ["data.cluster=group", "bootstrap.replicates=5"]
    with pytest.raises(api.InputError, match=r"subject 0\) and .*subject 1\) share a cluster and differ in odd"):
        command(SPEC, DATA.assign(odd=DATA["id"] % 2), overrides=[*design, "bootstrap.strata=odd"])
    quiet(command, SPEC, DATA, overrides=[*design, "bootstrap.strata=half"])


def test_resampling_within_first_states_warns_that_their_shares_then_have_no_variance():
    spec = ILLNESS_DEATH | {"initial_state": {"covariates": []}}
    data = illness_death_cohort(100, 1).query("time >= 2").groupby("id").filter(lambda rows: len(rows) > 1)
    results = fit(spec, data, bootstrap=5, overrides=["bootstrap.strata=first_state"])
    assert coefficient(results, "ill", "intercept").boot_std_error < 0.01
    assert any("each first state fixed" in text for text in results.summary["warnings"])


def test_failed_replicates_are_counted_and_left_out(monkeypatch):
    real, calls = bootstrap.maximise, iter(range(100))

    def sometimes_stalls(*arguments):
        found = real(*arguments)
        return replace(found, stop=Stop.STALLED) if next(calls) % 5 == 0 else found

    monkeypatch.setattr(bootstrap, "maximise", sometimes_stalls)
    results = fit(SPEC, DATA, bootstrap=20)
    assert results.summary["bootstrap"]["failed"] == 4 and len(results.fitted.bootstrap.free) == 16
    assert any("4 of 20" in text for text in results.summary["warnings"])


def test_metropolis_draws_the_gamma_posterior():
    results = fit(SPEC | {"intervals": {"method": "metropolis", "draws": 3000}}, DATA)
    row, run = quiet(api.hazards, results, 1).iloc[0], results.summary["metropolis"]
    assert (row.lower, row.upper) == pytest.approx(stats.gamma(40, scale=1 / TIMES.sum()).interval(0.95), rel=0.03)
    assert run["r_hat"] < 1.02 and 0.25 < run["acceptance"] < 0.45


def test_mixing_measures_an_autoregression_and_notices_stuck_chains():
    noise = np.random.default_rng(1).standard_normal((4, 4000, 1))
    for step in range(1, 4000):
        noise[:, step] += 0.8 * noise[:, step - 1]
    r_hat, effective = mixing(noise)
    assert r_hat[0] < 1.01 and effective[0] == pytest.approx(16000 * 0.2 / 1.8, rel=0.2)
    assert mixing(noise + np.arange(4)[:, None, None])[0][0] > 1.1


def test_interval_regression_recovers_a_normal_outcome():
    rng = np.random.default_rng(2)
    columns = np.column_stack([np.ones(4000), rng.standard_normal(4000)])
    low = np.floor(columns @ [1, 0.5] + 0.8 * rng.standard_normal(4000))
    best, covariance = interval_regression(columns, low, low + 1, np.ones(4000))
    assert (np.abs(best - [1, 0.5, np.log(0.8)]) < 3 * np.sqrt(np.diag(covariance))).all()
    assert np.sqrt(covariance[1, 1]) == pytest.approx(np.sqrt((0.64 + 1 / 12) / 4000), rel=0.05)


@pytest.mark.parametrize("unseen", ["impute", "ignore"])
def test_imputation_comes_close_to_the_exact_fit(unseen):
    moves = {"well -> ill": None, "well -> dead": None, "ill -> dead": {"covariates": ["time_in_state"]}}
    spec, data = ILLNESS_DEATH | {"transitions": moves}, illness_death_cohort(1500, 3)
    exact, pooled = (
        fit(spec, data),
        fit(spec | {"onset": {"method": "impute", "imputations": 8, "unseen": unseen}}, data),
    )
    assert pooled.summary["aic"] is None
    assert any("8 imputations give rough intervals" in text for text in pooled.summary["warnings"])
    assert any("`onset.method: impute`" in text and "biased" in text for text in pooled.summary["warnings"])
    truth, found = (coefficient(results, "well -> dead", "intercept") for results in (exact, pooled))
    if unseen == "impute":
        np.testing.assert_allclose(pooled.estimates["estimate"], exact.estimates["estimate"], atol=truth.std_error)
    else:  # deaths after an unseen onset are then counted as deaths of the well
        assert found.estimate > truth.estimate + 2 * truth.std_error


@pytest.mark.parametrize(("intervals", "draws"), [({}, 30), ({"draws": 10}, 10), ({"draws": 500}, 30)])
def test_the_spec_s_draws_limit_the_replicates_that_predictions_use(intervals, draws):
    results = fit(SPEC | {"intervals": intervals}, DATA, bootstrap=30)
    assert len(api.hazards(results, 1, keep_draws=True)) == draws
