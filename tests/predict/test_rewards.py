"""Rewards, against closed forms, scipy's solvers and simulated lives."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from msm_cli import api
from msm_cli.predict.solvers import markov

pytestmark = pytest.mark.filterwarnings("error::msm_cli.errors.MsmWarning")

LABELS = ["well -> ill", "well -> dead", "ill -> well", "ill -> dead"]
SOURCES = [0, 0, 1, 1]
TARGETS = [1, 2, 0, 2]
INTERCEPTS = np.array([-2.0, -3.5, -1.0, -2.0])
SLOPES = np.array([0.05, 0.08, -0.04, 0.06])
EFFECTS = np.array([-0.6, 0.0, 0.5, -0.4])  # of x
END = 15
REWARDS = {
    "qaly": {
        "discount": "1.5%",
        "per_time": {"well": "0.9 - 0.01 * age", "ill": "u"},
        "per_move": {"well -> ill": -0.1},
    },
    "cost": {
        "discount": 0.05,
        "per_time": {"well": '1200 if scenario == "drug" and time < 2.3 else 0', "ill": "price * (1 + x)", "dead": 7},
        "per_move": {"any -> dead": "900 + 10 * time"},
        "at_start": "300 + time",
    },
}


def model(transitions, rewards, **blocks):
    return {
        "states": ["well", "ill", "dead"],
        "data": {"exact_entry": ["dead"]},
        "transitions": transitions,
        "rewards": rewards,
    } | blocks


def recovery(rewards=REWARDS, **blocks):
    transitions = {}
    for label, intercept, slope, effect in zip(LABELS, INTERCEPTS, SLOPES, EFFECTS, strict=True):
        values = {"intercept": float(intercept), "slope": float(slope), "x": float(effect)}
        transitions[label] = {"hazard": "gompertz", "covariates": ["x"], "values": values}
    usual = {
        "constants": {"price": 500},
        "inputs": {"u": 0.6},
        "derive": {"age": "age0 + time"},
        "profiles": {"drug": {"x": 1, "age0": 10}, "control": {"x": 0, "age0": 10}},
    }
    if "age" not in str(rewards):
        usual["profiles"] = {"drug": {"x": 1}, "control": {"x": 0}}
    return model(transitions, rewards, **usual | blocks)


def by_ode(start, x, on_drug, age0=10, hazard_time=lambda t: t, cuts=()):
    """[from, reward], for REWARDS."""

    def derivative(t, y):
        matrix = y[:9].reshape(3, 3)
        rates = np.zeros((3, 3))
        rates[SOURCES, TARGETS] = np.exp(INTERCEPTS + SLOPES * hazard_time(t) + EFFECTS * x)
        qaly = np.array([0.9 - 0.01 * (age0 + t) - 0.1 * rates[0, 1], 0.6, 0]) / 1.015 ** (t - start)
        cost = np.array([1200 * (on_drug and t < 2.3), 500 * (1 + x), 7]) + rates[:, 2] * (900 + 10 * t)
        earning = matrix @ np.column_stack([qaly, cost * np.exp(-0.05 * (t - start))])
        return np.append(matrix @ (rates - np.diag(rates.sum(axis=1))), earning)

    y = np.append(np.eye(3), np.zeros(6))
    edges = np.unique(np.clip([start, 2.3, *cuts, END], start, END))
    for span in zip(edges[:-1], edges[1:] - 1e-12, strict=True):
        y = integrate.solve_ivp(derivative, span, y, method="DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    return y[9:].reshape(3, 2)[:2] + [0, 300 + start]


def estimates(table):
    return table["estimate"].to_numpy()


def test_rewards_solve_the_forward_equation_from_each_start():
    table = api.rewards(recovery(), [0, 1, 4], END)
    wanted = [by_ode(start, x, on_drug=x == 1) for x in (1, 0) for start in (0, 1, 4)]
    assert list(table)[:5] == ["profile", "time", "from_state", "reward", "estimate"]
    assert estimates(table) == pytest.approx(np.ravel(wanted), rel=3e-7)


def test_constant_pieces_hold_the_hazards_but_not_the_rewards():
    table = api.rewards(recovery(), 0, END, profile="drug", piece=5)
    wanted = by_ode(0, 1, on_drug=True, hazard_time=lambda t: t // 5 * 5 + 2.5, cuts=(5, 10))
    assert estimates(table) == pytest.approx(wanted.ravel(), rel=3e-7)


def test_a_percentage_is_compounded_in_rewards_and_in_expectancies():
    transitions = {"well -> dead": {"values": {"intercept": -1}}, "well -> ill": {"values": {"intercept": -50}}}
    spec = model(transitions | {"ill -> dead": {"values": {"intercept": 0}}}, {"years": {"per_time": {"alive": 1}}})
    rate = np.exp(-1) + np.log(1.035)
    wanted = -np.expm1(-rate * 40) / rate
    assert estimates(api.rewards(spec, 0, 40, discount="3.5%"))[0] == pytest.approx(wanted, rel=2e-7)
    assert estimates(api.expectancy(spec, 0, 40, discount="3.5 %"))[0] == pytest.approx(wanted, rel=2e-7)


def test_a_stay_of_no_length_still_pays_for_its_move():
    transitions = {"well -> ill": {"values": {"intercept": -1}}, "ill -> dead": {"values": {"intercept": 60}}}
    spec = model(transitions, {"deaths": {"per_move": {"ill -> dead": 1}}})
    assert estimates(api.rewards(spec, 0, 3)) == pytest.approx([-np.expm1(-3 / np.e), 1], rel=1e-6)


def test_a_mix_and_a_population_are_weighted_means():
    rewards = {"cost": {"per_time": {"ill": '(3 if town == "a" else 1) * age'}, "at_start": 2}}
    spec = recovery(rewards)
    people = pd.DataFrame({"id": [1, 2, 3], "x": [0, 1, 1], "age0": [5, 20, 30], "town": ["a", "b", "a"]})
    with pytest.warns(api.MsmWarning, match="never mentions b"):
        rows = people.drop(columns="id").to_dict("records")
        each = [estimates(api.rewards(spec, 0, END, profile="drug", covariates=row)) for row in rows]
        table = api.rewards(spec, 0, END, over=people, start={"well": 0.7, "ill": 0.3})
    well, ill = np.mean(each, axis=0)
    assert estimates(table) == pytest.approx([well, ill, 0.7 * well + 0.3 * ill], rel=1e-6)


def test_a_rare_and_costly_subgroup_is_not_lost_in_a_large_population():
    generator = np.random.default_rng(1)
    people = pd.DataFrame({"id": range(1500), "x": generator.normal(size=1500), "age0": generator.uniform(0, 50, 1500)})
    spec = recovery({"cost": {"at_start": "1e5 if age0 > 49.8 else 0"}, "years": {"per_time": {"well": 1}}})
    table = api.rewards(spec, 0, 5, over=people, from_state="well")
    assert estimates(table)[0] == pytest.approx(1e5 * (people["age0"] > 49.8).mean(), rel=1e-4)


def test_only_rewards_need_the_covariates_that_only_they_use():
    spec = recovery(profiles={"drug": {"x": 1}})
    assert len(api.predict(spec, 0, 1)) == 9
    with pytest.raises(api.InputError, match="leaves out age0"):
        api.rewards(spec, 0, END)
    with pytest.raises(api.InputError, match="no covariate age0"):
        api.predict(spec, 0, 1, covariates={"age0": 3})


def test_groups_keep_profiles_that_differ_only_in_name():
    table = api.rewards(recovery(), 0, END, by="x=1", from_state="well")
    assert estimates(table) == pytest.approx(np.append(by_ode(0, 1, True)[0], by_ode(0, 1, False)[0]), rel=3e-7)


def test_a_covariate_that_is_held_still_is_so_in_rewards():
    spec = recovery({"a": {"per_time": {"well": "age"}}, "b": {"per_time": {"well": 1}}})
    of_age, of_one = estimates(api.rewards(spec, 0, END, profile="drug", hold={"age": 70}, from_state="well"))
    assert of_age == pytest.approx(70 * of_one)


def test_a_covariate_called_scenario_keeps_its_meaning():
    transitions = {"well -> ill": {"covariates": ["scenario"], "values": {"intercept": 0, "scenario": 1}}}
    spec = model(transitions | {"ill -> dead": {"values": {"intercept": 0}}}, {"a": {"at_start": "2 * scenario"}})
    assert estimates(api.rewards(spec, 0, 1, covariates={"scenario": 4})) == pytest.approx([8, 8])


def test_a_reward_in_the_time_in_state_of_a_markov_model():
    """The first year of illness costs more. With onset at u, it lasts min(stay, 1, END - u)."""
    transitions = {"well -> ill": {"values": {"intercept": -1}}, "ill -> dead": {"values": {"intercept": 0}}}
    spec = model(transitions, {"cost": {"per_time": {"ill": "100 if time_in_state < 1 else 0"}}})
    onset = stats.expon(scale=np.e)
    from_well, _ = integrate.quad(lambda u: onset.pdf(u) * -100 * np.expm1(-min(1, 6 - u)), 0, 6, points=[5])
    assert estimates(api.rewards(spec, 0, 6)) == pytest.approx([from_well, -100 * np.expm1(-1)], rel=1e-4)
    assert estimates(api.rewards(spec, 0, 6, time_in_state=0.75))[1] == pytest.approx(-100 * np.expm1(-0.25), rel=1e-4)


def semi_markov(rewards, **blocks):
    on_stay = {"hazard": "weibull", "clock": "time_in_state"}
    transitions = {
        "well -> ill": on_stay | {"values": {"intercept": -1.5, "log_shape": 0.4}},
        "well -> dead": {"values": {"intercept": -3}},
        "ill -> well": on_stay | {"values": {"intercept": -0.7, "log_shape": -0.2}},
        "ill -> dead": {"hazard": "gompertz", "values": {"intercept": -2, "slope": 0.1}},
    }
    return model(transitions, rewards, **blocks)


def test_semi_markov_rewards_are_the_mean_of_simulated_lives(tmp_path):
    per_time = {"well": "-50 if time < 2 else 10", "ill": "100 * time_in_state", "dead": 5}
    rewards = {"cost": {"per_time": per_time}, "moves": {"discount": 0.1, "per_move": {"any -> ill": 1}}}
    spec = semi_markov(rewards, simulate={"subjects": 8000, "visits": [8]})
    api.simulate(spec, paths=tmp_path / "paths.csv")
    stays = pd.read_csv(tmp_path / "paths.csv")
    start = stays["from_time"]
    end = stays["to_time"].where(stays["state"] != "dead", 8).clip(upper=8)
    in_well = 10 * (end - start) - 60 * (end.clip(upper=2) - start.clip(upper=2))
    is_ill = stays["state"] == "ill"
    cost = np.select([stays["state"] == "well", is_ill], [in_well, 50 * (end - start) ** 2], 5 * (end - start))
    lives = stays.assign(cost=cost, moves=is_ill * np.exp(-0.1 * start)).groupby("subject")[["cost", "moves"]].sum()
    found = estimates(api.rewards(spec, 0, 8, from_state="well"))
    assert (np.abs(found - lives.mean()) < 3 * lives.sem()).all()


def test_semi_markov_rewards_of_1_are_expectancies_also_from_an_earlier_mix():
    spec = semi_markov({"years": {"discount": 0.03, "per_time": {"alive": "1 + 0 * log(time - 2.5)"}}})
    with pytest.warns(api.MsmWarning, match="still alive"):
        years = api.expectancy(spec, 3, 8, discount=0.03, start_time=0, time_in_state=0).query("in_state == 'total'")
    assert estimates(api.rewards(spec, 3, 8, start_time=0, time_in_state=0)) == pytest.approx(
        estimates(years), rel=1e-4
    )


def test_a_reward_that_cannot_be_integrated_warns(monkeypatch):
    monkeypatch.setattr(markov, "MOST_POINTS", 500)
    with pytest.warns(api.MsmWarning, match="rewards change too sharply"):
        api.rewards(recovery({"a": {"per_time": {"well": "1 / time"}}}), 0, END, profile="drug")


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        ({}, "This reward is empty"),
        ({"per_time": {"il": 1}}, "There is no state 'il'. Did you mean 'ill'"),
        ({"per_move": {"dead -> ill": 1}}, "There is no transition"),
        ({"per_move": {"any -> dead": 1, "ill -> dead": 2}}, "already covers"),
        ({"at_start": 1, "discount": "-3%"}, "Expected a percentage"),
        ({"at_start": 1, "discount": 100}, "leaves nothing to count"),
        ({"at_start": "prize"}, "Did you mean 'price'"),
        ({"at_start": "time_in_state"}, "cannot use time_in_state"),
        ({"at_start": "first(x)"}, "needs a name of its own"),
        ({"at_start": "scenario"}, "This is text"),
        ({"at_start": 'scenario == "drugs"'}, "no profile or scenario 'drugs'"),
        ({"per_time": {"well": "log(5 - time)"}}, "not a finite number at time"),
        ({"per_time": {"well": "log(shift)"}}, "in some draws of 'shift'"),
        ({"per_time": {"well": "age < shift"}}, "depends on the input 'shift'"),
    ],
)
def test_a_faulty_reward_is_refused_at_its_place(reward, message):
    with pytest.raises(api.InputError, match=message) as error:
        api.rewards(recovery({"a": reward}, inputs={"shift": {"normal": {"mean": 1, "sd": 1}}}), 0, END)
    assert "rewards.a" in str(error.value)


def test_scenario_must_mean_something():
    people = pd.DataFrame({"id": [1], "x": [0], "age0": [5]})
    with pytest.raises(api.InputError, match="no profile for `scenario` to name"):
        api.rewards(recovery(), 0, END, over=people)
    with pytest.warns(api.MsmWarning, match="is drug on both sides"):
        api.rewards(recovery(), 0, END, profile="drug", contrast=["x=1", "x=0"])


def test_a_yearly_discount_on_a_scale_of_months_warns():
    spec = recovery({"a": {"at_start": 1, "discount": "3.5%"}}, time={"unit": "months"})
    with pytest.warns(api.MsmWarning, match=r"give 0\.00286679"):
        api.rewards(spec, 0, END)
