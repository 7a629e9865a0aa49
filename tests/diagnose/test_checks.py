from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from check_examples import SEMI_MARKOV, UNDATED, WEIGHTED, WITH_X, checks_of, cohort, flagged
from models import CAV, CAV_FOUR, ILLNESS_DEATH, coefficient, fit, histories, quiet
from scipy.integrate import quad
from scipy.linalg import expm

from msm_cli import api
from msm_cli.cli.main import run
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.checking import simulated, survival
from msm_cli.diagnose.checking import subject_curves as curves
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.moves import MovesTest, expected_counts
from msm_cli.diagnose.checking.observed_curves import CurveGrid
from msm_cli.spec.load import load_spec


def survival_check(spec, data):
    results = fit(spec, data)
    panel = load_panel(results.fitted.spec, data)
    lives = Lives.of(results.fitted.model.graph, panel)
    return results, survival.survival_by_first_state(results.fitted, panel, lives, np.random.default_rng(1))


def rates(results, x):
    return [
        np.exp(coefficient(results, move, "intercept").estimate + coefficient(results, move, "x").estimate * x)
        for move in ILLNESS_DEATH["transitions"]
    ]


def test_cav_matches_r_survival_and_r_msm():
    _, check = survival_check(CAV_FOUR, CAV)
    row = check.table[np.isclose(check.table["time"], 10.0)].iloc[0]
    assert row["kaplan_meier"] == pytest.approx(0.517736, abs=1e-6)
    assert row["model"] == pytest.approx(0.494795, abs=2e-4)
    assert check.flagged  # a constant hazard misses the deaths soon after the transplant


def test_model_curve_is_the_weighted_mean_of_the_subjects_curves():
    data = cohort(400, 1)
    results, check = survival_check(WEIGHTED, data)
    first = data.drop_duplicates("id")
    generators = np.array([[[-a - b, a], [0, -c]] for a, b, c in zip(*rates(results, first["x"]), strict=True)])
    for row in check.table.iloc[::40].itertuples():
        mean = np.average(expm(generators * row.time)[:, 0].sum(axis=1), weights=first["w"])
        assert row.model == pytest.approx(mean, abs=2e-5)


def test_curves_start_at_each_subjects_own_entry():
    data = cohort(150, 2, entry=30).query("state != 2")
    spec = {
        "states": {"well": 1, "dead": 3},
        "data": ILLNESS_DEATH["data"],
        "transitions": {"well -> dead": {"hazard": "gompertz", "values": {"intercept": -4, "slope": 0.1}}},
        "fit": {"max_iterations": 0},
    }
    table, entry = survival_check(spec, data)[1].table, data.drop_duplicates("id")["time"].to_numpy()
    cumulative = np.exp(-4 + 0.1 * entry) * np.expm1(0.1 * table["time"].to_numpy()[:, None]) / 0.1
    np.testing.assert_allclose(table["model"], np.exp(-cumulative).mean(axis=1), atol=2e-5)


def test_semi_markov_curve_matches_quadrature():
    values = {"well -> ill": {"values": {"intercept": -1.5}}, "well -> dead": {"values": {"intercept": -3}}}
    stay = {"hazard": "weibull", "clock": "time_in_state", "values": {"intercept": -1, "log_shape": np.log(2).item()}}
    spec = ILLNESS_DEATH | {"transitions": values | {"ill -> dead": stay}, "fit": {"max_iterations": 0}}
    a, b, c = np.exp([-1.5, -3, -1])
    for row in survival_check(spec, cohort(100, 3))[1].table.iloc[::8].itertuples():
        ill = quad(lambda u, t=row.time: a * np.exp(-(a + b) * u - c * (t - u) ** 2), 0, row.time)[0]
        assert row.model == pytest.approx(np.exp(-(a + b) * row.time) + ill, abs=5e-4)


def test_an_uncertain_first_state_is_mixed_by_bayes_rule():
    spec = ILLNESS_DEATH | {
        "transitions": {
            move: {"values": {"intercept": -1 - at}} for at, move in enumerate(ILLNESS_DEATH["transitions"])
        },
        "initial_state": {"states": ["well", "ill"], "values": {"ill": {"intercept": 0}}},
        "misclassification": {
            "states": {"ill": ["well"]},
            "first_state": "uncertain",
            "values": {"ill as well": {"intercept": np.log(0.25).item()}},
        },
        "fit": {"max_iterations": 0},
    }
    a, b, c = np.exp([-1, -2, -3])
    table = survival_check(spec, histories([(0, 1), (2, 3)], [(0, 1), (3, 1)]))[1].table
    start = np.array([1, 0.2]) / 1.2
    assert table["model"].item() == pytest.approx(start @ expm(2 * np.array([[-a - b, a], [0, -c]])).sum(axis=1))


