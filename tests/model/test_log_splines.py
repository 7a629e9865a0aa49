"""`hazard: {form: spline, axis: log}`"""

import numpy as np
import pytest
from models import assert_gradient, fit, histories, likelihood_at_values, quiet
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.spec.load import load_spec

KNOTS = np.array([0.2, 1.0, 3.0, 6.0])
TWO_STATES = {"states": {"well": 1, "dead": 2}, "data": {"exact_entry": ["dead"]}, "intervals": {"draws": 200}}
LOG_SPLINE = {"form": "spline", "axis": "log"}
BENT = np.array([-0.6, -1.4, -1.7, -1.1])  # log-hazards at the knots


def through(log_hazards, origin=0.0):
    """The transition whose log-hazard has these values at the knots."""
    level = log_hazards.mean()
    values = {f"spline.{number}": value - level for number, value in enumerate(log_hazards[1:], 1)}
    return {"hazard": LOG_SPLINE | {"knots": KNOTS + origin}, "values": {"intercept": level} | values}


def two_states(transition, **more):
    return TWO_STATES | {"transitions": {"well -> dead": transition}} | more


def hazard(t):
    curve = CubicSpline(np.log(KNOTS), BENT, bc_type="natural")
    nearest = np.log(np.clip(t, KNOTS[0], KNOTS[-1]))
    return np.exp(curve(nearest) + curve(nearest, 1) * (np.log(t) - nearest))


def cumulative(t):
    return quad(hazard, 0, t, points=KNOTS[t > KNOTS], epsabs=1e-11)[0]


@pytest.fixture(scope="module")
def deaths():
    times = 3 * np.random.default_rng(1).weibull(0.6, 300)
    return histories(*([(0, 1), (min(time, 8), 2 if time < 8 else 1)] for time in times))


@pytest.mark.parametrize("origin", [0.0, 65.0])
def test_likelihood_from_the_origin_against_quadrature(origin):
    data = histories(*([(origin, 1), (origin + time, state)] for time, state in [(0.05, 2), (2, 2), (9, 1)]))
    spec = two_states(through(BENT, origin), time={"origin": origin})
    likelihood, free = likelihood_at_values(spec, data)
    expected = np.log(hazard(0.05) * hazard(2)) - cumulative(0.05) - cumulative(2) - cumulative(9)
    assert likelihood.value(free) == pytest.approx(expected, abs=1e-5)
    assert_gradient(likelihood, free)


def test_on_the_time_in_state_it_runs_from_each_entry():
    spec = {
        "states": {"well": 1, "ill": 2, "dead": 3},
        "data": {"exact_entry": ["dead"]},
        "transitions": {
            "well -> ill": {"values": {"intercept": 0}},
            "ill -> dead": through(BENT) | {"clock": "time_in_state"},
        },
    }
    likelihood, free = likelihood_at_values(spec, histories([(0, 1), (1, 2), (4, 3)]))
    expected, _ = quad(lambda onset: np.exp(-onset - cumulative(4 - onset)) * hazard(4 - onset), 0, 1)
    assert likelihood.value(free) == pytest.approx(np.log(expected), abs=1e-5)


def test_predictions_and_simulated_lives_follow_it():
    spec = two_states(through(BENT), simulate={"subjects": 4000, "visits": {"every": 10, "until": 10}})
    times = [0.05, 2.0, 9.0]
    expected = np.exp([-cumulative(time) for time in times])
    table = quiet(api.predict, spec, 0, times).query("to_state == 'well' and from_state == 'well'")
    np.testing.assert_allclose(table["estimate"], expected, atol=1e-5)
    died_at = api.simulate(spec).query("state == 2")["time"]
    np.testing.assert_allclose([1 - (died_at <= time).sum() / 4000 for time in times], expected, atol=0.025)


@pytest.mark.parametrize("basis", ["cubic", "pspline"])
def test_held_straight_it_is_the_weibull(deaths, basis):
    weibull = fit(two_states({"hazard": "weibull"}), deaths)
    spline = fit(two_states({"hazard": LOG_SPLINE | {"basis": basis, "size": 5, "lambda": 1e8}}), deaths)
    times = [1e-6, 1, 50]
    expected = quiet(api.hazards, weibull, times)["estimate"]
    np.testing.assert_allclose(quiet(api.hazards, spline, times)["estimate"], expected, rtol=5e-3)
    assert spline.summary["aic"] == pytest.approx(weibull.summary["aic"], abs=0.02)


