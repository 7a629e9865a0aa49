"""Where a newcomer would be stuck, the message says what to do next; and it says nothing that is of no use."""

import sys
from pathlib import Path

from models import ROOT

SAMPLES = ROOT / "data_samples"


def test_a_wrong_example_lists_every_example(msm):
    words = msm("example", "zzz", status=2).err.replace(",", " ").replace(".", " ").split()
    assert {path.stem for path in (ROOT / "specs").glob("*.yaml")} <= set(words)


def test_values_of_another_hazard_are_refused_with_a_remedy_that_works(msm):
    transition = "transitions.stable -> progressed"
    weibull = ("check", ROOT / "specs/trial.yaml", SAMPLES / "trial_like.csv", "--set", f"{transition}.hazard=weibull")
    remedy = f"{transition}.values=null"
    assert f"`{remedy}`" in " ".join(msm(*weibull, status=2).err.split())
    assert "is valid" in msm(*weibull, "--set", remedy).out


def test_a_draft_for_a_marker_points_to_outcomes(msm):
    assert "`outcomes`" in msm("init", SAMPLES / "marker_like.csv").out


def test_no_moves_are_tabulated_between_hidden_states(msm):
    shown = msm("check", ROOT / "specs/marker.yaml", SAMPLES / "marker_like.csv").out
    assert "Times and covariates" in shown
    assert "Moves that these imply" not in shown


def test_a_warning_is_under_a_wide_table_only_if_that_leaves_the_terminal(msm, monkeypatch):
    rows = [".imp,id,time,state"]
    for imputation, n_ill in enumerate([5, 15], start=1):
        for subject in range(40):
            rows += [f"{imputation},{subject},0,1", f"{imputation},{subject},1,{2 if subject < n_ill else 1}"]
    Path("data.csv").write_text("\n".join(rows))
    Path("spec.yaml").write_text(
        "states: {well: 1, ill: 2}\ndata: {imputation: .imp, exact_entry: []}\ntransitions: [well -> ill]\n"
    )
    msm("fit", "spec.yaml", "data.csv", "--no-report", "-o", "fit")
    predict = ("predict", "fit", "--from", 0, "--to", 1, "--wide", "--format", "table")
    assert "With only 2 imputations" in msm(*predict).out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    shown = msm(*predict)
    assert (shown.out + shown.err).count("With only 2 imputations") == 1
