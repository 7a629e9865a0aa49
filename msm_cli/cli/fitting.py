"""`msm fit`"""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from msm_cli.cli import console, options, showing, statuses, tabling
from msm_cli.errors import InputError

CLOSING_LINES = 5  # a blank one, where the rest is, where the results are, and the prompts before and after


def fit(
    spec: options.SpecArgument,
    data: options.DataArgument,
    output: Annotated[Path | None, typer.Option("-o", "--output", metavar="DIR", help="Default: results/SPEC.")] = None,
    bootstrap: Annotated[int | None, typer.Option(metavar="N", min=0, help="Bootstrap replicates; 0 for none.")] = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip the checks, plots and HTML.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print summary.json in place of the estimates.")] = False,
    format: options.OutputFormat = None,
) -> None:
    """Fit a model, and write a results folder."""
    from msm_cli.api.head_start import start_workers_ahead
    from msm_cli.parallel.tasks import Workers
    from msm_cli.parallel.tuning import importing

    workers = Workers(jobs, scheduler, console.progress_lines())
    start_workers_ahead(workers, bootstrap or 0, has_report=not no_report)  # they import while this process does

    with importing():
        from msm_cli.api.fitting import run_fit, spec_to_fit
        from msm_cli.report import printing, terminal
        from msm_cli.report.formatted.fit_sections import fit_sections
        from msm_cli.report.formatted.table_style import TableStyle
        from msm_cli.report.overview import overview
        from msm_cli.results.summary import note_text
        from msm_cli.results.writing import summary_text

    if json and format:
        raise InputError("--json prints the summary and --format the estimates. Give one of them.")
    checked = spec_to_fit(spec, overrides or (), seed, bootstrap)
    folder = output or Path("results", checked.name)
    results = run_fit(checked, data, folder, workers, not no_report)

    summary = results.typed_summary
    lines = [*terminal.headline(results), *map(note_text, summary.data.notes)]
    assert results.folder
    if not json and showing.is_readable(format):
        width = printing.terminal_width()
        warned = [notice for notice in summary.notices if notice.code not in checked.quiet]
        texts = [*lines, *(console.warning_text(notice.text, notice.code) for notice in warned)]
        n_text_lines = sum(math.ceil(len(text) / min(width, console.WIDEST_LINE)) for text in texts)
        tables = overview(results, width, other_lines=n_text_lines + CLOSING_LINES)
        showing.show_text(lines)
        printing.print_lines(tables.lines, len(tables.lines))
        print()
        showing.show_text([_where_the_rest_is(results.folder, tables.incomplete)])
    else:
        console.say("\n".join(lines))
        if json:
            sys.stdout.buffer.write(summary_text(results).encode())
        elif format and format in showing.MARKUP_FORMATS:
            tabling.show_tables(fit_sections(results), TableStyle(format.value))
        else:
            showing.show(results.estimates, format)

    has_report = (results.folder / "report.html").exists()
    console.say(f"Results are in {results.folder}" + (": start with report.html" if has_report else ""))
    if results.failure:
        raise results.failure
    if summary.did_not_converge:
        raise typer.Exit(statuses.NOT_CONVERGED)


def _where_the_rest_is(folder: Path, incomplete: list[str]) -> str:
    command = f"msm show {showing.as_typed(folder)}"
    if incomplete:
        return f"For the rest ({', '.join(incomplete)}): {command}"
    return f"For these tables in full: {command}"
