"""`msm study`"""

import numpy as np
import pandas as pd
import pytest
from models import ROOT, quiet
from scipy import stats

from msm_cli import api
from msm_cli.api.studies import plan_study
from msm_cli.cli.main import run
from msm_cli.model.fitted import Fitted
from msm_cli.parallel.tasks import Workers
from msm_cli.report.methods import methods_text
from msm_cli.results.destinations import Destination
from msm_cli.spec.load import load_spec
from msm_cli.spec.writer import write_yaml
from msm_cli.studies.recovery import true_values
from msm_cli.studies.study import run_study

SPEC = {
    "states": {"well": 1, "dead": 2},
    "data": {"exact_entry": ["dead"], "follow_up_end": 1000},
    "transitions": {"well -> dead": {"values": {"intercept": -1}}},
    "life_expectancy": {"at": 0, "until": 50},
    "intervals": {"draws": 200},
    "simulate": {"subjects": 8},
    "study": {"replicates": 6, "probabilities": {"from": 0, "to": 2}},
}


def study(*overrides, **options):
    return quiet(api.study, SPEC, overrides=overrides, **{"jobs": 1} | options)


def test_measures_match_the_known_distribution_of_an_estimate(tmp_path):
    """All n die, so the estimated log rate is the truth + log n - log Gamma(n), with standard error 1 / sqrt(n)."""
    row = study("life_expectancy=null", "study.probabilities=null", replicates=150, output=tmp_path).iloc[0]
    error, margin = stats.loggamma(8, loc=-np.log(8)), 1.96 / np.sqrt(8)
    expected = {"bias": -error.mean(), "relative_bias": error.mean(), "empirical_sd": error.std()}
    expected |= {"rmse": np.sqrt(error.moment(2)), "coverage": error.cdf(margin) - error.cdf(-margin)}
    for name, value in expected.items():
        assert row[name] == pytest.approx(value, abs=3.5 * row[f"{name}_mcse"])
    assert row["bias_mcse"] == pytest.approx(error.std() / np.sqrt(150), rel=0.2)
    assert row["mean_std_error"] == pytest.approx(8**-0.5, rel=1e-3)
    assert pd.read_csv(tmp_path / "replicates.csv")["estimate"].mean() == pytest.approx(row["mean"])


def test_predictions_have_their_truths_and_every_kind_of_interval(short_chains):
    fits = "study.fits={b: {set: [bootstrap.replicates=40, bootstrap.type=bca]}, m: {set: intervals.method=metropolis}}"
    table = study(fits, replicates=2, seed=3)
    truths = table.groupby(["part", "target"])["truth"].first()
    assert truths["probability", "well -> well"] == pytest.approx(np.exp(-2 / np.e))
    assert truths["expectancy", "well -> total"] == pytest.approx(np.e)
    kinds = table.groupby(["fit", "part"])["interval"].agg(set)
    assert kinds["b", "hazard"] == {"normal", "percentile", "bca"}
    assert kinds["m", "expectancy"] == {"simulation", "metropolis"}


def test_results_depend_on_the_seed_alone():
    pd.testing.assert_frame_equal(study(), study(jobs=2), check_exact=True)
    assert not study().equals(study(seed=2))


def test_fits_never_see_the_true_values():
    for spec in plan_study(SPEC, ["study.fits={a: {}, b: {set: fit.method=bfgs}}"], None, None).fits.values():
        assert spec.transitions["well -> dead"].values is None


def test_another_spec_is_fitted_and_has_truths_only_where_they_mean_the_same(tmp_path, capsys):
    other = {key: SPEC[key] for key in ("states", "data")} | {"transitions": {"well -> dead": {"hazard": "weibull"}}}
    (tmp_path / "other.yaml").write_text(write_yaml(other), encoding="utf-8")
    (tmp_path / "truth.yaml").write_text(write_yaml(SPEC), encoding="utf-8")
    arguments = ["--set", "study.fits.w.spec=other.yaml", "--replicates", "2", "-o", str(tmp_path / "out")]
    assert run(["study", str(tmp_path / "truth.yaml"), *arguments, "--jobs", "1"]) == 0
    assert capsys.readouterr().out == (tmp_path / "out" / "study.csv").read_text(encoding="utf-8")
    table = pd.read_csv(tmp_path / "out" / "study.csv")
    assert table["truth"].isna().equals(table["part"] == "hazard")


def test_failed_fits_are_counted_and_reported(tmp_path):
    rare = ["simulate.covariates.g={shares: {a: 0.85, b: 0.15}}", "study.fits.g.set=defaults.covariates=g"]
    with pytest.warns(api.MsmWarning) as caught:
        table = api.study(SPEC, overrides=rare, replicates=20, jobs=1, output=tmp_path)
    failures = pd.read_csv(tmp_path / "failures.csv")
    assert 0 < len(failures) < 20 and failures["reason"].str.contains("only the level").all()
    assert (table["failed"] == len(failures)).all() and (table["replicates"] == 20 - len(failures)).all()
    assert any(f"{len(failures)} of 20 fits failed" in str(each.message) for each in caught)


