"""Semi-Markov likelihoods against their integrals written out, with closed-form survival and scipy's quadrature."""

import math

import numpy as np
import pytest
from models import ILLNESS_DEATH, assert_gradient, fit, histories, illness_death_cohort, likelihood_at_values, quiet
from scipy import integrate, linalg, stats

from msm_cli import api

# ill -> dead: its spec, its hazard at time t after onset at w, and that hazard's integral from w to t.
EXITS = {
    "covariate": (
        {
            "hazard": "gompertz",
            "covariates": ["time_in_state"],
            "values": {"intercept": -1.5, "slope": 0.1, "time_in_state": -0.3},
        },
        lambda t, w: math.exp(-1.5 + 0.1 * t - 0.3 * (t - w)),
        lambda t, w: math.exp(-1.5 + 0.1 * w) * math.expm1(-0.2 * (t - w)) / -0.2,
    ),
    "weibull": (
        {"hazard": "weibull", "clock": "time_in_state", "values": {"intercept": -1.0, "log_shape": math.log(0.4)}},
        lambda t, w: math.exp(-1) * 0.4 * (t - w) ** -0.6,
        lambda t, w: math.exp(-1) * (t - w) ** 0.4,
    ),
    "piecewise": (
        {
            "hazard": {"form": "piecewise", "breaks": [1]},
            "clock": "time_in_state",
            "values": {"intercept": -0.5, "from_1": -1.5},
        },
        lambda t, w: math.exp(-0.5 if t - w < 1 else -2),
        lambda t, w: math.exp(-0.5) * min(t - w, 1) + math.exp(-2) * max(t - w - 1, 0),
    ),
}
EXITS["derived"] = ({"covariates": ["recent"], "values": {"intercept": -2, "recent": 1.5}}, *EXITS["piecewise"][1:])
SUBJECTS = [
    [(3, 1), (4, 1), (6, 2), (7, 2), (8.5, 3)],
    [(2, 1), (4.5, 3)],
    [(2, 1), (3, 1), (5, 99)],
    [(4, 2), (6, 2), (6.5, 3)],
    [(5, 1), (6, 99), (7, 99), (7.4, 2)],
    [(5, 1), (6, 99), (6.6, 3)],
]


def make_spec(exit, **onset):
    moves = {
        "well -> ill": {"hazard": "gompertz", "values": {"intercept": -2, "slope": 0.15}},
        "well -> dead": {"values": {"intercept": -2.5}},
        "ill -> dead": EXITS[exit][0],
    }
    derive = {"derive": {"recent": "time_in_state < 1"}} if exit == "derived" else {}
    return (
        ILLNESS_DEATH
        | derive
        | {"transitions": moves, "onset": {"healthy_at": 1} | onset, "fit": {"max_iterations": 0}}
    )


def well(a, t):
    return math.exp(-math.exp(-2) * (math.exp(0.15 * t) - math.exp(0.15 * a)) / 0.15 - math.exp(-2.5) * (t - a))


def through_illness(exit, a, low, high, end, died, power=0):
    _, hazard, cumulative = EXITS[exit]

    def density(w):
        return w**power * well(a, w) * math.exp(-2 + 0.15 * w - cumulative(end, w)) * (hazard(end, w) if died else 1)

    return integrate.quad(density, low, high, points=[end - 1] if low < end - 1 < high else None, epsabs=1e-11)[0]


def exact_terms(exit):
    def f(*arguments):
        return through_illness(exit, *arguments)

    return [
        f(3, 4, 6, 8.5, True),
        f(2, 2, 4.5, 4.5, True) + well(2, 4.5) * math.exp(-2.5),
        f(2, 3, 5, 5, False) + well(2, 5),
        f(1, 1, 4, 6.5, True) / f(1, 1, 4, 4, False),
        f(5, 5, 7.4, 7.4, False),
        f(5, 5, 6.6, 6.6, True) + well(5, 6.6) * math.exp(-2.5),
    ]


