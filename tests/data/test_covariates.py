import numpy as np
import pytest
from panel_examples import counted, history

HEAD = "id,time,state,x / "
GAPS = HEAD + "1,0,1,1 / 1,1,1, / 1,2,2,2 / 1,3,3, / 2,0,1, / 2,1,2,1 / 2,2,2,1 / 3,0,1,1 / 3,1,1, / 3,2,2,"


def column(load, cells, data=None, **blocks):
    return load(HEAD + " / ".join(f"1,{t},1,{cell}" for t, cell in enumerate(cells)), data, ["x"], **blocks)


def test_carry_forward_stays_within_the_subject(load):
    panel = load(GAPS, covariates=["x"])
    assert panel.line.tolist() == [2, 3, 4, 5, 7, 8, 9, 10, 11]
    assert panel.columns["x"].tolist() == [1, 1, 2, 2, 1, 1, 1, 1, 1]
    assert (counted(panel, "blank x", "values"), counted(panel, "no earlier value")) == (4, 1)


def test_drop_rows_keeps_the_rows_that_r_msm_keeps(load):
    # The rows of msm(state ~ time, id, covariates = ~x)$data$mf, in R msm 1.8.2.
    assert (load(GAPS, {"missing_covariates": "drop_rows"}, ["x"]).line - 1).tolist() == [1, 3, 4, 6, 7, 8, 10]


def test_only_values_that_the_model_uses_count(load):
    strict, text = {"missing_covariates": "error", "censored": {99: "alive"}}, HEAD + "1,0,1,{} / 1,1,1,{} / 1,2,{},"
    assert len(load(text.format(1, 2, 3), strict, ["x"]).time) == 3
    load.refuses(["line 3", "x is blank"], text.format(1, "", 3), strict, ["x"])
    selection = {"missing": {"model": "selection", "covariates": ["x"]}}
    assert len(load(text.format("", 1, 99), strict, **selection).time) == 3
    load.refuses(["line 4"], text.format("", 1, ""), strict, **selection)
    wrong = {"misclassification": {"states": {"well": ["ill"]}, "first_state": "certain", "covariates": ["x"]}}
    assert len(load(text.format("", 1, 3), strict, **wrong).time) == 3
    load.refuses(["line 4"], text.format("", 1, 2), strict, **wrong)
    initial = {"initial_state": {"covariates": ["x"]}}
    assert len(load(text.format(1, "", 2), strict, **initial).time) == 3
    assert history(load(text.format("", 1, 2), **initial)) == "1 1 well, 1 2 ill"


def test_a_covariate_of_time_in_state_needs_what_it_rests_on(load):
    transitions = {"well -> ill": None, "well -> dead": None, "ill -> dead": {"covariates": ["dose"]}}
    panel = load(HEAD + "1,0,1, / 1,1,1,2 / 1,2,2,2", transitions=transitions, derive={"dose": "x * time_in_state"})
    assert (set(panel.columns), panel.time.tolist()) == ({"x", "time"}, [1, 2])


def test_undefined_values_are_errors_not_blanks(load):
    load.refuses(["line 2", "log(x)", "x = -1"], HEAD + "1,0,1,-1 / 1,1,2,2", None, ["y"], derive={"y": "log(x)"})


@pytest.mark.parametrize("cell", ["12kg", "n/a?", "1_000", "0x10"])
def test_text_among_numbers_does_not_make_a_factor(load, cell):
    text = HEAD + f"a,0,1,1 / a,1,1,{cell} / a,2,1,3"
    load.refuses(["line 3", "subject a", cell, "data.na", "data.categorical"], text, None, ["x"])
    assert load(text, {"na": [cell]}, ["x"]).columns["x"].tolist() == [1, 1, 3]
    assert load(text, {"categorical": {"x": 1}}, ["x"]).columns["x"].tolist() == ["1", cell, "3"]


def test_many_numbers_among_a_common_word_do_not_make_a_factor(load):
    load.refuses(["'<5'"], HEAD + " / ".join(f"1,{t},1,{x}" for t, x in enumerate(["<5"] * 5 + [6, 7])), None, ["x"])


def test_blank_codes(load):
    assert column(load, [1, "-9.0", "NA", " null "], {"na": {"X": [-9]}}).columns["x"].tolist() == [1, 1, 1, 1]
    assert column(load, ["EU", "NA", "?"], {"na": ["?"]}).columns["x"].tolist() == ["EU", "NA", "NA"]
    assert column(load, ["EU", "NA", "?"]).columns["x"].tolist() == ["EU", "EU", "?"]
    assert load(HEAD + "99,0,1,1 / 99,1,2,99", {"na": [99]}, ["x"]).ids.tolist() == ["99"]


