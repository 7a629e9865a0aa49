"""The mean over a large population, from a few of its members, against the mean over all of them."""

import re

import numpy as np
import pandas as pd
import pytest

from msm_cli.api.specs import read_spec
from msm_cli.errors import InputError
from msm_cli.estimate.uncertainty.intervals import parameter_draws
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.facts import DataFacts
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.predict.averaging import mean, representatives
from msm_cli.predict.averaging.recombination import principal_axes, recombined
from msm_cli.predict.estimands.expectancies import Expectancies
from msm_cli.predict.estimands.probabilities import TransitionProbabilities
from msm_cli.predict.population import KnownMix, Population
from msm_cli.predict.solvers import solver_for
from msm_cli.predict.solvers.interface import Span

UNTIL = 15.0
LEVELS = ("a", "b", "c")
MOVES = {"well -> ill": (0, 1), "well -> dead": (0, 2), "ill -> well": (1, 0), "ill -> dead": (1, 2)}
VALUES = {
    "intercept": (-2.0, -3.2, -1.5, -1.8),
    "x": (0.5, 0.2, -0.3, 0.3),
    "y": (-0.2, 0.3, 0.1, 0.2),
    "z": (0.2, -0.1, 0.2, 0.1),
    "group(b)": (0.4, 0.1, -0.2, 0.0),
    "group(c)": (-0.3, 0.5, 0.1, 0.3),
}


def terms_of(names):
    return [term for term in VALUES if term.split("(")[0] in ("intercept", *names)]


def fitted_with(names, semi_markov=False):
    transitions = {
        label: {"covariates": list(names), "values": {term: VALUES[term][move] for term in terms_of(names)}}
        for move, label in enumerate(MOVES)
    }
    if semi_markov:
        del transitions["ill -> well"]
        transitions["ill -> dead"]["covariates"].append("time_in_state")
        transitions["ill -> dead"]["values"]["time_in_state"] = -0.1
    spec = read_spec({"states": ["well", "ill", "dead"], "data": {"exact_entry": ["dead"]}, "transitions": transitions})
    model = Model(spec, DataFacts(levels={"group": LEVELS} if "group" in names else {}))
    free = model.require_values("This test")
    return Fitted(model, free, 0.005 * np.eye(len(free)))


def people(fitted, names, size):
    rng = np.random.default_rng(3)
    columns = {
        "x": rng.normal(size=size),
        "y": rng.gamma(3, 0.5, size),
        "z": rng.uniform(-2, 2, size),
        "group": pd.Categorical(rng.choice(LEVELS, size, p=[0.7, 0.28, 0.02])),
    }
    covariates = CovariateTable(fitted.spec, {name: columns[name] for name in names})
    return Population("all", "everyone", covariates, rng.uniform(0.2, 3, size), tuple(names))


def expectancies(fitted):
    return Expectancies(solver_for(fitted), np.array([0.0]), UNTIL)


def years_in_closed_form(population, free):
    """[row, from, in]: the integral of exp(Q t) over the living states, by the eigenvalues of Q."""
    table = population.covariates.table
    columns = {"intercept": np.ones(len(population.weights)), **table}
    columns |= {f"group({level})": table.get("group") == level for level in LEVELS}
    design = np.column_stack([columns[term] for term in terms_of(population.given)])
    rates = np.exp(design @ free.reshape(len(MOVES), -1).T)
    generators = np.zeros((len(design), 3, 3))
    for rate, (source, target) in zip(rates.T, MOVES.values(), strict=True):
        generators[:, source, target] += rate
        generators[:, source, source] -= rate
    living = generators[:, :2, :2]
    roots, vectors = np.linalg.eig(living)
    return (vectors * (np.expm1(UNTIL * roots) / roots)[:, None]) @ np.linalg.inv(vectors)


def count_solved(monkeypatch):
    solved = []
    amounts = Expectancies.amounts
    monkeypatch.setattr(Expectancies, "amounts", lambda self, member: solved.append(member) or amounts(self, member))
    return solved


@pytest.mark.parametrize(
    ("names", "tolerance", "most_solved"), [(["x"], 1e-6, 62), (["x", "y", "z", "group"], 1e-4, 510)], ids=str
)
def test_a_few_members_give_the_mean_of_all_in_every_draw(names, tolerance, most_solved, monkeypatch):
    fitted = fitted_with(names)
    population = people(fitted, names, 1500)
    draws = parameter_draws(fitted, "simulation", 12)
    solved = count_solved(monkeypatch)
    found = mean.weighted_mean(expectancies(fitted), population, draws)
    assert len(solved) <= most_solved
    assert not found.notices

    free = np.vstack([fitted.free, draws[mean.TRIAL_DRAWS :]])
    exact = np.array([np.average(years_in_closed_form(population, row), 0, population.weights) for row in free])
    years = found.function(free)[:, 0, :, :2]
    np.testing.assert_allclose(years[0], exact[0], rtol=tolerance)
    assert (np.abs(years - exact) < 0.03 * exact.std(axis=0)).all()