@pytest.mark.parametrize("exit", EXITS)
def test_integrate(exit):
    likelihood, free = likelihood_at_values(make_spec(exit), histories(*SUBJECTS))
    np.testing.assert_allclose(likelihood.by_subject(free)[0], np.log(exact_terms(exit)), atol=1e-5)
    assert_gradient(likelihood, free)


def test_unconditional():
    likelihood, free = likelihood_at_values(make_spec("covariate", method="unconditional"), histories(*SUBJECTS))
    entry = [well(1, rows[0][0]) for rows in SUBJECTS]
    entry[3] = through_illness("covariate", 1, 1, 4, 4, False)
    np.testing.assert_allclose(
        likelihood.by_subject(free)[0], np.log(exact_terms("covariate")) + np.log(entry), atol=1e-5
    )


def after_entry(onset):
    _, hazard, cumulative = EXITS["covariate"]
    return hazard(6.5, onset) * math.exp(cumulative(4, onset) - cumulative(6.5, onset))


def test_em_uses_the_mean_onset_given_the_first_state():
    likelihood, free = likelihood_at_values(make_spec("covariate", method="em"), histories(*SUBJECTS))
    terms = exact_terms("covariate")
    terms[3] = after_entry(
        through_illness("covariate", 1, 1, 4, 4, False, 1) / through_illness("covariate", 1, 1, 4, 4, False)
    )
    np.testing.assert_allclose(likelihood.by_subject(free)[0], np.log(terms), atol=1e-4)
    assert_gradient(likelihood, free)


def test_midpoint():
    likelihood, free = likelihood_at_values(make_spec("covariate", method="midpoint"), histories(*SUBJECTS[:5]))
    _, hazard, cumulative = EXITS["covariate"]
    terms = [
        well(3, 5) * math.exp(-2 + 0.15 * 5 - cumulative(8.5, 5)) * hazard(8.5, 5),
        well(2, 4.5) * math.exp(-2.5),
        well(2, 5),
        after_entry(2.5),
        well(5, 6.2) * math.exp(-2 + 0.15 * 6.2 - cumulative(7.4, 6.2)),
    ]
    np.testing.assert_allclose(likelihood.by_subject(free)[0], np.log(terms), atol=1e-5)


@pytest.mark.parametrize("last_well", [3, -9.1])  # the second has enough steps for them to be sampled
def test_constant_steps_from_the_visit_and_from_the_onset(last_well):
    spec = make_spec("covariate", healthy_at=-20) | {"time": {"grid": "visits", "step": 0.25, "evaluate": "left"}}
    likelihood, free = likelihood_at_values(spec, histories([(last_well, 1), (4, 2), (4.6, 2), (5.4, 3)]))

    def stepped(hazard, start, end):
        edges = np.append(np.arange(start, end, 0.25), end)
        return sum(hazard(a) * (b - a) for a, b in zip(edges, edges[1:], strict=False)), hazard(edges[-2])

    def density(w):
        falling_ill, last = stepped(lambda t: math.exp(-2 + 0.15 * t), last_well, w)
        dying, final = stepped(lambda t: EXITS["covariate"][1](t, w), w, 5.4)
        return last * final * math.exp(-falling_ill - math.exp(-2.5) * (w - last_well) - dying)

    cuts = [*np.arange(last_well + 0.25, 4, 0.25), *np.arange(3.9, last_well + 0.01, -0.25)]
    assert likelihood.value(free) == pytest.approx(
        math.log(integrate.quad(density, last_well, 4, points=cuts, limit=200)[0]), abs=1e-5
    )


def test_decoding_rows_and_onsets():
    data = histories(*SUBJECTS)
    results = fit(make_spec("covariate"), data)
    rows = quiet(api.decode, results, data).query("subject == '4'")
    parts = np.array([through_illness("covariate", 5, *span, 7.4, False) for span in [(5, 6), (6, 7), (7, 7.4)]])
    np.testing.assert_allclose(rows["p_ill"], np.append(0, parts.cumsum() / parts.sum()), atol=1e-4)
    assert list(rows["most_likely"]) == ["well"] * (parts.argmax() + 1) + ["ill"] * (3 - parts.argmax())

    onsets = quiet(api.decode, results, data, onsets=True).set_index("subject")
    ill = through_illness("covariate", 2, 2, 4.5, 4.5, True)
    assert onsets.loc["1", "probability"] == pytest.approx(ill / exact_terms("covariate")[1], abs=1e-4)
    assert onsets.loc["1", "onset"] == pytest.approx(
        through_illness("covariate", 2, 2, 4.5, 4.5, True, 1) / ill, abs=1e-3
    )


