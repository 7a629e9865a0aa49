"""Probabilities, expectancies and hazards as plots, for `--plot` and for the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from msm_cli.model.fitted import Fitted
from msm_cli.report.labels import (
    CONTRASTS,
    expectancy_name,
    hazard_label,
    in_units,
    origin_text,
    prediction_note,
    time_label,
)
from msm_cli.report.plots.canvas import Chart
from msm_cli.report.plots.curve_plot import CurvePlot
from msm_cli.report.plots.decomposition_plot import decomposition_chart
from msm_cli.report.plots.dot_plot import DotPlot
from msm_cli.report.plots.panels import MOST_COLUMNS
from msm_cli.report.plots.scales import Scale
from msm_cli.spec.graph import StateGraph
from msm_cli.spec.schema import TIME_IN_STATE, Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PROFILES_ON_A_LINE = 4  # with more, each has a line of its own, and the states share it
GROUP_NAMED_TWICE = r"^(.*, )(.* [-/] )\1"  # as in "town=a, sex=m - town=a, sex=f"
ROUNDING_ERROR = 1e-9  # a difference no larger, relative to a typical estimate, is drawn as 0


def probability_chart(
    name: str,
    fitted: Fitted,
    table: pd.DataFrame,
    cycle: float | None = None,
    ever: bool = False,
    time_in_state: float | None = None,
) -> Chart:
    spec = fitted.spec
    if ever:
        table = _not_yet_entered(table)
        what = f"Probability of having entered {table['to_state'].iloc[0]}"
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
    plot = _PredictionPlot(
        title=f"{what}, {when}",
        measure="Probability",
        scale="probability",
        x=x,
        x_label=x_label,
        headings=table["from_state"].map(origin_text),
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
    table = _reachable(spec.graph, table, "in_state")
    if until_first:  # nothing is counted after reaching these, though reaching them is an entry
        table = table[~table["from_state"].isin(until_first) & (entries | ~table["in_state"].isin(until_first))]
    # A total of one state would only repeat it.
    total_is_a_sum = table.groupby("from_state")["in_state"].transform("nunique") > 2
    table = table[total_is_a_sum | (table["in_state"] != "total")]

    over_whole_lives = "Mean number of entries" if entries else expectancy_name(spec)
    title = f"{'Mean stay' if stay else over_whole_lives} up to {until:.6g}"
    if until_first:
        title += f" or first reaching {' or '.join(until_first)}"
    if discount:
        title += f", discounted at {discount:g}"
    measure = "Entries" if entries else in_units(spec, "Expected time")
    if "source" in table:
        return decomposition_chart(name, fitted, table, title, measure)
    plot = _PredictionPlot(
        title=title,
        measure=measure,
        scale="positive",
        x="time",
        x_label=f"{time_label(spec)} at the start",
        headings="in " + table["in_state"] if stay else table["from_state"].map(origin_text),
        state=None if stay else "in_state",
        remark=_starting_stay_text(spec, time_in_state),
    )
    return plot.chart(name, spec, table)


def hazard_chart(name: str, fitted: Fitted, table: pd.DataFrame) -> Chart:
    spec = fitted.spec
    plot = _PredictionPlot(
        title="Hazards",
        measure=hazard_label(spec),
        scale="log",
        x="time",
        x_label=time_label(spec),
        headings=table["transition"],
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


@dataclass(frozen=True, kw_only=True)
class _PredictionPlot:
    """How to draw predictions: as curves against `x`, or as dots if it has a single value.

    Rows are told apart by profile, by `x`, by their heading, and perhaps by the column `state`.
    """

    title: str
    measure: str  # what the estimates are
    scale: Scale
    x: str
    x_label: str
    headings: pd.Series  # for each row, as "from well"
    state: str | None
    remark: str

    def chart(self, name: str, spec: Spec, table: pd.DataFrame) -> Chart:
        contrast = table["profile_values"].where(table["profile_values"].isin(CONTRASTS), "")
        rows = _without_rounding_errors(table.assign(heading=self.headings, contrast=contrast))
        note = f"{prediction_note(spec, table)} {self.remark}".rstrip()
        if table[self.x].nunique() == 1:
            return Chart(name, self.title, table, lambda: self._dots(rows, note))
        return Chart(name, self.title, table, lambda: self._curves(rows, note, spec.graph.states))

    @property
    def _measure_on_any_scale(self) -> str:
        return self.measure.replace(", log scale", "")

    def _dots(self, rows: pd.DataFrame, note: str) -> "Figure":
        row = self.state or "heading"
        group = "heading" if self.state else None
        series: str | None = "profile"
        if rows.loc[rows["contrast"] == "", "profile"].nunique() > MOST_PROFILES_ON_A_LINE:
            row = "profile"
            group = "heading"
            series = self.state
            rows = rows.iloc[pd.factorize(rows["heading"])[0].argsort(kind="stable")]
            rows = rows.assign(profile=rows["profile"].str.replace(GROUP_NAMED_TWICE, r"\1\2", regex=True))
        plot = DotPlot(
            title=self.title,
            row=row,
            group=group,
            x_label=self._measure_on_any_scale if rows["contrast"].any() else self.measure,
            note=f"{self.x_label}: {rows[self.x].iloc[0]:g}. {note.replace('Pointwise ', '')}",
            panel="panel",
            series=series,
            scale=self.scale,
            scales={"Difference": "difference", "Ratio": "ratio"},
        )
        return plot.draw(rows.assign(panel=rows["contrast"].str.capitalize()))

    def _curves(self, rows: pd.DataFrame, note: str, states: Sequence[str]) -> "Figure":
        # A contrast has panels of its own. So has each profile, if the curves are the states.
        panels_by_profile = bool(self.state) and rows["profile"].nunique() > 1
        names_its_profile = (rows["contrast"] != "") | panels_by_profile
        rows = rows.assign(panel=(rows["profile"] + ": ").where(names_its_profile, "") + rows["heading"])
        scales = {panel: kind for panel, kind in rows[["panel", "contrast"]].drop_duplicates().to_numpy() if kind}
        n_headings = rows["heading"].nunique()
        a_row_for_each_profile = names_its_profile.any() and 1 < n_headings <= MOST_COLUMNS
        plot = CurvePlot(
            title=self.title,
            x=self.x,
            x_label=self.x_label,
            y_label=f"{self._measure_on_any_scale}, difference or ratio" if scales else self.measure,
            note=note,
            panel="panel",
            series=self.state or "profile",
            scale=self.scale,
            scales=scales,
            order=states if self.state else (),
            columns=n_headings if a_row_for_each_profile else None,
        )
        return plot.draw(rows)


def _without_rounding_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """An axis of their own would make them look like a difference."""
    numbers = ["estimate", "lower", "upper"]
    typical = rows.loc[rows["contrast"] == "", "estimate"].median()
    is_tiny = rows[numbers].abs().max(axis=1) < ROUNDING_ERROR * typical
    rows = rows.copy()
    rows.loc[is_tiny & (rows["contrast"] == "difference"), numbers] = 0.0
    return rows
