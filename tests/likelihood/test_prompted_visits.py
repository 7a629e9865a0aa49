"""Visits that the state prompts, against Q - diag(v) written out with scipy."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError
from msm_cli.likelihood.decode import state_probabilities
from msm_cli.spec.load import load_spec
from tests import reference
from tests.models import assert_gradient, fit, likelihood_at_values, quiet

ALIVE = 99
SPEC = {
    "states": {"well": 1, "ill": 2, "dead": 3},
    "data": {"exact_entry": ["dead"], "censored": {ALIVE: "alive"}},
    "transitions": {
        "well -> ill": {"values": {"intercept": -1.2}},
        "well -> dead": {"values": {"intercept": -3.0}},
        "ill -> well": {"values": {"intercept": -0.7}},
        "ill -> dead": {"values": {"intercept": -2.0}},
    },
    "prompted_visits": {
        "rows": "asked == 1",
        "covariates": ["x"],
        "values": {"well": {"intercept": -1.0, "x": 0.3}, "ill": {"intercept": 0.7, "x": -0.2}},
    },
}
ERRORS = {
    "first_state": "certain",
    "states": {"well": ["ill"], "ill": ["well"]},
    "values": {"well as ill": {"intercept": np.log(0.1 / 0.9)}, "ill as well": {"intercept": np.log(0.2 / 0.8)}},
}
ROWS = pd.DataFrame(
    [
        *[(1, 0.0, 1, 0, 1), (1, 0.7, 2, 1, 1), (1, 2.0, 2, 2, 0), (1, 2.4, 1, 0, 1), (1, 3.1, 3, 0, 1)],
        *[(2, 0.5, 2, 1, 0), (2, 0.9, 2, 1, 1), (2, 1.5, ALIVE, 0, 1), (2, 2.5, 1, 0, 1), (2, 4.0, ALIVE, 0, 0)],
        *[(3, 0.2, 1, 1, 0), (3, 1.0, 1, 1, 1), (3, 2.0, 2, 1, 0)],
    ],
    columns=["id", "time", "state", "x", "asked"],
)


def with_hazards(**changes):
    return SPEC | {"transitions": SPEC["transitions"] | {k.replace("_", " -> "): v for k, v in changes.items()}}


def hazards_at(spec, t):
    rates = np.zeros((3, 3))
    for label, move in spec["transitions"].items():
        old, new = (list(spec["states"]).index(name) for name in label.split(" -> "))
        rates[old, new] = reference.baseline(move.get("hazard", "exponential"), move["values"], t)
    return rates


def hidden_paths(spec, rows):
    """Each path of true states at one subject's rows, with its part of the likelihood."""
    is_constant = not any("hazard" in move for move in spec["transitions"].values())
    right = np.array([[0.9, 0.1, 0], [0.2, 0.8, 0], [0, 0, 1]]) if "misclassification" in spec else np.eye(3)
    steps = []
    for before, row in itertools.pairwise(rows.itertuples()):
        given = spec["prompted_visits"]["values"].values()
        visits = np.diag([*(np.exp(terms["intercept"] + terms["x"] * before.x) for terms in given), 0.0])

        def matrix_at(t, visits=visits):
            return reference.generator(hazards_at(spec, t)) - visits

        if is_constant:
            step = linalg.expm(matrix_at(1.0) * (row.time - before.time))
        else:
            step = reference.solved(matrix_at, max(before.time, 1e-12), row.time)
        if row.state == 3:
            step = step @ hazards_at(spec, row.time)
        elif row.asked:
            step = step @ visits
        steps.append(step * ([1, 1, 0] if row.state == ALIVE else right[:, row.state - 1]))
    return list(reference.path_weights(np.eye(3)[rows["state"].iloc[0] - 1], steps))


def loglik(spec, rows):
    return sum(np.log(sum(weight for _, weight in hidden_paths(spec, own))) for _, own in rows.groupby("id"))


GOMPERTZ = {"hazard": "gompertz", "values": {"intercept": -1.5, "slope": 0.2}}
LOGNORMAL = {"hazard": "lognormal", "values": {"meanlog": 1.5, "log_sdlog": 0.1}}
TOO_STIFF_FOR_THE_FAST_KERNEL = {"values": {"intercept": 6.0}}
CASES = {
    "constant": SPEC,
    "misclassified": SPEC | {"misclassification": ERRORS},
    "changing": with_hazards(well_ill=GOMPERTZ, ill_dead=LOGNORMAL),
    "stiff": with_hazards(well_ill=TOO_STIFF_FOR_THE_FAST_KERNEL, ill_well=TOO_STIFF_FOR_THE_FAST_KERNEL),
}


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_is_a_sum_over_hidden_paths(name):
    likelihood, free = likelihood_at_values(CASES[name], ROWS, slack=1e-5)
    assert likelihood.value(free) == pytest.approx(loglik(CASES[name], ROWS), abs=1e-6)
    assert (likelihood.evaluate(free).rescued > 0) == (name == "stiff")
    assert_gradient(likelihood, free)


