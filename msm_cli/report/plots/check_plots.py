"""The checks of fit as figures. What was observed is black, and what the model says is blue."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.data.record_codes import RecordCodes
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.checking.lives import fewest_for_a_share
from msm_cli.errors import require
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.predict.estimable import estimable_profiles
from msm_cli.predict.profiles import resolve_profiles
from msm_cli.report.exhibits import ExhibitContent
from msm_cli.report.labelled import labelled
from msm_cli.report.labels import level_text, profiles_text, since_entry_label, time_label
from msm_cli.report.plots import outcome_plots
from msm_cli.report.plots.canvas import COLOURS, GREY, INK, SMALL, WIDTH, Chart, Style
from msm_cli.report.plots.curve_plot import ABOVE_CERTAIN
from msm_cli.report.plots.dot_plot import DotPlot
from msm_cli.report.plots.held_out_plots import calibration_figure, scores_figure
from msm_cli.report.plots.lettering import one_line, text_width, wrapped
from msm_cli.report.plots.panels import BAND_IN_KEY, MOST_PANELS, columns_for, groups_of, left_out, panel_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE = COLOURS[0]
SKY_BLUE = COLOURS[5]
OBSERVED: Style = {"color": INK, "linewidth": 1.1}
MODEL: Style = {"color": BLUE, "linewidth": 1.7, "linestyle": (0, (4, 1.3))}
SUBJECTS: Style = {"color": SKY_BLUE, "linewidth": 0.5, "alpha": 0.45, "zorder": 0.5}
LIFE_TABLE: Style = {"color": COLOURS[1], "linewidth": 1.5, "linestyle": (0, (1, 1.2))}
OBSERVED_BAND: Style = {"color": "#C8C8C8"}  # opaque, and drawn over the subjects' curves
MODEL_BAND: Style = {"color": BLUE, "alpha": 0.2}

MOST_STEPS = 1000  # drawn of one curve
MOST_COX_PANELS = 24
MOST_PAIRS = 96  # of states, in the grid of moves
LARGE_RESIDUAL = 3.0
DARKEST_RESIDUAL = 5  # so that a cell's text can still be read
RARE = 0.5  # a move never seen, and expected less often than this, is not drawn
OWN_COVARIATES = "For the subjects' own covariates."


def anonymous(check: Check) -> Check:
    """A results folder names no subject, so that it can be shared."""
    if "subject" not in check.table:
        return check
    table = check.table.rename(columns={"subject": "rank"}).assign(rank=np.arange(1, len(check.table) + 1))
    return replace(check, table=table, verdict="The subjects are named on screen only.", extras={})


def check_content(fitted: Fitted, check: Check) -> ExhibitContent:
    require(len(check.table) > 0, "There is nothing to draw.")
    return ExhibitContent(Chart(check.name, check.title, check.table, lambda: _DRAWINGS[check.name](fitted, check)))


def _record_name(fitted: Fitted, record: str) -> str:
    """A state's label. A censored code is shown as the states that it stands for."""
    spec = fitted.spec
    states = spec.data.censored.get(record, [record])
    if len(states) > 1 and spec.graph.mask(states) == spec.graph.living:
        return f"alive ({record})"
    return " or ".join(map(DisplayNames.of(spec).state, states))


def _first_seen(fitted: Fitted, record: str) -> str:
    records = RecordCodes(fitted.spec)
    if record in records.labels[records.measured :]:
        return "first seen at a measurement"
    if record == records.labels[records.missed]:
        return "first seen with nothing recorded"
    return f"first seen in {_record_name(fitted, record)}"


def survival_steps(rows: pd.DataFrame, end: float, *columns: str) -> list[Floats]:
    """The times, and then each column as a survival curve: 1 at time 0, and level from its last step to `end`."""
    evenly_spread = np.linspace(0, len(rows) - 1, min(len(rows), MOST_STEPS)).astype(int)
    rows = rows.iloc[np.unique(evenly_spread)]
    times = np.concatenate([[0.0], rows["time"], [end]])
    curves = [np.append(1.0, rows[column]) for column in columns]
    return [times, *(np.append(curve, curve[-1]) for curve in curves)]


