"""How often the tests reject, in a study. A test is one more quantity, whose estimate is its p-value."""

import numpy as np
import pandas as pd

from msm_cli.data.panel import Panel
from msm_cli.diagnose.testing.all_tests import all_tests
from msm_cli.diagnose.testing.hypotheses import KindOfTest, answers_table
from msm_cli.model.fitted import Fitted
from msm_cli.studies.recovery import KEYS, MEASURES

TEST_PARTS = {test: f"{test}_test" for test in KindOfTest}


def p_value_rows(fitted: Fitted, panel: Panel) -> pd.DataFrame:
    """One fit's tests, with the columns of `recovery.measured`."""
    table = answers_table(all_tests(fitted, panel))
    rows = table.assign(part=table["test"].map(TEST_PARTS), profile="", interval="", estimate=table["p_value"])
    return rows.reindex(columns=[*KEYS, "interval", *MEASURES])


def with_rejection_rates(table: pd.DataFrame, estimates: pd.DataFrame, level: float) -> pd.DataFrame:
    """The study's table, with the share of each test's replicates that reject it, and that share's error."""
    tests = estimates[estimates["part"].isin(TEST_PARTS.values())]
    keys = ["fit", *KEYS]
    rates = tests.assign(rejected=tests["estimate"] <= 1 - level).groupby(keys, as_index=False)["rejected"].mean()
    table = table.merge(rates, on=keys, how="left")
    rate = table["rejected"].astype(float)
    return table.assign(rejected_mcse=np.sqrt(rate * (1 - rate) / table["replicates"]))
