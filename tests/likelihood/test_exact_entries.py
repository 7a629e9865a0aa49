"""Exact entries after vague rows, and undated ones, against products of matrix exponentials."""

import numpy as np
import pandas as pd
import pytest
from models import fit, likelihood_at_values, quiet
from scipy.linalg import expm

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.likelihood.decode import state_probabilities
from msm_cli.simulate.replicas import Replicas

WELL, ILL, DEAD = 0, 1, 2
NAMES = ["well", "ill", "dead"]
RATES = {(WELL, ILL): 0.2, (WELL, DEAD): 0.1, (ILL, WELL): 0.3, (ILL, DEAD): 0.4}


def spec_with(rates=RATES, **data):
    transitions = {
        f"{NAMES[old]} -> {NAMES[new]}": {"values": {"intercept": float(np.log(rate))}}
        for (old, new), rate in rates.items()
    }
    censored = {8: "alive", 9: NAMES, 13: ["well", "dead"]}
    return {
        "states": {"well": 1, "ill": 2, "dead": 3},
        "data": {"exact_entry": ["dead"], "censored": censored} | data,
        "transitions": transitions,
    }


def moves(rates=RATES):
    matrix = np.zeros((3, 3))
    for pair, rate in rates.items():
        matrix[pair] = rate
    return matrix


def ordinary(time, rates=RATES):
    return expm((moves(rates) - np.diag(moves(rates).sum(axis=1))) * time)


def without_illness(time):
    """The probabilities of the paths that never enter ill."""
    generator = moves() - np.diag(moves().sum(axis=1))
    generator[WELL, ILL] = 0
    return expm(generator * time)


def one_subject(*rows):
    return pd.DataFrame(rows, columns=["time", "state", "vague"][: len(rows[0])]).assign(id=1)


def loglik(spec, *rows):
    likelihood, free = likelihood_at_values(spec, one_subject(*rows))
    return likelihood.value(free)


@pytest.mark.parametrize("speed", [1, 1000])
def test_a_row_that_says_nothing_leaves_a_death_exact(speed):
    rates = RATES | {(WELL, ILL): 0.2 * speed, (ILL, WELL): 0.3 * speed}
    density = (ordinary(3, rates) @ moves(rates))[WELL, DEAD]
    assert loglik(spec_with(rates), (0, 1), (1, 9), (3, 3)) == pytest.approx(np.log(density))


def test_an_exact_death_shows_that_the_subject_was_alive_before():
    rows = (0, 1), (1, 13), (3, 3)
    density = ordinary(1)[WELL, WELL] * (ordinary(2) @ moves())[WELL, DEAD]
    assert loglik(spec_with(), *rows) == pytest.approx(np.log(density))
    likelihood, free = likelihood_at_values(spec_with(), one_subject(*rows))
    assert state_probabilities(likelihood, free)[1] == pytest.approx([1, 0, 0])


WATCHED = spec_with(exact_entry=["ill", "dead"], undated="vague")
HISTORIES = {
    "found at a visit": ([(0, 1, 0), (2, 2, 1)], ordinary(2)[WELL, ILL]),
    "dated": ([(0, 1, 1), (2, 2, 0)], without_illness(2)[WELL, WELL] * 0.2),
    "blank is dated": ([(0, 1, None), (2, 2, None)], without_illness(2)[WELL, WELL] * 0.2),
    "may have recovered and relapsed": ([(0, 2, 0), (2, 2, 1)], ordinary(2)[ILL, ILL]),
    "may have been ill between": ([(0, 1, 0), (2, 1, 1)], ordinary(2)[WELL, WELL]),
    "a stay across a vague row": ([(0, 2, 0), (1, 8, 0), (2, 2, 0)], without_illness(2)[ILL, ILL]),
    "an entry after a vague row": (
        [(0, 1, 0), (1, 8, 1), (3, 2, 0)],
        (ordinary(1) @ without_illness(2))[WELL, WELL] * 0.2,
    ),
    "only the death is undated": ([(0, 1, 0), (2, 3, 1)], without_illness(2)[WELL, DEAD]),
    "all rows are undated": ([(0, 1, 1), (2, 3, 1)], ordinary(2)[WELL, DEAD]),
}


@pytest.mark.parametrize("name", HISTORIES)
def test_dated_and_undated_illness(name):
    rows, expected = HISTORIES[name]
    assert loglik(WATCHED, *rows) == pytest.approx(np.log(expected))


def test_an_undated_illness_is_integrated_over_in_a_semi_markov_model():
    rates = {pair: rate for pair, rate in RATES.items() if pair != (ILL, WELL)}
    spec = spec_with(rates, exact_entry=["ill", "dead"], undated="vague")
    spec["transitions"]["ill -> dead"]["covariates"] = ["time_in_state"]
    spec["transitions"]["ill -> dead"]["values"]["time_in_state"] = 0
    density = ordinary(2, rates)[WELL, ILL] * np.exp(-0.4) * 0.4
    assert loglik(spec, (0, 1, 0), (2, 2, 1), (3, 3, 0)) == pytest.approx(np.log(density))


def test_simulations_and_replicas_leave_illnesses_undated():
    rates = {(WELL, ILL): 0.2, (ILL, DEAD): 0.4}
    design = {"subjects": 3000, "covariates": {"x": {"normal": [0, 1]}}, "visits": {"every": 2, "until": 8}}
    spec = spec_with(rates, exact_entry=["ill", "dead"], undated="x > 0") | {"simulate": design}
    data = quiet(api.simulate, spec)
    assert (data["time"][data["x"] > 0] % 2 == 0).all()
    fitted = fit(spec, data, report=False).fitted
    assert np.abs((fitted.values - np.log([0.2, 0.4])) / fitted.std_errors).max() < 3

    replica = Replicas(fitted, load_panel(fitted.spec, data)).draw(np.random.default_rng(1))
    entries = np.flatnonzero((replica.recorded == ILL) & (np.roll(replica.recorded, 1) == WELL))
    at_visit = replica.time[entries] % 2 == 0
    assert (replica.jump[entries] == ~at_visit).all()
    assert 0.2 < at_visit.mean() < 0.5
