"""summary.json and the codes of warnings, in new folders and in those saved without codes."""

import json
import shutil

import pandas as pd
import pytest
from models import ROOT, fit

from msm_cli import api
from msm_cli.cli.main import run

RELEASED = ROOT / "tests/fixtures/format_1"
SPEC = {"states": {"well": 1, "dead": 2}, "data": {"exact_entry": ["dead"]}, "transitions": ["well -> dead"]}
DATA = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3], "time": [0, 2, 0, 3, 0, 1], "state": [1, 2, 1, 1, 1, 2]})


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def edit(path, change):
    document = read(path)
    change(document)
    path.write_text(json.dumps(document), encoding="utf-8")


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    """A folder whose fit has a warning and a caveat."""
    monkeypatch.setattr("msm_cli.results.making.with_resampling", lambda *_: 1 / 0)
    return fit(SPEC, DATA, output=tmp_path / "out", bootstrap=5, report=False).folder


@pytest.mark.parametrize("name", sorted(path.parent.name for path in RELEASED.glob("*/summary.json")))
def test_a_released_summary_opens_whole(tmp_path, name):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    saved = read(folder / "summary.json")
    summary = api.load(folder).summary
    assert summary.pop("notices") == [{"code": "uncoded", "text": text} for text in saved["warnings"]]
    assert json.dumps(summary) == json.dumps(saved)


def test_unknown_keys_are_kept_at_any_depth(tmp_path):
    def extend(summary):
        summary["note"] = [1]
        summary["data"]["owner"] = "me"
        summary["splines"][0]["knots"] = 7

    folder = shutil.copytree(RELEASED / "spline", tmp_path / "spline")
    edit(folder / "summary.json", extend)
    summary = api.load(folder).summary
    assert (summary["note"], summary["data"]["owner"], summary["splines"][0]["knots"]) == ([1], "me", 7)


def test_a_number_that_is_not_finite_is_damage(unfinished):
    edit(unfinished / "summary.json", lambda summary: summary.update(aic=float("nan")))
    with pytest.raises(api.InputError, match="aic has a wrong value"):
        api.load(unfinished)


def test_the_summary_has_each_warning_with_its_code(unfinished):
    saved = read(unfinished / "summary.json")
    assert [notice["text"] for notice in saved["notices"]] == saved["warnings"]
    assert saved["notices"][-1]["code"] == "resampling_failed"
    assert api.load(unfinished).summary == saved


def test_a_caveat_keeps_its_code_in_python_and_on_the_terminal(unfinished, capsys):
    edit(unfinished / "model.json", lambda model: model.update(caveats=["Mind this."], caveat_codes=["mind"]))
    with pytest.warns(api.MsmWarning) as caught:
        api.hazards(unfinished, 1)
    assert (str(caught[0].message), caught[0].message.code) == ("Mind this.", "mind")

    edit(unfinished / "model.json", lambda model: model.pop("caveat_codes"))
    assert run(["hazards", str(unfinished), "--at", "1"]) == 0
    assert "Warning: Mind this. [uncoded]\n" in capsys.readouterr().err


def test_caveats_and_codes_must_pair_up(unfinished):
    edit(unfinished / "model.json", lambda model: model["caveat_codes"].append("extra"))
    with pytest.raises(api.InputError, match="model.json is damaged"):
        api.load(unfinished)
