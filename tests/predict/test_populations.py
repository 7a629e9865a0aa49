"""A population's prediction is the weighted mean of its rows' predictions, in every draw."""

import numpy as np
import pytest
from scipy import linalg

from msm_cli.api import InputError
from msm_cli.api.specs import read_spec
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.facts import DataFacts
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.predict.estimands.expectancies import Expectancies, OneStay
from msm_cli.predict.estimands.hazards import HazardRates
from msm_cli.predict.estimands.probabilities import EverEntering, TransitionProbabilities
from msm_cli.predict.population import KnownMix, Population
from msm_cli.predict.prediction import predict
from msm_cli.predict.request import CheckedRequest, Request
from msm_cli.predict.solvers import solver_for
from msm_cli.predict.solvers.interface import Span

ILL = 0b010
X = [0.0, 1.5]
MIXES = [{"well": 1.0, "ill": 0.0, "dead": 0.0}, {"well": 0.4, "ill": 0.6, "dead": 0.0}]
ESTIMANDS = {
    "probabilities": lambda solver: TransitionProbabilities(solver, [Span(0, 2), Span(0, 5)]),
    "ever": lambda solver: EverEntering(solver, [Span(0, 5)], ILL),
    "expectancies": lambda solver: Expectancies(solver, np.array([0.0, 1.0]), 10),
    "one stay": lambda solver: OneStay(solver, np.array([0.0]), 10),
    "hazards": lambda solver: HazardRates(solver, np.array([1.0, 2.0])),
}


def illness_death(duration_effect=None, **facts):
    dying = {"covariates": ["x"], "values": {"intercept": -1, "x": 0.3}}
    if duration_effect is not None:
        dying = {"covariates": ["x", "time_in_state"], "values": dying["values"] | {"time_in_state": duration_effect}}
    transitions = {
        "well -> ill": {"covariates": ["x"], "values": {"intercept": -2, "x": 1}},
        "well -> dead": {"values": {"intercept": -3}},
        "ill -> dead": dying,
    }
    spec = read_spec({"states": ["well", "ill", "dead"], "data": {"exact_entry": ["dead"]}, "transitions": transitions})
    model = Model(spec, DataFacts(**facts))
    free = model.require_values("This test")
    return Fitted(model, free, 0.001 * np.eye(len(free)))


def two_rows(fitted, weights=(3, 1), mix=None):
    covariates = CovariateTable(fitted.spec, {"x": np.array(X)})
    return Population("both", "two rows", covariates, np.array(weights, dtype=float), ("x",), mix)


def predicted(fitted, estimand, populations=(), **request):
    predictor = CheckedRequest(fitted, Request(**request), populations=populations)
    return predict(predictor, ESTIMANDS[estimand](predictor.solver))


@pytest.mark.parametrize("duration_effect", [None, 0.2], ids=["markov", "semi-markov"])
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_two_rows_give_the_weighted_mean_of_two_profiles(estimand, duration_effect):
    fitted = illness_death(duration_effect)
    mix = KnownMix(np.array([list(shares.values()) for shares in MIXES]))
    draws = {"draws": 3, "keep_draws": True}
    both = predicted(fitted, estimand, [two_rows(fitted, mix=mix)], **draws).table
    first = predicted(fitted, estimand, changes={"x": X[0]}, start=MIXES[0], **draws).table
    second = predicted(fitted, estimand, changes={"x": X[1]}, start=MIXES[1], **draws).table
    assert not np.allclose(first["estimate"], second["estimate"])
    np.testing.assert_allclose(both["estimate"], 0.75 * first["estimate"] + 0.25 * second["estimate"], rtol=1e-12)
    assert set(both["profile"]) == {"both"}


def test_a_share_is_of_the_mean_years_and_not_a_mean_of_shares():
    fitted = illness_death()
    table = predicted(fitted, "expectancies", [two_rows(fitted)], draws=0).table
    rows = table.query("time == 0 and from_state == 'well'").set_index("in_state")
    assert rows["share"]["well"] == pytest.approx(rows["estimate"]["well"] / rows["estimate"]["total"])


@pytest.mark.parametrize(("weights", "warns"), [((1, 1), True), ((1, 0), False)])
def test_any_row_with_weight_can_lie_outside_the_data(weights, warns):
    fitted = illness_death(ranges={"x": (0.0, 1.0)})
    notices = predicted(fitted, "hazards", [two_rows(fitted, weights)], draws=0).warnings
    assert ("extrapolation" in {notice.code for notice in notices}) == warns


@pytest.mark.parametrize("weights", [(0, 0), (1, -1), (1, np.nan)])
def test_weights_that_make_no_mean_are_refused(weights):
    with pytest.raises(InputError, match="both"):
        two_rows(illness_death(), weights)


def test_a_covariate_that_is_held_still_matters_to_probabilities_but_not_to_hazards():
    fitted = illness_death(varying=("x",))
    for estimand, codes in {"probabilities": ["covariate_held_still"], "hazards": []}.items():
        notices = predicted(fitted, estimand, changes={"x": 0}, draws=0).warnings
        assert [notice.code for notice in notices] == codes


@pytest.mark.parametrize("duration_effect", [None, 0.0], ids=["markov", "semi-markov"])
def test_either_solver_follows_many_people(duration_effect):
    fitted = illness_death(duration_effect)
    people = Stretches.of(np.arange(2), np.zeros(2), np.full(2, 4.0), 0.0)
    first_shares = np.array([list(shares.values()) for shares in MIXES])
    curves = solver_for(fitted).follow(two_rows(fitted).covariates, people, first_shares, np.array([1.0]))
    for person, x in enumerate(X):
        rates = np.array([[0, np.exp(x - 2), np.exp(-3)], [0, 0, np.exp(0.3 * x - 1)], [0, 0, 0]])
        generator = rates - np.diag(rates.sum(axis=1))
        expected = [first_shares[person] @ linalg.expm(knot * generator) for knot in curves.knots]
        np.testing.assert_allclose(curves.shares[person], expected, atol=1e-5)
