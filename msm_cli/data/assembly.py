"""The last step: the finished rows as a Panel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats
from msm_cli.data.needs import Needs
from msm_cli.data.outcome_rules import outcome_columns
from msm_cli.data.panel import Panel
from msm_cli.data.possible_states import PossibleStates
from msm_cli.data.rows import Rows
from msm_cli.data.survey import SurveyDesign
from msm_cli.data.varying import find_rising, find_varying


def assemble_panel(
    rows: Rows, needs: Needs, design: SurveyDesign, paths: PossibleStates, healthy_at: Floats | None, checksum: str
) -> Panel:
    columns = {name: _without_unused_levels(rows[name]) for name in needs.in_panel}
    first_rows = np.flatnonzero(rows.first)
    subjects = rows.subject[first_rows]
    varying = find_varying(rows, columns)
    rising = find_rising(rows, columns, varying)
    calendar = replace(rows.calendar, origins=rows.calendar.origins[subjects]) if rows.calendar else None
    return Panel(
        ids=rows.ids[subjects],
        starts=np.append(first_rows, len(rows)),
        weight=design.weight(subjects),
        cluster=design.cluster(subjects),
        strata=design.strata(subjects),
        bootstrap_strata=design.bootstrap_strata(subjects, rows),
        healthy_at=healthy_at,
        time=rows.time,
        line=rows.line,
        recorded=rows.record.astype(np.int64),
        allowed=paths.allowed,
        possible=paths.possible,
        jump=paths.jump,
        continuous=paths.continuous,
        unwatched=paths.unwatched,
        missed=rows.missed,
        certain=paths.certain,
        columns=columns,
        outcomes=outcome_columns(rows),
        labels=tuple(rows.records.labels),
        source=rows.source,
        checksum=checksum,
        notes=rows.findings.notes,
        warnings=tuple(dict.fromkeys(rows.findings.warnings)),
        calendar=calendar,
        varying=varying,
        rising=rising,
    )


def _without_unused_levels(column: Column) -> Column:
    if not isinstance(column, pd.Categorical):
        return column
    # Counting is far quicker than pandas' own search for unused levels. A blank's code is -1.
    counts = np.bincount(column.codes.astype(np.int32) + 1, minlength=len(column.categories) + 1)[1:]
    return column if counts.all() else column.remove_unused_categories()
