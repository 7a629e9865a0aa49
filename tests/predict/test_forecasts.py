"""Forecasts against sums over hidden paths, and against quadrature over times of entry."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from kinds import KINDS, MARKOV
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import expit

from msm_cli import api
from msm_cli.api.sources import open_model
from msm_cli.data.steps import load_panel
from msm_cli.estimate.uncertainty.intervals import parameter_draws
from msm_cli.predict import forecasting
from msm_cli.predict.request import Request

STATES = {"well": 1, "ill": 2, "dead": 3}
HIDDEN = {
    "states": STATES,
    "data": {"exact_entry": ["dead"], "censored": {98: ["ill", "dead"], 99: "alive"}},
    "transitions": {
        "well -> ill": {"covariates": ["x"], "values": {"intercept": -1.5, "x": 0.5}},
        "well -> dead": {"values": {"intercept": -3}},
        "ill -> well": {"values": {"intercept": -2}},
        "ill -> dead": {"values": {"intercept": -1.2}},
    },
    "initial_state": {"states": ["well", "ill"], "values": {"ill": {"intercept": -1}}},
    "missing": {"model": "selection", "values": {"well": {"intercept": 2}, "ill": {"intercept": 0.5}}},
    "misclassification": {
        "states": {"well": ["ill"], "ill": ["well"]},
        "first_state": "uncertain",
        "values": {"well as ill": {"intercept": -2}, "ill as well": {"intercept": -1.5}},
    },
}


def frame(**histories):
    rows = [(subject, *row) for subject, history in histories.items() for row in history]
    return pd.DataFrame(rows, columns=["id", "time", "state", "x"])


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", api.MsmWarning)
        return function(*arguments, **options)


def sum_over_paths(history, ahead, onset=(-1.5, 0.5)):
    def matrix(x, length):
        rates = np.zeros((3, 3))
        rates[[0, 0, 1, 1], [1, 2, 0, 2]] = np.exp([onset[0] + onset[1] * x, -3, -2, -1.2])
        return expm((rates - np.diag(rates.sum(axis=1))) * length)

    def emission(record, first):
        attends = np.array([expit(2), expit(0.5), 0])
        if record is None:
            return (1 - attends) * [1, 1, 0]
        if record > 3:
            return np.array([0, 1, 1] if record == 98 else [1, 1, 0])
        as_ill = np.array([expit(-2), 1 - expit(-1.5), 0])
        return (as_ill if record == 2 else 1 - as_ill) * (1 if first else attends)

    total = np.zeros(3)
    for path in itertools.product(range(3), repeat=len(history)):
        chance = [1 - expit(-1), expit(-1), 0][path[0]] * emission(history[0][1], True)[path[0]]
        for row in range(1, len(history)):
            moves = matrix(history[row - 1][2], history[row][0] - history[row - 1][0])
            chance *= moves[path[row - 1], path[row]] * emission(history[row][1], False)[path[row]]
        total += chance * matrix(history[-1][2], ahead)[path[-1]]
    return total / total.sum()


def test_hidden_states_against_the_sum_over_paths():
    histories = {
        "one": [(3, 2, 1)],
        "changes": [(0, 1, 0), (1, 2, 0), (2.5, 1, 2)],
        "missed": [(0, 1, 1), (1, 99, 1), (2, None, 0)],
        "maybe_dead": [(0, 1, 1), (2, 98, 1)],
    }
    table = quietly(api.forecast, HIDDEN, frame(**histories, dead=[(0, 1, 0), (1, 3, None)], gone=[(1, 3, 0)]), [0, 2])
    expected = [sum_over_paths(history, ahead) for history in histories.values() for ahead in (0, 2)]
    estimates = table.set_index("subject").loc[[*histories, "dead", "gone"], "estimate"]
    np.testing.assert_allclose(estimates, np.ravel([*expected, *[[0, 0, 1]] * 4]), atol=1e-8)
    assert set(table.loc[table["subject"] == "changes", "to_time"]) == {2.5, 4.5}


def test_each_draw_has_its_own_filter():

    fitted = open_model(HIDDEN)
    covariance = np.diag([0.3, 0.3, *np.zeros(len(fitted.free) - 2)])
    fitted = replace(fitted, covariance=covariance)
    history = [(0, 1, 1), (1, 2, 1), (2, 1, 0)]
    panel = load_panel(fitted.spec, frame(a=history), to_forecast=True)
    table = forecasting.forecast(fitted, panel, [1.5], Request(draws=3, keep_draws=True)).table
    expected = [sum_over_paths(history, 1.5, draw[:2]) for draw in parameter_draws(fitted, "simulation", 3)]
    np.testing.assert_allclose(table["estimate"], np.ravel(expected), atol=1e-8)


def semi_markov(**changes):
    exit = {"covariates": ["time_in_state"], "values": {"intercept": -0.5, "time_in_state": -0.6}}
    moves = {"well -> ill": {"values": {"intercept": -1.5}}, "well -> dead": {"values": {"intercept": -3}}}
    data = {"exact_entry": ["dead"], "censored": {99: "alive"}}
    return {"states": STATES, "data": data, "transitions": moves | {"ill -> dead": exit}} | changes


def stays_well(time):
    return np.exp(-(np.exp(-1.5) + np.exp(-3)) * time)


def stays_ill(duration):
    return np.exp(-np.exp(-0.5) * -np.expm1(-0.6 * duration) / 0.6)


def ill_at(time, earliest, latest):
    return quad(lambda onset: stays_well(onset) * np.exp(-1.5) * stays_ill(time - onset), earliest, latest)[0]


def test_an_unknown_time_of_entry_against_quadrature():
    data = frame(a=[(0, 1, 0), (1, 1, 0), (4, 2, 0), (5, 2, 0)], b=[(0, 1, 0), (3, 99, 0)], c=[(4, 2, 0)])
    table = quietly(api.forecast, semi_markov(onset={"healthy_at": 0}), data, 2)
    well = np.array([0, stays_well(5), 0])
    ill = np.array([ill_at(7, 1, 4), ill_at(5, 0, 5), ill_at(6, 0, 4)])
    history = np.array([ill_at(5, 1, 4), stays_well(3) + ill_at(3, 0, 3), ill_at(4, 0, 4)])
    expected = np.column_stack([well, ill, history - well - ill]) / history[:, None]
    np.testing.assert_allclose(table["estimate"], expected.ravel(), atol=2e-5)


def test_a_timed_state_that_leads_to_a_living_one():
    spec = semi_markov(states=STATES | {"frail": 4}, data={"exact_entry": ["ill", "frail", "dead"]})
    moves = spec["transitions"]
    moves["ill -> frail"] = moves.pop("ill -> dead")
    moves["frail -> dead"] = {"values": {"intercept": -1}}
    table = quietly(api.forecast, spec, frame(a=[(0, 1, 0), (1, 2, 0), (2.5, 2, 0)], b=[(0, 1, 0)]), 2)
    ill = table.loc[table["to_state"] == "ill", "estimate"]
    np.testing.assert_allclose(ill, [stays_ill(3.5) / stays_ill(1.5), ill_at(2, 0, 2)], atol=5e-5)


@pytest.mark.parametrize("kind", ["markov", "spline", "semi_markov", "weighted"])
def test_one_known_row_gives_the_prediction_for_its_profile(kind):
    table = quietly(api.forecast, KINDS[kind], frame(a=[(1, 1, 1)]), [1, 4])
    profile = quietly(api.predict, KINDS[kind], 1, [2, 5], profile="b").query("from_state == 'well'")
    np.testing.assert_allclose(table["estimate"], profile["estimate"], atol=3e-5)


@pytest.fixture(scope="module")
def fit():
    data = api.simulate(MARKOV).assign(x=lambda rows: np.where(rows["x"] == 1, "high", "low"))
    moves = {"well -> ill": {"covariates": ["x"]}, "well -> dead": {}, "ill -> dead": {}}
    return quietly(api.fit, {"states": STATES, "data": MARKOV["data"], "transitions": moves}, data, report=False)


def test_intervals_a_plot_and_one_warning(fit, tmp_path):
    with pytest.warns(api.MsmWarning) as caught:
        table = api.forecast(fit, frame(a=[(1, 1, "low")], b=[(2, 1, "low")]), 30, draws=50, plot=tmp_path / "f.svg")
    assert [warning.message.code for warning in caught] == ["extrapolation"]
    profile = quietly(api.predict, fit, 1, 31, covariates={"x": "low"}, draws=50)
    np.testing.assert_allclose(table[["lower", "upper"]][:3], profile[["lower", "upper"]][:3], atol=1e-7)
    assert (tmp_path / "f.svg").stat().st_size


@pytest.mark.parametrize(
    ("data", "ahead", "message"),
    [
        (frame(a=[(0, 1, "low"), (1, 1, "middling")]), 1, "x is middling"),
        (frame(a=[(0, 1, "low")], b=[(0, 1, None)]), 1, r"subject b\): x is blank"),
        (frame(a=[(0, 1, "low")]).drop(columns="x"), 1, r"\bx\b"),
        (frame(a=[(0, 1, "low")]), -1, "0 or more"),
    ],
)
def test_bad_input_is_named(fit, data, ahead, message):
    with pytest.raises(api.InputError, match=message):
        api.forecast(fit, data, ahead)


def test_too_much_work_is_refused(fit):
    data = pd.DataFrame({"id": range(5000), "time": 0, "state": 1, "x": "low"})
    with pytest.raises(api.InputError, match="would take too long"):
        api.forecast(fit, data, 1, draws=1_000_000)
