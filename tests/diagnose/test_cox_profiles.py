"""Whom the fit is set against a Cox model for."""

import numpy as np
from models import quiet

from msm_cli import api

SPEC = {
    "states": ["alive_and_well", "dead"],
    "data": {"exact_entry": ["dead"]},
    "transitions": {"alive_and_well -> dead": {"covariates": ["x"], "values": {"intercept": -1, "x": 0.5}}},
    "profiles": {"control": {"x": 0}},
    "scenarios": {"cured": {"profile": "control", "multiply": {"alive_and_well -> dead": 0.01}}},
    "simulate": {"subjects": 200, "covariates": {"x": {"shares": {0: 0.5, 1: 0.5}}}, "visits": [1, 2]},
}


def test_a_scenario_is_not_taken_for_a_misfit():
    data = api.simulate(SPEC, seed=1)
    results = quiet(api.fit, SPEC, data, report=False)
    table = quiet(api.diagnose, results, data, jobs=1)["cox"]
    assert set(table["profile"]) == {"control"}
    assert np.abs(table["model"] - table["cox"]).max() < 0.15
