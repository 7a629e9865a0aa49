"""True paths against closed forms, an ODE solver, and the semi-Markov predictions."""

import numpy as np
import pytest
from models import quiet
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from msm_cli import api
from msm_cli.errors import InputError
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.simulate.trajectories import Process, latest_row
from msm_cli.spec.load import load_spec

SIZE = 50_000


def model(transitions, **more):
    states = ["a", "b", "dead"] if len(transitions) > 1 else ["a", "dead"]
    return {"states": states, "data": {"exact_entry": ["dead"]}, "transitions": transitions} | more


def draw(spec, start, end, duration=0.0, size=SIZE, rng=None):
    fitted = Fitted.from_values(load_spec(spec))
    spells = Stretches.of(np.zeros(size, int), np.full(size, float(start)), np.full(size, end - start), duration)
    process = Process(fitted.model, fitted.values, CovariateTable(fitted.spec, {}))
    return process.draw(spells, np.zeros(size, int), rng or np.random.default_rng(1))


def occupancy(paths, time):
    return np.bincount(paths.state[paths.row_at(np.arange(SIZE), np.full(SIZE, time))], minlength=3) / SIZE


def assert_shares(found, expected):
    expected = np.asarray(expected)
    assert (np.abs(found - expected) <= 4 * np.sqrt(expected * (1 - expected) / SIZE)).all(), (found, expected)


class KnownThresholds:
    """Stands in for a generator, so that each time of death has a closed form."""

    values = np.geomspace(1e-6, 8, 200)

    def standard_exponential(self, size):
        return self.values.copy()

    def random(self, size):
        return np.zeros(size)


def do_without_the_kernel(monkeypatch):
    monkeypatch.setattr("msm_cli.simulate.trajectories.log_linear_rates", lambda *arguments: None)


def weibull(shape):
    return {"hazard": "weibull", "values": {"intercept": -0.5, "log_shape": np.log(shape)}}


CUMULATIVE = {
    "gompertz": (
        {"hazard": "gompertz", "values": {"intercept": -9, "slope": 0.4}},
        lambda t: np.exp(-9) * np.expm1(0.4 * t) / 0.4,
    ),
    "weibull 0.09": (weibull(0.09), lambda t: np.exp(-0.5) * t**0.09),
    "weibull 4": (weibull(4), lambda t: np.exp(-0.5) * t**4),
    "weibull in state": (weibull(0.3) | {"clock": "time_in_state"}, lambda t: np.exp(-0.5) * t**0.3),
    "lognormal": (
        {"hazard": "lognormal", "values": {"meanlog": 1, "log_sdlog": np.log(0.3)}},
        lambda t: -stats.lognorm.logsf(t, 0.3, scale=np.e),
    ),
    "piecewise": (
        {"hazard": {"form": "piecewise", "breaks": 2}, "values": {"intercept": -2, "from_2": 1}},
        lambda t: np.exp(-2) * np.minimum(t, 2) + np.exp(-1) * np.maximum(t - 2, 0),
    ),
}


@pytest.mark.parametrize("name", CUMULATIVE)
def test_a_stay_ends_where_the_integrated_hazard_reaches_its_threshold(name, monkeypatch):
    do_without_the_kernel(monkeypatch)
    settings, cumulative = CUMULATIVE[name]
    paths = draw(model({"a -> dead": settings}), 0, 30.0, size=200, rng=KnownThresholds())
    died = np.diff(paths.starts) == 2
    assert np.array_equal(died, KnownThresholds.values < cumulative(30.0))
    assert cumulative(paths.time[paths.state == 1]) == pytest.approx(KnownThresholds.values[died], abs=1e-5)


def test_a_stay_at_a_constant_hazard_is_its_threshold_over_the_rate():
    paths = draw(model({"a -> dead": {"values": {"intercept": -1}}}), 0, 3.0, size=200)
    lives = np.random.default_rng(1).standard_exponential(200) / np.exp(-1)
    assert np.array_equal(np.diff(paths.starts) == 2, lives < 3)
    assert paths.time[paths.state == 1] == pytest.approx(lives[lives < 3], rel=1e-12)


