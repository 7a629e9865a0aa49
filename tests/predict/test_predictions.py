"""Predictions against closed forms, scipy's ODE solver and quadrature."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import reference
from models import CAV, CAV_FOUR, CAV_THREE, ILLNESS_DEATH, fit, quiet, thesis_model
from scipy import integrate, linalg, special

from msm_cli import api
from msm_cli.api import InputError, MsmWarning

STATES = ["well", "ill", "dead"]
BASE = {"states": STATES, "data": {"exact_entry": ["dead"]}}
RATES = np.array([[0, 0.2, 0.05], [0.1, 0, 0.3], [0, 0, 0]])
CONSTANT = BASE | {
    "transitions": {
        f"{STATES[a]} -> {STATES[b]}": {"values": {"intercept": math.log(RATES[a, b])}}
        for a, b in zip(*np.nonzero(RATES), strict=True)
    }
}


def matrix(table, size=3):
    return table["estimate"].to_numpy().reshape(-1, size)


def years(table):
    return matrix(table.query("in_state != 'total'"), 2)


@pytest.mark.parametrize("discount", [0, 0.035])
def test_constant_hazards(discount):
    generator = reference.generator(RATES)
    np.testing.assert_allclose(matrix(api.predict(CONSTANT, 2, 9)), linalg.expm(7 * generator), atol=1e-10)
    table = api.expectancy(CONSTANT, 0, 600, discount=discount, start={"well": 0.9, "ill": 0.1})
    expected = np.linalg.inv(discount * np.eye(2) - generator[:2, :2])
    np.testing.assert_allclose(years(table), np.vstack([expected, [0.9, 0.1] @ expected]), rtol=1e-9)
    assert table["share"][0] == pytest.approx(expected[0, 0] / expected[0].sum())
    restricted = quiet(api.expectancy, CONSTANT, 0, 5, discount=discount)
    assert restricted["alive_at_until"][0] == pytest.approx(1 - linalg.expm(5 * generator)[0, 2])


def test_one_stay_and_ever():
    np.testing.assert_allclose(api.expectancy(CONSTANT, 0, 500, stay=True)["estimate"], [4, 2.5])
    ever = api.predict(CONSTANT, 0, 3, ever="ill")
    np.testing.assert_allclose(ever["estimate"], [0.8 * -math.expm1(-0.75), 1])


@pytest.mark.parametrize("seed", range(5))
def test_random_time_varying_models_against_the_ode_solver(seed):
    rng = np.random.default_rng(seed)
    forms = {
        (0, 1): ("weibull", {"intercept": -1.5, "log_shape": rng.uniform(-2.3, 0.7)}),
        (0, 2): ("gompertz", {"intercept": -3, "slope": rng.uniform(-0.3, 0.4)}),
        (1, 0): ("lognormal", {"meanlog": rng.normal(1), "log_sdlog": rng.normal(0, 0.3)}),
        (1, 2): ("exponential", {"intercept": -1, "late": 0.8}),
    }
    moves = {
        f"{STATES[a]} -> {STATES[b]}": {"hazard": form, "values": values} for (a, b), (form, values) in forms.items()
    }
    moves["ill -> dead"]["covariates"] = ["late"]
    spec = BASE | {"transitions": moves, "derive": {"late": "treated * (time > 3.3)"}}

    def augmented(t):
        rates = np.zeros((3, 3))
        for move, (form, values) in forms.items():
            rates[move] = reference.baseline(form, values, t) * math.exp(values.get("late", 0) * (t > 3.3))
        return np.block([[reference.generator(rates), np.eye(3)], [np.zeros((3, 6))]])

    options = {"covariates": {"treated": 1}}
    cycles = matrix(api.predict(spec, 0, 10, cycle=5, **options))
    expectancy = years(quiet(api.expectancy, spec, [0, 5], 10, **options))
    first, second = reference.solved(augmented, 0, 5, [3.3]), reference.solved(augmented, 5, 10)
    np.testing.assert_allclose(cycles, np.vstack([first[:3, :3], second[:3, :3]]), atol=1e-6)
    np.testing.assert_allclose(expectancy, np.vstack([(first @ second)[:2, 3:5], second[:2, 3:5]]), atol=1e-5)


def test_constant_pieces_and_an_age_that_moves():
    values = {"intercept": -9, "age": 0.09}
    spec = {
        "states": ["a", "dead"],
        "data": {"exact_entry": ["dead"]},
        "derive": {"age": "age0 + time"},
        "transitions": {"a -> dead": {"covariates": ["age"], "values": values}},
    }
    options = {"covariates": {"age0": 70}}
    exact = math.exp(-math.exp(-9 + 6.3) * math.expm1(0.9) / 0.09)
    assert api.predict(spec, 0, 10, **options)["estimate"][0] == pytest.approx(exact, abs=1e-7)
    stepped = math.exp(-sum(length * math.exp(-9 + 0.09 * age) for age, length in [(72, 4), (76, 4), (80, 2)]))
    assert api.predict(spec, 0, 10, piece=4, **options)["estimate"][0] == pytest.approx(stepped)
    with pytest.raises(InputError, match="moves with time.*Give age0"):
        api.predict(spec, 0, 10, covariates={"age": 70})


def test_the_first_state_model_is_evaluated_at_each_starting_time():
    spec = CONSTANT | {"initial_state": {"covariates": ["time"], "values": {"ill": {"intercept": -2, "time": 0.1}}}}
    table = years(api.expectancy(spec, [0, 30], 900)).reshape(2, 3, 2)
    for block, ill in zip(table, special.expit([-2, 1]), strict=True):
        np.testing.assert_allclose(block[2], [1 - ill, ill] @ block[:2])


@pytest.mark.parametrize(("shape", "already"), list(itertools.product([0.5, 1.7], [0, 2])))
def test_semi_markov_against_quadrature(shape, already):
    moves = {
        "well -> ill": {"values": {"intercept": math.log(0.2)}},
        "well -> dead": {"values": {"intercept": math.log(0.05)}},
        "ill -> dead": {
            "hazard": "weibull",
            "clock": "time_in_state",
            "values": {"intercept": -1.2, "log_shape": math.log(shape)},
        },
    }
    spec = BASE | {"transitions": moves}

    def stays(d):
        return math.exp(-math.exp(-1.2) * d**shape)

    def ill_at(t):
        return integrate.quad(lambda w: 0.2 * math.exp(-0.25 * w) * stays(t - w), 0, t)[0]

    found = matrix(api.predict(spec, 1, 9, time_in_state=already))
    np.testing.assert_allclose([found[0, 1], found[1, 1]], [ill_at(8), stays(already + 8) / stays(already)], atol=1e-4)
    found = years(quiet(api.expectancy, spec, 1, 21, discount=0.03, time_in_state=already))
    assert found[0, 1] == pytest.approx(integrate.quad(lambda t: ill_at(t) * math.exp(-0.03 * t), 0, 20)[0], abs=1e-3)
    assert api.hazards(spec, 5, time_in_state=2)["estimate"][2] == pytest.approx(
        math.exp(-1.2) * shape * 2 ** (shape - 1)
    )


def test_semi_markov_with_recovery_and_no_duration_effect_is_markov():
    moves = {
        label: {"hazard": "gompertz", "clock": "time_in_state", "values": move["values"] | {"slope": 0}}
        for label, move in CONSTANT["transitions"].items()
    }
    expected = linalg.expm(7 * reference.generator(RATES))
    np.testing.assert_allclose(matrix(api.predict(BASE | {"transitions": moves}, 2, 9)), expected, atol=2e-5)


@pytest.fixture(scope="module")
def cav():
    profiles = {"young": {"dage": 20, "pdiag": "IDC"}, "old": {"dage": 50, "ihd": 1}}
    return fit(thesis_model("gompertz", profiles=profiles))


def test_intervals_of_a_hazard_are_those_of_its_linear_predictor():
    results = fit(CAV_FOUR)
    found = api.hazards(results, 1, draws=40_000)
    for name, tolerance in (("lower", 0.04), ("upper", 0.04), ("estimate", 1e-12)):
        np.testing.assert_allclose(np.log(found[name]), results.estimates[name], atol=tolerance)


def test_contrasts_and_kept_draws_use_the_same_parameter_vectors(cav):
    def totals(**options):
        return quiet(api.expectancy, cav, 0, 15, **options).query("from_state == 'well' and in_state == 'total'")

    young = totals(profile="young", draws=200, keep_draws=True)["estimate"].to_numpy()
    old = totals(profile="old", draws=300, keep_draws=True)["estimate"].to_numpy()[:200]
    table = totals(contrast=["young", "old"], draws=200).set_index("profile")
    assert table.loc["young - old", "estimate"] == pytest.approx(
        table.loc["young", "estimate"] - table.loc["old", "estimate"]
    )
    assert table.loc["young - old", "std_error"] == pytest.approx(np.std(young - old, ddof=1))
    assert table.loc["young / old", "upper"] == pytest.approx(np.quantile(young / old, 0.975, method="weibull"))


def test_a_change_replaces_what_a_profile_derived_from_it(cav):
    changed = api.hazards(cav, 2, profile="old", covariates={"pdiag": "idc", "dage": 20}, draws=0)
    np.testing.assert_allclose(changed["estimate"], api.hazards(cav, 2, profile="young", draws=0)["estimate"])
    assert changed["profile_values"][0] == "dage=20; pdiag=IDC"


def test_the_average_profile_takes_means_and_level_shares_at_first_rows():
    data = pd.read_csv(CAV).query("pdiag in ['IHD', 'IDC', 'CVCM']")
    spec = CAV_THREE | {
        "derive": {},
        "defaults": {"covariates": ["pdiag", "dage"]},
        "constraints": [{"equal": "pdiag"}],
    }
    results, first = fit(spec, data), data.groupby("PTNUM").first()
    means = [1, (first["pdiag"] == "IDC").mean(), (first["pdiag"] == "IHD").mean(), first["dage"].mean()]
    expected = np.exp(results.estimates["estimate"].to_numpy().reshape(3, 4) @ means)
    np.testing.assert_allclose(api.hazards(results, 1, draws=0)["estimate"], expected)
    with pytest.raises(InputError, match="leaves out pdiag"):
        api.hazards(results, 1, covariates={"dage": 30})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": {"dagee": 3}}, "Did you mean 'dage'"),
        ({"covariates": {"pdiag": "IDH"}}, "no level IDH"),
        ({"covariates": {"dage": "old"}}, "must be a number"),
        ({"covariates": {"dage": "1_0"}}, "must be a number"),
        ({"covariates": {"years": 3}}, "no covariate years|moves with time"),
        ({"covariates": {"ihd": 1, "pdiag": "IDC"}}, "Give only one"),
        ({"profile": "nobody"}, "no profile nobody"),
        ({"start": {"well": 0.5}}, "add up to 0.5"),
        ({"start": {"fine": 1}}, "no state fine"),
        ({"time_in_state": 2}, "no effect"),
        ({"draws": 10**7}, "^draws must be"),
        ({"cycle": 2}, "2.5 cycles"),
    ],
)
def test_refusals(cav, options, words):
    with pytest.raises(InputError, match=words):
        api.predict(cav, 0, 5, **options)


def test_warnings_of_extrapolation_and_of_survivors(cav):
    with pytest.warns(MsmWarning) as caught:
        api.expectancy(cav, 0, 16, covariates={"dage": -5}, draws=0)
    text = " ".join(str(each.message) for each in caught)
    assert "dage = -5 is outside the data" in text and "beyond the data (0 to" in text and "still alive" in text


def test_a_recorded_age_is_not_frozen_in_an_expectancy():
    results = fit(CAV_FOUR | {"defaults": {"covariates": ["age"]}})
    with pytest.raises(InputError, match="age rises with time"):
        api.expectancy(results, 0, 30)
    with pytest.warns(MsmWarning) as caught:
        api.predict(results, 0, 5, draws=0)
    assert any("frozen" in str(each.message) for each in caught)


def test_the_average_profile_takes_each_term_at_its_own_mean():
    results = fit(CAV_THREE | {"derive": {"square": "dage ** 2"}, "defaults": {"covariates": ["dage", "square"]}})
    ages = pd.read_csv(CAV).groupby("PTNUM")["dage"].first()
    expected = np.exp(results.estimates["estimate"].to_numpy().reshape(3, 3) @ [1, ages.mean(), (ages**2).mean()])
    np.testing.assert_allclose(api.hazards(results, 1, draws=0)["estimate"], expected)


def test_an_impossible_life_expectancy_is_refused_before_the_fit():
    with pytest.raises(InputError, match="life_expectancy: A Weibull hazard is defined only after"):
        quiet(api.check, thesis_model("weibull", life_expectancy={"at": [-1], "until": 5}), CAV)


@pytest.mark.parametrize("clock", ["time", "time_in_state"])
@pytest.mark.parametrize("until", [200, 1e4, 1e7])
def test_a_generous_horizon_gives_the_whole_life(until, clock):
    move = {"hazard": "gompertz", "clock": clock, "values": {"intercept": -4, "slope": 0.1}}
    spec = {"states": ["a", "dead"], "data": {"exact_entry": ["dead"]}, "transitions": {"a -> dead": move}}
    scale = math.exp(-4) / 0.1
    assert api.expectancy(spec, 0, until)["estimate"][0] == pytest.approx(
        math.exp(scale) * special.exp1(scale) / 0.1, rel=2e-5
    )


@pytest.mark.parametrize(("shape", "level"), [(0.7, 1.5), (2.5, 0)])
@pytest.mark.parametrize("until", [10, 60, 300])
def test_semi_markov_stays_far_shorter_than_the_horizon(shape, level, until):
    exit = {"hazard": "weibull", "clock": "time_in_state", "values": {"intercept": level, "log_shape": math.log(shape)}}
    moves = {
        "well -> ill": {"values": {"intercept": -2}},
        "well -> dead": {"values": {"intercept": -3}},
        "ill -> dead": exit,
    }

    def stay(most):
        return integrate.quad(lambda u: math.exp(-math.exp(level) * u**shape - 0.03 * u), 0, min(most, 60))[0]

    leaving = math.exp(-2) + math.exp(-3) + 0.03
    from_well = integrate.quad(lambda w: math.exp(-2 - leaving * w) * stay(until - w), 0, until)[0]
    found = years(quiet(api.expectancy, BASE | {"transitions": moves}, 0, until, discount=0.03))
    np.testing.assert_allclose(found[:, 1], [from_well, stay(until)], rtol=1e-3)


def test_without_data_a_level_is_never_taken_for_the_reference():
    spec = {"states": ["a", "dead"], "data": {"exact_entry": ["dead"]}, "derive": {"ihd": 'cause == "IHD"'}}
    spec["transitions"] = {"a -> dead": {"covariates": ["ihd"], "values": {"intercept": 0, "ihd": 1}}}
    assert api.hazards(spec, 1, covariates={"cause": "ihd"})["estimate"][0] == pytest.approx(math.e)
    with pytest.warns(MsmWarning, match="never mentions IDH"):
        api.hazards(spec, 1, covariates={"cause": "IDH"})
    spec["derive"], spec["data"]["categorical"] = {"band": '"a" if x < 0 else "b" if x < 5 else "c"'}, {"band": "a"}
    spec["transitions"] = {"a -> dead": {"covariates": ["band"], "values": {"intercept": 0, "band(b)": 1}}}
    with pytest.raises(InputError, match="level that the model lacks"):
        api.hazards(spec, 1, covariates={"x": 7})


def test_a_profile_gives_a_baseline_value_by_its_column():
    derive = {"before": "first(sex == 1) * 2", "since": "years - first(years)"}
    results = fit(CAV_THREE | {"derive": derive, "defaults": {"covariates": ["before", "since"]}})
    by_column, by_name = ({"first(years)": 1} | given for given in ({"sex": 1}, {"before": 2}))
    expected = np.exp(results.estimates["estimate"].to_numpy().reshape(3, 3) @ [1, 2, 3])
    for covariates in (by_column, by_name):
        np.testing.assert_allclose(quiet(api.hazards, results, 4, covariates=covariates)["estimate"], expected)


def test_a_contrast_by_a_covariate_needs_no_profiles_for_it(cav):
    table = api.hazards(cav, 1, contrast=["ihd=1", "ihd=0"], profile="old", draws=0).query("profile == 'ihd=1 / ihd=0'")
    np.testing.assert_allclose(table["estimate"], cav.estimates.query("term == 'ihd'")["ratio"])
    with pytest.raises(InputError, match="one profile"):
        api.hazards(cav, 1, contrast=["ihd=1", "ihd=0"])
    plain = fit(thesis_model("exponential"))
    assert api.hazards(plain, 1, contrast=["ihd=1", "ihd=0"], draws=0)["profile_values"][0].endswith("; ihd=1")


@pytest.mark.parametrize("order", [("ill", "well", "dead"), ("dead", "ill", "well")])
def test_without_data_the_reference_first_state_is_the_earliest_living_one_listed(order):
    moves = {label: {"values": {"intercept": -2}} for label in ILLNESS_DEATH["transitions"]}
    spec = ILLNESS_DEATH | {"states": list(order), "transitions": moves}
    spec |= {"initial_state": {"values": {"well": {"intercept": np.log(3)}}}}
    rows = quiet(api.predict, spec, 0, 0).query("from_state == 'marginal'").set_index("to_state")
    assert rows["estimate"].to_dict() == pytest.approx({"well": 0.75, "ill": 0.25, "dead": 0})
