"""Events with a condition, records at one time, deaths dated by month, date() and previous()."""

from datetime import date

import numpy as np
import pytest
from panel_examples import counted, history, illness_death

from msm_cli.errors import InputError
from msm_cli.simulate.schedules import follow_up_ends

STATUS = {"events": {"dead": {"time": "futime", "if": "status == 2"}}, "follow_up_end": "futime"}
LAST = {"same_time": "last"}


def years(start, end):
    return (date(*end) - date(*start)).days / 365.25


def test_an_event_is_added_only_where_its_condition_holds(load):
    panel = load("id,time,state,futime,status / 1,0,1,3, / 1,1,2,3,2 / 2,0,1,4,0", STATUS)
    assert history(panel) == "1 0 well, 1 1 ill, 1 3 dead, 2 0 well, 2 4 alive"


def test_a_part_of_an_event_can_be_overridden():
    spec = illness_death(STATUS).with_overrides(["data.events.dead.if=status > 0"])
    assert (spec.data.event_times, str(spec.data.event_conditions["dead"])) == ({"dead": "futime"}, "status > 0")


def test_two_events_share_a_column_of_times(load):
    events = {"ill": {"time": "t", "if": "why == 'stroke'"}, "dead": {"time": "t", "if": "why == 'death'"}}
    panel = load("id,time,state,t,why / 1,0,1,3,death / 2,0,1,4,stroke", {"events": events})
    assert history(panel) == "1 0 well, 1 3 dead, 2 0 well, 2 4 ill"


@pytest.mark.parametrize(("cells", "phrase"), [(",2", "futime is blank, though"), ("3,", "neither true nor false")])
def test_an_event_is_never_lost_to_a_blank(load, cells, phrase):
    text = f"id,time,state,futime,status / 1,0,1,{cells} / 2,0,1,4,0"
    load.refuses(["line 2", phrase], text, STATUS)
    assert history(load(text, STATUS | {"where": "id != 1"})) == "2 0 well, 2 4 alive"


@pytest.mark.parametrize(
    ("codes", "kept"),
    [("12", "ill"), ("21", "well"), ("121", "well"), ("29", "ill"), ("2.", "ill"), ("31", "well, 1 1 dead")],
)
def test_the_later_line_settles_two_states_at_one_time(load, codes, kept):
    text = "id,time,state / 1,0,1" + "".join(f" / 1,1,{code}" for code in codes)
    assert history(load(text, LAST | {"censored": {9: "alive"}})) == f"1 0 well, 1 1 {kept}"


def test_the_later_line_gives_the_covariates_and_is_filled_from_the_earlier(load):
    text = "id,time,state,x,z / 1,0,2,5,7 / 1,0,1,6, / 1,1,2,0,0"
    load.refuses(["data.same_time"], text, None, ["x", "z"])
    panel = load(text, LAST, ["x", "z"])
    assert (history(panel), panel.columns["x"][0], panel.columns["z"][0]) == ("1 0 well, 1 1 ill", 6, 7)
    assert counted(panel, "data.same_time") == 1


def test_in_a_wide_file_the_later_wave_is_kept(load):
    wide = {"wide": {"time": "t{wave}", "state": "s{wave}"}}
    panel = load("id,t1,s1,t2,s2,t3,s3 / 1,0,1,1,2,1,1 / 2,0,1,1,1,1,2", LAST | wide)
    assert history(panel) == "1 0 well, 1 1 well, 2 0 well, 2 1 ill"


def test_a_line_that_is_left_out_overrules_nothing(load):
    panel = load("id,time,state,ok / 1,0,1,1 / 1,1,2,1 / 1,1,1,0", LAST | {"where": "ok"})
    assert history(panel) == "1 0 well, 1 1 ill"


@pytest.mark.parametrize("end", [{}, {"follow_up_end": "died"}])
def test_a_death_just_before_the_last_visit_is_moved_to_it(load, end):
    text = "id,time,state,died / 1,0,1,0.7 / 1,0.8,2,0.7"
    data = {"events": {"dead": "died"}}
    load.refuses(["line 3", "data.death_tolerance"], text, data | {"death_tolerance": 0.09})
    panel = load(text, data | end | {"death_tolerance": 0.1})
    assert history(panel) == "1 0 well, 1 0.8 ill, 1 0.8 dead"
    assert counted(panel, "data.death_tolerance", "values") == 1


def test_a_tolerance_needs_a_death():
    with pytest.raises(InputError, match="no state is absorbing"):
        illness_death(
            {"death_tolerance": 1, "exact_entry": []}, transitions=["well -> ill", "ill -> dead", "dead -> well"]
        )


@pytest.mark.parametrize("form", ["%m/%Y", "%Y-%m", "%b %Y"])
def test_a_date_without_a_day_is_the_15th(load, form):
    born, seen, end = (date(*month, 1).strftime(form) for month in [(1920, 2), (1990, 7), (1995, 12)])
    text = f"id,time,state,born / 1,{seen},1,{born} / 1,1992-03-04,2,{born}"
    panel = load(text, {"dates": {"since": "born", "format": form}, "follow_up_end": end})
    days = [(1990, 7, 15), (1992, 3, 4), (1995, 12, 15)]
    assert panel.time == pytest.approx([years((1920, 2, 15), day) for day in days])
    assert counted(panel, "the 15th", "values") == 3
    load.refuses(["line 2", f'"{form}"'], text, {"dates": {"since": "born"}})
    load.refuses(["line 2", "data.dates"], text)


