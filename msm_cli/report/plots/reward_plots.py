"""Rewards as dots, and a contrast as the cost-effectiveness plane and the acceptability curve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.model.display_names import DisplayNames
from msm_cli.predict.rewarding import Valuation
from msm_cli.predict.table_words import MARGINAL
from msm_cli.report import titles
from msm_cli.report.labelled import labelled
from msm_cli.report.labels import origin_text, prediction_note, time_label
from msm_cli.report.plots.canvas import GREY, INK, Chart, Style, dot_style, line_style
from msm_cli.report.plots.dot_plot import DotPlot
from msm_cli.report.plots.panels import left_out, panel_figure
from msm_cli.report.plots.scales import limits, set_scale
from msm_cli.spec.reward_blocks import ICER
from msm_cli.spec.schema import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_REWARDS = 4  # side by side
MOST_CLOUDS = 6
MOST_THRESHOLD_LINES = 6
MOST_DOTS = 2000  # of a cloud; the curve uses every draw
CURVE_POINTS = 201
CURVE_REACH = 2.5  # the curve runs to this multiple of the largest threshold, or else of the ICER
THRESHOLD_STYLE: Style = {"color": GREY, "linewidth": 0.8, "linestyle": (0, (4, 2))}


def reward_chart(spec: Spec, valuation: Valuation, table: pd.DataFrame) -> Chart:
    """A panel for each reward, since each has a unit of its own. A ratio has another again, and is left out."""
    names = DisplayNames.of(spec)
    rewards = list(spec.rewards)
    rows = labelled(table[(table["profile_values"] != "ratio") & table["reward"].isin(rewards[:MOST_REWARDS])], names)
    note = prediction_note(spec, table).replace("Pointwise ", "") + left_out(rewards=(len(rewards), MOST_REWARDS))
    headings = rows["from_state"].map(origin_text)
    if table["time"].nunique() > 1:
        headings += rows["time"].map(" at {:g}".format)
    else:
        note = f"{time_label(spec)} at the start: {table['time'].iloc[0]:g}. {note}"
    rows = rows.assign(heading=headings).iloc[pd.factorize(headings)[0].argsort(kind="stable")]
    plot = DotPlot(
        title=titles.of_rewards(spec, valuation.until, valuation.discount),
        row="profile",
        group="heading",
        panel="reward",
        x_label="Expected total",
        note=note,
        scale="difference",
    )
    return Chart("", plot.title, table, lambda: plot.draw(rows))


@dataclass(frozen=True)
class _Cloud:
    """The differences of one contrast from one start: at the estimate, and as [draw]."""

    name: str
    cost: float
    effect: float
    costs: Floats
    effects: Floats


def appraisal_chart(spec: Spec, valuation: Valuation, table: pd.DataFrame, draws: pd.DataFrame | None) -> Chart:
    """For the mix of starting states if there is one, or else the first. With no draws there is no curve."""
    names = DisplayNames.of(spec)
    origins = list(table["from_state"].unique())
    origin = MARGINAL if MARGINAL in origins else origins[0]
    clouds = _clouds(names, valuation, table, draws, origin)
    cost = names.name(str(valuation.cost))
    effect = names.name(str(valuation.effect))
    title = f"Cost-effectiveness of {clouds[0].name}" if len(clouds) == 1 else "Cost-effectiveness"
    note = f"{titles.of_rewards(spec, valuation.until, valuation.discount)}; {origin_text(names.state(origin))}"
    note += f" at {valuation.at[0]:g}." if len(set(valuation.at)) == 1 else "."
    if draws is not None:
        note += f" Small dots are draws ({len(clouds[0].costs):,}), and a large one is the estimate."
    if valuation.thresholds:
        note += " Dashed grey lines are thresholds."

    def draw() -> "Figure":
        drawn = clouds[:MOST_CLOUDS]
        key = [(cloud.name, dot_style(number) | line_style(number)) for number, cloud in enumerate(drawn)]
        figure, panels = panel_figure(
            title,
            ["Plane"] if draws is None else ["Plane", "Acceptability"],
            note=note,
            key=key if len(drawn) > 1 else [],
            omitted=left_out(
                contrasts=(len(clouds), MOST_CLOUDS), thresholds=(len(valuation.thresholds), MOST_THRESHOLD_LINES)
            ),
            height=2.6,
            left=0.8,
            below=0.45,
            right=0.15,
        )
        _draw_plane(panels[0], drawn, valuation)
        _name_axes(panels[0], f"Difference in {effect}", f"Difference in {cost}")
        if draws is not None:
            _draw_curves(panels[1], drawn, valuation)
            _name_axes(panels[1], f"Threshold ({cost} per unit of {effect})", "Probability of a net benefit")
        return figure

    return Chart("", title, table, draw)


def _clouds(
    names: DisplayNames, valuation: Valuation, table: pd.DataFrame, draws: pd.DataFrame | None, origin: str
) -> list[_Cloud]:
    def differences(rows: pd.DataFrame | None, profile: str, time: float, reward: str | None) -> Floats:
        if rows is None:
            return np.empty(0)
        is_start = (rows["from_state"] == origin) & (rows["time"] == time)
        return rows.loc[is_start & (rows["profile"] == profile) & (rows["reward"] == reward), "estimate"].to_numpy()

    contrasts = table.loc[(table["reward"] == ICER) & (table["from_state"] == origin), ["profile", "time"]]
    clouds = []
    for profile, time in contrasts.to_numpy():
        when = f" at {time:g}" if contrasts["time"].nunique() > 1 else ""
        cloud = _Cloud(
            name=names.profile(profile) + when,
            cost=differences(table, profile, time, valuation.cost).item(),
            effect=differences(table, profile, time, valuation.effect).item(),
            costs=differences(draws, profile, time, valuation.cost),
            effects=differences(draws, profile, time, valuation.effect),
        )
        clouds.append(cloud)
    return clouds


def _draw_plane(axes: Any, clouds: list[_Cloud], valuation: Valuation) -> None:
    for number, cloud in enumerate(clouds):
        faint = dot_style(number) | {"markersize": 2, "markeredgewidth": 0, "alpha": 0.35}
        axes.plot(cloud.effects[:MOST_DOTS], cloud.costs[:MOST_DOTS], **faint)
        axes.plot(cloud.effect, cloud.cost, markersize=6.5, markeredgecolor=INK, zorder=3, **dot_style(number))
    effects = np.concatenate([np.append(cloud.effects, cloud.effect) for cloud in clouds])
    costs = np.concatenate([np.append(cloud.costs, cloud.cost) for cloud in clouds])
    for threshold in valuation.thresholds[:MOST_THRESHOLD_LINES]:
        axes.axline((0, 0), slope=threshold, **THRESHOLD_STYLE)
    set_scale(axes, "x", "difference", *limits(effects, effects, "difference"))
    set_scale(axes, "y", "difference", *limits(costs, costs, "difference"))


def acceptability(costs: Floats, effects: Floats, thresholds: Floats) -> Floats:
    """[threshold]: the share of draws with a positive net benefit (van Hout and others 1994)."""
    return (np.outer(thresholds, effects) > costs).mean(axis=1)


def _draw_curves(axes: Any, clouds: list[_Cloud], valuation: Valuation) -> None:
    # Unlike the ICER, this ratio stays moderate when the gain is near 0.
    ratios = [np.abs(cloud.costs).mean() / np.abs(cloud.effects).mean() for cloud in clouds if cloud.effects.any()]
    reach = CURVE_REACH * (max(valuation.thresholds, default=0.0) or max(ratios, default=0.0) or 1.0)
    grid = np.linspace(0, reach, CURVE_POINTS)
    for number, cloud in enumerate(clouds):
        style = line_style(number) | {"clip_on": False}
        axes.plot(grid, acceptability(cloud.costs, cloud.effects, grid), **style)
    for threshold in valuation.thresholds[:MOST_THRESHOLD_LINES]:
        axes.axvline(threshold, **THRESHOLD_STYLE)
    axes.set(xlim=(0, reach), ylim=(0, 1))


def _name_axes(axes: Any, x_label: str, y_label: str) -> None:
    """The two panels have different axes, so the figure's shared labels will not do."""
    beside = {"xycoords": "axes fraction", "textcoords": "offset points"}
    axes.annotate(x_label, (0.5, 0), (0, -20), ha="center", va="top", **beside)
    axes.annotate(y_label, (0, 0.5), (-44, 0), ha="right", va="center", rotation=90, **beside)
