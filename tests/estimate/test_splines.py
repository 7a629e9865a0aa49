"""Spline bases against their definitions, and smoothing against known limits and recovery of truth."""

import numpy as np
import pytest
from models import (
    ILLNESS_DEATH,
    assert_gradient,
    fit,
    histories,
    illness_death_cohort,
    likelihood_at_values,
    quiet,
    thesis_model,
)
from scipy import integrate, interpolate

from msm_cli import api
from msm_cli.model.splines import Spline

VISITS = {"time": {"grid": "visits", "evaluate": "left"}}
SURVIVAL = {"states": ["a", "dead"], "data": {"exact_entry": ["dead"]}, "transitions": ["a -> dead"]}


def test_the_cubic_penalty_is_the_integrated_squared_second_derivative():
    knots, coefficients = (0.0, 0.5, 2.0, 3.0, 7.0), np.array([0.3, -1.0, 0.8, 0.1])
    spline = Spline("cubic", knots, 2)
    curve = interpolate.CubicSpline(knots, [-coefficients.sum(), *coefficients], bc_type="natural")
    x = np.linspace(0, 7, 30)
    np.testing.assert_allclose(coefficients @ spline.columns(x), curve(x), atol=1e-12)
    np.testing.assert_allclose(
        coefficients @ spline.columns(np.array([-30.0, 40.0])), curve([0, 7]) + curve([0, 7], 1) * [-30, 33]
    )
    roughness = integrate.quad(lambda t: curve(t, 2) ** 2, 0, 7, points=knots)[0]
    assert coefficients @ spline.penalty @ coefficients == pytest.approx(roughness)


def test_the_pspline_basis_is_equally_spaced_b_splines():
    spline, coefficients = Spline("pspline", (0.0, 1.0, 2.0), 2), np.array([0.3, -1.0, 0.8, 0.1])
    full = np.array([-coefficients.sum(), *coefficients])
    at_knots = np.convolve(full, [1 / 6, 4 / 6, 1 / 6], "valid")
    np.testing.assert_allclose(coefficients @ spline.columns(np.arange(3.0)), at_knots, atol=1e-14)
    assert coefficients @ spline.penalty @ coefficients == pytest.approx((np.diff(full, 2) ** 2).sum())


def test_gradient_with_a_spline_baseline_and_a_smooth_effect():
    values = {"intercept": -1, "spline.1": 0.3, "spline.2": -0.2, "smooth(x).1": 0.1, "smooth(x).2": 0.4}
    move = {
        "hazard": {"form": "spline", "knots": [0, 2, 5]},
        "covariates": [{"smooth": "x", "knots": [-1, 0, 2]}],
        "values": values,
    }
    moves = {
        "well -> ill": move,
        "well -> dead": {"values": {"intercept": -2}},
        "ill -> dead": {"equals": "2 * q(well, ill)"},
    }
    assert_gradient(*likelihood_at_values(ILLNESS_DEATH | {"transitions": moves}, illness_death_cohort(20, 1)))


def test_automatic_smoothing_gets_past_the_local_minimum_on_cav():
    summary = fit(thesis_model({"form": "spline", "size": 7}, **VISITS)).summary
    assert summary["aic"] < 2931.7  # the thesis's figure; the local minimum is 2932.85
    assert summary["edf"] == pytest.approx(5 + sum(spline["edf"] for spline in summary["splines"]))


@pytest.mark.parametrize("basis", ["cubic", "pspline"])
def test_an_infinitely_stiff_spline_is_a_gompertz(basis):
    stiff = fit(thesis_model({"form": "spline", "basis": basis, "size": 6, "lambda": 1e10}, **VISITS)).summary
    assert stiff["converged"]
    assert (stiff["aic"], stiff["edf"]) == pytest.approx((2932.953, 8), abs=2e-3)


def test_a_list_of_lambdas_is_searched_by_aic():
    def model(weights):
        moves = {
            "well -> cav": {"hazard": {"form": "spline", "size": 6, "lambda": weights}},
            "well -> dead": None,
            "cav -> dead": None,
        }
        return thesis_model("gompertz", transitions=moves, **VISITS)

    searched, single = fit(model([0.1, 30, 1e5])), [fit(model(weight)).summary["aic"] for weight in (0.1, 30, 1e5)]
    np.testing.assert_allclose(searched.tables["lambda_search"]["aic"], single, atol=2e-3)
    assert searched.summary["aic"] == pytest.approx(min(single), abs=1e-3)


