import io
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from check_examples import SEMI_MARKOV, UNDATED, WEIGHTED, WITH_X, cohort
from models import CAV_THREE, ILLNESS_DEATH, fit, histories, quiet
from scipy.stats import chi2

from msm_cli import api
from msm_cli.cli.main import run

DATA = cohort(250, 1, ill_shape=2)


def compare(*fits):
    return quiet(api.compare, *fits)


def with_hazard(form, **more):
    return ILLNESS_DEATH | {"defaults": {"hazard": form}} | more


def test_criteria_and_test_of_nested_models():
    small, large = fit(ILLNESS_DEATH, DATA), fit(WITH_X, DATA)
    table = compare(large, small)
    statistic = small.summary["minus2loglik"] - large.summary["minus2loglik"]
    assert table.loc[0, ["chi_square", "df"]].tolist() == [statistic, 3]
    assert table["p_value"][0] == pytest.approx(chi2.sf(statistic, 3), rel=1e-9, abs=0)
    assert np.isnan(table["p_value"][1])
    np.testing.assert_allclose(table["delta_aic"], [0, statistic - 6])
    np.testing.assert_allclose(table["delta_bic"], [0, statistic - 3 * np.log(250)])


def test_markov_is_comparable_with_its_semi_markov_extension():
    table = compare(fit(WITH_X, DATA), fit(SEMI_MARKOV, DATA))
    assert table["df"][1] == 1 and table["p_value"][1] < 0.001


def test_names_order_and_origin_of_time_do_not_matter():
    spec = WITH_X | {"states": {"dead": 3, "b": 2, "a": 1}, "transitions": ["a -> b", "a -> dead", "b -> dead"]}
    other = DATA.assign(time=DATA["time"] + 60 + DATA["w"], id=-DATA["id"]).iloc[::-1]
    assert compare(fit(ILLNESS_DEATH, DATA), fit(spec, other))["df"][1] == 3


def test_informative_loss_is_comparable_with_loss_that_changes_nothing():
    lost = DATA["id"].mod(3).eq(0) & DATA["time"].gt(2) & DATA["state"].lt(3)
    data = DATA.assign(state=DATA["state"].mask(lost, 4))
    moves = dict.fromkeys([*ILLNESS_DEATH["transitions"], "well -> lost", "ill -> ill_lost", "lost -> dead"]) | {
        "ill_lost -> dead": {"equals": "q(ill, dead)"},
        "lost -> ill_lost": {"equals": "q(lost, dead) * q(well, ill) / q(well, dead)"},
    }
    spec = {
        "states": {"well": 1, "ill": 2, "lost": None, "ill_lost": None, "dead": 3},
        "data": {"exact_entry": ["dead"], "censored": {4: ["lost", "ill_lost"], 99: "alive"}},
        "transitions": moves,
    }
    null = spec | {"transitions": moves | {"lost -> dead": {"equals": "q(well, dead)"}}}
    row = compare(fit(null, data), fit(spec, data)).iloc[1]
    assert row["df"] == 1 and 0 < row["p_value"] <= 1


@pytest.mark.parametrize(
    ("spec", "data", "reason"),
    [
        (ILLNESS_DEATH, DATA.query("id > 0"), "different rows"),
        (ILLNESS_DEATH, DATA.assign(state=DATA["state"].mask(DATA["id"].lt(30) & DATA["state"].eq(2), 1)), "states"),
        (ILLNESS_DEATH, DATA.assign(time=DATA["time"] * 12), "unit"),
        (UNDATED, DATA, "different times as exact"),
        (WEIGHTED, DATA, "survey weights"),
        (WITH_X | {"missing": {"model": "selection"}}, DATA, "being observed"),
        (WITH_X | {"fit": {"max_iterations": 1}}, DATA, "did not converge"),
        (WITH_X | {"initial_state": {"states": ["well", "ill"]}}, DATA, "first states"),
        (SEMI_MARKOV | {"onset": {"method": "midpoint"}}, DATA, "onset methods"),
        (SEMI_MARKOV | {"onset": {"method": "unconditional", "healthy_at": -1}}, DATA, "onset methods"),
        (SEMI_MARKOV | {"onset": {"method": "impute", "imputations": 2}}, DATA, "maximises no likelihood"),
    ],
)
def test_fits_of_different_things_are_refused(spec, data, reason):
    fits = fit(ILLNESS_DEATH, DATA), fit(spec, data)
    with pytest.raises(api.InputError, match=reason):
        compare(*fits)