def test_a_path_that_is_known_throughout_needs_no_matrix():
    spec = SPEC | {"transitions": {k: v for k, v in SPEC["transitions"].items() if k != "ill -> well"}}
    rows = pd.DataFrame(
        [
            (1, 0.0, 2, 0, 0),
            (1, 1.0, 2, 1, 1),
            (1, 1.5, 3, 1, 0),
            (2, 0.0, 1, 1, 0),
            (2, 1.0, 1, 1, 1),
            (2, 2, 1, 1, 0),
        ],
        columns=ROWS.columns,
    )
    likelihood, free = likelihood_at_values(spec, rows)
    assert all(block.known for block in likelihood.batches[0].lanes.blocks)
    assert likelihood.value(free) == pytest.approx(loglik(spec, rows), abs=1e-10)
    assert_gradient(likelihood, free)


def test_decoding_uses_the_visits_and_a_forecast_goes_on_without_them():
    spec = CASES["misclassified"]
    rows = ROWS[ROWS["id"] == 2]
    expected = np.zeros((len(rows), 3))
    for path, weight in hidden_paths(spec, rows):
        expected[np.arange(len(rows)), path] += weight
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(state_probabilities(*likelihood_at_values(spec, rows)), expected, atol=1e-8)

    forecast = quiet(api.forecast, spec, rows, ahead=[2.0])
    moved_on = expected[-1] @ linalg.expm(2 * reference.generator(hazards_at(spec, 1.0)))
    np.testing.assert_allclose(forecast["estimate"], moved_on, atol=1e-7)


def test_a_history_that_stops_at_a_prompted_visit_can_be_decoded():
    spec = CASES["misclassified"]
    rows = pd.DataFrame([(1, 0, 1, 0, 0), (1, 1, 1, 0, 0), (1, 1.5, 1, 0, 1)], columns=ROWS.columns)
    expected = np.zeros(3)
    for path, weight in hidden_paths(spec, rows):
        expected[path[-1]] += weight
    decoded = quiet(api.decode, fit(spec | {"fit": {"max_iterations": 0}}, ROWS), rows)
    assert decoded["p_ill"].iloc[-1] == pytest.approx(expected[1] / expected.sum())


def test_predictions_need_neither_the_rates_nor_their_covariates():
    without = {key: value for key, value in SPEC.items() if key != "prompted_visits"}
    tables = [quiet(api.predict, spec, from_time=0, to_time=3) for spec in (SPEC, without)]
    pd.testing.assert_frame_equal(*tables)


def test_rows_that_are_added_or_repeated_are_marked_rightly():
    """The end of follow-up is copied from a prompted visit, and one visit is filed twice."""
    rows = pd.DataFrame([(1, 0, 1, 0, 1), (1, 1, 2, 0, 0), (1, 1, 2, 0, 1), (1, 2, 1, 0, 1)], columns=ROWS.columns)
    panel = load_panel(load_spec(SPEC | {"data": SPEC["data"] | {"follow_up_end": 5}}), rows)
    assert panel.time.tolist() == [0, 1, 2, 5]
    assert panel.prompted.tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("changes", "rows", "message"),
    [
        ({}, ROWS.drop(index=9), r"line 9.*last row.*is a prompted visit"),
        ({}, ROWS.assign(asked=ROWS["asked"].mask(ROWS.index == 1)), "line 2.*neither true nor false"),
        ({"data": SPEC["data"] | {"exact_entry": ["ill", "dead"]}}, ROWS.head(5), "line 2.*cannot be both"),
        ({"defaults": {"hazard": "gompertz", "clock": "time_in_state"}}, ROWS, "need a Markov model"),
        ({"classes": {"number": 2}}, ROWS, "cannot go with 'frailty' or 'classes'"),
        ({"data": SPEC["data"] | {"visits_stop_in": ["ill"]}}, ROWS, "go on in every living state"),
    ],
)
def test_what_cannot_be_fitted_is_refused(changes, rows, message):
    with pytest.raises(InputError, match=message):
        load_panel(load_spec(SPEC | changes), rows)