def _survival(fitted: Fitted, check: Check) -> "Figure":
    """Kaplan–Meier against the mean fitted curve, by first state or by the groups of a covariate."""
    shown = DisplayNames.of(fitted.spec)
    means = check.extras["mean"]
    at_risk = check.extras["at_risk"]
    subject_curves = check.extras.get("curves")
    if "group" in check.table:
        grouping = "group"
        covariate = means["covariate"].iloc[0]
        names = [f"{shown.covariate(covariate)}: {shown.level(covariate, group)}" for group in means[grouping].unique()]
    else:
        grouping = "first_state"
        names = [_first_seen(fitted, state) for state in means[grouping].unique()]
    mean_by_group = groups_of(means, grouping)

    key = [
        ("Kaplan–Meier", OBSERVED),
        (f"Its {level_text(fitted.spec)} band", OBSERVED_BAND | BAND_IN_KEY),
        ("Mean fitted", MODEL),
    ]
    if "life_table" in means:
        key.append(("Life table", LIFE_TABLE))
    if subject_curves is not None:
        key.append(("Some subjects' fitted curves", SUBJECTS))
    note = f"{OWN_COVARIATES} Under each axis: the numbers at risk."
    columns = min(columns_for(len(names)), 3)  # any narrower has no room for those numbers
    figure, panels = panel_figure(
        check.title, names, since_entry_label(fitted.spec), "Survival", note, key, columns=columns, below=0.42
    )

    for axes, (group, mean) in zip(panels, mean_by_group.items(), strict=True):
        if subject_curves is not None:
            _draw_subject_curves(axes, subject_curves[subject_curves[grouping] == group])
        rows = check.table[check.table[grouping] == group]
        time, observed, lower, upper = survival_steps(rows, mean["time"].max(), "kaplan_meier", "km_lower", "km_upper")
        axes.fill_between(time, lower, upper, step="post", linewidth=0, **OBSERVED_BAND)
        axes.step(time, observed, where="post", **OBSERVED)
        axes.plot(mean["time"].to_numpy(), mean["model"].to_numpy(), **MODEL)
        if "life_table" in mean:
            axes.plot(mean["time"].to_numpy(), mean["life_table"].to_numpy(), **LIFE_TABLE)
        axes.set(xlim=(0, means["time"].max()), ylim=(0, ABOVE_CERTAIN))
        _write_at_risk(axes, at_risk[at_risk[grouping] == group], width=WIDTH / columns - 0.7)
    return figure


def _draw_subject_curves(axes: Any, curves: pd.DataFrame) -> None:
    """As one line with gaps, which is quicker to draw than many."""
    gap = np.full((1, 2), np.nan)
    pieces = []
    for rows in groups_of(curves, "curve").values():
        pieces += [rows[["time", "model"]].to_numpy(), gap]
    axes.plot(*np.vstack(pieces).T, **SUBJECTS)


def _write_at_risk(axes: Any, rows: pd.DataFrame, width: float) -> None:
    """Under the axis, at as many of the times as fit in `width` inches."""
    from matplotlib.transforms import offset_copy

    width_of_one = text_width(f"{rows['at_risk'].max():,.0f}", SMALL) + 0.06
    stride = int(np.ceil(width_of_one * len(rows) / width))
    rows = rows.iloc[::stride]
    axes.set_xticks(rows["time"].tolist())
    under = offset_copy(axes.get_xaxis_transform(), axes.figure, y=-0.36)
    for time, count in zip(rows["time"], rows["at_risk"], strict=True):
        axes.text(time, 0, f"{count:,.0f}", size=SMALL, color=GREY, style="italic", ha="center", transform=under)


