import numpy as np
import pandas as pd
import pytest

from msm_cli.data.steps import load_panel
from msm_cli.likelihood import risk_sets
from msm_cli.spec.load import load_spec

SPEC = """
states: {well: 1, ill: 2, dead: 3}
data: {exact_entry: [dead]}
transitions: [well -> ill, ill -> dead]
"""


@pytest.mark.parametrize("at_once", [1, 2, 3])
def test_numbers_at_risk_do_not_depend_on_how_subjects_are_shared_out(tmp_path, monkeypatch, at_once):
    monkeypatch.setattr(risk_sets, "SUBJECTS_AT_ONCE", at_once)
    (tmp_path / "spec.yaml").write_text(SPEC, encoding="utf-8")
    spec = load_spec(tmp_path / "spec.yaml")
    # Well over 0 to 15, 0 to 40 and 10 to 20. Only the first is ever ill, from 15 to 30.
    rows = [(1, 0, 1), (1, 10, 1), (1, 20, 2), (1, 30, 3), (2, 0, 1), (2, 40, 1), (3, 10, 1), (3, 20, 1)]
    panel = load_panel(spec, pd.DataFrame(rows, columns=["id", "time", "state"]))

    by_state = risk_sets.risk_sets(spec.graph, panel, None)

    assert by_state["well"]["time"].counts == tuple(np.repeat([2, 3, 2, 1], [10, 5, 5, 20]))
    ill = by_state["ill"]["time"]
    assert (ill.low, ill.high, set(ill.counts)) == (15, 30, {1})
