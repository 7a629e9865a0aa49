"""What a person sees: one screen of a fit, progress, completion, labelled verdicts, and a result in a notebook."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models import CAV, fit, quiet

from msm_cli import api
from msm_cli.cli import console, progress_line
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.checking.envelopes import _envelope
from msm_cli.diagnose.checking.run import run_checks
from msm_cli.parallel.tasks import Workers
from msm_cli.progress import LongStep, long_step, steps_to_show
from msm_cli.report.methods import methods_text
from msm_cli.report.text_table import TextTable

SPEC = """
states: {well: 1, cav: [2, 3], dead: 4}
data: {subject: PTNUM, time: years, exact_entry: [dead], impossible: keep_previous}
defaults: {covariates: [dage]}
transitions: [well -> cav, well -> dead, cav -> dead]
life_expectancy: {at: [0, 2, 5], until: 15}
intervals: {draws: 20}
labels: {well: Free of CAV, cav: With CAV, dead: Died, dage: Donor's age}
"""
TWO_CAUSES = {
    "states": {"well": 1, "stroke": 2, "other": 3},
    "data": {"exact_entry": ["stroke", "other"]},
    "transitions": ["well -> stroke", "well -> other"],
}
# Two strokes, and four other deaths.
LIVES = pd.DataFrame(
    [row for id, end in enumerate([2, 2, 3, 3, 3, 3, 1]) for row in [(id, 0, 1), (id, id + 1, end)]],
    columns=["id", "time", "state"],
)


def fit_cav(msm, *options):
    Path("cav.yaml").write_text(SPEC, encoding="utf-8")

    return msm("fit", "cav.yaml", CAV, "--no-report", "--jobs", 1, "--format", "table", *options)


@pytest.mark.parametrize("n_profiles", [6, 30])
def test_a_fit_takes_one_screen_and_says_where_the_rest_is(msm, monkeypatch, n_profiles):
    monkeypatch.setenv("COLUMNS", "100")
    profiles = ", ".join(f"p{age}: {{dage: {age}}}" for age in range(20, 20 + n_profiles))
    printed = fit_cav(msm, "--set", f"profiles={{{profiles}}}")
    assert len((printed.out + printed.err).splitlines()) <= 40
    assert "Donor's age" in printed.out and "Free of CAV" in printed.out and "p25" in printed.out
    assert re.search(r"For the rest \(expectancy.*\): msm show results.cav\n", printed.out)
    assert "\x1b" not in printed.out + printed.err and "\r" not in printed.err
    assert f"p{19 + n_profiles}" in msm("show", "results/cav", "--format", "table").out


def test_many_effects_are_cut_short_and_counted(msm, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    rows = [(id, time, state, f"g{id % 50}") for id in range(200) for time, state in [(0, 1), (1 + id % 7, 2)]]
    pd.DataFrame(rows, columns=["id", "time", "state", "group"]).to_csv("many.csv", index=False)
    Path("many.yaml").write_text(
        "states: {a: 1, dead: 2}\ndata: {exact_entry: [dead], categorical: {group: g0}}\n"
        "transitions: {a -> dead: {covariates: [group]}}",
        encoding="utf-8",
    )
    printed = msm("fit", "many.yaml", "many.csv", "--no-report", "--jobs", 1, "--format", "table")
    assert len((printed.out + printed.err).splitlines()) <= 40
    assert printed.out.count("group(g") + int(re.search(r"and (\d+) more", printed.out)[1]) == 49


def test_an_estimate_and_its_limits_have_the_same_decimals_all_the_way_down():
    frame = pd.DataFrame({"estimate": [3.17341, -0.09491, 0], "lower": [1.6, -1.088, 0], "upper": [14.7234, 1.007, 0]})
    assert list(TextTable(frame, None, 4).rows()) == [
        ("3.173", "(1.600, 14.723)"),
        ("-0.095", "(-1.088, 1.007)"),
        ("0.000", "(0.000, 0.000)"),
    ]


def test_the_steps_within_a_counted_step_are_not_shown():
    with long_step("Checking"), long_step("Simulating", total=3), long_step("Fitting"):
        assert [step.label for step in steps_to_show()] == ["Checking", "Simulating"]
    assert steps_to_show() == []


def test_the_time_left_allows_for_parts_that_were_resumed():
    step = LongStep("Bootstrap", total=100, resumed=40, done=50, began=0)
    assert progress_line.step_text(step, now=5).endswith("] 50/100, about 25 s left")


@pytest.mark.skipif(sys.platform == "win32", reason="It has no pseudo-terminals.")
def test_progress_is_drawn_on_a_terminal_and_erased_before_a_message(monkeypatch):
    screen, terminal = os.openpty()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress_line, "QUIET_SECONDS", 0)
    line = progress_line.ProgressLine()
    monkeypatch.setattr(console, "PROGRESS_LINE", line)
    with open(terminal, "w", encoding="cp1252") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with line.drawing(), long_step("Reading"):
            drawn = os.read(screen, 1000).decode()  # waits for the line
            console.say("Done")
        after = ""
        while "Done" not in after:
            after += os.read(screen, 1000).decode()
    os.close(screen)
    assert drawn.startswith("\r\x1b[0KReading (")
    assert "\r\x1b[0KDone" in after


@pytest.mark.parametrize(("typed", "completed"), [("exp", "expectancy"), ("fit --bo", "--bootstrap")])
def test_completion(msm, monkeypatch, typed, completed):
    monkeypatch.setenv("_MSM_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"msm {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    assert msm().out.split() == [completed]


def test_verdicts_have_labels_for_people_and_plain_names_in_files(msm):
    fit_cav(msm, "--set", "life_expectancy=null")
    from_files = quiet(api.load, "results/cav")
    checks = run_checks(from_files.fitted, load_panel(from_files.fitted.spec, CAV), workers=Workers(1))
    plain_names = re.compile(r"\b(well|cav|dead)\b")
    assert sum(bool(plain_names.search(check.verdict)) for check in checks) >= 4
    assert [check.name for check in checks if plain_names.search(check.for_people().verdict)] == []
    assert "3 states (Free of CAV, With CAV and Died)" in methods_text(from_files)


@pytest.mark.parametrize(("early_departure", "cited_time"), [(0.3, 1), (0, 2)])
def test_a_verdict_cites_a_time_with_few_subjects_only_if_no_other_departs(early_departure, cited_time):
    curves = np.random.default_rng(1).normal(0.4, 0.01, size=(100, 1, 2))
    curves[0] = [0.4 + early_departure, 1]
    points = pd.DataFrame({"state": "ill", "time": [1, 2]})
    envelope = _envelope(points, curves, np.full(2, 500), at_risk=np.array([500, 7]), level=0.95)
    verdict = envelope.verdict("It", "for ill")
    assert f"at time {cited_time}," in verdict
    assert ("only 7 are followed" in verdict) == (cited_time == 2)


def test_the_covariance_of_log_rates_is_one_over_their_events():
    covariance = fit(TWO_CAUSES, LIVES).covariance
    assert list(covariance.index) == [("hazard", f"well -> {end}", "intercept") for end in ("stroke", "other")]
    assert covariance.columns.equals(covariance.index)
    assert covariance.to_numpy() == pytest.approx(np.diag([1 / 2, 1 / 4]), abs=1e-3)


def test_coefficients_that_are_held_equal_covary_fully():
    covariance = fit(TWO_CAUSES | {"constraints": [{"equal": "intercept"}]}, LIVES).covariance
    assert covariance.to_numpy() == pytest.approx(np.full((2, 2), 1 / 6), abs=1e-3)


def test_a_result_displays_itself_with_users_text_escaped(tmp_path):
    result = fit(
        TWO_CAUSES | {"title": "<b>x", "labels": {"well": "<i>A & B"}}, LIVES, output=tmp_path / "fit", report=False
    )
    page = result._repr_html_()
    assert "&lt;b&gt;x" in page and "<td>&lt;i&gt;A &amp; B → stroke</td>" in page
    assert "<b>" not in page and "<i>" not in page
    assert quiet(api.load, tmp_path / "fit")._repr_html_() == page
    assert re.fullmatch(r"<Results of \w+: 7 subjects, 2 parameters, -2 log L [\d.]+>", repr(result))
