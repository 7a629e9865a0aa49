"""`msm show`"""

from typing import Annotated

import typer

from msm_cli.cli import options, showing, tabling

TABLES_HELP = "Only these: ratios, random, expectancy, splines, baselines, records, counts, estimates."


def show(
    context: typer.Context,
    fit: options.FitArgument,
    table: Annotated[list[str] | None, typer.Option(metavar="NAME,...", help=TABLES_HELP)] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change the labels.")
    ] = None,
    wide: tabling.Wide = False,
    digits: tabling.Digits = None,
    format: options.OutputFormat = None,
    output: tabling.Output = None,
) -> None:
    """A fit's tables again, for the terminal or for a paper."""
    from msm_cli.api.displaying import tables_to_show
    from msm_cli.report.terminal import headline
    from msm_cli.results.summary import note_text

    style = tabling.style_of(context)
    results, sections = tables_to_show(fit, options.names(table), style, overrides or ())
    has_headline = style.format == "table" and not table
    if has_headline:
        showing.show_text([*headline(results), *map(note_text, results.typed_summary.data.notes)])
    tabling.show_tables(sections, style, after_text=has_headline)
