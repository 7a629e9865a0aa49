import bz2
import gzip
import hashlib
import io
import lzma
import zipfile

import numpy as np
import pytest
from panel_examples import content_of, history, illness_death

from msm_cli.data.drafting.columns import read_draft_columns
from msm_cli.data.files import delimited
from msm_cli.data.files.opening import open_table
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError

PLAIN = "id,time,state,x,town\n007,0,1,1250.5,Zürich\n007,2.5,2,-3,Zürich\n7,0,1,0.25,Bern\n7,1,3,0.25,Bern\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("data.csv", content)
    return buffer.getvalue()


SAVED = {
    "plain": PLAIN,
    "semicolons and decimal commas": EUROPEAN,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "runs of spaces": PLAIN.replace(",", "   "),
    "spaces around cells": PLAIN.replace(",", " , "),
    "quoted decimal commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands with commas": PLAIN.replace("1250.5", '"1,250.5"'),
    "thousands with points": EUROPEAN.replace("1250", "1.250"),
    "thousands with spaces": EUROPEAN.replace("1250", "1\u202f250"),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 with no mark": PLAIN.encode("utf-16-be"),
    "windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": PLAIN.replace("\n", "\r"),
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.strip(),
    "titles": "Export of 3 May, wave 2\n\nid,of the study\n" + PLAIN,
    "excel's hint": "sep=;\n" + EUROPEAN,
    "empty rows": PLAIN.replace("\n", "\n\n,,,,\n"),
    "comments": PLAIN.replace("\n7,0", "\n# moved, in May\n7,0"),
    "trailing separators": PLAIN.replace("\n", ",\n").replace("town,", "town"),
    "header in capitals": PLAIN.replace("id,time,state", " ID ,Time,STATE"),
    "codes as decimals": PLAIN.replace(",0,1,", ",0,1.0,"),
    "row names of R": '"id" "time" "state" "x" "town"\n'
    + "".join(f'"{n}" {line}\n' for n, line in enumerate(PLAIN.replace(",", " ").splitlines()[1:])),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zip": zipped(PLAIN),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(load, way):
    panel = load(SAVED[way], covariates=["x", "town"])
    assert history(panel) == "7 0 well, 7 1 dead, 007 0 well, 007 2.5 ill"
    assert panel.columns["x"].tolist() == [0.25, 0.25, 1250.5, -3]
    assert panel.columns["town"].tolist() == ["Bern", "Bern", "Zürich", "Zürich"]


def test_lines_are_those_of_the_file(load):
    panel = load('Title\n\nid,time,state,note\n1,0,1,"two\nlines"\n\n1,1,2,"a, b"\n,,,\n1,2,3,5" tall\n')
    assert panel.line.tolist() == [4, 7, 9]
    assert [(note.count, note.unit) for note in panel.notes] == [(2, "rows")]


def test_standard_input_and_the_checksum(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode())))
    panel = load_panel(illness_death(), "-")
    assert (panel.source, panel.checksum) == ("standard input", hashlib.sha256(PLAIN.encode()).hexdigest())


@pytest.mark.parametrize(
    ("content", "phrases"),
    [
        ("", ["is empty"]),
        ("\n \n", ["is empty"]),
        ("id,time,state\n", ["no rows"]),
        pytest.param(bytes(range(256)), ["not text"], id="every byte"),
        ("id,time,state / 1,0,1 / 1,\0,2", ["line 3", "zero byte"]),
        pytest.param(gzip.compress(PLAIN.encode())[:30], ["damaged"], id="gzip cut short"),
        ("id,time,state / 1,0,1 / 1,2,5,2", ["line 3", "4 cells"]),
        ("id,time,state,x / 1,0,1,1 / 1,2,2 / 1,2,5,2,1", ["line 3", "3 cells"]),
        ('id,time,state,note / 1,0,1,a / 1,1,1,"b / 1,2,2,c / 1,3,2,d', ["line 3", "quotation mark"]),
        ("id,time,state,time / 1,0,1,0 / 1,2,2,1", ["column 2", "column 4"]),
        ("id,TIME,state,Time / 1,0,1,0 / 1,2,2,1", ["'TIME'", "'Time'"]),
        ("id,times,state / 1,0,1 / 1,2,2", ["no column 'time'", "Did you mean 'times'", "data.time"]),
        (f"id,time,state / {'x' * 201},0,1", ["line 2", "200 characters"]),
        ("id,time,state,time_in_state / 1,0,1,0 / 1,2,2,0", ["built-in"]),
        ('id,time,state / 1,0,1 / 1,"1,250",2', ["line 3", "1,250", "thousands"]),
        ("id;time;state / 1;0;1 / 1;1.250;2", ["line 3", "1.250", "thousands"]),
    ],
)
def test_bad_files_are_refused_with_the_cause(load, content, phrases):
    load.refuses(phrases, content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="nowhere.csv"):
        load_panel(illness_death(), tmp_path / "nowhere.csv")


