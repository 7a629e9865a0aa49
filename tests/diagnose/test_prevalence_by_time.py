"""Prevalence on the model's own time scale, such as age."""

import numpy as np
import pandas as pd
from check_examples import WEIGHTED, WITH_X, checks_of, cohort, flagged


def test_the_observed_shares_are_those_of_the_last_records():
    data = cohort(200, 3, entry=20)
    table = checks_of(WEIGHTED, data)["prevalence_by_time"].table
    assert set(table["state"]) == {"well", "ill"}
    last_times = data.groupby("id")["time"].max()
    for row in table[table["state"] == "ill"].iloc[1:-1:6].itertuples():
        last_records = data[(data["time"] <= row.time) & (data["state"] != 99)].groupby("id").last()
        followed = last_records[last_times[last_records.index] >= row.time]
        assert row.at_risk == len(followed)
        np.testing.assert_allclose(row.observed, np.average(followed["state"] == 2, weights=followed["w"]))


def test_it_finds_an_effect_of_age_that_the_model_lacks():
    young = cohort(300, 1, entry=5).replace({"state": {2: 1}})  # none of them falls ill
    old = cohort(300, 2, entry=5).eval("id = id + 300").eval("time = time + 30")
    mixed = pd.concat([young, old])
    checks = checks_of(WITH_X, mixed)
    assert "prevalence_by_time" in flagged(checks)
    assert checks["prevalence_by_time"].table["at_risk"].min() >= 10  # nobody is followed between the two groups
