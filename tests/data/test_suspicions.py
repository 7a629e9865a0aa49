"""Data that do not look like what the spec says are named, and sound data that come close are not."""

import numpy as np
import pandas as pd
import pytest
from models import CAV, CAV_THREE, histories, illness_death_cohort, quiet
from panel_examples import illness_death

from msm_cli import api
from msm_cli.data.steps import check_data, load_panel
from msm_cli.spec.load import load_spec

BACK_AND_FORTH = {"transitions": ["well -> ill", "ill -> well", "ill -> dead"]}


def warnings_of(frame, data=None, covariates=(), **blocks):
    panel = load_panel(illness_death(data, covariates, **blocks), frame)
    return " ".join(notice.text for notice in panel.warnings)


@pytest.fixture
def cohort():
    """Yearly visits until 6, with no death after that."""
    return illness_death_cohort(200, seed=1)


def irregular_visits(seed=0):
    """40 subjects with 5 visits each, as `gap` since the last and as `time`."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.repeat(range(40), 5), "gap": rng.uniform(0.2, 2, 200)})
    frame["state"] = rng.integers(1, 3, 200)
    frame.loc[::5, "gap"] = 0
    return frame.assign(time=frame.groupby("id")["gap"].cumsum())


def test_a_row_for_each_move():
    moves = histories(*[[(0, 1), (1 + late / 10, 2), (5, 3)] for late in range(12)])
    assert "data.continuous" in warnings_of(moves)
    assert not warnings_of(moves, {"continuous": True})
    assert not warnings_of(moves, {"exact_entry": ["ill", "dead"]})
    assert not warnings_of(irregular_visits(), **BACK_AND_FORTH)


def test_gaps_and_durations_in_the_time_column():
    visits = irregular_visits()
    until_next = visits["gap"].shift(-1, fill_value=0)
    durations = np.random.default_rng(1).exponential(1, len(visits))
    for wrong in (visits["gap"], until_next, durations):
        assert "runs backwards" in warnings_of(visits.assign(time=wrong), **BACK_AND_FORTH)


@pytest.mark.parametrize("entry_ages", [False, True])
def test_times_may_come_in_any_order(entry_ages):
    visits = irregular_visits()
    if entry_ages:
        visits["time"] += 60 + visits["id"]
    shuffled = visits.sample(frac=1, random_state=1)
    for frame in (visits[::-1], shuffled, shuffled.sort_values("id", kind="stable")):
        assert not warnings_of(frame, **BACK_AND_FORTH)


def test_gaps_are_offered_as_the_cause_of_impossible_moves():
    visits = irregular_visits().assign(state=[1, 1, 2, 2, 3] * 40)
    _, problems = check_data(illness_death({"time": "gap"}), visits)
    assert problems[-1].startswith("A possible cause: ")
    assert "gap runs backwards" in problems[-1]


def test_an_end_or_events_on_another_scale(cohort):
    ages = cohort.assign(time=cohort["time"] + 60, end=np.where(cohort["id"] < 20, 9999, 67))
    assert "data.follow_up_end (2014)" in warnings_of(ages, {"follow_up_end": 2014})
    assert "until time 9999" in warnings_of(ages, {"follow_up_end": "end"})
    assert not warnings_of(ages, {"follow_up_end": 70})
    living = ages[ages["state"] < 3].assign(died=lambda rows: (2000 + rows["id"] / 20).where(rows["id"] < 50))
    assert "same scale" in warnings_of(living, {"events": {"dead": "died"}})


def test_events_with_part_of_their_date_blank():
    blank = np.nan
    visits = [[(70, 1), (72, 1)]] * 6
    frame = histories(
        *visits, born=[1930] * 6, year=[2005, 2006, 2007, blank, blank, blank], month=[1, 2] + [blank] * 4
    )
    data = {"events": {"dead": "died"}, "follow_up_end": 80}
    derive = {"died": "year + month / 12 - born"}
    assert "lost for 1 of the subjects" in warnings_of(frame, data, derive=derive)
    assert "Line 5 lacks only month" in warnings_of(frame, data, derive=derive)
    assert not warnings_of(frame, data | {"where": "id != 2"}, derive=derive)
    assert not warnings_of(frame, data, derive={"died": "year + (6 if missing(month) else month) / 12 - born"})


def test_many_subjects_dropped_for_a_blank_covariate(cohort):
    many = cohort.assign(x=cohort["x"].where(cohort["id"] >= 50))
    assert "50 of 200 subjects (25%) are dropped for a blank covariate (x)" in warnings_of(many, covariates=["x"])
    few = cohort.assign(x=cohort["x"].where(cohort["id"] >= 5))
    assert not warnings_of(few, covariates=["x"])


def test_one_weight_that_dominates(cohort):
    skewed = np.random.default_rng(0).lognormal(0, 1, 200)[cohort["id"]]
    assert not warnings_of(cohort.assign(w=skewed), {"weight": "w"})
    assert not warnings_of(cohort.assign(w=np.where(cohort["id"] < 20, 50, 1)), {"weight": "w"})
    coded = cohort.assign(w=np.where(cohort["id"] == 0, 199, 1))
    assert "199 times the median, and makes up 50%" in warnings_of(coded, {"weight": "w"})


@pytest.mark.parametrize(("level", "holders", "stray"), [("?", 30, True), ("fem", 1, True), ("diverse", 15, False)])
def test_a_stray_reference_level(cohort, level, holders, stray):
    frame = cohort.assign(sex=np.where(cohort["id"] < holders, level, np.where(cohort["x"], "female", "male")))
    assert (f"reference level of sex is '{level}'" in warnings_of(frame, covariates=["sex"])) == stray
    assert not warnings_of(frame, {"categorical": {"sex": "male"}}, ["sex"])


def test_mortality_is_not_overstated_if_follow_up_ends_at_a_planned_visit(cohort):
    alive = cohort["state"] < 3
    entry = np.random.default_rng(0).uniform(60, 80, 200)[cohort["id"]]
    lateness = np.random.default_rng(1).uniform(0, 0.3, 200)[cohort["id"]]
    assert not warnings_of(cohort)
    assert not warnings_of(cohort.assign(time=cohort["time"] + entry))
    assert not warnings_of(cohort.assign(time=cohort["time"] + lateness * (cohort["time"] == cohort["time"].max())))
    pace = np.random.default_rng(2).uniform(0.7, 1.3, 200)[cohort["id"]]
    assert not warnings_of(cohort.assign(time=cohort["time"] * pace))

    deaths_traced_longer = cohort[~alive | (cohort["time"] <= 3)]
    half_drop_out = cohort[~alive | (cohort["time"] <= 3) | (cohort["id"] < 100)]
    assert "overstates mortality" in warnings_of(deaths_traced_longer)
    assert "overstates mortality" in warnings_of(half_drop_out)
    assert any("overstates mortality" in notice.text for notice in load_panel(load_spec(CAV_THREE), CAV).warnings)


def test_check_gives_the_range_of_times_and_covariates(cohort):
    days = pd.Timestamp("2001-01-01") + pd.to_timedelta((cohort["time"] * 365).round() + (cohort["state"] == 3), "D")
    frame = cohort.assign(time=days, x=cohort["x"] * 12 - 9, arm=np.where(cohort["id"] % 2, "b", "a"))
    spec = {
        "states": {"well": 1, "ill": 2, "dead": 3},
        "data": {"exact_entry": ["dead"], "dates": {"since": "first_visit", "unit": "days"}},
        "transitions": ["well -> ill", "well -> dead", "ill -> dead"],
        "defaults": {"covariates": ["x", "arm"]},
    }
    ranges = quiet(api.check, spec, frame)["ranges"].set_index("name")
    assert ranges["values"].to_dict() == {
        "time (days since first_visit)": f"0 to {(days.max() - days.min()).days}",
        "time": f"2001-01-01 to {days.max().date()}",
        "x": "-9 to 3",
        "arm": "a, b",
    }
    assert ranges.loc["x", "lowest"] == -9


def test_a_closing_row_follows_a_survivor_as_a_death_does():
    rng = np.random.default_rng(0)
    ends = pd.DataFrame({"id": range(60), "time": rng.uniform(1, 9, 60), "state": rng.choice([1, 3], 60)})
    two_rows = pd.concat([ends.assign(time=0.0, state=1), ends])
    assert not warnings_of(two_rows)

    dated = {"exact_entry": ["ill", "dead"]}
    onsets = ends[:20].assign(time=0.5, state=2)
    closed_when_ill = ends[:20].replace({"state": {1: 2}})
    followed = pd.concat([ends.assign(time=0.0, state=1), onsets, closed_when_ill, ends[20:]])
    assert not warnings_of(followed, dated)
    ill_survivors_not_followed = followed.query("not (state == 2 and time > 0.5)")
    assert "overstates mortality" in warnings_of(ill_survivors_not_followed, dated)
