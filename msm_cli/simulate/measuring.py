"""The outcomes of a simulated study: at which rows they are measured, and their values."""

import numpy as np

from msm_cli.arrays import Bools, Column
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.rows import is_blank
from msm_cli.model.observations.observation import RecordedRows, TrueRows
from msm_cli.simulate.contacts import Contacts, covariates_on, previous_visit
from msm_cli.simulate.trajectories import Process, Trajectories


def draw_outcomes(
    process: Process, rows: Contacts, paths: Trajectories, rng: np.random.Generator, like: Panel | None = None
) -> dict[str, Column]:
    """By row. A design measures every outcome at every visit; a replica has blanks as the panel that it is `like`."""
    model = process.model.outcomes
    if model is None:
        return {}
    records = RecordCodes(model.spec)
    stay = paths.row_at(rows.subject, rows.time)
    is_entry = (paths.time[stay] == rows.time) & ~rows.first
    is_seen_alive = (records.allowed[rows.record] & model.spec.graph.absorbing == 0) & ~is_entry
    covariates = covariates_on(process.covariates, rows, records)
    truth = TrueRows(paths.state[stay], rows.time, previous_visit(rows, records), covariates)
    missed = rows.record == records.missed
    recorded = RecordedRows(rows.record, rows.first, is_seen_alive & ~missed, missed, rows.certain)
    drawn = model.draw(process.values, truth, recorded, rng).outcomes

    at_visits = dict.fromkeys(drawn, rows.record != records.alive)
    planned = at_visits if like is None else _as_in_panel(like, rows, records, rng)
    return {
        measure.name: measure.as_column(
            np.where(planned[measure.name] & is_seen_alive, drawn[measure.name].value, np.nan)
        )
        for measure in model.measures
    }


def _as_in_panel(panel: Panel, rows: Contacts, records: RecordCodes, rng: np.random.Generator) -> dict[str, Bools]:
    """Where each outcome is measured. A row that the panel lacks follows a random one with the same kind of record."""
    kind_of_record = np.where(records.is_attended, records.measured, np.arange(len(records.labels)))
    real_kind = kind_of_record[panel.recorded]
    kind = kind_of_record[rows.record]
    is_real = (panel.time[rows.row] == rows.time) & (real_kind[rows.row] == kind)
    example = np.where(is_real, rows.row, -1)
    is_later = np.diff(panel.subject, prepend=-1) == 0
    for each in np.unique(kind[~is_real]).tolist():
        lacking = np.flatnonzero(~is_real & (kind == each))
        candidates = np.flatnonzero(is_later & (real_kind == each))
        if len(candidates):
            example[lacking] = rng.choice(candidates, len(lacking))
    return {name: ~is_blank(column)[example] & (example >= 0) for name, column in panel.outcomes.items()}
