"""Saved folders of the kinds of model that came after the first release still open, and predict as they did."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from models import ROOT

from msm_cli import api

pytestmark = pytest.mark.filterwarnings("ignore::msm_cli.api.MsmWarning")

FIXTURES = ROOT / "tests" / "fixtures" / "format_1_later"
KINDS = [
    *("wide_imputed", "spells_counted", "records", "time_ratios_life_table", "economics", "log_spline", "outcomes"),
    *("prompted_visits", "frailty", "classes", "centres", "timed_recovery", "priors_profiled"),
]
# A solver may change within its accuracy. The draws are seeded, but are solved on a coarser mesh than the estimate.
TOLERANCES = {"estimate": 2e-4, "lower": 2e-3, "upper": 2e-3}


def opened(kind, tmp_path):
    return api.load(shutil.copytree(FIXTURES / kind, tmp_path / kind))


def assert_as_saved(table, path):
    saved = pd.read_csv(path)
    assert table["profile"].tolist() == saved["profile"].tolist()
    for column, tolerance in TOLERANCES.items():
        np.testing.assert_allclose(table[column], saved[column], atol=tolerance, rtol=tolerance, equal_nan=False)


@pytest.mark.parametrize("kind", KINDS)
def test_a_folder_opens_whole_and_predicts(kind, tmp_path):
    results = opened(kind, tmp_path)
    folder = FIXTURES / kind
    assert results.summary == json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    estimates = pd.read_csv(folder / "estimates.csv")
    assert results.estimates.columns.tolist() == estimates.columns.tolist()
    pd.testing.assert_frame_equal(results.estimates.select_dtypes("number"), estimates.select_dtypes("number"))
    np.testing.assert_allclose(results.fitted.values, estimates["estimate"], rtol=1e-12)
    np.testing.assert_allclose(results.fitted.std_errors, estimates["std_error"], rtol=1e-9)

    probabilities = api.predict(results, 0, [1.5, 4], from_state=["well", "ill"])
    assert_as_saved(probabilities, FIXTURES / f"{kind}.probabilities.csv")
    assert_as_saved(api.expectancy(results, 0, 5), folder / "life_expectancy.csv")


def test_rewards_draw_the_same_inputs(tmp_path):
    assert_as_saved(api.rewards(opened("economics", tmp_path), 0, 5), FIXTURES / "economics.rewards.csv")
