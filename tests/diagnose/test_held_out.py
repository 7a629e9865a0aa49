"""Each record of other data, predicted from the rows before it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from kinds import DESIGN, KINDS, MARKOV, MOVES
from scipy.linalg import expm

from msm_cli import api
from msm_cli.api.sources import open_model
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.checking.held_out import held_out_checks

LARGE = {"simulate": DESIGN | {"subjects": 1500}}
MODELS = {kind: KINDS[kind] for kind in ("markov", "selection", "misclassified", "semi_markov", "weighted")}
MODELS["undated"] = MARKOV | {"data": MARKOV["data"] | {"exact_entry": []}}
MODELS["dated_onsets"] = MARKOV | {"data": MARKOV["data"] | {"exact_entry": ["ill", "dead"]}}


def checks_of(spec, data, state_table=None):
    fitted = open_model(spec)
    panel = load_panel(fitted.spec, data)
    table = panel.state_table() if state_table is None else state_table
    return held_out_checks(fitted, panel, table, np.random.default_rng(1))


@pytest.mark.parametrize("kind", MODELS)
def test_the_true_model_is_calibrated(kind):
    calibration, scores = checks_of(MODELS[kind], api.simulate(MODELS[kind] | LARGE, seed=1))
    assert not calibration.flagged and not scores.flagged
    overall = calibration.table.query("group == 'all'")
    np.testing.assert_allclose(overall["observed"], overall["predicted"], rtol=0.08)


@pytest.mark.parametrize(
    "wrong",
    [
        {"well -> dead": {"values": {"intercept": -1.8}}},
        {"well -> ill": {"covariates": ["x"], "values": {"intercept": -1.3, "x": -0.5}}},
    ],
)
def test_a_wrong_model_is_flagged(wrong):
    calibration, scores = checks_of(MARKOV | {"transitions": MOVES | wrong}, api.simulate(MARKOV | LARGE, seed=1))
    assert calibration.flagged and scores.flagged


def test_scores_by_hand():
    rates = np.array([[-0.4, 0.3, 0.1], [0, -0.5, 0.5], [0, 0, 0]])
    logs = {"well -> ill": np.log(0.3), "well -> dead": np.log(0.1), "ill -> dead": np.log(0.5)}
    moves = {move: {"values": {"intercept": float(value)}} for move, value in logs.items()}
    spec = {"states": MARKOV["states"], "data": MARKOV["data"], "transitions": moves}
    data = pd.DataFrame({"id": [1, 1, 2, 2], "time": [0, 2, 0, 1], "state": [1, 2, 1, 3]})
    state_table = pd.DataFrame({"from_state": ["well"], "well": [6], "ill": [3], "dead": [1]})
    calibration, scores = checks_of(spec, data, state_table)

    at_visit = expm(2 * rates)[0, :2]
    at_death = expm(rates)[0, :2]
    ill = at_visit[1] / at_visit.sum()
    of_events = -np.log(at_visit.sum() * (at_death @ rates[:2, 2])) / 2
    np.testing.assert_allclose(scores.table["model"], [-np.log(ill), 2 * (1 - ill) ** 2, of_events])
    crude_rate = 1.5 / 11 / 1.5
    crude = [-np.log(0.35), 2 * 0.65**2, (3 * crude_rate - np.log(crude_rate)) / 2]
    np.testing.assert_allclose(scores.table["crude"], crude)
    assert calibration.table["expected_count"].iloc[-1] == pytest.approx(-np.log(at_visit.sum() * at_death.sum()))


def test_only_other_data_get_these_checks():
    spec = {key: MARKOV[key] for key in ("states", "data", "transitions")}
    own = api.simulate(MARKOV, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", api.MsmWarning)
        fit = api.fit(spec, own, report=False)
        assert "calibration" not in api.diagnose(fit, own, jobs=1)
        verdicts = api.diagnose(fit, api.simulate(MARKOV, seed=2), jobs=1)["verdicts"].set_index("check")
    assert not verdicts.loc[["calibration", "scores"], "flagged"].any()