PARTS = "id,state,by,bm,y,m,dy,dm / 1,1,1920,2,1990,7,1994,3 / 1,2,1920,2,1992,1,1994,3 / 2,1,1925,12,1990,6,,"
DERIVED = {"born": "date(by, bm, 15)", "seen": "date(y, m, 15)", "died": "date(dy, dm, 15)", "end": "date(1996, 2, 29)"}
DATED = {"time": "seen", "dates": {"since": "born"}, "events": {"dead": "died"}, "follow_up_end": "end"}


def test_dates_are_made_of_their_parts(load):
    panel = load(PARTS, DATED, derive=DERIVED)
    first = [years((1920, 2, 15), day) for day in [(1990, 7, 15), (1992, 1, 15), (1994, 3, 15)]]
    second = [years((1925, 12, 15), day) for day in [(1990, 6, 15), (1996, 2, 29)]]
    assert panel.time == pytest.approx(first + second)
    assert not panel.warnings


def test_an_expression_in_place_of_a_name_is_sent_to_derive(load):
    load.refuses(["under derive"], PARTS, DATED | {"dates": {"since": "date(by, bm, 15)"}}, derive=DERIVED)


def test_without_data_dates_only_differences_of_dates_are_times(load):
    derive = DERIVED | {"age": "(seen - born) / 365.25"}
    assert load(PARTS, {"time": "age"}, derive=derive).time[0] == pytest.approx(years((1920, 2, 15), (1990, 7, 15)))
    load.refuses(["seen is a date", "data.dates"], PARTS, {"time": "seen"}, derive=derive)
    load.refuses(["age is a plain number"], PARTS, DATED | {"time": "age"}, derive=derive)


@pytest.mark.parametrize("parts", ["1992,13", "1992,-9", "92,1", "1992,1.5"])
def test_an_impossible_date_is_an_error_on_its_line(load, parts):
    load.refuses(["line 3", "date(y, m, 15)", "no date"], PARTS.replace("1992,1", parts), DATED, derive=DERIVED)


def test_a_day_must_be_in_its_month_unless_its_branch_is_not_taken(load):
    load.refuses(["month 2 and day 29"], PARTS, DATED, derive=DERIVED | {"end": "date(1995, 2, 29)"})
    guarded = DERIVED | {"died": "date(dy, dm, 15) if dm > 0 else date(dy, 7, 1)"}
    panel = load(PARTS.replace("1994,3", "1994,-9"), DATED, derive=guarded)
    assert panel.time[2] == pytest.approx(years((1920, 2, 15), (1994, 7, 1)))


def test_a_death_with_no_month_is_warned_of(load):
    panel = load(PARTS.replace("6,,", "6,1993,"), DATED, derive=DERIVED)
    assert [notice.code for notice in panel.warnings] == ["events_with_partial_dates"]


def test_a_date_in_a_covariate_is_on_the_scale_of_time(load):
    load.refuses(["name of its own"], PARTS, DATED, ["late"], derive=DERIVED | {"late": "seen > date(1991, 1, 1)"})
    panel = load(PARTS, DATED, ["late"], derive=DERIVED | {"reform": "date(1991, 1, 1)", "late": "seen > reform"})
    assert panel.columns["late"].tolist() == [0, 1, 1, 0, 1]


def test_a_simulated_cohort_does_not_take_a_count_of_days_for_its_end(load):
    spec = illness_death(DATED, derive=DERIVED)
    panel = load(PARTS, DATED, derive=DERIVED)
    assert np.isnan(follow_up_ends(spec, panel.columns, panel.first_rows)).all()


def test_previous_is_on_the_row_before_even_for_an_added_row(load):
    text = "id,time,state,x,g / 1,2,2,7,c / 1,0,1,5,a / 1,1,1,6,b / 2,0,1,8,a"
    panel = load(text, {"follow_up_end": 3}, extra=["p", "q"], derive={"p": "previous(x)", "q": "previous(g)"})
    np.testing.assert_array_equal(panel.columns["p"], [np.nan, 5, 6, 7, np.nan, 8])
    assert panel.columns["q"].add_categories("-").fillna("-").tolist() == list("-abc-a")


def test_time_cannot_rest_on_previous():
    with pytest.raises(InputError, match="cannot be derived with previous"):
        illness_death(derive={"time": "gap + previous(gap)"})


def test_columns_may_be_called_date_and_previous(load):
    text = "id,date(months),state,previous,date / 1,0,1,5,1 / 1,1,2,6,2"
    panel = load(text, {"time": "date(months)"}, ["y"], derive={"y": "previous + date"})
    assert panel.columns["y"].tolist() == [6, 8]


def test_the_first_weight_settles_one_that_changes(load):
    text = "id,time,state,w / 1,0,1,1 / 1,1,2,9 / 2,1,1,0 / 2,0,1,3"
    load.refuses(["at_entry: first(w)", "data.weight"], text, {"weight": "w"})
    assert load(text, {"weight": "at_entry"}, derive={"at_entry": "first(w)"}).weight == pytest.approx([0.5, 1.5])
