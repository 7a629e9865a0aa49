"""report.html: one page that needs nothing else. The template escapes every text."""

import platform
from collections.abc import Sequence
from importlib import metadata, resources

from msm_cli import __version__
from msm_cli.diagnose.check import Check
from msm_cli.report import terminal
from msm_cli.report.canvas import shown
from msm_cli.report.coefficients import brief, coefficient_tables, spline_table
from msm_cli.report.exhibits import Exhibit
from msm_cli.report.methods import methods_text
from msm_cli.report.page_tables import PageTable, page_table
from msm_cli.report.prediction_plots import expectancy_name
from msm_cli.results.results import Results

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "matplotlib")
MOST_CHECK_ROWS = 60  # a longer table is left to its figure and its file


def page_text(results: Results, checks: Sequence[Check], exhibits: Sequence[Exhibit]) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["shown"] = shown
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        summary=results.summary,
        status=terminal.status(results.summary),
        headline=terminal.headline(results)[1:],
        notes=[terminal.note_text(note) for note in results.summary["data"]["notes"]],
        tables=_tables(results),
        exhibits=exhibits,
        expectancy_name=expectancy_name(results.fitted),
        checks=[(check, _check_tables(check)) for check in checks],
        methods=methods_text(results),
        spec=results.fitted.spec.text,
        provenance=_provenance(results),
    )


def _tables(results: Results) -> dict[str, list[PageTable]]:
    """By the section of the page."""
    counts = results.state_table
    counts = counts.astype(object).map(lambda value: value if isinstance(value, str) else f"{value:,}")
    pairs: PageTable = {
        "title": "Successive pairs of recorded states",
        "remark": "The earlier is the row, and the later the column",
        "names": ["", *map(shown, counts.columns[1:])],
        "numeric": [number > 0 for number in range(counts.shape[1])],
        "rows": counts.map(shown).to_numpy().tolist(),
    }
    tables: dict[str, list[PageTable]] = {"data": [pairs], "ratios": [], "hazards": [], "records": []}
    if results.summary["splines"]:
        tables["hazards"].append(page_table("Splines (an edf of 1 is a straight line)", spline_table(results)))
    for each in coefficient_tables(results):
        section = "records" if each.part != "hazard" else "ratios" if each.are_effects else "hazards"
        tables[section].append(page_table(each.title, brief(each.table)))
    return tables


def _check_tables(check: Check) -> list[PageTable]:
    """Those that say more than the figure does."""
    extras = {name: table for name, table in check.extras.items() if "time" not in table}
    return [
        page_table(name.capitalize(), brief(table))
        for name, table in extras.items()
        if 0 < len(table) <= MOST_CHECK_ROWS
    ]


def _provenance(results: Results) -> dict[str, object]:
    summary = results.summary
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in LIBRARIES)
    return {
        "Data": summary["data"]["name"],
        "Checksum": summary["data"]["checksum"],
        "Seed": summary["seed"],
        "Fitted with": f"msm {summary['version']}",
        "Report made with": f"msm {__version__}, Python {platform.python_version()}, {libraries}",
    }
