"""The forecasts of a few subjects, with a panel for each."""

import numpy as np
import pandas as pd

from msm_cli.data.panel import Panel
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.report.labelled import labelled
from msm_cli.report.labels import bands_text, time_label
from msm_cli.report.plots.canvas import Chart
from msm_cli.report.plots.curve_plot import CurvePlot

MOST_SUBJECTS = 6


def subjects_to_draw(fitted: Fitted, panel: Panel) -> Panel:
    """The first few who may be alive; or the first few, if all have died."""
    living = np.flatnonzero(panel.possible[panel.last_rows] & fitted.model.graph.living)
    subjects = living if len(living) else np.arange(panel.n_subjects)
    return panel.take(subjects[:MOST_SUBJECTS])


def forecast_chart(fitted: Fitted, table: pd.DataFrame, everyone: Panel) -> Chart:
    spec = fitted.spec
    names = DisplayNames.of(spec)
    sentences = ["Each starts at the subject's last row, and is given all of their rows."]
    n_drawn = table["subject"].nunique()
    if n_drawn < everyone.n_subjects:
        sentences.append(f"Only {n_drawn} of the {everyone.n_subjects:,} subjects are drawn.")
    if everyone.imputation is not None:
        sentences.append(f"They are those of imputation {everyone.imputation}.")
    plot = CurvePlot(
        title="Forecast probability of each state",
        x="to_time",
        x_label=time_label(spec),
        y_label="Probability",
        note=" ".join(sentences) + bands_text(spec, table),
        panel="panel",
        series="to_state",
        scale="probability",
        order=[names.state(state) for state in spec.graph.states],
    )
    rows = labelled(table, names).assign(panel="subject " + table["subject"])
    return Chart("forecast", plot.title, table, lambda: plot.draw(rows))
