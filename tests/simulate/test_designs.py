"""`msm simulate` under a `simulate` block."""

import io

import numpy as np
import pandas as pd
import pytest
from models import fit, quiet
from scipy import stats
from scipy.integrate import quad

from msm_cli import api
from msm_cli.cli.main import run
from msm_cli.spec.load import load_spec
from msm_cli.spec.writer import write_yaml

SPEC = {
    "states": {"well": 1, "ill": 2, "dead": 3},
    "data": {"exact_entry": ["dead"], "censored": {99: "alive"}},
    "defaults": {"covariates": ["x"]},
    "transitions": {
        "well -> ill": {"values": {"intercept": -1.6, "x": 0.4}},
        "well -> dead": {"values": {"intercept": -2.8, "x": 0.0}},
        "ill -> dead": {"values": {"intercept": -1.5, "x": -0.3}},
    },
    "simulate": {
        "subjects": 3000,
        "covariates": {"x": {"normal": [0, 1]}},
        "visits": {"every": 1.5, "until": 6, "jitter": 0.3},
        "follow_up": {"uniform": [4, 8]},
    },
}
RECOVERY = "transitions.ill -> well={values: {intercept: -1, x: 0}}"
IN_STATE = "transitions.ill -> dead={covariates: [time_in_state], values: {intercept: -0.8, time_in_state: -0.3}}"
SELECTION = (
    "missing={codes: [-1], model: selection, link: probit, covariates: [previous_missing, time], values: {"
    "well: {intercept: 1.2, previous_missing: -1, time: 0}, ill: {intercept: 0.8, previous_missing: -0.5, time: -0.1}}}"
)
FIRST = "initial_state={states: [well, ill], covariates: [x], values: {ill: {intercept: -1, x: 0.5}}}"
ERRORS = (
    "misclassification={first_state: uncertain, states: {well: [ill], ill: [well]}, covariates: [x], values: {"
    "well as ill: {intercept: -2.5, x: 0.5}, ill as well: {intercept: -2, x: 0}}}"
)
KINDS = {
    "panel": [],
    "deaths found at visits": ["data.exact_entry=[]", "simulate.follow_up=null"],
    "some deaths undated": ["data.undated=x > 0.5", "simulate.follow_up=null"],
    "exact onset": ["data.exact_entry=[ill, dead]"],
    "continuous": ["data.continuous=true", "simulate.visits=null", RECOVERY],
    "continuous for some": ["data.continuous=x > 0", RECOVERY],
    "continuous semi-Markov with recovery": ["data.continuous=true", RECOVERY, IN_STATE],
    "survivors at entry": [IN_STATE, "onset.healthy_at=0", "simulate.healthy_at=0", "simulate.entry={uniform: [1, 5]}"],
    "missed visits": [SELECTION],
    "misclassified": [FIRST, ERRORS],
    "end in a column": ["data.censored=null", "data.follow_up_end=closed", "data.events={dead: died}"],
    "end for all": ["data.follow_up_end=7", "simulate.follow_up=null", "simulate.entry={uniform: [0, 5]}"],
    "moving covariate": ["derive.x=first(z) + (time > 3) - first(time)", "simulate.covariates={z: {uniform: [0, 1]}}"],
    "words for codes": ["states={well: W, ill: [I, J], dead: D}", "simulate.first_state={well: 0.8, ill: 0.2}"],
}


def simulate(*overrides, **options):
    return quiet(api.simulate, SPEC, overrides=overrides, **options)


def assert_recovered(results):
    truth = results.fitted.model.known_values()
    assert results.summary["converged"]
    assert np.abs((results.fitted.values - truth) / results.fitted.std_errors).max() < 3.7


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_spec_reads_the_file_and_recovers_its_values(kind, tmp_path):
    simulate(*KINDS[kind], output=tmp_path / "data.csv")
    results = fit(SPEC, tmp_path / "data.csv", overrides=KINDS[kind], report=False)
    assert results.summary["n_subjects"] == 3000
    assert_recovered(results)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "some deaths undated"])
def test_a_cohort_like_another_recovers_the_values_too(kind):
    data = simulate(*KINDS[kind], like=simulate(*KINDS[kind]), seed=2)
    assert_recovered(fit(SPEC, data, overrides=KINDS[kind], report=False))


def test_covariates_follow_their_distributions():
    drawn = "{x: {normal: [m, 2], min: 9, max: 20}, g: {shares: {a: 0.2, b: 0.8}}, y: x * 2, u: {uniform: [x, y]}}"
    first = simulate(f"simulate.covariates={drawn}", "constants.m=1", "transitions.well -> ill.values.x=0")
    first = first.drop_duplicates("id")
    assert stats.kstest(first["x"], stats.truncnorm(4, 9.5, 1, 2).cdf).pvalue > 0.001
    assert stats.kstest(first["u"] / first["x"] - 1, "uniform").pvalue > 0.001
    assert stats.binomtest((first["g"] == "a").sum(), 3000, 0.2).pvalue > 0.001


def test_delayed_entry_keeps_survivors_alone():
    design = ["simulate.covariates.x=0", "simulate.healthy_at=0", "simulate.entry={uniform: [0, 10]}"]
    first = simulate(*design, subjects=20_000).drop_duplicates("id")
    onset, leave, die = np.exp(-1.6), np.exp(-1.6) + np.exp(-2.8), np.exp(-1.5)

    def ill(t):
        return onset * (np.exp(-die * t) - np.exp(-leave * t)) / (leave - die)

    def alive(t):
        return np.exp(-leave * t) + ill(t)

    total = quad(alive, 0, 10)[0]
    assert len(first) == 20_000
    assert stats.binomtest((first["state"] == 2).sum(), 20_000, quad(ill, 0, 10)[0] / total).pvalue > 0.001
    assert stats.binomtest((first["time"] < 5).sum(), 20_000, quad(alive, 0, 5)[0] / total).pvalue > 0.001