@pytest.mark.parametrize(("proof", "time"), [("0,5", [1.25, 1250]), ("0.5", [1250, 1.25])])
def test_another_column_settles_the_decimal_mark(load, proof, time):
    for cell, expected in zip(["1,250", "1.250"], time, strict=True):
        assert load(f"id;time;state;x / 1;0;1;{proof} / 1;{cell};2;1").time[1] == expected


def test_numbers_are_read_exactly(load):
    generator = np.random.default_rng(1)
    times = np.sort(generator.random(500) * 10.0 ** generator.integers(-4, 6, 500))
    assert (load("id,time,state\n" + "".join(f"1,{time!r},1\n" for time in times.tolist())).time == times).all()


@pytest.mark.parametrize("stem", ["", "0000000", "é" * 20, "x" * 100])
def test_ids_that_differ_only_at_their_end_stay_apart(load, stem):
    panel = load("id,time,state\n" + "".join(f"{stem}{n},{t},1\n" for t in (0, 1) for n in (10, 9, 11)))
    assert panel.ids.tolist() == [f"{stem}{n}" for n in (9, 10, 11)]


@pytest.mark.parametrize(("one", "other"), [("A1", "a1"), ("7", "7.0")])
def test_ids_that_may_be_one_are_two_with_a_warning(load, one, other):
    panel = load(f"id,time,state / {one},0,1 / {one},1,1 / {other},2,1 / {other},3,1")
    assert panel.n_subjects == 2
    assert "The ids on lines 2 and 4 differ only by case or by a final .0" in panel.warnings[0].text


def test_blocks_do_not_show(load, monkeypatch):
    lines = [f"{n},{t},{1 + t},{n / 7},{'ab'[n % 2]}" for n in range(1500) for t in (0, 1)]
    lines += ["a-very-long-id,0,1, NA ,a long level", "a-very-long-id,1,1,2,b", "a-very-long-id,2,3,2,b"]
    text = "\n".join(["id,time,state,x,group", *lines])
    whole = load(text, covariates=["x", "group"])
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 5000)
    for variant in (text, text.replace("\n700,0", "\n\n700,0")):
        assert content_of(load(variant, covariates=["x", "group"])) == content_of(whole)


@pytest.mark.parametrize("size", [1, 30, 70, 200])
def test_lines_stay_true_across_blocks(load, monkeypatch, size):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", size)
    notes = ["plain", "plain\n", '"two\nlines"', "plain", "plain"]
    text = "id,time,state,note\n" + "".join(f"1,{time},1,{notes[time % 5]}\n" for time in range(60))
    expected = [number for number, line in enumerate(text.split("\n"), 1) if line.startswith("1,")]
    assert load(text).line.tolist() == expected


def test_columns_are_read_below_a_title_without_a_spec(load):
    who, when, _ = read_draft_columns(open_table(load.write("Cohort;;\n;;\nwho;when;what\na;0,5;x\n;;\nb;NA;y\n")))
    assert (who.name, who.levels) == ("who", ["a", "b"])
    np.testing.assert_array_equal(when.values, [0.5, np.nan, np.nan])


def test_rows_with_the_wrong_number_of_cells_are_listed_together(load):
    rows = " / ".join(f"1,{time},1,5" if time % 3 == 1 else f"1,{time},1" for time in range(39))
    load.refuses(["line 3: 4 cells", "line 30: 4 cells", "3 more rows with too many"], f"id,time,state / {rows}")
