"""A finished fit survives whatever fails after it, and a damaged folder says so."""

import errno
import json
import math
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models import ROOT, fit, quiet

from msm_cli import api
from msm_cli.estimate import analysis
from msm_cli.parallel.backlog import WorkerLost
from msm_cli.predict import quantities
from msm_cli.results import fitting
from msm_cli.studies import study_replicate, sweep, sweep_fit, sweep_predictions

SPEC = """
states: {a: 1, dead: 2}
data: {exact_entry: [dead]}
transitions: {a -> dead: {values: {intercept: -1}}}
life_expectancy: {at: [0], until: 200}
simulate: {subjects: 30, visits: [1, 2]}
"""
ROWS = "id,time,state\n1,0,1\n1,2,2\n2,0,1\n2,3,1\n3,0,1\n3,1,2\n"
RATE = 2 / 6  # deaths over time at risk
FIT = ["fit", "tiny.yaml", "tiny.csv", "--no-report", "-o", "out", "--jobs", 1]
SWEEP = ["sweep", "tiny.yaml", "tiny.csv", "--vary", "seed=1,2", "-o", "out", "--jobs", 1]
STUDY = ["study", "tiny.yaml", "--replicates", 3, "-o", "out", "--jobs", 1]


@pytest.fixture(autouse=True)
def tiny(msm):
    Path("tiny.yaml").write_text(SPEC, encoding="utf-8")
    Path("tiny.csv").write_text(ROWS, encoding="utf-8")


def rate(results):
    return math.exp(results.estimates["estimate"].item())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).glob("*.*") if path.is_file()}


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def hold_open(monkeypatch, path):
    """As Windows does, refuse to move this file."""
    held = Path(path).resolve()

    def guard(move):
        def guarded(source, target):
            if held in (Path(source).resolve(), Path(target).resolve()):
                raise PermissionError(errno.EACCES, "Used by another process", str(source), None, str(target))
            return move(source, target)

        return guarded

    monkeypatch.setattr(os, "replace", guard(os.replace))
    monkeypatch.setattr(os, "rename", guard(os.rename))


def test_a_fit_that_did_not_converge_is_kept_without_its_draws(msm):
    changes = ["fit.max_iterations=1", "intervals.method=metropolis", "defaults.hazard=weibull"]
    changes.append("transitions=[a -> dead]")
    msm(*FIT, *(f"--set={change}" for change in changes), status=3)
    table = api.load("out").life_expectancy
    assert table["estimate"].notna().all() and table["lower"].isna().all()


@pytest.mark.parametrize("error", [api.InputError("Too many."), MemoryError(), ZeroDivisionError()])
@pytest.mark.parametrize("output", [None, "out"])
def test_a_failed_expectancy_is_a_warning(monkeypatch, error, output):
    monkeypatch.setattr(quantities, "expectancies", raising(error))
    with pytest.warns(api.MsmWarning) as caught:
        results = api.fit("tiny.yaml", "tiny.csv", output=output, report=False)
    assert "has no life expectancies" in str(caught[-1].message)
    kept = api.load(output) if output else results
    assert rate(kept) == pytest.approx(RATE, rel=1e-4)
    assert kept.life_expectancy is None and "no life expectancies" in kept.summary["warnings"][-1]


def test_the_fit_is_on_disk_before_it_is_predicted_from(msm, monkeypatch):
    monkeypatch.setattr(quantities, "expectancies", raising(KeyboardInterrupt()))
    msm(*FIT, status=130)
    assert rate(api.load("out")) == pytest.approx(RATE, rel=1e-4)


def test_a_bootstrap_that_dies_leaves_the_fit_and_spares_an_earlier_one(msm, monkeypatch):
    monkeypatch.setattr(analysis, "bootstrap", raising(WorkerLost("A worker process died.")))
    assert rate(fit("tiny.yaml", "tiny.csv", bootstrap=5)) == pytest.approx(RATE, rel=1e-4)
    assert "Error: A worker process died" in msm(*FIT, "--bootstrap", 5, status=1).err
    assert "bootstrap did not finish" in msm("hazards", "out", "--at", 1).err
    before = contents("out")
    assert "Results are in out-new\n" in msm(*FIT, "--bootstrap", 6, status=1).err
    assert contents("out") == before
    assert rate(api.load("out-new")) == pytest.approx(RATE, rel=1e-4)


