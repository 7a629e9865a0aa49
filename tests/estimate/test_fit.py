"""Fits against R msm 1.7 on CAV, closed forms, and the invariances that a fit must have."""

import math

import numpy as np
import pandas as pd
import pytest
from models import (
    CAV,
    CAV_FOUR,
    CAV_THREE,
    ILLNESS_DEATH,
    coefficient,
    fit,
    histories,
    illness_death_cohort,
    quiet,
    thesis_model,
)

from msm_cli import api
from msm_cli.api import InputError
from msm_cli.likelihood import likelihood, metric

COVARIATES = CAV_FOUR | {"derive": {"ihd": 'pdiag == "IHD"'}, "defaults": {"covariates": ["dage", "ihd"]}}


@pytest.mark.parametrize("method", ["auto", "scoring", "bfgs"])
def test_cav_with_covariates_agrees_with_r_msm(method):
    results = fit(COVARIATES | {"fit": {"method": method}})
    assert results.summary["converged"]
    assert results.summary["minus2loglik"] == pytest.approx(3886.77028, abs=1e-4)
    row = coefficient(results, "well -> mild", "dage")
    assert (row.estimate, row.std_error) == pytest.approx((0.0190646, 0.0062348), rel=2e-3)


def test_the_thesis_gompertz_aic():
    results = fit(thesis_model("gompertz", time={"grid": "visits", "evaluate": "left"}))
    assert results.summary["aic"] == pytest.approx(2932.953, abs=1e-3)


def test_the_exact_grid_does_not_climb_a_spike_that_its_mesh_misses():
    spec = CAV_THREE | {"derive": {}, "defaults": {"hazard": "gompertz", "covariates": ["dage"]}}
    results = fit(spec, overrides=["data.where=null"])
    assert results.summary["minus2loglik"] == pytest.approx(2933.697, abs=0.01)  # by adaptive quadrature
    assert results.summary["grid_error"] <= 0.01


def test_several_starts_report_each_maximum():
    results = fit(thesis_model("gompertz", fit={"starts": [{"well -> dead": {"slope": -4, "intercept": -2}}]}))
    found = results.tables["maxima"]["minus2loglik"].unique()
    assert found == pytest.approx([2870.028, 2871.40], abs=0.02)
    assert any("several maxima" in text for text in results.summary["warnings"])


def test_exactly_observed_rates_and_their_errors_have_closed_forms():
    rng = np.random.default_rng(3)
    times, weights = rng.exponential(2, 80), rng.uniform(1, 3, 80)
    data = histories(
        *([(0, "a"), (min(t, 3), "dead" if t < 3 else "a")] for t in times), w=weights, group=np.arange(80) // 2
    )
    spec = {"states": ["a", "dead"], "data": {"exact_entry": ["dead"]}, "transitions": ["a -> dead"]}
    died, exposure = times < 3, np.minimum(times, 3)
    row = fit(spec, data).estimates.iloc[0]
    assert (row.estimate, row.std_error) == pytest.approx(
        (math.log(died.sum() / exposure.sum()), died.sum() ** -0.5), rel=1e-4
    )
    scores = died - exposure * math.exp(row.estimate)
    scoring = fit(spec | {"fit": {"covariance": "scoring"}}, data).estimates.iloc[0]
    assert scoring.std_error == pytest.approx((scores @ scores) ** -0.5, rel=1e-4)

    row = fit(spec, data, overrides=["data.weight=w", "data.cluster=group"]).estimates.iloc[0]
    rate = weights @ died / (weights @ exposure)
    totals = (weights * (died - exposure * rate)).reshape(40, 2).sum(axis=1)
    assert (row.estimate, row.std_error) == pytest.approx(
        (math.log(rate), math.sqrt(totals @ totals * 40 / 39) / (weights @ died)), rel=1e-4
    )

    data["half"] = data["id"] // 40
    row = fit(spec, data, overrides=["data.weight=w", "data.cluster=group", "data.strata=half"]).estimates.iloc[0]
    assert row.std_error == pytest.approx(
        math.sqrt(20 * totals.reshape(2, 20).var(axis=1, ddof=1).sum()) / (weights @ died), rel=1e-4
    )


