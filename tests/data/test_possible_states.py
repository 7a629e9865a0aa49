"""What each row leaves possible."""

import numpy as np
import pandas as pd
import pytest
from panel_examples import DEAD, ILL, WELL, counted, history, illness_death
from scipy.linalg import expm

from msm_cli.data.steps import check_data

HEAD = "id,time,state / "
CENSORED = {"censored": {99: "alive"}}


def test_earlier_rows_narrow_a_censored_one(load):
    panel = load(HEAD + "1,0,1 / 1,1,99 / 1,2,2 / 1,3,99 / 1,4,3", CENSORED)
    assert panel.allowed.tolist() == [WELL, WELL | ILL, ILL, WELL | ILL, DEAD]
    assert panel.possible.tolist() == [WELL, WELL | ILL, ILL, ILL, DEAD]
    load.refuses(["line 5", "ill -> well", "keep_previous"], HEAD + "1,0,2 / 1,1,99 / 1,2,99 / 1,3,1", CENSORED)


def test_exact_entry_to_a_living_state(load):
    panel = load(HEAD + "1,0,1 / 1,1,99 / 1,2,2 / 1,3,2", CENSORED | {"exact_entry": ["ill", "dead"]})
    assert (panel.possible.tolist(), panel.jump.tolist()) == ([WELL, WELL, ILL, ILL], [False, False, True, False])
    chain = ["well -> ill", "ill -> dead"]
    load.refuses(["enters ill"], HEAD + "1,0,1 / 1,1,3", {"exact_entry": ["ill", "dead"]}, transitions=chain)
    wrong = {"states": {"well": ["ill"]}, "first_state": "certain"}
    load.refuses(["exact_entry"], HEAD + "1,0,1 / 1,1,2", {"exact_entry": ["ill", "dead"]}, misclassification=wrong)


def test_undated_deaths_are_no_jumps(load):
    panel = load("id,time,state,vague / 1,0,1, / 1,1,3,1 / 2,0,1, / 2,1,3,0", {"undated": "vague"})
    assert panel.jump.tolist() == [False, False, False, True]


def test_an_exact_death_cannot_follow_a_row_that_leaves_only_death(load):
    load.refuses(["line 4", "had died by then"], HEAD + "1,0,2 / 1,1,13 / 1,2,3", {"censored": {13: ["well", "dead"]}})


def test_the_first_row_in_an_exact_state_is_an_entry_after_an_uncertain_start(load):
    data = CENSORED | {"exact_entry": ["ill", "dead"]}
    panel = load(HEAD + "1,0,99 / 1,1,2 / 1,2,2", data, initial_state={})
    assert panel.jump.tolist() == [False, True, False]
    assert "already there: 1 in all, such as line 3" in panel.warnings[0].text


def test_a_death_of_unknown_cause_is_an_exact_entry(load):
    data = {"exact_entry": ["heart", "other"], "censored": {9: ["heart", "other"]}}
    blocks = {"states": {"well": 1, "heart": 2, "other": 3}, "transitions": ["well -> heart", "well -> other"]}
    panel = load(HEAD + "1,0,1 / 1,1,9 / 1,2,9", data, **blocks)
    assert (panel.possible.tolist(), panel.jump.tolist()) == ([1, 6], [False, True])


def test_continuous_observation(load):
    panel = load(HEAD + "1,0,1 / 1,1,1 / 1,2,2 / 1,3,99", CENSORED | {"continuous": True})
    assert (panel.possible.tolist(), panel.jump.tolist()) == ([WELL, WELL, ILL, ILL], [False, False, True, False])
    near = {"continuous": "state == 3 and time_since_previous <= 2"}
    panel = load(HEAD + "1,0,1 / 1,1, / 1,3,3 / 2,0,1 / 2,3,3", near, missing={"model": "at_random"})
    assert panel.continuous.tolist() == [False, False, True, False, False]
    load.refuses(["line 4", "density"], HEAD + "1,0,1 / 1,1,99 / 1,2,2", CENSORED | {"continuous": "time > 1"})
    load.refuses(["one move"], HEAD + "1,0,1 / 1,1,3", {"continuous": True}, transitions=["well -> ill", "ill -> dead"])


