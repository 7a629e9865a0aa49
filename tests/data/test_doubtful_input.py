"""Files and specs that could be read in two ways: the reading is right, or there is an error."""

import pandas as pd
import pytest

from msm_cli.data.drafting.draft import draft_spec
from msm_cli.errors import InputError
from msm_cli.spec.load import spec_from_text

YEARS = "id,entered,died / 1,2000,2004 / 2,2001,2003"
DAYS = "id,entry,day,state / 1,2000-01-01,0,1 / 1,2000-01-01,30,2"


@pytest.mark.parametrize("time", ["date(died, 1, 1)", "death + 1", "death if died > 2003 else 3"])
def test_a_date_in_records_needs_data_dates(load, time):
    records = [{"time": 0, "state": "well"}, {"time": time, "state": "dead"}]
    load.refuses(["is a date", "data.dates"], YEARS, {"records": records}, derive={"death": "date(died, 1, 1)"})


def test_a_difference_of_dates_in_records_does_not(load):
    records = [{"time": 0, "state": "well"}, {"time": "date(died, 1, 1) - date(entered, 1, 1)", "state": "dead"}]
    assert load(YEARS, {"records": records}).time.tolist() == [0, 1461, 0, 730]


def test_a_number_added_to_a_date_for_the_time_has_no_doubtful_unit(load):
    derive = {"time": "entry + day"}
    load.refuses(["days or years"], DAYS, {"dates": {"since": "first_visit"}}, derive=derive)
    assert load(DAYS, {"dates": {"since": "first_visit", "unit": "days"}}, derive=derive).time.tolist() == [0, 30]


def test_imputations_may_shift_counts_but_not_change_their_total(load):
    lines = "m,id,time,state,n / 1,1,0,1,2 / 1,1,1,2,2 / 1,2,0,1,3 / 1,2,1,3,3 / 2,1,0,1,3 / 2,1,1,2,3"
    data = {"imputation": "m", "count": "n"}
    assert load(f"{lines} / 2,2,0,1,2 / 2,2,1,3,2", data).n_subjects == 5
    load.refuses(["add up to 5", "6 in imputation 2 (from line 6)"], f"{lines} / 2,2,0,1,3 / 2,2,1,3,3", data)


@pytest.mark.parametrize(
    ("more_moves", "exact_entry"),
    [({}, ()), ({(1, 4): 30}, ("dead",)), ({(2, 1): 5}, ("dead",))],
    ids=["a scale", "the last state comes from any grade", "only the last state is for good"],
)
def test_the_last_grade_of_a_scale_is_not_drafted_as_a_death(more_moves, exact_entry):
    moves = {(1, 2): 50, (1, 3): 15, (1, 4): 5, (2, 3): 35, (2, 4): 15, (3, 4): 35} | more_moves
    histories = [(source, source, target) for (source, target), count in moves.items() for _ in range(count)]
    rows = [(subject, *visit) for subject, states in enumerate(histories) for visit in enumerate(states)]
    spec = spec_from_text(draft_spec(pd.DataFrame(rows, columns=["id", "time", "state"])))
    assert spec.data.exact_entry == exact_entry
    assert ("state_1 -> dead" in spec.transitions) == bool(exact_entry)
    assert "state_1 -> state_4" not in spec.transitions


def linked_lines(states):
    """Each line has the time and state before and after, under names that give nothing away."""
    lines = []
    for subject in range(10):
        times = [0, 1.5 + subject, 20.25 + subject, 40.5 + subject]
        lines += [(subject, times[k], times[k + 1], states[k], states[k + 1]) for k in range(len(states) - 1)]
    return pd.DataFrame(lines, columns=["id", "inicio", "fin", "de", "a"])


@pytest.mark.parametrize("states", [[1, 2, 3], ["sano", "enfermo", "muerto"]])
def test_stays_are_known_by_their_values(states):
    spells = spec_from_text(draft_spec(linked_lines(states))).data.spells
    assert (spells.start, spells.stop, spells.source, spells.target) == ("inicio", "fin", "de", "a")


def test_visits_with_a_copy_of_the_last_state_are_not_stays():
    assert "spells:" not in draft_spec(linked_lines([1, 1, 2, 3]))


def test_the_numbers_of_waves_are_not_the_states_of_stays():
    lines = linked_lines([1, 2, 3, 4]).rename(columns={"de": "last_wave", "a": "wave"})
    with pytest.raises(InputError, match="no column looks like a state"):
        draft_spec(lines)
