"""Fitting a frailty and latent classes: recovery, labels, findings, tests and the report."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

from msm_cli import api
from msm_cli.estimate.uncertainty import metropolis
from msm_cli.report.methods import methods_text
from tests import mixtures
from tests.models import coefficient, fit, histories, quiet

FRAILTY = {"first_state": "independent"}
CLASS_SHIFTS = np.array([1.8, 0, -1.2, 0])
CLASSES = {"number": 2, "transitions": ["well -> ill", "ill -> well"]}


def codes(results):
    return {notice.code for notice in results.typed_summary.notices}


def assert_near(results, target, term, truth):
    row = coefficient(results, target, term)
    assert abs(row["estimate"] - truth) < 3 * row["std_error"] < 1


@pytest.fixture(scope="module")
def frail():
    return mixtures.frail_cohort(300, seed=1)


@pytest.fixture(scope="module")
def frailty_fit(frail):
    return fit(mixtures.model(frailty=FRAILTY), frail)


@pytest.fixture(scope="module")
def two_kinds():
    return mixtures.cohort(np.outer(np.arange(400) % 2, CLASS_SHIFTS), seed=2)


@pytest.fixture(scope="module")
def classes_fit(two_kinds):
    return fit(mixtures.model(classes=CLASSES), two_kinds, bootstrap=8)


def test_a_frailty_is_recovered_and_reported(frailty_fit):
    assert_near(frailty_fit, "subject", "log_sd", 0.0)
    assert_near(frailty_fit, "well -> ill", "x", mixtures.EFFECT)
    assert np.isnan(coefficient(frailty_fit, "subject", "log_sd")["p_value"])
    assert not codes(frailty_fit) & {"frailty_vanishes", "inexact_likelihood", "weakly_identified"}
    assert "Hazard ratios are conditional on the frailty" in methods_text(frailty_fit)


def test_survivors_recruited_late_give_the_truth_under_healthy_at():
    survivors = mixtures.frail_cohort(1200, seed=4, entry=8)
    results = fit(mixtures.model(frailty={"first_state": {"healthy_at": 0}}), survivors)
    assert_near(results, "subject", "log_sd", 0.0)
    assert_near(results, "well -> ill", "intercept", mixtures.INTERCEPTS[0])


def test_a_count_is_that_many_subjects_each_with_a_frailty_of_their_own(frail):
    few = frail[frail["id"] < 80]
    twice = pd.concat([few, few.assign(id=few["id"] + 1000)])
    counted = mixtures.model(frailty=FRAILTY, data={"exact_entry": ["dead"], "count": "n"})
    expected = fit(mixtures.model(frailty=FRAILTY), twice).estimates[["estimate", "std_error"]]
    np.testing.assert_allclose(fit(counted, few.assign(n=2)).estimates[expected.columns], expected, atol=1e-3)


def test_classes_are_numbered_by_the_first_transition_listed(classes_fit, two_kinds):
    assert_near(classes_fit, "well -> ill", "class(2)", CLASS_SHIFTS[0])
    reverse = fit(mixtures.model(classes=CLASSES | {"transitions": CLASSES["transitions"][::-1]}), two_kinds)
    assert reverse.summary["minus2loglik"] == pytest.approx(classes_fit.summary["minus2loglik"], abs=1e-4)
    for place in [("well -> ill", "class(2)"), ("ill -> well", "class(2)"), ("class 2", "intercept")]:
        row = coefficient(classes_fit, *place)
        assert coefficient(reverse, *place)["estimate"] == pytest.approx(-row["estimate"], abs=1e-3)
        assert coefficient(reverse, *place)["std_error"] == pytest.approx(row["std_error"], rel=1e-2)


def with_classes_swapped(fitted):
    names = [(each.target, each.term) for each in fitted.model.parameters.coefficients]
    swapped = fitted.values
    for label in CLASSES["transitions"]:
        swapped[names.index((label, "intercept"))] += swapped[names.index((label, "class(2)"))]
    swapped[fitted.model.heterogeneity.span] *= -1
    return fitted.model.parameters.reduce(swapped)


def test_a_chain_whose_classes_have_changed_places_is_matched_to_the_estimate(classes_fit, two_kinds, monkeypatch):
    fitted = classes_fit.fitted
    scatter = 0.01 * np.random.default_rng(1).standard_normal((20, len(fitted.free)))
    centres = [fitted.free, with_classes_swapped(fitted)] * 2
    walks = [{"draws": centre + scatter, "acceptance": 0.3} for centre in centres]
    monkeypatch.setattr(metropolis, "run_tasks", lambda *_: walks)
    results = fit(mixtures.model(classes=CLASSES, intervals={"method": "metropolis", "draws": 80}), two_kinds)
    assert np.abs(results.fitted.metropolis - fitted.free).max() < 0.1


def test_a_replicate_whose_classes_have_changed_places_is_matched_to_the_estimate(classes_fit):
    fitted = classes_fit.fitted
    parameters = fitted.model.parameters
    names = [(each.target, each.term) for each in parameters.coefficients]
    matched = fitted.model.heterogeneity.relabelled(parameters, with_classes_swapped(fitted), like=fitted.free)
    np.testing.assert_allclose(matched, fitted.free, atol=1e-12)
    assert (parameters.expand(fitted.bootstrap.free)[:, names.index(("well -> ill", "class(2)"))] > 0).all()


@pytest.mark.parametrize(
    ("block", "code"),
    [
        ({"frailty": {}}, "frailty_vanishes"),
        ({"classes": {"stayers": "well -> ill"}}, "empty_class"),
        ({"classes": {"number": 2, "transitions": "well -> ill"}}, "empty_class"),
    ],
)
def test_subjects_who_are_all_alike_are_a_named_finding(block, code):
    history = list(enumerate([1, 1, 1, 2, 2, 2, 1, 1]))
    alike = histories(*[history] * 40)
    spec = {"states": {"well": 1, "ill": 2}, "transitions": ["well -> ill", "ill -> well"]}
    results = fit(spec | block, alike)
    assert code in codes(results)
    assert not codes(results) & {"infinite_estimate", "not_converged"}
    assert results.summary["minus2loglik"] == pytest.approx(fit(spec, alike).summary["minus2loglik"], abs=1e-3)


@pytest.mark.parametrize(
    ("block", "seed", "code"),
    [({"frailty": {}}, 5, "frailty_vanishes"), ({"classes": {"number": 2}}, 1, "empty_class")],
)
def test_heterogeneity_that_fits_only_noise_is_the_same_finding(block, seed, code):
    data = mixtures.frail_cohort(200, seed, sd=0.1)
    results = fit(mixtures.model(**block), data)
    assert codes(results) == {code}
    if code == "empty_class":
        gain = fit(mixtures.model(), data).summary["minus2loglik"] - results.summary["minus2loglik"]
        assert f"by only {gain:.1f}," in results.typed_summary.notices[0].text


def test_a_real_class_with_a_rate_of_zero_is_not_called_empty():
    data = mixtures.cohort(np.outer(np.arange(300) % 2, [1.8, 0, -50, 0]), seed=3)
    found = codes(fit(mixtures.model(classes=CLASSES), data))
    assert "infinite_estimate" in found
    assert "empty_class" not in found


def test_a_frailty_that_is_absent_where_its_loading_is_given_says_so():
    data = mixtures.cohort(np.outer(np.random.default_rng(1).normal(size=300), [0, 0, 1.2, 1.2]), seed=2)
    loadings = {"well -> ill": 1, "ill -> well": "estimate", "ill -> dead": "estimate"}
    [notice] = fit(mixtures.model(frailty={"transitions": loadings}), data).typed_summary.notices
    assert notice.code == "frailty_vanishes"
    assert "give the loading of 1 to another transition" in notice.text


def test_the_p_value_of_a_frailty_is_halved(frailty_fit, frail):
    loadings = {"well -> ill": 1, "well -> dead": "estimate", "ill -> well": 1, "ill -> dead": 1}
    loaded = fit(mixtures.model(frailty=FRAILTY | {"transitions": loadings}), frail)
    table = quiet(api.compare, fit(mixtures.model(), frail), frailty_fit, loaded)
    np.testing.assert_allclose(table["p_value"][1:], chi2.sf(table["chi_square"][1:], 1) * [0.5, 1])
    assert "halved" in table["note"][1]


def test_numbers_of_classes_get_no_p_value(classes_fit, two_kinds):
    with_x = fit(mixtures.model(classes=CLASSES | {"covariates": ["x"]}), two_kinds)
    table = quiet(api.compare, fit(mixtures.model(), two_kinds), classes_fit, with_x)
    assert np.isnan(table["p_value"][1])
    assert "numbers of classes" in table["note"][1]
    assert table["p_value"][2] == pytest.approx(chi2.sf(table["chi_square"][2], 1))
