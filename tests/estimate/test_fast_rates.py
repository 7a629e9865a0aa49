"""Rates that are too fast for the visits, on panels simulated from known rates."""

import numpy as np
import pandas as pd
import pytest
from models import CAV_FOUR, fit, histories, quiet
from scipy import linalg

from msm_cli import api
from msm_cli.estimate import fast_rates

STATES = "abcdefgh"
FAST_PAIR = {"ab": 4, "ba": 8}
SLOW_PAIR = {"ab": 0.2, "ba": 0.4}


def yearly_panel(rates, size=200, seed=0, visits=5):
    """Everyone starts in a. `rates` are as {"ab": 4}."""
    generator = np.zeros((len(STATES), len(STATES)))
    for (source, target), rate in rates.items():
        generator[STATES.index(source), STATES.index(target)] = rate
    cumulative = linalg.expm(generator - np.diag(generator.sum(axis=1))).cumsum(axis=1)
    rng = np.random.default_rng(seed)
    states = [np.zeros(size, int)]
    for _ in range(visits):
        states.append((rng.random((size, 1)) > cumulative[states[-1]]).sum(axis=1))
    return histories(*(list(enumerate(STATES[state] for state in path)) for path in np.transpose(states)))


def spec_of(rates, **more):
    transitions = [f"{source} -> {target}" for source, target in rates]
    return {"states": sorted(set("".join(rates))), "transitions": transitions} | more


def named(results):
    """What each warning of fast rates is about."""
    return [text.partition(" may be too fast")[0] for text in results.summary["warnings"] if "too fast" in text]


@pytest.mark.parametrize("seed", range(6))
def test_a_pair_is_named_when_infinite_rates_fit_as_well(seed):
    """With infinite rates, visits are independent draws. With finite ones, they are any two-state Markov chain."""
    data = yearly_panel({"ab": 0.9, "ba": 1.8}, seed=seed)
    counts = pd.crosstab(data.groupby("id")["state"].shift(), data["state"]).to_numpy()
    independent = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    rise = 2 * (counts * np.log(counts / independent)).sum()
    unbounded = rise < 3.84 or np.linalg.det(counts) < 0

    results = fit(spec_of(FAST_PAIR), data)
    assert named(results) == (["The rates of a -> b, b -> a"] if unbounded else [])
    assert results.estimates["upper"].isna().tolist() == [unbounded, unbounded]


def test_the_level_of_the_spec_decides():
    data = yearly_panel({"ab": 0.7, "ba": 1.4})
    assert not named(fit(spec_of(FAST_PAIR), data))
    assert named(fit(spec_of(FAST_PAIR, level=0.999999), data))


def test_predictions_give_no_interval_for_fast_rates_alone():
    rates = FAST_PAIR | {"bc": 0.2, "cb": 0.3}
    results = fit(spec_of(rates), yearly_panel(rates))
    assert named(results) == ["The rates of a -> b, b -> a"]
    assert results.estimates["upper"].isna().tolist() == [True, True, False, False]
    assert quiet(api.hazards, results, 1)["upper"].isna().tolist() == [True, True, False, False]
    assert quiet(api.expectancy, results, 0, 5, stay=True)["upper"].isna().tolist() == [True, True, False]
    assert quiet(api.predict, results, 0, 2)["upper"].notna().all()


def test_many_exact_deaths_soon_after_a_visit_do_not_hide_a_pair():
    """Both states have the same mortality, so deaths are independent of the moves between them."""
    visits = yearly_panel(FAST_PAIR, size=1500)
    death = np.random.default_rng(1).exponential(2, 1500)
    deaths = pd.DataFrame({"id": np.arange(1500), "time": death, "state": "c"}).query("time < 5")
    data = pd.concat([visits[visits["time"] < death[visits["id"]]], deaths]).sort_values(["id", "time"])
    results = fit(spec_of(["ab", "ba", "ac", "bc"], data={"exact_entry": ["c"]}), data)
    assert named(results) == ["The rates of a -> b, b -> a"]


def test_a_cycle_of_three():
    rates = {"ab": 8, "bc": 6, "ca": 10}
    assert named(fit(spec_of(rates), yearly_panel(rates))) == ["The rates of a -> b, b -> c, c -> a"]


