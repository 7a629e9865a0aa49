"""First states that are known, and constraints on other parts than the hazards or with opposite signs."""

import numpy as np
import pytest
from scipy import linalg

from msm_cli import api
from msm_cli.errors import InputError
from msm_cli.model.facts import DataFacts
from msm_cli.model.model import Model
from msm_cli.report.methods import methods_text
from msm_cli.spec.load import load_spec
from tests import reference
from tests.models import CAV_DATA, CAV_FOUR, ILLNESS_DEATH, assert_gradient, fit, histories, likelihood_at_values, quiet

RATES = {"well -> ill": 0.3, "well -> dead": 0.1, "ill -> dead": 0.5}
Q = reference.generator(np.array([[0, 0.3, 0.1], [0, 0, 0.5], [0, 0, 0]]))
KNOWN = ILLNESS_DEATH | {
    "transitions": {label: {"values": {"intercept": np.log(rate)}} for label, rate in RATES.items()},
    "initial_state": {"shares": {"well": 0.9, "ill": 0.1}},
}
GRADED = {
    "states": CAV_FOUR["states"],
    "data": CAV_DATA,
    "transitions": ["well -> mild", "well -> dead", "mild -> severe", "mild -> dead", "severe -> dead"],
    "misclassification": {
        "first_state": "uncertain",
        "states": {"well": ["mild"], "mild": ["well", "severe"], "severe": ["mild"]},
    },
    "initial_state": {"states": ["well"]},
}


def test_known_shares_weight_an_unknown_first_state():
    likelihood, free = likelihood_at_values(KNOWN, histories([(0, 99), (2, 2)], [(0, 2), (1, 2)]))
    expected = np.log([0.9, 0.1, 0] @ linalg.expm(2 * Q)[:, 1]) + np.log(0.1) - 0.5
    assert likelihood.value(free) == pytest.approx(expected, abs=1e-9)
    assert_gradient(likelihood, free)


@pytest.mark.parametrize(
    ("block", "shares"), [(KNOWN["initial_state"], [0.9, 0.1, 0]), ({"states": ["ill"]}, [0, 1, 0])]
)
def test_known_first_states_start_predictions_and_simulations(block, shares):
    spec = KNOWN | {"initial_state": block, "simulate": {"subjects": 2000, "follow_up": 1}}
    table = quiet(api.predict, spec, from_time=0, to_time=2)
    marginal = table[(table["from_state"] == "marginal") & (table["to_state"] == "dead")]
    assert marginal["estimate"].iloc[-1] == pytest.approx(shares @ linalg.expm(2 * Q)[:, 2])
    first_states = quiet(api.simulate, spec).groupby("id")["state"].first()
    assert (first_states == 2).mean() == pytest.approx(shares[1], abs=0.02)


def test_the_default_model_of_r_msm_and_one_nested_in_it():
    everyone_well = fit(GRADED)
    assert everyone_well.summary["minus2loglik"] == pytest.approx(3951.829, abs=0.002)  # R msm 1.8.2
    rule = {"equal": "intercept", "part": "misclassification", "targets": ["mild as well", "mild as severe"]}
    tied = fit(GRADED | {"constraints": [rule]})
    errors = tied.estimates.set_index("target")["estimate"]
    assert errors["mild as well"] == errors["mild as severe"]
    assert quiet(api.compare, tied, everyone_well)["df"].max() == 1
    assert "equal on mild as well and mild as severe (misclassification)" in methods_text(tied)


def parameters_under(*constraints, **more):
    spec = ILLNESS_DEATH | {"defaults": {"covariates": ["x"]}, "constraints": list(constraints)} | more
    return Model(load_spec(spec), DataFacts()).parameters


def test_opposite_signs_pass_along_a_chain_of_constraints():
    first = {"equal": "x", "transitions": ["ill -> dead"], "opposite": ["well -> dead"]}
    second = {"equal": "x", "transitions": ["well -> dead"], "opposite": ["well -> ill"]}
    parameters = parameters_under(first, second)
    free = np.array([1.0, 2.0, 3.0, 4.0])
    assert parameters.expand(free).tolist() == [1, 2, 3, -2, 4, 2]
    assert parameters.reduce(parameters.expand(free)).tolist() == free.tolist()
    assert parameters.complete(np.array([1, np.nan, 3, -2, 4, np.nan])).tolist() == [1, 2, 3, -2, 4, 2]
    fixed = parameters_under(first, second, {"fix": "x", "value": 0.5, "targets": ["well -> dead"]})
    assert fixed.expand(np.zeros(3)).tolist() == [0, -0.5, 0, 0.5, 0, -0.5]


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([{"equal": "x"}, {"equal": "x", "opposite": ["ill -> dead"]}], "both equal and opposite"),
        ([{"equal": "x", "opposite": ["any -> any"]}], "nothing to be opposite to"),
        ([{"equal": "x", "transitions": ["any -> dead"], "opposite": ["ill -> dead"]}], "opposite to itself"),
        ([{"fix": "x", "value": 0, "opposite": ["ill -> dead"]}], "no effect without 'equal'"),
        ([{"equal": "x", "part": "outcome"}], "Parts that have some: hazard, observed"),
        ([{"equal": "intercept", "part": "observed", "targets": ["well", "il"]}], "It has: well, ill"),
        ([{"equal": "intercept", "part": "observed", "transitions": ["any -> dead"]}], "write 'targets'"),
    ],
)
def test_constraints_that_mean_nothing_are_refused(constraints, message):
    with pytest.raises(InputError, match=message):
        parameters_under(*constraints, missing={"model": "selection"})


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"shares": {"well": 0.8, "ill": 0.1}}, "add up to 0.9"),
        ({"shares": {"well": 0.9, "dead": 0.1}}, "absorbing"),
        ({"states": ["well"], "covariates": ["x"]}, "no effect when the first states are known"),
    ],
)
def test_known_first_states_that_mean_nothing_are_refused(block, message):
    with pytest.raises(InputError, match=message):
        load_spec(KNOWN | {"initial_state": block})
