"""The semi-Markov likelihood by cohorts, against models that other means can solve."""

import itertools
import math

import numpy as np
import pytest
from scipy.linalg import expm

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.estimate.short_stays import about_short_stays
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.likelihood.stays.cohort_batch import CohortBatch
from msm_cli.likelihood.stays.cohort_likelihood import CohortLikelihood, cohort_likelihood
from msm_cli.model.model import Model
from msm_cli.spec.load import load_spec
from tests.models import assert_gradient, fit, histories, likelihood_at_values, quiet

STATES = {"well": 1, "ill": 2, "dead": 3}
DATA = {"exact_entry": ["dead"], "censored": {99: "alive"}}
SUBJECTS = [
    [(1, 1), (2.1, 2), (3, 2), (4.2, 1), (4.9, 3)],
    [(1, 2), (1.8, 2), (3.1, 99), (4, 1), (5, 1), (6.1, 2), (7, 2)],
    [(1.5, 1), (2.5, 1), (7.5, 2), (7.6, 3)],
    [(2, 1), (2.3, 1)],
]
X = [0.0, 1.0, 0.5, 1.0]
ENTRY = {"first_row_is_entry": True}


def timed(form, **values):
    return {"hazard": form, "clock": "time_in_state", "values": values}


def relapsing(onset=ENTRY, shapes=(1.5, 1.2, 0.7, 0.8), **more):
    labels = ["well -> ill", "well -> dead", "ill -> well", "ill -> dead"]
    transitions = {
        label: timed("weibull", intercept=intercept, log_shape=math.log(shape))
        for label, intercept, shape in zip(labels, (-1.2, -3.0, -0.7, -1.8), shapes, strict=True)
    }
    return {"states": STATES, "data": DATA, "transitions": transitions, "onset": onset} | more


def accurate(spec, subjects=SUBJECTS):
    return likelihood_at_values(spec, histories(*subjects, x=X), slack=3e-3)


def model_and_panel(spec, frame):
    spec = load_spec(spec)
    panel = load_panel(spec, frame)
    return Model(spec, data_facts(spec, panel)), panel


# A gamma stay of shape 2 is two exponential phases. The chain's states: well 1, well 2, ill 1, ill 2, dead.
PHASE_RATES = {"well": 0.8, "ill": 1.5}
DEATH_RATES = {"well": 0.05, "ill": 0.2}
PHASES = {1: [0, 1], 2: [2, 3], 99: [0, 1, 2, 3]}
CHAIN = np.zeros((5, 5))
CHAIN[[0, 1, 2, 3], [1, 2, 3, 0]] = np.repeat(list(PHASE_RATES.values()), 2)
CHAIN[:4, 4] = np.repeat(list(DEATH_RATES.values()), 2)
CHAIN -= np.diag(CHAIN.sum(axis=1))
ONSETS = [ENTRY, {"stationary": True}, {"healthy_at": -2}]


def two_phases(onset, **more):
    transitions = {}
    for state, other in [("well", "ill"), ("ill", "well")]:
        values = {"log_scale": -math.log(PHASE_RATES[state]), "log_shape": math.log(2)}
        transitions[f"{state} -> {other}"] = timed("gamma", **values)
        transitions[f"{state} -> dead"] = {"values": {"intercept": math.log(DEATH_RATES[state])}}
    return {"states": STATES, "data": DATA, "transitions": transitions, "onset": onset} | more


def first_phases(onset, time, state):
    shares = np.zeros(5)
    own = PHASES[state]
    if "stationary" in onset:  # the expected time in each phase
        shares[own] = np.linalg.inv(-CHAIN[np.ix_(own, own)])[0]
    elif "healthy_at" in onset:
        shares[own] = expm(CHAIN * (time - onset["healthy_at"]))[0, own]
    else:
        shares[own[0]] = 1.0
    return shares / shares.sum()


def chain_masses(onset, rows):
    """The chance of the rows after the first, and of each phase at the last."""
    mass = first_phases(onset, *rows[0])
    for (before, _), (time, state) in itertools.pairwise(rows):
        mass = mass @ expm(CHAIN * (time - before))
        if state == 3:
            return np.eye(5)[4] * (mass[:4] @ CHAIN[:4, 4])
        mass = mass * np.isin(np.arange(5), PHASES[state])
    return mass