def _cox(fitted: Fitted, check: Check) -> "Figure":
    """A Cox model's survival against the fitted, for each profile and first state."""
    table = check.table
    shown = DisplayNames.of(fitted.spec)
    headings = table["profile"].map(shown.profile) + ": from " + table["first_state"].map(partial(_record_name, fitted))
    rows_by_panel = groups_of(table.assign(panel=headings), "panel")
    names = list(rows_by_panel)[:MOST_COX_PANELS]
    profiles = resolve_profiles(fitted.model, list(table["profile"].unique()), first_state=False)
    profiles, _ = estimable_profiles(fitted, profiles, first_state=False)
    note = profiles_text(fitted.spec, [(profile.name, profile.description) for profile in profiles])
    note += left_out(panels=(len(rows_by_panel), MOST_COX_PANELS))
    key = [("Cox model", OBSERVED), ("Fitted", MODEL)]
    figure, panels = panel_figure(check.title, names, since_entry_label(fitted.spec), "Survival", note, key)

    for axes, name in zip(panels, names, strict=True):
        rows = rows_by_panel[name]
        time, cox, model = survival_steps(rows, rows["time"].max(), "cox", "model")
        axes.step(time, cox, where="post", **OBSERVED)
        axes.plot(time, model, **MODEL)
        axes.set(xlim=(0, table["time"].max()), ylim=(0, ABOVE_CERTAIN))
    return figure


def _envelope(fitted: Fitted, check: Check) -> "Figure":
    """Observed survival or prevalence, within the range of cohorts simulated from the fit."""
    table = check.table
    is_survival = "first_state" in table
    omitted = ""
    if not is_survival:
        table, omitted = _while_enough_are_followed(table)
    is_on_scale = check.name == "prevalence_by_time"
    if is_survival:
        rows_by_state = groups_of(table, "first_state")
        names = [_first_seen(fitted, state) for state in rows_by_state]
        y_label = "Survival"
    else:
        rows_by_state = groups_of(table, "state")
        names = [_record_name(fitted, state) for state in rows_by_state]
        y_label = "Share of the living" if is_on_scale else "Share of the cohort"
    key = [
        ("Observed", OBSERVED),
        ("Median of the simulated cohorts", MODEL),
        (f"Middle {level_text(fitted.spec)} of them", MODEL_BAND | BAND_IN_KEY),
    ]
    x_label = time_label(fitted.spec) if is_on_scale else since_entry_label(fitted.spec)
    figure, panels = panel_figure(
        check.title, names[:MOST_PANELS], x_label, y_label, OWN_COVARIATES, key, omitted=omitted
    )

    last_observed = table.loc[table["observed"].notna(), "time"].max()
    start = table["time"].min()
    end = last_observed if last_observed > start else start + 1
    for axes, rows in zip(panels, rows_by_state.values(), strict=False):
        time, observed, simulated, lower, upper = rows[["time", "observed", "simulated", "lower", "upper"]].to_numpy().T
        axes.fill_between(time, lower, upper, linewidth=0, **MODEL_BAND)
        axes.plot(time, simulated, **MODEL)
        axes.plot(time, observed, **OBSERVED)
        top = ABOVE_CERTAIN
        if not is_survival:
            top = min(top, 1.1 * np.nanmax([*upper, *observed, 0.01]))
        axes.set(xlim=(start, end), ylim=(0, top))
    return figure


