"""A fit or its refits fail to converge, under each kind of interval: all is kept, and nothing passes for sound."""

from pathlib import Path

import pytest
import yaml
from features import case_with
from models import quiet

from msm_cli import api
from msm_cli.estimate.uncertainty.bootstrap import BootstrapRefit
from msm_cli.estimate.uncertainty.impute import Imputation

# Each kind of interval: the model's features, the settings that ask for it, and the run that it needs.
INTERVALS = {
    "normal": ([], [], None),
    "percentile": ([], ["bootstrap.replicates=10"], "bootstrap"),
    "bca": ([], ["bootstrap.replicates=10", "bootstrap.type=bca"], "bootstrap"),
    "studentised": ([], ["bootstrap.replicates=10", "bootstrap.type=studentised"], "bootstrap"),
    "bootstrap_by_name": ([], ["bootstrap.replicates=10", "intervals.method=bootstrap"], "bootstrap"),
    "metropolis": ([], ["intervals.method=metropolis"], "Metropolis run"),
    "profile": ([], ["intervals.coefficients=profile"], "search for profile intervals"),
    "imputed_onsets": (["time_in_state"], ["onset={method: impute, imputations: 4}"], "imputation"),
    "imputed_data": (["imputation"], [], None),
}
NAME_THEIR_DRAWS = ("bootstrap_by_name", "metropolis")  # so normal draws cannot stand in
PREDICTIONS = [["predict", "--from", 0, "--to", 2], ["expectancy", "--at", 0, "--until", 2]]
ONE_STEP = "fit.max_iterations=1"


def fit(msm, features, settings, *options, status):
    case = case_with(features, Path())
    case.spec["simulate"]["subjects"] = 100
    case.spec |= {"profiles": {"a": {"x": 0}}, "life_expectancy": {"at": [0], "until": 4}, "intervals": {"draws": 20}}
    case.file_of(quiet(api.simulate, case.spec)).to_csv("data.csv", index=False)
    Path("model.yaml").write_text(yaml.safe_dump(case.spec, sort_keys=False), encoding="utf-8")
    changes = [f"--set={setting}" for setting in settings]
    return msm("fit", "model.yaml", "data.csv", "-o", "out", "--jobs", 1, *changes, *options, status=status)


@pytest.mark.parametrize("kind", INTERVALS)
def test_a_fit_that_does_not_converge(kind, msm):
    features, settings, run = INTERVALS[kind]
    fitted = fit(msm, ["lognormal", *features], [ONE_STEP, *settings], "--no-report", status=3)
    assert "NOT CONVERGED" in fitted.err
    assert "inexact_likelihood" not in fitted.err  # it would blame the hazards
    assert (f"The {run} was skipped" in fitted.err) == (run is not None)
    saved = api.load("out")
    assert saved.estimates["estimate"].notna().all()
    assert saved.life_expectancy["estimate"].notna().all()
    assert saved.estimates.filter(regex="^(boot|metropolis|profile)_").empty

    assert "Warning: The fit did not converge" in msm("show", "out", "--format", "markdown").out
    for command, *options in PREDICTIONS:
        if kind in NAME_THEIR_DRAWS:
            assert "since the fit did not converge" in msm(command, "out", *options, status=2).err
            options += ["--draws", 0]
        predicted = msm(command, "out", *options, "--format", "markdown")
        assert "[not_converged]" in predicted.err
        assert "Warning: The fit did not converge" in predicted.out
        assert "by the bootstrap" not in predicted.out
        assert "from Metropolis" not in predicted.out
    assert "[not_converged]" in msm("decode", "out").err
    assert "did not converge" in msm("test", "out", status=2).err
    msm("fit", "model.yaml", "data.csv", "-o", "sound", "--no-report", "--jobs", 1)
    refusal = msm("compare", "out", "sound", status=2).err
    assert "out did not converge" in refusal or kind.startswith("imputed")  # which are never compared


def test_the_report_is_whole_without_the_draws_that_were_asked_for(msm, without_pngs):
    fit(msm, ["frailty"], [ONE_STEP, "intervals.method=metropolis"], status=3)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Nothing on this page should be relied on" in page
    assert "not drawn" not in page


def fail_from(monkeypatch, task, first_to_fail):
    refit = task.__call__
    monkeypatch.setattr(task, "__call__", lambda self, index: refit(self, index) if index < first_to_fail else None)


@pytest.mark.parametrize("kind", ["percentile", "bca", "studentised"])
@pytest.mark.parametrize("n_sound", [1, 6])
def test_predictions_say_that_replicates_failed(kind, n_sound, msm, monkeypatch):
    fail_from(monkeypatch, BootstrapRefit, n_sound)
    features, settings, _ = INTERVALS[kind]
    fit(msm, features, settings, "--no-report", status=0)
    table = msm("hazards", "out", "--at", 1, "--format", "markdown").out
    assert f"{10 - n_sound} of 10 bootstrap replicates did not converge" in table
    assert (f"by the bootstrap ({kind})" in table) == (n_sound > 1)
    assert ("is a normal approximation" in table) == (n_sound == 1)


def test_one_failed_replicate_in_many_is_no_caveat(msm, monkeypatch):
    fail_from(monkeypatch, BootstrapRefit, 29)
    assert "[replicates_failed]" in fit(msm, [], ["bootstrap.replicates=30"], "--no-report", status=0).err
    assert "replicates_failed" not in msm("hazards", "out", "--at", 1).err


@pytest.mark.parametrize(("n_sound", "status"), [(1, 3), (3, 0)])
def test_predictions_say_that_imputations_failed(n_sound, status, msm, monkeypatch):
    fail_from(monkeypatch, Imputation, n_sound)
    features, settings, _ = INTERVALS["imputed_onsets"]
    fit(msm, features, settings, "--no-report", status=status)
    warnings = msm("predict", "out", "--from", 0, "--to", 2).err
    assert "[imputations_failed]" in warnings
    assert ("[not_converged]" in warnings) == (status == 3)
