"""The effects of a random covariate's levels, in order of size."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.model.new_levels import spreads
from msm_cli.report.exhibits import ExhibitContent
from msm_cli.report.labels import displayed, level_text
from msm_cli.report.plots.canvas import COLOURS, GREY, SMALL, Chart
from msm_cli.report.plots.panels import panel_figure
from msm_cli.report.plots.scales import limits, set_scale
from msm_cli.results.results import Results
from msm_cli.results.text_formats import safe_file_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_NAMED = 40  # levels, along the axis
LONGEST_NAME = 10  # characters
MANY = 100  # levels, whose marks must be fine


def random_content(results: Results, name: str) -> ExhibitContent:
    spec = results.fitted.spec
    names = DisplayNames.of(spec)
    tables = []
    headings = []
    for spread in spreads(results.fitted):
        if spread.name == name:
            targets = [term.target for term in spread.terms]
            rows = results.estimates.iloc[spread.terms[0].span].assign(level=spread.known, target=", ".join(targets))
            tables.append(rows[["target", "level", "ratio", "ratio_lower", "ratio_upper"]].sort_values("ratio"))
            where = names.transition(targets[0]) if len(targets) == 1 else f"Shared by {len(targets)} transitions"
            headings.append(f"{where} (sd {spread.sd:.2f})")
    title = f"The effects of {names.covariate(name)}"
    note = (
        f"Hazard ratios against a typical level, with {level_text(spec)} intervals. Each is drawn towards 1, the more "
        "so the fewer its events. Where intervals overlap, the order is largely chance."
    )

    def draw() -> "Figure":
        is_named = len(tables[0]) <= MOST_NAMED
        x_label = "" if is_named else f"Rank of {names.covariate(name)}"
        below = 0.7 if is_named else 0.25
        figure, panels = panel_figure(
            title, headings, x_label, "Hazard ratio", note, columns=1, height=2.0, below=below
        )
        for axes, rows in zip(panels, tables, strict=True):
            rank = np.arange(1, len(rows) + 1)
            size = 1.0 if len(rows) > MANY else 3.0
            axes.axhline(1.0, color=GREY, linewidth=0.8)
            axes.vlines(rank, rows["ratio_lower"], rows["ratio_upper"], color=COLOURS[0], linewidth=size / 3, alpha=0.6)
            axes.plot(rank, rows["ratio"], "o", color=COLOURS[0], markersize=size)
            bounds = rows[["ratio_lower", "ratio_upper"]].to_numpy().ravel()
            set_scale(axes, "y", "ratio", *limits(rows["ratio"].to_numpy(), bounds, "ratio"))
            if is_named:
                labels = [displayed(_shortened(names.level(name, level))) for level in rows["level"]]
                axes.set_xticks(rank, labels, rotation=90, fontsize=SMALL)
        return figure

    table = pd.concat(tables, ignore_index=True)
    return ExhibitContent(Chart(f"random_{safe_file_name(name)}", title, table, draw))


def _shortened(label: str) -> str:
    return label if len(label) <= LONGEST_NAME else f"{label[: LONGEST_NAME - 1]}…"
