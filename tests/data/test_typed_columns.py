"""Dates, labels and formulas in the files of Stata, SAS, SPSS and Excel, and time zones in Parquet and pandas."""

import datetime
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyreadstat
import pytest
from file_examples import cells_of, field_of
from panel_examples import history, illness_death

from msm_cli.data.dates import DateReader
from msm_cli.data.drafting.draft import draft_spec
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError

DAY = (datetime.date(2001, 8, 17) - datetime.date(1960, 1, 1)).days
SECOND = DAY * 86400 + 3600
SPSS_SECOND = (datetime.datetime(2001, 8, 17, 1) - datetime.datetime(1582, 10, 14)).total_seconds()
DATE = "2001-08-17"
MOMENT = "2001-08-17T01:00:00"
WRITERS = {"stata": pyreadstat.write_dta, "sas": pyreadstat.write_xport, "spss": pyreadstat.write_sav}


def formatted(folder, package, display_formats, number):
    """A file with a column for each format, holding this number and a blank. Returns it and the columns' names."""
    formats = {f"x{index}": display for index, display in enumerate(display_formats)}
    frame = pd.DataFrame({name: [number, np.nan] for name in formats} | {"id": [1.0, 2.0]})
    WRITERS[package](frame, str(folder / "data"), variable_format=formats)
    return folder / "data", list(formats)


@pytest.mark.parametrize(
    ("package", "display_formats", "number", "shown"),
    [
        ("stata", "%td %tdDD/NN/CCYY %-tdMon_dd,_CCYY %d %dD_m_Y %-d", DAY, DATE),
        ("stata", "%td", -1, "1959-12-31"),
        ("stata", "%tc %tcCCYY-NN-DD_HH:MM %tcHH:MM", 1000 * SECOND, MOMENT),
        ("stata", "%tC %tCDDmonCCYY", 1000 * (SECOND + 22), MOMENT),  # 22 leap seconds by 2001
        ("stata", "%tw %twCCYY!www", 41 * 52 + 51, "2001-12-24"),
        ("stata", "%tm %tmMon_CCYY", 41 * 12 + 7, "2001-08-01"),
        ("stata", "%tm", -1, "1959-12-01"),
        ("stata", "%tq", 41 * 4 + 2, "2001-07-01"),
        ("stata", "%th", 41 * 2 + 1, "2001-07-01"),
        ("stata", "%ty %tyCCYY %tg %9.0g %10.2fc", 2001, "2001"),
        ("sas", "DATE. DATE11. DDMMYY10. DDMMYYS8. MMDDYYD10. YYMMDDN8. E8601DA10. B8601DA. IS8601DA.", DAY, DATE),
        ("sas", "MONYY7. YYQ6. YEAR4. WORDDATE18. WEEKDATX. JULIAN7. NLDATE20. EURDFDE9. YYMON7.", DAY, DATE),
        ("sas", "DATETIME. DATETIME23.3 E8601DT19. E8601DN10. B8601DZ. DTDATE9. DATEAMPM22. NLDATM30.", SECOND, MOMENT),
        ("sas", "TIME8. HHMM5. E8601TM.", 3661, "01:01:01"),
        ("sas", "BEST12. COMMA8.2 DOLLAR8. E10. DAYSF. 8.2", 12, "12"),
        ("spss", "DATE9 ADATE10 EDATE8 SDATE10 JDATE7 QYR8 MOYR8 WKYR10", SPSS_SECOND, DATE),
        ("spss", "DATETIME17 DATETIME23.2 YMDHMS19", SPSS_SECOND, MOMENT),
        ("spss", "TIME8 DTIME12 MTIME8", 90061, "25:01:01"),
        ("spss", "F8.2 WKDAY3 MONTH3", 3, "3"),
    ],
)
def test_a_number_means_what_its_display_format_says(tmp_path, package, display_formats, number, shown):
    path, names = formatted(tmp_path, package, display_formats.split(), number)
    cells = {display: cells_of(path, name) for display, name in zip(display_formats.split(), names, strict=True)}
    assert cells == {display: [shown, ""] for display in display_formats.split()}