def test_keep_previous_cascades_and_passes_over_missed_visits(load):
    text = HEAD + "1,0,2 / 1,1,1 / 1,2,1 / 1,3, / 1,4,1 / 1,5,3 / 2,0,1 / 2,1,1"
    panel = load(text, {"impossible": "keep_previous"}, missing={"model": "at_random"})
    assert history(panel) == "1 0 ill, 1 1 ill, 1 2 ill, 1 3 missing, 1 4 ill, 1 5 dead, 2 0 well, 2 1 well"
    assert counted(panel, "well cannot follow ill") == 3


def test_misclassification_widens_the_rows_that_are_not_certain(load):
    block = {"states": {"ill": ["well"]}, "first_state": "certain", "certain": "time == 1"}
    panel = load(HEAD + "1,0,1 / 1,1,1 / 1,2,1 / 1,3,2 / 1,4,1 / 1,5,3", misclassification=block)
    assert panel.certain.tolist() == [True, True, False, False, False, True]
    assert panel.possible.tolist() == [WELL, WELL, WELL | ILL, ILL, ILL, DEAD]


def test_initial_state_cuts_first_rows_and_keeps_lone_ones(load):
    blocks = {"states": {"well": 1, "ill": 2, "dead": 3, "worse": 4}, "initial_state": {"states": ["well", "ill"]}}
    blocks["transitions"] = ["well -> ill", "ill -> worse", "worse -> dead"]
    assert load(HEAD + "1,0,99 / 2,0,2", CENSORED, **blocks).possible.tolist() == [WELL | ILL, ILL]
    load.refuses(["line 2", "initial_state.states"], HEAD + "1,0,4 / 1,1,4", CENSORED, **blocks)


@pytest.mark.parametrize("seed", range(20))
def test_possible_states_are_those_with_positive_probability(seed):
    generator, size = np.random.default_rng(seed), 5
    rates = (generator.random((size, size)) < 0.2) | np.eye(size, k=1, dtype=bool)
    rates[-1] = False
    np.fill_diagonal(rates, False)
    sets = {str(state): [state] for state in range(size - 1)} | {"a": [0, 2], "b": [1, 2, 3]}
    spec = illness_death(
        {"exact_entry": [], "censored": {code: [f"s{n}" for n in sets[code]] for code in "ab"}},
        states={f"s{state}": state for state in range(size)},
        transitions=[f"s{one} -> s{other}" for one, other in np.argwhere(rates)],
    )
    step = expm(rates - np.diag(rates.sum(axis=1)))
    for _ in range(10):
        codes = ["1", *generator.choice(list(sets), 4, p=[0.1, 0.1, 0.1, 0.1, 0.3, 0.3]).tolist()]
        vector, expected = np.eye(size)[1], [2]
        for code in codes[1:]:
            vector = vector @ step * np.isin(np.arange(size), sets[code])
            expected.append(int((vector > 1e-12) @ 2 ** np.arange(size)))
        panel, problems = check_data(spec, pd.DataFrame({"id": 1, "time": range(5), "state": codes}))
        if 0 in expected:
            assert f"line {expected.index(0) + 1} " in problems[0]
        else:
            assert panel.possible.tolist() == expected


def test_a_watched_move_is_not_taken_for_a_wrong_record(load):
    rows = "id,time,state,moved / 1,0,1,0 / 1,1,2,0 / 1,2,1,0 / 1,3,2,1"
    wrong = {"states": {"well": ["ill"]}, "first_state": "certain"}
    load.refuses(["line 3", "misclassification.certain"], rows, {"continuous": True}, misclassification=wrong)
    panel = load(rows, {"continuous": True}, misclassification=wrong | {"certain": "moved == 1"})
    assert panel.jump.tolist() == [False, False, False, True]