@pytest.mark.parametrize(
    ("spec", "design"),
    [
        (WITH_X, {}),
        (UNDATED, {"dated": False, "missed": 0.3}),
        (WEIGHTED, {"entry": 20}),
        (SEMI_MARKOV, {"ill_shape": 2}),
    ],
)
def test_the_right_model_is_not_flagged(spec, design):
    checks = checks_of(spec, cohort(500, 1, **design), by="x")
    by_time = ["prevalence_by_time"] if "entry" in design else []
    assert list(checks) == ["survival", "survival_by", "cox", "survival_envelope", "prevalence", *by_time, "moves"]
    assert flagged(checks) == set()
    assert checks["survival_by"].table["group"].nunique() == 4
    if spec is UNDATED:
        assert "counted when they were recorded" in checks["cox"].verdict
    else:
        assert checks["cox"].table.eval("abs(model - cox)").max() < 0.1


def test_wrong_hazards_are_flagged():
    checks = checks_of(WITH_X, cohort(800, 1, death_shape=0.4))
    assert flagged(checks) >= {"survival_envelope", "prevalence", "moves"}


def test_a_covariate_left_out_shows_only_in_its_groups():
    assert flagged(checks_of(ILLNESS_DEATH, cohort(400, 1), by="x")) == {"survival_by"}


def test_prevalence_on_paper():
    data = histories([(0, 1), (1, 2), (2, 3)], [(0, 1), (1, 1), (3, 99)], [(0, 2), (4, 2)], [(5, 1), (9, 1)])
    spec = load_spec(ILLNESS_DEATH)
    panel = load_panel(spec, data)
    grid = CurveGrid.of(RecordCodes(spec), panel)
    shares = grid.prevalence(panel, Lives.of(spec.graph, panel))[:3]
    expected = {0.5: [3 / 4, 1 / 4, 0], 1: [1 / 2, 1 / 2, 0], 2: [1 / 2, 1 / 4, 1 / 4], 3.5: [3 / 8, 3 / 8, 1 / 4]}
    for time, wanted in expected.items():
        np.testing.assert_allclose(shares[:, np.abs(grid.prevalence_times - time).argmin()], wanted)


def test_expected_moves_are_the_transition_probabilities_at_regular_visits():
    data = cohort(600, 4, jitter=0, dated=False).query("time <= 4 and time == time.round()")
    spec = ILLNESS_DEATH | {"data": {"exact_entry": []}}
    a, b, c = np.exp(fit(spec, data).estimates["estimate"])
    table = checks_of(spec, data)["moves"].table.query("from_state == 'well'").groupby("to_state", sort=False)
    totals = table[["observed", "expected"]].sum()
    shares = expm(np.array([[-a - b, a, b], [0, -c, c], [0, 0, 0]]))[0]
    np.testing.assert_allclose(totals["expected"] / totals["observed"].sum(), shares, atol=0.003)
    np.testing.assert_allclose(expected_counts(np.array([[[3.0, 1]], [[1, 1]], [[0, 2]]]))[0], [[1, 3]])


def test_bootstrap_p_value_flags_a_wrong_model():
    moves = checks_of(ILLNESS_DEATH, cohort(500, 1, death_shape=0.4), bootstrap=19)["moves"]
    assert moves.extras["test"].iloc[0][["p_value", "method", "replicates"]].tolist() == [0.05, "bootstrap", 19]
    assert moves.flagged


def test_influence_matches_refitting_without_the_subject():
    data = cohort(400, 5)
    whole, top = fit(WEIGHTED, data), checks_of(WEIGHTED, data, influence=3)["influence"].table.iloc[0]
    without = fit(WEIGHTED, data[data["id"] != int(top["subject"])])
    before, after = (coefficient(each, top["target"], top["term"]).estimate for each in (whole, without))
    assert top["change"] == pytest.approx(after - before, rel=0.2)


def test_without_deaths_only_the_moves_are_checked():
    spec = {"states": {"well": 1, "ill": 2}, "transitions": ["well -> ill", "ill -> well"]}
    data = cohort(100, 1).query("state < 3").assign(state=lambda rows: np.where(rows["time"] > 5, 1, rows["state"]))
    assert list(checks_of(spec, data)) == ["prevalence", "moves"]


def test_two_absorbing_states_are_both_deaths():
    data = cohort(150, 6)
    split = data.assign(state=np.where((data["state"] == 3) & (data["arm"] == "a"), 4, data["state"]))
    spec = {
        "states": ILLNESS_DEATH["states"] | {"other": 4},
        "data": {"exact_entry": ["dead", "other"], "censored": {99: "alive"}},
        "transitions": [*ILLNESS_DEATH["transitions"], "well -> other", "ill -> other"],
    }
    checks = checks_of(spec, split)
    one = survival_check(ILLNESS_DEATH, data)[1].table
    np.testing.assert_allclose(checks["survival"].table["kaplan_meier"], one["kaplan_meier"])
    np.testing.assert_allclose(checks["prevalence"].table.groupby("time")["observed"].sum(), 1)


