"""`data.table`, `data.columns`, and the rows that `msm check --rows` shows."""

from pathlib import Path

import pandas as pd
import pytest
import yaml
from panel_examples import history, illness_death

from msm_cli import api
from msm_cli.data.files.opening import open_table
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError, MsmWarning

NAMES = {"columns": ["id", "time", "state"]}
ONE_HISTORY = pd.DataFrame({"id": [1, 1], "time": [0, 1.5], "state": [1, 2]})


def workbook(folder, header=True):
    pytest.importorskip("openpyxl")
    path = folder / "data.xlsx"
    with pd.ExcelWriter(path) as writer:
        ONE_HISTORY.to_excel(writer, sheet_name="Women", index=False, header=header)
        ONE_HISTORY.assign(id=2).to_excel(writer, sheet_name="Men", index=False, header=header)
    return path


def test_a_sheet_is_chosen_by_name(tmp_path):
    path = workbook(tmp_path)
    assert history(load_panel(illness_death({"table": "men"}), path)) == "2 0 well, 2 1.5 ill"
    for data in ({}, {"table": "boys"}):
        with pytest.raises(InputError, match=r"data\.table") as caught:
            load_panel(illness_death(data), path)
        assert "Women" in str(caught.value)


def test_a_table_is_refused_where_there_is_none_to_choose(load):
    load.refuses(["a text file", "data.table"], "id,time,state / 1,0,1 / 1,1,2", {"table": "men"})
    for source in (ONE_HISTORY, Path(__file__).parent / "classes.rds"):
        with pytest.raises(InputError, match=r"Remove data\.table"):
            load_panel(illness_death({"table": "men"}), source)


@pytest.mark.parametrize(
    "text",
    ["1,0,1\n1,1.5,2", "1;0;1\n1;1,5;2", "1\t0\t1\n1\t1.5\t2", "  1  0   1\r\n 1 \t1.5\t2 \r\n", "1 0 1\n1 1,5 2"],
)
def test_a_file_with_no_header_keeps_its_first_line(load, text):
    panel = load(text, NAMES)
    assert (history(panel), panel.line.tolist()) == ("1 0 well, 1 1.5 ill", [1, 2])


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("1 0 1 / 1 1", "line 2: 2 cells"),
        ("1,0,1,5 / 1,1,2,5", "line 1: 4 cells"),
        ("1 0 / 1 1", "line 1: 2 cells"),
        ("id,time,state / 1,0,1 / 1,1,2", "line 1 holds the names"),
    ],
)
def test_names_that_do_not_fit_the_file_are_refused(load, text, phrase):
    load.refuses([phrase, "data.columns"], text, NAMES)


def test_too_few_names_are_refused_before_any_is_missed(load):
    load.refuses(["line 1: 3 cells", "2 names"], "1 0 1 / 1 1 2", {"columns": ["id", "state"]})


def test_a_sheet_or_a_frame_may_lack_a_header(tmp_path):
    path = workbook(tmp_path, header=False)
    assert history(load_panel(illness_death(NAMES | {"table": "Men"}), path)) == "2 0 well, 2 1.5 ill"
    with pytest.raises(InputError, match="line 1: 3 cells"):
        load_panel(illness_death({"columns": ["id", "time", "state", "x"], "table": "Men"}), path)
    assert history(load_panel(illness_death(NAMES), pd.DataFrame(ONE_HISTORY.to_numpy()))) == "1 0 well, 1 1.5 ill"
    with pytest.raises(InputError, match="names of their own"):
        load_panel(illness_death(NAMES), ONE_HISTORY[["time", "id", "state"]])


def test_the_rows_are_shown_as_the_fit_sees_them(load):
    path = load.write("id,time,state,died,line / 7,1,2,3, / 7,0,1,3,4 / 8,0,1,,5")
    spec = illness_death({"events": {"dead": "died"}, "follow_up_end": 6}, ["line"])
    assert api.check(yaml.safe_load(spec.text), path, rows=True).to_dict("list") == {
        "subject": ["7", "7", "7", "8", "8"],
        "time": [0, 1, 3, 0, 6],
        "state": ["well", "ill", "dead", "well", "alive"],
        "line": [3, 2, 2, 4, 4],
        "exact": [False, False, True, False, False],
        "line (covariate)": [4, 4, 4, 5, 5],
    }


def known_model(data, **blocks):
    document = yaml.safe_load(illness_death(data, **blocks).text)
    document["defaults"] = {"values": {"intercept": -1}}
    return document


def test_a_simulated_file_says_which_keys_it_does_not_obey(load):
    path = load.write(" / ".join(f"{subject} 0 1 3 {2 * (subject % 2)}" for subject in range(60)))
    events = {"dead": {"time": "futime", "if": "status == 2"}}
    data = {"columns": ["id", "time", "state", "futime", "status"], "events": events, "follow_up_end": "futime"}
    with pytest.warns(MsmWarning, match="data.columns=null.*data.events=null"):
        simulated = api.simulate(known_model(data), like=path)
    rows = api.check(known_model(data), simulated, overrides=["data.columns=null", "data.events=null"], rows=True)
    assert (rows["state"] == "dead").sum() == (simulated["state"] == 3).sum() > 10


def test_previous_is_refused_in_a_simulation():
    spec = known_model({"where": "missing(previous(time)) or time > previous(time)"})
    with pytest.raises(InputError, match=r"previous\(\) rests on the visit before"):
        api.simulate(spec, like=ONE_HISTORY)


def test_a_data_frame_of_a_workspace_is_chosen_by_name():
    workspace = Path(__file__).parent / "r" / "workspace.RData"
    assert "id" in open_table(workspace, ["id"], "d").headers
    with pytest.raises(InputError, match="no data frame 'clutter'"):
        open_table(workspace, ["id"], "clutter")
