"""A sweep's fits laid over each other. Each setting keeps its colour in every figure."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from msm_cli.report import canvas
from msm_cli.report.canvas import FAINT, MARKERS, Chart, look
from msm_cli.report.marks import MOST_PANELS, MOST_SERIES, Curves, limits
from msm_cli.report.prediction_plots import in_units, level_text, origin_text, time_label, whom
from msm_cli.spec.schema import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONGEST_LABEL = 45  # characters, beyond which the key gives values without their names
SPLINE_TERM = r"(?:spline|smooth\(.*\))\.\d+"


def setting_labels(table: pd.DataFrame, keys: Sequence[str] | None = None) -> pd.Series:
    """For each row, as in `constants.k=2, missing.link=probit`."""
    parts = [f"{key}=" + table[key] for key in keys or table.columns]
    return parts[0].str.cat(parts[1:], sep=", ") if parts[1:] else parts[0]


def varies(rows: pd.DataFrame) -> pd.Series:
    """Of probabilities: whether each row's pair of states is anything but always 0 or always 1."""
    pairs = rows.groupby(["from_state", "to_state"])["estimate"]
    return (pairs.transform("max") > 0) & (pairs.transform("min") < 1 - 1e-12)


def sweep_charts(spec: Spec, table: pd.DataFrame, keys: Sequence[str], failed: Sequence[str]) -> Iterator[Chart]:
    """`failed` are the settings that did not converge, which are not drawn."""
    named = table.assign(setting=setting_labels(table, keys))
    named = named[~named["setting"].isin(failed)]
    remark = f" Not converged, and not drawn: {'; '.join(failed)}." * bool(failed)
    if len(keys) > 1 or setting_labels(table, keys).str.len().max() > LONGEST_LABEL:
        named = named.assign(setting=named[list(keys)].agg("; ".join, axis=1) if len(named) else "")
        remark = f" The key gives {'; '.join(keys)}.{remark}"
    order = named["setting"].unique().tolist()
    for quantity, rows in named.groupby("quantity", sort=False):
        if quantity == "coefficient":
            rows = rows[~rows["term"].str.fullmatch(SPLINE_TERM)]
            rows = rows.assign(panel=rows["target"] + ": " + rows["term"] + _part(rows))
            note = f"On the log scale, or that of their link, with {level_text(spec)} intervals.{remark}"
            name, title = "coefficients", "Coefficients"
            draw = partial(_side_by_side, rows, order, title, "Estimate", note)
        elif quantity == "life_expectancy":
            rows = rows[rows["estimate"] > 0]
            at = " at " + rows["from_time"].map("{:g}".format)
            rows = rows.assign(panel=_origin(rows) + at + ", " + rows["to_state"].map(_in_state))
            ends = " or ".join(map("{:g}".format, rows["to_time"].unique()))
            name, title, note = "life_expectancy", f"Life expectancy up to {ends}", _whom(spec, rows) + remark
            draw = partial(_side_by_side, rows, order, title, in_units(spec, "Expected time"), note)
        else:
            rows = rows[varies(rows)]
            if rows.empty:
                continue
            what = f"having entered {rows['to_state'].iloc[0]}" if quantity == "ever" else "each state"
            rows = rows.assign(panel=_origin(rows) + ("" if quantity == "ever" else ", in " + rows["to_state"]))
            name, title = str(quantity), f"Probability of {what}, starting at {rows['from_time'].iloc[0]:g}"
            labels = (time_label(spec), "Probability", _whom(spec, rows) + remark)
            curves = Curves(title, "to_time", *labels, "panel", "setting", scale="probability", order=order)
            draw = partial(curves.draw, rows)
        yield Chart(name, title, table.loc[rows.index], draw)


def _part(rows: pd.DataFrame) -> pd.Series:
    return (" (" + rows["part"].str.replace("_", " ") + ")").where(rows["part"] != "hazard", "")


def _in_state(state: str) -> str:
    return "in total" if state == "total" else f"in {state}"


def _origin(rows: pd.DataFrame) -> pd.Series:
    return (rows["profile"] + ", " if rows["profile"].nunique() > 1 else "") + rows["from_state"].map(origin_text)


def _whom(spec: Spec, rows: pd.DataFrame) -> str:
    if rows.groupby("profile")["profile_values"].nunique().max() > 1:
        rows = rows.assign(profile_values="its values differ between the fits, and are in the table")
    return whom(spec, rows)


def _side_by_side(rows: pd.DataFrame, order: list[str], title: str, measure: str, note: str) -> "Figure":
    """A panel for each quantity, on its own scale, with a dot and an interval for each setting."""
    groups, drawn = dict(iter(rows.groupby("panel", sort=False))), order[:MOST_SERIES]
    if len(groups) > MOST_PANELS or len(order) > len(drawn):
        note += f" At most {MOST_PANELS} panels and {MOST_SERIES} settings are drawn: sweep.csv has all."
    styles = [
        {"color": look(number)["color"], "marker": MARKERS[(number + number // 10) % len(MARKERS)], "linestyle": ""}
        for number in range(len(drawn))
    ]
    names, key = list(groups)[:MOST_PANELS], list(zip(drawn, styles, strict=True))
    figure, panels = canvas.panels(title, names, "", measure, note, key, height=0.95, below=0.1)
    for axes, name in zip(panels, names, strict=True):
        own = groups[name].drop_duplicates("setting").set_index("setting").reindex(drawn)
        estimate, lower, upper = own[["estimate", "lower", "upper"]].to_numpy(dtype=float).T
        low, high = limits(estimate, np.append(lower, upper), "free")
        axes.set(xlim=(-0.7, len(drawn) - 0.3), ylim=(low, high), xticks=[])
        axes.spines["bottom"].set_visible(False)
        axes.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
        axes.vlines(range(len(drawn)), lower, upper, colors=[style["color"] for style in styles], linewidth=1.3)
        for place, style in enumerate(styles):
            axes.plot([place], estimate[[place]], **style)
    return figure
