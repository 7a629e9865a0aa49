"""The checks of fit as figures. What was observed is black, and what the model says is blue."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msm_cli.diagnose.check import Check
from msm_cli.errors import require
from msm_cli.model.fitted import Fitted
from msm_cli.predict.estimable import estimable_profiles
from msm_cli.predict.profiles import resolve_profiles
from msm_cli.report import canvas
from msm_cli.report.canvas import COLOURS, GREY, INK, SMALL, Chart
from msm_cli.report.exhibits import Content
from msm_cli.report.marks import MOST_PANELS, Dots, groups_of, left_out
from msm_cli.report.prediction_plots import described, in_units, level_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OBSERVED = {"color": INK, "linewidth": 1.1}
MODEL = {"color": COLOURS[0], "linewidth": 1.7, "linestyle": (0, (4, 1.3))}
SUBJECTS = {"color": COLOURS[5], "linewidth": 0.5, "alpha": 0.55}
OBSERVED_BAND = {"color": INK, "alpha": 0.14}
MODEL_BAND = {"color": COLOURS[0], "alpha": 0.2}
AS_KEY = {"linewidth": 7}
MOST_STEPS = 1000  # drawn of one curve
MOST_COX_PANELS = 12
LARGE_RESIDUAL = 3.0
RARE = 0.5  # a move never seen, and expected less often than this, is not drawn
OWN_COVARIATES = "For the subjects' own covariates."


def anonymous(check: Check) -> Check:
    """A results folder names no subject, so that it can be shared."""
    if "subject" not in check.table:
        return check
    table = check.table.rename(columns={"subject": "rank"}).assign(rank=np.arange(1, len(check.table) + 1))
    return replace(check, table=table, verdict="The subjects are named on screen only.", extras={})


def check_content(fitted: Fitted, check: Check) -> Content:
    require(len(check.table) > 0, "There is nothing to draw.")
    chart = Chart(check.name, check.title, check.table, lambda: _DRAWINGS[check.name](fitted, check))
    return Content(chart)


def _since_entry(fitted: Fitted) -> str:
    return in_units(fitted.spec, "Time since the first row")


def _steps(rows: pd.DataFrame, end: float, *columns: str) -> list[np.ndarray]:
    """Times and the values of survival curves, from 1 at time 0 to the end of follow-up."""
    rows = rows.iloc[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), MOST_STEPS)).astype(int))]
    values = [np.append(1.0, rows[column]) for column in columns]
    return [np.concatenate([[0.0], rows["time"], [end]]), *(np.append(each, each[-1]) for each in values)]


def _survival(fitted: Fitted, check: Check) -> "Figure":
    column = "group" if "group" in check.table else "first_state"
    means, curves = groups_of(check.extras["mean"], column), check.extras.get("curves")
    prefix = "first seen in " if column == "first_state" else f"{check.extras['mean']['covariate'].iloc[0]}: "
    key = [("Kaplan–Meier", OBSERVED), (f"Its {level_text(fitted.spec)} band", OBSERVED_BAND | AS_KEY)]
    key += [("Mean fitted", MODEL), *[("Some subjects' fitted curves", SUBJECTS)] * (curves is not None)]
    names, note = [f"{prefix}{name}" for name in means], f"{OWN_COVARIATES} Under each axis: the numbers at risk."
    columns = min(canvas.columns_for(len(names)), 3)
    figure, panels = canvas.panels(
        check.title, names, _since_entry(fitted), "Survival", note, key, columns=columns, below=0.42
    )
    for axes, (name, mean) in zip(panels, means.items(), strict=True):
        if curves is not None:
            own = groups_of(curves[curves[column] == name], "curve").values()
            joined = np.vstack([part for rows in own for part in (rows[["time", "model"]], [[np.nan] * 2])])
            axes.plot(*joined.T, **SUBJECTS)
        rows = check.table[check.table[column] == name]
        time, observed, lower, upper = _steps(rows, mean["time"].max(), "kaplan_meier", "km_lower", "km_upper")
        axes.fill_between(time, lower, upper, step="post", linewidth=0, **OBSERVED_BAND)
        axes.step(time, observed, where="post", **OBSERVED)
        axes.plot(mean["time"].to_numpy(), mean["model"].to_numpy(), **MODEL)
        axes.set(xlim=(0, check.extras["mean"]["time"].max()), ylim=(0, 1.02))
        at_risk = check.extras["at_risk"]
        _at_risk(axes, at_risk[at_risk[column] == name], canvas.WIDTH / columns - 0.7)
    return figure


def _at_risk(axes: Any, rows: pd.DataFrame, width: float) -> None:
    from matplotlib.transforms import offset_copy

    needed = (canvas.text_width(f"{rows['at_risk'].max():,.0f}", SMALL) + 0.06) * len(rows)
    rows = rows.iloc[:: int(np.ceil(needed / width))]
    axes.set_xticks(rows["time"].tolist())
    under = offset_copy(axes.get_xaxis_transform(), axes.figure, y=-0.36)
    for time, count in zip(rows["time"], rows["at_risk"], strict=True):
        axes.text(time, 0, f"{count:,.0f}", size=SMALL, color=GREY, style="italic", ha="center", transform=under)


def _cox(fitted: Fitted, check: Check) -> "Figure":
    table = check.table
    groups = groups_of(table.assign(panel=table["profile"] + ": from " + table["first_state"]), "panel")
    names = list(groups)[:MOST_COX_PANELS]
    profiles = resolve_profiles(fitted.model, list(table["profile"].unique()), first_state=False)
    profiles, _ = estimable_profiles(fitted, profiles, False)
    note = described([(each.name, each.description) for each in profiles])
    note += left_out(panels=(len(groups), MOST_COX_PANELS))
    key = [("Cox model", OBSERVED), ("Fitted", MODEL)]
    figure, panels = canvas.panels(check.title, names, _since_entry(fitted), "Survival", note, key)
    for axes, rows in zip(panels, groups.values(), strict=False):
        time, cox, model = _steps(rows, rows["time"].max(), "cox", "model")
        axes.step(time, cox, where="post", **OBSERVED)
        axes.plot(time, model, **MODEL)
        axes.set(xlim=(0, table["time"].max()), ylim=(0, 1.02))
    return figure


def _envelope(fitted: Fitted, check: Check) -> "Figure":
    is_survival = "first_state" in check.table
    groups = groups_of(check.table, "first_state" if is_survival else "state")
    names = [f"{'first seen in ' * is_survival}{name}" for name in groups][:MOST_PANELS]
    key = [("Observed", OBSERVED), ("Median of the simulated cohorts", MODEL)]
    key.append((f"Middle {level_text(fitted.spec)} of them", MODEL_BAND | AS_KEY))
    y_label = "Survival" if is_survival else "Share of the cohort"
    figure, panels = canvas.panels(check.title, names, _since_entry(fitted), y_label, OWN_COVARIATES, key)
    end = check.table.loc[check.table["observed"].notna(), "time"].max()
    for axes, rows in zip(panels, groups.values(), strict=False):
        time, observed, simulated, lower, upper = rows[["time", "observed", "simulated", "lower", "upper"]].to_numpy().T
        axes.fill_between(time, lower, upper, linewidth=0, **MODEL_BAND)
        axes.plot(time, simulated, **MODEL)
        axes.plot(time, observed, **OBSERVED)
        top = 1.02 if is_survival else min(1.02, 1.1 * np.nanmax([*upper, *observed, 0.01]))
        axes.set(xlim=(0, end if end > 0 else 1), ylim=(0, top))
    return figure


def _moves(fitted: Fitted, check: Check) -> "Figure":
    """A grid of pairs of states by periods, shaded by residual."""
    from matplotlib import colormaps

    table = check.table.assign(pair=check.table["from_state"] + " -> " + check.table["to_state"])
    seen = table.groupby("pair")[["observed", "expected"]].transform("sum").max(axis=1) >= RARE
    table = table[seen]
    table = table.iloc[np.argsort(pd.factorize(table["from_state"])[0], kind="stable")]
    (row, pairs), periods = pd.factorize(table["pair"]), pd.Index(check.table["period"].unique())
    column = periods.get_indexer(table["period"])
    labels = [canvas.wrapped(pair, 2.2, SMALL, 1) for pair in pairs[: 2 * MOST_PANELS]]
    indent = max(canvas.text_width(label, SMALL) for label in labels)
    note = f"{OWN_COVARIATES} Each cell is observed / expected. Red is more than expected and blue fewer; "
    note += f"bold is a residual beyond {LARGE_RESIDUAL:g}." + left_out(rows=(len(pairs), len(labels)))
    figure, (axes,) = canvas.panels(
        check.title, [""], "Period", note=note, height=0.21 * len(labels), indent=indent, left=0.1, below=0.36
    )
    residuals = np.full((len(pairs), len(periods)), np.nan)
    residuals[row, column] = table["residual"]
    shades = colormaps["RdBu_r"](0.5 + 0.055 * np.nan_to_num(residuals[: len(labels)]).clip(-5, 5))
    axes.pcolormesh(shades, edgecolors="white", linewidth=1)
    axes.set(xlim=(0, len(periods)), ylim=(len(labels), 0))
    axes.set_axis_off()
    style = {"size": SMALL if len(periods) <= 5 else SMALL - 1.5, "va": "center", "ha": "center"}
    for y, label in enumerate(labels):
        axes.text(-0.01 * len(periods), y + 0.5, label, size=SMALL, va="center", ha="right")
    for x, period in enumerate(periods):
        label = canvas.wrapped(period, (canvas.WIDTH - indent - 0.5) / len(periods) - 0.1, SMALL, 2)
        axes.text(x + 0.5, len(labels) + 0.25, label, size=SMALL, va="top", ha="center")
    for x, y, observed, expected in zip(column, row, table["observed"], table["expected"], strict=True):
        if y < len(labels):
            weight = "bold" if abs(residuals[y, x]) > LARGE_RESIDUAL else "normal"
            text = f"{observed:,.0f} / {expected:,.{int(expected < 1000)}f}"
            axes.text(x + 0.5, y + 0.5, text, weight=weight, **style)
    return figure


def _influence(fitted: Fitted, check: Check) -> "Figure":
    table = check.table
    labels = table["rank"].astype(str) + ". " + table["term"] + " on " + table["target"]
    note = "Subjects by rank, each with the coefficient that they move most."
    how = Dots(check.title, "label", "Change in the coefficient (standard errors)", note, scale="difference")
    return how.draw(table.assign(label=labels, estimate=table["change_in_std_errors"]))


_DRAWINGS: dict[str, Callable[[Fitted, Check], "Figure"]] = {
    "survival": _survival,
    "survival_by": _survival,
    "cox": _cox,
    "survival_envelope": _envelope,
    "prevalence": _envelope,
    "moves": _moves,
    "influence": _influence,
}
