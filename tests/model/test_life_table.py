"""Life tables in likelihoods and predictions, against scipy's ODE solver and sums on paper."""

import itertools

import numpy as np
import pandas as pd
import pytest
from life_tables import AGES, YEARS, table_rate, table_spec, write_table
from models import assert_gradient, fit, histories, likelihood_at_values, quiet
from scipy.integrate import quad, solve_ivp

from msm_cli import api
from msm_cli.errors import InputError

GOMPERTZ = {"hazard": "gompertz", "values": {"intercept": -2, "slope": 0.1}}
PERSON = {"age0": 68.4, "sex": "m"}
SUBJECTS = (
    [(0, 1), (1, 1), (2, 2), (3.4, 3)],
    [(0, 1), (2.5, 1), (6.1, 3)],
    [(0, 1), (1, 2), (7, 2)],
    [(0, 2), (4, 2), (9.5, 3)],
)
TRAITS = {"age0": [68.5, 73.2, 54.0, 97.0], "sex": list("mffm"), "year0": [2001.3, 2000.0, 2001.9, 2010.0]}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("ages"))


@pytest.fixture(scope="module")
def table_by_year(tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("years"), by_year=True)


def with_years(path, **changes):
    spec = table_spec(path, derive={"age": "age0 + time", "year": "year0 + time"}, **changes)
    spec["life_table"]["year"] = "year"
    return spec


def with_transitions(spec, changes):
    return spec | {"transitions": spec["transitions"] | changes}


def generator(to_ill, well_to_dead, ill_to_dead):
    return np.array([[-to_ill - well_to_dead, to_ill, well_to_dead], [0, -ill_to_dead, ill_to_dead], [0, 0, 0]])


