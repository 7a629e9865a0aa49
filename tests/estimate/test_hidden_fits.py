"""Fits of hidden states with no starting values, what they find amiss, and what is made from them."""

import numpy as np
import pytest

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError
from msm_cli.estimate.readiness import check_model, event_counts, few_events
from msm_cli.estimate.state_labels import Labelling
from msm_cli.estimate.uncertainty.metropolis import RandomWalk
from msm_cli.model.fitted import Fitted
from msm_cli.spec.load import load_spec
from tests.models import coefficient, fit, likelihood_at_values, quiet
from tests.outcome_examples import TRUTHS, hidden_spec, without_values

BOTH_WAYS = hidden_spec(
    transitions=hidden_spec()["transitions"] | {"poor -> good": {"values": {"intercept": -2}}},
    initial_state={"values": {"poor": {"intercept": -0.5}}},
)


def codes(results):
    return [notice.code for notice in results.typed_summary.notices]


@pytest.fixture(scope="module")
def data():
    return quiet(api.simulate, hidden_spec())


@pytest.fixture(scope="module")
def results(data):
    return fit(without_values(hidden_spec()), data)


@pytest.mark.parametrize("family", TRUTHS)
def test_each_family_recovers_its_truth_unaided(family):
    spec = hidden_spec(family, subjects=200)
    results = fit(without_values(spec), quiet(api.simulate, spec))
    table = results.estimates
    assert (abs(table["estimate"] - Fitted.from_values(load_spec(spec)).values) < 3.5 * table["std_error"]).all()
    assert codes(results) == []


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_an_outcome_changes_nothing_else(data, results, unit):
    scaled = fit(without_values(hidden_spec()), data.assign(y=-unit * data["y"]))
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(scaled.estimates[column][:3], results.estimates[column][:3], rtol=1e-3)
    assert codes(scaled) == []


def test_a_start_with_the_states_the_wrong_way_round_is_overruled(data, results):
    start = "outcomes.y.start={y in good: {intercept: 65}, y in poor: {intercept: 100}}"
    again = fit(without_values(hidden_spec()), data, overrides=[start])
    assert again.summary["minus2loglik"] == pytest.approx(results.summary["minus2loglik"], abs=1e-4)


def test_a_ceiling_is_a_variance_that_collapses(data):
    results = fit(without_values(hidden_spec()), data.assign(y=data["y"].clip(upper=72)))
    assert codes(results) == ["variance_collapses"]
    assert not results.summary["converged"]


def test_an_outcome_that_ignores_the_state_is_states_that_merge(data):
    noise = np.random.default_rng(1).normal(size=len(data))
    assert "states_merge" in codes(fit(without_values(hidden_spec()), data.assign(y=0 * data["y"] + noise)))


def test_exchangeable_states_are_named_by_a_rule_or_by_the_start():
    data = quiet(api.simulate, BOTH_WAYS)
    by_rule = fit(without_values(BOTH_WAYS), data)
    assert codes(by_rule) == ["states_exchangeable"]
    assert coefficient(by_rule, "y in good", "intercept")["estimate"] == pytest.approx(65, abs=3)
    chosen = fit(without_values(BOTH_WAYS), data, overrides=["outcomes.y.start={y in good: {intercept: 90}}"])
    assert codes(chosen) == []
    assert coefficient(chosen, "y in good", "intercept")["estimate"] == pytest.approx(100, abs=3)
    assert chosen.summary["minus2loglik"] == pytest.approx(by_rule.summary["minus2loglik"], abs=1e-4)

    likelihood, free = likelihood_at_values(BOTH_WAYS, data)
    labelling = Labelling.at(likelihood, free, np.ones(len(free)))
    np.testing.assert_allclose(labelling.like(by_rule.fitted.free, free), chosen.fitted.free, atol=2e-3)


def test_a_study_names_exchangeable_states_as_its_truth_does():
    table = quiet(api.study, BOTH_WAYS, replicates=2, jobs=1)
    row = table[(table["target"] == "y in good") & (table["term"] == "intercept")].iloc[0]
    assert abs(row["bias"]) < 3


def test_a_weight_of_two_is_two_subjects(data):
    doubled = data["id"] % 2 == 0
    spec = without_values(hidden_spec())
    weighted = fit(spec, data.assign(w=1 + doubled), overrides=["data.weight=w"])
    counted = fit(spec, data.assign(w=1 + doubled), overrides=["data.count=w"])
    np.testing.assert_allclose(weighted.estimates["estimate"], counted.estimates["estimate"], atol=2e-3)


def test_bootstrap_errors_are_near_the_usual_ones(data):
    table = fit(without_values(hidden_spec()), data, bootstrap=40).estimates
    np.testing.assert_allclose(table["boot_std_error"], table["std_error"], rtol=0.45)


def test_a_replica_has_new_values_and_the_real_blanks(data, results):
    gappy = data.assign(y=data["y"].mask(data["time"] == 2))
    replica = quiet(api.simulate, results, like=gappy)
    first_visits = replica[replica["time"] == 0]
    assert first_visits["y"].notna().all()
    assert not np.isin(first_visits["y"], data["y"]).any()
    assert replica.loc[(replica["time"] == 2) | (replica["state"] == "dead"), "y"].isna().all()


def test_fits_are_compared_only_on_the_same_outcomes(data, results):
    spec = without_values(hidden_spec())
    plainer = fit(spec, data, overrides=["outcomes.y.covariates=[]"])
    assert quiet(api.compare, plainer, results)["p_value"].notna().sum() == 1
    assert len(quiet(api.compare, results, fit(spec, data, overrides=["outcomes.y.family=gamma"]))) == 2
    with pytest.raises(InputError, match="their outcomes differ"):
        quiet(api.compare, results, fit(spec, data.assign(y=data["y"] / 100)))


def test_moves_that_no_one_records_are_not_called_few(data):
    spec = load_spec(hidden_spec())
    panel = load_panel(spec, data)
    assert not list(few_events(event_counts(check_model(spec, panel), panel)))


def test_metropolis_draws_are_named_as_the_estimates_are(monkeypatch):
    def swapped_chain(walk, index):
        likelihood = walk.maximisation.objective
        (swap,) = Labelling.at(likelihood, walk.centre, 1.0).ties
        draws = walk.centre + np.random.default_rng(index).standard_normal((walk.length, len(walk.root))) @ walk.root.T
        return {"draws": [swap.of(likelihood.model, draw) if index % 2 else draw for draw in draws], "acceptance": 0.3}

    monkeypatch.setattr(RandomWalk, "__call__", swapped_chain)
    spec = without_values(BOTH_WAYS) | {"intervals": {"method": "metropolis", "draws": 200}}
    row = coefficient(fit(spec, quiet(api.simulate, BOTH_WAYS), jobs=1), "y in good", "intercept")
    assert row["metropolis_std_error"] == pytest.approx(row["std_error"], rel=0.25)


def test_a_blank_covariate_costs_only_its_outcome(data):
    """With its first value left out for want of a previous one, a subject still starts in `good` at time 0."""
    spec = without_values(hidden_spec(derive={"before": "previous(y)"}))
    lagged = fit(spec, data, overrides=["outcomes.y.covariates=[before]"])
    by_hand = data.assign(lag=data.groupby("id")["y"].shift().fillna(0), y=data["y"].mask(data["time"] == 0))
    expected = fit(spec, by_hand, overrides=["outcomes.y.covariates=[lag]"])
    assert lagged.summary["minus2loglik"] == pytest.approx(expected.summary["minus2loglik"], abs=1e-5)
    assert "y, on rows where before is blank" in str(lagged.summary)
