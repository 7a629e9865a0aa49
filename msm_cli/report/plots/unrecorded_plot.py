"""The figure of a frailty or of classes: how far apart the lives of people with the same covariates lie."""

from collections.abc import Sequence

from msm_cli.estimate.uncertainty.intervals import interval_method
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.predict import curves
from msm_cli.predict.unrecorded.spread import EVERYONE, spread_table
from msm_cli.report.exhibits import ExhibitContent
from msm_cli.report.labelled import labelled
from msm_cli.report.labels import prediction_note, time_label
from msm_cli.report.plots.canvas import Chart
from msm_cli.report.plots.curve_plot import CurvePlot


def unrecorded_title(fitted: Fitted) -> str:
    return "State occupancy by frailty" if fitted.spec.frailty else "State occupancy by class"


def unrecorded_content(fitted: Fitted, profiles: Sequence[str]) -> ExhibitContent:
    """The curves are for the first profile."""
    spec = fitted.spec
    heterogeneity = fitted.model.heterogeneity
    assert heterogeneity
    table = curves.occupancy_by_kind(fitted, profiles[0])
    start = float(table["from_time"].iloc[0])
    names = DisplayNames.of(spec)
    note = prediction_note(spec, table[table["kind"] == EVERYONE])
    note += f" From {names.state(table['from_state'].iloc[0])} at {start:g}."
    if spec.frailty:
        at = "" if heterogeneity.healthy_at is None else f" at {heterogeneity.healthy_at:g}"
        note += f" Percentiles are of the frailty{at}, with its sd held at the estimate."
    plot = CurvePlot(
        title=unrecorded_title(fitted),
        x="to_time",
        x_label=time_label(spec),
        y_label="Probability",
        note=note,
        panel="to_state",
        series="kind",
        scale="probability",
    )
    spread = spread_table(fitted, interval_method(fitted), profiles, start)
    shown = spread[["profile", "target", "term", "estimate", "lower", "upper"]]
    if not shown["profile"].any():
        shown = shown.drop(columns="profile")
    title = "The spread of the frailty" if spec.frailty else "The shares of the classes"
    if heterogeneity.healthy_at is not None:
        title += f", at {spec.data.time} {heterogeneity.healthy_at:g}"
    elif heterogeneity.first_states:
        title += f", among those first seen in {names.state(spec.graph.states[heterogeneity.first_states[0]])}"
    chart = Chart(f"by_{heterogeneity.part}", plot.title, table, lambda: plot.draw(labelled(table, names)))
    return ExhibitContent(chart, tables=[(title, shown)])
