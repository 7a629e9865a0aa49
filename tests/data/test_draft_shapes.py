"""`msm init` on files that are not plainly long. All are made up, in the image of public ones."""

import numpy as np
import pandas as pd
import pytest
from panel_examples import history

from msm_cli.data.drafting.draft import draft_spec
from msm_cli.data.steps import check_data, load_panel
from msm_cli.spec.load import spec_from_text


def drafted(source):
    text = draft_spec(source)
    assert "FILL_IN" not in text
    spec = spec_from_text(text)
    return spec, load_panel(spec, source)


def arrows(source):
    lines = draft_spec(source).split("transitions:")[1].splitlines()
    return [line.split("#")[0].strip(" -") for line in lines if line.startswith("  - ")]


@pytest.mark.parametrize(
    "header",
    [
        "id,age1,state1,age2,state2,age3,state3,age_died,sex",
        "hhidpn,r1agey_e,r1adl,r2agey_e,r2adl,r3agey_e,r3adl,radage,ragender",
        "idauniq,Age_w1,walk_w1,Age_w2,walk_w2,Age_w3,walk_w3,death_age,sex",
        "id,age1,state1,age2,state2,age3,state3,dage,sex",
    ],
)
def test_waves_with_their_own_times(load, header):
    lines = "1,70,1,72,2,,,73,1 / 2,65,1,67,1,70,2,,2 / 3,80,2,,,84,1,,1"
    _, panel = drafted(load.write(f"{header} / {lines}"))
    assert history(panel) == (
        "1 70 state_1, 1 72 state_2, 1 73 dead, 2 65 state_1, 2 67 state_1, 2 70 state_2, 3 80 state_2, 3 84 state_1"
    )


@pytest.mark.parametrize("alive", ["", "0"])
def test_a_column_that_may_date_deaths_is_pointed_out_whatever_its_name(load, alive):
    lines = f"1,70,1,72,2,,,73,140 / 2,65,1,67,1,70,2,{alive}, / 3,80,2,82,1,,,83.5,150"
    draft = draft_spec(load.write(f"id,age1,state1,age2,state2,age3,state3,v17,sbp / {lines}"))
    assert "no deaths were found. But v17, for some" in draft
    assert "# events: {dead: v17}" in draft


def test_waves_at_fixed_times_date_no_deaths(load):
    spec, panel = drafted(load.write("age,sex,y0,y2,y5 / 70,1,1,2,3 / 70,2,1,1,2 / 71,1,2,1,1"))
    assert (panel.n_subjects, spec.data.exact_entry) == (3, ())
    assert panel.time.tolist() == [0, 2, 5] * 3


def test_negative_ages_and_untimed_deaths_in_a_survey(load):
    lines = "1,70,1,72,2,-9,3,73 / 2,65,1,-9,-9,70,2,-9 / 3,80,2,82,-1,84,1,-9"
    _, panel = drafted(load.write(f"id,age1,state1,age2,state2,age3,state3,age_died / {lines}"))
    assert history(panel) == (
        "1 70 state_1, 1 72 state_2, 1 73 dead, 2 65 state_1, 2 70 state_2, 3 80 state_2, 3 84 state_1"
    )


@pytest.mark.parametrize(
    "text",
    [
        "id,from,to,Tstart,Tstop,status / 1,1,2,0,2,1 / 1,1,3,0,2,0 / 1,2,3,2,5,1 / 2,1,2,0,4,0 / 2,1,3,0,4,0",
        "id,tstart,tstop,istate,event / 1,0,2,1,2 / 1,2,5,2,3 / 2,0,4,1,censor",
        "id,entry,exit,from,to / 1,0,2,1,2 / 1,2,5,2,3 / 2,0,4,1,0",
        "id,from,to,duration / 1,1,2,2 / 1,2,3,3 / 2,1,1,4",
    ],
)
def test_stays(load, text):
    _, panel = drafted(load.write(text))
    assert history(panel) == "1 0 state_1, 1 2 state_2, 1 5 dead, 2 0 state_1, 2 4 state_1"


def test_follow_up_split_where_a_covariate_changes(load):
    _, panel = drafted(load.write("id,start,stop,death,x / 1,0,2,0,0 / 1,2,5,1,1 / 2,0,4,0,0"))
    assert panel.time.tolist() == [0, 2, 5, 0, 4]
    assert panel.jump.tolist() == [False, False, True, False, False]


@pytest.mark.parametrize(
    "text",
    [
        "id,sex,ptime,pstat,futime,death / 1,0,2,1,5,1 / 2,1,4,0,4,1 / 3,1,6,0,6,0",
        "id,sex,rel,rel.s,srv,srv.s / 1,0,2,1,5,1 / 2,1,4,0,4,1 / 3,1,6,0,6,0",
        "id,sex,time1,status1,time2,status2 / 1,0,2,1,5,1 / 2,1,4,0,4,1 / 3,1,6,0,6,0",
        "id,sex,relapse_time,futime,status / 1,0,2,5,died / 2,1,,4,died / 3,1,,6,alive",
    ],
)
def test_times_and_flags(load, text):
    spec, panel = drafted(load.write(text))
    assert spec.graph.moves == ((0, 1), (0, 2), (1, 2))
    assert panel.time.tolist() == [0, 2, 5, 0, 4, 0, 6]
    assert panel.jump.tolist() == [False, True, True, False, True, False, False]


def test_a_flag_that_deaths_set_too_is_no_illness_at_death(load):
    text = "id,pfs_time,pfs_event,os_time,os_event / 1,2,1,5,1 / 2,4,1,4,1 / 3,6,0,6,0 / 4,3,1,3,0"
    assert history(drafted(load.write(text))[1]) == (
        "1 0 event_free, 1 2 pfs, 1 5 dead, 2 0 event_free, 2 4 dead, "
        "3 0 event_free, 3 6 alive, 4 0 event_free, 4 3 pfs"
    )


