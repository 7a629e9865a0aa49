"""`start_share`, and the mix that the hazards imply from an earlier time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from models import quiet
from scipy.integrate import quad, solve_ivp

from msm_cli import api
from msm_cli.api.sources import open_model
from msm_cli.estimate.uncertainty.intervals import parameter_draws
from msm_cli.predict.quantities import expectancies
from msm_cli.predict.request import Request

GOMPERTZ = {  # intercept, slope and the effect of x
    "well -> ill": (-3.0, 0.07, -0.4),
    "well -> dead": (-3.9, 0.09, 0.8),
    "ill -> well": (-1.6, -0.05, 0.25),
    "ill -> dead": (-2.2, 0.06, 0.3),
}
MARKOV = {
    "states": ["well", "ill", "dead"],
    "data": {"time": "age", "exact_entry": ["dead"]},
    "time": {"origin": 75},
    "defaults": {"hazard": "gompertz", "covariates": ["x"]},
    "transitions": {
        move: {"values": dict(zip(("intercept", "slope", "x"), values, strict=True))}
        for move, values in GOMPERTZ.items()
    },
}
FIRST_STATE = {"states": ["well", "ill"], "covariates": ["age"], "values": {"ill": {"intercept": -4.0, "age": 0.05}}}
ONSET, DIRECT = 0.15, 0.05
SEMI_MARKOV = {
    "states": ["well", "ill", "dead"],
    "data": {"exact_entry": ["dead"]},
    "transitions": {
        "well -> ill": {"values": {"intercept": np.log(ONSET).item()}},
        "well -> dead": {"values": {"intercept": np.log(DIRECT).item()}},
        "ill -> dead": {"covariates": ["time_in_state"], "values": {"intercept": -2.0, "time_in_state": 0.25}},
    },
}


def by_ode(shares, x, start, end):
    """The shares of well and ill at the end, and the years in each."""

    def slopes(age, y):
        onset, direct, recovery, dying = (np.exp(a + b * (age - 75) + c * x) for a, b, c in GOMPERTZ.values())
        well, ill = y[:2]
        return [recovery * ill - (onset + direct) * well, onset * well - (recovery + dying) * ill, well, ill]

    return np.split(solve_ivp(slopes, (start, end), [*shares, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1], 2)


def implied(shares, x, earlier, start, until):
    alive, _ = by_ode(shares, x, earlier, start)
    mix = alive / alive.sum()
    return mix, by_ode(mix, x, start, until)[1]


def mix_and_years(table):
    mix = table.query("in_state == 'total' and from_state != 'marginal'")["start_share"]
    return mix.to_numpy(), table.query("from_state == 'marginal' and in_state != 'total'")["estimate"].to_numpy()


@pytest.mark.parametrize(
    ("spec", "start", "ill"),
    [
        (MARKOV, None, 0.0),
        (MARKOV | {"initial_state": FIRST_STATE}, None, 1 / (1 + np.exp(4 - 0.05 * 60))),
        (MARKOV | {"initial_state": FIRST_STATE}, {"well": 0.3, "ill": 0.7}, 0.7),
    ],
)
def test_a_markov_model_matches_the_ode_solver(spec, start, ill):
    table = quiet(api.expectancy, spec, [60, 64, 80], 100, covariates={"x": 1}, start=start, start_time=60)
    for time, rows in table.groupby("time"):
        np.testing.assert_allclose(mix_and_years(rows), implied([1 - ill, ill], 1, 60, time, 100), atol=1e-5)
    assert table.query("from_state == 'marginal'")["start_share"].isna().all()


@pytest.mark.parametrize("n_people", [2, 150])
def test_members_of_a_population_keep_their_weights(n_people):
    xs = np.linspace(-1, 2, n_people)
    people = pd.DataFrame({"id": range(n_people), "age": 60, "state": "well", "x": xs})
    table = quiet(api.expectancy, MARKOV, 80, 100, over=people, start_time=60)
    wanted = np.mean([implied([1, 0], x, 60, 80, 100) for x in xs], axis=0)
    np.testing.assert_allclose(mix_and_years(table), wanted, atol=2e-4)


def test_ever_entering_starts_from_those_who_have_recovered_too():
    table = quiet(api.predict, MARKOV, 80, 85, ever="ill", covariates={"x": 0}, start_time=60).set_index("from_state")
    mix, _ = implied([1, 0], 0, 60, 80, 85)
    assert table["estimate"]["marginal"] == pytest.approx(mix @ table["estimate"][["well", "ill"]])


def test_the_parts_of_a_gap_add_up_and_have_no_share():
    options = {"contrast": ["x=1", "x=0"], "start_time": 60}
    table = quiet(api.expectancy, MARKOV, 80, 100, decompose=True, **options)
    parts = table.query("from_state == 'marginal' and in_state == 'well'").set_index("source")["estimate"]
    first, second = (implied([1, 0], x, 60, 80, 100)[1][0] for x in (1, 0))
    assert parts.sum() == pytest.approx(first - second, abs=1e-5)
    assert parts["start"] > 0
    assert table["start_share"].isna().all()


def staying(duration):
    return np.exp(-np.exp(-2) * np.expm1(0.25 * duration) / 0.25)


def ill_of_the_well(onsets_until, time):
    """Of those who are well at 0: ill at this time, with an onset before `onsets_until`."""
    return quad(lambda u: ONSET * np.exp(-(ONSET + DIRECT) * u) * staying(time - u), 0, onsets_until)[0]


@pytest.mark.parametrize(
    ("onset", "time_in_state", "ill_survival"),
    [
        ({}, None, staying),
        ({}, 1.5, lambda wait: staying(1.5 + wait) / staying(1.5)),
        ({"onset": {"healthy_at": 6}}, None, lambda wait: ill_of_the_well(4, 4 + wait) / ill_of_the_well(4, 4)),
    ],
    ids=["newly entered", "time in state", "healthy before"],
)
def test_a_semi_markov_model_matches_quadrature(onset, time_in_state, ill_survival):
    def well(wait):
        return 0.6 * np.exp(-(ONSET + DIRECT) * wait)

    def ill(wait):
        return 0.6 * ill_of_the_well(wait, wait) + 0.4 * ill_survival(wait)

    options = {"start": {"well": 0.6, "ill": 0.4}, "start_time": 10, "time_in_state": time_in_state}
    table = quiet(api.expectancy, SEMI_MARKOV | onset, [10, 13], 25, **options)
    for time, rows in table.groupby("time"):
        wait = time - 10
        alive = well(wait) + ill(wait)
        wanted = [[well(wait), ill(wait)], [quad(well, wait, 15)[0], quad(ill, wait, 15)[0]]]
        np.testing.assert_allclose(mix_and_years(rows), np.array(wanted) / alive, atol=2e-4)


@pytest.mark.parametrize("spec", [MARKOV, SEMI_MARKOV], ids=["markov", "semi-markov"])
def test_each_draw_has_the_mix_and_years_of_its_own_parameters(spec):
    first_state = {"states": ["well", "ill"], "values": {"ill": {"intercept": -1.0}}}
    fitted = open_model(spec | {"initial_state": first_state})
    n_free = len(fitted.free)
    fitted = replace(fitted, covariance=0.0004 * np.eye(n_free))
    request = Request(changes={"x": 1} if spec is MARKOV else {}, start_time=72)
    table = expectancies(fitted, replace(request, keep_draws=True, draws=2), [75], 85).table
    for free, (_, rows) in zip(parameter_draws(fitted, "simulation", 2), table.groupby("draw"), strict=True):
        alone = expectancies(replace(fitted, free=free), replace(request, draws=0), [75], 85).table
        np.testing.assert_allclose(mix_and_years(rows), mix_and_years(alone), rtol=5e-4)


def test_contrasts_and_tables_without_a_mix_show_none():
    table = quiet(api.predict, MARKOV, 70, 75, contrast=["x=1", "x=0"], start={"well": 0.9, "ill": 0.1})
    assert table.query("from_state == 'ill'").groupby("profile")["start_share"].first().dropna().to_dict() == {
        "x=0": 0.1,
        "x=1": 0.1,
    }
    assert "start_share" not in quiet(api.predict, MARKOV, 70, 75, covariates={"x": 0})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_time": 71}, "is after the start, 70"),
        ({"start_time": np.nan}, "finite"),
        ({"start_time": 60, "start": {"dead": 1}}, "nobody is alive at 70"),
        ({"start_time": 60, "stay": True}, "has no effect"),
    ],
)
def test_misuse_is_refused(options, message):
    with pytest.raises(api.InputError, match=message):
        api.expectancy(MARKOV, 70, 100, covariates={"x": 0}, **options)