def _while_enough_are_followed(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows to draw, and a sentence if that is not all."""
    fewest = fewest_for_a_share(table["at_risk"].max())
    enough = table.loc[table["at_risk"] >= fewest, "time"]
    is_drawn = table["time"].between(enough.min(), enough.max())
    if is_drawn.all() or enough.nunique() < 2:
        return table, ""
    return table[is_drawn], f" The ends, where fewer than {fewest} subjects are followed, are not drawn."


def _moves(fitted: Fitted, check: Check) -> "Figure":
    """A grid of pairs of states by periods, shaded by residual."""
    periods = pd.Index(check.table["period"].unique())
    cells = _without_rare_pairs(fitted, check.table)
    row_of_cell, pairs = pd.factorize(cells["pair"])
    cells = cells.assign(row=row_of_cell, column=periods.get_indexer(cells["period"]))
    cells = cells[cells["row"] < MOST_PAIRS]

    labels = [one_line(pair, 3.2, SMALL) for pair in pairs[:MOST_PAIRS]]
    indent = max(text_width(label, SMALL) for label in labels)
    note = (
        f"{OWN_COVARIATES} Each cell is observed / expected. Red is more than expected and blue fewer; "
        f"bold is a residual beyond {LARGE_RESIDUAL:g}.{left_out(rows=(len(pairs), MOST_PAIRS))}"
    )
    figure, (axes,) = panel_figure(
        check.title, [""], "Period", note=note, height=0.21 * len(labels), indent=indent, left=0.1, below=0.36
    )
    _shade_cells(axes, cells, len(labels), len(periods))
    period_width = (WIDTH - indent - 0.5) / len(periods) - 0.1
    _label_grid(axes, labels, [wrapped(period, period_width, SMALL, most_lines=2) for period in periods])
    _write_cells(axes, cells, size=SMALL if len(periods) <= 5 else SMALL - 1.5)
    return figure


def _without_rare_pairs(fitted: Fitted, table: pd.DataFrame) -> pd.DataFrame:
    """With each row's `pair` of states, and those from one state together."""
    name = partial(_record_name, fitted)
    table = table.assign(pair=table["from_state"].map(name) + " -> " + table["to_state"].map(name))
    totals = table.groupby("pair")[["observed", "expected"]].transform("sum")
    table = table[totals.max(axis=1) >= RARE]
    state_numbers, _ = pd.factorize(table["from_state"])
    return table.iloc[np.argsort(state_numbers, kind="stable")]


def _shade_cells(axes: Any, cells: pd.DataFrame, n_rows: int, n_columns: int) -> None:
    from matplotlib import colormaps

    residuals = np.zeros((n_rows, n_columns))
    residuals[cells["row"], cells["column"]] = cells["residual"]
    residuals = np.nan_to_num(residuals).clip(-DARKEST_RESIDUAL, DARKEST_RESIDUAL)
    axes.pcolormesh(colormaps["RdBu_r"](0.5 + 0.055 * residuals), edgecolors="white", linewidth=1)
    axes.set(xlim=(0, n_columns), ylim=(n_rows, 0))
    axes.set_axis_off()


def _label_grid(axes: Any, row_labels: Sequence[str], column_labels: Sequence[str]) -> None:
    for row, label in enumerate(row_labels):
        axes.text(-0.01 * len(column_labels), row + 0.5, label, size=SMALL, va="center", ha="right")
    for column, label in enumerate(column_labels):
        axes.text(column + 0.5, len(row_labels) + 0.25, label, size=SMALL, va="top", ha="center")


def _write_cells(axes: Any, cells: pd.DataFrame, size: float) -> None:
    for cell in cells.to_dict("records"):
        decimals = 1 if cell["expected"] < 1000 else 0
        text = f"{cell['observed']:,.0f} / {cell['expected']:,.{decimals}f}"
        weight = "bold" if abs(cell["residual"]) > LARGE_RESIDUAL else "normal"
        axes.text(cell["column"] + 0.5, cell["row"] + 0.5, text, weight=weight, size=size, va="center", ha="center")


def _influence(fitted: Fitted, check: Check) -> "Figure":
    table = labelled(check.table, DisplayNames.of(fitted.spec))
    labels = table["rank"].astype(str) + ". " + table["term"] + " on " + table["target"]
    plot = DotPlot(
        title=check.title,
        row="label",
        x_label="Change in the coefficient (standard errors)",
        note="Subjects by rank, each with the coefficient that they move most.",
        scale="difference",
    )
    return plot.draw(table.assign(label=labels, estimate=table["change_in_std_errors"]))


_DRAWINGS: dict[str, Callable[[Fitted, Check], "Figure"]] = {
    "survival": _survival,
    "survival_by": _survival,
    "cox": _cox,
    "survival_envelope": _envelope,
    "prevalence": _envelope,
    "prevalence_by_time": _envelope,
    "moves": _moves,
    "calibration": calibration_figure,
    "scores": scores_figure,
    "outcome_distributions": outcome_plots.distributions_figure,
    "outcome_residuals": outcome_plots.quantiles_figure,
    "residual_patterns": outcome_plots.patterns_figure,
    "outcome_envelope": outcome_plots.course_figure,
    "outcome_scores": outcome_plots.outcome_scores_figure,
    "influence": _influence,
}
