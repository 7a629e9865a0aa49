"""The checks on held-out data as figures."""

from typing import TYPE_CHECKING

from msm_cli.diagnose.checking.calibration import ALL
from msm_cli.diagnose.checking.check import Check
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.report.labels import level_text
from msm_cli.report.plots.canvas import COLOURS, INK, Style
from msm_cli.report.plots.dot_plot import DotPlot
from msm_cli.report.plots.panels import MOST_PANELS, groups_of, left_out, panel_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OBSERVED: Style = {"color": INK, "marker": "o", "markersize": 3.5, "linestyle": ""}
AS_PREDICTED: Style = {"color": COLOURS[0], "linewidth": 1.2, "linestyle": (0, (4, 1.3))}
MARGIN = 0.05  # as a share of the range that is drawn


def calibration_figure(fitted: Fitted, check: Check) -> "Figure":
    """Observed against predicted, with a panel for each outcome and a dot for each group."""
    by_outcome = list(groups_of(check.table, "outcome").items())
    shown = DisplayNames.of(fitted.spec)
    names = [f"{shown.transition(outcome)} ({rows['measure'].iloc[0]})" for outcome, rows in by_outcome[:MOST_PANELS]]
    note = f"Each dot is a group of like predictions, with its {level_text(fitted.spec)} interval."
    note += left_out(panels=(len(by_outcome), MOST_PANELS))
    key = [("Observed", OBSERVED), ("As predicted", AS_PREDICTED)]
    figure, panels = panel_figure(check.title, names, "Predicted", "Observed", note, key)
    for axes, (_, rows) in zip(panels, by_outcome, strict=False):
        groups = rows[rows["group"] != ALL] if len(rows) > 1 else rows
        values = groups[["predicted", "lower", "upper"]].to_numpy()
        margin = MARGIN * (values.max() - values.min())
        ends = (max(0.0, values.min() - margin), values.max() + margin)
        axes.plot(ends, ends, **AS_PREDICTED)
        axes.vlines(groups["predicted"], groups["lower"], groups["upper"], color=INK, linewidth=0.8)
        axes.plot(groups["predicted"].to_numpy(), groups["observed"].to_numpy(), clip_on=False, **OBSERVED)
        axes.set(xlim=ends, ylim=ends)
    return figure


def scores_figure(fitted: Fitted, check: Check) -> "Figure":
    table = check.table
    plot = DotPlot(
        title=check.title,
        row="label",
        x_label="The model's mean score, less the crude table's",
        note=f"Below 0, the model predicts better. With {level_text(fitted.spec)} intervals.",
        scale="difference",
    )
    outcomes = table["outcome"].map(DisplayNames.of(fitted.spec).transition)
    return plot.draw(table.assign(label=outcomes + ": " + table["score"], estimate=table["difference"]))