def test_an_interrupted_study_resumes(tmp_path):
    task, seen = plan_study(SPEC, (), None, None), []

    def interrupt(label, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(task, Destination(tmp_path), Workers(1, progress=interrupt))
    table = quiet(
        run_study, task, Destination(tmp_path), Workers(1, progress=lambda label, done, total: seen.append(done))
    )
    assert seen[0] > 0
    pd.testing.assert_frame_equal(table, study(), check_exact=True)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("study.fits.a.set=fit.methd=bfgs", "Unknown key"),
        ("study.fits.a.set=simulate.subjects=5", "share their data"),
        ("study.fits.a.set=defaults.covariates=absent", "refused in every replicate"),
        ("study.fits.a.spec=absent.yaml", "absent.yaml"),
        ("study.probabilities.to=0", "later than 0"),
        ("fit.max_iterations=0", "needs fits"),
    ],
)
def test_mistakes_are_refused(override, message):
    with pytest.raises(api.InputError, match=message):
        study(override)


WITH_CLASSES = SPEC | {
    "transitions": {"well -> dead": {"values": {"intercept": -1, "class(2)": 1}}},
    "classes": {"number": 2, "values": {"class 2": {"intercept": 0}}},
}


@pytest.mark.parametrize(
    ("source", "block"),
    [
        (ROOT / "specs/study_frailty.yaml", "frailty"),
        (ROOT / "specs/prompted_visits.yaml", "prompted_visits"),
        (WITH_CLASSES, "classes"),
    ],
)
def test_no_block_hands_its_true_values_to_the_fits(source, block):
    plan = plan_study(source, (), None, None)
    assert getattr(plan.truth.spec, block).values
    blocks = [getattr(spec, block) for spec in plan.fits.values() if getattr(spec, block)]
    assert blocks
    assert all(settings.values is None for settings in blocks)


CODED = {
    "states": ["a", "b", "c", "dead"],
    "data": {"exact_entry": ["dead"], "categorical": {"x": "p"}},
    "transitions": {
        "a -> b": {"covariates": ["x", "z"], "values": {"intercept": -1, "x(q)": 1, "x(r)": 2, "z": 3}},
        "b -> c": {"values": {"intercept": -1}},
        "c -> dead": {"values": {"intercept": -1}},
    },
    "initial_state": {"values": {"b": {"intercept": -1}, "c": {"intercept": -2}}},
    "outcomes": {
        "y": {"family": "normal", "values": {f"y in {state}": {"intercept": 9, "log_sd": 0} for state in "abc"}}
    },
}


@pytest.mark.parametrize(
    ("change", "without_truth"),
    [
        ("data.categorical.x=q", {("a -> b", "intercept"), ("a -> b", "x(q)"), ("a -> b", "x(r)")}),
        ("initial_state.reference=b", {("b", "intercept"), ("c", "intercept")}),
        ("outcomes.y.family=lognormal", {(f"y in {s}", term) for s in "abc" for term in ("intercept", "log_sd")}),
    ],
)
def test_a_name_that_means_something_else_in_the_fit_has_no_truth(change, without_truth):
    truth = Fitted.from_values(load_spec(CODED))
    every = true_values(truth, truth.spec)
    assert len(every) == len(truth.values)
    kept = true_values(truth, truth.spec.with_overrides([change]))
    assert {(target, term) for _, target, term, _ in every.keys() - kept.keys()} == without_truth


def test_a_sweep_gives_the_profile_intervals_that_its_spec_asks_for():
    data = quiet(api.simulate, SPEC)
    spec = SPEC | {"intervals": {"coefficients": "profile", "draws": 0}}
    [swept] = quiet(api.sweep, spec, data, {"seed": [1]}, jobs=1).query("quantity == 'coefficient'").itertuples()
    # With n = 8 deaths, the log rate is within d of its estimate where 2 n (exp(d) - 1 - d) is the critical value.
    distances = np.array([swept.lower, swept.upper]) - swept.estimate
    np.testing.assert_allclose(16 * (np.expm1(distances) - distances), stats.chi2.ppf(0.95, 1), rtol=1e-2)


@pytest.fixture(scope="module")
def gompertz_fit():
    """With both profile intervals and a bootstrap."""
    changes = {
        "transitions": {"well -> dead": {"hazard": "gompertz"}},
        "intervals": {"coefficients": "profile"},
        "bootstrap": {"replicates": 20},
    }
    return quiet(api.fit, SPEC | changes, quiet(api.simulate, SPEC, subjects=40), jobs=1)


def test_a_fit_is_not_simulated_with_another_origin_for_its_estimates(gompertz_fit):
    with pytest.raises(api.InputError, match="the meaning of intercept on well -> dead"):
        api.simulate(gompertz_fit, overrides=["time.origin=-5"])


def test_the_methods_describe_a_bootstrap_that_only_predictions_use(gompertz_fit):
    assert "with percentile intervals from 20 bootstrap resamples of subjects" in methods_text(gompertz_fit)