def test_a_folder_keeps_its_knots(deaths, tmp_path):
    spec = two_states({"hazard": LOG_SPLINE | {"size": 5}}, fit={"smoothing": "reml"})
    results = fit(spec, deaths, output=tmp_path / "fit", report=False)
    assert list(results.fitted.model.facts.knots) == ["cubic(log time in well, 5)"]
    saved = quiet(api.hazards, tmp_path / "fit", [0.01, 4])
    np.testing.assert_allclose(
        saved[["estimate", "lower"]], quiet(api.hazards, results, [0.01, 4])[["estimate", "lower"]]
    )


@pytest.mark.parametrize(("constraints", "first_knot"), [([], 1.0), ([{"equal": "spline"}], 0.01)])
def test_knots_start_when_the_state_is_first_seen_unless_shared(constraints, first_knot):
    spec = TWO_STATES | {"states": {"well": 1, "ill": 2, "dead": 3}, "constraints": constraints}
    spec |= {"transitions": ["well -> ill", "ill -> dead"], "defaults": {"hazard": LOG_SPLINE | {"size": 3}}}
    spec = load_spec(spec)
    data = histories([(0, 1), (0.01, 3)], [(0, 1), (1, 2), (2, 2), (3, 2), (4, 3)], [(0, 1), (2, 1), (5, 1)])
    _, when_ill = Model(spec, data_facts(spec, load_panel(spec, data))).hazards.splines
    assert when_ill.spline.knots[0] == pytest.approx(first_knot)


def test_it_contains_the_weibull_but_not_the_gompertz(deaths):
    spline = fit(two_states({"hazard": LOG_SPLINE | {"size": 5, "lambda": 1}}), deaths)
    for form, is_tested in [("weibull", True), ("gompertz", False)]:
        table = quiet(api.compare, fit(two_states({"hazard": form}), deaths), spline)
        assert np.isfinite(table["p_value"][1]) == is_tested


def test_a_shape_that_cannot_be_integrated_is_restrained_with_a_warning():
    steep = through(-1.5 * np.log(KNOTS) - 3)  # a shape of -0.5
    steep["hazard"]["lambda"] = 1
    spec = two_states(steep, fit={"max_iterations": 0})
    data = histories([(0, 1), (0.5, 2)], [(0, 1), (7, 1)])
    with pytest.warns(api.MsmWarning) as caught:
        results = api.fit(spec, data)
    assert any("restrained" in str(warning.message) for warning in caught)
    early, later = np.log(quiet(api.hazards, results, [1e-4, 1e-3])["estimate"])
    assert 1 + (later - early) / np.log(10) == pytest.approx(0.1, abs=1e-3)


def test_gradient_where_the_shape_is_restrained():
    spec = two_states(through(-0.9 * np.log(KNOTS) - 3))
    assert_gradient(*likelihood_at_values(spec, histories([(0, 1), (0.5, 2)], [(0, 1), (7, 1)])))


def test_data_that_start_late_leave_the_shape_free():
    spec = two_states(through(-3 * np.log(KNOTS)))
    likelihood, free = likelihood_at_values(spec, histories([(1, 1), (2, 1)]))
    assert likelihood.value(free) == pytest.approx(-3 / 8, abs=1e-6)


@pytest.mark.parametrize(
    ("hazard", "first", "message"),
    [
        ({"form": "weibull", "axis": "log"}, 0, "form: spline"),
        (LOG_SPLINE | {"knots": [-1, 0, 1]}, 0, "not their logarithms"),
        (LOG_SPLINE | {"knots": [1, 2, 3]}, -1, "log-time spline hazard is defined only for t > 0"),
    ],
)
def test_refusals(hazard, first, message):
    with pytest.raises(InputError, match=message):
        fit(two_states({"hazard": hazard}), histories([(first, 1), (2, 2)], [(0, 1), (3, 1)]))
