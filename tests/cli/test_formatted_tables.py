"""Each format is read back, and compared with the tidy CSV or with scipy."""

import codecs
import json
import shutil
import warnings
from pathlib import Path

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from models import quiet
from scipy.linalg import expm

from msm_cli import api
from msm_cli.report.formatted import table_style
from msm_cli.report.overview import overview

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests/fixtures/format_1"
CAV = ROOT / "data_samples/cav.csv"
HOSTILE = "=1+1 & 5% _é|[x]"
GIVEN = f"""
states: [well, ill, dead]
data: {{exact_entry: [dead]}}
transitions:
  well -> ill: {{values: {{intercept: -2}}}}
  well -> dead: {{values: {{intercept: -3}}}}
  ill -> dead: {{values: {{intercept: -1}}}}
labels: {{ill: "{HOSTILE}", dead: "De\\aad ≥ β"}}
"""
FITTED = {
    "states": {"well": 1, "cav": [2, 3], "dead": 4},
    "data": {
        "subject": "PTNUM",
        "time": "years",
        "exact_entry": ["dead"],
        "impossible": "keep_previous",
        "categorical": {"band": "young"},
    },
    "derive": {"band": '"young" if dage < 25 else ("mid" if dage < 40 else "old")'},
    "transitions": {
        "well -> cav": {"covariates": ["band", "sex"]},
        "well -> dead": {"covariates": ["sex"]},
        "cav -> dead": {},
    },
    "intervals": {"draws": 20},
    "labels": {
        "cav": "CAV",
        "band": {"name": "Donor", "levels": {"old": "40+"}},
        "sex": {"levels": {0: "Men", 1: "Women"}},
    },
    "quiet": ["survivors_not_followed"],
}
PREDICT = ("predict", "given.yaml", "--from", 0, "--to", 2)
GENERATOR = np.array([[-np.exp(-2) - np.exp(-3), np.exp(-2), np.exp(-3)], [0, -np.exp(-1), np.exp(-1)], [0, 0, 0]])


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formatted")
    shutil.copy(CAV, folder)
    quiet(api.fit, FITTED, folder / "cav.csv", output=folder / "fit", report=False, jobs=1)
    return folder / "fit"


@pytest.fixture(autouse=True)
def given(tmp_path):
    (tmp_path / "given.yaml").write_text(GIVEN, encoding="utf-8")


def markdown_rows(text):
    rows = [[cell.strip() for cell in line[2:-2].split(" | ")] for line in text.splitlines() if line.startswith("|")]
    return [rows[0], *rows[2:]]


def test_hazard_ratios_have_covariates_down_and_their_references(msm, fit):
    saved = pd.read_csv(fit / "estimates.csv").set_index(["term", "target"])

    def cell(term, target):
        return "{ratio:.2f} ({ratio_lower:.2f}, {ratio_upper:.2f})".format(**saved.loc[term, target])

    out = msm("show", fit, "--table", "ratios", "--wide", "--format", "markdown").out
    assert markdown_rows(out) == [
        ["Covariate", "Level", "well → CAV", "well → dead"],
        ["Donor", "young", "1.00 (reference)", ""],
        ["", "mid", cell("band(mid)", "well -> cav"), ""],
        ["", "40+", cell("band(old)", "well -> cav"), ""],
        ["sex", "Men", "1.00 (reference)", "1.00 (reference)"],
        ["", "Women", cell("sex", "well -> cav"), cell("sex", "well -> dead")],
    ]
    assert "95% confidence intervals" in out


def test_expectancies_have_groups_down_and_states_across(msm, fit):
    question = ("expectancy", fit, "--at", 0, "--until", 10, "--by", "sex", "--from-state", "well")
    tidy = msm(*question).table()
    cells = ["{estimate:.1f} ({lower:.1f}, {upper:.1f})".format(**row) for _, row in tidy.iterrows()]
    out = msm(*question, "--wide", "--digits", 1, "--format", "markdown", "--set", "labels.well=Free").out
    assert markdown_rows(out) == [["sex", "Free", "CAV", "Total"], ["Men", *cells[:3]], ["Women", *cells[3:]]]
    assert "From: Free." in out

    plain = msm(*question, "--wide", "--digits", 1).table()
    assert plain["profile"].tolist() == ["sex=0", "sex=1"]
    assert plain["cav"].tolist() == cells[1::3]


def test_labels_can_change_beside_a_population(msm, fit):
    out = msm("hazards", fit, "--at", 1, "--over", CAV, "--set", "labels.dead=Died", "--format", "table").out
    assert "CAV -> Died" in out


def test_forecasts_have_a_row_for_each_subject(msm):
    Path("people.csv").write_text("id,time,state\n=a,0,well\nb,0,ill\n")
    Path("given.yaml").write_text(GIVEN.replace("data: {", "data: {subject: id, time: time, "), encoding="utf-8")
    table = msm("forecast", "given.yaml", "people.csv", "--ahead", 2, "--wide", "--digits", 8).table()
    table = table.set_index("subject").loc[["'=a", "b"]]
    assert table[["well", "ill", "dead"]].to_numpy() == pytest.approx(expm(2 * GENERATOR)[:2], abs=1e-7)


