"""The headings and axis labels of dots with intervals."""

import pandas as pd

from msm_cli.report.labels import with_group_named_once
from msm_cli.report.plots.dot_plot import DotPlot

ROWS = pd.DataFrame({"state": "ill", "panel": ["", "Ratio"], "estimate": 2.0, "lower": 1.0, "upper": 3.0})


def test_a_long_heading_is_written_in_full():
    heading = "Highest education = Primary school or less, " * 3 + "from well"
    figure = DotPlot(title="", row="state", group="heading", x_label="").draw(ROWS.assign(heading=heading))
    lines = [text for text in figure.texts if text.get_weight() == "bold" and text.get_text()]
    lines.sort(key=lambda text: text.get_position()[1])
    assert " ".join(text.get_text() for text in lines) == heading


def test_a_ratio_has_its_own_axis_label():
    figure = DotPlot(title="", row="state", panel="panel", x_label="Years", x_labels={"Ratio": "Times"}).draw(ROWS)
    assert [[text.get_text() for text in axes.texts] for axes in figure.axes] == [["Years"], ["Times"]]
    assert "Years" not in [text.get_text() for text in figure.texts]


def test_a_contrast_names_its_group_once():
    assert with_group_named_once("town=a, sex=m - town=a, sex=f") == "town=a, sex=m - sex=f"