def test_statas_years_are_dates_only_where_dates_are_needed(tmp_path):
    frame = pd.DataFrame({"id": [1, 1], "time": [2001.0, 2002.0], "state": [1, 2]})
    path = tmp_path / "data.dta"
    pyreadstat.write_dta(frame, str(path), variable_format={"time": "%ty"})
    assert load_panel(illness_death(), path).time.tolist() == [2001, 2002]
    in_days = illness_death({"dates": {"since": "first_visit", "unit": "days"}})
    assert load_panel(in_days, path).time.tolist() == [0, 365]


def test_statas_business_dates_are_refused_only_when_used(tmp_path):
    path, (name,) = formatted(tmp_path, "stata", ["%tbsimple"], 5)
    assert cells_of(path, "id") == ["1", "2"]
    with pytest.raises(InputError, match="business calendar"):
        cells_of(path, name)


@pytest.mark.parametrize("missing", [None, "a", "z"])
def test_a_missing_value_leaves_a_stata_column_its_labels(tmp_path, missing):
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "time": [0, 1, 0, 1], "state": [1, 2, 1, 1]})
    frame["x"] = pd.Series([1, missing, 2, 3], dtype=object)
    labels = {1: "north", 2: "east", 3: "south"}
    path = tmp_path / "data.dta"
    pyreadstat.write_dta(
        frame,
        str(path),
        variable_value_labels={"x": labels | {"a": "refused"}},
        missing_user_values={"x": ["a", "z"]},
    )
    assert cells_of(path, "x") == ["1", "", "2", "3"]
    assert field_of(path, "x").labels == labels
    assert any(
        "x is used as a number" in notice.text for notice in load_panel(illness_death(covariates=["x"]), path).warnings
    )


IN_AUCKLAND = pd.Series(pd.to_datetime(["2000-01-01 00:00", "2000-07-01 00:30", None])).dt.tz_localize(
    "Pacific/Auckland"
)
ON_THE_WALL = ["2000-01-01", "2000-07-01T00:30:00", ""]


@pytest.mark.parametrize(
    "dtype",
    [IN_AUCKLAND.dtype, object, "category", pd.ArrowDtype(pyarrow.timestamp("us", "Pacific/Auckland"))],
    ids=["pandas", "objects", "category", "arrow"],
)
def test_a_moment_in_a_zone_is_the_time_on_the_wall_there(dtype):
    assert cells_of(pd.DataFrame({"seen": IN_AUCKLAND.astype(dtype)}), "seen") == ON_THE_WALL


def test_parquet_keeps_the_time_on_the_wall(tmp_path):
    pd.DataFrame({"seen": IN_AUCKLAND}).to_parquet(tmp_path / "data.parquet")
    assert cells_of(tmp_path / "data.parquet", "seen") == ON_THE_WALL


def test_parquets_text_is_a_factor_only_if_it_was_saved_as_one_and_lists_are_refused_when_used(tmp_path):
    path = tmp_path / "data.parquet"
    pd.DataFrame({"text": ["1", None], "factor": pd.Categorical(["1", "2"]), "list": [[1], [2, 3]]}).to_parquet(path)
    assert cells_of(path, "text") == ["1", ""]
    assert not field_of(path, "text").factor
    assert field_of(path, "factor").factor
    with pytest.raises(InputError, match="list holds a list"):
        field_of(path, "list")


