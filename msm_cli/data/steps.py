"""From a file or a frame to a checked Panel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Column
from msm_cli.data import added, cleaning, suspicions
from msm_cli.data import covariate_values as covariates
from msm_cli.data.columns import ValueReader
from msm_cli.data.files.opening import Source, open_table
from msm_cli.data.findings import Findings
from msm_cli.data.needs import Needs, find_columns
from msm_cli.data.panel import Panel
from msm_cli.data.paths import Paths, certain_rows, trace_paths
from msm_cli.data.reading import END, place_rows, read_fields
from msm_cli.data.records import Records
from msm_cli.data.rows import Rows
from msm_cli.data.subjects import order_ties
from msm_cli.data.survey import Design, healthy_at
from msm_cli.errors import InputError
from msm_cli.spec.schema import Spec


def load_panel(spec: Spec, source: Source, extra: Sequence[str] = ()) -> Panel:
    """`source` is a path, "-" for standard input, or a frame. `extra` names more columns for `Panel.columns`."""
    panel, findings = _load(spec, source, extra)
    if panel is None:
        raise findings.error()
    return panel


def check_data(spec: Spec, source: Source) -> tuple[Panel | None, list[str]]:
    """The panel and no problems, or no panel and all the problems."""
    panel, findings = _load(spec, source, ())
    return panel, findings.problems()


def _load(spec: Spec, source: Source, extra: Sequence[str]) -> tuple[Panel | None, Findings]:
    findings = Findings()
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            return _build(Needs(spec, extra), source, findings), findings
    except InputError as error:
        findings.problem("problems that stop the check", [str(error)])
        return None, findings


def _build(needs: Needs, source: Source, findings: Findings) -> Panel | None:
    spec, records = needs.spec, Records(needs.spec)
    table = open_table(source, needs.required)
    optional = needs.optional(table)
    positions = find_columns(table, needs, optional, findings)
    if findings:
        return None
    rows, fields = read_fields(table, needs, positions, findings)
    reader, checksum = ValueReader(rows, needs, table.decimal_mark, optional), table.checksum
    del table  # it holds the whole file
    place_rows(rows, fields, reader, records, needs.computed_with | spec.behind([*needs.design.values(), *optional]))
    findings.hints = suspicions.about_the_file(rows, records, needs)
    findings.warnings += findings.hints
    _complete(rows, records, needs, optional)
    design = _select(rows, records, needs)
    _clean(rows, records, needs)
    losses = _drop_incomplete(rows, records)
    if not len(rows):
        if findings:
            return None
        raise InputError(_nothing_left(rows))
    paths, healthy = trace_paths(rows, records), healthy_at(rows)
    if findings:
        return None
    findings.warnings += suspicions.about_what_is_fitted(rows, records, paths, design, losses)
    names = [*spec.panel_names, spec.data.time, *optional]
    names += [name for own in optional for name in sorted(spec.sources(own)) if name not in spec.constants]
    columns = {name: _without_unused_levels(rows[name]) for name in dict.fromkeys(names)}
    return _panel(rows, records, design, paths, columns, healthy, checksum)


def _complete(rows: Rows, records: Records, needs: Needs, optional: list[str]) -> None:
    """Add events, carry values forward, and fix first() and last() before any row is dropped."""
    data = rows.spec.data
    for label in data.events:
        added.add_events(rows, records, label, needs.fillable(data.undated.all_names if data.undated else ()))
        order_ties(rows, records.rank)
    carried = [*needs.design.values(), *(needs.spec.model_names if data.missing_covariates == "carry_forward" else ())]
    covariates.carry_forward(rows, needs.fillable(carried))
    for call in needs.calls(optional):
        rows.stored[call] = rows[call]


def _select(rows: Rows, records: Records, needs: Needs) -> Design:
    data = rows.spec.data
    if data.where is not None:
        rows.drop(~rows.condition(data.where, ("data", "where")), "left out by data.where")
    design = Design(rows, needs)
    records.reject_unknown(rows)
    cleaning.drop_unplaced(rows, records)
    if rows.spec.missing.model == "ignore":
        rows.drop(rows.record == records.missed, "no state recorded")
    if data.follow_up_end is not None:
        added.end_follow_up(rows, records, rows.numbers(rows[needs.end_name or END], ("data", "follow_up_end")))
    return design


def _clean(rows: Rows, records: Records, needs: Needs) -> None:
    cleaning.drop_after_death(rows, records)
    cleaning.drop_repeats(rows, records, needs.fillable(needs.spec.model_names))
    if "previous_missing" in needs.spec.behind([*needs.spec.model_names, *needs.extra]):
        cleaning.mark_previous_missing(rows, records)
    cleaning.drop_uninformative(rows, records)


def _drop_incomplete(rows: Rows, records: Records) -> suspicions.BlankLosses:
    """Drop the rows on which a covariate is needed but blank, and the subjects that this leaves with too few."""
    subjects_before = rows.count_subjects()
    culprits: set[str] = set()
    while rows.spec.model_names:
        blank = covariates.drop_blank_covariates(rows, records, certain_rows(rows, records))
        if not blank:
            break
        culprits.update(blank)
        cleaning.drop_uninformative(rows, records)
    return suspicions.BlankLosses(subjects_before, rows.count_subjects(), sorted(culprits))


def _nothing_left(rows: Rows) -> str:
    dropped = "; ".join(
        f"{note.count:,} {note.unit}: {note.reason}" for note in rows.findings.notes if note.action == "dropped"
    )
    return (
        f"{rows.source}: no subject has two usable rows, so there is nothing to fit. Dropped were {dropped}. "
        "The data need a row for each subject and time of observation."
    )


def _without_unused_levels(column: Column) -> Column:
    if not isinstance(column, pd.Categorical):
        return column
    used = np.bincount(column.codes.astype(np.int32) + 1, minlength=len(column.categories) + 1)[1:]
    return column if used.all() else column.remove_unused_categories()


def _panel(
    rows: Rows,
    records: Records,
    design: Design,
    paths: Paths,
    columns: dict[str, Column],
    healthy: Column,
    checksum: str,
) -> Panel:
    starts = np.flatnonzero(rows.first)
    subjects = rows.subject[starts]
    varying, rising = covariates.find_varying(rows, columns, records)
    calendar = replace(rows.calendar, origins=rows.calendar.origins[subjects]) if rows.calendar else None
    return Panel(
        ids=rows.ids[subjects],
        starts=np.append(starts, len(rows)),
        weight=design.weight(subjects),
        cluster=design.cluster(subjects),
        strata=design.groups("data.strata", subjects),
        bootstrap_strata=design.bootstrap_strata(subjects),
        healthy_at=healthy,
        time=rows.time,
        line=rows.line,
        recorded=rows.record.astype(np.int64),
        allowed=paths.allowed,
        possible=paths.possible,
        jump=paths.jump,
        continuous=paths.continuous,
        unwatched=paths.unwatched,
        missed=rows.record == records.missed,
        certain=paths.certain,
        columns=columns,
        labels=tuple(records.labels),
        source=rows.source,
        checksum=checksum,
        notes=rows.findings.notes,
        warnings=tuple(dict.fromkeys(rows.findings.warnings)),
        calendar=calendar,
        varying=varying,
        rising=rising,
    )
