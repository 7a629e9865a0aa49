"""Wide files, spells and records: the rows that they make, and what they refuse."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from panel_examples import counted, history, illness_death

from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError

WIDE = {"wide": {"age": "r{wave}age", "state": "r{wave}adl"}, "time": "age"}
WIDE_HEADER = "id,r1age,r1adl,r2age,r2adl,r3age,r3adl"
BY_WAVE = {"wide": {"state": "y{wave}"}, "time": "wave", "exact_entry": []}
SPELLS = {"spells": {"start": "t0", "stop": "t1", "from": "from", "to": "to"}}
SPELLS_HEADER = "id,t0,t1,from,to"
AT_RISK = {"spells": SPELLS["spells"] | {"moved": "status == 1"}}
FLAGS = [
    {"time": 0, "state": "well"},
    {"time": "time", "state": "dead", "if": "status == 1"},
    {"time": "time", "state": "alive", "if": "status == 0"},
]
SELECTION = {"model": "selection"}


def codes(panel):
    return [notice.code for notice in panel.warnings]


# Wide


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize("title", ["", "Ageing survey\nWaves 1 to 3\n\n"])
@pytest.mark.parametrize("with_ids", [True, False])
def test_a_wide_file_reads_the_same_however_a_spreadsheet_saved_it(load, separator, case, title, with_ids):
    lines = [WIDE_HEADER, "1,70,1,72.125,2,,", "2,65.5,1,NA,NA,70,2", "3,,,80,2,84.25,3"]
    text = "\r\n".join(line if with_ids else line.split(",", 1)[1] for line in lines).replace(",", separator)
    if separator == ";":
        text = text.replace(".", ",")
    long = load("id,time,state / 1,70,1 / 1,72.125,2 / 2,65.5,1 / 2,70,2 / 3,80,2 / 3,84.25,3")
    assert history(load(title + case(text), WIDE)) == history(long)


def test_a_wide_sheet_is_found_under_a_title_and_among_others(tmp_path):
    frame = pd.DataFrame({"r1age": [70, 60], "r1adl": [1, 1], "r2age": [72, 62.5], "r2adl": ["2", "3"]})
    with pd.ExcelWriter(tmp_path / "survey.xlsx") as book:
        pd.DataFrame({"name": ["r1age"], "meaning": ["age"]}).to_excel(book, sheet_name="codes", index=False)
        frame.to_excel(book, sheet_name="data", index=False, startrow=2)
    panel = load_panel(illness_death(WIDE), tmp_path / "survey.xlsx")
    assert history(panel) == "1 70 well, 1 72 ill, 2 60 well, 2 62.5 dead"


def test_columns_that_fit_a_pattern_by_chance_are_no_waves(load):
    data = {"wide": {"age": "age{wave}", "state": "s{wave}"}, "time": "age"}
    panel = load("id,sex,age_died,age1,s1,age2,s2 / 1,0,90,70,1,72,2", data)
    assert history(panel) == "1 70 well, 1 72 ill"
    assert not panel.warnings


def test_a_column_that_may_be_a_wave_is_not_left_out_in_silence(load):
    panel = load("id,y_base,y_1,y_2 / 1,1,1,2", BY_WAVE | {"wide": {"state": "y_{wave}"}})
    assert codes(panel) == ["columns_not_waves"]


def test_waves_may_be_text(load):
    data = BY_WAVE | {"wide": {"state": "y_{wave}"}, "time": "t"}
    panel = load("id,y_pre,y_post / 1,1,2", data, derive={"t": '0 if wave == "pre" else 5'})
    assert history(panel) == "1 0 well, 1 5 ill"


def test_a_list_numbers_the_waves_and_may_lack_one(load):
    data = BY_WAVE | {"wide": {"state": ["a", "b", "c"], "x": ["xa", None, "xc"]}}
    panel = load("a,b,c,xa,xc / 1,1,2,5,7", data, ["x"])
    assert history(panel) == "1 1 well, 1 2 well, 1 3 ill"
    assert panel.columns["x"].tolist() == [5, 5, 7]


def test_blanks_are_named_by_the_files_column_or_the_new_one(load):
    data = WIDE | {"na": {"r2adl": [9], "r2age": [99], "age": [-1], "state": [-8]}}
    panel = load(f"{WIDE_HEADER} / 1,90,1,99,9,99,2 / 2,-1,-8,60,1,62,1", data)
    assert history(panel) == "1 90 well, 1 99 ill, 2 60 well, 2 62 well"


def test_a_wave_of_text_beside_one_of_numbers_keeps_its_decimals(load):
    data = WIDE | {"na": ["refused"]}
    panel = load("id;r1age;r1adl;r2age;r2adl / 1;1,125;1;2,125;2 / 2;0,5;1;refused;", data)
    assert panel.time.tolist() == [1.125, 2.125]


def test_labels_and_typed_dates_are_read_wave_by_wave(tmp_path):
    frame = pd.DataFrame({"born": pd.to_datetime(["1930-01-01"]), "d1": pd.to_datetime(["2000-01-01"])})
    frame = frame.assign(d2=["2004-01-01"], d3=[np.nan], y1=[1], y2=[1], y3=[np.nan])
    labels = {"y1": {1: "well", 2: "ill"}, "y2": {1: "ill", 2: "well"}}
    path = tmp_path / "survey.dta"
    frame.to_stata(path, write_index=False, convert_dates={"born": "td", "d1": "td"}, value_labels=labels)
    data = {"wide": {"time": "d{wave}", "state": "y{wave}"}, "dates": {"since": "born"}}
    panel = load_panel(illness_death(data, states=["well", "ill", "dead"]), path)
    assert history(panel) == "1 69.9986 well, 1 73.9986 ill"
    assert not panel.warnings
    assert "wave_labels_differ" in codes(load_panel(illness_death(data), path))


def test_only_the_columns_in_use_are_unpacked(tmp_path, monkeypatch):
    frame = pd.DataFrame({"y1": [1.0], "y2": [2.0]} | {f"other{number}": [0.0] for number in range(50)})
    pyreadstat.write_sav(frame, str(tmp_path / "survey.sav"))
    unpacked = []
    read_sav = pyreadstat.read_sav

    def watched(path, **options):
        cells, about = read_sav(path, **options)
        unpacked.extend(cells.columns if len(cells) else [])
        return cells, about

    monkeypatch.setattr(pyreadstat, "read_sav", watched)
    assert history(load_panel(illness_death(BY_WAVE), tmp_path / "survey.sav")) == "1 1 well, 1 2 ill"
    assert unpacked == ["y1", "y2"]


def test_empty_waves_trouble_neither_where_nor_first(load):
    data = WIDE | {"where": "age >= 65", "weight": "w0", "events": {"dead": "died"}, "follow_up_end": 74}
    data["wide"] = WIDE["wide"] | {"w": "r{wave}w"}
    text = f"{WIDE_HEADER},r1w,r2w,r3w,died / 1,,,70,1,72,2,0,3,4, / 2,70,1,,,,,1,0,0,71"
    panel = load(text, data, derive={"w0": "first(w)"})
    assert history(panel) == "1 70 well, 1 72 ill, 1 74 alive, 2 70 well, 2 71 dead"
    assert panel.weight.tolist() == [1.5, 0.5]
    assert not panel.warnings


def test_under_selection_only_waves_between_entry_and_death_are_missed(load):
    text = "id,y1,y2,y3,y4 / 1,,1,,2 / 2,1,3,, / 3,2,2,,"
    panel = load(text, BY_WAVE, missing=SELECTION, initial_state={})
    assert history(panel) == (
        "1 2 well, 1 3 missing, 1 4 ill, 2 1 well, 2 2 dead, 3 1 ill, 3 2 ill, 3 3 missing, 3 4 missing"
    )


def test_under_selection_a_missed_wave_needs_a_time(load):
    sound = load(f"{WIDE_HEADER} / 1,,,70,1,72,2 / 2,70,1,71,3,,", WIDE, missing=SELECTION)
    assert "waves_without_times" not in codes(sound)
    assert "waves_without_times" in codes(load(f"{WIDE_HEADER} / 1,70,1,72,2,,", WIDE, missing=SELECTION))
    load.refuses(["line 2", "r2age is blank"], f"{WIDE_HEADER} / 1,70,1,,,74,2", WIDE, missing=SELECTION)


def test_completed_sets_of_a_wide_file_number_their_subjects_alike(load):
    panel = load("m,y1,y2 / 1,1,2 / 1,1,1 / 2,1,1 / 2,1,3", BY_WAVE | {"imputation": "m"})
    assert history(panel.completed_sets[1]) == "1 1 well, 1 2 well, 2 1 well, 2 2 dead"


@pytest.mark.parametrize(
    ("phrases", "text", "data"),
    [
        (["line 3", "r3age is 'old'"], f"{WIDE_HEADER} / 1,70,1,72,1,74,1 / 2,70,1,72,1,old,1", WIDE),
        (["line 2", "r2adl is '7'"], f"{WIDE_HEADER} / 1,70,1,72,7,,", WIDE),
        (["line 2", "r2age is blank"], f"{WIDE_HEADER} / 1,70,1,,2,74,2", WIDE),
        (["line 2", "columns r3age, r3adl", "impossible"], f"{WIDE_HEADER} / 1,70,1,72,2,74,1", WIDE),
        (["line 3", "line 2 has the same id"], f"{WIDE_HEADER} / 1,70,1,72,1,, / 1,80,1,82,1,,", WIDE),
        (["no column that fits 'r{wave}adl'", "'r1adls'"], "id,r1age,r1adls / 1,70,1", WIDE),
        (["'age' (column 8)", "hide"], f"{WIDE_HEADER},age / 1,70,1,72,1,,,70", WIDE),
        (["'wave' (column 4)", "hide"], "id,y1,y2,wave / 1,1,2,1", BY_WAVE),
        (["'y1'", "'y01'", "both wave 1"], "id,y1,y01 / 1,1,2", BY_WAVE),
        (["2 waves", "lists 1"], "id,y1,y2,a / 1,1,2,0", {"wide": {"state": "y{wave}", "time": ["a"]}}),
        (["no column 'c'"], "a,b / 1,2", BY_WAVE | {"wide": {"state": ["a", "c"]}}),
        (["no column 'person'"], "y1,y2 / 1,2", BY_WAVE | {"subject": "person"}),
        (["'r{wave}age'"], "id,age,state / 1,70,1 / 1,72,2", WIDE),
    ],
)
def test_bad_wide_files_are_refused_with_the_files_own_names(load, phrases, text, data):
    load.refuses(phrases, text, data)


# Spells


def test_stays_are_watched_and_gaps_are_not(load):
    text = f"{SPELLS_HEADER},x / 1,4,6,2,3,30 / 1,0,1,1,1,10 / 1,1,2,1,1,20"
    panel = load(text, SPELLS | {"exact_entry": ["ill", "dead"]}, ["x"])
    assert history(panel) == "1 0 well, 1 1 well, 1 2 well, 1 4 ill, 1 6 dead"
    assert panel.continuous.tolist() == [False, True, True, False, True]
    assert panel.jump.tolist() == [False, False, False, False, True]
    assert panel.columns["x"][:-1].tolist() == [10, 20, 20, 30]


def test_a_stay_that_where_leaves_out_is_a_gap(load):
    text = f"{SPELLS_HEADER},ok / 1,0,1,1,2,1 / 1,1,2,2,2,0 / 1,2,3,2,3,1 / 2,5,1,9,9,0"
    panel = load(text, SPELLS | {"where": "ok == 1"})
    assert history(panel) == "1 0 well, 1 1 ill, 1 2 ill, 1 3 dead"
    assert panel.continuous.tolist() == [False, True, False, True]


def test_added_rows_are_watched_only_within_a_stay(load):
    data = SPELLS | {"events": {"dead": "died"}, "follow_up_end": 5}
    panel = load(f"{SPELLS_HEADER},died / 1,0,2,1,1,3 / 2,0,9,1,2, / 3,0,2,1,1,", data)
    assert history(panel) == "1 0 well, 1 2 well, 1 3 dead, 2 0 well, 2 5 alive, 3 0 well, 3 2 well, 3 5 alive"
    assert np.flatnonzero(panel.continuous).tolist() == [1, 4, 6]


def test_stays_of_no_length(load):
    panel = load(f"{SPELLS_HEADER} / 1,0,2,1,2 / 1,2,2,2,3 / 2,0,2,1,2 / 2,2,2,2,0", SPELLS)
    assert history(panel) == "1 0 well, 1 2 ill, 1 2 dead, 2 0 well, 2 2 ill"
    assert np.flatnonzero(panel.jump).tolist() == [1, 2, 4]


def test_lengths_follow_each_other_with_a_line_for_each_transition_at_risk(load):
    data = {"spells": {"length": "time", "from": "state", "to": "to", "moved": "status == 1"}}
    text = "id,time,state,to,status / 1,2,1,2,0 / 1,2,1,3,0 / 1,2,1,2,1 / 1,2,1,3,0 / 1,1,2,3,0 / 1,1,2,3,1"
    assert history(load(text, data)) == "1 0 well, 1 2 well, 1 4 ill, 1 5 ill, 1 6 dead"


def test_stays_may_be_dated(load):
    data = SPELLS | {"dates": {"since": "first_visit", "unit": "days"}}
    panel = load(f"{SPELLS_HEADER} / 1,2020-01-11,2020-02-01,2,3 / 1,2020-01-01,2020-01-11,1,2", data)
    assert history(panel) == "1 0 well, 1 10 ill, 1 31 dead"
    assert panel.continuous[1:].all()


def test_a_second_unknown_ending_may_be_a_forgotten_state(load):
    sound = load(f"{SPELLS_HEADER} / 1,0,1,1,censor / 2,0,1,1,2 / 3,0,1,1,3", SPELLS)
    assert counted(sound, "'censor'", "values") == 1
    assert not sound.warnings
    assert codes(load(f"{SPELLS_HEADER} / 1,0,1,1,0 / 2,0,1,1,4", SPELLS)) == ["spells_end_unknown"]


@pytest.mark.parametrize(
    ("phrases", "lines", "data"),
    [
        (["line 3", "overlaps", "line 2", "Correct t0"], "1,0,2,1,2,1,0 / 1,1,3,2,3,1,0", SPELLS),
        (["line 3", "from is well", "ended in ill"], "1,0,2,1,2,1,0 / 1,2,3,1,3,1,0", SPELLS),
        (["line 2", "ends before it starts", "t0 or t1"], "1,2,1,1,2,1,0", SPELLS),
        (["line 3", "two moves", "data.spells.moved"], "1,0,2,1,2,1,0 / 1,0,2,1,3,0,0", SPELLS),
        (["line 3", "two moves", "line 2"], "1,0,2,1,2,1,0 / 1,0,2,1,3,1,0", AT_RISK),
        (["line 3", "from is ill here but well"], "1,0,2,1,2,0,0 / 1,0,2,2,3,0,0", AT_RISK),
        (["line 3", "x is 1 here but 0"], "1,0,2,1,2,0,0 / 1,0,2,1,3,0,1", AT_RISK),
        (["line 2", "t1 is blank"], "1,0,,1,2,1,0", SPELLS),
        (["line 2", "from is '7'"], "1,0,1,7,2,1,0", SPELLS),
        (["line 2", "to is '7'"], "1,0,1,1,7,1,0", AT_RISK),
        (["line 2", "both well"], "1,0,1,1,1,1,0", AT_RISK),
        (["line 2", "data.spells.moved"], "1,0,1,1,2,,0", AT_RISK),
        (["line 2", "ill -> well"], "1,0,1,2,1,1,0 / 1,1,2,1,1,0,0", SPELLS),
        (["line 2", "id is blank"], ",0,1,1,2,1,0", SPELLS),
    ],
)
def test_bad_spells_are_refused(load, phrases, lines, data):
    load.refuses(phrases, f"{SPELLS_HEADER},status,x / {lines}", data, ["x"])


# Records


def test_records_may_read_a_column_called_time(load):
    panel = load("time,status / 2,1 / , / 3,0", {"records": FLAGS})
    assert [step.split(" ", 1)[1] for step in history(panel).split(", ")] == ["0 well", "2 dead", "0 well", "3 alive"]
    load.refuses(["'time' (column 1)", "Set data.time"], "time,status / 2,1", {"records": FLAGS}, ["time"])


def test_records_take_codes_and_compare_infinity(load):
    rules = [{"time": "left", "code": "first"}, {"time": "right", "state": "ill", "if": "right < 1e9"}]
    rules.append({"time": "died", "state": "dead"})
    panel = load("first,left,right,died / 1,1,2, / 1,1,Inf,4", {"records": rules})
    assert history(panel) == "1 1 well, 1 2 ill, 2 1 well, 2 4 dead"


@pytest.mark.parametrize(("since", "expected"), [("born", [10, 20, 30.5]), ("first_visit", [0, 10, 20.5])])
def test_records_are_worked_out_on_the_scale_of_time(load, since, expected):
    rules = [{"time": "entry", "state": "well"}, {"time": "onset", "state": "ill", "if": "onset > entry"}]
    rules.append({"time": "date(2020, 1, day) + 0.5", "state": "alive"})
    data = {"records": rules, "dates": {"since": since, "unit": "days"}}
    text = "born,entry,onset,day / 2020-01-01,2020-01-11,2020-01-21,31 / 2020-01-01,2020-01-11,2020-01-05,31"
    assert load(text, data).time.tolist() == [*expected, expected[0], expected[2]]


@pytest.mark.parametrize(
    ("phrases", "lines"),
    [
        (["line 2", "time is blank", "status == 1"], ",1"),
        (["line 2", "time is inf"], "Inf,0"),
        (["line 2", "neither true nor false"], "2,"),
        (["line 3", "time is 'soon'"], "2,1 / soon,1"),
    ],
)
def test_bad_records_are_refused(load, phrases, lines):
    load.refuses(phrases, f"time,status / {lines}", {"records": FLAGS})


@pytest.mark.parametrize(
    ("phrase", "data"),
    [
        ("one layout", WIDE | SPELLS),
        ("lists 3 waves", {"wide": {"time": ["a", "b"], "state": ["c", "d", "e"]}}),
        ("must hold {wave}", {"wide": {"state": "y"}}),
        ("adds the column wave", {"wide": {"wave": "y{wave}"}}),
        ("'start' and 'stop', or 'length'", {"spells": {"start": "a", "from": "b", "to": "c"}}),
        ("watched throughout", SPELLS | {"continuous": True}),
        ("either 'state'", {"records": [{"time": 0}]}),
        ("not a state", {"records": [{"time": 0, "state": "wel"}]}),
    ],
)
def test_bad_layouts_are_refused_before_any_data(phrase, data):
    with pytest.raises(InputError) as caught:
        illness_death(data)
    assert phrase in str(caught.value)


@pytest.mark.parametrize("model", ["at_random", "selection"])
def test_an_unknown_code_in_a_wave_is_named_whatever_is_made_of_missed_visits(load, model):
    text = "id,s1,s2,s3,a1,a2,a3 / 1,1,2,7,1,2,3"
    wide = {"wide": {"state": "s{wave}", "time": "a{wave}"}}
    load.refuses(["s3 is '7', which is not a code"], text, wide, missing={"model": model})
    assert history(load(text, wide | {"where": "state != 7"}, missing={"model": model})) == "1 1 well, 1 2 ill"


def test_the_lines_of_a_stay_give_one_outcome(load):
    text = "id,start,stop,from,to,status,y / 1,0,1,1,2,0,5 / 1,0,1,1,3,1,{}"
    spells = {"spells": {"start": "start", "stop": "stop", "from": "from", "to": "to", "moved": "status"}}
    outcomes = {"y": {"family": "normal"}}
    assert load(text.format(""), spells, outcomes=outcomes).outcomes["y"][0] == 5
    load.refuses(["y is 6 here but 5"], text.format(6), spells, outcomes=outcomes)
