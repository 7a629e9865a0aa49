"""The figure of `msm study`: the hazards that the fits gave, over the true ones."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.model.model import Model
from msm_cli.report.labels import averaged_hazards_text, displayed, hazard_label, level_text, time_label
from msm_cli.report.plots.canvas import INK, Chart, Key, Style, colour, line_style
from msm_cli.report.plots.curve_plot import band_opacity
from msm_cli.report.plots.panels import MOST_PANELS, MOST_SERIES, left_out, panel_figure
from msm_cli.report.plots.scales import limits, set_scale
from msm_cli.spec.schema import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "Fitted hazards and the truth"
TRUTH: Style = {"color": INK, "linewidth": 2.2}
PANEL = ["transition", "profile"]
FURTHEST = 30.0  # the axis reaches no further than this factor from the median of the true and mean hazards


def study_chart(true_model: Model, curves: pd.DataFrame, truth: pd.DataFrame) -> Chart:
    """Both tables have a `hazard` for each transition, profile and time; `curves` for each fit and replicate too."""
    hazards = curves.groupby(["fit", *PANEL, "time"], sort=False)["hazard"]
    tail = (1 - true_model.spec.level) / 2
    summary = {"mean": hazards.mean(), "lower": hazards.quantile(tail), "upper": hazards.quantile(1 - tail)}
    table = pd.DataFrame(summary).reset_index()
    n_replicates = curves["replicate"].nunique()
    return Chart("study", TITLE, table, lambda: _figure(true_model, table, truth, n_replicates))


def _figure(true_model: Model, table: pd.DataFrame, truth: pd.DataFrame, n_replicates: int) -> "Figure":
    spec = true_model.spec
    wanted = list(pd.concat([truth, table])[PANEL].drop_duplicates().itertuples(index=False, name=None))
    drawn = wanted[:MOST_PANELS]
    all_fits = list(table["fit"].unique())
    fits = all_fits[:MOST_SERIES]
    has_profiles = len({profile for _, profile in wanted}) > 1
    names = DisplayNames.of(spec)
    headings = [
        f"{names.transition(transition)}: {names.profile(profile)}" if has_profiles else names.transition(transition)
        for transition, profile in drawn
    ]
    key: Key = [("Truth", TRUTH), *((displayed(fit), line_style(number)) for number, fit in enumerate(fits))]
    figure, panels = panel_figure(
        TITLE,
        headings,
        x_label=time_label(spec),
        y_label=hazard_label(spec),
        note=_note(spec, n_replicates) + averaged_hazards_text(true_model),
        key=key,
        omitted=left_out(panels=(len(wanted), MOST_PANELS), curves=(len(all_fits), MOST_SERIES)),
    )
    for axes, (transition, profile) in zip(panels, drawn, strict=True):
        _draw_panel(axes, _rows_of(table, transition, profile), _rows_of(truth, transition, profile), fits)
    return figure


def _rows_of(table: pd.DataFrame, transition: str, profile: str) -> pd.DataFrame:
    return table[(table["transition"] == transition) & (table["profile"] == profile)]


def _note(spec: Spec, n_replicates: int) -> str:
    note = (
        f"Each line is a fit's mean over {n_replicates:,} simulated data sets, and its band holds the middle "
        f"{level_text(spec)} of their estimates."
    )
    if spec.semi_markov:
        stay = (spec.study and spec.study.time_in_state) or 0
        note += f" The time in state is {stay:g} throughout."
    return note


def _draw_panel(axes: Any, fitted: pd.DataFrame, truth: pd.DataFrame, fits: list[str]) -> None:
    lines = pd.concat([truth["hazard"], fitted["mean"]])
    middle = lines.median()
    in_view = lines.clip(middle / FURTHEST, middle * FURTHEST).to_numpy(float)
    low, high = limits(in_view, fitted[["lower", "upper"]].to_numpy(float).ravel(), "log")
    set_scale(axes, "y", "log", low, high)
    axes.margins(x=0)
    axes.plot(truth["time"], truth["hazard"], **TRUTH)
    opacity = band_opacity(len(fits))
    for number, fit in enumerate(fits):
        rows = fitted[fitted["fit"] == fit]
        band = rows[["lower", "upper"]].clip(low, high)
        axes.fill_between(rows["time"], band["lower"], band["upper"], color=colour(number), alpha=opacity, linewidth=0)
        axes.plot(rows["time"], rows["mean"], **line_style(number))