def test_cycles_are_square_matrices_of_numbers(msm):
    msm("predict", "given.yaml", "--from", 0, "--cycle", "1/2", "--cycles", 2, "-o", "m.xlsx")
    workbook = openpyxl.load_workbook("m.xlsx")
    rows = list(workbook["average"].values)
    for first in (2, 8):
        assert [row[0] for row in rows[first : first + 3]] == list(rows[first - 1][1:])
        assert np.array([row[1:] for row in rows[first : first + 3]]) == pytest.approx(expm(GENERATOR / 2))
    cells = [cell for sheet in workbook for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == HOSTILE} == {"s"}


def test_users_text_stays_text(msm):
    latex = msm(*PREDICT, "--wide", "--format", "latex").out
    assert r"From & well & =1+1 \& 5\% \_é\textbar{}{[}x{]} & De\textbackslash{}x07ad $\geq$ $\beta$ \\" in latex
    assert r"=1+1 \& 5% \_é\|\[x\]" in msm(*PREDICT, "--format", "markdown").out

    msm(*PREDICT, "--wide", "-o", "t.docx")
    [table] = docx.Document("t.docx").tables
    assert [cell.text for cell in table.rows[2].cells] == [HOSTILE, *(f"{p:.3f}" for p in expm(2 * GENERATOR)[1])]


def test_files_for_programs_keep_plain_names_and_every_figure(msm):
    printed = msm(*PREDICT).out
    assert msm(*PREDICT, "-o", "t.csv").out == ""
    assert Path("t.csv").read_text() == printed
    assert {row["to_state"] for row in json.loads(msm(*PREDICT, "--format", "json").out)} == {"well", "ill", "dead"}
    assert msm(*PREDICT, "--digits", 2).table()["estimate"].tolist() == expm(2 * GENERATOR).round(2).ravel().tolist()


def test_a_wide_csv_tells_excel_that_it_is_utf8(msm):
    Path("given.yaml").write_text(GIVEN.replace("well", "sain_é"), encoding="utf-8")
    msm(*PREDICT, "--wide", "-o", "t.csv")
    assert Path("t.csv").read_bytes().startswith(codecs.BOM_UTF8)


@pytest.mark.parametrize("folder", sorted(RELEASED.iterdir()), ids=lambda folder: folder.name)
def test_the_releases_folders_are_shown(msm, folder):
    pd.testing.assert_frame_equal(msm("show", folder).table(), pd.read_csv(folder / "estimates.csv"))
    assert "Baseline hazards" in msm("show", folder, "--format", "table").out
    assert "Baseline hazards" in msm("show", folder, "--wide", "--format", "latex").out


@pytest.mark.parametrize("name", ["cav.csv", "fit/estimates.csv", "fit/life_expectancy.csv", "link.csv"])
def test_no_input_is_written_over(msm, fit, name):
    link = fit.parent / "link.csv"
    if not link.exists():
        link.symlink_to("cav.csv")
    assert "is an input" in msm("hazards", fit, "--at", 1, "-o", fit.parent / name, status=2).err
    assert (fit.parent / "cav.csv").read_bytes() == CAV.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--table", "ratio"), "Did you mean 'ratios'"),
        (("--table", "splines"), "this fit has no splines"),
        (("--table", "ratios,baselines"), "CSV holds one table"),
        (("--digits", -1), "from 0 to 15"),
        (("-o", "t.pdf"), "End its name in"),
        (("-o", "t.md", "--format", "latex"), "is not the format of"),
        (("--set", "level=0.9"), "only labels"),
        (("--set", "labels.band.levels.ancient=Old"), "band has no level 'ancient'"),
    ],
)
def test_bad_requests_are_refused(msm, fit, arguments, message):
    assert message in msm("show", fit, *arguments, status=2).err


def test_a_missing_library_names_the_extra(msm, monkeypatch):
    monkeypatch.setattr(table_style, "find_spec", lambda _: None)
    assert "formats extra" in msm(*PREDICT, "-o", "t.docx", status=2).err


def test_quiet_warnings_stay_in_the_folder_and_off_the_terminal(msm, fit):
    notices = json.loads((fit / "summary.json").read_text())["notices"]
    assert "survivors_not_followed" in [notice["code"] for notice in notices]
    assert "survivors_not_followed" not in msm("show", fit).err

    question = ("expectancy", "given.yaml", "--at", 0, "--until", 1)
    assert "[restricted_expectancy]" in msm(*question).err
    Path("given.yaml").write_text(GIVEN + "quiet: restricted_expectancy", encoding="utf-8")
    assert msm(*question).err == ""


def test_python_formats_some_rows_of_a_prediction(tmp_path):
    table = api.predict(tmp_path / "given.yaml", 0, 2)
    text = api.show(table[table["from_state"] == "well"], wide=True, digits=1, format="markdown")
    assert text.startswith("**Transition probabilities**")
    assert markdown_rows(text)[1][1:] == [f"{p:.1f}" for p in expm(2 * GENERATOR)[0]]
    table.to_parquet(tmp_path / "still_possible.parquet")


