"""`msm test` against a likelihood worked out on paper, likelihood-ratio tests, and each other."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from kinds import KINDS
from scipy import stats

from msm_cli import api
from msm_cli.diagnose.testing import all_tests
from msm_cli.diagnose.testing.hypotheses import ALL, Hypothesis, KindOfTest
from msm_cli.diagnose.testing.hypotheses import Tested as Made
from msm_cli.diagnose.testing.joint_test import joint_test
from msm_cli.model.display_names import DisplayNames

pytestmark = pytest.mark.filterwarnings("ignore::msm_cli.errors.MsmWarning")

FIXTURES = Path(__file__).parent.parent / "fixtures" / "format_1"
ONSET = "well -> ill"
RECOVERY = "ill -> well"
MODEL = {"states": {"well": 1, "ill": 2}, "defaults": {"covariates": ["x"]}, "transitions": [ONSET, RECOVERY]}
TRUTH = MODEL | {
    "transitions": {
        ONSET: {"values": {"intercept": -1.2, "x": 0.4}},
        RECOVERY: {"values": {"intercept": -0.9, "x": 0}},
    },
    "simulate": {
        "subjects": 400,
        "covariates": {
            "x": {"normal": [0, 1]},
            "group": {"shares": {"a": 0.4, "b": 0.3, "c": 0.3}},
            "site": {"levels": 15},
            "w": {"uniform": [0.5, 2]},
        },
        "visits": {"every": 1, "until": 5, "jitter": 0.3},
    },
}


@pytest.fixture(scope="module")
def data():
    return api.simulate(TRUTH)


def fit_and_test(data, /, **changes):
    fit = api.fit(MODEL | changes, data, jobs=1)
    return fit, api.test(fit, data, jobs=1)


def row(table, test, target=ALL):
    [found] = table[(table["test"] == test) & (table["target"] == target)].itertuples()
    return found


def notes(table):
    return " ".join(table.attrs["notes"])


def intervals_of(data):
    by_subject = data.groupby(data.columns[0])
    rows = data.assign(
        end=by_subject["time"].shift(-1), after=by_subject["state"].shift(-1), before=by_subject["state"].shift(1)
    )
    return rows.dropna(subset="end")


def by_numerical_derivatives(fit, rows, added):
    """Each interval's scores, and minus the Hessian. `added` has pairs of columns: for onset and recovery."""
    x = rows["x"].to_numpy()
    length = (rows["end"] - rows["time"]).to_numpy()
    is_well = (rows["state"] == 1).to_numpy()
    has_moved = (rows["state"] != rows["after"]).to_numpy()
    ones = np.ones(len(x))
    zeros = 0 * ones
    columns = np.array([(ones, zeros), (x, zeros), (zeros, ones), (zeros, x), *added])

    def loglik(theta):
        onset, recovery = np.exp(np.tensordot(theta, columns, 1))
        moves = np.where(is_well, onset, recovery) / (onset + recovery) * -np.expm1(-(onset + recovery) * length)
        return np.log(np.where(has_moved, moves, 1 - moves))

    at_fit = np.append(fit.estimates["estimate"], np.zeros(len(added)))
    steps = 1e-4 * np.eye(len(at_fit))

    def scores(theta):
        return np.array([loglik(theta + step) - loglik(theta - step) for step in steps]).T / 2e-4

    hessian = np.array([(scores(at_fit - step) - scores(at_fit + step)).sum(axis=0) for step in steps]) / 2e-4
    return scores(at_fit), hessian


def score_statistic(scores, hessian, n_tested):
    """g' I⁻¹ g with the tested columns, less the same without them."""
    information = (scores.T @ scores + 2 * hessian) / 3
    total = scores.sum(axis=0)
    rest = slice(len(total) - n_tested)
    without = total[rest] @ np.linalg.solve(information[rest, rest], total[rest])
    return total @ np.linalg.solve(information, total) - without