def by_state(by_phase):
    return np.add.reduceat(by_phase, [0, 2, 4])


@pytest.mark.parametrize("onset", ONSETS, ids=str)
def test_gamma_stays_of_shape_two_are_a_chain_of_two_phases(onset):
    likelihood, free = accurate(two_phases(onset))
    expected = [math.log(chain_masses(onset, rows).sum()) for rows in SUBJECTS]
    np.testing.assert_allclose(likelihood.by_subject(free)[0], expected, atol=2e-5)


def test_a_long_run_is_merged_within_the_error_that_is_reported():
    rows = [(0.25 * visit, 99 if visit % 40 else 1) for visit in range(201)]
    likelihood, free = likelihood_at_values(two_phases(ENTRY), histories(rows), slack=0.1)
    missed = 2 * abs(likelihood.value(free) - math.log(chain_masses(ENTRY, rows).sum()))
    assert missed <= likelihood.error <= 1e-3


def test_the_work_grows_little_faster_than_the_visits():
    def work(n_visits):
        return build_likelihood(*model_and_panel(relapsing(), histories([(t, 1) for t in range(n_visits)]))).pieces

    assert work(200) < 20 * work(20)  # without merging it would be 100 times


@pytest.mark.parametrize("onset", ONSETS, ids=str)
def test_shapes_of_one_give_the_markov_likelihood(onset):
    wrong = {"states": {"well": ["ill"]}, "first_state": "certain", "values": {"well as ill": {"intercept": -2}}}
    spec = relapsing(onset, shapes=(1, 1, 1, 1), misclassification=wrong)
    constant = {label: {"values": {"intercept": t["values"]["intercept"]}} for label, t in spec["transitions"].items()}
    markov, markov_free = accurate({key: spec[key] for key in spec if key != "onset"} | {"transitions": constant})
    likelihood, free = accurate(spec)
    assert likelihood.value(free) == pytest.approx(markov.value(markov_free), abs=2e-5)


def hazards_of_every_kind(onset):
    """Both clocks out of one state, a jump in each, a term on both, a time ratio, and a curved family."""
    transitions = {
        "well -> ill": timed("lognormal", meanlog=1.0, log_sdlog=-0.2, x=-0.4) | {"covariates": ["x"]},
        "well -> dead": {"hazard": "weibull", "covariates": ["late"], "values": {"log_shape": 0.2, "late": 0.5}},
        "ill -> dead": {"covariates": ["entered", "early"], "values": {"entered": 0.1, "early": 0.6}},
    }
    transitions["well -> ill"]["effects"] = "time"
    transitions["well -> dead"]["values"]["intercept"] = -3.0
    transitions["ill -> dead"]["values"]["intercept"] = -2.0
    derive = {"late": "time > 2.4", "entered": "time - time_in_state", "early": "time_in_state < 0.7"}
    return {"states": STATES, "data": DATA, "derive": derive, "transitions": transitions, "onset": onset}


@pytest.mark.parametrize("onset", [ENTRY, {"healthy_at": 0.2}], ids=str)
def test_without_recovery_cohorts_agree_with_the_quadrature(onset):
    subjects = [[(1, 1), (2.1, 2), (3, 2), (4.9, 3)], [(1, 2), (1.8, 2), (3, 3)], [(1, 1), (2, 99), (3, 1), (3.4, 3)]]
    quadrature, free = accurate(hazards_of_every_kind(onset), subjects)
    assert not isinstance(quadrature, CohortLikelihood)
    cohorts = cohort_likelihood(quadrature.model, quadrature.panel).adapted(free, slack=0.05)
    assert abs(cohorts.value(free) - quadrature.value(free)) < 2.5e-4
    np.testing.assert_allclose(cohorts.evaluate(free).gradient, quadrature.evaluate(free).gradient, atol=2e-3)


@pytest.mark.parametrize("onset", [ENTRY, {"stationary": True}, {"healthy_at": 0.2}], ids=str)
def test_the_gradient_is_that_of_the_value(onset):
    spec = hazards_of_every_kind(onset)
    spec["transitions"]["ill -> well"] = timed("weibull", intercept=-0.7, log_shape=-0.4)
    spec["misclassification"] = {
        "states": {"ill": ["well"]},
        "first_state": "certain",
        "values": {"ill as well": {"intercept": -2}},
    }
    model, panel = model_and_panel(spec, histories(*SUBJECTS, x=X))
    assert_gradient(build_likelihood(model, panel), model.require_values("A test"))


