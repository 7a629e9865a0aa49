"""Fits to the heart transplant data, and predictions from them, beside R msm's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import peers
from recording import table

from msm_cli import api

CAV = Path(__file__).resolve().parent.parent / "data_samples" / "cav.csv"

STATES = ["well", "mild", "severe", "dead"]
FORWARD = ["well -> mild", "well -> dead", "mild -> severe", "mild -> dead", "severe -> dead"]
DATA = {"subject": "PTNUM", "time": "years", "exact_entry": ["dead"]}
FOUR_STATES = {
    "states": {name: code for code, name in enumerate(STATES, 1)},
    "data": DATA,
    "transitions": [*FORWARD, "mild -> well", "severe -> mild"],
}
THREE_STATES = {
    "states": {"well": 1, "cav": [2, 3], "dead": 4},
    "data": DATA | {"impossible": "keep_previous", "where": "years <= 15 and not missing(pdiag)"},
    "transitions": ["well -> cav", "well -> dead", "cav -> dead"],
}
ERRORS = {"well": ["mild"], "mild": ["well", "severe"], "severe": ["mild"]}
IHD = {"derive": {"ihd": 'pdiag == "IHD"'}}


@dataclass(frozen=True)
class Case:
    title: str
    spec: dict[str, Any]


# By the names that r/cav.R gives its fits.
CASES = {
    "plain": Case("Four states, with recovery", FOUR_STATES),
    "covariates": Case(
        "Two covariates on every transition", FOUR_STATES | IHD | {"defaults": {"covariates": ["dage", "ihd"]}}
    ),
    "censored": Case(
        "Censored states",
        FOUR_STATES | {"data": DATA | {"state": "masked", "censored": {99: "alive", 23: ["mild", "severe"]}}},
    ),
    "piecewise": Case(
        "Three states, piecewise hazards",
        THREE_STATES | {"defaults": {"hazard": {"form": "piecewise", "breaks": [4.5, 8.5]}}},
    ),
    "gompertz": Case(
        "Three states, Gompertz on visits, shared effects",
        THREE_STATES
        | IHD
        | {
            "defaults": {"hazard": "gompertz", "covariates": ["dage", "ihd"]},
            "constraints": [{"equal": "dage"}, {"equal": "ihd"}],
            "time": {"grid": "visits", "evaluate": "left"},
        },
    ),
    "misclassified": Case(
        "Misclassified grades",
        FOUR_STATES | {"transitions": FORWARD, "misclassification": {"first_state": "certain", "states": ERRORS}},
    ),
    "all_start_well": Case(
        "The same, with first records that can be wrong",
        FOUR_STATES
        | {
            "transitions": FORWARD,
            "misclassification": {"first_state": "uncertain", "states": ERRORS},
            "initial_state": {"states": ["well"]},
        },
    ),
}


def masked_cav() -> pd.DataFrame:
    """CAV, with a column in which some grades are hidden: 99 is any living state, and 23 is mild or severe."""
    data = pd.read_csv(CAV)
    hideable = (data["firstobs"] == 0) & (data["state"] < 4)
    masked = data["state"].mask(hideable & (data["state"] > 1) & (data.index % 4 == 0), 23)
    return data.assign(masked=masked.mask(hideable & (data.index % 9 == 0), 99))


def prediction_rows(fit: Any, answers: pd.DataFrame) -> list[tuple[str, str, str]]:
    moves = api.predict(fit, 0, 5, draws=0).query("from_state == 'well'")
    stays = api.expectancy(fit, 0, 200, stay=True, draws=0)
    years = api.expectancy(fit, 0, 15, draws=0).query("from_state == 'well'")
    kinds = {
        "probability": ("Probabilities at 5 years, from well", moves.set_index("well -> " + moves["to_state"])),
        "stay": ("Mean stays", stays.set_index("in_state")),
        "expectancy": ("Years in each state of the first 15, from well", years.set_index("in_state")),
    }
    rows = []
    for kind, (label, ours) in kinds.items():
        theirs = answers[answers["case"] == kind].set_index("target")["estimate"]
        targets = ours.index.intersection(theirs.index, sort=False)
        rows.append((label, _listed(ours.loc[targets, "estimate"]), _listed(theirs[targets])))
    return rows


def _listed(numbers: pd.Series) -> str:
    return ", ".join(f"{number:.4f}" for number in numbers)


def markdown() -> str:
    data = masked_cav()
    answers = peers.run("cav.R", {"cav": data})
    fits = {name: api.fit(case.spec, data) for name, case in CASES.items()}
    rows = [peers.fit_row(CASES[name].title, fit, answers[answers["case"] == name]) for name, fit in fits.items()]
    return f"""### R msm, on the heart transplant data

These are real data ([credit](../data_samples/README.md)). For the censored model, some grades were hidden by a fixed
rule. R msm {peers.version(answers)} was run with `center = FALSE`, rescaled covariates and `reltol = 1e-10`, so that
both programs reach the maximum.

{table(peers.HEADER, rows)}

Predictions from the first model, state by state, beside `pmatrix.msm`, `sojourn.msm` and `totlos.msm`:

{table(["", "ours", "R"], prediction_rows(fits["plain"], answers))}"""
