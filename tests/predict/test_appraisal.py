"""ICERs and net benefits, where the differences are normal inputs and so the answers are known."""

import numpy as np
import pytest
from scipy import stats

from msm_cli import api

pytestmark = pytest.mark.filterwarnings("error::msm_cli.errors.MsmWarning")

ARMS = {"contrast": ["new", "old"], "cost": "cost", "effect": "qaly"}


def trial(gain=1.0, extra=1000.0, gain_sd=0.2):
    return {
        "states": ["well", "dead"],
        "data": {"exact_entry": ["dead"]},
        "transitions": {"well -> dead": {"values": {"intercept": -1}}},
        "profiles": {"new": {"treated": 1}, "old": {"treated": 0}},
        "inputs": {"gain": {"normal": {"mean": gain, "sd": gain_sd}}, "extra": {"normal": {"mean": extra, "sd": 100}}},
        "rewards": {
            "qaly": {"per_time": {"well": 1}, "at_start": "gain * treated"},
            "cost": {"per_time": {"well": 50}, "at_start": "extra * treated"},
        },
    }


def rows(table, reward):
    return table[table["reward"] == reward]


def test_net_benefit_is_normal_and_the_icer_has_fiellers_limits():
    table = api.rewards(trial(), 0, 5, threshold=[900, 1500], draws=10_000, **ARMS)
    net = rows(table, "net_benefit")
    thresholds = np.array([900, 1500])
    spread = np.hypot(0.2 * thresholds, 100)
    assert net["profile"].tolist() == ["new - old"] * 2
    assert net["estimate"].to_numpy() == pytest.approx(thresholds - 1000)
    assert net["std_error"].to_numpy() == pytest.approx(spread, rel=0.03)
    assert net["p_positive"].to_numpy() == pytest.approx(stats.norm.cdf((thresholds - 1000) / spread), abs=0.015)

    z = stats.norm.ppf(0.975)
    fieller = np.sort(np.roots([1 - (0.2 * z) ** 2, -2000, 1000**2 - (100 * z) ** 2]))
    (icer,) = rows(table, "icer").itertuples()
    assert icer.estimate == pytest.approx(1000)
    assert [icer.lower, icer.upper] == pytest.approx(fieller, rel=0.02)
    assert icer.verdict == "costs more, gains more"


def test_the_icers_limits_are_the_thresholds_at_which_the_net_benefit_is_just_significant():
    spec = trial(gain_sd=0.45)  # over 1% of the gains are negative
    (icer,) = rows(api.rewards(spec, 0, 5, **ARMS), "icer").itertuples()
    net = rows(api.rewards(spec, 0, 5, threshold=[icer.lower, icer.upper], **ARMS), "net_benefit")
    assert net["p_positive"].to_numpy() == pytest.approx([0.025, 0.975], abs=0.0011)


def test_an_icer_whose_gain_may_be_zero_has_no_interval():
    with pytest.warns(api.MsmWarning, match="Read the net benefit"):
        table = api.rewards(trial(gain=0.1), 0, 5, threshold=100, **ARMS)
    assert rows(table, "icer")[["std_error", "lower", "upper"]].isna().all(axis=None)
    assert rows(table, "net_benefit")[["lower", "upper"]].notna().all(axis=None)


@pytest.mark.parametrize(("gain", "extra", "verdict"), [(1, -1000, "dominant"), (-1, 1000, "dominated")])
def test_dominance_is_said_in_words(gain, extra, verdict):
    (icer,) = rows(api.rewards(trial(gain, extra), 0, 5, **ARMS), "icer").itertuples()
    assert icer.verdict.startswith(verdict)
    assert icer.lower < -1000 < icer.upper < 0


def test_arms_that_do_not_differ_have_no_icer_and_no_warning():
    table = api.rewards(trial(), 0, 5, overrides="profiles.new.treated=0", threshold=100, **ARMS)
    assert rows(table, "icer")["verdict"].tolist() == ["same cost, same effect"]
    assert rows(table, "icer")["estimate"].isna().all()
    assert rows(table, "net_benefit")["p_positive"].isna().all()


def test_kept_draws_follow_their_inputs():
    table = api.rewards(trial(), [0, 1], 5, threshold=700, keep_draws=True, draws=5, **ARMS)
    icer = rows(table, "icer")
    net = rows(table, "net_benefit")
    assert table["draw"].is_monotonic_increasing
    assert len(icer) == len(net) == 10
    assert icer["estimate"].to_numpy() == pytest.approx(icer["input.extra"] / icer["input.gain"])
    assert net["estimate"].to_numpy() == pytest.approx(700 * net["input.gain"] - net["input.extra"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 1}, "needs both"),
        ({"cost": "cost", "effect": "qaly"}, "compare two arms"),
        (ARMS | {"effect": "qalys"}, "Did you mean 'qaly'"),
        (ARMS | {"effect": "cost"}, "Name two rewards"),
        (ARMS | {"threshold": -1}, "0 or more"),
        ({"discount": "3,5%"}, "Expected a percentage"),
        ({"overrides": "rewards=null"}, "has no `rewards`"),
    ],
)
def test_a_faulty_question_is_refused(options, message):
    with pytest.raises(api.InputError, match=message):
        api.rewards(trial(), 0, 5, **options)


@pytest.mark.parametrize(
    ("options", "texts"),
    [
        ({}, ["qaly", "cost", "new"]),
        (ARMS, ["Plane", "Acceptability"]),
        (ARMS | {"draws": 0}, ["Difference in qaly"]),
        (ARMS | {"draws": 0, "threshold": list(range(8))}, ["thresholds are drawn"]),
    ],
)
def test_the_plots_are_drawn(options, texts, tmp_path):
    api.rewards(trial(), 0, 5, plot=tmp_path / "plot.svg", **{"draws": 20} | options)
    assert [text for text in texts if text not in (tmp_path / "plot.svg").read_text(encoding="utf-8")] == []