@pytest.mark.parametrize(("intercept", "slope"), [(-9, 0.4), (0, -1.5), (-3, 1e-12), (-300, 20), (5, -11), (-600, 40)])
def test_a_gompertz_stay_has_its_closed_form_however_steep(intercept, slope):
    transition = {"hazard": "gompertz", "values": {"intercept": intercept, "slope": slope}}
    paths = draw(model({"a -> dead": transition}), 0, 30.0, size=200)
    thresholds = np.random.default_rng(1).standard_exponential(200)
    with np.errstate(invalid="ignore"):  # a fading hazard may never add up to the threshold
        lives = np.log1p(thresholds * slope / np.exp(intercept)) / slope
    assert np.array_equal(np.diff(paths.starts) == 2, lives < 30)
    assert paths.time[paths.state == 1] == pytest.approx(lives[lives < 30], rel=1e-7)


def test_a_longer_history_is_allowed_more_moves():
    rate = {"values": {"intercept": 0}}
    fitted = Fitted.from_values(load_spec({"states": ["a", "b"], "transitions": {"a -> b": rate, "b -> a": rate}}))
    spells = Stretches.of(np.zeros(2, int), np.zeros(2), np.array([10.0, 5000.0]), 0.0)

    def lives(planned_rows):
        process = Process(fitted.model, fitted.values, CovariateTable(fitted.spec, {}), np.array(planned_rows))
        return process.draw(spells, np.zeros(2, int), np.random.default_rng(1))

    assert np.diff(lives([5, 2000]).starts)[1] == pytest.approx(5000, abs=4 * np.sqrt(5000))
    with pytest.raises(InputError, match="moves over 2,050 times"):
        lives([2000, 5])


@pytest.mark.parametrize("slopes", [None, (0.1, -0.15, -0.3, 0.0)])
def test_the_kernel_gives_the_same_lives_as_the_general_method(slopes, monkeypatch):
    """It is given too little room for all the moves at once."""
    monkeypatch.setattr("msm_cli.simulate.trajectories.MOVES_AT_ONCE", 64)
    rng = np.random.default_rng(2)
    owner = np.repeat(np.arange(50), 6)
    length = rng.choice([0.0, 1.0, 4.0], (50, 6))
    start = length.cumsum(axis=1) - length
    spells = Stretches(np.arange(300), start.ravel(), length.ravel(), np.zeros(300), owner)
    table = {"x": np.where(spells.length > 0, rng.normal(size=300), np.nan)}
    first_states = rng.integers(0, 3, 50)
    intercepts = {"a -> b": 0.0, "b -> a": 0.5, "a -> dead": -4.0, "b -> dead": -2.0}
    transitions = {
        label: {"covariates": ["x"], "values": {"intercept": intercept, "x": 0.7}}
        for label, intercept in intercepts.items()
    }
    for transition, slope in zip(transitions.values(), slopes or (), strict=False):
        transition["hazard"] = "gompertz"
        transition["values"]["slope"] = slope
    fitted = Fitted.from_values(load_spec(model(transitions)))
    process = Process(fitted.model, fitted.values, CovariateTable(fitted.spec, table))

    assert fitted.model.hazards.log_linear
    compiled = process.draw(spells, first_states, np.random.default_rng(3))
    do_without_the_kernel(monkeypatch)
    general = process.draw(spells, first_states, np.random.default_rng(3))
    assert len(compiled.time) > 200
    assert np.array_equal(compiled.starts, general.starts)
    assert np.array_equal(compiled.state, general.state)
    assert compiled.time == pytest.approx(general.time, abs=1e-8)


