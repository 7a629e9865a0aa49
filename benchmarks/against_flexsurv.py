"""The usual survival distributions, as models of two states, beside flexsurv's fits."""

import pandas as pd
import peers
from recording import table

from msm_cli import api

# flexsurv's name: our `hazard` and `effects`.
DISTRIBUTIONS = {
    "exp": ("exponential", "hazard"),
    "weibullPH": ("weibull", "hazard"),
    "gompertz": ("gompertz", "hazard"),
    "lnorm": ("lognormal", "time"),
    "llogis": ("loglogistic", "time"),
    "gamma": ("gamma", "time"),
    "gengamma": ("gengamma", "time"),
}
SURVIVAL = {
    "states": ["free", "relapsed"],
    "data": {
        "records": [
            {"time": 0, "state": "free"},
            {"time": "recyrs", "state": "relapsed", "if": "censrec == 1"},
            {"time": "recyrs", "state": "free", "if": "censrec == 0"},
        ],
        "exact_entry": ["relapsed"],
    },
}


def row(name: str, patients: pd.DataFrame, answers: pd.DataFrame) -> list[object]:
    hazard, effects = DISTRIBUTIONS[name]
    transition = {"hazard": hazard, "effects": effects, "covariates": ["group"]}
    fit = api.fit(SURVIVAL | {"transitions": {"free -> relapsed": transition}}, patients)
    return peers.fit_row(f"`{hazard}`, `effects: {effects}`", fit, answers[answers["case"] == name])


def markdown() -> str:
    patients = peers.exported("flexsurv::bc")
    answers = peers.run("flexsurv.R", {})
    return f"""### flexsurv

Time to relapse or death by prognostic group, in the real data of the German Breast Cancer Study Group that flexsurv
{peers.version(answers)} ships.

{table(peers.HEADER, [row(name, patients, answers) for name in DISTRIBUTIONS])}"""
