"""Which rows are kept, added and refused."""

from pathlib import Path

import numpy as np
import pytest
from panel_examples import counted, history, illness_death

from msm_cli.data.steps import check_data, load_panel

HEAD = "id,time,state / "
CENSORED = {"censored": {99: "alive"}}
AT_RANDOM = {"missing": {"model": "at_random", "codes": [-1]}}


def test_the_state_table_of_cav_is_that_of_r_msm():
    states = {"well": 1, "mild": 2, "severe": 3, "dead": 4}
    moves = [f"{one} -> {other}" for one in list(states)[:3] for other in states if one != other]
    spec = illness_death({"subject": "PTNUM", "time": "years"}, states=states, transitions=moves)
    table = load_panel(spec, Path(__file__).parents[2] / "data_samples/cav.csv").state_table()
    assert table[list(states)].to_numpy().tolist() == [[1367, 204, 44, 148], [46, 134, 54, 48], [4, 13, 107, 55]]


def test_rows_that_say_nothing_are_dropped_and_counted(load):
    panel = load(HEAD + "1,0,1 / 1,1,2 / 1,1,2 / 1,2,NA / 1,3,3 / 1,4,3 / 1,, / 2,0,1 / 3,0,3 / 3,1,3")
    assert history(panel) == "1 0 well, 1 1 ill, 1 3 dead"
    assert [counted(panel, why) for why in ("repeats", "no state recorded", "no time", "death repeated")] == [
        1,
        1,
        1,
        2,
    ]
    assert [counted(panel, why, "subjects") for why in ("only one row", "absorbing")] == [1, 1]


@pytest.mark.parametrize(
    ("rows", "phrases"),
    [
        ("a,0,1 / a,1,-8", ["line 3", "subject a", "'-8'", "missing.codes"]),
        ("a,0,1 / a,1,1 / a,1,2", ["line 4", "two states", "line 3"]),
        ("a,0,1 / a,1,3 / a,2,2", ["line 4", "comes after dead"]),
        ("a,0,1 / a,1,3 / a,2,99", ["line 4", "comes after dead"]),
        ("a,0,1 / a,,2", ["line 3", "time is blank"]),
        ("a,0,1 / a,inf,2", ["line 3", "time is inf"]),
        ("a,0,1 / a,soon,2", ["line 3", "'soon'"]),
        ("a,0,1 / a,1,1 / ,2,2", ["line 4", "id is blank"]),
        ("a,2001-01-01,1 / a,2002-01-01,2", ["data.dates"]),
        ("a,0,99 / a,1,2", ["line 2", "initial_state"]),
        ("a,0,1 / b,0,1", ["nothing to fit", "only one row"]),
    ],
)
def test_contradictions_name_their_place(load, rows, phrases):
    load.refuses(phrases, HEAD + rows, CENSORED)


def test_check_lists_every_kind_of_problem_once_and_caps_each(load):
    rows = "a,0,2 / a,1,99 / a,2,1 / a,3,1 / b,0,1 / b,x,1 / c,0,1 / c,0,2 / c,1,2"
    rows += "".join(f" / u{n},0,1 / u{n},1,7" for n in range(25))
    panel, problems = check_data(illness_death(CENSORED), load.write(HEAD + rows))
    assert panel is None
    assert [sum(f"(subject {who}" in text for text in problems) for who in "abcu"] == [1, 1, 1, 10]
    assert "... and 15 more unknown state codes." in problems
    load.refuses(["28 problems", "subject a", "subject b", "subject c", "subject u0"], HEAD + rows, CENSORED)


def test_rows_at_one_time(load):
    panel = load(HEAD + "1,0,1 / 1,1,99 / 1,1,2 / 1,1,-1 / 1,2,3 / 1,2,2 / 1,2,-1", CENSORED, **AT_RANDOM)
    assert history(panel) == "1 0 well, 1 1 ill, 1 2 ill, 1 2 dead"
    assert panel.jump.tolist() == [False, False, False, True]
    load.refuses(["line 4", "share its time"], HEAD + "1,0,1 / 1,2,2 / 1,2,3", {"exact_entry": []})


def test_missed_visits(load):
    text = HEAD + "1,0,-1 / 1,1,1 / 1,2, / 1,3,99 / 1,4,1 / 1,5,1 / 1,6,3 / 1,7,-1"
    panel = load(text, CENSORED, missing={"model": "selection", "codes": [-1], "covariates": ["previous_missing"]})
    assert history(panel) == "1 1 well, 1 2 missing, 1 3 99, 1 4 well, 1 5 well, 1 6 dead"
    assert panel.missed.tolist() == [False, True, False, False, False, False]
    assert panel.columns["previous_missing"].tolist() == [1, 0, 1, 1, 0, 0]
    assert (counted(panel, "before the first"), counted(panel, "after death")) == (1, 1)
    assert load(text, CENSORED, initial_state={"states": ["well", "ill"]}, **AT_RANDOM).time[0] == 0


