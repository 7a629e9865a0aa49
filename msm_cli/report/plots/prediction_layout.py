"""How a table of predictions is arranged as a figure. Groups share a panel, so that they can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from msm_cli.callers import option
from msm_cli.model.display_names import DisplayNames
from msm_cli.predict.table_words import MARGINAL
from msm_cli.report.labels import CONTRASTS, bands_text, level_text, origin_text, prediction_note, with_group_named_once
from msm_cli.report.plots.bar_plot import BarPlot
from msm_cli.report.plots.canvas import Chart
from msm_cli.report.plots.curve_plot import CurvePlot
from msm_cli.report.plots.dot_plot import DotPlot
from msm_cli.report.plots.panels import MOST_COLUMNS
from msm_cli.report.plots.scales import Scale
from msm_cli.spec.schema import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PROFILES_ON_A_LINE = 4  # with more, each has a line of its own, and the states share it
MOST_TIMES_AS_BARS = 4
MOST_BARS = 48  # in a panel
LONGEST_SCALE_NAME = 14  # characters, for it to stand before each time beside the bars
ROUNDING_ERROR = 1e-9  # a difference no larger, relative to a typical estimate, is drawn as 0


@dataclass(frozen=True, kw_only=True)
class PredictionPlot:
    """How to draw predictions: as curves against `x`, as dots if it has a single value, or as stacked bars.

    Rows are told apart by profile, by `x`, by their heading, and perhaps by the column `state`.
    """

    title: str
    measure: str  # what the estimates are
    scale: Scale
    x: str
    x_label: str
    headings: pd.Series  # for each row, as "from well", and as it is to be read
    state: str | None
    remark: str
    adds_up: bool = False  # the states' estimates are parts of a total

    def chart(self, name: str, spec: Spec, table: pd.DataFrame) -> Chart:
        return Chart(name, self.title, table, lambda: self._draw(spec, table))

    def _draw(self, spec: Spec, table: pd.DataFrame) -> "Figure":
        names = DisplayNames.of(spec)
        rows = table.assign(
            heading=self.headings,
            contrast=table["profile_values"].where(table["profile_values"].isin(CONTRASTS), ""),
            profile=table["profile"].map(names.profile).map(with_group_named_once),
            shown_state=table[self.state].map(names.state) if self.state else "",
        )
        rows = _without_rounding_errors(rows)
        states = [names.state(state) for state in spec.graph.states]
        n_times = table[self.x].nunique()
        few_bars = n_times <= MOST_TIMES_AS_BARS and n_times * rows["profile"].nunique() <= MOST_BARS
        if self.adds_up and few_bars and not rows["contrast"].any():
            return self._bars(spec, rows, prediction_note(spec, table.drop(columns="lower")), states)

        note = f"{prediction_note(spec, table)} {self.remark}".strip()
        if n_times == 1:
            return self._dots(rows, note)
        if self.state and rows["profile"].nunique() == 1:
            return self._curves(rows.assign(panel=rows["heading"], series=rows["shown_state"]), note, order=states)
        return self._curves_of_groups(spec, rows, note)

    @property
    def _measure_on_any_scale(self) -> str:
        return self.measure.replace(", log scale", "")

    def _bars(self, spec: Spec, rows: pd.DataFrame, note: str, states: Sequence[str]) -> "Figure":
        if bands_text(spec, rows):
            note += f" Whiskers are {level_text(spec)} intervals: above a bar for its first part, below for the total."
        scale = self.x_label.removesuffix(" at the start")
        prefix = f"{scale}: " if len(scale) <= LONGEST_SCALE_NAME else "At "
        starts = prefix + rows[self.x].map("{:g}".format)
        has_groups = rows["profile"].nunique() > 1
        plot = BarPlot(
            title=self.title,
            row="profile" if has_groups else "start",
            group="start" if has_groups else None,
            part="shown_state",
            panel="heading",
            order=states,
            x_label=self.measure,
            note=f"{note} {self.remark}".strip(),
        )
        return plot.draw(rows.assign(start=starts))

    def _dots(self, rows: pd.DataFrame, note: str) -> "Figure":
        state = "shown_state" if self.state else None
        row = state or "heading"
        group = "heading" if state else None
        series: str | None = "profile"
        if rows.loc[rows["contrast"] == "", "profile"].nunique() > MOST_PROFILES_ON_A_LINE:
            row = "profile"
            group = "heading"
            series = state
            rows = rows.iloc[pd.factorize(rows["heading"])[0].argsort(kind="stable")]
        else:  # A difference and its ratio have a panel each, and so can share a line of the key.
            compared = rows["profile"].str.replace(" [-/] ", " against ", regex=True)
            rows = rows.assign(profile=rows["profile"].where(rows["contrast"] == "", compared))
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
            x_labels={"Ratio": "Ratio, log scale"},
        )
        return plot.draw(rows.assign(panel=rows["contrast"].str.capitalize()))

    def _curves_of_groups(self, spec: Spec, rows: pd.DataFrame, note: str) -> "Figure":
        """A panel for each quantity, with a curve for each group; and then the panels of any contrast."""
        omitted = ""
        if self.state and rows["contrast"].any():
            rows, omitted = _from_one_origin(spec, rows)

        # What each row estimates; and under which heading, if that is not the same for all.
        title = self.title
        quantity = rows["shown_state"] if self.state else rows["heading"]
        under = ""
        if self.state and rows["heading"].nunique() > 1:
            under = ", " + rows["heading"]
        elif self.state:
            title += f", {rows['heading'].iloc[0]}"
        rows = rows.assign(panel=quantity + under, series=rows["profile"])

        # The quantities of a single contrast share a panel. Several contrasts share one for each quantity.
        is_contrast = rows["contrast"] != ""
        kind = rows["contrast"].str.capitalize() + ": "
        if rows.loc[is_contrast, "profile"].nunique() <= len(CONTRASTS):
            rows.loc[is_contrast, "panel"] = kind + rows["profile"] + under
            rows.loc[is_contrast, "series"] = quantity
        else:
            rows.loc[is_contrast, "panel"] = kind + rows["panel"]
            rows.loc[is_contrast, "series"] = rows["profile"].str.replace(" [-/] ", " against ", regex=True)

        n_quantities = quantity.nunique()
        fills_rows = rows.loc[~is_contrast, "panel"].nunique() % n_quantities == 0
        in_rows = fills_rows and 1 < n_quantities <= MOST_COLUMNS and rows["panel"].nunique() >= 2 * n_quantities
        return self._curves(rows, note, title=title, omitted=omitted, columns=n_quantities if in_rows else None)

    def _curves(
        self,
        rows: pd.DataFrame,
        note: str,
        order: Sequence[str] = (),
        title: str = "",
        omitted: str = "",
        columns: int | None = None,
    ) -> "Figure":
        scales = {panel: kind for panel, kind in rows[["panel", "contrast"]].drop_duplicates().to_numpy() if kind}
        plot = CurvePlot(
            title=title or self.title,
            x=self.x,
            x_label=self.x_label,
            y_label=f"{self._measure_on_any_scale}, difference or ratio" if scales else self.measure,
            note=note,
            omitted=omitted,
            panel="panel",
            series="series",
            scale=self.scale,
            scales=scales,
            order=order,
            columns=columns,
        )
        return plot.draw(rows)


def _from_one_origin(spec: Spec, rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows from the starting mix, or else from where lives begin; and a sentence that says so.

    A contrast from every state is too many panels to read. Rows whose states were chosen are all kept.
    """
    graph = spec.graph
    origins = set(rows["from_state"])
    if len(origins) == 1 or not origins >= set(graph.names(graph.living)):
        return rows, ""
    origin = MARGINAL if MARGINAL in origins else graph.origin_name
    shown = origin_text(DisplayNames.of(spec).state(origin))
    return rows[rows["from_state"] == origin], f" Drawn {shown} only: {option('--from-state')} chooses others."


def _without_rounding_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """An axis of their own would make them look like a difference."""
    numbers = ["estimate", "lower", "upper"]
    typical = rows.loc[rows["contrast"] == "", "estimate"].median()
    is_tiny = rows[numbers].abs().max(axis=1) < ROUNDING_ERROR * typical
    rows = rows.copy()
    rows.loc[is_tiny & (rows["contrast"] == "difference"), numbers] = 0.0
    return rows
