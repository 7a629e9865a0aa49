"""From simulated lives to a fit with a life table, and what is then done with the fit."""

import numpy as np
import pandas as pd
import pytest
from life_tables import table_rate, table_spec, write_table
from models import fit, histories, quiet

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.survival import survival_by_first_state

DESIGN = {
    "subjects": 500,
    "covariates": {"sex": {"shares": {"f": 0.5, "m": 0.5}}, "age0": {"uniform": [60, 75]}},
    "visits": {"every": 2, "until": 8},
    "follow_up": 8,
}


def using(path, use):
    return table_spec(path, transitions={"well -> ill": {}, "well -> dead": {"life_table": "only"}, "ill -> dead": use})


def codes(results):
    return [notice.code for notice in results.typed_summary.notices]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("table"))


@pytest.fixture(scope="module")
def cohort(table):
    return quiet(api.simulate, table_spec(table, simulate=DESIGN))


def test_a_fit_recovers_the_excess_and_outlives_the_table(cohort, tmp_path):
    path = write_table(tmp_path)
    results = fit(using(path, {"life_table": "add"}), cohort, output=tmp_path / "fit", report=False)
    assert np.abs((results.fitted.values - [-2, -1.5]) / results.fitted.std_errors).max() < 3
    path.unlink()
    person = {"age0": 65, "sex": "f"}
    saved, fresh = (
        quiet(api.predict, model, 0, 5, covariates=person, draws=0) for model in (tmp_path / "fit", results)
    )
    pd.testing.assert_frame_equal(saved, fresh)
    assert len(quiet(api.decode, tmp_path / "fit", cohort))
    assert len(quiet(api.forecast, tmp_path / "fit", cohort[cohort["id"] < 20], 2, draws=0))


def test_compare_knows_which_uses_of_a_table_are_nested(table, cohort):
    only, add, multiply = (
        fit(using(table, {"life_table": use}), cohort, report=False) for use in ("only", "add", "multiply")
    )
    for larger, is_on_boundary in ((add, True), (multiply, False)):
        tested = quiet(api.compare, only, larger).dropna(subset="p_value")
        assert len(tested) == 1 and ("boundary" in str(tested["note"].iloc[0])) == is_on_boundary
    without = fit(using(table, {"hazard": "gompertz"}), cohort, report=False)
    assert quiet(api.compare, add, without)["p_value"].isna().all()


def test_an_excess_of_zero_is_a_finding(table):
    lives = [[(0, 1), (1, 2), (9, 2)]] * 30 + [[(0, 1), (5, 1)]] * 30 + [[(0, 2), (3, 3)]]
    data = histories(*lives, age0=[80] * 61, sex=["m"] * 61)
    results = fit(using(table, {"life_table": "add"}), data, report=False)
    assert results.summary["converged"]
    assert "no_excess_hazard" in codes(results) and "hazard_vanishes" not in codes(results)


def test_an_age_in_the_wrong_unit_is_noticed(table, cohort):
    spec = using(table, {"life_table": "add"})
    assert "beyond_life_table" not in codes(fit(spec, cohort, report=False))
    in_months = histories([(0, 1), (1, 2), (70, 3)], [(0, 1), (2, 1)], age0=[60, 60], sex=["f", "f"])
    assert "beyond_life_table" in codes(fit(spec, in_months, report=False))


def test_the_survival_check_has_the_curve_of_the_table(table):

    data = histories([(0, 1), (2, 3)], [(0, 1), (4, 3)], age0=[63.5, 81], sex=["m", "f"])
    fitted = fit(table_spec(table, fit={"max_iterations": 0}), data, report=False).fitted
    panel = load_panel(fitted.spec, data)
    check = survival_by_first_state(fitted, panel, Lives.of(fitted.spec.graph, panel), np.random.default_rng(1))
    times = np.array([2, 4])
    first = np.exp(-1.5 * table_rate(60, "m") - (times - 1.5) * table_rate(65, "m"))
    np.testing.assert_allclose(check.table["life_table"], (first + np.exp(-times * table_rate(80, "f"))) / 2)