def test_score_statistics_match_numerical_derivatives(data):
    fit, table = fit_and_test(data, time={"grid": "visits", "evaluate": "midpoint"})
    rows = intervals_of(data)
    t = ((rows["time"] + rows["end"]) / 2).to_numpy()
    x = rows["x"].to_numpy()
    zeros = 0 * t
    fell_ill = ((rows["before"] == 1) & (rows["state"] == 2)).to_numpy(float)
    recovered = ((rows["before"] == 2) & (rows["state"] == 1)).to_numpy(float)
    cases = {
        ("constant", ONSET, 1): [(t, zeros)],
        ("constant", ALL, 2): [(t, zeros), (zeros, t)],
        ("proportional", RECOVERY, 1): [(zeros, t), (zeros, x * t)],
        ("proportional", ALL, 2): [(t, zeros), (zeros, t), (x * t, zeros), (zeros, x * t)],
        ("markov", RECOVERY, 1): [(zeros, fell_ill)],
        ("markov", ALL, 2): [(recovered, zeros), (zeros, fell_ill)],
    }
    for (test, target, df), added in cases.items():
        expected = score_statistic(*by_numerical_derivatives(fit, rows, added), df)
        found = row(table, test, target)
        assert (found.statistic, found.df) == (pytest.approx(expected, rel=1e-3, abs=1e-4), df)
        assert found.p_value == pytest.approx(stats.chi2.sf(expected, df), abs=1e-3)


def test_they_are_near_the_likelihood_ratio_in_a_large_sample():
    rising = {"hazard": "gompertz", "values": {"intercept": -1.3, "slope": 0.06, "x": 0.4}}
    truth = TRUTH | {"transitions": TRUTH["transitions"] | {ONSET: rising}}
    data = api.simulate(truth, subjects=3000)
    fit, table = fit_and_test(data)
    wider = api.fit(MODEL | {"defaults": {"covariates": ["x"], "hazard": "gompertz"}}, data, jobs=1)
    ratio = fit.summary["minus2loglik"] - wider.summary["minus2loglik"]
    assert ratio > 8
    assert row(table, "constant").statistic == pytest.approx(ratio, rel=0.03)


def test_an_effect_is_tested_over_its_levels_and_free_parameters(data):
    factor = {"defaults": {"covariates": ["group"]}}
    fit, table = fit_and_test(data, **factor)
    is_effect = fit.estimates["term"].str.startswith("group").to_numpy()
    values = fit.estimates["estimate"].to_numpy()[is_effect]
    expected = values @ np.linalg.solve(fit.covariance.to_numpy()[np.ix_(is_effect, is_effect)], values)
    assert (row(table, "effect").statistic, row(table, "effect").df) == (pytest.approx(expected), 4)
    assert row(table, "proportional", ONSET).df == 2
    assert row(fit_and_test(data, **factor, constraints=[{"equal": "group"}])[1], "effect").df == 2

    _, fixed = fit_and_test(data, constraints=[{"fix": "x", "value": 0, "transitions": [RECOVERY]}])
    assert row(fixed, "effect").df == 1
    assert f"the effect is fixed: `effect` for x on {RECOVERY}" in notes(fixed)


def test_an_effect_that_ran_off_is_left_out(data):
    never_ill = data.groupby(data.columns[0])["state"].transform("max") == 1
    immune = data.assign(z=(never_ill & (data["site"] < 8)).astype(int))
    _, table = fit_and_test(immune, transitions={ONSET: {"add_covariates": ["z"]}, RECOVERY: {}})
    assert set(table.query("test == 'effect'")["term"]) == {"x"}
    assert "not determined" in notes(table)


def test_splines_that_are_smoothed_to_lines_give_the_lines_tests(data):
    _, of_lines = fit_and_test(data, defaults={"hazard": "gompertz", "covariates": ["x"]})
    stiff = {"hazard": {"form": "spline", "lambda": 1e8}, "covariates": [{"smooth": "x", "lambda": 1e8}]}
    _, of_splines = fit_and_test(data, defaults=stiff)
    np.testing.assert_allclose(of_splines["statistic"], of_lines["statistic"], rtol=0.01, atol=0.01)
    components = np.where(of_lines["test"] == "effect", 3, 1)
    np.testing.assert_array_equal(of_splines["df"], components * of_lines["df"])


