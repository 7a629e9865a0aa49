"""`msm compare`"""

from dataclasses import replace
from typing import Annotated

import typer

from msm_cli.cli import options, plotting, showing, tabling


def compare(
    context: typer.Context,
    fits: Annotated[list[str], typer.Argument(metavar="FIT FIT...", help="Results folders, of the same data.")],
    plot: plotting.Plot = None,
    until: Annotated[
        float | None,
        typer.Option(metavar="T", help="Plot up to this long after the first row. Default: twice the follow-up."),
    ] = None,
    by: Annotated[str | None, typer.Option(metavar="COVARIATE", help="Plot each of its groups, such as arms.")] = None,
    data: Annotated[str | None, typer.Option(metavar="FILE", help="The fitted data, if they have moved.")] = None,
    bare: plotting.Bare = False,
    size: plotting.Size = None,
    dpi: plotting.Dpi = None,
    format: options.OutputFormat = None,
    output: tabling.Output = None,
) -> None:
    """AIC, BIC and likelihood-ratio tests."""
    from msm_cli.api import comparing
    from msm_cli.report.formatted.section import Section

    style = tabling.style_of(context)
    table = comparing.compare(*fits, plot=plot, until=until, by=by, data=data, bare=bare, size=size, dpi=dpi)
    if style.is_for_programs or style.format == "xlsx":
        tabling.show_tables([Section("Comparison of fits", table)], style)
        return

    criteria = {name: showing.hundredths(table[name]) for name in ("minus2loglik", "aic", "delta_aic", "delta_bic")}
    sections = [("Lower is better", table[["fit", "edf"]].assign(**criteria))]
    tests = table.loc[table["p_value"].notna(), ["fit", "against", "chi_square", "df", "p_value"]]
    if len(tests):
        sections.append(("Likelihood-ratio tests", tests))
    notes = tuple(f"{fit}: {note}." for fit, note in table[["fit", "note"]].to_numpy() if note)
    if style.format == "table":
        showing.show_sections(sections)
        showing.show_text(notes)
    else:
        first, *others = (Section(title, rows) for title, rows in sections)
        tabling.show_tables([replace(first, cautions=notes), *others], style)