def test_visits_are_jittered_and_stop_with_follow_up():
    data = simulate()
    visits = data[data["state"] <= 2]
    offsets = (visits["time"] + 0.75) % 1.5 - 0.75
    assert 0.29 < offsets.abs().max() <= 0.3
    last = data.groupby("id").last()
    assert set(last["state"]) == {3, 99}
    assert last.loc[last["state"] == 99, "time"].between(4, 8).all()


def test_the_command_prints_data_that_agree_with_the_true_paths(tmp_path, capsys):
    (spec := tmp_path / "spec.yaml").write_text(write_yaml(SPEC), encoding="utf-8")
    arguments = ["simulate", str(spec), "--subjects", "200", "--set", SELECTION, "--paths", str(tmp_path / "paths.csv")]
    assert run(arguments) == 0
    text = capsys.readouterr().out
    assert run(arguments) == 0 and capsys.readouterr().out == text
    data, paths = (
        pd.read_csv(io.StringIO(text)),
        pd.read_csv(tmp_path / "paths.csv", names=["id", "true", "time", "to"], header=0),
    )
    both = pd.merge_asof(data.sort_values("time"), paths.sort_values("time"), on="time", by="id")
    assert set(both["state"]) == {-1, 1, 2, 3, 99}
    assert set(zip(both["state"], both["true"], strict=True)) == {
        *((code, name) for name in ("well", "ill") for code in (-1, 99)),
        *((1, "well"), (2, "ill"), (3, "dead")),
    }
    assert run([*arguments, "--seed", "2"]) == 0 and capsys.readouterr().out != text


def test_a_fit_is_simulated_at_its_estimates():
    results = fit(SPEC, simulate(subjects=150), report=False)
    again = fit(SPEC, quiet(api.simulate, results, subjects=30_000), report=False).fitted
    assert np.abs((again.values - results.fitted.values) / again.std_errors).max() < 3.7
    assert np.abs((again.values - again.model.known_values()) / again.std_errors).max() > 5
    with pytest.raises(api.InputError, match="cannot change"):
        api.simulate(results, overrides=["transitions.well -> ill.values.x=2"])


def test_an_entry_that_would_read_as_a_stay_is_pointed_out():
    with pytest.warns(api.MsmWarning, match="reads that as one stay"):
        api.simulate(SPEC, overrides=[RECOVERY, "data.exact_entry=[ill, dead]"])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["simulate=null"], "no design"),
        (["simulate.covariates=null"], "distribution for x"),
        (["simulate.covariates.x={normal: [0, -1]}"], "must be positive"),
        (["simulate.covariates.x={shares: {a: 0.5, b: 0.5}}"], "text here"),
        (["simulate.covariates.x={shares: {0: 0.5, 1: 0.6}}"], "add up to 1.1"),
        (["simulate.covariates.x={uniform: [0, 1], min: 0}"], "no effect"),
        (["simulate.covariates.x=y"], "neither a constant"),
        (["simulate.covariates.x=log(0 - 1)"], "finite"),
        (["derive.x=z"], "is derived"),
        (["derive.x=last(time)", "simulate.covariates=null"], "how a history ends"),
        (["derive.time=months / 12"], "cannot work back"),
        (["data.dates={since: first_visit}"], "not dates"),
        (["data.censored=null"], "Survivors need a row"),
        (["data.follow_up_end=5"], "already gives"),
        (["data.continuous=time > 2"], "same on all"),
        (["simulate.visits=null", "simulate.follow_up=null"], "Give `visits`"),
        (["simulate.visits.jitter=0.8"], "at most 0.75"),
        (["simulate.visits={every: 2}"], "'every' and 'until'"),
        (["simulate.first_state=dead"], "not a living state"),
        (["simulate.first_state=ill", IN_STATE], "how long they have been"),
        (["simulate.healthy_at=1"], "enter before"),
        (["simulate.healthy_at=-500"], "live from then until entry"),
        (["states.dead==x"], "formula"),
        (["data.where=x > 100"], "could not read"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_the_reason(overrides, message):
    with pytest.raises(api.InputError, match=message):
        simulate(*overrides)


def test_a_level_that_the_model_lacks_is_refused():
    levels = [f"transitions.{label}.values={{intercept: -2, x(b): 1}}" for label in SPEC["transitions"]]
    with pytest.raises(api.InputError, match="no level c"):
        simulate(*levels, "data.categorical.x=a", "simulate.covariates.x={shares: {a: 0.5, c: 0.5}}")


def test_one_file_cannot_overwrite_another(tmp_path):
    with pytest.raises(api.InputError, match="named twice"):
        simulate(paths=tmp_path / "data.csv", output=tmp_path / "data.csv")
    with pytest.raises(api.InputError, match="is an input here"):
        simulate(like=tmp_path / "data.csv", output=tmp_path / "data.csv")


def test_a_constant_that_only_the_design_uses_may_be_set():
    assert load_spec(SPEC, ["constants.sd=2", "simulate.covariates.x.normal=[0, sd]"]).constants == {"sd": 2}
    with pytest.raises(api.InputError, match="No expression uses"):
        load_spec(SPEC, ["constants.u=2"])