def test_grids_matter_only_where_hazards_change():
    visits = {"time": {"grid": "visits", "evaluate": "left"}}
    exact = fit(with_hazard("gompertz"), DATA)
    assert compare(fit(ILLNESS_DEATH | visits, DATA), exact)["df"][1] == 3
    with pytest.raises(api.InputError, match="grids differ"):
        compare(fit(with_hazard("gompertz", **visits), DATA), exact)


@pytest.mark.parametrize(
    ("small", "large", "note"),
    [
        (with_hazard("gompertz"), with_hazard("weibull"), "same size"),
        (with_hazard("gompertz"), WITH_X | {"defaults": {"hazard": "weibull", "covariates": ["x"]}}, "gompertz"),
        (ILLNESS_DEATH | {"defaults": {"covariates": ["w"]}}, WITH_X | {"defaults": {"covariates": ["x", "arm"]}}, "w"),
    ],
)
def test_there_is_no_test_where_nesting_cannot_hold(small, large, note):
    table = compare(fit(small, DATA), fit(large, DATA))
    assert table["p_value"].isna().all() and "no test" in table["note"][1] and note in table["note"][1]


def test_splines_and_boundaries_are_noted():
    spline = fit(with_hazard({"form": "spline", "size": 4, "lambda": 10}), DATA)
    row = compare(fit(ILLNESS_DEATH, DATA), spline).iloc[1]
    assert row["df"] == pytest.approx(spline.summary["edf"] - 3) and "approximate" in row["note"]
    fewer = fit(ILLNESS_DEATH | {"transitions": ["well -> ill", "ill -> dead"]}, DATA)
    assert "boundary" in compare(fewer, fit(ILLNESS_DEATH, DATA))["note"][1]


@pytest.mark.parametrize("smoothing", ["auto", [1, 100]])
def test_there_is_no_p_value_if_lambda_was_chosen_from_the_data(smoothing):
    spline = fit(with_hazard({"form": "spline", "size": 4, "lambda": smoothing}), DATA)
    row = compare(fit(ILLNESS_DEATH, DATA), spline).iloc[1]
    assert np.isnan(row["p_value"]) and "chosen from the data" in row["note"]


def test_a_piecewise_model_is_tested_against_one_whose_breaks_it_has():
    fits = [fit(with_hazard({"form": "piecewise", "breaks": breaks}), DATA) for breaks in ([3], [2], [2, 5])]
    assert compare(fits[0], fits[2])["p_value"].isna().all()
    row = compare(*fits).iloc[2]
    assert row["chi_square"] == fits[1].summary["minus2loglik"] - fits[2].summary["minus2loglik"]
    assert row["p_value"] == pytest.approx(chi2.sf(row["chi_square"], 3))


def test_a_sweep_gives_what_separate_fits_give():
    spec = ILLNESS_DEATH | {"life_expectancy": {"at": [0], "until": 6}, "intervals": {"draws": 50}}
    vary = {"defaults.covariates": [[], ["x", "arm"]], "data.where": ["id >= 0", "id >= 100"]}
    with pytest.warns(api.MsmWarning) as caught:
        table = api.sweep(spec, DATA, vary, from_time=0, to_time=4, ever="ill", jobs=2)
    assert any("Do not rank" in str(warning.message) for warning in caught)
    assert table.drop_duplicates(list(vary))["n_subjects"].tolist() == [250, 150, 250, 150]

    alone = fit(spec | {"defaults": {"covariates": ["x", "arm"]}}, DATA.query("id >= 100"))
    last = dict(iter(table[table["aic"] == table["aic"].iloc[-1]].groupby("quantity")))
    wanted = {
        "coefficient": alone.estimates,
        "life_expectancy": quiet(api.expectancy, alone, 0, 6),
        "ever": quiet(api.predict, alone, 0, np.linspace(0, 4, 25), ever="ill"),
    }
    for quantity, rows in wanted.items():
        np.testing.assert_allclose(last[quantity][["estimate", "upper"]], rows[["estimate", "upper"]])


