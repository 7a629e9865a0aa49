"""In a large graph, leaving out long paths must change nothing, even for a record that only a long path explains."""

import numpy as np
import pandas as pd
import pytest
from models import assert_gradient, likelihood_at_values

from msm_cli.likelihood import long_paths

DEAD = 39
ALIVE = 99
LADDER = [(state, state + step) for state in range(DEAD) for step in (1, -1) if 0 <= state + step < DEAD]
RATES = {(old, new): 0.3 + 0.01 * old for old, new in LADDER} | {(state, DEAD): 0.05 for state in range(DEAD)}
SHORT_CUT = {(0, 30): 1e-60}  # the shortest path is then not the likeliest
FAST = {(6, 7): 40.0, (7, 6): 30.0, (8, 9): 50.0}
HISTORIES = {
    "near": [[3, 4, 4, 2], [5, 5, DEAD], [4, 6]],
    "unlikely": [[3, 4], [2, 15, 14]],
    "all but impossible": [[3, 4], [0, 30], [38, 1, DEAD]],
    "censored": [[3, ALIVE, ALIVE, 9], [20, ALIVE, DEAD], [1, ALIVE]],
}


def likelihood_of(histories, rates, unit=1.0):
    spec = {
        "states": {f"s{state}": state for state in range(DEAD + 1)},
        "data": {"exact_entry": [f"s{DEAD}"], "censored": {ALIVE: "alive"}},
        "transitions": {
            f"s{old} -> s{new}": {"values": {"intercept": float(np.log(rate / unit))}}
            for (old, new), rate in rates.items()
        },
    }
    rows = [(who, unit * time, state) for who, states in enumerate(histories) for time, state in enumerate(states)]
    return likelihood_at_values(spec, pd.DataFrame(rows, columns=["id", "time", "state"]))


def by_matrices(histories, rates, unit):
    """With a long series of non-negative terms, since scipy's expm has no relative accuracy in a tiny entry."""
    moves = np.zeros((DEAD + 1, DEAD + 1))
    moves[tuple(np.transpose(list(rates)))] = list(rates.values())
    shift = moves.sum(axis=1).max()
    shifted = moves + np.diag(shift - moves.sum(axis=1))
    term = np.eye(DEAD + 1) * np.exp(-shift)
    matrix = term
    for power in range(1, 200):
        term = term @ shifted / power
        matrix = matrix + term

    records = {state: np.eye(DEAD + 1)[state] for state in range(DEAD + 1)} | {ALIVE: np.arange(DEAD + 1) != DEAD}
    total = 0.0
    for first, *later in histories:
        vector = records[first]
        for state in later:
            vector = vector @ matrix
            vector = (vector @ moves / unit if state == DEAD else vector) * records[state]
        total += np.log(vector.sum())
    return total


@pytest.mark.parametrize(("unit", "others"), [(1.0, SHORT_CUT), (1e-9, {}), (1.0, FAST)])
@pytest.mark.parametrize("name", HISTORIES)
def test_value_and_gradient(name, unit, others, monkeypatch):
    rates = RATES | others
    likelihood, free = likelihood_of(HISTORIES[name], rates, unit)
    quick = likelihood.evaluate(free)
    assert quick.value == pytest.approx(by_matrices(HISTORIES[name], rates, unit), abs=1e-9)
    monkeypatch.setattr(long_paths, "MANY_STATES", 100)
    np.testing.assert_allclose(quick.gradient, likelihood.evaluate(free).gradient, atol=1e-9)


def test_far_states_are_left_out():
    likelihood, free = likelihood_of(HISTORIES["near"], RATES)
    far_move = list(RATES).index((35, 36))
    assert likelihood.evaluate(free).gradient[far_move] == 0
    assert_gradient(likelihood, free)