@pytest.mark.parametrize("hazard", ["gompertz", "weibull", "lognormal", {"form": "spline", "size": 5}], ids=str)
def test_units_origins_scales_and_row_order_change_nothing(hazard):
    data, spec = pd.read_csv(CAV), thesis_model(hazard, profiles={"p": {"dage": 30, "ihd": 1}})
    plain = fit(spec, data)
    unit, origin = 86400 * 365.25, 1e9
    shift = 2000 * (hazard != "lognormal")  # it has no intercept, so a covariate's zero is part of the model
    moved = data.assign(years=origin + data["years"] * unit, dage=shift + data["dage"] / 100).sample(
        frac=1, random_state=1
    )
    changes = [f"time.origin={origin}"] * isinstance(hazard, str)
    other = fit(
        spec, moved, overrides=[*changes, f"data.where=years <= {origin + 15 * unit}", f"profiles.p.dage={shift + 0.3}"]
    )
    deaths = plain.state_table["dead"].sum()
    assert other.summary["aic"] - 2 * deaths * math.log(unit) == pytest.approx(plain.summary["aic"], abs=0.02)
    one = quiet(api.expectancy, plain, 1, 15, draws=400)
    two = quiet(api.expectancy, other, origin + unit, origin + 15 * unit, draws=400)
    np.testing.assert_allclose(two["estimate"] / unit, one["estimate"], atol=0.01)
    np.testing.assert_allclose(two["std_error"] / unit, one["std_error"], rtol=0.2, atol=1e-9)


