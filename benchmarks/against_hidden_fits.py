"""Hidden Markov fits beside R msm's: on its real `fev` data, and on simulated outcomes of other families."""

from pathlib import Path
from typing import Any

import pandas as pd
import peers
from recording import table

from msm_cli import api

FEV = Path(__file__).resolve().parent / "specs" / "fev.yaml"
FEV_DEATH = 999
MODEL = {
    "states": {"good": None, "poor": None, "dead": "dead"},
    "data": {"exact_entry": ["dead"]},
    "transitions": {
        "good -> poor": {"values": {"intercept": -1.2}},
        "good -> dead": {"values": {"intercept": -2.8}},
        "poor -> good": {"values": {"intercept": -1.6}},
        "poor -> dead": {"values": {"intercept": -1.6}},
    },
    "initial_state": {"states": ["good"]},
    "simulate": {"subjects": 200, "visits": {"every": 1, "until": 6, "jitter": 0.2}},
}


def outcome(column: str, family: str, good: float, poor: float, **further: float) -> dict[str, Any]:
    """Its block of `outcomes`, from the intercept in each state and any further term."""
    values = {f"{column} in good": {"intercept": good} | further, f"{column} in poor": {"intercept": poor} | further}
    trials = {"trials": 10} if family == "binomial" else {}
    return {column: {"family": family, "values": values} | trials}


# By the names that r/hidden_states.R gives its fits.
SIMULATED = {
    "lognormal": outcome("y", "lognormal", 0, 1.2, log_sd=-0.7),
    "gamma": outcome("y", "gamma", 0, 1.4, log_shape=1.4),
    "poisson": outcome("y", "poisson", 0, 1.6),
    "binomial": outcome("y", "binomial", -1.4, 0.4),
    "beta": outcome("y", "beta", -1.1, 1.1, log_precision=2),
    "two": outcome("y", "normal", 0, 2, log_sd=0) | outcome("z", "poisson", 0, 1.1),
}


def without_values(outcomes: dict[str, Any]) -> dict[str, Any]:
    """The spec to fit, which must not start from the truth."""
    unvalued = {column: dict(block) for column, block in outcomes.items()}
    for block in unvalued.values():
        del block["values"]
    return MODEL | {"transitions": list(MODEL["transitions"]), "outcomes": unvalued}


def lung_function() -> pd.DataFrame:
    rows = peers.exported("msm::fev").rename(columns={"ptnum": "id"})
    has_died = rows["fev"] == FEV_DEATH
    return rows.assign(fev=rows["fev"].mask(has_died), state=has_died.map({True: "dead", False: None}))


def markdown() -> str:
    samples = {name: api.simulate(MODEL | {"outcomes": outcomes}) for name, outcomes in SIMULATED.items()}
    answers = peers.run("hidden_states.R", samples)
    fev = api.fit(FEV, lung_function())
    rows = [peers.fit_row("`normal`, with a shared effect: `fev`", fev, answers[answers["case"] == "fev"])]
    for name, outcomes in SIMULATED.items():
        title = " and ".join(f"`{block['family']}`" for block in outcomes.values())
        fit = api.fit(without_values(outcomes), samples[name])
        rows.append(peers.fit_row(title, fit, answers[answers["case"] == name]))
    return f"""### R msm, with hidden states

The first row is the real lung function data that R msm ships (Papworth Hospital). The others are simulated: 200
subjects who move between two hidden states. R starts near the truth, and `msm` is given no start. The last two columns
are of the hazards' terms.

{table(peers.HEADER, rows)}"""
