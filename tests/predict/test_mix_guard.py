"""The warning that a starting mix is for people unlike any at the first rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from models import ILLNESS_DEATH, fit

from msm_cli.model.facts import DataFacts
from msm_cli.model.model import Model
from msm_cli.predict.quantities import expectancies
from msm_cli.predict.request import Request


def survey(size=400):
    """People aged 60 to 90, recruited from 2000 to 2002 and seen again two years later."""
    rng = np.random.default_rng(1)
    age = rng.uniform(60, 90, size)
    first = pd.DataFrame({"id": range(size), "time": age, "born": rng.uniform(2000, 2002, size) - age})
    first["group"] = rng.choice(["a", "b", "rare"], size, p=[0.6, 0.37, 0.03])
    first["state"] = 1 + (rng.random(size) < (age - 55) / 80)
    later = first.assign(time=age + 2, state=np.maximum(first["state"], rng.choice([1, 2, 3], size, p=[0.7, 0.2, 0.1])))
    return pd.concat([first, later]).sort_values(["id", "time"])


@pytest.fixture(scope="module")
def fitted():
    return fit(ILLNESS_DEATH | {"initial_state": {"covariates": ["time", "born", "group"]}}, survey()).fitted


def guard(fitted, at, **request):
    notices = expectancies(fitted, Request(draws=0, **request), [at], 100).warnings
    return [notice.text for notice in notices if notice.code == "mix_outside_first_rows"]


def test_an_age_and_a_year_of_birth_that_were_each_seen_but_never_together(fitted):
    changes = {"born": 1936, "group": "a"}
    (text,) = guard(fitted, 80, changes=changes)
    assert "for its other values, they have time from 6" in text
    assert "start_time" in text.replace("-", "_")
    assert not guard(fitted, 65, changes=changes)
    assert not guard(fitted, 80, changes=changes, start_time=65)
    assert guard(fitted, 80, changes=changes, start_time=70)
    assert not guard(fitted, 80, changes=changes, start={"well": 1})


def test_nobody_at_the_first_rows_is_outside_them(fitted):
    first = survey().drop_duplicates("id")
    recruited = first["time"] + first["born"]
    extremes = [recruited.idxmin(), recruited.idxmax(), first["time"].idxmax(), first["group"].eq("rare").idxmax()]
    for row in first.loc[extremes].itertuples():
        assert not guard(fitted, row.time, changes={"born": row.born, "group": row.group})


def test_a_population_is_judged_by_its_share_outside(fitted):
    (text,) = guard(fitted, 75, over=survey())
    assert "% of standardised are outside" in text
    assert "born" not in text
    assert not guard(fitted, 75, over=survey(), changes={"born": 1926})


def test_a_folder_without_the_bounds_still_predicts(fitted):
    facts = DataFacts.model_validate(fitted.model.facts.model_dump(exclude={"first_row_bounds"}))
    assert not guard(replace(fitted, model=Model(fitted.spec, facts)), 80, changes={"born": 1936, "group": "a"})
