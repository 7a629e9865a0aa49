"""Specs with outcomes, and each family's distribution as scipy has it."""

import numpy as np
from scipy import special, stats

TRIALS = 12
# For each family: its further term, and (intercept, further term) in the good state and in the poor.
TRUTHS = {
    "normal": ("log_sd", (100.0, 2.3), (65.0, 2.6)),
    "lognormal": ("log_sd", (0.0, -1.0), (1.2, -0.7)),
    "gamma": ("log_shape", (2.0, 2.0), (0.8, 1.5)),
    "poisson": (None, (0.0, None), (1.6, None)),
    "negative_binomial": ("log_size", (0.3, 1.0), (2.3, 1.3)),
    "binomial": (None, (1.2, None), (-0.6, None)),
    "beta": ("log_precision", (1.0, 2.5), (-0.5, 2.0)),
    "categorical": (None, (-1.5, None), (1.0, None)),
}
EFFECT = 0.3


def distribution(family, location, further=None):
    """A categorical has levels 0, 1 and 2, with log odds of 0, the location and twice that."""
    share = special.expit(location)
    mean = np.exp(location)
    extra = None if further is None else np.exp(further)
    makers = {
        "normal": lambda: stats.norm(location, extra),
        "lognormal": lambda: stats.lognorm(extra, scale=mean),
        "gamma": lambda: stats.gamma(extra, scale=mean / extra),
        "poisson": lambda: stats.poisson(mean),
        "negative_binomial": lambda: stats.nbinom(extra, extra / (extra + mean)),
        "binomial": lambda: stats.binom(TRIALS, share),
        "beta": lambda: stats.beta(share * extra, (1 - share) * extra),
        "categorical": lambda: stats.rv_discrete(values=(range(3), special.softmax(location * np.arange(3)))),
    }
    return makers[family]()


def log_density(frozen, value):
    return frozen.logpmf(value) if hasattr(getattr(frozen, "dist", frozen), "logpmf") else frozen.logpdf(value)


def outcome(family, name="y"):
    """Its block, with true values and a covariate x."""
    further_term, *by_state = TRUTHS[family]
    values = {}
    for state, (intercept, further) in zip(("good", "poor"), by_state, strict=True):
        if family == "categorical":
            for level in (1, 2):
                values[f"{name} is {level} in {state}"] = {"intercept": level * intercept, "x": level * EFFECT}
        else:
            values[f"{name} in {state}"] = {"intercept": intercept, "x": EFFECT}
        if further_term:
            values[f"{name} in {state}"][further_term] = further
    trials = {"trials": TRIALS} if family == "binomial" else {}
    return {"family": family, "covariates": ["x"], "values": values, **trials}


def hidden_spec(family="normal", subjects=150, **changes):
    categorical = {"y": 0} if family == "categorical" else {}
    return {
        "states": {"good": None, "poor": None, "dead": "dead"},
        "data": {"exact_entry": ["dead"], "categorical": categorical},
        "transitions": {
            "good -> poor": {"values": {"intercept": -1.5}},
            "good -> dead": {"values": {"intercept": -2.8}},
            "poor -> dead": {"values": {"intercept": -1.7}},
        },
        "outcomes": {"y": outcome(family)},
        "initial_state": {"states": ["good"]},
        "simulate": {
            "subjects": subjects,
            "covariates": {"x": {"uniform": [-1, 1]}},
            "visits": {"every": 1, "until": 7},
            "follow_up": 7.5,
        },
    } | changes


def without_values(block):
    if not isinstance(block, dict):
        return block
    return {key: without_values(inner) for key, inner in block.items() if key != "values"}
