"""Every table that rests on a starting mix shows it: in `start_share`, or else in a note."""

import math
import re

import pytest
import yaml
from scipy.special import expit

SPEC = {
    "states": ["well", "ill", "dead"],
    "data": {"exact_entry": ["dead"]},
    "transitions": {
        "well -> ill": {"covariates": ["x"], "values": {"intercept": -2, "x": 0.5}},
        "ill -> dead": {"values": {"intercept": -1}},
    },
    "initial_state": {"states": ["well", "ill"], "covariates": ["x"], "values": {"ill": {"intercept": -1, "x": 2}}},
}
EXPECTANCY = ("expectancy", "spec.yaml", "--at", 0, "--until", 200)
CONTRAST = ("--contrast", "x=1,x=0")


@pytest.fixture(autouse=True)
def spec_file(tmp_path):
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(SPEC, sort_keys=False), encoding="utf-8")


@pytest.mark.parametrize(
    "options",
    [
        ("--from-state", "marginal"),
        ("--from-state", "marginal", "--format", "table"),
        ("--decompose", "--format", "markdown"),
        ("--wide", "--format", "table"),
    ],
    ids=" ".join,
)
def test_a_hidden_mix_is_given_in_a_note(msm, options):
    shown = msm(*EXPECTANCY, *CONTRAST, *options)
    text = " ".join((shown.out + shown.err).split())
    assert f"Starting mix of x=1: well {expit(-1):.1%}, ill {expit(1):.1%}." in text
    assert f"Starting mix of x=0: well {expit(1):.1%}, ill {expit(-1):.1%}." in text


@pytest.mark.parametrize("options", [(), ("--from-state", "well"), ("--from-state", "well", "--wide")], ids=" ".join)
def test_a_mix_that_is_shown_or_unused_has_no_note(msm, options):
    shown = msm(*EXPECTANCY, *CONTRAST, *options)
    assert "Starting mix" not in shown.out + shown.err


def test_a_mix_that_all_share_is_given_once(msm):
    shown = msm(*EXPECTANCY, *CONTRAST, "--start", "well=0.9,ill=0.1", "--from-state", "marginal")
    assert shown.err.count("Starting mix") == 1
    assert "Starting mix: well 90.0%, ill 10.0%." in shown.err


def test_a_wide_decomposition_ends_with_the_whole_gap(msm):
    table = msm(*EXPECTANCY, *CONTRAST, "--decompose", "--from-state", "ill,well", "--wide", "--digits", 4).table()
    from_well = table[table["from_state"] == "well"]
    assert from_well["source"].tolist() == ["well -> ill", "ill -> dead", "start", "whole gap"]
    mean_stay = [math.exp(2 - 0.5 * x) for x in (1, 0)]
    assert from_well["well"].iloc[-1] == pytest.approx(mean_stay[0] - mean_stay[1], abs=1e-4)


@pytest.mark.parametrize("format", ["table", "markdown"])
def test_a_long_decomposition_gives_each_whole_gap_once(msm, format):
    shown = msm(*EXPECTANCY, *CONTRAST, "--decompose", "--from-state", "well", "--format", format).out
    wholes = [line for line in shown.splitlines() if "whole gap" in line]
    assert len(wholes) == len(["well", "ill", "total"])
    years_well = float(re.findall(r"\d+\.\d+", wholes[0])[-1])
    assert years_well == pytest.approx(math.exp(2) - math.exp(1.5), abs=0.01)