def test_a_wrongly_shared_effect_does_not_pass_for_one_that_changes():
    data = api.simulate(TRUTH, subjects=3000)
    _, table = fit_and_test(data, constraints=[{"equal": "x"}])
    assert row(table, "proportional").p_value > 0.01


def test_repeating_subjects_within_clusters_adds_no_evidence(data):
    design = {"cluster": "site", "weight": "w"}
    _, once = fit_and_test(data, data=design)
    _, thrice = fit_and_test(data.assign(copies=3), data=design | {"count": "copies"})
    pd.testing.assert_frame_equal(thrice, once, rtol=1e-3, atol=1e-4)
    design_df = 14
    korn_graubard = once["statistic"] * (design_df - once["df"] + 1) / (design_df * once["df"])
    np.testing.assert_allclose(once["p_value"], stats.f.sf(korn_graubard, once["df"], design_df - once["df"] + 1))


def test_too_few_clusters_leave_joint_tests_out(data):
    _, table = fit_and_test(data.assign(site=data["site"] % 2), data={"cluster": "site"})
    assert set(table["df"]) == {1}
    assert "too few degrees of freedom (1)" in notes(table)


def test_imputations_are_pooled(data):
    same = pd.concat([data.assign(m=number) for number in (1, 2)])
    _, pooled = fit_and_test(same, data={"imputation": "m"})
    pd.testing.assert_frame_equal(pooled, fit_and_test(data)[1], rtol=1e-4)

    rng = np.random.default_rng(3)
    subject = pd.factorize(data[data.columns[0]])[0]
    noisy = [data.assign(m=number, x=data["x"] + rng.normal(0, 0.6, 400)[subject]) for number in (1, 2, 3)]
    fit, pooled = fit_and_test(pd.concat(noisy), data={"imputation": "m"})
    by_rubin = fit.estimates.query("term == 'x' and target == @RECOVERY")["p_value"].item()
    assert row(pooled, "effect", RECOVERY).p_value == pytest.approx(by_rubin)


def test_d1_on_paper():
    """W = I and tr B = 2, so r = 1.25; t = 6, so ν = 4 + 2 (1 + (2/3) / 1.25)²."""
    values = np.array([2.0, 1.0]) + np.sqrt(0.75) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    found = joint_test(Hypothesis(KindOfTest.EFFECT, ALL), values, np.array([np.eye(2)] * 4), None)
    assert found.statistic == pytest.approx(5 / 2.25)
    assert found.p_value == pytest.approx(stats.f.sf(5 / 2.25 / 2, 2, 4 + 2 * (1 + 2 / 3 / 1.25) ** 2))


def test_markov_looks_back_past_an_unknown_state():
    frailty = {"transitions": [RECOVERY], "values": {"subject": {"log_sd": -0.2}}}
    data = api.simulate(TRUTH | {"frailty": frailty}, subjects=3000)
    by_subject = data.columns[0]
    is_masked = (data.groupby(by_subject).cumcount() == 2).to_numpy()
    known = data["state"].mask(is_masked)
    last_known = known.groupby(data[by_subject]).ffill().groupby(data[by_subject]).shift()
    data = data.assign(state=known.fillna(9).astype(int), fell_ill=((known == 2) & (last_known == 1)).astype(int))
    censored = {"censored": {9: ["well", "ill"]}}
    fit, table = fit_and_test(data, data=censored)
    moves = {ONSET: {}, RECOVERY: {"add_covariates": ["fell_ill"]}}
    wider = api.fit(MODEL | {"data": censored, "transitions": moves}, data, jobs=1)
    ratio = fit.summary["minus2loglik"] - wider.summary["minus2loglik"]
    assert ratio > 2
    assert row(table, "markov", RECOVERY).statistic == pytest.approx(ratio, rel=0.05)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("misclassified", "the states are hidden"), ("semi_markov", "already depends on the time in the state")],
)
def test_markov_is_left_out_with_its_reason(kind, reason):
    spec = {key: value for key, value in KINDS[kind].items() if key != "life_expectancy"}
    data = api.simulate(spec)
    table = api.test(api.fit(spec, data, jobs=1), data)
    assert set(table["test"]) == {"effect", "proportional", "constant"}
    assert reason in notes(table)