def test_occupancy_with_recovery_jumps_a_spline_and_equals_matches_an_ode_solver():
    knots = [0, 2, 5, 9]
    spline = {"hazard": {"form": "spline", "knots": knots}}
    spline["values"] = {"intercept": -1, "spline.1": 0.8, "spline.2": -0.9, "spline.3": 0.5}
    spec = model(
        {
            "a -> b": spline,
            "b -> a": {"covariates": ["late", "time"], "values": {"intercept": -1.5, "late": 1.2, "time": -0.1}},
            "a -> dead": {"hazard": "weibull", "values": {"intercept": -3.5, "log_shape": 0.4}},
            "b -> dead": {"equals": "3 * q(a, dead)"},
        },
        derive={"late": "time > 3.3"},
    )
    rates = quiet(api.hazards, spec, [0.001, *knots[1:]]).query("transition == 'a -> b'")["estimate"]
    onset = CubicSpline([0.001, *knots[1:]], np.log(rates), bc_type="natural")

    def flow(t, p):
        ab, ba, ad = np.exp(onset(t)), np.exp(-1.5 + 1.2 * (t > 3.3) - 0.1 * t), np.exp(-3.1) * t ** np.expm1(0.4)
        return p @ [[-ab - ad, ab, ad], [ba, -ba - 3 * ad, 3 * ad], [0, 0, 0]]

    times = [1, 3.5, 8]
    expected = solve_ivp(flow, (0.5, 8), [1.0, 0, 0], t_eval=times, rtol=1e-9, atol=1e-12).y.T
    paths = draw(spec, 0.5, 8)
    for time, shares in zip(times, expected, strict=True):
        assert_shares(occupancy(paths, time), shares)


def test_two_hazards_that_are_infinite_at_the_start_follow_each_other():
    """With one shape for all, t^shape is the clock of a homogeneous chain."""
    paths, rate = draw(model({"a -> b": weibull(0.09), "b -> dead": weibull(0.09)}), 0, 5.0), np.exp(-0.5)
    for time in (1e-12, 5):
        moves = stats.poisson(rate * time**0.09)
        assert_shares(occupancy(paths, time), [moves.pmf(0), moves.pmf(1), moves.sf(1)])


@pytest.mark.parametrize("recovery", [False, True])
def test_semi_markov_predictions_match_a_large_simulation(recovery):
    transitions = {
        "a -> b": {"hazard": "gompertz", "values": {"intercept": -1.5, "slope": 0.05}},
        "a -> dead": {"values": {"intercept": -3}},
        "b -> dead": {"covariates": ["time_in_state"], "values": {"intercept": -0.7, "time_in_state": -0.4}},
    }
    if recovery:
        transitions["a -> dead"] = {"covariates": ["early"], "values": {"intercept": -3, "early": 1}}
        transitions["b -> a"] = weibull(0.6) | {"clock": "time_in_state"}
    spec, duration = model(transitions, derive={"early": "time_in_state < 2"}), 0.5
    paths = draw(spec, 1, 9.0, duration)
    predicted = quiet(api.predict, spec, 1, [3, 9], time_in_state=duration).query("from_state == 'a'")
    for time, rows in predicted.groupby("to_time"):
        assert_shares(occupancy(paths, time), rows["estimate"])

    ends = np.where(np.diff(paths.subject, append=-1) == 0, np.roll(paths.time, -1), 9.0)
    expected = quiet(api.expectancy, spec, 1, 9, time_in_state=duration).query("from_state == 'a'")["estimate"]
    for state in (0, 1):
        years = np.bincount(paths.subject, (ends - paths.time) * (paths.state == state))
        assert years.mean() == pytest.approx(expected.iloc[state], abs=4 * stats.sem(years))


@pytest.mark.parametrize("in_order", [True, False])
def test_the_latest_row_is_that_of_a_search_in_each_subjects_times(in_order):
    rng = np.random.default_rng(1)
    by_subject = [np.sort(rng.integers(0, 40, size)).astype(float) for size in (1, 60, 2, 9, 30)]
    starts = np.cumsum([0, *map(len, by_subject)])
    questions = rng.integers([0, -2], [5, 43], (300, 2))
    subject, time = (np.unique(questions, axis=0) if in_order else questions).T
    places = [np.searchsorted(by_subject[who], when, side="right") - 1 for who, when in zip(subject, time, strict=True)]
    expected = starts[subject] + np.maximum(places, 0)
    assert np.array_equal(latest_row(starts, np.concatenate(by_subject), subject, time), expected)
