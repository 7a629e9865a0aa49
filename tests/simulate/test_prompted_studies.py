"""Simulating visits that the state prompts, and getting the truth back."""

import numpy as np
import pytest
import yaml
from scipy import stats

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError
from msm_cli.report import terminal
from msm_cli.simulate.replicas import simulate_like
from msm_cli.spec.load import load_spec
from tests.models import ROOT, coefficient, fit, quiet

SPEC = yaml.safe_load((ROOT / "specs" / "prompted_visits.yaml").read_text(encoding="utf-8"))
SPEC["simulate"]["subjects"] = 2500
del SPEC["study"]
EQUAL_RATES = {
    "prompted_visits": {"rows": "prompted == 1"},
    "constraints": [{"equal": "intercept", "part": "prompted"}],
}


@pytest.fixture(scope="module")
def data():
    return quiet(api.simulate, SPEC)


@pytest.fixture(scope="module")
def results(data):
    return fit(SPEC, data)


@pytest.fixture(scope="module")
def as_if_planned(data):
    return fit({key: value for key, value in SPEC.items() if key != "prompted_visits"}, data)


def test_the_truth_is_recovered_where_the_usual_likelihood_is_biased(results, as_if_planned):
    truth = [-1.2, 0.4, -3.2, -0.7, -2.0, -1.0, 0.7]
    assert (abs(results.estimates["estimate"] - truth) < 3 * results.estimates["std_error"]).all()
    onset = coefficient(as_if_planned, "well -> ill", "intercept")
    assert onset["estimate"] > -1.2 + 4 * onset["std_error"]


def test_equal_rates_drop_out_of_the_likelihood(data, results, as_if_planned):
    equal = fit(SPEC | EQUAL_RATES, data)
    np.testing.assert_allclose(equal.estimates["estimate"][:5], as_if_planned.estimates["estimate"], atol=1e-3)
    time_followed = data.groupby("id")["time"].agg(np.ptp).sum()
    assert equal.estimates["estimate"].iloc[-1] == pytest.approx(
        np.log(data["prompted"].sum() / time_followed), abs=1e-4
    )
    assert "equal_visit_rates" not in equal.summary
    assert quiet(api.compare, equal, results)["p_value"].min() < 1e-10
    with pytest.raises(InputError, match="times of different visits"):
        quiet(api.compare, as_if_planned, results)


def test_the_test_of_equal_rates_is_walds(results):
    well, ill = results.fitted.free[-2:]
    variance = np.array([1, -1]) @ results.fitted.covariance[-2:, -2:] @ np.array([1, -1])
    statistic = (ill - well) ** 2 / variance
    expected = {"statistic": statistic, "df": 1, "p_value": stats.chi2.sf(statistic, 1)}
    assert results.summary["equal_visit_rates"] == pytest.approx(expected)
    assert any("equal rates" in line for line in terminal.headline(results))


def test_a_replica_keeps_the_planned_visits_and_draws_new_prompted_ones(data, results):
    panel = load_panel(results.fitted.spec, data)
    replica = simulate_like(results.fitted, panel, np.random.default_rng(1))
    is_planned_visit = ~replica.prompted & (replica.recorded < 2)
    assert set(replica.time[is_planned_visit]) == {0, 2, 4, 6}
    assert not np.isin(replica.time[replica.prompted], panel.time).any()
    assert replica.prompted.sum() == pytest.approx(panel.prompted.sum(), rel=0.05)
    assert not replica.prompted[replica.last_rows].any()


@pytest.mark.parametrize(
    ("rows", "written"), [("kind", {0, 1}), ('kind != "planned"', {"planned", "other"}), ("kind > 2", {0, 3})]
)
def test_the_file_marks_prompted_visits_as_the_spec_reads_them(rows, written):
    spec = SPEC | {"prompted_visits": SPEC["prompted_visits"] | {"rows": rows}}
    spec["simulate"] = SPEC["simulate"] | {"subjects": 20}
    data = quiet(api.simulate, spec)
    assert set(data["kind"]) == written
    is_off_schedule = (data["time"] % 1 > 0) & (data["state"] != 3)
    assert load_panel(load_spec(spec), data).prompted.tolist() == is_off_schedule.tolist()


def test_a_mark_is_never_a_value_at_which_the_condition_is_undefined():
    overrides = ["prompted_visits.rows=log(prompted - 0.5) >= 0"]  # false at 1, true at 1.5, and undefined at 0
    marks = quiet(api.simulate, SPEC, subjects=50, overrides=overrides)["prompted"]
    assert set(marks) == {1, 1.5}
