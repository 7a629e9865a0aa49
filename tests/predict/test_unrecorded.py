"""Predictions with a frailty or classes, against quadrature of scipy's matrix exponential."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

from msm_cli import api
from msm_cli.api.specs import read_spec
from msm_cli.errors import InputError
from msm_cli.estimate.uncertainty.intervals import parameter_draws
from msm_cli.model.fitted import Fitted
from msm_cli.predict import quantities
from msm_cli.predict.request import Request

pytestmark = pytest.mark.filterwarnings("ignore")

MOVES = {"well -> ill": (0, 1), "well -> dead": (0, 2), "ill -> well": (1, 0), "ill -> dead": (1, 2)}
INTERCEPTS = np.array([-1.5, -3.2, -1.0, -2.0])
EFFECTS = np.array([0.5, 0.0, 0.0, 0.0])
LOADINGS = np.array([1.0, 0.5, -0.5, 0.8])
CLASS_SHIFTS = np.array([1.6, 0.8, -1.0, 0.4])
SD = 1.2
KINDS = ["independent", "shift", "healthy_at", "classes", "stayers", "selected classes"]


def spec_of(kind, **more):
    transitions = {
        label: {"values": {"intercept": value}} for label, value in zip(MOVES, INTERCEPTS.tolist(), strict=True)
    }
    transitions["well -> ill"] = {"covariates": ["x"], "values": {"intercept": -1.5, "x": 0.5}}
    spec = {"states": ["well", "ill", "dead"], "data": {"exact_entry": ["dead"]}, "transitions": transitions}
    membership = {"covariates": ["z"], "values": {"class 2": {"intercept": -0.4, "z": 0.9}}}
    if kind == "stayers":
        return spec | {"classes": {"stayers": ["well -> ill"]} | membership} | more
    if kind.endswith("classes"):
        for label, shift in zip(MOVES, CLASS_SHIFTS.tolist(), strict=True):
            transitions[label]["values"]["class(2)"] = shift
        selected = {"first_state": {"healthy_at": 0}} if kind == "selected classes" else {}
        return spec | {"classes": {"number": 2} | membership | selected} | more
    values = {"log_sd": float(np.log(SD))} | ({"first_state(ill)": 0.7} if kind == "shift" else {})
    frailty = {
        "transitions": dict(zip(MOVES, LOADINGS.tolist(), strict=True)),
        "first_state": {"healthy_at": 0} if kind == "healthy_at" else kind,
        "values": {"subject": values},
    }
    return spec | {"frailty": frailty} | more


def person(kind, x=1, z=1):
    return {"x": x, "z": z} if "classes" in spec_of(kind) else {"x": x}


def generator(shift, x=1):
    q = np.zeros((3, 3))
    q[tuple(np.array(list(MOVES.values())).T)] = np.exp(INTERCEPTS + EFFECTS * x + shift)
    return q - np.diag(q.sum(axis=1))


def copies(kind, state, time, x=1, z=1, sd=SD):
    """The generators, and their weights for someone who is first seen in that state at that time."""
    if kind == "stayers" or kind.endswith("classes"):
        share = 1 / (1 + np.exp(0.4 - 0.9 * z))
        shifts = [0, np.array([-np.inf, 0, 0, 0]) if kind == "stayers" else CLASS_SHIFTS]
        weights = np.array([1 - share, share])
    else:
        nodes, weights = np.polynomial.legendre.leggauss(90)
        weights = weights * stats.norm.pdf(7 * nodes)
        shifts = np.outer(7 * sd * nodes + (0.7 if kind == "shift" and state == 1 else 0), LOADINGS)
    q = np.array([generator(shift, x) for shift in shifts])
    if kind in ("healthy_at", "selected classes"):
        weights = weights * linalg.expm(q * time)[:, 0, state]
    return q, weights / weights.sum()


def stays(q, length):
    """[copy, from, to]: the integral of exp(Qt) (Van Loan 1978)."""
    block = np.zeros((len(q), 6, 6))
    block[:, :3, :3] = q
    block[:, :3, 3:] = np.eye(3)
    return linalg.expm(block * length)[:, :3, 3:]


def rows(table, state):
    return table.loc[table["from_state"] == state, "estimate"].to_numpy()


@pytest.mark.parametrize("kind", KINDS)
def test_every_estimand_is_a_mean_of_whole_curves(kind):
    spec = spec_of(kind, rewards={"cost": {"per_time": {"ill": 10}, "per_move": {"well -> ill": 3}}})
    asked = {"covariates": person(kind)}
    moves = api.predict(spec, 2, 7, start={"well": 0.7, "ill": 0.3}, **asked)
    ever = api.predict(spec, 2, 7, ever="ill", **asked)
    years = api.expectancy(spec, 2, 7, **asked)
    entries = api.expectancy(spec, 2, 7, entries=True, **asked)
    costs = api.rewards(spec, 2, 7, **asked)
    hazards = api.hazards(spec, 2, **asked).set_index("transition")["estimate"]
    for state, name in enumerate(["well", "ill"]):
        q, weights = copies(kind, state, 2)
        spent = stays(q, 5)[:, state]
        onsets = weights @ (spent[:, 0] * q[:, 0, 1])
        assert rows(moves, name) == pytest.approx(weights @ linalg.expm(5 * q)[:, state], rel=5e-5)
        assert rows(years, name)[:2] == pytest.approx(weights @ spent[:, :2], rel=5e-5)
        assert rows(entries, name)[1] == pytest.approx(onsets, rel=5e-5)
        assert rows(costs, name) == pytest.approx([10 * weights @ spent[:, 1] + 3 * onsets], rel=5e-5)
        assert hazards[f"{name} -> dead"] == pytest.approx(weights @ q[:, state, 2], rel=5e-5)
    assert rows(moves, "marginal") == pytest.approx(0.7 * rows(moves, "well") + 0.3 * rows(moves, "ill"))
    q, weights = copies(kind, 0, 2)
    q[:, 1] = 0
    assert rows(ever, "well") == pytest.approx([weights @ linalg.expm(5 * q)[:, 0, 1]], rel=5e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_an_earlier_start_selects_the_survivors(kind):
    mix = [0.8, 0.2]
    asked = {"covariates": person(kind), "start": {"well": 0.8, "ill": 0.2}, "start_time": 1}
    table = api.predict(spec_of(kind), 4, 6, **asked)
    hazards = api.hazards(spec_of(kind), 4, **asked).set_index("transition")["estimate"]
    in_state = np.zeros(2)
    onward = np.zeros((2, 3))
    dying = 0.0
    for state, share in enumerate(mix):
        q, weights = copies(kind, state, 1)
        joint = share * weights[:, None] * linalg.expm(3 * q)[:, state, :2]
        in_state += joint.sum(axis=0)
        onward += np.einsum("ks,kst->st", joint, linalg.expm(2 * q)[:, :2])
        dying += joint[:, 1] @ q[:, 1, 2]
    assert rows(table, "ill") == pytest.approx(onward[1] / in_state[1], rel=5e-5)
    assert rows(table, "marginal") == pytest.approx(onward.sum(axis=0) / in_state.sum(), rel=5e-5)
    assert hazards["ill -> dead"] == pytest.approx(dying / in_state[1], rel=5e-5)


def test_hazards_that_change_with_time_and_a_large_sd():
    gompertz = {"hazard": "gompertz", "values": {"intercept": -3, "slope": 0.1}}
    spec = {
        "states": ["well", "dead"],
        "data": {"exact_entry": ["dead"]},
        "transitions": {"well -> dead": gompertz},
        "frailty": {"values": {"subject": {"log_sd": float(np.log(2.5))}}},
    }
    cumulative = np.exp(-3) * np.expm1(2) / 0.1
    survival, _ = integrate.quad(lambda z: stats.norm.pdf(z) * np.exp(-cumulative * np.exp(2.5 * z)), -9, 9)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rows(api.predict(spec, 0, 20), "well")[0] == pytest.approx(survival, rel=5e-5)
        assert api.hazards(spec, 0)["estimate"].item() == pytest.approx(np.exp(-3 + 2.5**2 / 2), rel=5e-5)
    spec["frailty"]["values"]["subject"]["log_sd"] = 2
    with pytest.warns(api.MsmWarning, match="too large, or too uncertain"):
        api.hazards(spec, 0)


def test_a_semi_markov_model_is_averaged_too():
    spec = spec_of("classes")
    del spec["transitions"]["ill -> well"]
    spec["transitions"]["ill -> dead"] |= {"covariates": ["time_in_state"]}
    spec["transitions"]["ill -> dead"]["values"]["time_in_state"] = -0.2
    asked = {"from_time": 2, "to_time": 5, "start_time": 0}
    by_class = api.predict(spec, 0, [2, 5], covariates=person("classes"), by="class", from_state="well")
    _, weights = copies("classes", 0, 0)
    at_two, at_five = np.tensordot(weights, by_class["estimate"].to_numpy().reshape(2, 2, 3), axes=1)
    table = api.predict(spec, covariates=person("classes"), **asked)
    assert rows(table, "marginal")[:2] == pytest.approx(at_five[:2] / at_two[:2].sum(), abs=1e-4)


def test_the_weights_are_redone_for_each_draw():
    fitted = Fitted.from_values(read_spec(spec_of("healthy_at"), []))
    fitted = replace(fitted, covariance=np.diag(np.eye(len(fitted.free))[-1] * 0.2**2))
    request = Request(changes={"x": 1}, draws=3, keep_draws=True, from_states=["ill"])
    found = quantities.probabilities(fitted, request, 4, [6]).table["estimate"].to_numpy().reshape(3, 3)
    for draw, of_draw in zip(parameter_draws(fitted, "simulation", 3), found, strict=True):
        q, weights = copies("healthy_at", 1, 4, sd=np.exp(draw[-1]))
        assert of_draw == pytest.approx(weights @ linalg.expm(2 * q)[:, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "given", "shift"),
    [
        ("healthy_at", {"frailty": 0}, 0),
        ("shift", {"frailty": -0.6}, -0.6 * LOADINGS),
        ("classes", {"class": 2}, CLASS_SHIFTS),
    ],
)
def test_a_prediction_can_condition_on_one(kind, given, shift):
    table = api.predict(spec_of(kind), 2, 7, covariates=person(kind) | given)
    assert table["estimate"].to_numpy() == pytest.approx(linalg.expm(5 * generator(shift)).ravel(), abs=1e-7)


@pytest.mark.parametrize(
    ("kind", "asked", "words"),
    [
        ("classes", {"covariates": {"x": 1, "z": 0, "class": 3}}, "one of 1, 2"),
        ("classes", {"covariates": {"x": 1}}, "leaves out z"),
        ("independent", {"covariates": {"x": 1, "frailty": "mean"}}, "Leave it out to average"),
        ("independent", {"covariates": {"x": 1}, "by": "frailty"}, "list the values"),
        ("healthy_at", {"covariates": {"x": 1}, "start_time": -1}, "from `healthy_at`"),
    ],
)
def test_mistakes_are_explained(kind, asked, words):
    with pytest.raises(InputError, match=words):
        api.predict(spec_of(kind), 0, 1, **asked)


def test_a_covariate_called_class_is_still_a_covariate():
    spec = spec_of("independent")
    spec["transitions"]["well -> ill"] = {"covariates": ["class"], "values": {"intercept": -1.5, "class": 0.5}}
    table = api.predict(spec, 0, 5, covariates={"class": 1, "frailty": 0})
    assert table["estimate"].to_numpy() == pytest.approx(linalg.expm(5 * generator(0)).ravel(), abs=1e-7)


def test_only_averaged_cycles_are_said_not_to_multiply():
    with pytest.warns(api.MsmWarning, match="cannot be multiplied"):
        api.predict(spec_of("independent"), 0, 2, cycle=1, covariates={"x": 1})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        api.predict(spec_of("independent"), 0, 2, cycle=1, covariates={"x": 1, "frailty": 0})


def test_each_member_of_a_population_has_their_own_shares():
    people = pd.DataFrame({"id": range(100), "x": np.arange(100) % 2, "z": np.linspace(-3, 3, 100)})
    wanted = []
    for x, z in zip(people["x"], people["z"], strict=True):
        q, weights = copies("selected classes", 0, 2, x, z)
        wanted.append(weights @ linalg.expm(3 * q)[:, 0])
    table = api.predict(spec_of("selected classes"), 2, 5, over=people)
    assert rows(table, "well") == pytest.approx(np.mean(wanted, axis=0), rel=5e-5)


def test_a_scenario_changes_the_hazards_but_not_who_is_there():
    scenario = {"profile": "usual", "multiply": {"well -> ill": 0.5}}
    spec = spec_of("healthy_at", profiles={"usual": {"x": 1}}, scenarios={"drug": scenario})
    _, weights = copies("healthy_at", 0, 3)
    q, _ = copies("healthy_at", 0, 3, x=1 + np.log(0.5) / 0.5)
    table = api.predict(spec, 3, 6, profile="drug")
    assert rows(table, "well") == pytest.approx(weights @ linalg.expm(3 * q)[:, 0], rel=5e-5)


def test_a_gap_in_membership_is_part_of_the_start():
    def parts(kind, contrast, covariates):
        table = api.expectancy(spec_of(kind), 2, 10, contrast=contrast, covariates=covariates, decompose=True)
        return table.query("from_state == 'well' and in_state == 'well'").set_index("source")["estimate"]

    def years(kind, q_at, weights_at):
        return copies(kind, 0, 2, **weights_at)[1] @ stays(copies(kind, 0, 2, **q_at)[0], 8)[:, 0, 0]

    found = parts("classes", ["z=1", "z=0"], {"x": 1})
    assert found["start"] == pytest.approx(years("classes", {}, {"z": 1}) - years("classes", {}, {"z": 0}), rel=1e-5)
    assert (found.drop("start") == 0).all()

    found = parts("healthy_at", ["x=1", "x=0"], {})
    by_weights = [
        years("healthy_at", {"x": x}, {"x": 1}) - years("healthy_at", {"x": x}, {"x": 0}) for x in (0, 0.5, 1)
    ]
    assert found["start"] == pytest.approx(integrate.simpson(by_weights, dx=0.5), rel=1e-3)


@pytest.mark.parametrize("kind", ["independent", "shift", "healthy_at", "stayers", "selected classes"])
@pytest.mark.parametrize("by", ["design", "like"])
def test_simulated_lives_follow_the_predictions(kind, by):
    covariates = {name: str(value) for name, value in person(kind).items()}
    design = {"subjects": 8000, "covariates": covariates, "entry": 3, "visits": {"every": 4, "until": 4}}
    selected = kind in ("healthy_at", "selected classes")
    design |= {"healthy_at": 0} if selected else {"first_state": {"well": 0.5, "ill": 0.5}}
    spec = spec_of(kind, simulate=design)
    data = api.simulate(spec, seed=1)
    if by == "like":
        data = api.simulate(spec, like=data, seed=2)
    ends = data.groupby("id")["state"].agg(["first", "last"]).astype(str)
    for state, name in enumerate(["well", "ill"]):
        last = ends.loc[ends["first"] == name, "last"]
        q, weights = copies(kind, state, 3)
        wanted = weights @ linalg.expm(4 * q)[:, state]
        counts = last.value_counts()[["well", "ill", "dead"]]
        assert stats.chisquare(counts, wanted * len(last)).pvalue > 0.001


@pytest.mark.parametrize("kind", KINDS)
def test_a_forecast_learns_from_the_whole_history(kind):
    histories = {1: [(2, 1), (3, 0), (4, 1), (6, 0)], 2: [(2, 0), (4, 0), (6, 0)], 3: [(3, 1)]}
    states = ["well", "ill"]
    lines = [(id_, time, states[state]) for id_, history in histories.items() for time, state in history]
    data = pd.DataFrame(lines, columns=["id", "time", "state"]).assign(**person(kind))
    found = api.forecast(spec_of(kind), data, [2])["estimate"].to_numpy().reshape(3, 3)
    for history, of_subject in zip(histories.values(), found, strict=True):
        q, weights = copies(kind, history[0][1], history[0][0])
        for (start, source), (end, target) in itertools.pairwise(history):
            weights = weights * linalg.expm(q * (end - start))[:, source, target]
        wanted = weights @ linalg.expm(2 * q)[:, history[-1][1]] / weights.sum()
        assert of_subject == pytest.approx(wanted, abs=2e-5)
