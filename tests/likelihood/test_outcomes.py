"""The likelihood of outcomes, against a sum over every path of hidden states."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special

from msm_cli import api
from tests.models import assert_gradient, fit, likelihood_at_values, quiet
from tests.outcome_examples import EFFECT, TRUTHS, distribution, hidden_spec, log_density, outcome
from tests.reference import generator

RATES = np.array([[0, np.exp(-1.5), np.exp(-2.8)], [0, 0, np.exp(-1.7)], [0, 0, 0]])
CODED = {"good": "good", "poor": "poor", "dead": "dead"}
NAN = np.nan


def path_logs(rows, families, first=(1.0, 0.0), recording=None):
    """log P(path, records), by the path of living states. recording[true, recorded] allows for errors."""
    recording = np.eye(2) if recording is None else recording
    living = rows[rows["state"] != "dead"].to_dict("records")
    steps = [linalg.expm(generator(RATES) * length) for length in np.diff(rows["time"])]
    factors = np.zeros((len(living), 2))
    logs = {}
    with np.errstate(divide="ignore"):
        for (number, row), state in itertools.product(enumerate(living), range(2)):
            if row["state"] in CODED:
                factors[number, state] += np.log(recording[state, list(CODED).index(row["state"])])
            for name, family in families.items():
                location, further = TRUTHS[family][1 + state]
                if not np.isnan(row[name]):
                    frozen = distribution(family, location + EFFECT * row["x"], further)
                    factors[number, state] += log_density(frozen, row[name])
        for path in itertools.product(range(2), repeat=len(living)):
            chances = [
                first[path[0]],
                *(step[move] for step, move in zip(steps, itertools.pairwise(path), strict=False)),
            ]
            if len(living) < len(rows):
                chances.append(steps[-1][path[-1]] @ RATES[:, 2])
            logs[path] = np.log(chances).sum() + factors[np.arange(len(path)), path].sum()
    return logs


def over_paths(data, families, **options):
    by_subject = (path_logs(rows, families, **options) for _, rows in data.groupby("id"))
    return sum(special.logsumexp(list(logs.values())) for logs in by_subject)


def small_data(family, states=("",) * 4):
    """One who dies, one who ends with a blank row, and one with a single row; z has other blanks than y."""
    good, poor = (distribution(family, *truth).ppf([0.3, 0.95]) for truth in TRUTHS[family][1:])
    return pd.DataFrame(
        {
            "id": [1, 1, 1, 1, 1, 2, 2, 2, 3],
            "time": [0, 1, 2.5, 3, 3.4, 0, 2, 3, 0],
            "state": [*states, "dead", states[0], "", "", states[0]],
            "x": [0.5, -1, 0.2, 0, NAN, 1, 0.4, NAN, -0.3],
            "y": [good[0], NAN, poor[0], poor[1], NAN, good[1], poor[0], NAN, good[0]],
            "z": [NAN, 2, 4, NAN, NAN, 0, NAN, NAN, 1],
        }
    )


def two_outcomes(family, **changes):
    spec = hidden_spec(family, outcomes={"y": outcome(family), "z": outcome("poisson", "z")}, simulate=None, **changes)
    return {key: block for key, block in spec.items() if block is not None}


@pytest.mark.parametrize("family", TRUTHS)
def test_small_histories_are_a_sum_over_paths(family):
    data = small_data(family)
    likelihood, free = likelihood_at_values(two_outcomes(family), data)
    assert likelihood.value(free) == pytest.approx(over_paths(data, {"y": family, "z": "poisson"}), abs=1e-8)
    assert_gradient(likelihood, free)


def test_states_that_are_sometimes_recorded_need_no_model_of_the_first():
    data = small_data("gamma", states=("good", "", "poor", ""))
    likelihood, free = likelihood_at_values(two_outcomes("gamma", states=CODED, initial_state=None), data)
    assert likelihood.value(free) == pytest.approx(over_paths(data, {"y": "gamma", "z": "poisson"}), abs=1e-8)
    assert_gradient(likelihood, free)


def test_recorded_states_may_be_wrong():
    data = small_data("normal", states=("poor", "", "good", ""))
    errors = {
        "states": {"good": ["poor"], "poor": ["good"]},
        "first_state": "uncertain",
        "values": {
            "good as poor": {"intercept": special.logit(0.1)},
            "poor as good": {"intercept": special.logit(0.2)},
        },
    }
    first = {"values": {"poor": {"intercept": special.logit(0.3)}}}
    spec = two_outcomes("normal", states=CODED, misclassification=errors, initial_state=first)
    likelihood, free = likelihood_at_values(spec, data)
    recording = np.array([[0.9, 0.1], [0.2, 0.8]])
    expected = over_paths(data, {"y": "normal", "z": "poisson"}, first=(0.7, 0.3), recording=recording)
    assert likelihood.value(free) == pytest.approx(expected, abs=1e-8)
    assert_gradient(likelihood, free)


def test_outliers_that_contradict_each_other_leave_the_likelihood_exact():
    """The first is likelier when poor, and the second when good, each by more than a double can hold."""
    data = small_data("beta").assign(z=[1, 700, NAN, NAN, NAN, 800, NAN, NAN, 1])
    data.loc[2, "y"] = 1 - 1e-16
    data.loc[3, "y"] = 1e-300
    recorded_good = small_data("beta", states=("good", "", "", "good")).assign(z=data["z"], y=data["y"])
    for rows, states in ((data, {"good": None, "poor": None, "dead": "dead"}), (recorded_good, CODED)):
        likelihood, free = likelihood_at_values(two_outcomes("beta", states=states), rows)
        assert likelihood.value(free) == pytest.approx(over_paths(rows, {"y": "beta", "z": "poisson"}), abs=1e-6)
        assert_gradient(likelihood, free)
    assert likelihood.evaluate(free).rescued


def test_decoding_and_forecasting_weigh_the_paths():
    data = small_data("poisson")
    results = fit(two_outcomes("poisson", fit={"max_iterations": 0}), data)
    rows = data[data["id"] == 2]
    logs = path_logs(rows, {"y": "poisson", "z": "poisson"})
    paths = np.array(list(logs))
    poor = special.softmax(list(logs.values())) @ paths
    decoded = quiet(api.decode, results, rows)
    np.testing.assert_allclose(decoded["p_poor"], poor, atol=1e-8)
    assert list(decoded["most_likely"]) == [list(CODED)[state] for state in max(logs, key=logs.get)]

    expected = np.array([1 - poor[-1], poor[-1], 0]) @ linalg.expm(2 * generator(RATES))
    np.testing.assert_allclose(quiet(api.forecast, results, rows, [2], draws=0)["estimate"], expected, atol=1e-6)