def test_visits_with_an_end_and_a_status(load):
    lines = "1,9,2,0,1 / 1,9,2,3,2 / 2,8,0,0,1 / 2,8,0,4,1 / 3,7,1,0,2 / 3,7,1,2,1"
    spec, panel = drafted(load.write(f"id,futime,status,day,stage / {lines}"))
    assert (spec.data.state, spec.data.exact_entry) == ("stage", ("status_1", "status_2"))
    assert panel.time.tolist() == [0, 3, 9, 0, 4, 8, 0, 2, 7]
    assert panel.jump.nonzero()[0].tolist() == [2, 8]


def test_a_row_for_each_move():
    times = np.random.default_rng(1).exponential(size=(6, 4)).cumsum(axis=1)
    moves = pd.DataFrame({"id": np.repeat(range(6), 4), "time": times.ravel(), "state": [1, 2, 1, 3, 1, 2, 1, 1] * 3})
    assert "\n  continuous: true" in draft_spec(moves)
    assert "continuous" not in draft_spec(moves.assign(state=[1, 2, 2, 3, 1, 2, 1, 1] * 3))
    assert "continuous" not in draft_spec(moves.assign(time=[0, 1, 2, 3] * 6))


def test_stacked_imputations(load):
    copies = [f"{copy},1,0,1 / {copy},1,2,2 / {copy},2,0,2 / {copy},2,3,1" for copy in range(3)]
    assert spec_from_text(draft_spec(load.write(" / ".join([".imp,id,time,state", *copies])))).data.imputation == ".imp"


@pytest.mark.parametrize("grades", [[1, 2, 3, 4], ["none", "mild", "moderate", "severe"]])
def test_an_ordered_scale_keeps_the_moves_between_neighbours(grades):
    counts = {(0, 1): 9, (1, 0): 8, (1, 2): 14, (2, 1): 13, (2, 3): 2, (3, 2): 2, (1, 3): 6, (3, 1): 6}
    pairs = [pair for pair, count in counts.items() for _ in range(count)]
    rows = [(subject, time, grades[pair[time]]) for subject, pair in enumerate(pairs) for time in (0, 1)]
    spec, _ = drafted(pd.DataFrame(rows, columns=["id", "time", "state"]))
    assert spec.graph.moves == ((0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2))


def test_a_common_leap_shows_that_codes_have_no_order():
    pairs = [(1, 3)] * 9 + [(3, 1)] * 9 + [(1, 2), (2, 3), (3, 2), (2, 1)]
    rows = [(subject, time, pair[time]) for subject, pair in enumerate(pairs) for time in (0, 1)]
    assert "state_1 -> state_3" in arrows(pd.DataFrame(rows, columns=["id", "time", "state"]))


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("time,status,age,sex / 3,2,70,1 / 5,1,70,2 / 4,2,71,1 / 9,1,71,2", "status holds 1, 2"),
        ("age,sex,years / 70,1,1 / 70,2,2 / 71,1,1 / 71,2,3", "No column marks several rows"),
        ("id,x1,x2,x3 / 1,0,1,1 / 2,1,0,1 / 3,0,0,1", "They may be x{wave}"),
        ("id,age1,a1,b1,age2,a2,b2 / 1,70,0,1,72,1,0 / 2,60,1,0,62,0,1", "They may be b{wave}"),
        ("id,age1,state1,age2,state2,died / 1,70,1,72,2,1 / 2,60,2,62,1,0", "died may tell of deaths"),
        ("id,age1,state1,age2,state2 / 1,70,1,72,2 / 2,60,2,62,1 / 3,60,2,,3", "the state 3 have no time"),
        ("id,tstart,tstop,status / 1,0,2,1 / 1,2,5,1 / 1,5,6,0 / 2,0,4,0", "If events recur"),
        ("id,time,status,etype / 1,9,1,2 / 1,5,1,1 / 2,7,0,2 / 2,7,0,1", "each kind of event"),
        ("id,days,lung,acute / 1,0,91.5,0 / 1,30,80.2,1 / 2,0,99.1,0 / 2,35,97.7,0", "cut one of lung"),
        ("id,futime,death,atime,btime / 1,9,1,2,3 / 2,8,0,5,4 / 3,7,1,,", "come in either order"),
        ("id,age_exit,died / 1,80,1 / 2,75,0 / 3,91,1", "when follow-up starts"),
    ],
)
def test_what_cannot_be_told_is_asked_and_cannot_be_fitted(load, text, says):
    draft = draft_spec(load.write(text))
    assert says in draft
    panel, problems = check_data(spec_from_text(draft), load.path)
    assert panel is None
    assert "FILL_IN" in str(problems)


def test_sex_is_no_state_even_if_it_changes(load):
    text = "id,time,sex,walks / 1,0,1,1 / 1,1,2,2 / 2,0,1,2 / 2,1,1,1"
    assert drafted(load.write(text))[0].data.state == "walks"


def test_an_entry_and_an_exit_on_every_visit_are_no_stays(load):
    lines = "1,70,1,70,75,1 / 1,72,2,70,75,1 / 2,60,2,60,66,0 / 2,63,1,60,66,0"
    _, panel = drafted(load.write(f"id,age,state,entry,exit,died / {lines}"))
    assert history(panel) == "1 70 state_1, 1 72 state_2, 1 75 dead, 2 60 state_2, 2 63 state_1, 2 66 alive"