def test_a_comparison_goes_to_a_document(msm, fit):
    shutil.copytree(fit, "again")
    msm("compare", fit, "again", "-o", "c.md")
    aic = json.loads((fit / "summary.json").read_text())["aic"]
    heading, first, *_ = markdown_rows(Path("c.md").read_text(encoding="utf-8"))
    assert first[heading.index("AIC")] == f"{aic:.2f}"


def test_a_wide_icer_keeps_its_verdict(msm):
    economics = """
profiles: {usual: {}}
scenarios: {drug: {profile: usual, multiply: {well -> ill: 0.5}}}
rewards: {qaly: {per_time: {well: 1}}, cost: {per_time: {ill: 100}}}
"""
    Path("given.yaml").write_text(GIVEN + economics, encoding="utf-8")
    question = ("rewards", "given.yaml", "--at", 0, "--until", 9, "--from-state", "well", "--contrast", "drug,usual")
    question += ("--cost", "cost", "--effect", "qaly")
    [verdict] = msm(*question).table()["verdict"].dropna()
    [cell] = msm(*question, "--wide").table()["icer"].dropna()
    assert cell.endswith(f"({verdict})")


def raised_by(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [warning for warning in caught if isinstance(warning.message, api.MsmWarning)]


def test_python_heeds_quiet_for_one_call_and_blames_the_users_line(fit):
    for spec, is_raised in [(FITTED, False), (FITTED | {"quiet": []}, True)]:
        raised = raised_by(api.check, spec, CAV)
        assert ("survivors_not_followed" in [warning.message.code for warning in raised]) == is_raised
    assert {warning.filename for warning in raised} == {__file__}
    assert "survivors_not_followed" not in [warning.message.code for warning in raised_by(api.show, api.load(fit))]


def test_labels_reach_the_tables_of_check_and_decode(msm, fit):
    Path("fitted.yaml").write_text(json.dumps(FITTED))
    _, _, checked = msm("check", "fitted.yaml", CAV).out.partition("Times and covariates")
    assert "well -> CAV" in checked
    assert "Donor" in checked
    assert "cav" not in checked
    pd.read_csv(CAV).head(7).to_csv("one.csv", index=False)
    for command in (("decode", fit, "one.csv"), ("check", "fitted.yaml", "one.csv", "--rows")):
        for_people = msm(*command, "--format", "table").out
        assert "CAV" in for_people
        assert "cav" not in for_people
        assert "CAV" not in msm(*command).out


def test_what_is_done_to_other_data_is_said(msm, fit):
    pd.read_csv(CAV).head(400).to_csv("some.csv", index=False)
    assert "some.csv: Recoded" in msm("decode", fit, "some.csv").err
    assert "some.csv: Recoded" in msm("simulate", fit, "--like", "some.csv").err
    assert "data_note" not in msm("decode", fit, CAV).err


@pytest.mark.parametrize("option", ["-o", "--paths"])
def test_a_simulation_is_not_written_over_the_fit_or_its_data(msm, fit, option):
    for file in (fit / "estimates.csv", fit.parent / "cav.csv"):
        assert "is an input here" in msm("simulate", fit, "--like", CAV, option, file, status=2).err


def test_a_check_without_data_reads_the_life_table(msm):
    transitions = {"well -> dead": {"life_table": "only"}}
    table = {"file": "absent.csv", "age": "time", "rate": "rate"}
    spec = {
        "states": ["well", "dead"],
        "data": {"exact_entry": ["dead"]},
        "transitions": transitions,
        "life_table": table,
    }
    Path("s.yaml").write_text(json.dumps(spec))
    assert "absent.csv" in msm("check", "s.yaml", status=2).err


def test_python_takes_none_for_an_option_that_is_not_given(msm):
    nothing = dict.fromkeys(["profile", "until_first", "discount", "from_state", "overrides"])
    pd.testing.assert_frame_equal(
        quiet(api.expectancy, "given.yaml", 0, 1, **nothing), quiet(api.expectancy, "given.yaml", 0, 1)
    )


def test_the_effects_on_class_membership_can_be_wide():
    """As `msm fit` makes them when the screen is nearly full."""
    given = {"values": {"intercept": -2}}
    values = {"class 2": {"intercept": 0, "sex": 1}}
    spec = FITTED | {
        "transitions": dict.fromkeys(FITTED["transitions"], given)
        | {"well -> cav": {"values": {"intercept": -2, "class(2)": 1}}},
        "labels": {"sex": FITTED["labels"]["sex"]},
        "data": FITTED["data"] | {"categorical": {}},
        "derive": {},
        "classes": {"number": 2, "transitions": ["well -> cav"], "covariates": ["sex"], "values": values},
        "fit": {"max_iterations": 0},
    }
    results = quiet(api.fit, spec, CAV, jobs=1)
    assert "records" in overview(results, width=80, other_lines=40).incomplete
    rows = markdown_rows(quiet(api.show, results, table="records", wide=True, format="markdown"))
    assert rows[0][-1] == "class 2"
    assert ["Women", "2.72"] in [row[-2:] for row in rows]