def test_where_comes_after_derive_and_before_the_checks(load):
    text = "id,time,state,x / 1,0,1,5 / 1,1,-8,6 / 1,2,2,7 / 1,3,2,8 / 1,,2,9"
    data = {"where": "not missing(time) and time > 0 and state != -8"}
    panel = load(text, data, ["start", "end"], derive={"start": "first(x)", "end": "last(x)"})
    assert history(panel) == "1 2 ill, 1 3 ill"
    assert (panel.columns["first(x)"][0], panel.columns["end"][0]) == (5, 8)
    load.refuses(["line 3", "data.where"], "id,time,state,x / 1,0,1,5 / 1,1,2,", {"where": "x > 1"})


def test_subject_time_and_state_may_be_derived(load):
    text = "site,n,year,score / 1,1,1995,20 / 2,1,2001,29 / 1,1,1990,28 / 2,1,2003,27"
    derive = {"who": "100 * site + n", "t": "year - first(year)", "level": "1 if score > 24 else 2"}
    panel = load(text, {"subject": "who", "time": "t", "state": "level"}, derive=derive)
    assert history(panel) == "101 0 well, 101 5 ill, 201 0 well, 201 2 well"


def test_events_and_the_end_of_follow_up(load):
    text = "id,time,state,died,x / 1,0,1,,1 / 1,2,2,3,5 / 2,0,1,12,1 / 2,4,1,12,2 / 2,11,2,12,3 / 3,0,1,,1 / 3,10,1,,1"
    panel = load(text, {"events": {"dead": "died"}, "follow_up_end": 10}, ["x", "age"], derive={"age": "60 + time"})
    assert history(panel) == "1 0 well, 1 2 ill, 1 3 dead, 2 0 well, 2 4 well, 2 10 alive, 3 0 well, 3 10 well"
    assert panel.columns["x"].tolist() == [1, 5, 5, 1, 2, 2, 1, 1]
    assert (panel.columns["age"] == 60 + panel.time).all()
    assert not panel.warnings
    assert any("overstates mortality" in notice.text for notice in load(text, {"events": {"dead": "died"}}).warnings)


def test_an_event_between_visits_takes_the_covariates_before_it_and_has_a_code(load):
    text = "id,time,state,onset,x,end / 1,0,1,1.5,1,9 / 1,1,1,1.5,2, / 1,2,2,1.5,3,"
    panel = load(text, {"events": {"ill": "onset"}, "continuous": "state == 2", "follow_up_end": "end"}, ["x"])
    assert history(panel) == "1 0 well, 1 1 well, 1 1.5 ill, 1 2 ill, 1 9 alive"
    assert panel.columns["x"].tolist() == [1, 2, 2, 3, 3]
    assert panel.continuous.tolist() == [False, False, True, True, False]


def test_bad_events_and_ends(load):
    head, events = "id,time,state,day / ", {"events": {"dead": "day"}}
    load.refuses(["line 3", "same on all"], head + "1,0,1,4 / 1,1,1,5", events)
    load.refuses(["line 3", "comes after dead"], head + "1,0,1,4 / 1,5,1,4", events)
    load.refuses(["subject 2", "follow_up_end"], head + "1,0,1, / 1,1,3, / 2,0,1, / 2,1,1,", {"follow_up_end": "day"})
    load.refuses(["data.dates"], head + "1,0,1,4 / 1,5,1,4", {"follow_up_end": "2005-12-31"})


@pytest.mark.parametrize(
    ("born", "seen", "form"),
    [
        ("1930-02-01", "2000-03-04", None),
        ("19300201", "2000/3/4", None),
        ("01/02/1930", "04/03/2000", "%d/%m/%Y"),
        ("02/01/1930", "03/04/2000", "%m/%d/%Y"),
        ("1 Feb 1930", "04-Mar-2000", None),
        ("01feb1930", "04mar2000", None),
    ],
)
def test_dates(load, born, seen, form):
    dates = {"since": "born", "unit": "days"} | ({"format": form} if form else {})
    panel = load(f"id,born,time,state / 1,{born},{seen},1", {"dates": dates, "follow_up_end": "2000-03-14"})
    days = (np.datetime64("2000-03-04") - np.datetime64("1930-02-01")).astype(int)
    assert panel.time.tolist() == [days, days + 10]


