"""Probabilities, expectancies and hazards as plots, for `--plot` and for the report."""

from collections.abc import Sequence

import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.report import titles
from msm_cli.report.labels import (
    hazard_label,
    in_units,
    origin_text,
    time_label,
)
from msm_cli.report.plots.canvas import Chart
from msm_cli.report.plots.decomposition_plot import decomposition_chart
from msm_cli.report.plots.prediction_layout import PredictionPlot
from msm_cli.spec.graph import StateGraph
from msm_cli.spec.schema import TIME_IN_STATE, Spec


def probability_chart(
    name: str,
    fitted: Fitted,
    table: pd.DataFrame,
    cycle: float | None = None,
    ever: bool = False,
    time_in_state: float | None = None,
) -> Chart:
    spec = fitted.spec
    names = DisplayNames.of(spec)
    if ever:
        table = _not_yet_entered(table)
        what = f"Probability of having entered {names.state(table['to_state'].iloc[0])}"
    else:
        table = _reachable(spec.graph, table, "to_state")
        what = "Probability of each state"
    if cycle:
        when = f"after a cycle of {cycle:g}"
        x = "from_time"
        x_label = f"{time_label(spec)} at the start of the cycle"
    else:
        when = f"starting at {table['from_time'].iloc[0]:.6g}"
        x = "to_time"
        x_label = time_label(spec)
    plot = PredictionPlot(
        title=f"{what}, {when}",
        measure="Probability",
        scale="probability",
        x=x,
        x_label=x_label,
        headings=table["from_state"].map(names.state).map(origin_text),
        state=None if ever else "to_state",
        remark=_starting_stay_text(spec, time_in_state),
    )
    return plot.chart(name, spec, table)


def expectancy_chart(
    name: str,
    fitted: Fitted,
    table: pd.DataFrame,
    until: float,
    discount: float = 0.0,
    stay: bool = False,
    time_in_state: float | None = None,
    entries: bool = False,
    until_first: Sequence[str] = (),
) -> Chart:
    spec = fitted.spec
    names = DisplayNames.of(spec)
    table = _reachable(spec.graph, table, "in_state")
    if until_first:  # nothing is counted after reaching these, though reaching them is an entry
        table = table[~table["from_state"].isin(until_first) & (entries | ~table["in_state"].isin(until_first))]
    # A total of one state would only repeat it.
    total_is_a_sum = table.groupby("from_state")["in_state"].transform("nunique") > 2
    table = table[total_is_a_sum | (table["in_state"] != "total")]

    title = titles.what_is_counted(spec, until, discount, stay, entries, until_first)
    measure = "Entries" if entries else in_units(spec, "Expected time")
    if "source" in table:
        return decomposition_chart(name, fitted, table, title, measure)
    plot = PredictionPlot(
        title=title,
        measure=measure,
        scale="positive",
        x="time",
        x_label=f"{time_label(spec)} at the start",
        headings="in " + table["in_state"].map(names.state)
        if stay
        else table["from_state"].map(names.state).map(origin_text),
        state=None if stay else "in_state",
        adds_up=not (stay or entries),
        remark=_starting_stay_text(spec, time_in_state),
    )
    return plot.chart(name, spec, table)


def hazard_chart(name: str, fitted: Fitted, table: pd.DataFrame) -> Chart:
    spec = fitted.spec
    names = DisplayNames.of(spec)
    plot = PredictionPlot(
        title="Hazards",
        measure=hazard_label(spec),
        scale="log",
        x="time",
        x_label=time_label(spec),
        headings=table["transition"].map(names.transition),
        state=None,
        remark=time_in_state_text(spec, table),
    )
    return plot.chart(name, spec, table)


def time_in_state_text(spec: Spec, hazards: pd.DataFrame) -> str:
    return f"Time in state: {hazards[TIME_IN_STATE].iloc[0]:g}." if spec.semi_markov else ""


def _starting_stay_text(spec: Spec, time_in_state: float | None) -> str:
    return f"Time in state at the start: {time_in_state or 0:g}." if spec.semi_markov else ""


def _reachable(graph: StateGraph, table: pd.DataFrame, state_column: str) -> pd.DataFrame:
    """Without the rows that the model makes 0 or 1: to a state that cannot be reached, or from an absorbing one."""
    living = graph.names(graph.living)
    foregone = set()
    for origin in graph.states:
        reached = graph.names(graph.reachable(graph.mask([origin]), graph.everything))
        foregone |= {(origin, state) for state in graph.states if origin not in living or state not in reached}
    pairs = zip(table["from_state"], table[state_column], strict=True)
    uncertain = table[[pair not in foregone for pair in pairs]]
    return uncertain if len(uncertain) else table


def _not_yet_entered(table: pd.DataFrame) -> pd.DataFrame:
    """Without those who start in one of the states asked about, unless that leaves nobody."""
    entered = table["from_state"].isin(table["to_state"].iloc[0].split(" or "))
    return table if entered.all() else table[~entered]
