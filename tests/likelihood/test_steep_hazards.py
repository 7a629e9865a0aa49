"""Hazards and stays whose mass lies in a tiny part of an interval, against closed forms and quadrature."""

import math

import numpy as np
import pytest
from models import ILLNESS_DEATH, assert_gradient, coefficient, fit, histories, likelihood_at_values, quiet
from scipy import integrate, optimize, special

from msm_cli import api

TWO_STATES = {"states": {"well": 1, "ill": 2}, "data": {"exact_entry": []}}


def gompertz(intercept, slope, **more):
    return {"hazard": "gompertz", "values": {"intercept": intercept, "slope": slope}} | more


def constant(rate):
    return {"values": {"intercept": math.log(rate)}}


def weibull_stay(shape, scale):
    values = {"intercept": -shape * math.log(scale), "log_shape": math.log(shape)}
    return {"hazard": "weibull", "clock": "time_in_state", "values": values}


def fading(seed):
    """A span, a rate of fading up to a million times faster, and the hazard's whole mass."""
    rng = np.random.default_rng(seed)
    span = 10 ** rng.uniform(-3, 5)
    return span, 10 ** rng.uniform(0, 6) / span, 10 ** rng.uniform(-2, 0.5)


def fading_spec(decay, mass):
    return TWO_STATES | {"transitions": {"well -> ill": gompertz(math.log(mass * decay), -decay)}}


def integral(function, high, scale):
    """Over (0, high), for a function that may change on this much smaller scale at either end."""
    near = np.minimum(scale * 2.0 ** np.arange(-6, 40), high / 2)
    edges = np.unique([0, *near, *(high - near), high])
    return sum(integrate.quad(function, a, b, epsabs=0, epsrel=1e-9)[0] for a, b in zip(edges, edges[1:], strict=False))


def estimate(table, **labels):
    (value,) = table.loc[(table[list(labels)] == list(labels.values())).all(axis=1), "estimate"]
    return value


@pytest.mark.parametrize("seed", range(25))
def test_the_likelihood_of_a_fading_hazard(seed):
    span, decay, mass = fading(seed)
    data = histories([(0, 1), (span, 1)], [(0, 1), (span, 2)])
    likelihood, free = likelihood_at_values(fading_spec(decay, mass), data, slack=1.0)
    cumulative = -mass * math.expm1(-decay * span)
    error = 2 * abs(likelihood.value(free) + cumulative - math.log(-math.expm1(-cumulative)))
    assert error <= likelihood.error + 1e-9 < 0.01


@pytest.mark.parametrize("seed", range(10))
def test_the_likelihood_of_a_rare_move_whose_hazard_rises_only_at_the_end(seed):
    span, growth, mass = fading(seed)
    mass *= 1e-20
    spec = TWO_STATES | {"transitions": {"well -> ill": gompertz(math.log(mass * growth) - growth * span, growth)}}
    likelihood, free = likelihood_at_values(spec, histories([(0, 1), (span, 2)]), slack=1.0)
    assert likelihood.value(free) == pytest.approx(math.log(-mass * math.expm1(-growth * span)), abs=0.005)


def test_the_gradient_on_a_mesh_that_was_cut():
    likelihood, free = likelihood_at_values(fading_spec(30, 0.4), histories([(0, 1), (25, 1)], [(0, 1), (25, 2)]))
    assert_gradient(likelihood, free)


@pytest.mark.parametrize("decay", [1.0, 30.0, 1000.0])
def test_an_early_excess_that_wears_off_to_a_steady_hazard(decay):
    """The integral of exp(b exp(-d t)) over a long span is the span plus (Ei(b) - log b - Euler's constant) / d."""
    move = {"covariates": ["early"], "values": {"intercept": -1, "early": 3}}
    spec = TWO_STATES | {"derive": {"early": f"exp(-{decay} * time)"}, "transitions": {"well -> ill": move}}
    likelihood, free = likelihood_at_values(spec, histories([(0, 1), (40, 1)]))
    excess = (special.expi(3) - math.log(3) - np.euler_gamma) / decay
    assert likelihood.value(free) == pytest.approx(-math.exp(-1) * (40 + excess), abs=1e-5)