def test_other_dates_in_expressions(load):
    text = "id,born,time,state,moved / 1,1929-01-01,2000-01-01,1,1929-01-08 / 1,1929-01-01,2001-01-01,1,"
    data = {"dates": {"since": "born", "unit": "weeks"}}
    panel = load(text, data, ["early", "moved"], derive={"early": 'born < "1930-01-01"'})
    assert (panel.columns["early"].tolist(), panel.columns["moved"].tolist()) == ([1, 1], [1, 1])


def test_doubtful_dates(load):
    data = {"dates": {"since": "first_visit"}}
    load.refuses(["line 2", "01/02/2003", "data.dates.format"], HEAD + "1,01/02/2003,1 / 1,03/04/2004,2", data)
    load.refuses(["line 3", "2003-02-30"], HEAD + "1,2003-01-30,1 / 1,2003-02-30,2", data)
    load.refuses(["line 3", "9999-12-31"], HEAD + "1,2003-01-30,1 / 1,9999-12-31,2", data)
    load.refuses(
        ["line 3", "today"], HEAD + "1,2003-01-30,1 / 1,today,2", {"dates": data["dates"] | {"format": "%Y-%m-%d"}}
    )
    for form in ("dd/mm/yyyy", "%d/%m", "%d/%d/%Y", "%Q", "mixed"):
        load.refuses(
            ["data.dates.format", "%Y for"], HEAD + "1,1/2/2003,1", {"dates": data["dates"] | {"format": form}}
        )
    short = {"dates": {"since": "born", "format": "%d/%m/%y"}}
    load.refuses(["2030-01-01", "in full"], "id,born,time,state / 1,1/1/30,1/1/01,1 / 1,1/1/30,1/1/02,2", short)
    panel = load(HEAD + "1,01/02/2003,1 / 1,13/02/2003,2", data)
    assert panel.time[1] == pytest.approx(12 / 365.25)
    assert "day first" in panel.warnings[0].text


def test_the_survey_design(load):
    rows = [("a", 10, 1, "n"), ("b", 30, 1, "s"), ("c", 0, 2, "s"), ("d", 20, 1, "s"), ("e", 20, "01", "s")]
    text = "id,time,state,w,psu,region" + "".join(f" / {n},0,1,{w},{c},{s} / {n},1,2,,," for n, w, c, s in rows)
    panel = load(text, {"weight": "w", "cluster": "psu", "strata": "region"})
    assert panel.weight.tolist() == pytest.approx([0.5, 1.5, 1, 1])
    assert (panel.cluster.tolist(), panel.strata.tolist()) == ([0, 2, 2, 1], [0, 1, 1, 1])
    assert panel.bootstrap_strata.tolist() == [0, 1, 1, 1]
    assert counted(panel, "weight 0", "subjects") == 1
    by_state = load(HEAD + "1,0,2 / 1,1,2 / 2,0,1 / 2,1,2", bootstrap={"replicates": 9, "strata": "first_state"})
    assert by_state.bootstrap_strata.tolist() == [1, 0]


@pytest.mark.parametrize(("one", "two", "phrase"), [(1, 2, "same on all"), (-1, -1, "positive"), ("", "", "blank")])
def test_bad_weights(load, one, two, phrase):
    load.refuses(["subject a", phrase], f"id,time,state,w / a,0,1,{one} / a,1,2,{two}", {"weight": "w"})


def test_healthy_at(load):
    text = HEAD + "1,70,2 / 1,72,3 / 2,65,1 / 2,66,1"
    panel = load(text, covariates=[], transitions=SEMI_MARKOV, onset={"healthy_at": "time - 10"})
    assert panel.healthy_at.tolist() == [60, 55]
    load.refuses(["subject 2", "healthy_at"], text, transitions=SEMI_MARKOV, onset={"healthy_at": 68})


SEMI_MARKOV = {"well -> ill": None, "well -> dead": None, "ill -> dead": {"covariates": ["time_in_state"]}}


def test_the_subject_and_the_state_may_also_be_part_of_the_design(load):
    text = HEAD + "b,0,2 / b,1,2 / a,0,1 / a,1,1 / c,0,1 / c,1,1"
    panel = load(text, {"cluster": "id"}, bootstrap={"replicates": 9, "strata": "state"})
    assert (panel.cluster.tolist(), panel.bootstrap_strata.tolist()) == ([0, 1, 2], [0, 1, 0])
    load.refuses(["state (data.strata) is 2 here but 1"], HEAD + "a,0,1 / a,1,2", {"strata": "state"})


def test_warnings_about_an_id_in_an_expression_quote_no_ids(load):
    panel = load(HEAD + "Smith,0,1 / Smith,1,2 / SMITH,0,1 / SMITH,1,2", {"where": 'id != "Smyth"'})
    assert len(panel.warnings) == 3 and not any("smith" in notice.text.lower() for notice in panel.warnings)
