"""Profile-likelihood intervals, against closed forms and scipy's optimiser."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from few_events import (
    AT_RISK,
    BY_GROUP,
    DEATHS,
    HALF_CHI_SQUARE,
    MOVE,
    TWO_CLASSES,
    codes,
    cohort,
    crossing,
    poisson,
    two_rates,
    weibull,
)
from models import CAV, CAV_THREE, ROOT, coefficient, fit, quiet
from scipy.optimize import minimize_scalar

from msm_cli import api
from msm_cli.estimate import analysis
from msm_cli.estimate.uncertainty import profile_search
from msm_cli.report.coefficients import coefficient_tables
from msm_cli.report.methods import methods_text

PROFILE = {"intervals": {"coefficients": "profile"}}
SOME_OF_CAV = pd.read_csv(CAV).query("PTNUM < 100200")
NEVER_ILL = {
    "states": {"well": 1, "dead": 2, "ill": 3},
    "data": {"exact_entry": ["dead", "ill"]},
    "transitions": [MOVE, "well -> ill"],
}


def limits(results, term, target=MOVE):
    return coefficient(results, target, term)[["profile_lower", "profile_upper"]].tolist()


def expected_limits(loglik):
    """Of the first of its two arguments."""

    def profile(value):
        return -minimize_scalar(lambda other: -loglik(value, other), bounds=(-8, 4), options={"xatol": 1e-8}).fun

    top = minimize_scalar(lambda value: -profile(value), bounds=(-6, 3)).x
    return pytest.approx([crossing(profile, top, top - 6), crossing(profile, top, top + 4)], abs=2e-3)


def test_a_hazard_ratio_with_one_death():
    results = fit(BY_GROUP | PROFILE, cohort(8, 1))
    assert limits(results, "x") == expected_limits(lambda x, base: poisson(base, 8) + poisson(base + x, 1))
    ratios = next(coefficient_tables(results))
    assert "profile-likelihood" in ratios.title
    assert ratios.table[["lower", "upper"]].iloc[0].tolist() == pytest.approx(np.exp(limits(results, "x")))
    assert "from the profile of the likelihood" in methods_text(results)


def test_the_weibull_intercept_that_the_user_sees():
    results = fit(DEATHS | PROFILE | {"defaults": {"hazard": "weibull"}}, cohort(6))
    assert limits(results, "intercept") == expected_limits(lambda level, log_shape: weibull(level, log_shape, 6))
    assert limits(results, "log_shape") == expected_limits(lambda log_shape, level: weibull(level, log_shape, 6))


def test_a_prior_is_part_of_the_profile():
    results = fit(BY_GROUP | PROFILE | {"priors": {"term": "x", "normal": [0, 1]}}, cohort(8, 0))
    assert limits(results, "x") == expected_limits(lambda x, base: poisson(base, 8) + poisson(base + x, 0) - x**2 / 2)


def test_a_group_with_no_deaths_bounds_one_side():
    """The profile of the effect x is -8 log(1 + exp(±x))."""
    bound = np.log(np.expm1(HALF_CHI_SQUARE / 8))
    assert limits(fit(BY_GROUP | PROFILE, cohort(8, 0)), "x") == pytest.approx([-np.inf, bound], abs=2e-3)
    in_reference = fit(BY_GROUP | PROFILE, cohort(0, 8))
    assert limits(in_reference, "x") == pytest.approx([-bound, np.inf], abs=2e-3)
    assert limits(in_reference, "intercept") == pytest.approx([-np.inf, np.log(HALF_CHI_SQUARE / AT_RISK)], abs=2e-3)


def test_limits_are_where_a_refit_with_the_term_fixed_has_fallen_enough():
    tie = {"equal": "sex", "opposite": ["cav -> dead"]}
    spec = CAV_THREE | {"defaults": {"covariates": ["sex"]}, "constraints": [tie]}
    results = fit(spec | PROFILE, SOME_OF_CAV)
    lower, upper = limits(results, "sex", "well -> cav")
    assert limits(results, "sex", "cav -> dead") == [-upper, -lower]
    for end in (lower, upper):
        fixed = {"fix": "sex", "value": end, "transitions": ["well -> cav"]}
        refit = fit(spec | {"constraints": [tie, fixed]}, SOME_OF_CAV)
        rise = refit.summary["minus2loglik"] - results.summary["minus2loglik"]
        assert rise == pytest.approx(2 * HALF_CHI_SQUARE, abs=0.01)
    pd.testing.assert_frame_equal(fit(spec | PROFILE, SOME_OF_CAV, jobs=2).estimates, results.estimates, rtol=0, atol=0)


def test_a_vanishing_hazard_is_bounded_unasked_and_after_saving(tmp_path):
    fit(NEVER_ILL, cohort(8), output=tmp_path / "fit", report=False)
    results = api.load(tmp_path / "fit")
    bound = HALF_CHI_SQUARE / AT_RISK
    assert limits(results, "intercept", "well -> ill") == pytest.approx([-np.inf, np.log(bound)], abs=2e-3)
    assert np.isnan(limits(results, "intercept")).all()
    hazards = quiet(api.hazards, results, [1]).set_index("transition")
    assert hazards.loc["well -> ill", ["lower", "upper"]].tolist() == pytest.approx([0, bound], rel=2e-3)
    assert 0 < hazards.loc[MOVE, "lower"] < hazards.loc[MOVE, "upper"]

    moves = quiet(api.predict, results, 0, 2).set_index(["from_state", "to_state"])
    leaving = bound + 8 / AT_RISK
    assert moves.loc[("well", "ill"), "upper"] == pytest.approx(bound / leaving * -np.expm1(-2 * leaving), rel=2e-3)
    assert moves.loc[("dead", "ill"), "upper"] == 0


def test_a_vanishing_hazard_with_a_shape_and_effects_is_bounded_as_a_constant():
    results = fit(NEVER_ILL | {"defaults": {"hazard": "gompertz", "covariates": ["x"]}}, cohort(8, 5))
    hazards = quiet(api.hazards, results, [1, 4]).query("transition == 'well -> ill'")
    assert hazards["upper"].to_numpy() == pytest.approx(HALF_CHI_SQUARE / (2 * AT_RISK), rel=5e-3)


def test_only_the_group_with_no_deaths_takes_the_bound():
    results = fit(BY_GROUP, cohort(8, 0))
    hazards = quiet(api.hazards, results, [1], by=["x"])
    assert hazards["upper"].iloc[1] == pytest.approx(HALF_CHI_SQUARE / AT_RISK, rel=2e-3)
    assert hazards["std_error"].notna().tolist() == [True, False]


def test_an_ordinary_fit_is_not_profiled():
    results = fit(BY_GROUP, cohort(8, 3))
    assert "profile_lower" not in results.estimates and codes(results) == []


def test_a_search_that_fails_leaves_a_blank_and_says_so(monkeypatch):
    monkeypatch.setattr(profile_search, "MOST_POINTS", 1)
    results = fit(DEATHS | PROFILE, cohort(1))
    assert np.isnan(limits(results, "intercept")).all()
    assert codes(results) == ["profile_failed"]


def test_a_higher_point_than_the_estimate_is_reported(monkeypatch):
    profile_intervals = analysis.profile_intervals

    def from_a_lower_maximum(estimate, *others):
        return profile_intervals(replace(estimate, penalised_loglik=estimate.penalised_loglik - 3), *others)

    monkeypatch.setattr(analysis, "profile_intervals", from_a_lower_maximum)
    assert codes(fit(DEATHS | PROFILE, cohort(8))) == ["profile_found_higher"]


@pytest.mark.parametrize(("difference", "expected"), [(1, ["profile_swapped_classes"]), (3, [])])
def test_an_interval_that_passes_into_another_class_is_reported(difference, expected):
    priors = [{"term": "class", "normal": [0, 1]}, {"term": "intercept", "part": "class", "normal": [0, 1]}]
    results = fit(TWO_CLASSES | PROFILE | {"priors": priors}, two_rates(difference))
    assert [code for code in codes(results) if code.startswith("profile")] == expected


def test_a_vague_term_that_is_profiled_is_not_told_to_be():
    one_death = cohort(0, 1, 0, 0, 0, 0, 0, 0)
    (wald,) = fit(BY_GROUP, one_death).typed_summary.notices
    (profiled,) = fit(BY_GROUP | PROFILE, one_death).typed_summary.notices
    assert "coefficients: profile" in wald.text
    assert "profile interval allows for that" in profiled.text and "coefficients: profile" not in profiled.text


def test_a_study_scores_them():
    table = quiet(api.study, ROOT / "specs" / "study_rare_hazard.yaml", replicates=4, jobs=1)
    profiled = table[table["interval"] == "profile"]
    assert profiled["intervals"].tolist() == [4, 4, 4] and profiled["coverage"].notna().all()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"data": DEATHS["data"] | {"weight": "x"}}, "need a true likelihood"),
        ({"data": DEATHS["data"] | {"imputation": "x"}}, "need one likelihood"),
        ({"fit": {"max_iterations": 0}}, "need a fit"),
    ],
)
def test_they_are_refused_without_a_likelihood(more, message):
    with pytest.raises(api.InputError, match=message):
        fit(DEATHS | PROFILE | more, cohort(8, 3))