@pytest.mark.parametrize("criterion", ["ubre", "reml"])
def test_a_curved_effect_is_recovered_and_a_flat_baseline_stays_straight(criterion):
    rng = np.random.default_rng(7)
    x = rng.uniform(-2, 2, 3000)
    times = rng.exponential(np.exp(1 - np.sin(2 * x)))
    data = histories(*([(0, "a"), (min(t, 4), "dead" if t < 4 else "a")] for t in times), x=x)
    defaults = {"hazard": {"form": "spline", "size": 6}, "covariates": [{"smooth": "x"}]}
    results = fit(SURVIVAL | {"defaults": defaults, "fit": {"smoothing": criterion}}, data)
    baseline, effect = results.summary["splines"]
    assert baseline["edf"] < 3 < 5 < effect["edf"]
    for value in (-1.5, -0.7, 0, 0.8, 1.6):
        row = quiet(api.hazards, results, 1, covariates={"x": value}).iloc[0]
        assert abs(row.estimate - np.exp(np.sin(2 * value) - 1)) < 3 * row.std_error


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("hazard", [{}, {"knots": [0, 2, 4, 30, 60, 90]}, {"basis": "pspline"}], ids=str)
def test_a_spline_with_ten_events_shrinks_or_is_named(seed, hazard):
    results = fit(ILLNESS_DEATH | {"defaults": {"hazard": {"form": "spline"} | hazard}}, illness_death_cohort(18, seed))
    assert results.summary["converged"]
    text = " ".join(results.summary["warnings"])
    assert all(spline["edf"] < 4.5 or spline["target"] in text for spline in results.summary["splines"])


def test_a_shared_spline_is_one_penalty():
    shared = [{"equal": "spline", "transitions": ["any -> dead"]}]
    summary = fit(thesis_model({"form": "spline", "size": 5}, constraints=shared, **VISITS)).summary
    assert summary["n_parameters"] == 3 + 6 + 2 * 4
    assert summary["splines"][1]["lambda"] == summary["splines"][2]["lambda"]


def test_a_spline_at_midpoints_with_exact_deaths_is_warned_of():
    spec = thesis_model({"form": "spline", "size": 4, "lambda": 10}, time={"grid": "visits", "evaluate": "midpoint"})
    assert any("moves its interval's midpoint" in text for text in fit(spec).summary["warnings"])


def lifetimes(log_hazard, seed):
    """400 subjects, followed to death or to time 10."""
    grid = np.linspace(0, 10, 1001)
    cumulative = integrate.cumulative_trapezoid(np.exp(log_hazard(grid)), grid, initial=0)
    times = np.interp(np.random.default_rng(seed).exponential(size=400), cumulative, grid)
    return histories(*([(0, "a"), (t, "dead" if t < 10 else "a")] for t in times))


def wiggle_warnings(results):
    return [text for text in results.summary["warnings"] if "wigglier" in text]


def test_ubre_warns_of_wiggles_in_a_straight_hazard_and_foretells_reml_s_edf():
    spec = SURVIVAL | {"defaults": {"hazard": "spline"}}
    data = lifetimes(lambda t: -2.6 + 0.1 * t, seed=13)
    by_ubre = fit(spec, data)
    by_reml = fit(spec | {"fit": {"smoothing": "reml"}}, data)
    assert by_ubre.summary["splines"][0]["edf"] > 4
    (warning,) = wiggle_warnings(by_ubre)
    assert f"about {by_reml.summary['splines'][0]['edf']:.1f}" in warning
    assert not wiggle_warnings(by_reml)
    assert not wiggle_warnings(fit(SURVIVAL | {"defaults": {"hazard": {"form": "spline", "lambda": 0.1}}}, data))


def test_ubre_does_not_warn_of_true_bends():
    results = fit(SURVIVAL | {"defaults": {"hazard": "spline"}}, lifetimes(lambda t: -2.2 + np.sin(t / 1.6), seed=0))
    assert results.summary["splines"][0]["edf"] > 3  # enough to be warned of, if REML found it straight
    assert not wiggle_warnings(results)
