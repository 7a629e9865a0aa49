"""An expression on the rows never comes out true or false by accident."""

import pytest
from panel_examples import history

VISITS = "id,time,state,x,sex,died / 1,0,1,-1,f,2 / 1,1,2,-1,f,2 / 2,0,1,3,m, / 2,1,1,3,m,"
WORDS = "id,time,state / 1,0,Well / 1,1,Ill / 1,2,Ill / 1,3,Dead"


@pytest.mark.parametrize("condition", ["log(x) > 0", "logged > 0", "not copy > 0"])
@pytest.mark.parametrize("key", ["where", "continuous", "events", "prompted_visits"])
def test_an_undefined_condition_is_not_true(load, key, condition):
    blocks = {"derive": {"logged": "log(x)", "copy": "logged"}}
    data = {"follow_up_end": 9}
    if key == "prompted_visits":
        blocks[key] = {"rows": condition}
    else:
        data[key] = {"dead": {"time": "died", "if": condition}} if key == "events" else condition
    load.refuses(["(subject 1)", "a result in it is undefined"], VISITS, data, **blocks)


def test_a_derived_name_passes_on_what_is_undefined_and_what_is_only_infinite(load):
    load.refuses(["high", "undefined"], VISITS, None, ["high"], derive={"logged": "log(x)", "high": "logged > 0"})
    for derive in ({"y": "1 / (x + 1)", "high": "y > 1"}, {"y": "log(x)", "high": "x < 0 or y > 5"}):
        assert load(VISITS, None, ["high"], derive=derive).columns["high"].tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("high", ["first(log(x)) > 0", "last(logged) > 0", "copy > 0", "not first(x > 9 or logged)"])
def test_what_is_undefined_on_another_row_is_not_taken_for_infinity(load, high):
    derive = {"logged": "log(x)", "copy": "first(logged)", "high": high}
    load.refuses(["high", "undefined"], VISITS, None, ["high"], derive=derive)


@pytest.mark.parametrize("woman", ['first(sex) == "{}"', 'last(sex in ["{}"])', 'at_entry == "{}"'])
def test_a_level_is_found_through_other_rows_and_copies(load, woman):
    def loaded(level):
        return load(VISITS, None, ["woman"], derive={"at_entry": "first(sex)", "woman": woman.format(level)})

    assert loaded("F").columns["woman"].tolist() == [1, 1, 0, 0]
    assert not loaded("F").warnings
    assert [notice.code for notice in loaded("female").warnings] == ["level_not_in_data"]


def test_a_derived_level_that_is_misspelt_is_noticed(load):
    def warnings_of(level):
        derive = {"band": '"low" if x < 0 else "middle" if x < 5 else "high"', "top": f'band == "{level}"'}
        return [notice.text for notice in load(VISITS, None, ["top"], derive=derive).warnings]

    assert warnings_of("high") == []
    assert "Did you mean 'high'" in warnings_of("High")[0]


def test_a_date_must_be_quoted_as_year_month_day(load):
    def loaded(date):
        text = "id,time,state,born / 1,01/02/2001,1,13/01/1920 / 1,01/02/2002,2,"
        dates = {"since": "first_visit", "format": "%d/%m/%Y"}
        return load(text, {"dates": dates}, ["y"], derive={"y": f'first(born) == "{date}"'})

    assert (loaded("1920-01-13").columns["y"].tolist(), loaded("1920-01-13").warnings) == ([1, 1], ())
    assert "write a date as 2001-12-31" in loaded("13/01/1920").warnings[0].text


def test_a_code_of_a_state_is_found_whatever_its_case(load):
    states = ["well", "ill", "dead"]
    panel = load(WORDS, {"where": 'state != "Dead"'}, states=states)
    assert (history(panel), panel.warnings) == ("1 0 well, 1 1 ill, 1 2 ill", ())
    events = {"events": {"dead": "died"}, "where": 'state != "DEAD"'}
    panel = load("id,time,state,died / 1,0,well,2 / 1,1,ill,2", events, states=states)
    assert history(panel) == "1 0 well, 1 1 ill"


def test_the_name_of_a_state_is_not_its_code(load):
    text = "id,time,state / 1,0,W / 1,1,I / 1,2,D"
    panel = load(text, {"where": 'state != "dead"'}, states={"well": "W", "ill": "I", "dead": "D"})
    assert "codes: W, I, D" in panel.warnings[0].text


def test_an_event_is_added_to_a_column_that_already_has_its_code(load):
    text = "id,time,state,died / 1,0,well,2 / 1,1,ill,2 / 2,0,well, / 2,1,dead,"
    panel = load(text, {"events": {"dead": "died"}, "continuous": 'state == "dead"'}, states=["well", "ill", "dead"])
    assert panel.continuous.tolist() == [False, False, True, False, True]
