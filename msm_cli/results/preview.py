"""What a fit would use: every step of `msm fit` short of fitting."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from msm_cli.data.life_table_file import life_table_notes
from msm_cli.data.panel import Note, Panel
from msm_cli.data.ranges import value_ranges
from msm_cli.data.steps import check_data
from msm_cli.errors import InputError
from msm_cli.estimate.readiness import check_model, event_counts, few_events
from msm_cli.notices import warn
from msm_cli.predict.decoding import for_each_subject
from msm_cli.predict.quantities import check_ahead
from msm_cli.results.fitted_data import DataSource
from msm_cli.results.long_rows import long_rows
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class Preview:
    n_subjects: int
    n_rows: int
    n_parameters: int
    notes: list[Note]
    ranges: pd.DataFrame  # of the times and covariates
    state_table: pd.DataFrame  # counts of successive pairs of states
    events: pd.DataFrame  # the moves that those imply, against the parameters of each


def preview(spec: Spec, data: DataSource) -> Preview:
    """Raises an InputError that lists the problems, if there are any."""
    panel = _checked_panel(spec, data)
    model = check_model(spec, panel)
    check_ahead(model, panel)
    events = event_counts(model, panel)
    warn([*panel.warnings, *few_events(events)])
    return Preview(
        n_subjects=panel.n_subjects,
        n_rows=len(panel.time),
        n_parameters=model.parameters.size,
        notes=[*panel.notes, *life_table_notes(spec, model.facts.life_table)],
        ranges=value_ranges(spec, panel),
        state_table=panel.state_table(),
        events=events,
    )


def preview_rows(spec: Spec, data: DataSource) -> pd.DataFrame:
    """The model is not checked, so that the rows can be seen when it does not suit them."""
    panel = _checked_panel(spec, data)
    warn(panel.warnings)
    return for_each_subject(panel, partial(long_rows, spec))


def _checked_panel(spec: Spec, data: DataSource) -> Panel:
    panel, problems = check_data(spec, data)
    if panel is None:
        raise InputError("\n".join(problems))
    return panel
