"""Missed visits, misclassification and uncertain first states, against a sum over all hidden paths."""

import numpy as np
import pytest
import reference
from models import assert_gradient, fit, histories, likelihood_at_values, quiet
from scipy import linalg, special, stats

from msm_cli import api

RATES = np.array([[0, 0.3, 0.05, 0.1], [0.2, 0, 0.25, 0.15], [0, 0.1, 0, 0.4], [0, 0, 0, 0]])
NAMES = ["a", "b", "c", "dead"]
SUBJECTS = [
    [(0, 1), (1, -1), (2.2, 2), (3, -1), (4.1, 4)],
    [(0, 2), (1, 1), (2, -1), (2.5, 99)],
    [(0, 3), (1.5, 2), (2, 3), (3, -1), (4, -1)],
    [(0, 1), (1, 2), (2, 1), (3.5, 3)],
]
X = [0.5, -1.0, 0.2, 1.5]
LINKS = {"logit": special.expit, "probit": stats.norm.cdf, "cloglog": lambda x: -np.expm1(-np.exp(x))}
OBSERVED = np.array([[1.0, 0.3, -1.0], [0.2, -0.4, -0.5], [-0.3, 0.1, -0.8]])  # intercept, x, previous_missing
ERRORS = {(0, 1): (-1.5, 0.3), (1, 0): (-1.0, -0.2), (1, 2): (-2.0, 0.4), (2, 1): (-1.2, 0.0)}
FIRST = {1: (-0.4, 0.5), 2: (-1.0, -0.3)}


def terms(values):
    return dict(zip(["intercept", "x", "previous_missing"], map(float, values), strict=False))


def make_spec(link, first_state):
    spec = {
        "states": dict(zip(NAMES, [1, 2, 3, 4], strict=True)),
        "data": {"exact_entry": ["dead"], "censored": {99: "alive"}},
        "transitions": {
            f"{NAMES[a]} -> {NAMES[b]}": {"values": {"intercept": float(np.log(RATES[a, b]))}}
            for a, b in zip(*np.nonzero(RATES), strict=True)
        },
        "missing": {"codes": [-1], "model": "at_random"},
        "fit": {"max_iterations": 0},
    }
    if link:
        values = dict(zip(NAMES, map(terms, OBSERVED), strict=False))
        spec["missing"] |= {
            "model": "selection",
            "link": link,
            "covariates": ["x", "previous_missing"],
            "values": values,
        }
    if first_state:
        spec["misclassification"] = {
            "states": {"a": ["b"], "b": ["a", "c"], "c": ["b"]},
            "first_state": first_state,
            "certain": "time == 2",
            "covariates": ["x"],
            "values": {f"{NAMES[true]} as {NAMES[wrong]}": terms(values) for (true, wrong), values in ERRORS.items()},
        }
    if first_state == "uncertain":
        spec["initial_state"] = {"covariates": ["x"], "values": {NAMES[s]: terms(v) for s, v in FIRST.items()}}
    return spec


def weighted_paths(rows, x, link, first_state):
    confusion = np.eye(4)
    for pair, (intercept, slope) in ERRORS.items():
        confusion[pair] = np.exp(intercept + slope * x) * bool(first_state)
    confusion /= confusion.sum(axis=1, keepdims=True)

    def record(time, code, errs):
        if code in (-1, 99):
            return np.array([1.0, 1, 1, 0])
        return (confusion if errs and time != 2 else np.eye(4))[:, code - 1]

    first = record(*rows[0], first_state == "uncertain")
    if first_state == "uncertain":
        first = first * np.append(special.softmax([0, *(a + b * x for a, b in FIRST.values())]), 0)
    steps = []
    for (before, previous), (time, code) in zip(rows, rows[1:], strict=False):
        emission = record(time, code, True).copy()
        if link and code not in (4, 99):
            seen = LINKS[link](OBSERVED @ [1, x, previous == -1])
            emission[:3] *= 1 - seen if code == -1 else seen
        matrix = linalg.expm(reference.generator(RATES) * (time - before))
        steps.append((matrix @ RATES if code == 4 else matrix) * emission)
    return list(reference.path_weights(first, steps))


@pytest.mark.parametrize("first_state", [None, "certain", "uncertain"])
@pytest.mark.parametrize("link", [None, *LINKS])
def test_likelihood_and_decoding(link, first_state):
    spec, data = make_spec(link, first_state), histories(*SUBJECTS, x=X)
    paths = [weighted_paths(rows, x, link, first_state) for rows, x in zip(SUBJECTS, X, strict=True)]
    likelihood, free = likelihood_at_values(spec, data)
    assert likelihood.value(free) == pytest.approx(sum(np.log(sum(w for _, w in each)) for each in paths), abs=1e-9)
    assert_gradient(likelihood, free)

    decoded = quiet(api.decode, fit(spec, data), data)
    for (_, rows), each in zip(decoded.groupby("subject"), paths, strict=True):
        posterior = sum(weight * np.eye(4)[list(path)] for path, weight in each) / sum(weight for _, weight in each)
        np.testing.assert_allclose(rows[[f"p_{name}" for name in NAMES]], posterior, atol=1e-9)
        assert list(rows["most_likely"]) == [NAMES[state] for state in max(each, key=lambda pair: pair[1])[0]]
