"""From a file or a frame to a checked Panel, step by step.

A step changes `rows` in place, and records in `rows.findings` what it changed and what is wrong. Most problems do not
stop the later steps, so that one run lists them all.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msm_cli.data import (
    added,
    cleaning,
    counts,
    covariate_values,
    date_columns,
    imputations,
    observation_rules,
    ordering,
    outcome_rules,
    prompted_rows,
    state_column,
    subjects,
    survey,
    suspicions,
    ties,
    value_columns,
)
from msm_cli.data.assembly import assemble_panel
from msm_cli.data.file_columns import FileColumns
from msm_cli.data.files.opening import Source, open_table
from msm_cli.data.findings import Findings
from msm_cli.data.layouts.choosing import expected_headers, layout_for
from msm_cli.data.layouts.long import Layout
from msm_cli.data.needs import Needs
from msm_cli.data.panel import Panel
from msm_cli.data.possible_states import trace_states
from msm_cli.data.rows import Rows
from msm_cli.data.stopped_visits import visits_that_go_on
from msm_cli.data.time_ratios import reject_changing_time_effects
from msm_cli.data.to_forecast import reading_spec
from msm_cli.errors import InputError
from msm_cli.progress import long_step
from msm_cli.spec.schema import Spec


def load_panel(
    spec: Spec, source: Source, extra: Sequence[str] = (), to_forecast: bool = False, to_decode: bool = False
) -> Panel:
    """`source` is a path, "-" for standard input, or a frame. `extra` names more columns for `Panel.columns`.

    `to_forecast`: one row is enough for a subject, and the last needs its covariates too.
    `to_decode`: as in a forecast, a history may stop at a prompted visit.
    """
    findings = Findings()
    panel = _try_steps(spec, source, extra, findings, to_forecast, to_decode)
    if panel is None:
        raise findings.error()
    return panel


def check_data(spec: Spec, source: Source) -> tuple[Panel | None, list[str]]:
    """The panel and no problems, or no panel and all the problems."""
    findings = Findings()
    panel = _try_steps(spec, source, (), findings)
    return panel, findings.problems()


@long_step("Reading the data")
def _try_steps(
    spec: Spec,
    source: Source,
    extra: Sequence[str],
    findings: Findings,
    to_forecast: bool = False,
    to_decode: bool = False,
) -> Panel | None:
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            return _steps(spec, source, extra, findings, to_forecast, to_decode)
    except InputError as error:
        findings.problem("problems that stop the check", [str(error)])
        return None


def _steps(
    spec: Spec, source: Source, extra: Sequence[str], findings: Findings, to_forecast: bool, to_decode: bool
) -> Panel | None:
    """None if there is a problem."""
    # 1. Bytes to a table, and from that the columns in use.
    table = open_table(source, expected_headers(spec), spec.data.table, spec.data.columns or ())
    if to_forecast:
        spec = reading_spec(spec, table.headers)
    layout = layout_for(Needs(spec, extra, table.headers))
    columns = layout.read(table, findings)
    if columns is None:
        return None
    del table  # it holds the whole file
    if spec.data.imputation is None:
        return _panel(columns, layout, findings, to_forecast, to_decode)

    panels = {}
    for number, its_columns in imputations.split_sets(columns, layout.needs, findings):
        panel = _panel(its_columns, layout, findings.for_a_part(), to_forecast, to_decode)
        if panel is None:
            return None
        panels[number] = panel
    return imputations.join_sets(panels, findings) if panels else None


def chosen_rows(columns: FileColumns, layout: Layout, findings: Findings) -> tuple[Rows, survey.SurveyDesign]:
    """The rows of everyone whom the spec chooses, before any is dropped for being of no use to a fit."""
    needs = layout.needs

    # 2. The rows. Only the layout knows how they come from the file's lines. The other steps know nothing of the file
    # but `columns`, and name a place in it by `Rows.place` and `Rows.header`.
    columns = layout.long_columns(columns, findings)
    rows = layout.new_rows(columns, findings)

    # 3. What the cells mean.
    subjects.read_subjects(rows, columns, needs)
    layout.read_states(rows, columns)
    dates = date_columns.read_dates(rows, columns, needs)
    value_columns.read_values(rows, columns, needs)
    value_columns.check_derived_levels(rows, needs)
    del columns
    cleaning.drop_empty(rows)

    # 4. One scale of time, and each subject's rows in order on it.
    date_columns.store_follow_up_end(rows, dates, needs)
    layout.make_long(rows, dates)
    ties.number_rows(rows)
    ordering.derive_time(rows, needs)
    layout.count_from_origin(rows, dates)
    ordering.sort_by_time(rows)
    layout.drop_before_entry(rows)
    state_column.derive_states(rows, needs)
    for name in rows.spec.outcomes:
        outcome_rules.store_outcome(rows, name, layout.own_rows(rows, name))
    prompted_rows.read_prompted(rows)
    findings.add_hints(suspicions.about_the_file(rows, needs))

    # 5. What the file implies. This comes before any row is left out, since that row may hold the only value.
    added.add_events(rows, needs)
    layout.drop_unrecorded(rows)
    deaths_moved_from = ties.move_early_deaths(rows)
    ties.order_as_filed(rows)
    covariate_values.carry_forward(rows, needs)
    ties.keep_later_lines(rows)
    covariate_values.fix_calls_on_other_rows(rows, needs)

    # 6. Whom and what the spec chooses.
    cleaning.keep_where(rows)
    layout.check_chosen(rows)
    design = survey.read_design(rows, needs)
    survey.drop_weightless(rows, design)
    counts.drop_uncounted(rows, design)
    state_column.reject_unknown_codes(rows)
    outcome_rules.report_bad_outcomes(rows)
    cleaning.drop_unplaced(rows)
    observation_rules.drop_ignored_missed_visits(rows)
    added.end_follow_up(rows, needs, deaths_moved_from)
    return rows, design


def _panel(
    columns: FileColumns, layout: Layout, findings: Findings, to_forecast: bool, to_decode: bool
) -> Panel | None:
    """Of the whole file, or of one completed data set in it."""
    needs = layout.needs
    rows, design = chosen_rows(columns, layout, findings)

    # 7. Rows that say nothing, or contradict another.
    cleaning.drop_after_death(rows)
    prompted_rows.settle_prompted(rows, may_end_at_one=to_forecast or to_decode)
    cleaning.drop_repeats(rows, needs)
    observation_rules.mark_previous_missing(rows, needs)
    observation_rules.drop_uninformative(rows, to_forecast)
    losses = covariate_values.drop_incomplete(rows, to_forecast)
    if not len(rows):
        cleaning.report_nothing_left(rows, to_forecast)
        return None
    reject_changing_time_effects(rows, to_forecast)

    # 8. The true states that each row leaves possible.
    paths = trace_states(rows, rows.records)
    healthy_at = observation_rules.healthy_at(rows)
    prompted = prompted_rows.prompted_rows(rows, paths.jump)
    if findings.any_problem:
        return None
    if not to_forecast:
        findings.warnings += suspicions.about_what_is_fitted(rows, paths, design, losses)

    panel = assemble_panel(rows, needs, design, paths, healthy_at, columns.checksum)
    panel = counts.repeat_subjects(replace(panel, prompted=prompted), rows, design)
    return replace(panel, warnings=(*panel.warnings, *visits_that_go_on(rows.records, panel)))
