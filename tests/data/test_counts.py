"""`data.count`: everything is as if the rows were repeated."""

import numpy as np
import pandas as pd
import pytest
from kinds import MARKOV, with_exit

from msm_cli import api
from msm_cli.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::msm_cli.errors.MsmWarning")

SIMPLE = {"states": {"well": 1, "ill": 2}, "data": {"count": "n", "exact_entry": []}, "transitions": ["well -> ill"]}
SPLINE = with_exit(hazard={"form": "spline", "size": 4, "lambda": 5})
SEMI_MARKOV = with_exit(covariates=["time_in_state"]) | {"onset": {"first_row_is_entry": True}}
BOOTSTRAP = ["bootstrap={replicates: 8, type: bca}"]
CASES = {
    "plain": (MARKOV, []),
    "spline": (SPLINE, []),
    "sandwich and bootstrap": (MARKOV, ["fit.covariance=sandwich", *BOOTSTRAP]),
    "scoring": (MARKOV, ["fit.covariance=scoring"]),
    "weights": (MARKOV, ["data.weight=w", *BOOTSTRAP]),
    "weights and clusters": (MARKOV, ["data.weight=w", "data.cluster=town", *BOOTSTRAP]),
    "each its own cluster": (MARKOV, ["data.cluster=id"]),
    "semi-Markov": (SEMI_MARKOV, []),
    "imputed onsets": (SEMI_MARKOV, ["onset.method=impute", "onset.imputations=3"]),
}


@pytest.fixture(scope="module")
def counted():
    data = api.simulate(MARKOV, subjects=120, seed=1)
    rng = np.random.default_rng(2)
    subject = data["id"] - 1
    return data.assign(n=rng.integers(0, 5, 120)[subject], w=rng.uniform(1, 3, 120)[subject], town=subject % 40)


@pytest.fixture(scope="module")
def repeated(counted):
    copies = [rows for _, rows in counted.groupby("id") for _ in range(rows["n"].iloc[0])]
    return pd.concat(rows.assign(id=number) for number, rows in enumerate(copies, 1)).drop(columns="n")


@pytest.mark.parametrize("case", CASES)
def test_a_fit_is_that_of_the_repeated_file(case, counted, repeated):
    spec, settings = CASES[case]
    short = api.fit(spec, counted, overrides=[*settings, "data.count=n"], jobs=1)
    long = api.fit(spec, repeated, overrides=settings, jobs=1)

    for table in ("estimates", "life_expectancy"):  # their meshes differ, within the promised error
        pd.testing.assert_frame_equal(getattr(short, table), getattr(long, table), rtol=2e-3, atol=2e-4)
    pd.testing.assert_frame_equal(short.state_table, long.state_table)
    for key in ("n_subjects", "n_rows", "minus2loglik", "edf"):
        assert short.summary[key] == pytest.approx(long.summary[key], abs=0.01)
    assert short.fitted.model.facts.knots == long.fitted.model.facts.knots
    assert short.fitted.model.facts.means == pytest.approx(long.fitted.model.facts.means)


def test_the_checks_are_those_of_the_repeated_file(counted, repeated):
    settings = ["data.weight=w", "fit.max_iterations=0"]
    short = api.diagnose(api.fit(MARKOV, counted, overrides=[*settings, "data.count=n"]), counted, jobs=1)
    long = api.diagnose(api.fit(MARKOV, repeated, overrides=settings), repeated, jobs=1)
    assert short.keys() == long.keys()
    for name in long:
        pd.testing.assert_frame_equal(short[name], long[name])


def test_subjects_are_listed_once_but_simulated_each_for_itself(counted):
    fit = api.fit(MARKOV, counted, overrides=["data.count=n"])
    kept = counted[counted["n"] > 0]
    assert api.decode(fit, counted)["subject"].tolist() == kept["id"].astype(str).tolist()
    assert api.diagnose(fit, counted, influence=10, jobs=1)["influence"]["subject"].nunique() == 10
    simulated = api.simulate(fit, like=counted)
    assert simulated["id"].nunique() == fit.summary["n_subjects"]
    assert set(simulated["n"]) == {1}


def table(*counts):
    return pd.DataFrame({"id": [1, 1, 2, 2, 3, 3], "time": [0, 1] * 3, "state": [1, 1, 1, 2, 1, 2], "n": counts})


def test_a_count_of_0_is_dropped_with_a_note():
    summary = api.fit(SIMPLE, table(30, 30, 10, 10, 0, 0)).summary
    assert summary["n_subjects"] == 40
    assert summary["minus2loglik"] == pytest.approx(-2 * (30 * np.log(0.75) + 10 * np.log(0.25)))
    assert summary["data"]["notes"] == [{"action": "dropped", "count": 1, "unit": "subjects", "reason": "count 0"}]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ((2.5, 2.5), r"line 4 \(subject 2\): n \(data.count\) is 2.5"),
        ((None, -1), r"line 5 \(subject 2\): n \(data.count\) is -1"),
        ((2, 3), r"line 5 \(subject 2\): n \(data.count\) is 3 here but 2 on line 4"),
        ((None, None), r"line 4 \(subject 2\): n \(data.count\) is blank"),
        (("many", "many"), r"line 4 \(subject 2\): n is 'many'"),
        ((1e12, 1e12), r"the limit is 10,000,000. The largest is at .*line 4"),
    ],
)
def test_bad_counts_name_their_line(counts, message, tmp_path):
    table(5, 5, *counts, 1, 1).to_csv(tmp_path / "data.csv", index=False)
    with pytest.raises(InputError, match=message):
        api.fit(SIMPLE, tmp_path / "data.csv")