def test_a_semi_markov_mean_is_that_of_all_members():
    fitted = fitted_with(["x"], semi_markov=True)
    population = people(fitted, ["x"], 33)
    draws = parameter_draws(fitted, "simulation", 1000)
    free = np.vstack([fitted.free, draws[-8:]])
    found = mean.weighted_mean(expectancies(fitted), population, draws).function(free)
    exact = mean.exact_mean(expectancies(fitted), population).function(free)
    np.testing.assert_allclose(found[0], exact[0], rtol=2e-5)
    assert (np.abs(found - exact) <= 0.03 * exact.std(axis=0)).all()


@pytest.mark.parametrize("decimals", [0, 8], ids=["repeated rows", "distinct rows"])
def test_each_row_keeps_its_own_starting_state(decimals):
    fitted = fitted_with(["x"])
    everyone = people(fitted, ["x"], 600)
    x = everyone.covariates.table["x"].round(decimals)
    first_states = (x + np.random.default_rng(1).normal(size=len(x)) > 1).astype(int)
    mix = KnownMix(np.eye(3)[first_states])
    population = Population("all", "", CovariateTable(fitted.spec, {"x": x}), everyone.weights, ("x",), mix)
    found = mean.weighted_mean(expectancies(fitted), population, np.empty((0, len(fitted.free))))
    from_own_state = years_in_closed_form(population, fitted.free)[np.arange(len(x)), first_states]
    marginal = found.function(fitted.free[None])[0, 0, -1, :2]
    np.testing.assert_allclose(marginal, np.average(from_own_state, 0, population.weights), rtol=1e-5)


def test_probabilities_add_up_in_every_draw_and_are_the_same_every_time(monkeypatch):
    monkeypatch.setattr(representatives, "ROWS_AT_ONCE", 400)
    fitted = fitted_with(["x"])
    population = people(fitted, ["x"], 700)
    draws = parameter_draws(fitted, "simulation", 50)
    estimand = TransitionProbabilities(solver_for(fitted), [Span(0, 5)])
    first, second = (mean.weighted_mean(estimand, population, draws).function(draws) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(first.sum(axis=-1), 1, rtol=1e-12)


def test_too_few_representatives_are_warned_of(monkeypatch):
    monkeypatch.setattr(mean, "SIZES", (2, 4))
    names = ["x", "y", "z"]
    fitted = fitted_with(names)
    found = mean.weighted_mean(expectancies(fitted), people(fitted, names, 300), np.empty((0, len(fitted.free))))
    assert [notice.code for notice in found.notices] == ["inaccurate_standardisation"]


def test_one_member_without_a_hazard_is_not_passed_over():
    fitted = fitted_with(["x"])
    population = people(fitted, ["x"], 500)
    population.covariates.table["x"][123] = np.inf
    with pytest.raises(InputError, match="x is not finite"):
        mean.weighted_mean(expectancies(fitted), population, np.empty((0, len(fitted.free))))


def test_recombination_keeps_the_moments_with_positive_weights():
    rng = np.random.default_rng(2)
    x = rng.lognormal(0, 0.5, 1000)
    weights = rng.uniform(size=len(x))
    few = recombined(principal_axes(x[:, None], weights), weights, 6)
    assert few.min() == 0
    assert np.count_nonzero(few) <= 6
    powers = np.vander(x, 6)
    np.testing.assert_allclose(few @ powers, weights @ powers, rtol=1e-9)


def test_too_few_representatives_warn_with_a_bound_on_their_error(monkeypatch):
    names = ["x", "y", "z", "group"]
    fitted = fitted_with(names)
    population = people(fitted, names, 300)
    monkeypatch.setattr(mean, "SIZES", (2, 4, 8))
    found = mean.weighted_mean(expectancies(fitted), population, np.empty((0, len(fitted.free))))
    [notice] = found.notices
    assert notice.code == "inaccurate_standardisation"

    exact = np.average(years_in_closed_form(population, fitted.free), 0, population.weights)
    error = np.abs(found.function(fitted.free[None])[0, 0, :, :2] / exact - 1).max()
    stated = float(re.search(r"out by ([\d.]+)%", notice.text)[1]) / 100
    assert 1e-3 < error <= stated
