import datetime
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from panel_examples import history, illness_death

from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError

FRAME = pd.DataFrame(
    {"id": [1, 1, 2, 2], "time": [0, 2.5, 0, 1], "state": [1, 2, 1, 3], "x": [1, np.nan, 2, 3], "arm": list("bbaa")}
)
HISTORY = "1 0 well, 1 2.5 ill, 2 0 well, 2 1 dead"
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.set_index("id").to_parquet(path),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "old.dta": lambda frame, path: frame.to_stata(path, version=114),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "rds": lambda frame, path: rdata.write_rds(path, frame.astype({"arm": "category"})),
    "rda": lambda frame, path: rdata.write_rda(
        path, {"other": FRAME[["x"]], "data": frame.astype({"arm": "category"})}
    ),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_are_read_and_refused_when_cut_short(tmp_path, suffix):
    WRITERS[suffix](FRAME, path := tmp_path / f"data.{suffix}")
    panel = load_panel(illness_death(covariates=["x", "arm"]), path)
    assert history(panel) == HISTORY
    assert (panel.columns["x"].tolist(), panel.columns["arm"].tolist()) == ([1, 1, 2, 3], list("bbaa"))
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError):
        load_panel(illness_death(), path)


def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch):
    WRITERS["sav"](FRAME, path := tmp_path / "data.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"\[formats\]"):
        load_panel(illness_death(), path)


def test_a_workbook_with_notes_titles_and_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    first, second = datetime.datetime(2000, 1, 1), datetime.datetime(2000, 1, 15)
    for row in [[], ["Cohort"], [], ["id", "time", "state"], ["007", first, 1], [], ["007", second, "2"]]:
        sheet.append(row)
    book.save(path := tmp_path / "data.xlsx")
    panel = load_panel(illness_death({"dates": {"since": "first_visit", "unit": "weeks"}}), path)
    assert (history(panel), panel.line.tolist()) == ("007 0 well, 007 2 ill", [5, 7])
    sheet["C7"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(InputError, match="line 7.*#ERROR"):
        load_panel(illness_death({"dates": {"since": "first_visit"}}), path)


def test_rs_dates_long_integers_and_labels():
    # Written by R: ids of class integer64, dates, and a haven_labelled_spss state whose code 9 is missing.
    spec = illness_death({"dates": {"since": "first_visit", "unit": "days"}}, states=["well", "ill", "dead"])
    assert history(load_panel(spec, Path(__file__).with_name("classes.rds"))) == "7 0 well, 7 10 ill"


@pytest.fixture
def labelled(tmp_path):
    labels = {"state": {1: "Well", 2: "Ill", 3: "Dead"}, "x": {1: "north", 2: "east", 3: "south", 9: "refused"}}
    path = tmp_path / "data.sav"
    pyreadstat.write_sav(FRAME.fillna(9), str(path), variable_value_labels=labels, missing_ranges={"x": [9]})
    return path


def test_states_match_by_code_or_by_label(labelled):
    assert history(load_panel(illness_death(), labelled)) == HISTORY
    assert history(load_panel(illness_death(states=["well", "ill", "dead"]), labelled)) == HISTORY
    swapped = illness_death({"impossible": "keep_previous"}, states={"well": 2, "ill": 1, "dead": 3})
    assert any("labels state code 1 'Well'" in notice.text for notice in load_panel(swapped, labelled).warnings)


def test_labelled_covariates_are_numbers_unless_the_spec_uses_a_label(labelled):
    panel = load_panel(illness_death(covariates=["x"]), labelled)
    assert panel.columns["x"].tolist() == [1, 1, 2, 3]
    assert any("x is used as a number" in notice.text for notice in panel.warnings)
    panel = load_panel(illness_death({"categorical": {"x": "north"}}, ["x"]), labelled)
    assert panel.columns["x"].tolist() == ["north", "north", "east", "south"]


def test_statas_missing_codes_and_dates(tmp_path):
    days = [datetime.date(2000, 1, day) for day in (1, 8, 1, 15)]
    frame = FRAME.assign(x=[1.0, "a", 2.0, 3.0], time=days)
    pyreadstat.write_dta(frame, str(path := tmp_path / "data.dta"), missing_user_values={"x": ["a"]})
    panel = load_panel(illness_death({"dates": {"since": "first_visit", "unit": "days"}}, ["x"]), path)
    assert (panel.time.tolist(), panel.columns["x"].tolist()) == ([0, 7, 0, 14], [1, 1, 2, 3])


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype(str),
        lambda frame: frame.astype({"id": float, "state": "category"}),
        lambda frame: frame.set_index(["id", "time"]),
    ],
)
def test_frames_of_any_type(change):
    panel = load_panel(illness_death(covariates=["x"]), change(FRAME))
    assert (history(panel), panel.line.tolist(), panel.columns["x"].tolist()) == (HISTORY, [1, 2, 3, 4], [1, 1, 2, 3])


def test_a_frames_checksum_follows_its_content_and_the_frame_is_left_alone():
    frame, spec = FRAME.copy(), illness_death({"follow_up_end": 9}, ["x"])
    checksums = [load_panel(spec, one).checksum for one in (FRAME, frame, FRAME.assign(arm=list("bbac")))]
    assert checksums[0] == checksums[1] != checksums[2]
    pd.testing.assert_frame_equal(frame, FRAME)


def test_long_ids_and_factors_of_numbers_survive():
    frame = FRAME.assign(id=FRAME["id"] + 2**60, x=pd.Categorical([1, 1, 2, 3]))
    panel = load_panel(illness_death(covariates=["x"]), frame)
    assert panel.ids.tolist() == [str(2**60 + 1), str(2**60 + 2)]
    assert panel.columns["x"].tolist() == ["1", "1", "2", "3"]
