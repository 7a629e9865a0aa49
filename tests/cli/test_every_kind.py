"""Every kind of model through every command: each pair works, or is refused with its reason."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from kinds import DESIGN, KINDS

from msm_cli import api

FIXTURES = Path(__file__).parent.parent / "fixtures"


@pytest.mark.parametrize("kind", KINDS)
def test_every_command(kind, msm, short_chains, without_pngs):
    Path("model.yaml").write_text(yaml.safe_dump(KINDS[kind], sort_keys=False), encoding="utf-8")
    msm("simulate", "model.yaml", "-o", "data.csv")
    assert "250 subjects" in msm("check", "model.yaml", "data.csv").out
    Path("draft.yaml").write_text(msm("init", "data.csv").out, encoding="utf-8")
    msm("check", "draft.yaml", "data.csv")

    resampled = ["--bootstrap", 8, "--set", "bootstrap.type=studentised", "--jobs", 1]
    estimates = msm("fit", "model.yaml", "data.csv", "--no-report", *resampled).table().set_index("term")
    assert abs(estimates.loc["x", "estimate"] - 0.5) < 3 * estimates.loc["x", "std_error"]
    assert estimates["boot_lower"].notna().all()
    fit = "results/model"

    for command in (
        ["predict", "--from", 0, "--to", 4],
        ["expectancy", "--at", 1, "--until", 6],
        ["hazards", "--at", 2],
    ):
        truth, found = (
            msm(command[0], model, *command[1:], "--contrast", "a,b").table() for model in ("model.yaml", fit)
        )
        own = found["profile"].isin(["a", "b"])
        assert ((found["estimate"] - truth["estimate"]).abs() <= 6 * found["std_error"] + 1e-6)[own].all()
    cycles = msm("predict", fit, "--from", 0, "--to", 4, "--cycle", 2, "--keep-draws", "--draws", 3).table()
    np.testing.assert_allclose(cycles.groupby(["draw", "profile", "from_time", "from_state"])["estimate"].sum(), 1)
    stepped = msm("predict", fit, "--from", 0, "--to", 4, "--piece", 1, status=2 if kind == "semi_markov" else 0)
    if kind == "semi_markov":
        assert "not available for semi-Markov" in stepped.err
    else:
        assert len(stepped.table()) == 18

    decoded = msm("decode", fit).table()
    np.testing.assert_allclose(decoded[["p_well", "p_ill", "p_dead"]].sum(axis=1), 1)
    survival = msm("diagnose", fit, "--jobs", 1).table()
    assert (survival["model"] - survival["kaplan_meier"]).abs().max() < 0.1
    page = Path(fit, "report.html").read_text(encoding="utf-8")
    assert "could not" not in page and "Kaplan" in page
    assert len(msm("simulate", fit, "--like", "data.csv").table()) > 800

    without = ["--set", "constraints=[{fix: x, value: 0}]", "--set", "transitions.well -> ill.values.x=0"]
    msm("fit", "model.yaml", "data.csv", "--no-report", "-o", "null", *without)
    compared = msm("compare", "null", fit, status=2 if kind == "weighted" else 0)
    if kind == "weighted":
        assert "weight" in compared.err
    elif kind == "spline":  # its λ was chosen from the data
        assert compared.table()["p_value"].isna().all()
        assert compared.table()["note"].str.contains("λ").any()
    else:
        assert compared.table()["p_value"].min() < 0.2
    swept = msm("sweep", "model.yaml", "data.csv", "--vary", "fit.method=auto,bfgs", "--jobs", 1).table()
    assert swept.query("term == 'x'")["estimate"].tolist() == pytest.approx(
        [estimates.loc["x", "estimate"]] * 2, abs=2e-3
    )
    studied = msm("study", "model.yaml", "--replicates", 2, "--jobs", 1).table()
    assert studied.query("term == 'x'")["truth"].tolist() == [0.5]

    chains = ["--no-report", "--json", "--set", "intervals.method=metropolis", "--jobs", 1]
    sampled = msm("fit", "model.yaml", "data.csv", *chains, status=2 if kind == "weighted" else 0)
    if kind == "weighted":
        assert "true likelihood" in sampled.err
    else:
        assert json.loads(sampled.out)["metropolis"]["chains"] == 4


@pytest.mark.filterwarnings("ignore::msm_cli.api.MsmWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_folders_of_format_1_still_open_whole_and_predict(kind, tmp_path):
    folder = shutil.copytree(FIXTURES / "format_1" / kind, tmp_path / kind)
    results, saved = api.load(folder), pd.read_csv(folder / "life_expectancy.csv")
    assert results.summary["format"] == 1
    np.testing.assert_allclose(results.fitted.values, results.estimates["estimate"], rtol=1e-12)
    np.testing.assert_allclose(results.fitted.std_errors, results.estimates["std_error"], rtol=1e-9)
    assert results.state_table["dead"].sum() > 50
    again = api.expectancy(folder, 0, 7)
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(again[column], saved[column], atol=2e-3)


@pytest.mark.filterwarnings("ignore::msm_cli.api.MsmWarning")
@pytest.mark.parametrize("order", [("ill", "well", "dead"), ("dead", "ill", "well")])
@pytest.mark.parametrize("kind", KINDS)
def test_the_order_of_the_states_changes_nothing(kind, order):
    listed = KINDS[kind] | {"simulate": DESIGN | {"healthy_at": -4}, "intervals": {"draws": 0}}
    listed |= {"onset": {"healthy_at": -4}} if kind == "semi_markov" else {}
    shuffled = listed | {"states": {name: listed["states"][name] for name in order}}
    data = api.simulate(listed)
    assert (data.groupby("id")["state"].first() == 2).sum() > 20
    if kind != "misclassified":  # whose wrong records are drawn in the order of the states
        pd.testing.assert_frame_equal(api.simulate(shuffled), data)
    fits = [api.fit(spec, data, jobs=1) for spec in (listed, shuffled)]
    np.testing.assert_allclose(
        *(each.estimates.sort_values(["target", "term"])["estimate"] for each in fits), atol=1e-4
    )
    keys = ["profile", "from_state", "in_state"]
    np.testing.assert_allclose(*(each.life_expectancy.sort_values(keys)["estimate"] for each in fits), atol=1e-4)
