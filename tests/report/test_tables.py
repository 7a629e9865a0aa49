import csv
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from msm_cli.report.printing import print_table
from msm_cli.report.text_table import TextTable
from msm_cli.results import text_formats as tables
from msm_cli.results.text_formats import csv_text, json_text, safe_file_name

ESTIMATES = pd.DataFrame(
    {
        "part": "hazard",
        "target": ["well -> ill", "病気 -> dead"],
        "term": ["intercept", "age"],
        "estimate": [-2.345678, 0.0123456],
        "std_error": [0.123456, 0.00456789],
        "lower": [-2.58765, 0.00339271],
        "upper": [-2.10371, 0.0212985],
        "p_value": [1.23456e-80, 0.00687654],
        "ratio": [np.nan, 1.012422],
        "ratio_lower": [np.nan, 1.003398],
        "ratio_upper": [np.nan, np.inf],
        "boot_lower": np.nan,
        "boot_upper": np.nan,
    }
)


def shown(frame, width=80, title=None, digits=4):
    """As a terminal of this width shows it."""
    console = Console(file=io.StringIO(), width=width)
    for line, _ in TextTable(frame, title, digits).lines(width):
        console.print(Text(line, overflow="fold"))
    return console.file.getvalue()


def rows(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def printed(monkeypatch, frame, format, terminal=False):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stdout", stream)
    print_table(frame, format, "Title")
    return stream.buffer.getvalue().decode()


def test_csv_agrees_with_pandas_across_slices(monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 7)
    random = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "x": [*random.normal(size=27) * 10.0 ** random.integers(-200, 200, 27), np.nan, np.inf, -np.inf],
            "n": pd.array([-1, None, 2**62] * 10, dtype="Int64"),
            "text, quoted": ['a "b"', "c,d", "e\nf", None, "007"] * 6,
            "level": pd.Categorical(["a", None] * 15),
            "mixed": [1, True, -0.5, "é", None] * 6,
            "flag": [True, False] * 15,
        }
    )
    for part in [frame, frame[["level"]], frame[:0]]:
        assert csv_text(part) == part.to_csv(index=False, lineterminator="\n")


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+A1", "@SUM(A1)", "\t=1", "\r=1", "-1\n", '=A("b",1)'])
@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_formulas_stay_text(text, dtype):
    assert rows(csv_text(pd.DataFrame({text: [text]}, dtype=dtype))) == [[f"'{text}"]] * 2


@pytest.mark.parametrize("text", ["-1", "+2.5", "-.5e-3", "well -> ill", "a=b", "a\r=b"])
def test_ordinary_text_is_left_alone(text):
    assert rows(csv_text(pd.DataFrame({text: [text]}))) == [[text]] * 2


def test_json_is_strict():
    frame = pd.DataFrame({"x": [0.1 + 0.2, np.nan], "n": pd.array([None, 2], dtype="Int64")})
    value = {"frame": frame, np.int64(1): (np.bool_(True), np.float32("inf")), "array": np.array([[-np.inf, 1]])}
    assert json.loads(json_text(value), parse_constant=pytest.fail) == {
        "frame": [{"x": 0.1 + 0.2, "n": None}, {"x": None, "n": 2}],
        "1": [True, None],
        "array": [[None, 1]],
    }


def test_readable_table_is_compact():
    title, caption, header, *_ = shown(ESTIMATES, width=200, title="Estimates").splitlines()
    assert (title, caption) == ("Estimates", "part: hazard")
    assert " ".join(header.split()) == "target term estimate std_error interval p_value ratio ratio_interval"


@pytest.mark.parametrize("width", [20, 50, 80])
def test_numbers_are_never_cut(width):
    text = shown(ESTIMATES, width)
    assert max(map(cell_len, text.splitlines())) <= width
    for number in ["-2.3457", "0.0123", "0.0046", "(0.0034,", "0.0213)", "1.235e-80", "1.012", "inf)"]:
        assert number in text.split()


def test_rounding_keeps_what_tells_rows_apart():
    text = shown(pd.DataFrame({"time": [2001.25, 2001.5], "n": [1234567.0, 10.0], "aic": [3968.798, 3969.204]}))
    assert text.split()[-6:] == ["2001.25", "1234567", "3968.80", "2001.50", "10", "3969.20"]


@pytest.mark.parametrize("count", [0, 1, 2])
def test_table_of_equal_rows_keeps_its_columns(count):
    assert shown(pd.DataFrame({"a": ["x"] * count, "b": [1] * count})).split()[:2] == ["a", "b"]


def test_text_is_neither_markup_nor_control():
    text = "[/red]:smile:\x1b[2J\x9b\u202e"
    output = shown(pd.DataFrame({text: [text, "b"], "same": text}), width=200, title=text)
    assert output.count(r"[/red]:smile:\x1b[2J\x9b\u202e") == 4


def test_printing_whatever_the_locale(monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 1)
    frame = ESTIMATES.rename(columns={"term": "95% é"})
    assert printed(monkeypatch, frame, None) == csv_text(frame)
    for part in [frame, frame[:0]]:
        assert json.loads(printed(monkeypatch, part, "json")) == json.loads(json_text(part))
    assert "part: hazard" in printed(monkeypatch, frame, None, terminal=True)
    assert printed(monkeypatch, frame, "table").startswith("Title\npart: hazard\n")


def test_file_names_are_safe_and_distinct():
    texts = ["", ".", "..", "../x", "a/b", "a\\b", "a b", "a_b", "-rf", "NUL", "con.txt", "\0", "é" * 300, "é" * 301]
    names = [safe_file_name(text) for text in texts]
    assert len(set(names)) == len(texts)
    for name in names:
        assert 0 < len(name.encode()) < 120 and name[0] not in ".-" and not set(name) & set("/\\\0 ")
        assert name.split(".")[0].lower() not in ("nul", "con")
    assert [safe_file_name(text) for text in ["âgé-2", "well -> ill"]] == ["âgé-2", "well_to_ill"]
