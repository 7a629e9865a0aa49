"""A sweep's fits laid over each other. Each setting keeps its colour in every figure."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.report.labelled import labelled
from msm_cli.report.labels import in_units, level_text, origin_text, prediction_note, time_label
from msm_cli.report.plots.canvas import FAINT, Chart, dot_style
from msm_cli.report.plots.curve_plot import CurvePlot
from msm_cli.report.plots.panels import MOST_PANELS, MOST_SERIES, groups_of, panel_figure
from msm_cli.report.plots.scales import Estimates, limits
from msm_cli.spec.schema import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONGEST_LABEL = 45  # characters, beyond which the key gives values without their names
CERTAIN = 1 - 1e-12  # a probability of 1, but for rounding


def setting_labels(table: pd.DataFrame, keys: Sequence[str] | None = None) -> pd.Series:
    """For each row, as in `constants.k=2, missing.link=probit`."""
    first, *others = (f"{key}=" + table[key] for key in keys or table.columns)
    return first.str.cat(others, sep=", ") if others else first


def varies(rows: pd.DataFrame) -> pd.Series:
    """Of probabilities: whether each row's pair of states is anything but always 0 or always 1."""
    by_pair = rows.groupby(["from_state", "to_state"])["estimate"]
    return (by_pair.transform("max") > 0) & (by_pair.transform("min") < CERTAIN)


def sweep_charts(
    spec: Spec, table: pd.DataFrame, keys: Sequence[str], unconverged: Sequence[str], spline_terms: Collection[str]
) -> Iterator[Chart]:
    """One for each quantity in sweep.csv. `unconverged` settings and `spline_terms` are not drawn."""
    labels = setting_labels(table, keys)
    drawn = table.assign(setting=labels)[~labels.isin(unconverged)]
    if drawn.empty:
        return
    remark = ""
    if len(keys) > 1 or labels.str.len().max() > LONGEST_LABEL:
        drawn = drawn.assign(setting=drawn[list(keys)].agg("; ".join, axis=1))
        remark += f" The key gives {'; '.join(keys)}."
    if unconverged:
        remark += f" Not converged, and not drawn: {'; '.join(unconverged)}."

    overlay = _Overlay(spec, table, drawn["setting"].unique().tolist(), remark)
    for quantity, rows in groups_of(drawn, "quantity").items():
        if quantity == "coefficient":
            yield overlay.coefficients(rows[~rows["term"].isin(spline_terms)])
        elif quantity == "life_expectancy":
            yield overlay.expectancies(rows[rows["estimate"] > 0])
        elif varies(rows).any():
            yield overlay.probabilities(quantity, rows[varies(rows)])


@dataclass(frozen=True)
class _Overlay:
    """What a sweep's figures share. Each method takes rows of `table`, with their `setting`."""

    spec: Spec
    table: pd.DataFrame
    settings: list[str]  # as the key calls them
    remark: str  # to end every note

    def coefficients(self, rows: pd.DataFrame) -> Chart:
        rows = self._labelled(rows)
        part = (" (" + rows["part"].str.replace("_", " ") + ")").where(rows["part"] != "hazard", "")
        rows = rows.assign(panel=rows["target"] + ": " + rows["term"] + part)
        title = "Coefficients"
        note = f"On the log scale, or that of their link, with {level_text(self.spec)} intervals.{self.remark}"
        draw = partial(self._side_by_side, rows, title, "Estimate", note)
        return Chart("coefficients", title, self.table.loc[rows.index], draw)

    def expectancies(self, rows: pd.DataFrame) -> Chart:
        note = self._note(rows)
        rows = self._labelled(rows)
        start = rows["from_time"].map("{:g}".format)
        rows = rows.assign(panel=_origins(rows) + " at " + start + ", in " + rows["to_state"])
        ends = " or ".join(f"{end:g}" for end in rows["to_time"].unique())
        title = f"Life expectancy up to {ends}"
        draw = partial(self._side_by_side, rows, title, in_units(self.spec, "Expected time"), note)
        return Chart("life_expectancy", title, self.table.loc[rows.index], draw)

    def probabilities(self, quantity: str, rows: pd.DataFrame) -> Chart:
        note = self._note(rows)
        rows = self._labelled(rows)
        if quantity == "ever":
            what = f"having entered {rows['to_state'].iloc[0]}"
            rows = rows.assign(panel=_origins(rows))
        else:
            what = "each state"
            rows = rows.assign(panel=_origins(rows) + ", in " + rows["to_state"])
        plot = CurvePlot(
            title=f"Probability of {what}, starting at {rows['from_time'].iloc[0]:g}",
            x="to_time",
            x_label=time_label(self.spec),
            y_label="Probability",
            note=note,
            panel="panel",
            series="setting",
            scale="probability",
            order=self.settings,
        )
        return Chart(quantity, plot.title, self.table.loc[rows.index], partial(plot.draw, rows))

    def _labelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        return labelled(rows, DisplayNames.of(self.spec))

    def _note(self, rows: pd.DataFrame) -> str:
        if rows.groupby("profile")["profile_values"].nunique().max() > 1:
            rows = rows.assign(profile_values="its values differ between the fits, and are in the table")
        return prediction_note(self.spec, rows) + self.remark

    def _side_by_side(self, rows: pd.DataFrame, title: str, measure: str, note: str) -> "Figure":
        """A panel for each quantity, on its own scale, with a dot and an interval for each setting."""
        rows_by_panel = groups_of(rows, "panel")
        if len(rows_by_panel) > MOST_PANELS or len(self.settings) > MOST_SERIES:
            note += f" At most {MOST_PANELS} panels and {MOST_SERIES} settings are drawn: sweep.csv has all."
        names = list(rows_by_panel)[:MOST_PANELS]
        settings = self.settings[:MOST_SERIES]
        styles = [dot_style(number) for number in range(len(settings))]
        colours = [style["color"] for style in styles]
        key = list(zip(settings, styles, strict=True))
        figure, panels = panel_figure(title, names, "", measure, note, key, height=0.95, below=0.1)

        for axes, name in zip(panels, names, strict=True):
            by_setting = rows_by_panel[name].drop_duplicates("setting").set_index("setting").reindex(settings)
            estimates = Estimates.of(by_setting)
            axes.set(
                xlim=(-0.7, len(settings) - 0.3), ylim=limits(estimates.value, estimates.bounds, "free"), xticks=[]
            )
            axes.spines["bottom"].set_visible(False)
            axes.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
            axes.vlines(range(len(settings)), estimates.lower, estimates.upper, colors=colours, linewidth=1.3)
            for place, style in enumerate(styles):
                axes.plot([place], [estimates.value[place]], **style)
        return figure


def _origins(rows: pd.DataFrame) -> pd.Series:
    """As "from well", after the profile's name if there are several."""
    origins = rows["from_state"].map(origin_text)
    return rows["profile"] + ", " + origins if rows["profile"].nunique() > 1 else origins