def test_an_exact_entry_to_a_living_state_starts_its_clock():
    spec = two_phases(ENTRY) | {"data": {"exact_entry": ["ill", "dead"]}}
    likelihood, free = accurate(spec, [[(0, 1), (1, 2), (2, 1), (3.5, 2), (4, 2)]])
    unseen = CHAIN[:4, :4].copy()
    unseen[1, 2] = 0.0
    first = expm(unseen)[0, 1] * CHAIN[1, 2]
    second = expm(unseen)[2, :2] @ expm(1.5 * unseen)[:2, 1] * CHAIN[1, 2]
    last = expm(0.5 * unseen)[2, 2:].sum()
    assert likelihood.value(free) == pytest.approx(math.log(first * second * last), abs=2e-5)
    assert_gradient(likelihood, free)


def test_cells_are_refined_until_the_promise_is_kept():
    spec = relapsing(shapes=(1.5, 1, 0.5, 1)) | {"data": DATA | {"count": "n"}}
    model, panel = model_and_panel(spec, histories(*SUBJECTS, n=[200] * 4))
    free = model.require_values("A test")
    first_guess = build_likelihood(model, panel)
    [batch] = first_guess.batches
    point = first_guess.point(free)
    finest = 200 * CohortBatch(batch.histories, np.full(4, 16), batch.order_at(point)).unit_logliks(point).sum()
    refined = first_guess.adapted(free)
    assert 2 * abs(first_guess.value(free) - finest) > refined.tolerance
    assert 2 * abs(refined.value(free) - finest) < refined.tolerance
    assert refined.error < refined.tolerance


def test_a_fit_with_shapes_held_at_one_is_the_markov_fit():
    design = {"subjects": 80, "visits": {"every": 1, "until": 4}}
    frame = quiet(api.simulate, relapsing(shapes=(1, 1, 1, 1), simulate=design), seed=2)
    markov = {"states": STATES, "data": DATA, "transitions": list(relapsing()["transitions"])}
    held = {"defaults": {"hazard": "weibull", "clock": "time_in_state"}, "onset": ENTRY}
    found = fit(markov | held | {"constraints": [{"fix": "log_shape", "value": 0}]}, frame)
    expected = fit(markov, frame)
    assert found.summary["minus2loglik"] == pytest.approx(expected.summary["minus2loglik"], abs=0.01)
    intercepts = found.estimates.query("term == 'intercept'")
    np.testing.assert_allclose(intercepts["estimate"], expected.estimates["estimate"], atol=2e-3)
    np.testing.assert_allclose(intercepts["std_error"], expected.estimates["std_error"], rtol=0.01)


def test_standard_errors_are_those_of_fine_cells_when_recovery_is_quick():
    spec = relapsing(shapes=(1.5, 1, 0.55, 1), simulate={"subjects": 100, "visits": {"every": 1, "until": 5}})
    for label in ("well -> dead", "ill -> dead"):
        spec["transitions"][label] = {"values": {"intercept": -3.0}}
    model, panel = model_and_panel(spec, quiet(api.simulate, spec, seed=1))
    free = model.require_values("A test")
    likelihood = build_likelihood(model, panel).adapted(free)
    gradient = likelihood.evaluate(free).gradient
    axes = np.eye(len(free))

    def errors(information):
        return np.sqrt(np.diag(np.linalg.inv(information(likelihood, free, gradient, axes))))

    np.testing.assert_allclose(errors(CohortLikelihood.information), errors(Likelihood.information), rtol=0.015)


@pytest.mark.parametrize(("gap", "expected"), [(1, []), (12, ["visits_too_far_apart"])])
def test_visits_too_far_apart_to_tell_a_shape_are_named(gap, expected):
    spec = relapsing()
    spec["transitions"]["well -> ill"]["values"]["intercept"] = -4.0
    model, panel = model_and_panel(spec, histories([(0, 1), (gap, 2), (2 * gap, 2), (3 * gap, 1)]))
    notices = list(about_short_stays(model, panel, model.require_values("A test")))
    assert [notice.code for notice in notices] == expected
    assert all("stay in ill" in notice.text for notice in notices)


