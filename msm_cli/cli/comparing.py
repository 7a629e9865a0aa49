"""`msm compare`"""

from typing import Annotated

import typer

from msm_cli.cli import options, plotting, showing


def compare(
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
) -> None:
    """AIC, BIC and likelihood-ratio tests."""
    from msm_cli.api import comparing

    table = comparing.compare(*fits, plot=plot, until=until, by=by, data=data, bare=bare, size=size, dpi=dpi)
    if not showing.is_readable(format):
        showing.show(table, format)
        return

    criteria = {name: showing.hundredths(table[name]) for name in ("minus2loglik", "aic", "delta_aic", "delta_bic")}
    sections = [("Lower is better", table[["fit", "edf"]].assign(**criteria))]
    tests = table.loc[table["p_value"].notna(), ["fit", "against", "chi_square", "df", "p_value"]]
    if len(tests):
        sections.append(("Likelihood-ratio tests", tests))
    showing.show_sections(sections)
    showing.show_text(f"{fit}: {note}." for fit, note in table[["fit", "note"]].to_numpy() if note)
