"""Simulating a model whose states are all hidden."""

import pytest
from models import quiet
from outcome_examples import hidden_spec

from msm_cli import api
from msm_cli.errors import InputError


def test_with_no_codes_the_file_has_no_state_column():
    moves = {"good -> poor": {"values": {"intercept": -1}}, "poor -> good": {"values": {"intercept": -1}}}
    spec = hidden_spec(subjects=300, states={"good": None, "poor": None}, data={}, transitions=moves)
    data = quiet(api.simulate, spec, seed=1)
    assert set(data) == {"id", "time", "x", "y"}
    # By then the states are equally likely, and their means are 100 and 65.
    assert data.query("time == 7")["y"].mean() == pytest.approx(82.5, abs=4)


def test_a_constraint_on_an_outcomes_term_is_pointed_to_its_part():
    with pytest.raises(InputError, match="Did you mean `part: outcome`"):
        api.simulate(hidden_spec(constraints=[{"equal": "x"}]))