def test_large_data_are_sampled_and_said_to_be(monkeypatch):
    for module, name, value in ((curves, "MOST_CURVES", 200), (survival, "MOST_ROWS", 50), (simulated, "MOST_ROWS", 1)):
        monkeypatch.setattr(module, name, value)
    data = cohort(700, 7)
    checks = checks_of(WITH_X, data)
    table = checks["survival"].table
    assert (len(table), table["deaths"].sum()) == (50, (data["state"] == 3).sum())
    assert "random sample" in checks["survival"].shows
    assert "500 of the 700" in checks["moves"].shows


def test_other_data_validate_the_model_and_unknown_levels_are_refused():
    results = fit(ILLNESS_DEATH | {"defaults": {"covariates": ["arm"]}}, cohort(300, 1))
    other = cohort(300, 2, death_shape=0.4)
    with pytest.warns(api.MsmWarning, match="validate it externally"):
        verdicts = api.diagnose(results, other, jobs=1)["verdicts"]
    assert verdicts["flagged"].any() and verdicts["shows"].str.contains("external validation").all()
    with pytest.raises(api.InputError, match="subject 1.*arm is c, a level that the fit never saw"):
        api.diagnose(results, cohort(300, 1).replace({"arm": {"b": "c"}}))
    with pytest.raises(api.InputError, match="nothing was estimated from these data"):
        api.diagnose(results, other, bootstrap=50)


def test_a_warning_about_ids_gives_their_lines_and_keeps_them_out_of_the_folder(tmp_path):
    data = histories(*[[(0, 1), (1, 2), (time, 3)] for time in (2, 3, 4)])
    data["id"] = data["id"].map(dict(enumerate(["Smith", "other", "SMITH"])))
    results = fit(ILLNESS_DEATH, data, output=tmp_path)
    assert any("ids on lines 1 and 7 differ only by case" in text for text in results.summary["warnings"])
    texts = [
        path.read_text(encoding="utf-8") for path in tmp_path.rglob("*") if path.suffix in (".json", ".csv", ".html")
    ]
    assert len(texts) > 10 and not any("Smith" in text or "SMITH" in text for text in texts)


def test_the_command_keeps_ids_and_other_data_out_of_the_fits_checks(tmp_path, capsys):
    for seed in (1, 2):
        cohort(80, seed).assign(id=lambda rows: "patient" + rows["id"].astype(str)).to_csv(tmp_path / f"{seed}.csv")
    folder = tmp_path / "fit"
    results = fit(ILLNESS_DEATH, tmp_path / "1.csv", output=folder, report=False)
    assert run(["diagnose", str(folder), "--influence", "--jobs", "2"]) == 0
    assert "patient" in capsys.readouterr().out
    assert not any(b"patient" in path.read_bytes() for path in folder.rglob("*") if path.is_file())

    own = (folder / "diagnostics/prevalence.csv").read_bytes()
    assert run(["diagnose", str(folder), str(tmp_path / "2.csv")]) == 0
    assert (folder / "diagnostics/prevalence.csv").read_bytes() == own
    assert (folder / "external/2.csv/diagnostics/prevalence.csv").read_bytes() != own

    # The same rows in a frame are not other data, and the number of workers changes nothing.
    again = quiet(api.diagnose, replace(results, folder=None), pd.read_csv(tmp_path / "1.csv"), jobs=1)
    assert not again["verdicts"]["shows"].str.contains("external").any()
    np.testing.assert_allclose(
        again["prevalence"]["upper"], pd.read_csv(folder / "diagnostics/prevalence.csv")["upper"]
    )


@pytest.mark.parametrize("name", ["k", "time_in_state"])
def test_groups_need_a_name_that_rows_have(name):
    data = cohort(80, 1)
    with pytest.raises(api.InputError, match=f"^by takes a column .* not {name}"):
        api.diagnose(fit(ILLNESS_DEATH | {"constants": {"k": 1}}, data), data, by=name)


def test_cohorts_are_simulated_where_a_living_state_has_exact_entry():
    spec = ILLNESS_DEATH | {"data": ILLNESS_DEATH["data"] | {"exact_entry": ["ill", "dead"]}}
    assert "moves" in checks_of(spec, cohort(60, 1))


def test_taking_subjects_takes_every_array_of_the_panel():
    data = histories([(0, 1), (1, 2), (2, 3)], [(0, 1), (3, 1)], [(0, 2), (4, 2)])
    taken = load_panel(load_spec(ILLNESS_DEATH), data).take(np.array([0]))
    lengths = {len(value) for name, value in vars(taken).items() if isinstance(value, np.ndarray) and name != "starts"}
    assert lengths == {1, 3}


def test_failed_refits_do_not_turn_the_worst_rank_into_a_pass():
    def is_too_short(real, n_refits):
        return MovesTest.of(np.append(real, np.arange(n_refits)), "bootstrap", failed=19 - n_refits).is_too_short

    assert is_too_short(100, 18) and is_too_short(100, 0)
    assert not is_too_short(100, 19) and not is_too_short(5, 18)