def solved(rates, start, end, age0, sex, year0=None):
    """P, the stays, and Q at the end, by Kolmogorov's equation between jumps. `rates` takes (t, the table's rate)."""
    jumps = [age - age0 for age in AGES] + [year - year0 for year in YEARS if year0]
    edges = sorted({start, end, *(jump for jump in jumps if start < jump < end)})
    state = np.append(np.eye(3), np.zeros(9))
    for low, high in itertools.pairwise(edges):
        middle = (low + high) / 2
        rate = table_rate(age0 + middle, sex, year0 + middle if year0 else 2000)

        def slope(t, y, rate=rate):
            return np.append(y[:9].reshape(3, 3) @ generator(*rates(t, rate)), y[:9])

        state = solve_ivp(slope, (low, high), state, method="DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return state[:9].reshape(3, 3), state[9:].reshape(3, 3), generator(*rates(end, rate))


def usual_rates(t, rate):
    return np.exp(-2), rate, rate + np.exp(-1.5)


def matrix(table):
    return table["estimate"].to_numpy().reshape(3, 3)


@pytest.mark.parametrize(
    ("ill_to_dead", "its_rate"),
    [
        ({"life_table": "add"} | GOMPERTZ, lambda t, rate: rate + np.exp(-2 + 0.1 * t)),
        ({"life_table": "multiply", "values": {"intercept": 0.7}}, lambda t, rate: rate * np.exp(0.7)),
        ({"equals": "3 * q(well, dead)"}, lambda t, rate: 3 * rate),
    ],
)
def test_the_likelihood_is_that_of_the_forward_equation(table_by_year, ill_to_dead, its_rate):
    spec = with_transitions(with_years(table_by_year), {"well -> ill": GOMPERTZ, "ill -> dead": ill_to_dead})
    likelihood, free = likelihood_at_values(spec, histories(*SUBJECTS, **TRAITS))

    def rates(t, rate):
        return np.exp(-2 + 0.1 * t), rate, its_rate(t, rate)

    expected = 0.0
    for subject, *traits in zip(SUBJECTS, *TRAITS.values(), strict=True):
        for (start, old), (end, new) in itertools.pairwise(subject):
            p, _, q = solved(rates, start, end, *traits)
            expected += np.log((p @ q if new == 3 else p)[old - 1, new - 1])
    assert likelihood.value(free) == pytest.approx(expected, abs=1e-6)
    assert_gradient(likelihood, free)


def test_a_death_in_months_has_its_likelihood_on_paper(table):
    spec = table_spec(table, derive={"age": "age0 + time / 12"})
    data = histories([(0, 2), (15, 3)], [(0, 2), (6, 3)], age0=[70.5, 70.5], sex=["f", "f"])
    likelihood, free = likelihood_at_values(spec, data)
    at_70, at_71 = (table_rate(age, "f") / 12 + np.exp(-1.5) for age in (70, 71))
    on_the_birthday = -6 * at_70 + np.log(at_70)  # takes the rate of the year that it ends
    assert likelihood.value(free) == pytest.approx(-6 * at_70 - 9 * at_71 + np.log(at_71) + on_the_birthday, abs=1e-12)


def test_two_arrows_add_up_on_the_slow_path(table):
    spec = with_transitions(table_spec(table), {"well -> ill": {"values": {"intercept": 7}}})
    likelihood, free = likelihood_at_values(spec, histories([(0, 1), (2, 3)], age0=[61], sex=["m"]))
    to_ill = np.exp(7)
    rate = table_rate(61, "m")
    excess = np.exp(-1.5)
    ill_at_the_end = to_ill / (to_ill - excess) * np.exp(-2 * (rate + excess))
    assert likelihood.evaluate(free).rescued
    assert likelihood.value(free) == pytest.approx(np.log(ill_at_the_end * (rate + excess)), abs=1e-8)
    assert_gradient(likelihood, free)


def test_predictions_are_those_of_the_forward_equation(table_by_year):
    spec = with_years(table_by_year)
    person = PERSON | {"year0": 2000.7}
    p, stays, q = solved(usual_rates, 0, 40, *person.values())
    np.testing.assert_allclose(matrix(api.predict(spec, 0, 40, covariates=person)), p, rtol=1e-6, atol=1e-12)
    years = api.expectancy(spec, 0, 40, covariates=person).query("from_state == 'well'")["estimate"]
    np.testing.assert_allclose(years[:2], stays[0, :2], rtol=1e-8)
    entries = api.expectancy(spec, 0, 40, entries=True, covariates=person).query("in_state == 'dead'")["estimate"]
    np.testing.assert_allclose(entries, p[:2, 2], rtol=1e-8)
    np.testing.assert_allclose(api.hazards(spec, 40, covariates=person)["estimate"], q[[0, 0, 1], [1, 2, 2]])

    p, _, _ = solved(usual_rates, 0, 10, **PERSON)
    period = api.predict(spec, 0, 10, covariates=PERSON, hold={"year": 2001})
    np.testing.assert_allclose(matrix(period), p, atol=1e-9)
    with pytest.raises(InputError, match="age is the age in the life table"):
        api.predict(spec, 0, 10, covariates={"sex": "m", "year0": 2001}, hold={"age": 70})


def test_a_table_alone_needs_no_coefficients(table):
    spec = table_spec(table, states={"well": 1, "dead": 3}, transitions={"well -> dead": {"life_table": "only"}})
    years = quiet(api.expectancy, spec, 0, 300, covariates={"age0": 95, "sex": "F"})["estimate"][0]
    at_90, at_100 = table_rate(90, "f"), table_rate(100, "f")
    assert years == pytest.approx(-np.expm1(-5 * at_90) / at_90 + np.exp(-5 * at_90) / at_100)
    results = fit(spec, histories([(0, 1), (2, 3)], age0=[95], sex=["f"]), report=False)
    assert results.summary["minus2loglik"] == pytest.approx(-2 * (np.log(at_90) - 2 * at_90))


def test_a_scenario_multiplies_the_excess_alone(table):
    scenarios = {"halved": {"profile": "usual", "multiply": {"ill -> dead": 0.5, "well -> dead": 2}}}
    spec = table_spec(table, profiles={"usual": PERSON}, scenarios=scenarios)
    p, _, _ = solved(lambda t, rate: (np.exp(-2), 2 * rate, rate + np.exp(-1.5) / 2), 0, 8, **PERSON)
    np.testing.assert_allclose(matrix(api.predict(spec, 0, 8, profile="halved")), p, atol=1e-9)


def test_means_and_gaps_between_people_follow_their_own_rows(table):
    people = pd.DataFrame({"age0": [68.4, 72.9], "sex": ["m", "F"]})
    each = [solved(usual_rates, 0, 8, age0, sex.lower()) for age0, sex in people.itertuples(index=False)]
    mean = api.predict(table_spec(table), 0, 8, over=people)
    np.testing.assert_allclose(matrix(mean), (each[0][0] + each[1][0]) / 2, atol=1e-9)

    spec = table_spec(table, profiles={"a": PERSON, "b": {"age0": 72.9, "sex": "f"}})
    parts = quiet(api.expectancy, spec, 0, 8, contrast=["a", "b"], decompose=True)
    parts = parts.query("from_state == 'ill' and in_state == 'total'").set_index("source")["estimate"]
    assert parts["ill -> dead"] == pytest.approx(each[0][1][1, 1] - each[1][1][1, 1], abs=1e-6)
    assert parts["well -> dead"] == pytest.approx(0, abs=1e-9)


def test_a_semi_markov_excess_is_integrated_over_the_onset(table):
    excess = {"life_table": "add", "clock": "time_in_state"} | GOMPERTZ
    spec = with_transitions(table_spec(table), {"ill -> dead": excess})
    survival = 1 - solved(lambda t, rate: (0, rate, rate), 0, 4, **PERSON)[0][0, 2]

    def still_ill(onset):  # but for the table, which both states share
        return np.exp(-2 - np.exp(-2) * onset - np.exp(-2) * np.expm1(0.1 * (4 - onset)) / 0.1)

    ill = survival * quad(still_ill, 0, 4)[0]
    assert matrix(api.predict(spec, 0, 4, covariates=PERSON))[0, 1] == pytest.approx(ill, abs=2e-5)

    rate = table_rate(72.4, "m")
    by_excess = survival * quad(lambda onset: still_ill(onset) * np.exp(-2 + 0.1 * (4 - onset)), 0, 4)[0]
    density = rate * (survival * np.exp(-4 * np.exp(-2)) + ill) + by_excess
    likelihood, free = likelihood_at_values(spec, histories([(0, 1), (4, 3)], age0=[68.4], sex=["m"]))
    assert likelihood.value(free) == pytest.approx(np.log(density), abs=1e-6)
    assert_gradient(likelihood, free)


def test_rows_that_the_table_lacks_are_refused_with_their_place(table, table_by_year):
    def refusal(spec, **traits):
        with pytest.raises(InputError) as error:
            fit(spec, histories(*SUBJECTS, **TRAITS | traits), report=False)
        return str(error.value)

    young = refusal(table_spec(table), age0=[50, 39.99, 50, 50])
    assert "(subject 1): age is 39.99" in young and "starts at 40 for sex f" in young
    assert "(subject 2): sex is x, which the life table table.csv lacks" in refusal(table_spec(table), sex=list("mfxm"))
    assert "starts at 2000" in refusal(with_years(table_by_year), year0=[2001, 2001, 2001, 1990])
    with pytest.raises(InputError, match=r"age is 3\d.*starts at 40 for sex m"):
        api.predict(table_spec(table), 0, 20, covariates={"age0": 30, "sex": "m"})
    with pytest.raises(InputError, match="The life table has no sex x. It has: f, m"):
        api.predict(table_spec(table), 0, 20, covariates={"age0": 50, "sex": "x"})