def test_an_interrupted_bootstrap_leaves_the_fit_among_the_checkpoints(msm, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(analysis, "bootstrap", raising(KeyboardInterrupt()))
        msm(*FIT, "--bootstrap", 5, status=130)
    assert rate(api.load("out/.resume/fit")) == pytest.approx(RATE, rel=1e-4)
    msm(*FIT, "--bootstrap", 5)
    assert not Path("out/.resume").exists()


def test_a_sweep_keeps_what_did_not_fail(msm, monkeypatch):
    def fit_or_fail(spec, *more):
        if spec.seed == 1:
            raise np.linalg.LinAlgError("no luck")
        return fitting.fit_panel(spec, *more)

    monkeypatch.setattr(sweep_fit, "fit_panel", fit_or_fail)
    monkeypatch.setattr(sweep_predictions, "expectancies", raising(api.InputError("Too many.")))
    monkeypatch.setattr(sweep, "sweep_charts", raising(ZeroDivisionError()))
    said = msm(*SWEEP, status=3).err
    assert "no luck" in said and "Too many" in said and "its plots are not" in said
    table = pd.read_csv("out/sweep.csv")
    assert table["seed"].tolist() == [2]
    assert table["estimate"].item() == pytest.approx(math.log(RATE), rel=1e-4)


def test_a_study_outlives_a_replicate_that_fails(msm, monkeypatch):
    calls = iter([raising(np.linalg.LinAlgError("no luck")), fitting.fit_panel, fitting.fit_panel])
    monkeypatch.setattr(study_replicate, "fit_panel", lambda *arguments: next(calls)(*arguments))
    assert set(msm(*STUDY).table()["replicates"]) == {2}
    assert pd.read_csv("out/failures.csv")["reason"].tolist() == ["LinAlgError: no luck"]


@pytest.mark.parametrize(("command", "name"), [(FIT, "estimates.csv"), (SWEEP, "sweep.csv"), (STUDY, "study.csv")])
def test_results_go_beside_a_folder_with_an_open_file(msm, monkeypatch, command, name):
    monkeypatch.setattr(sweep, "sweep_charts", lambda *_: [])
    msm(*command)
    before = contents("out")
    hold_open(monkeypatch, f"out/{name}")
    for place in ("out-new", "out-new-2"):
        said = msm(*command).err
        assert f"cannot be replaced now: {name} is open" in said.splitlines()[0]
        assert f"results are in {place}." in said
        assert Path(place, name).read_bytes() == before[Path("out", name)]
    assert contents("out") == before
    msm(*command, "-o", "out-new")  # it is a results folder like any other
    assert not Path("out-new-new").exists()


def test_a_fit_moves_whole_if_its_folder_refuses_a_later_file(monkeypatch):
    Path("out").mkdir()
    shutil.move("tiny.csv", "out")
    expectancies = quantities.expectancies

    def open_the_summary(*arguments):
        hold_open(monkeypatch, "out/summary.json")
        return expectancies(*arguments)

    monkeypatch.setattr(quantities, "expectancies", open_the_summary)
    assert fit("tiny.yaml", "out/tiny.csv", output="out", report=False).folder == Path("out-new")
    assert api.load("out-new").life_expectancy["estimate"].iloc[0] == pytest.approx(1 / RATE, rel=1e-3)
    assert len(quiet(api.decode, "out-new")) == 6  # it finds its data


def test_checks_go_beside_a_folder_with_an_open_file(msm, monkeypatch):
    monkeypatch.setattr("msm_cli.report.assembly.exhibits", lambda *_: [])
    msm(*FIT)
    msm("diagnose", "out", "--jobs", 1)
    hold_open(monkeypatch, "out/diagnostics/verdicts.csv")
    assert "The checks are in out-new:" in msm("diagnose", "out", "--jobs", 1).err
    assert Path("out-new/report.html").exists() and Path("out/report.html").exists()


def test_a_file_system_without_locks(msm, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(fcntl, "flock", raising(OSError(errno.ENOLCK, "No locks available")))
    assert "Results are in out\n" in msm(*FIT).err
    before = contents("out")
    said = msm(*FIT).err
    assert "has no locks" in said and "Results are in out-new\n" in said
    assert contents("out") == before
    assert api.load("out-new").life_expectancy["estimate"].iloc[0] == pytest.approx(1 / RATE, rel=1e-3)


def damage(name, change):
    shutil.copytree(ROOT / "tests/fixtures/format_1/spline", "out")
    document = json.loads(Path("out", name).read_text(encoding="utf-8"))
    change(document)
    Path("out", name).write_text(json.dumps(document), encoding="utf-8")


SUMMARY_DAMAGE = {
    "empty": lambda summary: summary.clear(),
    "no_key": lambda summary: summary.pop("converged"),
    "no_inner_key": lambda summary: summary["data"].pop("checksum"),
    "text_for_number": lambda summary: summary.update(minus2loglik="12"),
    "text_for_truth": lambda summary: summary.update(converged="false"),
    "no_spline": lambda summary: summary.update(splines=[]),
    "no_bootstrap": lambda summary: summary.pop("bootstrap"),
}


@pytest.mark.parametrize("kind", SUMMARY_DAMAGE)
def test_a_damaged_summary(msm, kind):
    damage("summary.json", SUMMARY_DAMAGE[kind])
    assert "summary.json is damaged" in msm("compare", "out", "out", status=2).err


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({(0, 0): -1e-3}, "negative"),
        ({(0, 1): 0.5}, "not symmetric"),
        ({(0, 1): 50, (1, 0): 50}, "not positive semi-definite"),
    ],
)
def test_an_impossible_covariance(msm, cells, reason):
    def change(model):
        for (row, column), value in cells.items():
            model["covariance"][row][column] = value

    damage("model.json", change)
    said = msm("hazards", "out", "--at", 1, status=2).err
    assert "model.json is damaged" in said and reason in said


def test_a_saved_fit_knows_its_undetermined_coefficients():
    data = pd.read_csv("tiny.csv").assign(x=[1, 1, 0, 0, 1, 1], z=[0, 0, 1, 1, 2, 2])  # nobody with x = 0 dies
    changes = ["transitions=[a -> dead]", "defaults.covariates=[x, z]", "constraints=[{fix: z, value: 0}]"]
    fit("tiny.yaml", data, overrides=changes, output="out", report=False)
    assert api.load("out").fitted.undetermined.tolist() == [True, True, False]
