"""The data themselves: visits, the gaps between them, the times of entry and the lengths of follow-up."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from msm_cli.diagnose.follow_up import FEWEST_IN_A_TAIL, FollowUpAspect
from msm_cli.report.exhibits import ExhibitContent
from msm_cli.report.labels import in_units, time_label
from msm_cli.report.plots.canvas import COLOURS, Chart
from msm_cli.report.plots.panels import groups_of, panel_figure
from msm_cli.spec.schema import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "Visits and follow-up"
NOTE = (
    "Unweighted counts of subjects, or of gaps. A visit is a row that records a living state. "
    f"The {FEWEST_IN_A_TAIL} most extreme values on each side are counted in the end bars."
)


def follow_up_content(spec: Spec, table: pd.DataFrame) -> ExhibitContent:
    return ExhibitContent(Chart("follow_up", TITLE, table, lambda: _draw(spec, table)))


def _draw(spec: Spec, table: pd.DataFrame) -> "Figure":
    from matplotlib.ticker import MaxNLocator

    headings = {
        FollowUpAspect.VISITS: "Visits of a subject",
        FollowUpAspect.GAP: in_units(spec, "Gap between visits"),
        FollowUpAspect.FIRST_TIME: f"{time_label(spec)} at entry",
        FollowUpAspect.FOLLOW_UP: in_units(spec, "Follow-up"),
    }
    by_measure = groups_of(table, "measure")
    figure, panels = panel_figure(TITLE, [headings[name] for name in by_measure], "", "Number", NOTE, height=1.35)
    for axes, (measure, rows) in zip(panels, by_measure.items(), strict=True):
        edges = np.append(rows["from"], rows["to"].iloc[-1])
        if measure == FollowUpAspect.VISITS:
            edges -= 0.5  # so that a bar stands over its whole number
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        axes.stairs(rows["count"], edges, fill=True, color=COLOURS[0])
        axes.vlines(edges[1:-1], 0, rows["count"].max(), color="white", linewidth=0.5)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    return figure
