"""Seeded random files: the reader gives a sound Panel or an InputError, whatever the order of the rows."""

import contextlib
import random

import numpy as np
import pytest
from panel_examples import content_of, illness_death

from msm_cli.data.drafting.draft import draft_spec
from msm_cli.data.steps import check_data
from msm_cli.errors import InputError
from msm_cli.spec.load import spec_from_text

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "id,time,state,x,group,died,w,day"
JUNK = ['"', ",", ";", "\t", "\n", "\r", " ", "", "NA", "-1", "1e999", "é", "\x00", "1,5", "9" * 30, "2001-02-03", "#"]


def random_spec(generator):
    options = {
        "impossible": "keep_previous",
        "missing_covariates": "drop_rows",
        "events": {"dead": "died"},
        "follow_up_end": 4,
        "weight": "w",
        "cluster": "w",
        "where": "missing(x) or x < 2",
        "continuous": "state == 3 and time_since_previous < 2",
        "undated": "w == 2",
        "na": ["7"],
    }
    data = {key: value for key, value in options.items() if generator.random() < 0.3} | {"censored": {99: "alive"}}
    blocks = {
        "missing": {"model": "selection", "covariates": ["previous_missing", "x"]},
        "initial_state": {"covariates": ["group"]},
        "misclassification": {"states": {"ill": ["well"]}, "first_state": "certain"},
    }
    blocks = {key: value for key, value in blocks.items() if generator.random() < 0.3}
    if generator.random() < 0.2:
        data = {key: data[key] for key in data.keys() - {"events"}} | {"time": "day", "dates": {"since": "first_visit"}}
    covariates = generator.sample(["x", "group", "y"], generator.randrange(4))
    return illness_death(data, covariates, derive={"y": f"first(x) + {data.get('time', 'time')}"}, **blocks)


def random_lines(generator):
    lines = []
    for subject in generator.sample(["1", "01", "2", "10", "b"], generator.randint(1, 4)):
        died, weight = generator.choice(["", "", "5"]), generator.choice("1120")
        times = sorted(generator.choices(range(6), k=generator.randint(1, 5)))
        states = sorted(generator.choices("11123", k=len(times)))
        for time, state in zip(times, states, strict=True):
            state = generator.choice(["", "99", "1"]) if generator.random() < 0.15 else state
            x, group = generator.choice(["", "1", "1", "2"]), generator.choice(["", "a", "a", "B", "b"])
            lines.append(f"{subject},{time},{state},{x},{group},{died},{weight},200{time}-01-01")
    return lines


def assert_sound(panel):
    rows = panel.interval_rows
    assert np.isfinite(panel.time).all()
    assert ((panel.time[rows + 1] > panel.time[rows]) | panel.jump[rows + 1]).all()
    assert (panel.possible != 0).all()
    assert (panel.possible & ~panel.allowed == 0).all()
    assert panel.weight.mean() == pytest.approx(1)
    assert len(set(panel.ids)) == panel.n_subjects
    assert {len(column) for column in panel.columns.values()} == {len(panel.time)}


def check_order(load, seed):
    generator = random.Random(seed)
    spec, lines = random_spec(generator), random_lines(generator)
    panel, _ = check_data(spec, load.write("\n".join([HEADER, *lines])))
    generator.shuffle(lines)
    shuffled, problems = check_data(spec, load.write("\n".join([HEADER, *lines])))
    assert (panel is None) == (shuffled is None) == bool(problems)
    if panel:
        assert_sound(panel)
        assert content_of(panel) == content_of(shuffled)
        assert set(panel.notes) == set(shuffled.notes)
    return panel is not None


def check_damage(load, seed):
    generator = random.Random(seed)
    spec, text = random_spec(generator), "\n".join([HEADER, *random_lines(generator)])
    for _ in range(generator.randint(1, 4)):
        at = generator.randrange(len(text) + 1)
        text = text[:at] + generator.choice(JUNK) + text[at + generator.choice([0, 1, 1, 2, 9, 999]) :]
    path = load.write(text.encode(generator.choice(["utf-8", "utf-8", "cp1252", "utf-16"])))
    panel, problems = check_data(spec, path)
    assert (panel is None) == bool(problems)
    if panel:
        assert_sound(panel)
    draft = None
    with contextlib.suppress(InputError):
        draft = draft_spec(path)
    if draft:
        spec_from_text(draft)


def test_the_order_of_rows_never_matters(load):
    assert sum(check_order(load, seed) for seed in range(200)) > 40


def test_damaged_files_give_a_result_or_a_clear_error(load):
    for seed in range(300):
        check_damage(load, seed)
