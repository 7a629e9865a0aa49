from pathlib import Path

import pandas as pd
from panel_examples import history

from msm_cli.data.drafting.draft import draft_spec
from msm_cli.data.steps import load_panel
from msm_cli.spec.load import spec_from_text

CAV = Path(__file__).parents[2] / "data_samples/cav.csv"


def drafted(source):
    spec = spec_from_text(draft_spec(source))
    return spec, load_panel(spec, source)


def test_cav_gets_its_usual_model():
    spec, panel = drafted(CAV)
    assert (spec.data.subject, spec.data.time, spec.data.exact_entry) == ("PTNUM", "years", ("dead",))
    assert spec.graph.moves == ((0, 1), (0, 3), (1, 0), (1, 2), (1, 3), (2, 1), (2, 3))
    assert panel.n_subjects == 622


def test_a_draft_offers_reml_for_splines():
    text = draft_spec(CAV).replace("hazard: exponential", "hazard: spline").replace("# fit:", "fit:")
    assert spec_from_text(text).fit.smoothing == "reml"


def test_roles_are_found_without_helpful_names():
    frame = pd.read_csv(CAV)[["dage", "state", "years", "PTNUM"]].set_axis(["a: b", "# c", "d", "e e"], axis=1)
    data = drafted(frame)[0].data
    assert (data.subject, data.time, data.state) == ("e e", "d", "# c")


def test_special_codes_and_awkward_names(load):
    rows = "1,0,alive / 1,1,-9 / 1,2,no: a -> b / 1,3,died / 2,0,alive / 2,4,censored"
    _, panel = drafted(load.write("id,time,state / " + rows))
    assert history(panel) == "1 0 state_alive, 1 2 no_a___b, 1 3 died, 2 0 state_alive, 2 4 censored"


def test_dates_of_birth_and_death(load):
    rows = "1,01.01.1930,01.01.2000,1,01.07.2002 / 1,01.01.1930,01.02.2001,2,01.07.2002"
    text = f"id,born,seen,state,died / {rows} / 2,05.06.1925,01.03.2000,1, / 2,05.06.1925,01.03.2002,1,"
    assert "the month may come first" in draft_spec(load.write(text))
    spec, panel = drafted(load.path)
    assert (spec.data.dates.since, spec.data.dates.format, spec.data.events) == ("born", "%d.%m.%Y", {"dead": "died"})
    assert panel.jump.tolist() == [False, False, True, False, False]


def test_a_column_that_looks_like_a_survey_weight_is_pointed_out(tmp_path):
    rows = "id,time,state,Survey weight\n1,0,1,2.5\n1,1,2,2.5\n2,0,1,1\n2,1,1,1\n2,2,2,1\n"
    (tmp_path / "data.csv").write_text(rows)
    draft = draft_spec(tmp_path / "data.csv")
    assert spec_from_text(draft.replace("# weight:", "weight:")).data.weight == "Survey weight"


def test_clusters_and_strata_are_pointed_out(tmp_path):
    rows = "id,time,state,PSU,stratum\n1,0,1,1,7\n1,1,2,1,7\n2,0,1,2,8\n2,1,1,2,8\n2,2,2,2,8\n"
    (tmp_path / "data.csv").write_text(rows)
    draft = draft_spec(tmp_path / "data.csv")
    data = spec_from_text(draft.replace("# cluster:", "cluster:").replace("# strata:", "strata:")).data
    assert (data.cluster, data.strata) == ("PSU", "stratum")