def test_without_data_there_are_the_effects_and_other_data_are_refused(data):
    fit, table = fit_and_test(data, data={"cluster": "site"})
    with pytest.warns(api.MsmWarning, match="score tests need the data"):
        alone = api.test(fit)
    pd.testing.assert_frame_equal(alone, table.query("test == 'effect'"))
    with pytest.raises(api.InputError, match="not fitted to"):
        api.test(fit, data.head(600))


@pytest.mark.parametrize("kind", ["markov", "spline", "weighted"])
def test_released_folders_are_tested(kind):
    fit = api.load(FIXTURES / kind)
    effects = api.test(fit).query("test == 'effect' and target != 'all'")
    estimates = fit.estimates.assign(wald=(fit.estimates["estimate"] / fit.estimates["std_error"]) ** 2)
    both = effects.merge(estimates, on=["target", "term"])
    assert len(both)
    np.testing.assert_allclose(both["statistic"], both["wald"], rtol=1e-6)


def test_the_verdict_allows_for_the_number_of_tests_and_names_a_key(data):
    spec = api.fit(MODEL, data, jobs=1).fitted.spec
    suspect = Made(Hypothesis(KindOfTest.PROPORTIONAL, ONSET, "x"), 8.3, 1, 0.004)
    others = [Made(Hypothesis(test, ONSET), 0.5, 1, 0.48) for test in (KindOfTest.CONSTANT, KindOfTest.MARKOV)]
    strong_effect = Made(Hypothesis(KindOfTest.EFFECT, ALL, "x"), 99.0, 1, 0.0)
    assert "`{smooth: time, by: x}`" in all_tests.verdict(spec, [suspect, others[0]], DisplayNames())
    assert not all_tests.rejected([suspect, *others, strong_effect])


def test_a_report_leaves_slow_tests_to_the_command(data, monkeypatch):
    fit = api.fit(MODEL, data.head(360), jobs=1)
    assert "markov" in set(api.diagnose(fit, data.head(360), jobs=1)["tests"]["test"])
    monkeypatch.setattr(all_tests, "MOST_WORK_IN_A_REPORT", 100)
    checks = api.diagnose(fit, data.head(360), jobs=1)
    assert set(checks["tests"]["test"]) == {"effect"}
    assert "`msm test` makes them" in checks["verdicts"].set_index("check").loc["tests", "cannot"]


def test_a_study_counts_rejections(tmp_path):
    table = api.study(TRUTH | {"level": 0.5, "study": {"replicates": 4, "tests": True}}, output=tmp_path, jobs=1)
    p_values = pd.read_csv(tmp_path / "replicates.csv").query("part == 'markov_test' and target == 'all'")["estimate"]
    rejected = table.set_index(["part", "target"])["rejected"]
    assert len(p_values) == 4
    assert list(rejected[[("markov_test", ALL)]]) == [(p_values <= 0.5).mean()]
    assert list(rejected[[("effect_test", ONSET)]]) == [1]
    assert rejected["hazard"].isna().all()


def test_a_prior_hardly_moves_the_score_tests(data):
    """The scores of the fit's own parameters are then not 0, and are allowed for."""
    _, plain = fit_and_test(data)
    _, shrunk = fit_and_test(data, priors=[{"term": "x", "normal": [0, 0.2]}])
    assert row(shrunk, "effect").statistic < 0.95 * row(plain, "effect").statistic
    is_score = plain["test"] != "effect"
    np.testing.assert_allclose(shrunk["statistic"][is_score], plain["statistic"][is_score], rtol=0.1, atol=0.05)
