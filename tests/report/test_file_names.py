"""A results folder must open the same on Windows and macOS, which ignore the case of a name."""

import base64

import pandas as pd

from msm_cli.report.exhibits import ExhibitContent, ExhibitPlan, exhibits
from msm_cli.report.plots.canvas import Chart
from msm_cli.results import swap


def test_figures_whose_names_differ_only_in_case_keep_a_file_each(monkeypatch):
    monkeypatch.setattr(Chart, "files", lambda chart: {f"{chart.name}.png": chart.title.encode()})
    names = ["Men", "men", "men_2", "MEN", "women"]
    charts = [Chart(name, name, pd.DataFrame(), None) for name in names]
    figures = exhibits([ExhibitPlan("", "", lambda chart=chart: ExhibitContent(chart)) for chart in charts], jobs=1)
    files = {name: base64.b64decode(text).decode() for figure in figures for name, text in figure.files.items()}
    assert files == {
        "Men.png": "Men",
        "men_3.png": "men",
        "men_2.png": "men_2",
        "MEN_4.png": "MEN",
        "women.png": "women",
    }
    assert [f"{figure.name}.png" for figure in figures] == list(files)


def test_our_earlier_file_is_not_in_the_way_of_its_name_in_another_case(tmp_path):
    (tmp_path / "Men.png").touch()
    if not (tmp_path / "men.png").exists():
        (tmp_path / "men.png").touch()
        assert swap.obstacle(tmp_path, "men.png", leaving=["Men.png"]) == "men.png"  # here it is the user's own
        (tmp_path / "men.png").unlink()
        (tmp_path / "men.png").hardlink_to(tmp_path / "Men.png")  # one file with both names, as elsewhere
    assert swap.obstacle(tmp_path, "men.png", leaving=["Men.png"]) is None
