"""`data.visits_stop_in`: scans stop at progression, and deaths are still followed."""

import numpy as np
import pandas as pd
import pytest

from msm_cli import api
from msm_cli.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::msm_cli.errors.MsmWarning")

SPEC = {
    "states": {"stable": 1, "progressed": 2, "dead": 3},
    "data": {"exact_entry": ["dead"], "censored": {99: "alive"}},
    "transitions": {
        "stable -> progressed": {"values": {"intercept": -1.0}},
        "stable -> dead": {"values": {"intercept": -3.0}},
        "progressed -> dead": {"values": {"intercept": -1.2}},
    },
    "simulate": {
        "subjects": 600,
        "visits": {"every": 0.5, "until": 6, "jitter": 0.1},
        "follow_up": {"uniform": [2, 6]},
    },
}
STOP = ["data.visits_stop_in=[progressed]"]


def after_progression(data):
    progressed = data["state"] == 2
    return progressed.groupby(data["id"]).cumsum() > progressed


def stopped_by_hand(data, closing_code=99):
    is_later = after_progression(data)
    is_last = ~data["id"].duplicated(keep="last")
    state = data["state"].mask(is_later & (data["state"] != 3), closing_code)
    return data.assign(state=state)[~is_later | is_last].reset_index(drop=True)


def flagged(data, settings):
    verdicts = api.diagnose(api.fit(SPEC, data, overrides=settings), data, jobs=1)["verdicts"]
    return set(verdicts.loc[verdicts["flagged"], "check"])


@pytest.fixture(scope="module")
def every_scan():
    return api.simulate(SPEC, seed=1)


def test_a_design_loses_the_later_visits_and_nothing_else(every_scan):
    pd.testing.assert_frame_equal(api.simulate(SPEC, overrides=STOP, seed=1), stopped_by_hand(every_scan))


@pytest.mark.parametrize("closing_code", [99, 2])
def test_the_right_model_is_flagged_only_without_the_key(every_scan, closing_code):
    data = stopped_by_hand(every_scan, closing_code)
    assert "moves" in flagged(data, [])
    assert flagged(data, STOP) == set()


def test_a_wrong_model_is_still_flagged():
    rising = "transitions.stable -> progressed={hazard: gompertz, values: {intercept: -2.2, slope: 0.7}}"
    assert "moves" in flagged(api.simulate(SPEC, overrides=[*STOP, rising], seed=2), STOP)


def test_a_copy_of_a_study_has_as_many_scans_as_its_design_gives():
    def scans(data):
        return np.bincount(data["state"], minlength=3)[1:3]

    real = api.simulate(SPEC, overrides=STOP, subjects=20_000, seed=3)
    copy = api.simulate(SPEC, overrides=STOP, like=real, seed=4)
    np.testing.assert_allclose(scans(copy), scans(real), rtol=0.02)
    assert set(copy.loc[after_progression(copy), "state"]) == {3, 99}


def test_data_that_contradict_the_key_are_warned_of(every_scan):
    def codes(data):
        return [notice["code"] for notice in api.fit(SPEC, data, overrides=STOP).summary["notices"]]

    assert codes(every_scan) == ["visits_do_not_stop"]
    assert codes(stopped_by_hand(every_scan, closing_code=2)) == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["data.visits_stop_in=[progresed]"], "Did you mean 'progressed'"),
        (["data.visits_stop_in=[dead]"], "is absorbing"),
        ([*STOP, "data.continuous=true"], "no effect"),
        ([*STOP, "data.censored=null", "simulate.follow_up=null"], "Survivors need a row after their visits stop"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        api.simulate(SPEC, overrides=settings)
