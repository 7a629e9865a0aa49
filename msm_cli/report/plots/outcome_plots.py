"""The checks of a model's outcomes as figures."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.follow_up import FEWEST_IN_A_TAIL
from msm_cli.diagnose.outcomes.residual_checks import AGAINST_LAG, AGAINST_LAST, AGAINST_TIME
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.report.labels import level_text, since_entry_label
from msm_cli.report.plots.canvas import COLOURS, INK, SMALL, Key, Style, line_style, marker
from msm_cli.report.plots.dot_plot import DotPlot
from msm_cli.report.plots.panels import BAND_IN_KEY, MOST_PANELS, groups_of, left_out, panel_figure
from msm_cli.report.plots.scales import set_log_x

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BARS: Style = {"color": "#D0D0D0"}
MIXTURE: Style = {"color": INK, "linewidth": 1.5}
DOTS: Style = {"color": INK, "marker": "o", "markersize": 3, "linestyle": ""}
JOINED_DOTS: Style = DOTS | {"linestyle": "-", "linewidth": 1.0}
EXPECTED: Style = {"color": COLOURS[0], "linewidth": 1.3, "linestyle": (0, (4, 1.3))}
RANGE: Style = {"color": COLOURS[0], "alpha": 0.2}
UNDER_AXIS: Style = {
    "xycoords": "axes fraction",
    "xytext": (0, -27),
    "textcoords": "offset points",
    "ha": "center",
    "size": SMALL,
}
FEW_BARS = 15  # each of no more has its fitted shares marked


def _draw_range(axes: Any, x: pd.Series, rows: pd.DataFrame) -> None:
    if len(rows) == 1:
        axes.vlines(x, rows["lower"], rows["upper"], **RANGE | BAND_IN_KEY)
    axes.fill_between(x.to_numpy(), rows["lower"].to_numpy(), rows["upper"].to_numpy(), linewidth=0, **RANGE)


def _state_style(number: int) -> Style:
    """The first style, a solid line, is left for the mixture."""
    return line_style(number + 1) | {"color": COLOURS[number % (len(COLOURS) - 1)]}


def distributions_figure(fitted: Fitted, check: Check) -> "Figure":
    shown = DisplayNames.of(fitted.spec)
    by_outcome = groups_of(check.table, "outcome")
    states = fitted.spec.graph.names(fitted.spec.graph.living)
    key: Key = [("Observed", BARS | BAND_IN_KEY), ("Fitted, all states", MIXTURE)]
    key += [(shown.state(state), _state_style(number)) for number, state in enumerate(states)]
    note = (
        "For the rows' own covariates. A state's curve is scaled by its share of the rows. The end bars take in the "
        f"{FEWEST_IN_A_TAIL} most extreme values on their side, and all that is fitted beyond them."
    )
    names = [shown.covariate(name) for name in by_outcome][:MOST_PANELS]
    omitted = left_out(panels=(len(by_outcome), MOST_PANELS))
    figure, panels = panel_figure(check.title, names, "Value", "Share of the values", note, key, omitted=omitted)
    assert fitted.model.outcomes
    families = {measure.name: measure.family for measure in fitted.model.outcomes.measures}
    for axes, (name, rows) in zip(panels, by_outcome.items(), strict=False):
        mixture, *by_state = groups_of(rows, "state").values()
        width = (mixture["to"] - mixture["from"]).to_numpy()
        middle = mixture["from"].to_numpy() + width / 2
        if families[name].is_discrete:
            middle -= 0.5  # so that a bar stands over its whole numbers
            axes.xaxis.get_major_locator().set_params(integer=True)
        has_marks = len(middle) <= FEW_BARS
        axes.bar(middle, mixture["observed"], width, edgecolor="white", linewidth=0.5, **BARS)
        axes.plot(middle, mixture["fitted"].to_numpy(), marker="o" if has_marks else "", markersize=3, **MIXTURE)
        for number, part in enumerate(by_state):
            mark = marker(number + 1) if has_marks else ""
            axes.plot(middle, part["fitted"].to_numpy(), marker=mark, markersize=3, **_state_style(number))
        if families[name].is_drawn_in_logs:
            set_log_x(axes, mixture[["from", "to"]].to_numpy().ravel())
        if mixture["level"].any():
            axes.set_xticks(middle, [shown.level(name, level) for level in mixture["level"]])
    return figure


def quantiles_figure(fitted: Fitted, check: Check) -> "Figure":
    by_outcome = groups_of(check.table, "outcome")
    names = [DisplayNames.of(fitted.spec).covariate(name) for name in by_outcome][:MOST_PANELS]
    key = [("Observed", DOTS), ("Expected", EXPECTED), (f"Its {level_text(fitted.spec)} range", RANGE | BAND_IN_KEY)]
    note = f"Each dot is a quantile. They stop short of the {FEWEST_IN_A_TAIL - 1} most extreme residuals on each side."
    omitted = left_out(panels=(len(by_outcome), MOST_PANELS))
    figure, panels = panel_figure(check.title, names, "Normal quantile", "Residual", note, key, omitted=omitted)
    for axes, rows in zip(panels, by_outcome.values(), strict=False):
        expected = rows["expected"].to_numpy()
        _draw_range(axes, rows["expected"], rows)
        axes.plot(expected, expected, **EXPECTED)
        axes.plot(expected, rows["observed"].to_numpy(), **DOTS)
    return figure


def patterns_figure(fitted: Fitted, check: Check) -> "Figure":
    """A row of panels for each outcome."""
    x_labels = {
        AGAINST_TIME: since_entry_label(fitted.spec),
        AGAINST_LAST: "The last residual",
        AGAINST_LAG: "Measurements apart",
    }
    shown = DisplayNames.of(fitted.spec)
    by_panel = list(check.table.groupby(["outcome", "against"], sort=False))
    names = [
        f"{shown.covariate(str(outcome))}: {'autocorrelation' if against == AGAINST_LAG else 'mean residual'}"
        for (outcome, against), _ in by_panel[:MOST_PANELS]
    ]
    key = [("Observed", DOTS), ("Expected", EXPECTED), (f"Its {level_text(fitted.spec)} range", RANGE | BAND_IN_KEY)]
    note = "A mean is that of a group of residuals. The range holds for each dot alone."
    omitted = left_out(panels=(len(by_panel), MOST_PANELS))
    columns = check.table["against"].nunique()
    figure, panels = panel_figure(check.title, names, note=note, key=key, omitted=omitted, columns=columns, below=0.45)
    for axes, ((_, against), rows) in zip(panels, by_panel, strict=False):
        _draw_range(axes, rows["at"], rows)
        axes.axhline(0, **EXPECTED)
        axes.plot(rows["at"].to_numpy(), rows["observed"].to_numpy(), **DOTS)
        reach = 1.15 * np.nanmax(rows[["observed", "upper"]].abs())
        axes.set_ylim(-reach, reach)
        axes.annotate(x_labels[str(against)], (0.5, 0), **UNDER_AXIS)
        if against == AGAINST_LAG:
            axes.set_xticks(rows["at"].tolist())
    return figure


def course_figure(fitted: Fitted, check: Check) -> "Figure":
    shown = DisplayNames.of(fitted.spec)
    by_panel = list(check.table.groupby(["outcome", "statistic"], sort=False))
    names = [f"{shown.covariate(str(outcome))}: {statistic}" for (outcome, statistic), _ in by_panel[:MOST_PANELS]]
    key = [
        ("Observed", JOINED_DOTS),
        ("Median of the simulated cohorts", EXPECTED),
        (f"Middle {level_text(fitted.spec)} of them", RANGE | BAND_IN_KEY),
    ]
    x_label = since_entry_label(fitted.spec)
    note = "For the subjects' own covariates. Each dot is a period, at the mean time of its measurements."
    omitted = left_out(panels=(len(by_panel), MOST_PANELS))
    figure, panels = panel_figure(check.title, names, x_label, note=note, key=key, omitted=omitted)
    for axes, (_, rows) in zip(panels, by_panel, strict=False):
        time = rows["time"].to_numpy()
        _draw_range(axes, rows["time"], rows)
        axes.plot(time, rows["simulated"].to_numpy(), **EXPECTED)
        axes.plot(time, rows["observed"].to_numpy(), **JOINED_DOTS)
    return figure


def outcome_scores_figure(fitted: Fitted, check: Check) -> "Figure":
    plot = DotPlot(
        title=check.title,
        row="label",
        x_label="The model's mean log score, less that of one distribution for all rows",
        note=f"Below 0, the model predicts better. With {level_text(fitted.spec)} intervals.",
        scale="difference",
    )
    labels = check.table["outcome"].map(DisplayNames.of(fitted.spec).covariate)
    return plot.draw(check.table.assign(label=labels, estimate=check.table["difference"]))