COUNT_NEW_THREADS = """
import os, sys, pyarrow.parquet
from msm_cli.data.files.opening import open_table
before = len(os.listdir("/proc/self/task"))
open_table(sys.argv[1], ["a"]).read({0: "id", 1: "value"})
print(len(os.listdir("/proc/self/task")) - before)
"""


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="threads are counted as Linux lists them")
def test_reading_parquet_starts_no_thread(tmp_path):
    path = tmp_path / "data.parquet"
    pd.DataFrame({"a": range(1000), "b": ["x", "y"] * 500}).to_parquet(path, row_group_size=100)
    run = subprocess.run([sys.executable, "-c", COUNT_NEW_THREADS, path], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "0"


def workbook_with_formula(folder, cell_xml):
    """Cell D4, the second value of x, is written as given."""
    book = openpyxl.Workbook()
    book.active.title = "Visits"
    for row in [['="Title"'], ["id", "time", "state", "x"], [1, 0, 1, 5], [1, 1, 2, 77]]:
        book.active.append(row)
    book.save(folder / "plain.xlsx")
    with zipfile.ZipFile(folder / "plain.xlsx") as plain, zipfile.ZipFile(folder / "data.xlsx", "w") as changed:
        for name in plain.namelist():
            changed.writestr(name, plain.read(name).replace(b'<c r="D4" t="n"><v>77</v></c>', cell_xml.encode()))
    return folder / "data.xlsx"


@pytest.mark.parametrize(
    "cell_xml",
    [
        pytest.param('<c r="D4"><f>D3+1</f><v></v></c>', id="empty value"),
        pytest.param('<c r="D4" t="str"><f>D3+1</f></c>', id="no value"),
        pytest.param('<c r="D4"><f>D3+1</f><v>0</v></c>', id="placeholder"),
        pytest.param("<c><f>D3+1</f></c>", id="no address"),
    ],
)
def test_a_formula_with_no_saved_value_is_an_error_only_when_its_column_is_used(tmp_path, cell_xml):
    path = workbook_with_formula(tmp_path, cell_xml)
    assert history(load_panel(illness_death(), path)) == "1 0 well, 1 1 ill"
    with pytest.raises(InputError, match="line 4: x is a formula with no saved value .cell D4 of sheet 'Visits'"):
        load_panel(illness_death(covariates=["x"]), path)


@pytest.mark.parametrize(
    ("cell_xml", "shown"),
    [
        pytest.param('<c r="D4"><f>D3+1</f><v>6</v></c>', "6", id="number"),
        pytest.param('<c r="D4" t="str"><f>""</f><v></v></c>', "", id="empty text"),
    ],
)
def test_a_formula_is_its_saved_value(tmp_path, cell_xml, shown):
    assert cells_of(workbook_with_formula(tmp_path, cell_xml), "x") == ["5", shown]


def test_a_stray_cell_in_the_far_corner_is_named(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "id"
    book.active["ZZ1000000"] = 1
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(InputError, match="reaches to ZZ1000000"):
        cells_of(tmp_path / "data.xlsx", "id")


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("1970-01-02T06:00:00+13:00", None),
        ("1970-01-02 06:00:00.000-0800", None),
        ("1970-01-02 06:00 +01", None),
        ("1970-01-02T06:00Z", None),
        ("02/01/1970 06:00 -05:00", "%d/%m/%Y %H:%M %z"),
    ],
)
def test_text_with_an_offset_from_utc_is_the_time_on_the_wall(text, form):
    days, _ = DateReader(form, [text]).days([text, "1970-01-03"])
    assert days.tolist() == [1.25, 2]


def test_a_draft_says_why_it_leaves_out_a_column(tmp_path):
    path = tmp_path / "data.parquet"
    data = pd.DataFrame({"id": [1, 1, 2, 2], "time": [0, 1, 0, 2], "state": [1, 2, 1, 1], "doses": [[1, 2]] * 4})
    data.to_parquet(path)
    assert "# Left out: doses holds a list" in draft_spec(path)

    data.assign(state=data["doses"])[["id", "time", "state"]].to_parquet(path)
    with pytest.raises(InputError, match="Left out: state holds a list"):
        draft_spec(path)