def test_one_move_through_a_state_in_which_nobody_is_found():
    """Only deaths are seen. The two stays could be swapped, so the fit starts with the second as the short one."""
    rng = np.random.default_rng(0)
    deaths = rng.exponential(1 / 0.3, 150) + rng.exponential(1 / 8, 150)
    transitions = {"a -> b": {"start": {"intercept": -1}}, "b -> c": {"start": {"intercept": 2}}}
    spec = {"states": list("abc"), "data": {"exact_entry": ["c"]}, "transitions": transitions}
    results = fit(spec, histories(*([(0, "a"), (death, "c")] for death in deaths)))
    assert named(results) == ["The rate of b -> c"]
    assert results.estimates["upper"].isna().tolist() == [False, True]


@pytest.mark.parametrize("hazard", ["exponential", "gompertz", "weibull"])
def test_with_a_covariate_and_time(hazard):
    data = yearly_panel(FAST_PAIR, size=60).assign(x=lambda rows: rows["id"] % 7)
    results = fit(spec_of(FAST_PAIR, defaults={"hazard": hazard, "covariates": ["x"]}), data)
    assert named(results) == ["The rates of a -> b, b -> a"]
    assert results.estimates["upper"].isna().all()


@pytest.mark.parametrize("fast_level", [0, 1])
def test_rates_that_are_fast_in_one_group(fast_level):
    fast = yearly_panel(FAST_PAIR).assign(x=fast_level)
    slow = yearly_panel(SLOW_PAIR).assign(x=1 - fast_level, id=lambda rows: rows["id"] + 1000)
    results = fit(spec_of(FAST_PAIR, defaults={"covariates": ["x"]}), pd.concat([fast, slow]))
    assert named(results) == [f"The rates of a -> b, b -> a where x is {fast_level}"]
    assert results.estimates["upper"].isna().tolist() == [fast_level == 0, True] * 2


def test_copies_in_a_cluster_are_no_more_evidence():
    data = yearly_panel({"ab": 1, "ba": 2}, size=60)
    copies = pd.concat(data.assign(family=data["id"], id=data["id"] + 100 * copy) for copy in range(30))
    assert named(fit(spec_of(FAST_PAIR), data))
    assert not named(fit(spec_of(FAST_PAIR), copies))
    assert named(fit(spec_of(FAST_PAIR, data={"cluster": "family"}), copies))


def test_a_fixed_rate_bounds_its_partner():
    fixed = [{"fix": "intercept", "value": 2, "transitions": ["b -> a"]}]
    results = fit(spec_of(FAST_PAIR, constraints=fixed), yearly_panel(FAST_PAIR))
    assert not results.summary["warnings"]
    assert results.estimates["ratio_lower"][0] < np.exp(2) / 2 < results.estimates["ratio_upper"][0]


def test_an_ordinary_fit_is_not_tested(monkeypatch):
    monkeypatch.setattr(fast_rates, "_scaling_step", lambda *_: pytest.fail("a set passed the screen"))
    assert not named(fit(CAV_FOUR))
    assert not named(fit(spec_of(SLOW_PAIR), yearly_panel(SLOW_PAIR, size=30)))


@pytest.mark.parametrize("seed", [3, 4])
def test_lognormal_hazards_are_named_only_when_the_true_rates_are_fast(seed):
    spec = spec_of(FAST_PAIR, defaults={"hazard": "lognormal"})
    assert named(fit(spec, yearly_panel(FAST_PAIR, seed=seed))) == ["The rates of a -> b, b -> a"]
    assert not named(fit(spec, yearly_panel({"ab": 0.4, "ba": 0.8}, seed=seed)))


def test_along_a_ladder_only_the_fast_rung_is_fitted_again(monkeypatch):
    rungs = [one + other for one, other in zip(STATES, STATES[1:], strict=False)]
    rates = dict.fromkeys(rungs, 0.7) | {rung[::-1]: 0.4 for rung in rungs} | {"ef": 8, "fe": 8}
    tested = []
    fits_as_well = fast_rates._fits_as_well

    def recording(maximum, metric, suspect, allowed_rise):
        tested.extend(metric.model.graph.labels[move] for move in suspect.moves)
        return fits_as_well(maximum, metric, suspect, allowed_rise)

    monkeypatch.setattr(fast_rates, "_fits_as_well", recording)
    results = fit(spec_of(rates), yearly_panel(rates, visits=10))
    assert named(results) == ["The rates of e -> f, f -> e"]
    assert "c -> d" not in tested
