"""Times that differ by rounding, what may be an origin of dates, and how messages give times."""

import numpy as np
import pytest
from panel_examples import counted, history, illness_death

from msm_cli.data.rounding import same_time
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError
from msm_cli.estimate.readiness import check_model

ROUNDED = [
    (3.3, 1.1 * 3),
    (0.3, 2003.3 - 2003),
    (1 / 3, 0.333333333333333),
    (72.3, float(np.float32(72.3))),
    (72.3, 72.300003),
    (2003.3, float(np.float32(2003.3))),
    (70 + 1 / 3, 70.333336),
]
DISTINCT = [
    (1_700_000_000, 1_700_000_001),
    (1_700_000_000, 1_700_000_000.001),
    (1.7e15, 1.7e15 + 1),
    (0, 1e-300),
    (1e-12, 2e-12),
    (72.3, 72.300001),
    (1, 1.0000001),
    (19000.25, 19000.25 + 1 / 86400),
]


@pytest.mark.parametrize(("one", "other"), ROUNDED)
def test_visits_events_and_ends_meet_despite_rounding(load, one, other):
    for row, given in ((one, other), (other, one)):
        head = f"id,time,state,given / 1,0,1,{given} / 1,{row},2,{given}"
        repeat = load(f"{head} / 1,{given},2,{given}")
        death = load(head, {"events": {"dead": "given"}})
        end = load(head, {"follow_up_end": "given"})
        assert repeat.time.tolist() == [0, min(one, other)]
        assert death.time.tolist() == [0, row, row]
        assert (end.time.tolist(), end.recorded.tolist()) == ([0, row], [0, 1])
        assert [counted(panel, "rounding", "values") for panel in (repeat, death, end)] == [1, 1, 1]


@pytest.mark.parametrize(("one", "other"), DISTINCT)
def test_close_times_stay_distinct(one, other):
    assert not same_time(np.array([one, other], float), np.array([other, one], float)).any()


def test_an_end_that_is_worked_out_on_each_row_is_one_end(load):
    text = "id,time,state,left / 1,0,1,0.3 / 1,0.1,2,0.2"
    panel = load(text, {"follow_up_end": "end"}, derive={"end": "time + left"})
    assert history(panel) == "1 0 well, 1 0.1 ill, 1 0.3 alive"


BORN = "id,time,state,birth,year,age / 1,2000-01-01,1,1990-01-01,1990,10 / 1,2001-01-01,2,1990-01-01,1990,11"
SINCE = {"dates": {"since": "born", "unit": "days"}}


@pytest.mark.parametrize("born", ["year + 0", "1990", "first(time) - birth"])
def test_a_derived_number_is_not_a_date(load, born):
    load.refuses(["data.dates.since", "born is a number"], BORN, SINCE, derive={"born": born})


@pytest.mark.parametrize(("born", "days"), [("birth + 2", 3650), ("first(time) - 365 * first(age)", 3650)])
def test_a_date_may_be_derived_from_a_date(load, born, days):
    assert load(BORN, SINCE, derive={"born": born}).time[0] == days


def test_messages_give_the_dates_of_the_file(load):
    dates = {"dates": {"since": "first_visit"}}
    load.refuses(
        ["well at time 2004-03-15 after ill at time 2003-02-01"],
        "id,time,state / 1,2003-02-01,2 / 1,2004-03-15,1",
        dates,
    )
    text = "id,time,state,died / 1,01/02/2003,1,05/06/2007 / 1,15/03/2004,1,06/06/2007"
    data = {"dates": {"since": "first_visit", "format": "%d/%m/%Y"}, "events": {"dead": "died"}}
    load.refuses(["06/06/2007 here but 05/06/2007"], text, data)


SOUND = "id,time,state / 1,0,1 / 1,1,2 / 1,2,3 / "


@pytest.mark.parametrize("form", ["weibull", "lognormal"])
@pytest.mark.parametrize(
    ("rows", "time", "said", "unsaid"),
    [
        ("2,0,1 / 2,0,3", {}, ["line 6", "a later time"], ["time.grid", "midpoint"]),
        ("2,-1,1 / 2,1,1", {}, ["line 5", "below the earliest time, -1"], ["time.grid", "midpoint"]),
        ("2,0,1 / 2,1,1", {"grid": "visits", "evaluate": "left"}, ["at time 0", "midpoint"], ["a later time"]),
        ("2,0,1 / 2,0,3", {"grid": "visits", "evaluate": "midpoint"}, ["line 6", "a later time"], ["midpoint"]),
    ],
)
def test_a_hazard_needed_at_zero_names_the_row_and_a_new_remedy(load, form, rows, time, said, unsaid):
    spec = illness_death(defaults={"hazard": form}, time=time)
    with pytest.raises(InputError) as caught:
        check_model(spec, load_panel(spec, load.write(SOUND + rows)))
    assert [phrase for phrase in [*said, *unsaid] if phrase in str(caught.value)] == said


def test_a_message_from_the_likelihood_gives_a_date_too(load):
    spec = illness_death({"dates": {"since": "first_visit"}}, defaults={"hazard": "weibull"})
    text = "id,time,state / 1,2001-01-01,1 / 2,2003-01-01,1 / 2,2004-01-01,2 / 3,2005-06-07,1 / 3,2005-06-07,3"
    with pytest.raises(InputError, match=r"line 6 .*2005-06-07"):
        check_model(spec, load_panel(spec, load.write(text)))


@pytest.mark.parametrize(("label", "codes"), [("Month", ["unit_differs"]), ("year", []), ("years of age", [])])
def test_the_label_of_time_must_not_contradict_the_unit_of_the_dates(load, label, codes):
    text = "id,time,state / 1,2001-01-01,1 / 1,2002-01-01,2"
    panel = load(text, {"dates": {"since": "first_visit"}}, time={"unit": label})
    assert [notice.code for notice in panel.warnings] == codes
