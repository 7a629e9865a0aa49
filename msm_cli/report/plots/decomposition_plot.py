"""The parts of a gap in expectancy, as dots with intervals."""

import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.predict.table_words import MARGINAL
from msm_cli.report.labelled import labelled
from msm_cli.report.labels import bands_text, origin_text, time_label, with_group_named_once
from msm_cli.report.plots.canvas import Chart
from msm_cli.report.plots.dot_plot import DotPlot
from msm_cli.report.whole_gaps import SOURCES_IN_WORDS


def decomposition_chart(name: str, fitted: Fitted, table: pd.DataFrame, title: str, measure: str) -> Chart:
    """A panel for each state, and a line for each source under each starting state and time."""
    spec = fitted.spec
    has_a_gap = table["estimate"].ne(0).groupby([table["from_state"], table["in_state"]]).transform("any")
    mix_cannot_matter = (table["source"] == "start") & (table["from_state"] != MARGINAL)
    rows = table[has_a_gap & ~mix_cannot_matter] if has_a_gap.any() else table
    names = DisplayNames.of(spec)
    rows = labelled(rows, names).replace({"source": SOURCES_IN_WORDS, "in_state": {"total": "Total"}})

    note = bands_text(spec, table).replace("Pointwise ", "").strip()
    headings = rows["from_state"].map(origin_text)
    if table["time"].nunique() > 1:
        headings += rows["time"].map(" at {:g}".format)
    else:
        note = f"{time_label(spec)} at the start: {table['time'].iloc[0]:g}. {note}"
    gaps = [with_group_named_once(names.profile(gap)) for gap in table["profile"].unique()]
    if len(gaps) > 1 and headings.nunique() == 1:
        note = f"All are {headings.iloc[0]}. {note}"
        headings = rows["profile"].map(with_group_named_once)
    elif len(gaps) > 1:
        headings = rows["profile"].map(with_group_named_once) + ": " + headings
    plot = DotPlot(
        title=f"{title}: the parts of {gaps[0] if len(gaps) == 1 else 'each gap'}",
        row="source",
        group="heading",
        panel="in_state",
        x_label=f"{measure}, difference",
        note=note,
        scale="difference",
    )
    return Chart(name, plot.title, table, lambda: plot.draw(rows.assign(heading=headings)))
