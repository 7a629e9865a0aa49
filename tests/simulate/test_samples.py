"""The simulated samples, and the studies in specs/."""

import runpy

import numpy as np
import pandas as pd
import pytest
from models import ROOT, SMALLER_STUDIES, fit, quiet

from msm_cli import api

SPECS, SAMPLES = ROOT / "specs", ROOT / "data_samples"


@pytest.mark.parametrize(
    ("name", "sample"),
    [("octo", "octo_like"), ("elsa", "elsa_like"), ("missed_visits", "missed_visits_like"), ("stroke", "stroke_like")]
    + [("lost_to_follow_up", "lost_like"), ("healthy_life", "healthy_life"), ("trial", "trial_like")]
    + [("frailty", "frailty_like"), ("marker", "marker_like")],
)
def test_a_sample_gives_back_the_values_of_its_spec(name, sample):
    fitted = fit(SPECS / f"{name}.yaml", SAMPLES / f"{sample}.csv", report=False).fitted
    assert np.abs((fitted.values - fitted.model.known_values()) / fitted.std_errors).max() < 3.5


@pytest.mark.parametrize(
    ("name", "truth", "size", "ages"), [("octo_splines", "octo", 62, (82, 88)), ("elsa_pspline", "elsa", 23, (65, 80))]
)
def test_splines_recover_the_true_probabilities(name, truth, size, ages):
    results = fit(SPECS / f"{name}.yaml", SAMPLES / f"{truth}_like.csv", report=False)
    assert results.summary["converged"] and results.summary["n_parameters"] == size
    found, true = (quiet(api.predict, model, *ages) for model in (results, SPECS / f"{truth}.yaml"))
    assert ((found["estimate"] - true["estimate"]).abs() <= 3.5 * found["std_error"] + 1e-12).all()


def test_a_loss_is_recorded_once_and_then_only_the_end():
    data = quiet(api.simulate, SPECS / "lost_to_follow_up.yaml")
    following = data.groupby("id")["state"].shift(-1)[data["state"] == 4]
    assert set(following) == {3, 99}


@pytest.mark.parametrize("name", ["splines", "missed_visits", "onset_1", "onset_2", "coverage", "centres"])
def test_each_study_runs_and_gives_the_rows_of_its_saved_table(name, short_chains):
    smaller = ["simulate.subjects=200", *SMALLER_STUDIES.get(f"study_{name}", [])]
    table = quiet(api.study, SPECS / f"study_{name}.yaml", replicates=2, overrides=smaller, jobs=1)
    saved, keys = pd.read_csv(ROOT / "benchmarks" / "studies" / f"{name}.csv"), ["fit", "target", "term", "interval"]
    assert table[keys].to_numpy().tolist() == saved[keys].to_numpy().tolist()
    assert table["truth"].to_numpy() == pytest.approx(saved["truth"].to_numpy(), abs=1e-4, nan_ok=True)


def test_the_saved_studies_are_shown_beside_the_published_figures(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    text = runpy.run_path(str(ROOT / "benchmarks" / "studies.py"))["markdown"]()
    assert "-0.485 (72%)" in text and "studentised" in text and "nan" not in text.replace("Kapetanakis", "")
