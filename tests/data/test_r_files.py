"""Files that R itself wrote, by r/write.R."""

import gzip
import time
from pathlib import Path

import pytest
from file_examples import cells_of

from msm_cli.data.files.opening import open_table
from msm_cli.errors import InputError

FOLDER = Path(__file__).with_name("r")
WORKSPACE = FOLDER / "workspace.RData"
WORDS = ["Zürich", "", "a b?\\"]
CLOCK = ["2000-01-01", "2000-07-01T00:30:00", ""]
AS_R_SHOWS_THEM = {
    "id": ["1", "2", "3"],
    "whole": ["1", "", "3"],
    "yes": ["True", "", "False"],
    "word": WORDS,
    "latin": WORDS,
    "digits": ["7", "", "2.5"],
    "sorted": ["1", "2.5", "3"],
    "level": ["b", "", "a"],
    "scaled": ["-1", "0", "1"],
    "day": ["1959-12-31", "", "2000-02-29"],
    "never": ["1959-12-31", "", "inf"],
    "lt": CLOCK,
    "auckland": CLOCK,
}


@pytest.mark.parametrize("name", ["workspace.RData", "workspace_ascii.RData", "version_2.rds"])
def test_columns_are_what_r_shows_whatever_else_was_saved(name):
    assert {column: cells_of(FOLDER / name, column) for column in AS_R_SHOWS_THEM} == AS_R_SHOWS_THEM


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="Windows cannot change a process's time zone")
def test_a_time_with_no_zone_is_in_the_computers_as_in_r(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        try:
            cells = cells_of(WORKSPACE, "local")
        finally:
            patch.undo()
            time.tzset()
    assert cells == CLOCK


@pytest.mark.parametrize(
    ("column", "problem"),
    [("matrix", "is a matrix"), ("list", "is a list"), ("frame", "is a list"), ("nowhere", "is in .*Middle/Earth")],
)
def test_an_odd_column_is_an_error_when_used_and_is_not_offered_for_a_draft(column, problem):
    with pytest.raises(InputError, match=f"workspace.RData: {column} {problem}"):
        cells_of(WORKSPACE, column)
    assert open_table(WORKSPACE).headers == [*AS_R_SHOWS_THEM, "local"]


def test_a_billion_rows_in_a_few_bytes_are_refused():
    with pytest.raises(InputError, match="too large when unpacked"):
        cells_of(FOLDER / "endless.rds", "id")


def test_a_file_cut_anywhere_is_refused(tmp_path):
    content = gzip.decompress(WORKSPACE.read_bytes())
    path = tmp_path / "data.RData"
    for length in [*range(20, len(content), 211), len(content) - 1]:
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut short"):
            open_table(path, ["id"])
