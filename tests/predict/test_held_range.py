"""The warning that a covariate is held still at a value that the data never reach."""

import numpy as np
import pandas as pd
import pytest
from models import ILLNESS_DEATH, fit

from msm_cli.predict.quantities import hazard_rates
from msm_cli.predict.request import Request


@pytest.fixture(scope="module")
def fitted():
    """People aged 60 to 90 are recruited from 2000 to 2008, and seen again two years later."""
    rng = np.random.default_rng(1)
    size = 400
    age = rng.uniform(60, 90, size)
    first = pd.DataFrame({"id": range(size), "time": age, "born": np.linspace(2000, 2008, size) - age})
    first["state"] = rng.choice([1, 2], size)
    later = first.assign(time=age + 2, state=np.maximum(first["state"], rng.choice([1, 2, 3], size, p=[0.6, 0.2, 0.2])))
    derive = {"year": "born + time", "period": "year - 2005"}
    spec = ILLNESS_DEATH | {"derive": derive, "defaults": {"covariates": ["period"]}}
    return fit(spec, pd.concat([first, later]).sort_values(["id", "time"])).fitted


@pytest.mark.parametrize(
    ("hold", "expected"),
    [
        ({"year": 2009}, []),
        ({"year": 2050}, ["This extrapolates. year = 2050 is outside the data (2000 to 2010)."]),
        ({"period": -20}, ["This extrapolates. period = -20 is outside the data (-5 to 5)."]),
    ],
)
def test_a_held_value_is_judged_by_all_the_rows(fitted, hold, expected):
    notices = hazard_rates(fitted, Request(draws=0, hold=hold), [75]).warnings
    assert [notice.text for notice in notices if notice.code == "extrapolation"] == expected
