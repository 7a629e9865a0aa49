"""`msm show`"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from msm_cli.api.sources import FitSource, open_fit
from msm_cli.api.specs import as_list
from msm_cli.callers import option
from msm_cli.errors import require
from msm_cli.notices import heeding_quiet, warn
from msm_cli.predict.amending import block_of, with_overrides
from msm_cli.report.formatted.fit_sections import fit_sections
from msm_cli.report.formatted.pivoting import can_be_wide
from msm_cli.report.formatted.rendering import save_tables, text_of
from msm_cli.report.formatted.section import Section, section_of
from msm_cli.report.formatted.table_style import TableStyle, table_style
from msm_cli.results.guarding_inputs import check_not_an_input
from msm_cli.results.results import Results


@heeding_quiet()
def show(
    source: FitSource | pd.DataFrame,
    *,
    table: str | Sequence[str] = (),
    wide: bool = False,
    digits: int | None = None,
    format: str | None = None,
    output: str | Path | None = None,
    overrides: str | Sequence[str] = (),
) -> str | None:
    """The tables of a fit, or a table that another function gave, as text. With `output`, as a file instead."""
    style = table_style(format, wide, digits, output, default="table")
    if isinstance(source, pd.DataFrame):
        require(not (table or overrides), "`table` and `overrides` are for a fit. Give `overrides` to the prediction.")
        require(not wide or can_be_wide(source), "`wide` needs estimates for states, transitions or rewards.")
        sections = [section_of(source)]
    else:
        _, sections = tables_to_show(source, as_list(table), style, as_list(overrides))
    if style.output is None:
        return text_of(sections, style)
    save_tables(sections, style)
    return None


def tables_to_show(
    source: FitSource, names: Sequence[str], style: TableStyle, overrides: Sequence[str]
) -> tuple[Results, list[Section]]:
    """The fit under any new labels, and its tables. Its warnings are given again."""
    require(
        all(block_of(override) == "labels" for override in overrides),
        f"{option('--set')} can change only labels here, since these tables are saved. "
        "For other profiles, use `msm expectancy`.",
    )
    results = open_fit(source)
    check_not_an_input(style.output, [results.folder] if results.folder else [])
    results = replace(results, fitted=with_overrides(results.fitted, overrides))
    if names or not style.is_for_programs:
        sections = fit_sections(results, names)
    elif style.wide:
        sections = fit_sections(results)[:1]
    else:
        sections = fit_sections(results, ["estimates"])  # as `msm fit` prints
    warn(results.typed_summary.notices)
    return results, sections