@pytest.fixture
def sweep(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.yaml").write_text(yaml.safe_dump(ILLNESS_DEATH, sort_keys=False), encoding="utf-8")

    def command(*arguments):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(DATA.to_csv(index=False).encode())))
        return run(["sweep", "model.yaml", "-", "--jobs", "1", *arguments]), *capsys.readouterr()

    return command


def test_the_command_reads_a_pipe_and_lists_and_exits_3_if_one_fit_fails(sweep, tmp_path):
    status, out, err = sweep("--vary", "defaults.covariates=[x],[x,arm]", "--vary", "fit.max_iterations=1,100")
    table = pd.read_csv(io.StringIO(out)).drop_duplicates(["defaults.covariates", "fit.max_iterations"])
    assert status == 3 and "fit.max_iterations=1" in err
    assert table[["edf", "converged"]].values.tolist() == [[6, False], [6, True], [9, False], [9, True]]
    assert (tmp_path / "results/model-sweep/sweep.csv").read_text(encoding="utf-8") == out
    assert (tmp_path / "results/model-sweep/plots/coefficients.png").exists()


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["--vary", "seed"], "key.path=a,b,c"),
        (["--vary", "seed=1,,2"], "empty value"),
        (["--vary", "defaults.hazard=weibull,gompetrz"], "With defaults.hazard=gompetrz"),
        (["--vary", "defaults.covariates=x,nope"], "standard input"),
        (["--vary", "seed=1,2", "--ever", "ill"], "--ever needs"),
        (["--vary", "seed=1,2", "--from", "0", "--to", "2", "--ever", "sick"], "no state sick"),
        (["--vary", "seed=1,2", "--with", "x=1"], "for predictions"),
    ],
)
def test_mistakes_in_a_sweep_are_refused_before_any_fit(sweep, tmp_path, arguments, phrase):
    status, _, err = sweep(*arguments)
    assert status == 2 and phrase in err and not (tmp_path / "results").exists()


def test_a_sweep_shows_no_aic_for_a_weighted_fit_but_saves_it(sweep, tmp_path):
    _, out, _ = sweep("--vary", "data.weight=null,w", "--format", "table")
    plain, weighted = pd.read_csv(tmp_path / "results/model-sweep/sweep.csv")["aic"].unique()
    assert f"{plain:.2f}" in out
    assert f"{weighted:.2f}" not in out


def test_a_sweep_does_not_replace_a_fit(sweep, tmp_path):
    fit(ILLNESS_DEATH, DATA, output=tmp_path / "fit", report=False)
    assert sweep("--vary", "seed=1,2", "-o", "fit")[0] == 2
    assert api.load(tmp_path / "fit").summary["converged"]


def test_a_test_is_against_a_model_that_is_nested_transition_by_transition():
    def model(hazard, *with_sex, **more):
        moves = {label: {"covariates": ["sex"] * (at in with_sex)} for at, label in enumerate(CAV_THREE["transitions"])}
        return fit(CAV_THREE | {"derive": {}, "defaults": {"hazard": hazard}, "transitions": moves} | more)

    nested, other, large = model("exponential", 0), model("exponential", 0, 1), model("weibull", 0)
    assert quiet(api.compare, nested, other, large)["df"].tolist()[1:] == [1, 3]
    shared = model("weibull", 0, 1, constraints=[{"equal": "sex"}])
    assert "only this constrains sex" in quiet(api.compare, other, shared)["note"][1]


def test_a_fingerprint_is_the_one_that_saved_folders_hold_and_does_not_depend_on_the_batches():
    """These were written for format 1: if they changed, `compare` would refuse old fits beside new ones."""
    data = histories(*([(0, 1), (1 + n % 7, 1 + n % 2), (9, 3)] for n in range(5000)))
    found = fit(ILLNESS_DEATH, data, jobs=2).summary["likelihood"]
    assert (found["records"], found["exact_times"]) == ("dd03812303672a20", "e57e8e2c92171f8c")
    assert found["intervals"] == pytest.approx([45000.0, 22408.03721686832], rel=1e-12)
