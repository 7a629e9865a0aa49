"""report.html: one page that needs nothing else. The template escapes every text."""

import html
import platform
import re
from collections.abc import Sequence
from importlib import metadata, resources

from msm_cli import __version__
from msm_cli.diagnose.checking.check import Check
from msm_cli.model.display_names import DisplayNames
from msm_cli.report import terminal
from msm_cli.report.coefficients import (
    SPLINES_TITLE,
    CoefficientTable,
    coefficient_tables,
    ratio_name,
    spline_table,
    with_short_p_values,
)
from msm_cli.report.exhibits import Exhibit
from msm_cli.report.labelled import labelled
from msm_cli.report.labels import displayed, expectancy_name
from msm_cli.report.methods import methods_text
from msm_cli.report.page_tables import PageTable, page_table, state_pairs_table
from msm_cli.report.random_table import random_table, random_title
from msm_cli.report.references import reference_levels_text
from msm_cli.results.results import Results
from msm_cli.results.summary import Summary, note_text

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "matplotlib")
MOST_CHECK_ROWS = 60  # a longer table is left to its figure and its file


def page_text(results: Results, checks: Sequence[Check], exhibits: Sequence[Exhibit]) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["displayed"] = displayed
    environment.filters["prose"] = _prose
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    summary = results.typed_summary
    return template.render(
        summary=summary,
        status=terminal.status(summary),
        headline=list(terminal.size_and_likelihood(results)),
        notes=[note_text(note) for note in summary.data.notes],
        tables=_tables(results),
        exhibits=exhibits,
        references=reference_levels_text(results.fitted.model),
        ratio_name=ratio_name(
            move.has_time_ratios for move in results.fitted.spec.transitions.values() if move.covariates
        ),
        expectancy_name=expectancy_name(results.fitted.spec),
        checks=[(check, _check_tables(check, DisplayNames.of(results.fitted.spec))) for check in checks],
        methods=methods_text(results),
        spec=results.fitted.spec.text,
        provenance=_provenance(summary),
    )


def _prose(text: str) -> str:
    """Escaped, and with what a message puts between backticks set as code."""
    from markupsafe import Markup

    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", html.escape(text)))


def _tables(results: Results) -> dict[str, list[PageTable]]:
    """By the section of the page."""
    names = DisplayNames.of(results.fitted.spec)
    tables = {"data": [state_pairs_table(results.state_table, names)], "ratios": [], "hazards": [], "records": []}
    if results.typed_summary.splines:
        tables["hazards"].append(page_table(SPLINES_TITLE, labelled(spline_table(results), names)))
    for coefficients in coefficient_tables(results):
        table = page_table(coefficients.title, labelled(with_short_p_values(coefficients.table), names))
        tables[_section_of(coefficients)].append(table)
    if results.typed_summary.random:
        tables["ratios"].append(page_table(random_title(results), labelled(random_table(results), names)))
    return tables


def _section_of(coefficients: CoefficientTable) -> str:
    if coefficients.part in ("frailty", "class"):
        return "hazards"
    if coefficients.part != "hazard":
        return "records"
    return "ratios" if coefficients.are_effects else "hazards"


def _check_tables(check: Check, names: DisplayNames) -> list[PageTable]:
    """Those that say more than the figure does, which has drawn any that run over time."""
    if not check.has_figure and len(check.table):
        return [page_table("Every test", labelled(with_short_p_values(check.table), names))]
    return [
        page_table(name.capitalize(), labelled(with_short_p_values(table), names))
        for name, table in check.extras.items()
        if "time" not in table and 0 < len(table) <= MOST_CHECK_ROWS
    ]


def _provenance(summary: Summary) -> dict[str, object]:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in LIBRARIES)
    return {
        "Data": summary.data.name,
        "Checksum": summary.data.checksum,
        "Seed": summary.seed,
        "Fitted with": f"msm {summary.version}",
        "Report made with": f"msm {__version__}, Python {platform.python_version()}, {libraries}",
    }