def test_levels_are_sorted_and_merged_aloud(load):
    panel = column(load, ["male", "Female", " male ", "Male", "Female"])
    assert panel.columns["x"].categories.tolist() == ["Female", "male"]
    assert "'male' = 'Male'" in panel.warnings[0].text
    assert column(load, ["TRUE", "false"]).columns["x"].tolist() == [1, 0]
    assert column(load, [3, 1], {"categorical": {"x": 1}}).columns["x"].dtype == np.float64
    load.refuses(["Spell them alike"], HEAD + "1,0,1,1 / 1,1,1,2", {"categorical": {"X": 1}}, ["x"])


def test_comparisons_with_a_level_ignore_case_and_warn_if_it_never_occurs(load):
    text = HEAD + "1,0,1,IHD / 1,1,1,Other / 1,2,1,IHD"
    assert load(text, None, ["y"], derive={"y": 'x == "ihd"'}).columns["y"].tolist() == [1, 0, 1]
    assert "Did you mean 'IHD'" in load(text, None, ["y"], derive={"y": 'x == "IHDD"'}).warnings[0].text


def test_repeated_rows_must_agree_where_it_matters(load):
    load.refuses(["x is 2 here but 1"], HEAD + "1,0,1,1 / 1,0,1,2 / 1,1,2,1", None, ["x"])
    assert load(HEAD + "1,0,1,5 / 1,1,1, / 1,1,1,2 / 1,2,2,1 / 1,2,2,7", None, ["x"]).columns["x"][1] == 2


def test_extra_and_profile_columns_may_be_blank(load):
    text = "id,time,state,x,y,z / 1,0,1,1,,a / 1,1,2,1,2,"
    panel = load(text, None, ["x"], ["z", "twice"], derive={"twice": "2 * y"})
    assert set(panel.columns) == {"x", "y", "z", "twice", "time"}
    np.testing.assert_array_equal(panel.columns["twice"], [np.nan, 4])
    load.refuses(["no column 'w'"], text, None, ["x"], ["w"])


def test_a_recorded_age_is_noticed(load):
    generator = np.random.default_rng(1)
    lines = ["id,time,state,age,count,sex"]
    for subject in range(50):
        start, counts = generator.uniform(60, 80), generator.poisson(generator.exponential(), 4).cumsum()
        times = generator.uniform(1, 3, 4).cumsum()
        lines += [f"{subject},{t},1,{int(start + t)},{n},{subject % 2}" for t, n in zip(times, counts, strict=True)]
    derive = {"old": "age > 75", "now": "first(age) + time - first(time)"}
    panel = load("\n".join(lines), None, ["old", "count", "sex", "now"], derive=derive)
    assert (panel.varying, panel.rising) == ({"age", "old", "count"}, {"age", "old"})
    assert len(panel.warnings) == 1
    assert "first(age) + time - first(time)" in panel.warnings[0].text


@pytest.mark.parametrize(
    "blocks",
    [
        {"classes": {"number": 2, "covariates": ["x"]}},
        {
            "life_table": {"file": "table.csv", "age": "time", "by": ["x"], "rate": "mx"},
            "transitions": {"well -> ill": None, "ill -> dead": {"life_table": "only"}},
        },
    ],
)
def test_blanks_are_dealt_with_in_every_block(load, blocks):
    assert counted(load(GAPS, **blocks), "x is blank, with no earlier value") == 1
    load.refuses(["line 6", "x is blank"], GAPS, {"missing_covariates": "error"}, **blocks)


def test_a_random_effect_has_no_reference_level(load):
    centres = ["a", *["b", "c"] * 20]
    text = HEAD + " / ".join(f"{subject},{time},1,{x}" for subject, x in enumerate(centres) for time in (0, 1))
    assert [notice.code for notice in load(text, None, ["x"]).warnings] == ["stray_reference_level"]
    assert not load(text, None, [{"random": "x"}]).warnings


def test_an_expression_among_the_covariates_is_sent_to_derive(load):
    load.refuses(["no column 'log(x)'", "under derive"], GAPS, None, ["log(x)"])


def test_a_profile_may_name_a_built_in_that_the_model_has_ceased_to_use(load):
    panel = load(
        HEAD + "1,0,1,1 / 1,1,,1 / 1,2,2,1", missing={"model": "at_random"}, profiles={"one": {"previous_missing": 1}}
    )
    assert panel.columns["previous_missing"].tolist() == [0, 0, 1]
