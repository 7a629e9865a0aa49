"""One random cohort, written in every layout, has one likelihood and works with every command."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from msm_cli import api

pytestmark = pytest.mark.filterwarnings("ignore::msm_cli.api.MsmWarning")

INTERCEPTS = {(1, 2): -1.6, (1, 3): -2.3, (2, 3): -0.9}
NAMES = {1: "well", 2: "ill", 3: "dead"}
EFFECT = 0.4
WAVES = 4


def rates(x):
    matrix = np.zeros((4, 4))  # by code
    for move, intercept in INTERCEPTS.items():
        matrix[move] = np.exp(intercept + EFFECT * x)
    return matrix - np.diag(matrix.sum(axis=1))


def spec_with(data, **blocks):
    transitions = {
        f"{NAMES[source]} -> {NAMES[target]}": {"values": {"intercept": intercept, "x": EFFECT}}
        for (source, target), intercept in INTERCEPTS.items()
    }
    return {
        "states": {name: code for code, name in NAMES.items()},
        "data": {"exact_entry": ["dead"], **data},
        "defaults": {"covariates": ["x"]},
        "transitions": transitions,
        "intervals": {"draws": 0},
        **blocks,
    }


def random_stays(seed, n_subjects=60):
    """A line for each stay, until death or time 6. `to` is 0 for no move."""
    rng = np.random.default_rng(seed)
    lines = []
    for subject in range(1, n_subjects + 1):
        x = rng.normal()
        state = 1
        start = 0.0
        while state in (1, 2):
            waits = {to: rng.exponential(1 / rates(x)[state, to]) for source, to in INTERCEPTS if source == state}
            waits[0] = 6 - start
            target = min(waits, key=waits.get)
            lines.append((subject, x, start, start + waits[target], state, target))
            start += waits[target]
            state = target
    return pd.DataFrame(lines, columns=["id", "x", "start", "stop", "from", "to"])


def watched_layouts(seed):
    """-2 log L from the definition, and each layout's `data` block and file."""
    stays = random_stays(seed)
    log_likelihood = 0.0
    for _, x, start, stop, source, target in stays.itertuples(index=False):
        log_likelihood += rates(x)[source, source] * (stop - start) + (
            np.log(rates(x)[source, target]) if target else 0
        )

    moves = pd.DataFrame(list(INTERCEPTS), columns=["from", "at_risk"])
    at_risk = stays.merge(moves).eval("status = to == at_risk").sample(frac=1, random_state=seed)
    last = stays.groupby("id").last().reset_index()
    flags = last.assign(onset=last["start"].where(last["from"] == 2))
    ends = stays.assign(time=stays["stop"], state=stays["to"].where(stays["to"] > 0, stays["from"]))
    long = pd.concat([last.assign(time=0.0, state=1), ends])
    columns = {"start": "start", "stop": "stop", "from": "from", "to": "to"}
    rules = [
        {"time": 0, "state": "well"},
        {"time": "onset", "state": "ill"},
        {"time": "stop", "state": "dead", "if": "to == 3"},
        {"time": "stop", "state": "alive", "if": "to == 0"},
    ]
    lengths = stays.assign(span=stays["stop"] - stays["start"])
    return -2 * log_likelihood, {
        "long": ({"continuous": True}, long),
        "spells": ({"spells": columns}, stays),
        "at risk": ({"spells": columns | {"to": "at_risk", "moved": "status == 1"}}, at_risk),
        "lengths": ({"spells": {"length": "span", "from": "from", "to": "to"}}, lengths),
        "flags": ({"records": rules, "exact_entry": ["ill", "dead"]}, flags.drop(columns="id")),
    }


