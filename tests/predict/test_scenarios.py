"""Scenarios, against scipy's ODE solver, quadrature and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from msm_cli import api
from msm_cli.errors import InputError
from msm_cli.spec.load import load_spec

pytestmark = pytest.mark.filterwarnings("ignore")

WANE = {"from": 2, "to": 6, "towards": "control"}
SPEC = {
    "states": ["well", "ill", "dead"],
    "data": {"exact_entry": ["dead"]},
    "constants": {"k": 1.5},
    "transitions": {
        "well -> ill": {"covariates": ["treated", "x"], "values": {"intercept": -1.5, "treated": -0.7, "x": 0.3}},
        "well -> dead": {"values": {"intercept": -3}},
        "ill -> dead": {"covariates": ["treated"], "values": {"intercept": -1, "treated": -0.2}},
    },
    "profiles": {"control": {"treated": 0, "x": 0}, "treated": {"treated": 1, "x": 0}},
    "inputs": {"hr": {"lognormal": {"median": 0.5, "lower": 0.25, "upper": 1}}},
    "scenarios": {
        "drug": {"profile": "control", "multiply": {"well->ill": "hr"}, "wane": {"from": 2, "to": 6}},
        "waning": {"profile": "treated", "wane": WANE},
        "stop": {"profile": "treated", "wane": WANE | {"from": 3.3, "to": 3.3}},
        "nested": {
            "profile": "waning",
            "multiply": {"ill -> dead": "k"},
            "wane": {"from": 5, "to": 8, "towards": "drug"},
        },
        "cure": {"profile": "control", "multiply": {"well -> ill": 0}, "wane": WANE},
        "fast": {"profile": "control", "multiply": {"well -> ill": 300}, "wane": WANE},
    },
}
KINKS = [2, 3.3, 5, 6, 8]


def rates(name, t, x=0.0, hr=0.5):
    """Of well -> ill, well -> dead and ill -> dead."""
    control = np.exp([-1.5 + 0.3 * x, -3, -1])
    treated = control * np.exp([-0.7, 0, -0.2])

    def waned(origin, goal, start=2, end=6):
        share = np.clip((t - start) / (end - start), 0, 1)
        return origin ** (1 - share) * goal**share

    drug = waned(control * [hr, 1, 1], control)
    return {
        "control": control,
        "drug": drug,
        "waning": waned(treated, control),
        "stop": treated if t < 3.3 else control,
        "nested": waned(waned(treated, control) * [1, 1, 1.5], drug, 5, 8),
        "cure": waned(control * [0, 1, 1], control),
        "fast": waned(control * [300, 1, 1], control),
    }[name]


def by_ode(name, start=0, end=10, **settings):
    """From well: the chances of well and ill at the end, and the years in each."""

    def slopes(t, y):
        onset, death, death_when_ill = rates(name, t, **settings)
        return [-(onset + death) * y[0], onset * y[0] - death_when_ill * y[1], y[0], y[1]]

    edges = [start, *(kink for kink in KINKS if start < kink < end), end]
    y = [1, 0, 0, 0]
    for first, last in zip(edges, edges[1:], strict=False):
        y = integrate.solve_ivp(slopes, (first, last), y, method="LSODA", rtol=1e-10, atol=1e-13).y[:, -1]
    return y


def years(spec=SPEC, at=0, column="estimate", **options):
    table = api.expectancy(spec, at, 10, **{"from_state": "well", "draws": 0} | options)
    return table[table["in_state"] != "total"][column].to_numpy()


@pytest.mark.parametrize("name", SPEC["scenarios"])
def test_expectancies_from_any_time_follow_the_forward_equation(name):
    expected = [*by_ode(name, 0)[2:], *by_ode(name, 3)[2:]]
    assert years(at=[0, 3], profile=name) == pytest.approx(expected, rel=2e-6)


def test_each_cycle_has_the_effect_that_is_left_by_then():
    table = api.predict(SPEC, 0, 8, cycle=4, profile="nested", from_state="well", draws=0)
    expected = [*by_ode("nested", 0, 4)[:2], *by_ode("nested", 4, 8)[:2]]
    assert table[table["to_state"] != "dead"]["estimate"].tolist() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["nested", "stop", "cure"])
def test_hazards(name):
    times = [1, 3.3, 5.5, 6, 9]
    table = api.hazards(SPEC, times, profile=name, draws=0)
    assert table["estimate"].to_numpy() == pytest.approx(np.ravel([rates(name, t) for t in times]))


def test_each_draw_has_its_own_multiplier():
    table = api.expectancy(SPEC, 0, 10, profile="drug", from_state="well", draws=3, keep_draws=True)
    rows = table[table["in_state"] == "well"]
    assert rows["input.hr"].nunique() == 3
    assert rows["estimate"].tolist() == pytest.approx([by_ode("drug", hr=hr)[2] for hr in rows["input.hr"]], rel=1e-4)


def test_a_gap_is_put_down_to_the_transition_that_is_multiplied():
    table = api.expectancy(SPEC, 0, 10, contrast=["drug", "control"], decompose=True, draws=2, keep_draws=True)
    rows = table.query("from_state == 'well' and in_state == 'ill'")
    for hr, of_draw in rows.groupby("input.hr"):
        gap = by_ode("drug", hr=hr)[3] - by_ode("control")[3]
        assert of_draw["estimate"].tolist() == pytest.approx([gap, 0, 0, 0], abs=1e-4)
    with pytest.raises(InputError, match="cure multiplies one by 0"):
        years(contrast=["cure", "control"], decompose=True)


def test_a_group_changes_the_profile_and_the_one_towards_which_it_wanes():
    expected = [*by_ode("waning", x=1)[2:], *by_ode("waning", x=2)[2:]]
    assert years(profile="waning", by="x=1,2") == pytest.approx(expected, rel=2e-6)
    assert years(profile="waning", by="x=1", column="profile")[0] == "x=1, waning"


@pytest.mark.parametrize("size", [3, 80])
def test_people_bring_the_covariates_that_a_profile_gives_as_means(size):
    people = pd.DataFrame({"x": np.linspace(-1, 1, size), "treated": 1})
    overrides = ["profiles.control.x=mean", "profiles.treated.x=mean"]
    nodes = np.linspace(-1, 1, 7)
    of_x = [
        np.polynomial.Polynomial.fit(nodes, values, 6)
        for values in np.transpose([by_ode("nested", x=x) for x in nodes])
    ]
    expected = [curve(people["x"].to_numpy()).mean() for curve in of_x[2:]]
    found = years(over=people, contrast=["nested", "control"], overrides=overrides)
    assert found[:2] == pytest.approx(expected, rel=3e-5)
    with pytest.raises(InputError, match="nothing to come from the file"):
        years(over=people, profile="nested")


def test_a_spec_without_profiles_has_scenarios_of_its_average():
    spec = {key: SPEC[key] for key in ("states", "data", "transitions")}
    spec["scenarios"] = {"drug": {"multiply": {"well -> ill": 0.5}, "wane": {"from": 2, "to": 6}}}
    expected = [*by_ode("control", x=1)[2:], *by_ode("drug", x=1)[2:]]
    assert years(spec, covariates={"treated": 0, "x": 1}) == pytest.approx(expected, rel=2e-6)
    people = pd.DataFrame({"x": [1.0], "treated": 0})
    assert years(spec, over=people, profile=["average", "drug"]) == pytest.approx(expected, rel=2e-6)


def test_a_multiplier_can_be_set_however_its_arrow_is_spelt():
    found = years(profile="drug", overrides=["scenarios.drug.multiply.well -> ill=0.9"])
    assert found == pytest.approx(by_ode("drug", hr=0.9)[2:], rel=2e-6)


@pytest.mark.parametrize("name", ["nested", "stop", "fast"])
def test_the_semi_markov_solver_agrees_where_the_time_in_state_has_no_effect(name):
    flat = {"hazard": "gompertz", "clock": "time_in_state", "covariates": ["treated"]}
    flat["values"] = {"intercept": -1, "slope": 0, "treated": -0.2}
    spec = SPEC | {"transitions": SPEC["transitions"] | {"ill -> dead": flat}}
    assert years(spec, profile=name) == pytest.approx(by_ode(name)[2:], rel=1e-4)


def test_an_effect_wanes_with_time_and_not_with_the_time_in_state():
    weibull = {
        "hazard": "weibull",
        "clock": "time_in_state",
        "values": {"intercept": -2, "log_shape": np.log(2).item()},
    }
    scenario = {"profile": "control", "multiply": {"ill -> dead": 0.3}, "wane": {"from": 3.3, "to": 3.3}}
    spec = SPEC | {"transitions": SPEC["transitions"] | {"ill -> dead": weibull}, "scenarios": {"stop": scenario}}
    onset, death, _ = rates("control", 0)

    def ill_from(u):
        before_the_stop = max(3.3 - u, 0) ** 2
        return onset * np.exp(-(onset + death) * u - np.exp(-2) * ((6 - u) ** 2 - 0.7 * before_the_stop))

    table = api.predict(spec, 0, 6, profile="stop", from_state="well", draws=0).set_index("to_state")
    assert table["estimate"]["ill"] == pytest.approx(integrate.quad(ill_from, 0, 6, points=[3.3])[0], abs=2e-5)


def test_a_multiplier_leaves_an_added_life_table_alone(tmp_path):
    (tmp_path / "table.csv").write_text("age,mx\n0,0.02\n4,0.05\n", encoding="utf-8")
    deaths = {"well -> dead": {"life_table": "only"}, "ill -> dead": {"life_table": "add", "values": {"intercept": -1}}}
    spec = SPEC | {
        "life_table": {"file": str(tmp_path / "table.csv"), "age": "time", "rate": "mx"},
        "transitions": SPEC["transitions"] | deaths,
        "scenarios": {"both": {"profile": "control", "multiply": {"well -> dead": 2, "ill -> dead": 0.5}}},
    }
    table = api.hazards(spec, 5, profile="both", draws=0)
    assert table["estimate"].tolist()[1:] == pytest.approx([0.1, 0.05 + 0.5 * np.exp(-1)])


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("scenarios.drug.profile=drug", "scenarios.drug: 'drug' refers to itself. "),
        ("scenarios.waning.wane.towards=nested", "refers to itself, through"),
        ("scenarios.drug.profile=contrl", "drug.profile: There is no profile or scenario 'contrl'"),
        ("scenarios.stop.wane.towards=nobody", "wane.towards: There is no profile"),
        ("scenarios.stop.wane.towards=treated", "towards itself"),
        ("scenarios.stop.wane.to=1", "is before `from`"),
        ("scenarios.new={multiply: {well -> ill: 2}}", "Say which `profile`"),
        ("scenarios.control={profile: treated}", "is also a profile"),
        ("scenarios.drug.multiply={ill -> well: 2}", "not one of the transitions"),
        ("scenarios.drug.multiply={well -> ill: 2, well->ill: 3}", "listed twice"),
        ("scenarios.drug.multiply={well -> ill: hrr}", "not a number, a constant or an input"),
        ("scenarios.drug.multiply={well -> ill: -0.2}", "cannot be multiplied by -0.2"),
        ("constants.k=-1", "cannot be multiplied by -1"),
        ("inputs.hr={normal: {mean: 0.8, sd: 0.01}}", "can be negative"),
    ],
)
def test_bad_scenarios_are_refused(override, message):
    with pytest.raises(InputError, match=message):
        load_spec(SPEC, [override])


@pytest.mark.parametrize(
    ("options", "is_cancelled"),
    [
        ({"profile": "waning", "covariates": {"treated": 1}}, True),
        ({"profile": "nested", "by": "treated=0,1"}, True),
        ({"profile": "stop", "contrast": ["treated=1", "treated=0"]}, True),
        ({"profile": "waning", "covariates": {"x": 1}}, False),
        ({"profile": "drug", "covariates": {"treated": 1}}, False),
    ],
)
def test_setting_the_treatment_warns_that_it_no_longer_wanes(options, is_cancelled, recwarn):
    years(**options)
    assert any("does not wane here" in str(warning.message) for warning in recwarn) == is_cancelled
