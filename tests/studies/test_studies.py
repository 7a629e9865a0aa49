"""`msm study`"""

import numpy as np
import pandas as pd
import pytest
from models import quiet
from scipy import stats

from msm_cli import api
from msm_cli.api.studies import plan_study
from msm_cli.cli.main import run
from msm_cli.parallel.tasks import Workers
from msm_cli.results.destinations import Destination
from msm_cli.spec.writer import write_yaml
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
    (tmp_path / "other.yaml").write_text(write_yaml(other))
    (tmp_path / "truth.yaml").write_text(write_yaml(SPEC))
    arguments = ["--set", "study.fits.w.spec=other.yaml", "--replicates", "2", "-o", str(tmp_path / "out")]
    assert run(["study", str(tmp_path / "truth.yaml"), *arguments, "--jobs", "1"]) == 0
    assert capsys.readouterr().out == (tmp_path / "out" / "study.csv").read_text()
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