@pytest.mark.parametrize("end", [100, 3650, 1e6])
def test_a_fit_to_early_failures_among_long_survivors(end):
    days = np.array([1, 1, 2, 3, 3, 5, 6, 8, 11, 15])
    data = histories(*([(0, 1), (day, 2)] for day in days), *[[(0, 1), (end, 1)]] * 30)
    spec = TWO_STATES | {"data": {"exact_entry": ["ill"]}, "transitions": {"well -> ill": {"hazard": "gompertz"}}}

    def profile(slope):
        exposure = (np.expm1(slope * days).sum() + 30 * math.expm1(slope * end)) / slope
        return 10 * math.log(10 / exposure) + slope * days.sum() - 10

    best = optimize.minimize_scalar(lambda slope: -profile(slope), bounds=(-1, -0.01), options={"xatol": 1e-9})
    curvature = (2 * profile(best.x) - profile(best.x + 1e-4) - profile(best.x - 1e-4)) / 1e-8
    results = fit(spec, data)
    slope = coefficient(results, "well -> ill", "slope")
    assert results.summary["minus2loglik"] == pytest.approx(2 * best.fun, abs=0.01)
    assert slope["estimate"] == pytest.approx(best.x, rel=0.01)
    assert slope["std_error"] == pytest.approx(curvature**-0.5, rel=0.02)
    assert results.fitted.caveats == ()


def test_a_slope_that_runs_off_is_still_named():
    """Every move is in the first interval, so the steeper the fall, the better the fit."""
    data = histories(*[[(0, 1), (1, 2)]] * 10, *[[(0, 1), (1, 1), (2, 1), (50, 1)]] * 30)
    results = fit(TWO_STATES | {"transitions": {"well -> ill": {"hazard": "gompertz"}}}, data)
    assert math.isnan(coefficient(results, "well -> ill", "slope")["std_error"])
    assert any("slope" in caveat.text for caveat in results.fitted.caveats)


@pytest.mark.parametrize("seed", range(15))
def test_predictions_from_a_fading_hazard(seed):
    span, decay, mass = fading(seed)
    spec = fading_spec(decay, mass)

    def well(time):
        return math.exp(mass * math.expm1(-decay * time))

    found = quiet(api.predict, spec, 0, span)
    assert estimate(found, from_state="well", to_state="well") == pytest.approx(well(span), abs=1e-6)
    found = quiet(api.expectancy, spec, 0, span)
    assert estimate(found, in_state="well") == pytest.approx(integral(well, span, 1 / decay), rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_simulated_moves_under_a_fading_hazard(seed):
    span, decay, _ = fading(seed)
    design = {"subjects": 4000, "visits": {"every": span, "until": span}}
    spec = fading_spec(decay, 0.7) | {"data": {"exact_entry": ["ill"]}, "simulate": design}
    data = quiet(api.simulate, spec, seed=seed)
    onsets = data.loc[data["state"] == 2, "time"]
    for time in (min(1 / decay, span), span):
        assert (onsets <= time).sum() / 4000 == pytest.approx(-math.expm1(0.7 * math.expm1(-decay * time)), abs=0.03)


def short_stay_spec(shape, scale):
    moves = {"well -> ill": constant(0.05), "well -> dead": constant(0.02), "ill -> dead": weibull_stay(shape, scale)}
    return ILLNESS_DEATH | {"transitions": moves}


def short_stay(seed):
    rng = np.random.default_rng(seed)
    return (8, 0.05) if seed == 0 else (2 ** rng.uniform(-1, 4), 10 ** rng.uniform(-4, 0))


@pytest.mark.parametrize("seed", range(6))
def test_predictions_with_a_very_short_stay(seed):
    shape, scale = short_stay(seed)
    spec = short_stay_spec(shape, scale)

    def stay_within(length):
        return scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, (length / scale) ** shape)

    found = quiet(api.expectancy, spec, 0, 60)
    from_well = integral(lambda onset: 0.05 * math.exp(-0.07 * onset) * stay_within(60 - onset), 60, scale)
    assert estimate(found, from_state="ill", in_state="ill") == pytest.approx(stay_within(60), rel=1e-4)
    assert estimate(found, from_state="well", in_state="ill") == pytest.approx(from_well, rel=2e-4)

    found = quiet(api.predict, spec, 0, 20)
    ill = integral(lambda stay: 0.05 * math.exp(-0.07 * (20 - stay) - (stay / scale) ** shape), 20, scale)
    assert estimate(found, from_state="well", to_state="ill") == pytest.approx(ill, abs=2e-5)


