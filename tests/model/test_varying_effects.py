"""`{smooth: time, by: treated}`"""

import numpy as np
import pytest
from models import assert_gradient, fit, histories, likelihood_at_values, quiet

from msm_cli import api
from msm_cli.errors import InputError
from msm_cli.predict.curves import varying_effect
from msm_cli.report.coefficients import annotated_estimates
from msm_cli.report.plots.fit_plots import fit_plans

TWO_STATES = {"states": {"well": 1, "dead": 2}, "data": {"exact_entry": ["dead"]}, "intervals": {"draws": 300}}
BY_TREATED = {"smooth": "time", "by": "treated", "size": 6}


def two_states(**transition):
    return TWO_STATES | {"transitions": {"well -> dead": transition}}


def waning(time):
    return -1.5 * np.exp(-time / 1.5)


@pytest.fixture(scope="module")
def trial():
    """Simulated here, by inverting the cumulative hazard."""
    rng = np.random.default_rng(3)
    grid = np.linspace(0, 6, 2001)
    treated = np.arange(3000) % 2
    subjects = []
    cumulative = [np.cumsum(0.2 * np.exp(0.1 * grid + arm * waning(grid))) * grid[1] for arm in (0, 1)]
    for arm in treated:
        time = np.interp(rng.exponential(), cumulative[arm], grid) + 1e-3
        subjects.append([(0, 1), (time, 2 if time < 6 else 1)])
    return histories(*subjects, treated=treated)


def fitted_with(trial, covariates):
    spec = two_states(hazard={"form": "spline", "size": 5}, covariates=covariates)
    return fit(spec | {"fit": {"smoothing": "reml"}}, trial)


@pytest.fixture(scope="module")
def results(trial):
    return fitted_with(trial, [BY_TREATED])


def test_a_waning_effect_is_recovered_beside_a_baseline_spline(results):
    curve = varying_effect(results.fitted, "time", "treated")
    truth = waning(curve["value"])
    assert np.abs(np.log(curve["estimate"]) - truth).max() < 0.3
    assert np.exp(truth).between(curve["lower"], curve["upper"]).mean() > 0.9
    assert curve["upper"].iloc[0] < 0.5 < curve["lower"].iloc[-1]
    baseline, effect = results.summary["splines"]
    assert effect["term"] == "smooth(time):treated"
    assert effect["edf"] > baseline["edf"]


def test_its_figure_is_the_ratio_of_the_arms_hazards(results):
    [plan] = [plan for plan in fit_plans(results) if plan.title == "The effect of treated by time"]
    chart = plan.make().chart
    rows = chart.table.iloc[[0, 40]]
    treated, control = (quiet(api.hazards, results, rows["value"], covariates={"treated": arm}) for arm in (1, 0))
    np.testing.assert_allclose(rows["estimate"], treated["estimate"] / control["estimate"])
    assert b"treated: 1 vs 0" in chart.images("svg")[0]
    assert annotated_estimates(results).set_index("term")["note"]["treated"] == "average over time"


def test_listing_the_plain_covariate_changes_nothing(trial, results):
    listed = fitted_with(trial, ["treated", BY_TREATED])
    assert listed.summary["n_parameters"] == results.summary["n_parameters"]
    assert listed.summary["aic"] == pytest.approx(results.summary["aic"], abs=0.02)


def straight(title, slope):
    """With knots at 0, 2 and 4: slope * (x - 2)."""
    return {f"{title}.1": 0.0, f"{title}.2": 2 * slope}


def test_a_factor_has_a_curve_and_a_penalty_for_each_level_but_the_reference():
    values = {"intercept": -1, "arm(b)": 0.3, "arm(c)": -0.2}
    values |= straight("smooth(time):arm(b)", 0.1) | straight("smooth(time):arm(c)", -0.4)
    spec = two_states(covariates=[{"smooth": "time", "by": "arm", "knots": [0, 2, 4]}], values=values)
    likelihood, free = likelihood_at_values(spec, histories(*[[(0, 1), (3, 2)]] * 3, arm=["a", "b", "c"]), slack=1e-5)
    expected = -1 - 3 * np.exp(-1)
    for level, slope in [(-0.7, 0.1), (-1.2, -0.4)]:
        expected += level + slope - np.exp(level - 2 * slope) * np.expm1(3 * slope) / slope
    assert likelihood.value(free) == pytest.approx(expected, abs=1e-6)
    assert len(likelihood.model.penalties) == 2
    assert_gradient(likelihood, free)


def test_a_number_s_effect_may_change_with_another_covariate():
    values = {"intercept": -1, "dose": 0.2} | straight("smooth(size):dose", 0.5)
    spec = two_states(covariates=[{"smooth": "size", "by": "dose", "knots": [0, 2, 4]}], values=values)
    table = quiet(api.hazards, spec, [1], covariates={"size": 3, "dose": 2.5})
    assert table["estimate"].item() == pytest.approx(np.exp(-1 + 2.5 * (0.2 + 0.5)))


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ([{"smooth": "time", "by": "time"}], "cannot change its own effect"),
        ([BY_TREATED, BY_TREATED], "repeats an earlier covariate"),
        ([BY_TREATED | {"by": "treatd"}], "treatd"),
        ([BY_TREATED, "time:treated"], "collinear"),
    ],
)
def test_refusals(trial, covariates, message):
    with pytest.raises(InputError, match=message):
        fit(two_states(covariates=covariates), trial.head(100))