def test_counts_are_repeated_subjects():
    spec = relapsing(fit={"max_iterations": 0})
    counted = fit(spec | {"data": DATA | {"count": "n"}}, histories(*SUBJECTS[:2], n=[3, 1]))
    repeated = fit(spec, histories(*[SUBJECTS[0]] * 3, SUBJECTS[1]))
    assert counted.summary["minus2loglik"] == pytest.approx(repeated.summary["minus2loglik"], abs=0.01)


@pytest.mark.parametrize("onset", ONSETS, ids=str)
def test_forecasts_carry_the_time_in_state_forward(onset):
    rows = SUBJECTS[1]
    table = quiet(api.forecast, two_phases(onset), histories(rows, rows[:1]), ahead=[1.5])
    for subject, history in enumerate([rows, rows[:1]]):
        mass = chain_masses(onset, history)
        expected = by_state(mass @ expm(1.5 * CHAIN)) / mass.sum()
        np.testing.assert_allclose(table["estimate"][3 * subject : 3 * subject + 3], expected, atol=2e-4)


def test_decoding_gives_the_posterior_and_the_likeliest_path():
    times = [0, 1.2, 2.0, 2.9, 4.4, 5.0]
    paths = [(1, *middle, 2) for middle in itertools.product((1, 2), repeat=4)]
    chances = np.array([chain_masses(ENTRY, list(zip(times, path, strict=True))).sum() for path in paths])
    frame = histories(list(zip(times, (1, 99, 99, 99, 99, 2), strict=True)))
    table = quiet(api.decode, fit(two_phases(ENTRY, fit={"max_iterations": 0}), frame), frame)
    np.testing.assert_allclose(table["p_ill"], chances @ (np.array(paths) == 2) / chances.sum(), atol=1e-3)
    assert [STATES[name] for name in table["most_likely"]] == list(paths[chances.argmax()])


def test_marginal_predictions_start_in_mid_stay():
    onset = {"stationary": True}
    table = quiet(api.predict, two_phases(onset), 0, 2, start={"well": 0.25, "ill": 0.75})
    mix = 0.25 * first_phases(onset, 0, 1) + 0.75 * first_phases(onset, 0, 2)
    found = table[table["from_state"] == "marginal"]["estimate"]
    np.testing.assert_allclose(found, by_state(mix @ expm(2 * CHAIN)), atol=3e-5)


@pytest.mark.parametrize("onset", ONSETS[1:], ids=str)
@pytest.mark.parametrize("is_like", [False, True])
def test_simulated_subjects_have_already_spent_time_in_their_first_state(onset, is_like):
    size = 300
    if is_like:
        frame = quiet(api.simulate, two_phases(onset), like=histories(*[[(0, 2), (0.5, 2)]] * size), seed=1)
    else:
        design = {"subjects": size, "first_state": {"ill": 1}, "visits": [0.5]}
        frame = quiet(api.simulate, two_phases(onset, simulate=design), seed=1)
    expected = chain_masses(onset, [(0, 2), (0.5, 1)]).sum()
    assert expected > 1.8 * chain_masses(ENTRY, [(0, 2), (0.5, 1)]).sum()
    assert (frame["state"].astype(int) == 1).sum() / size == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"onset": {}}, "choose one under `onset`"),
        ({"onset": ENTRY | {"stationary": True}}, "Keep one"),
        ({"onset": ENTRY | {"method": "midpoint"}}, "Use `integrate`"),
        ({"onset": {"healthy_at": 1}}, "may already be in ill"),
        ({"time": {"grid": "visits", "step": 1, "evaluate": "left"}}, "grid: exact"),
    ],
)
def test_what_cohorts_cannot_do_is_refused(changes, reason):
    with pytest.raises(api.InputError, match=reason):
        fit(relapsing() | changes, histories(*SUBJECTS))


def test_clocks_that_interact_are_refused():
    spec = relapsing(derive={"both": "time * time_in_state"})
    spec["transitions"]["ill -> dead"] = {"covariates": ["both"]}
    with pytest.raises(api.InputError, match="two clocks must add"):
        fit(spec, histories(*SUBJECTS))