def test_results_do_not_depend_on_the_number_of_jobs():
    data, spec = illness_death_cohort(5000, 2), ILLNESS_DEATH | {"defaults": {"hazard": "gompertz"}}
    one, two = (fit(spec, data, jobs=jobs, bootstrap=4).estimates for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_constraints_and_factors():
    constraints = [{"equal": "pdiag"}, {"fix": "dage", "value": 0.02, "transitions": ["any -> dead"]}]
    spec = CAV_THREE | {"derive": {}, "defaults": {"covariates": ["pdiag", "dage"]}, "constraints": constraints}
    data = pd.read_csv(CAV).query("pdiag in ['IHD', 'IDC', 'CVCM']")
    results = fit(spec, data, overrides=["data.categorical.pdiag=IDC"])
    assert results.summary["n_parameters"] == 3 + 2 + 1
    assert results.estimates.query("term == 'pdiag(IHD)'")["estimate"].nunique() == 1
    fixed = coefficient(results, "cav -> dead", "dage")
    assert fixed.estimate == 0.02 and math.isnan(fixed.std_error)
    dummies = data.assign(a=data["pdiag"] == "CVCM", b=data["pdiag"] == "IHD")
    by_hand = spec | {
        "defaults": {"covariates": ["a", "b", "dage"]},
        "constraints": [{"equal": "a"}, {"equal": "b"}, constraints[1]],
    }
    assert fit(by_hand, dummies).summary["minus2loglik"] == pytest.approx(results.summary["minus2loglik"], abs=1e-6)


def test_an_effect_without_events_is_named_and_the_rest_stays_usable():
    results = fit(CAV_FOUR | {"defaults": {"covariates": ["dage", "sex"]}})
    assert any("sex on mild -> dead runs off to minus infinity" in text for text in results.summary["warnings"])
    assert list(results.estimates["std_error"].isna()) == list(
        results.estimates.eval("target == 'mild -> dead' and term == 'sex'")
    )
    table = quiet(api.expectancy, results, 0, 20, covariates={"dage": 30, "sex": 1}).query("from_state == 'well'")
    assert (table["upper"] < 3 * table["estimate"]).all()


def test_a_move_that_never_happens_is_named():
    spec = ILLNESS_DEATH | {"transitions": [*ILLNESS_DEATH["transitions"], "ill -> well"]}
    results = fit(spec, illness_death_cohort(300, 4))
    assert any("ill -> well heads for zero" in text for text in results.summary["warnings"])
    assert results.estimates["std_error"].isna().tolist() == [False, False, False, True]


def test_a_move_that_is_in_the_data_is_never_to_be_removed():
    """The ill die quickly, so the one death of someone last seen well is put down to an unseen illness."""
    subjects = [[(0, 1), (1, 2), (1.2, 3)], [(0, 1), (1, 1), (2, 1)]] * 20 + [[(0, 1), (1, 3)]]
    results = fit(ILLNESS_DEATH, histories(*subjects))
    (text,) = (text for text in results.summary["warnings"] if "well -> dead heads for zero" in text)
    assert "from well to dead once" in text and "data.continuous" in text and "Remove" not in text


def test_hazards_that_cannot_be_told_apart_are_named():
    data = illness_death_cohort(300, 5).query("state != 2").replace({"state": {3: "gone"}})
    spec = {
        "states": {"well": 1, "one": None, "other": None},
        "data": {"exact_entry": ["one", "other"], "censored": {"gone": ["one", "other"]}},
        "transitions": ["well -> one", "well -> other"],
    }
    warning = next(text for text in fit(spec, data).summary["warnings"] if "cannot identify" in text)
    assert "well -> one" in warning and "well -> other" in warning


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"derive": {"months": "dage * 12"}, "defaults": {"covariates": ["dage", "months"]}},
            "collinear: dage, months",
        ),
        ({"defaults": {"hazard": "gompertz", "covariates": ["years"]}}, "collinear: slope, years"),
        ({"derive": {"one": "1"}, "defaults": {"covariates": ["one"]}}, "same in all the rows"),
        ({"defaults": {"hazard": {"form": "piecewise", "breaks": [50]}}}, "from_50"),
        ({"defaults": {"hazard": "weibull"}, "time": {"grid": "visits", "evaluate": "left"}}, "t > 0"),
        ({"defaults": {"hazard": "weibull"}, "time": {"origin": 1}}, "t > 0"),
        ({"constraints": [{"equal": "slope"}]}, "None of these transitions has the term slope"),
        ({"defaults": {"start": {"slope": 1}}}, "has no term slope"),
        ({"defaults": {"hazard": "gompertz", "values": {"slope": 1}}}, "lacks intercept"),
        ({"fit": {"max_iterations": 0}}, "needs `values`"),
        ({"defaults": {"covariates": ["dage", {"smooth": "dage"}]}}, r"collinear: intercept, dage, smooth\(dage\)"),
        ({"constraints": [{"fix": "intercept", "value": -2}], "bootstrap": {"replicates": 5}}, "no variance to find"),
        ({"profiles": {"p": {"dage": 3}}}, "no covariate dage"),
        ({"intervals": {"method": "metropolis"}, "data": CAV_FOUR["data"] | {"cluster": "dage"}}, "true likelihood"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(InputError, match=words):
        fit(CAV_FOUR | change)


def test_the_higher_of_a_gompertz_s_two_maxima_is_found_unasked():
    spec = CAV_THREE | {"derive": {}, "defaults": {"hazard": "gompertz"}}
    found, gentle = (
        fit(spec),
        fit(spec | {"constraints": [{"fix": "slope", "value": -0.33, "transitions": ["well -> dead"]}]}),
    )
    assert coefficient(found, "well -> dead", "slope").estimate < -4
    assert found.tables["maxima"]["minus2loglik"].max() == pytest.approx(gentle.summary["minus2loglik"], abs=0.02)
    assert found.summary["minus2loglik"] < gentle.summary["minus2loglik"] - 9


def test_a_constraint_matches_an_interaction_in_either_order():
    moves = {
        "well -> cav": {"covariates": ["sex:dage"]},
        "well -> dead": {"covariates": ["dage:sex"]},
        "cav -> dead": None,
    }
    assert (
        fit(CAV_THREE | {"derive": {}, "transitions": moves, "constraints": [{"equal": "sex:dage"}]}).summary[
            "n_parameters"
        ]
        == 4
    )


def test_a_smooth_effect_cannot_equal_a_linear_one():
    moves = {
        "well -> cav": {"covariates": ["dage"]},
        "well -> dead": {"covariates": [{"smooth": "dage"}]},
        "cav -> dead": None,
    }
    with pytest.raises(InputError, match="smooth on some"):
        fit(CAV_THREE | {"derive": {}, "transitions": moves, "constraints": [{"equal": "dage"}]})


@pytest.mark.parametrize("start", [{"intercept": 30}, {"intercept": 900}, {"intercept": -2, "dage": 5}])
def test_a_wild_start_is_set_aside_with_a_warning(start):
    summary = fit(COVARIATES, overrides=[f"defaults.start={start}"]).summary
    assert summary["minus2loglik"] == pytest.approx(3886.77028, abs=1e-4)
    assert any("far worse than crude rates" in text for text in summary["warnings"])


def test_a_rare_reference_level_is_not_taken_for_collinearity(monkeypatch):
    monkeypatch.setattr(metric, "SAMPLE", 50)
    data = illness_death_cohort(2000, 6)
    data["group"] = np.where(data["id"].isin([501, 502, 503]), "a", np.where(data["x"] == 1, "b", "c"))
    spec = ILLNESS_DEATH | {"defaults": {"covariates": ["group"]}, "constraints": [{"equal": "group"}]}
    assert fit(spec, data).estimates["std_error"].notna().all()


def test_saving_memory_on_large_data_changes_no_result(monkeypatch):
    spec = thesis_model({"form": "spline", "size": 4})
    kept = fit(spec)
    monkeypatch.setattr(likelihood, "KEEP_HALVED", 0)
    pd.testing.assert_frame_equal(fit(spec).estimates, kept.estimates, check_exact=True)


def test_a_period_without_events_is_not_called_a_move_that_never_happens():
    data = histories(*([(0, "a"), (2 + number / 10, "dead")] for number in range(30)))
    spec = {"states": ["a", "dead"], "data": {"exact_entry": ["dead"]}}
    results = fit(spec | {"transitions": {"a -> dead": {"hazard": {"form": "piecewise", "breaks": [1]}}}}, data)
    assert "period has no events" in results.summary["warnings"][0]
    later = quiet(api.hazards, results, 3).iloc[0]
    assert later.estimate == pytest.approx(1 / 2.45, rel=1e-3) and later.lower < 0.75 * later.estimate


def test_collinear_factors_with_many_levels_are_named_briefly():
    data = histories(*([(0, 1), (1, 1 + subject % 2)] for subject in range(120)))
    data["town"] = [f"t{subject // 4:02}" for subject in range(len(data))]
    data["clinic"] = data["town"]
    spec = {"states": {"a": 1, "b": 2}, "data": {"exact_entry": []}, "transitions": ["a -> b"]}
    with pytest.raises(InputError, match=r"collinear: town\(t01\), .* 108 others, .*clinic\(t59\)\. ") as caught:
        fit(spec | {"defaults": {"covariates": ["town", "clinic"]}}, data)
    assert len(str(caught.value)) < 500


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"fit": {"starts": [{"well -> cav": {"slop": 1}}]}}, "has no term slop"),
        (
            {
                "fit": {"max_iterations": 0},
                "defaults": {
                    "hazard": {"form": "spline", "size": 4},
                    "values": {"intercept": -2, "spline.1": 0, "spline.2": 0, "spline.3": 0},
                },
            },
            "No λ can be chosen",
        ),
    ],
)
def test_check_refuses_what_the_fit_would(more, words):
    with pytest.raises(InputError, match=words):
        quiet(api.check, CAV_THREE | more, CAV)
