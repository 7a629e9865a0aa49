"""Subjects who stand for several (`data.count`). They are repeated, so that nothing later need know of counts."""

from dataclasses import replace

import numpy as np

from msm_cli import limits
from msm_cli.arrays import Bools, is_count, ragged
from msm_cli.data.needs import COUNT
from msm_cli.data.panel import Panel
from msm_cli.data.rows import Rows
from msm_cli.data.survey import SurveyDesign
from msm_cli.data.values import value_text


def drop_uncounted(rows: Rows, design: SurveyDesign) -> None:
    """Subjects with a count of 0. One that is negative or not whole is a problem."""
    if COUNT not in design.values:
        return
    count = design.values[COUNT][rows.subject]
    is_wrong = ~is_count(count) & ~np.isnan(count)
    rows.report(
        "counts that are negative or not whole",
        is_wrong & _first_given(rows),
        lambda row: (
            f"{rows.spec.data.count} (data.count) is {value_text(count[row])}. It must be a whole number of subjects, "
            "0 or more. Survey weights go in data.weight."
        ),
    )
    rows.drop_subjects(count == 0, "count 0")


def _first_given(rows: Rows) -> Bools:
    """[row]: whether it is the first of its subject's to give the count."""
    given = ~np.isnan(rows[str(rows.spec.data.count)])
    return rows.earliest(given)[rows.subject] == np.arange(len(rows))


def repeat_subjects(panel: Panel, rows: Rows, design: SurveyDesign) -> Panel:
    """The panel of a file that had each subject as many times as its count, in the same cluster and stratum."""
    if COUNT not in design.values:
        return panel
    data = rows.spec.data
    count = design.values[COUNT][rows.subject[rows.first]]
    n_rows = count @ np.diff(panel.starts)
    if n_rows > limits.MAX_COUNTED_ROWS:
        largest = panel.starts[np.argmax(count)]
        raise rows.spec.error(
            COUNT,
            f"These counts stand for {n_rows:,.0f} rows; the limit is {limits.MAX_COUNTED_ROWS:,}. The largest is at "
            f"{panel.place(largest)}. As data.weight they would give the same estimates, but other standard errors.",
        )
    original, copy = ragged(count.astype(np.int64))
    repeated = panel.take(original)
    each_is_a_cluster = data.cluster == data.subject
    return replace(
        repeated,
        weight=repeated.weight / repeated.weight.mean(),
        cluster=np.arange(len(original)) if each_is_a_cluster else repeated.cluster,
        is_copy=copy > 0,
    )