def test_two_illnesses_two_deaths_recovery_before_them_and_a_changing_covariate():
    rates = {"a -> b": 0.4, "b -> a": 0.3, "a -> s": 0.1, "b -> s": 0.3, "b -> u": 0.2, "a -> d": 0.05, "s -> e": 0.1}
    moves = {label: {"values": {"intercept": math.log(rate)}} for label, rate in rates.items()}
    moves["s -> d"] = {"covariates": ["time_in_state", "x"], "values": {"intercept": -1, "time_in_state": -0.5, "x": 1}}
    moves["u -> d"] = {"hazard": "gompertz", "clock": "time_in_state", "values": {"intercept": -2, "slope": 0.4}}
    data = histories([(0, "a"), (1, "any_living"), (3, "d")]).assign(x=[0, 1, 0])
    spec = {"states": list("absude"), "data": {"exact_entry": ["d", "e"], "censored": {"any_living": "alive"}}}
    likelihood, free = likelihood_at_values(spec | {"transitions": moves}, data)

    def before(t):
        return linalg.expm(np.array([[-0.55, 0.4], [0.3, -0.8]]) * t)[0]

    def via_s(w):
        dying = integrate.quad(lambda t: math.exp(-1 - 0.5 * (t - w) + (t > 1)), w, 3, points=[1] if w < 1 else None)[0]
        return before(w) @ [0.1, 0.3] * math.exp(-dying - 0.1 * (3 - w) - 0.5 * (3 - w))

    def via_u(w):
        return before(w)[1] * 0.2 * math.exp(-math.exp(-2) * math.expm1(0.4 * (3 - w)) / 0.4 - 2 + 0.4 * (3 - w))

    total = before(3)[0] * 0.05 + integrate.quad(lambda w: via_s(w) + via_u(w), 0, 3, points=[1])[0]
    assert likelihood.value(free) == pytest.approx(math.log(total), abs=1e-5)
    assert_gradient(likelihood, free)


RECOVERY = {
    "states": ["well", "ill"],
    "defaults": {"hazard": "weibull", "clock": "time_in_state"},
    "transitions": {
        "well -> ill": {"values": {"intercept": -1, "log_shape": math.log(2)}},
        "ill -> well": {"values": {"intercept": 0, "log_shape": math.log(0.5)}},
    },
    "onset": {"first_row_is_entry": True},
}


@pytest.mark.parametrize("data", [{"continuous": True}, {"exact_entry": ["well", "ill"]}])
def test_known_entry_times_allow_any_graph(data):
    rows = [(10, "ill"), (11, "ill"), (14, "well"), (15.5, "ill"), (16, "ill")]
    likelihood, free = likelihood_at_values(RECOVERY | {"data": data}, histories(rows))
    expected = (-2 + math.log(0.25)) + (-2.25 / math.e + math.log(3 / math.e)) - math.sqrt(0.5)
    assert likelihood.value(free) == pytest.approx(expected, abs=1e-5)
    assert_gradient(likelihood, free)


def test_what_is_out_of_scope_is_refused_with_the_reason():
    with pytest.raises(api.InputError, match="lead to absorbing states"):
        fit(
            RECOVERY | {"onset": {"first_row_is_entry": True, "method": "midpoint"}},
            histories([(0, "well"), (1, "ill")]),
        )
    with pytest.raises(api.InputError, match="healthy_at"):
        fit({k: v for k, v in make_spec("covariate").items() if k != "onset"}, histories(*SUBJECTS))
    selection = {"missing": {"model": "selection"}, "fit": {}}
    with pytest.raises(api.InputError, match="Use `integrate`"):
        fit(make_spec("covariate") | selection, histories(*SUBJECTS), overrides=["onset.method=unconditional"])


