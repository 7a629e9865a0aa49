"""The figure of `msm compare`: each fit's survival over Kaplan–Meier, and its hazards, carried beyond the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msm_cli.callers import option
from msm_cli.diagnose.comparing.overlay import GroupOverlay, Overlay
from msm_cli.errors import require
from msm_cli.model.display_names import DisplayNames
from msm_cli.report.labels import hazard_label, level_text, since_entry_label
from msm_cli.report.plots.canvas import COLOURS, GREY, Chart, Key, Style, line_style
from msm_cli.report.plots.check_plots import OBSERVED, OBSERVED_BAND, survival_steps
from msm_cli.report.plots.curve_plot import ABOVE_CERTAIN
from msm_cli.report.plots.panels import BAND_IN_KEY, MOST_PANELS, left_out, most_columns, panel_figure
from msm_cli.report.plots.scales import limits, set_scale
from msm_cli.spec.schema import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BEYOND_DATA: Style = {"color": "#F6F1E4"}
MOST_FITS = 2 * len(COLOURS)  # colours and dashes repeat together after this many
# A hazard may run to 0 or to infinity at either end, and would flatten the others if the axis followed it there.
SETTLING = 0.05  # the first share of follow-up, which the axis need not hold
FURTHEST_HAZARD = 50.0  # the factor by which it may reach from the middle of the hazards within the data


@dataclass(frozen=True)
class _OverlayPanel:
    group: GroupOverlay
    transition: str | None  # None for survival


def require_few_enough(n_fits: int) -> None:
    require(n_fits <= MOST_FITS, f"{option('--plot')} can tell {MOST_FITS} fits apart, not {n_fits}. Give fewer.")


def overlay_chart(overlay: Overlay) -> Chart:
    has_survival = any(curves.survival is not None for curves in overlay.groups[0].curves)
    title = "Survival and hazards of each fit" if has_survival else "Hazards of each fit"
    return Chart("compare", title, pd.DataFrame(), lambda: _figure(overlay, title, has_survival))


def _figure(overlay: Overlay, title: str, has_survival: bool) -> "Figure":
    """With groups, each has a column, and the panels of a row share their axis."""
    spec = overlay.candidates[0].fitted.spec
    transitions = dict.fromkeys(label for curves in overlay.groups[0].curves for label in curves.hazards)
    quantities: list[str | None] = [None, *transitions] if has_survival else [*transitions]
    wanted = [_OverlayPanel(group, quantity) for quantity in quantities for group in overlay.groups]
    drawn = wanted[:MOST_PANELS]
    n_groups = len(overlay.groups)
    figure, panels = panel_figure(
        title,
        [_heading(spec, overlay.by, panel) for panel in drawn],
        x_label=since_entry_label(spec),
        note=_note(spec, overlay),
        key=_key(spec, overlay, has_survival),
        omitted=left_out(panels=(len(wanted), MOST_PANELS)),
        columns=n_groups if 1 < n_groups <= most_columns() else None,
    )
    for axes, panel in zip(panels, drawn, strict=True):
        if panel.transition is None:
            _draw_survival(axes, overlay, panel.group)
        else:
            _draw_hazards(axes, overlay, panel.group, panel.transition)
        _shade_beyond(axes, _end_of_data(overlay, panel), overlay.times[-1])
    return figure


def _heading(spec: Spec, by: str | None, panel: _OverlayPanel) -> str:
    names = DisplayNames.of(spec)
    quantity = "Survival" if panel.transition is None else f"Hazard of {names.transition(panel.transition)}"
    return f"{quantity}: {names.setting(by, panel.group.name)}" if by else quantity


def _note(spec: Spec, overlay: Overlay) -> str:
    whose = "the group's" if overlay.by else "the fitted"
    unit = hazard_label(spec).removeprefix("Hazard (").removesuffix(")")
    sentences = [f"Each curve is the mean over {whose} subjects, with their first rows' covariates. Hazards: {unit}."]
    if overlay.longest_stays:
        sentences.append("A hazard that depends on the time in its state is for a stay that begins at the first row.")
    if overlay.unfair:
        sentences.append(f"Here {overlay.unfair}, so even a right model may differ from Kaplan–Meier.")
    return " ".join(sentences)


def _key(spec: Spec, overlay: Overlay, has_survival: bool) -> Key:
    """The fits from the least AIC up. Each keeps the colour of its place among the arguments."""
    names = _short_names([candidate.name for candidate in overlay.candidates])
    key: Key = []
    for number in np.argsort([candidate.aic for candidate in overlay.candidates], kind="stable").tolist():
        key.append((f"{names[number]} (AIC {overlay.candidates[number].aic:.1f})", line_style(number)))
    if has_survival:
        key.append(("Kaplan–Meier", OBSERVED))
        key.append((f"Its {level_text(spec)} band", OBSERVED_BAND | BAND_IN_KEY))
    if overlay.times[-1] > min([*(group.follow_up for group in overlay.groups), *overlay.longest_stays.values()]):
        key.append(("Beyond the data", BEYOND_DATA | BAND_IN_KEY))
    return key


def _short_names(names: Sequence[str]) -> Sequence[str]:
    """Folders by their own names, if those tell them apart. A fit that has no folder goes by its whole title."""
    short = [Path(name).resolve().name if Path(name).is_dir() else name for name in names]
    return short if len(set(short)) == len(short) else names


def _draw_survival(axes: Any, overlay: Overlay, group: GroupOverlay) -> None:
    time, observed, lower, upper = survival_steps(
        group.observed, group.follow_up, "kaplan_meier", "km_lower", "km_upper"
    )
    axes.fill_between(time, lower, upper, step="post", linewidth=0, **OBSERVED_BAND)
    axes.step(time, observed, where="post", zorder=3, **OBSERVED)
    for number, curves in enumerate(group.curves):
        if curves.survival is not None:
            axes.plot(overlay.times, curves.survival, linewidth=1.2, **line_style(number))
    axes.set_ylim(0, ABOVE_CERTAIN)


def _draw_hazards(axes: Any, overlay: Overlay, group: GroupOverlay, transition: str) -> None:
    set_scale(axes, "y", "log", *_hazard_limits(overlay, transition))
    for number, curves in enumerate(group.curves):
        if transition in curves.hazards:
            axes.plot(overlay.times, curves.hazards[transition], linewidth=1.2, **line_style(number))


def _hazard_limits(overlay: Overlay, transition: str) -> tuple[float, float]:
    everyone = [curves for group in overlay.groups for curves in group.curves]
    hazards = np.array([curves.hazards[transition] for curves in everyone if transition in curves.hazards])
    times = overlay.times
    seen_until = min(max(group.follow_up for group in overlay.groups), times[-1])
    is_settled = times >= SETTLING * seen_until
    first_unseen = max(int(np.searchsorted(times, seen_until)), 2)
    middle = np.median(hazards[:, 1:first_unseen])
    in_view = hazards[:, is_settled].ravel().clip(middle / FURTHEST_HAZARD, middle * FURTHEST_HAZARD)
    return limits(in_view, in_view, "log")


def _end_of_data(overlay: Overlay, panel: _OverlayPanel) -> float:
    if panel.transition is not None and panel.transition in overlay.longest_stays:
        return min(panel.group.follow_up, overlay.longest_stays[panel.transition])
    return panel.group.follow_up


def _shade_beyond(axes: Any, end_of_data: float, until: float) -> None:
    if until > end_of_data:
        axes.axvspan(end_of_data, until, linewidth=0, zorder=0, **BEYOND_DATA)
        axes.axvline(end_of_data, color=GREY, linewidth=0.5, zorder=1)
    axes.set_xlim(0, until)
