"""How outcomes are read, in every layout, and what is refused."""

import numpy as np
import pytest

from msm_cli.errors import InputError
from tests.panel_examples import Loader, history, illness_death

HIDDEN = {"states": {"well": None, "ill": None, "dead": 3}, "initial_state": {"states": ["well"]}}
ALIVE_CODE = {"data": {"censored": {99: "alive"}}}
NAN = np.nan


@pytest.fixture
def load(tmp_path):
    return Loader(tmp_path)


def with_y(family="normal", **keys):
    return HIDDEN | {"outcomes": {"y": {"family": family, **keys}}}


@pytest.mark.parametrize(
    ("family", "value", "phrase"),
    [
        ("poisson", "-1", "a whole number, 0 or more"),
        ("negative_binomial", "1.5", "a whole number, 0 or more"),
        ("beta", "1", "strictly between 0 and 1"),
        ("gamma", "0", "above 0"),
        ("lognormal", "-2", "above 0"),
        ("normal", "inf", "finite"),
        ("normal", "high", "not a number"),
    ],
)
def test_a_value_that_the_family_cannot_give_is_refused_with_its_line(load, family, value, phrase):
    load.refuses(["line 3", phrase], f"id,time,state,y / 1,0,, / 1,1,,{value} / 1,2,3,", **with_y(family))


def test_other_faults_name_their_line(load):
    load.refuses(["line 3", "recorded as dead"], "id,time,state,y / 1,0,,4 / 1,1,3,999", **with_y())
    load.refuses(["line 3", "only 5 trials"], "id,time,state,y / 1,0,,4 / 1,1,,6", **with_y("binomial", trials=5))
    by_column = with_y("binomial", trials="n")
    load.refuses(["line 2", "only 3 trials"], "id,time,state,y,n / 1,0,,4,3 / 1,1,,6,7", **by_column)
    load.refuses(["line 3", "the trials of y"], "id,time,state,y,n / 1,0,,4,5 / 1,1,,1,", **by_column)
    load.refuses(["line 3", "at the same time 0"], "id,time,state,y / 1,0,,4 / 1,0,,5 / 1,1,,5", **with_y())
    load.refuses(["line 3", "Give the row its time"], "id,time,state,y / 1,0,,4 / 1,,,5 / 1,1,,5", **with_y())


@pytest.mark.parametrize(
    ("blocks", "phrase"),
    [
        (with_y("binomial"), "needs `trials`"),
        (with_y(trials=3), "no effect without 'family: binomial'"),
        (with_y(covariates=["y"]), "cannot explain itself"),
        ({key: with_y()[key] for key in ("states", "outcomes")}, "say where subjects start"),
        ({key: with_y()[key] for key in ("states", "outcomes")} | ALIVE_CODE, "say where subjects start"),
        (HIDDEN | {"outcomes": {"time": {"family": "normal"}}}, "cannot be an outcome too"),
    ],
)
def test_specs_that_are_refused(blocks, phrase):
    with pytest.raises(InputError, match=phrase):
        illness_death(**blocks)


def test_a_file_with_no_deaths_is_told_to_add_a_blank_state_column(load):
    load.refuses(["no column 'state'", "add it as a blank column"], "id,time,y / 1,0,4 / 1,1,5", **with_y())


def test_no_state_column_is_needed_and_added_rows_copy_no_outcome(load):
    blocks = with_y() | {"states": {"well": None, "ill": None, "dead": None}}
    data = {"events": {"dead": "died"}, "follow_up_end": 5}
    panel = load("id,time,y,died / 1,0,4,2 / 1,1,5,2 / 2,0,6, / 2,1,,", data, **blocks)
    assert history(panel) == "1 0 measured, 1 1 measured, 1 2 dead, 2 0 measured, 2 1 missing, 2 5 alive"
    np.testing.assert_array_equal(panel.outcomes["y"], [4, 5, NAN, 6, NAN, NAN])


def test_an_outcome_that_is_a_covariate_too_keeps_its_blanks(load):
    panel = load("id,time,state,y / 1,0,,4 / 1,1,, / 1,2,,6", covariates=["y"], **with_y())
    np.testing.assert_array_equal(panel.columns["y"], [4, 4, 6])
    np.testing.assert_array_equal(panel.outcomes["y"], [4, NAN, 6])


def test_blank_rows_are_dropped_only_if_the_spec_says_so(load):
    panel = load("id,time,state,y / 1,0,,4 / 1,1,, / 1,2,,6", **with_y(), missing={"model": "ignore"})
    assert history(panel) == "1 0 measured, 1 2 measured"


def test_rows_at_one_time_may_hold_different_outcomes(load):
    blocks = HIDDEN | {"outcomes": {"y": {"family": "normal"}, "z": {"family": "poisson"}}}
    panel = load("id,time,state,y,z / 1,0,,4, / 1,0,,,2 / 1,0,,4, / 1,1,,5,1", **blocks)
    assert sorted(panel.outcomes["y"][~np.isnan(panel.outcomes["y"])]) == [4, 5]
    assert np.nansum(panel.outcomes["z"]) == 3


def test_a_wide_file_gives_a_value_for_each_wave_or_one_for_the_line(load):
    blocks = HIDDEN | {"outcomes": {"y": {"family": "normal"}, "z": {"family": "poisson"}}}
    wide = {"wide": {"time": "t{wave}", "state": "s{wave}", "y": "y{wave}"}}
    panel = load("id,z,t1,s1,y1,t2,s2,y2,t3,s3,y3 / 1,7,0,,4,1,,5,2,3, / 2,8,0,,6,1,,,2,,9", wide, **blocks)
    np.testing.assert_array_equal(panel.outcomes["y"], [4, 5, NAN, 6, NAN, 9])
    np.testing.assert_array_equal(panel.outcomes["z"], [7, NAN, NAN, 8, NAN, NAN])


def test_a_stay_or_a_record_gives_its_value_once(load):
    outcomes = {"y": {"family": "normal"}}
    spells = {"spells": {"start": "a", "stop": "b", "from": "s", "to": "e"}}
    panel = load("id,a,b,s,e,y / 1,0,1,1,2,4 / 1,1,3,2,3,5", spells, outcomes=outcomes)
    np.testing.assert_array_equal(panel.outcomes["y"], [4, 5, NAN])
    records = {"records": [{"time": "a", "state": "well"}, {"time": "b", "state": "dead"}]}
    panel = load("id,a,b,y / 1,0,1,4 / 2,0,3,5", records, outcomes=outcomes)
    np.testing.assert_array_equal(panel.outcomes["y"], [4, NAN, 5, NAN])


def test_a_categorical_outcome_may_have_a_word_among_numbers(load):
    panel = load("id,time,state,y / 1,0,1,1 / 1,1,1,2 / 1,2,1,3+", outcomes={"y": {"family": "categorical"}})
    assert list(panel.outcomes["y"]) == ["1", "2", "3+"]