def test_without_a_duration_effect_it_is_the_markov_fit():
    data = illness_death_cohort(300, 1)
    markov = ILLNESS_DEATH | {"defaults": {"hazard": "gompertz"}}
    moves = {"well -> ill": None, "well -> dead": None, "ill -> dead": {"covariates": ["time_in_state"]}}
    semi = fit(markov | {"transitions": moves, "constraints": [{"fix": "time_in_state", "value": 0}]}, data)
    plain = fit(markov, data)
    assert semi.summary["minus2loglik"] == pytest.approx(plain.summary["minus2loglik"], abs=0.01)
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(semi.estimates[column][:6], plain.estimates[column], atol=5e-4)


def test_an_uncertain_first_state_carries_its_probabilities_into_the_integral():
    moves = {label: {"values": {"intercept": -2}} for label in ("a -> b", "b -> ill")}
    moves["ill -> d"] = {"covariates": ["time_in_state"], "values": {"intercept": -2, "time_in_state": 0}}
    spec = {
        "states": ["a", "b", "ill", "d"],
        "data": {"exact_entry": ["d"], "censored": {"either": ["a", "b"]}},
        "initial_state": {"states": ["a", "b"], "values": {"b": {"intercept": -1}}},
        "transitions": moves,
        "fit": {"max_iterations": 0},
    }
    data, mean = histories([(0, "either"), (2, "ill")]), 2 * math.exp(-2)
    paths = np.array([mean**2 / 2, mean / math.e]) * math.exp(-mean) / (1 + 1 / math.e)
    likelihood, free = likelihood_at_values(spec, data)
    assert likelihood.value(free) == pytest.approx(math.log(paths.sum()), abs=1e-6)
    first = quiet(api.decode, fit(spec, data), data).iloc[0]
    assert (first.p_b, first.most_likely) == (pytest.approx(paths[1] / paths.sum(), abs=1e-4), "b")


def undated_death_after(exit):
    moves = {"well -> ill": {"values": {"intercept": -2}}, "ill -> dead": exit}
    return ILLNESS_DEATH | {"data": {"exact_entry": []}, "transitions": moves}, histories([(0, 1), (2, 3)])


def test_nodes_that_underflow_beside_larger_ones_are_not_worked_out():
    exit = {"hazard": "lognormal", "clock": "time_in_state", "values": {"meanlog": 0.5, "log_sdlog": -1}}
    likelihood, free = likelihood_at_values(*undated_death_after(exit))
    stay = stats.lognorm(math.exp(-1), scale=math.exp(0.5))
    expected = integrate.quad(lambda w: math.exp(-2 - math.exp(-2) * w) * stay.cdf(2 - w), 0, 2)[0]
    found = likelihood.evaluate(free)
    assert (found.value, found.rescued) == (pytest.approx(math.log(expected), abs=1e-5), 0)
    assert_gradient(likelihood, free)


def test_nodes_that_all_underflow_are_worked_out():
    exit = {"covariates": ["time_in_state"], "values": {"intercept": -600, "time_in_state": 0}}
    likelihood, free = likelihood_at_values(*undated_death_after(exit))
    time_ill = 2 + math.expm1(-2 * math.exp(-2)) / math.exp(-2)
    assert likelihood.value(free) == pytest.approx(math.log(time_ill) - 600, abs=1e-5)


def test_the_quadrature_is_cut_where_the_hazard_of_entry_jumps_on_its_own_clock():
    entry = EXITS["piecewise"][0]
    spec = ILLNESS_DEATH | {"transitions": {"well -> ill": entry, "ill -> dead": EXITS["covariate"][0]}}
    spec |= {"onset": {"first_row_is_entry": True}}
    likelihood, free = likelihood_at_values(spec, histories([(3, 1), (5.7, 2)]))
    _, hazard, cumulative = EXITS["piecewise"]

    def density(w):
        return hazard(w, 3) * math.exp(-cumulative(w, 3) - EXITS["covariate"][2](5.7, w))

    assert likelihood.value(free) == pytest.approx(math.log(integrate.quad(density, 3, 5.7, points=[4])[0]), abs=1e-5)