def test_a_short_stay_at_many_times():
    times = np.arange(5, 35, 5)
    found = quiet(api.predict, short_stay_spec(8, 0.05), 0, times).query("from_state == 'well' and to_state == 'ill'")
    discounted_stay = integral(lambda stay: math.exp(0.07 * stay - (stay / 0.05) ** 8), 1, 0.05)
    np.testing.assert_allclose(found["estimate"], 0.05 * np.exp(-0.07 * times) * discounted_stay, atol=2e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_likelihood_of_a_death_that_may_follow_a_very_short_stay(seed):
    shape, scale = short_stay(seed)
    likelihood, free = likelihood_at_values(short_stay_spec(shape, scale), histories([(0, 1), (20, 3)]), slack=1.0)

    def through_illness(mass):
        """By the stay's cumulative hazard, which is exponential."""
        return 0.05 * math.exp(-0.07 * (20 - scale * mass ** (1 / shape)) - mass)

    density = 0.02 * math.exp(-0.07 * 20) + integral(through_illness, min((20 / scale) ** shape, 50), 1.0)
    assert likelihood.value(free) == pytest.approx(math.log(density), abs=0.005)


@pytest.mark.parametrize("rate", [30.0, 3000.0])
def test_the_likelihood_when_a_stay_is_short_for_a_high_and_steady_hazard(rate):
    spec = short_stay_spec(1, 1)
    spec["transitions"]["ill -> dead"] = gompertz(math.log(rate), 0.0, clock="time_in_state")
    likelihood, free = likelihood_at_values(spec, histories([(0, 1), (20, 3)]), slack=1.0)
    density = math.exp(-0.07 * 20) * (0.02 + 0.05 * rate / (rate - 0.07))
    assert likelihood.value(free) == pytest.approx(math.log(density), abs=0.005)


@pytest.mark.parametrize("decay", [3.0, 30.0, 3000.0])
def test_a_semi_markov_model_whose_onset_fades(decay):
    spec = short_stay_spec(2, 30)
    spec["transitions"]["well -> ill"] = gompertz(math.log(0.5 * decay), -decay)

    def well(time):
        return math.exp(0.5 * math.expm1(-decay * time) - 0.02 * time)

    def ill_since(onset):
        return well(onset) * 0.5 * decay * math.exp(-decay * onset - ((25 - onset) / 30) ** 2)

    ill = integral(ill_since, 25, 1 / decay)
    likelihood, free = likelihood_at_values(spec, histories([(0, 1), (25, 99)]), slack=1.0)
    assert likelihood.value(free) == pytest.approx(math.log(well(25) + ill), abs=0.005)
    found = quiet(api.predict, spec, 0, 25)
    assert estimate(found, from_state="well", to_state="ill") == pytest.approx(ill, abs=5e-5)


def test_a_start_just_before_a_weibulls_origin_is_refused():
    move = {"hazard": "weibull", "values": {"intercept": -1, "log_shape": 0.2}}
    spec = TWO_STATES | {"transitions": {"well -> ill": move}}
    with pytest.raises(api.InputError, match="at risk from time -0.0001"):
        likelihood_at_values(spec, histories([(-1e-4, 1), (5, 2)]))
    with pytest.raises(api.InputError, match="defined only after time 0"):
        api.predict(spec, -1e-4, 5)


def peak_spec(derive, values):
    return TWO_STATES | {"derive": derive, "transitions": {"well -> ill": {"covariates": [*derive], "values": values}}}


BELL_MASS = math.exp(2) * math.sqrt(math.pi / 200)  # the integral of exp(2 - 200 (t - 33) ** 2)
# Expand exp(8 z) as a series, and integrate each power of the bell z.
HUMP_MASS = math.exp(-6) * (80 + sum(8**k / math.factorial(k) * 0.15 * math.sqrt(math.pi / k) for k in range(1, 60)))
PEAKS = {
    "square": (peak_spec({"z": "(time - 33) ** 2"}, {"intercept": 2, "z": -200}), BELL_MASS),
    "polynomial": (
        peak_spec({"t": "time - 30", "t2": "(time - 30) ** 2"}, {"intercept": 2 - 1800, "t": 1200, "t2": -200}),
        BELL_MASS,
    ),
    "factors": (peak_spec({"z": "(time - 32) * (time - 34)"}, {"intercept": 2 - 200, "z": -200}), BELL_MASS),
    "hump": (peak_spec({"z": "exp(-((time - 33) / 0.15) ** 2)"}, {"intercept": -6, "z": 8}), HUMP_MASS),
    "window": (
        peak_spec({"z": "(time - 33) * (time - 33) < 0.01"}, {"intercept": -6, "z": 7}),
        79.8 * math.exp(-6) + 0.2 * math.e,
    ),
}


@pytest.mark.parametrize(("spec", "mass"), PEAKS.values(), ids=PEAKS)
def test_a_narrow_peak_in_the_middle_of_a_long_interval(spec, mass):
    staying = estimate(quiet(api.predict, spec, 0, 80), from_state="well", to_state="well")
    assert staying == pytest.approx(math.exp(-mass), abs=1e-5)

    likelihood, free = likelihood_at_values(spec, histories([(0, 1), (80, 1)], [(0, 1), (80, 2)]), slack=1.0)
    assert likelihood.value(free) == pytest.approx(-mass + math.log(-math.expm1(-mass)), abs=0.005)

    design = {"simulate": {"subjects": 2000, "visits": [80]}}
    simulated = quiet(api.simulate, spec | design).query("time == 80")
    assert (simulated["state"].astype(int) == 1).mean() == pytest.approx(math.exp(-mass), abs=0.04)