def visited_layouts(seed):
    """The same for visits at random times, of which some are missed."""
    rng = np.random.default_rng(seed)
    lines = []
    long = []
    log_likelihood = 0.0
    for subject, stays in random_stays(seed).groupby("id"):
        x = stays["x"].iloc[0]
        died = stays["stop"].iloc[-1] if stays["to"].iloc[-1] == 3 else np.nan
        line = {"id": subject, "x": x, "died": died}
        before = None
        for wave in range(WAVES):
            time = 1.5 * wave + rng.uniform(0, 1) * (wave > 0)
            if time > died or (wave and rng.random() < 0.2):
                continue
            state = stays["from"][stays["start"] <= time].iloc[-1]
            line |= {f"r{wave}age": time, f"r{wave}adl": state}
            long.append((subject, x, time, state))
            if before:
                log_likelihood += np.log(expm(rates(x) * (time - before[0]))[before[1], state])
            before = (time, state)
        if not np.isnan(died):
            long.append((subject, x, died, 3))
            log_likelihood += np.log(expm(rates(x) * (died - before[0]))[before[1], 1:3] @ rates(x)[1:3, 3])
        lines.append(line)

    wide = pd.DataFrame(lines)
    events = {"events": {"dead": "died"}}
    lists = {name: [f"r{wave}{stem}" for wave in range(WAVES)] for name, stem in (("time", "age"), ("state", "adl"))}
    rules = [{"time": time, "code": code} for time, code in zip(lists["time"], lists["state"], strict=True)]
    return -2 * log_likelihood, {
        "long": ({}, pd.DataFrame(long, columns=["id", "x", "time", "state"])),
        "patterns": ({"wide": {"time": "r{wave}age", "state": "r{wave}adl"}, **events}, wide),
        "lists": ({"wide": lists, **events}, wide.drop(columns="id")),
        "codes": ({"records": [*rules, {"time": "died", "state": "dead"}]}, wide),
    }


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("layouts_of", [watched_layouts, visited_layouts])
def test_every_layout_gives_the_likelihood_of_the_definition(layouts_of, seed, tmp_path):
    expected, layouts = layouts_of(seed)
    for name, (data, frame) in layouts.items():
        frame.to_csv(tmp_path / "data.csv", index=False)
        results = api.fit(spec_with(data, fit={"max_iterations": 0}), tmp_path / "data.csv")
        assert results.summary["minus2loglik"] == pytest.approx(expected, abs=1e-8), name


@pytest.mark.parametrize(
    ("layouts_of", "name"), [(watched_layouts, "at risk"), (watched_layouts, "flags"), (visited_layouts, "patterns")]
)
def test_a_spec_reads_what_it_simulates_and_recovers_the_truth(layouts_of, name, tmp_path):
    data, frame = layouts_of(1)[1][name]
    like = api.simulate(spec_with(data), like=frame)
    assert api.fit(spec_with(data), like).summary["n_subjects"] >= 50
    assert len(api.decode(api.fit(spec_with(data), frame), frame)) > len(like) / 2

    design = {"subjects": 1500, "follow_up": 6, "covariates": {"x": {"normal": [0, 1]}}}
    if "wide" in data:
        design = {"subjects": 1500, "visits": {"every": 1, "until": 6}, "covariates": design["covariates"]}
    api.simulate(spec_with(data, simulate=design), output=tmp_path / "simulated.csv")
    estimates = api.fit(spec_with(data), tmp_path / "simulated.csv").estimates
    truth = [value for intercept in INTERCEPTS.values() for value in (intercept, EFFECT)]
    assert (abs(estimates["estimate"] - truth) < 4 * estimates["std_error"]).all()


def test_a_survey_with_dates_and_a_derived_state_can_be_copied():
    wide = visited_layouts(1)[1]["patterns"][1]
    times = ["died", *wide.filter(like="age")]
    wide[times] = wide[times].apply(lambda years: pd.Timestamp("2000-01-01") + pd.to_timedelta(365.25 * years, "D"))
    data = {
        "wide": {"time": "r{wave}age", "adl": "r{wave}adl"},
        "dates": {"since": "first_visit"},
        "events": {"dead": {"time": "died", "if": "not missing(died)"}},
        "follow_up_end": "2005-12-31",
        "na": {"r1adl": [-9]},
    }
    spec = spec_with(data, derive={"state": "2 if adl > 1 else 1"}, fit={"max_iterations": 0})
    copy = api.simulate(spec, like=wide)
    as_long = spec_with({"follow_up_end": "msm_end"}, fit={"max_iterations": 0})
    assert copy["msm_end"].between(5.99, 6).all()
    assert api.fit(spec, copy).summary["minus2loglik"] == api.fit(as_long, copy).summary["minus2loglik"]
