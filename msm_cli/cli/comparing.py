"""`msm compare`"""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from msm_cli.cli import console, options, plotting, showing, tabling

if TYPE_CHECKING:
    import pandas as pd


def compare(
    context: typer.Context,
    fits: Annotated[list[str], typer.Argument(metavar="FIT FIT...", help="Results folders, of the same data.")],
    pairs: Annotated[bool, typer.Option("--pairs", help="A row for each fit against every smaller one.")] = False,
    bootstrap: Annotated[
        int | None, typer.Option(metavar="N", help="Find p-values from N cohorts simulated from the smaller fit.")
    ] = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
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
    from msm_cli.parallel.tasks import Workers
    from msm_cli.report.formatted.section import Section
    from msm_cli.report.plots.plot_file import plot_file

    style = tabling.style_of(context)
    wanted = comparing.simulation_wanted(bootstrap, data, seed, Workers(jobs, scheduler, console.progress_lines()))
    comparison = comparing.compare_and_draw(fits, wanted, plot_file(plotting.plot_options(context)), until, by, data)
    table = comparison.by_fit
    if style.is_for_programs or style.format == "xlsx":
        tabling.show_tables([Section("Comparison of fits", comparison.by_pair if pairs else table)], style)
        return

    criteria = {name: showing.hundredths(table[name]) for name in ("minus2loglik", "aic", "delta_aic", "delta_bic")}
    sections = [("Lower is better", table[["fit", "edf"]].assign(**criteria))]
    tests = comparison.by_pair if pairs else comparison.by_pair.dropna(subset="p_value")
    if len(tests):
        title = "Likelihood-ratio tests, by simulation" if wanted else "Likelihood-ratio tests"
        sections.append((title, tests.drop(columns="note")))
    notes = _notes(table, tests)
    if style.format == "table":
        showing.show_sections(sections)
        showing.show_text(notes)
    else:
        first, *others = (Section(title, rows) for title, rows in sections)
        tabling.show_tables([replace(first, cautions=notes), *others], style)


def _notes(by_fit: "pd.DataFrame", tests: "pd.DataFrame") -> tuple[str, ...]:
    """Each once. A note on a p-value says which test it is of, if its fit has several."""
    lines = [f"{row.fit}: {row.note}." for row in by_fit[by_fit["p_value"].isna()].itertuples() if row.note]
    has_several = tests["fit"].duplicated(keep=False) & tests["p_value"].notna()
    for row, is_one_of_several in zip(tests.itertuples(), has_several, strict=True):
        subject = f"{row.fit}, against {row.against}" if is_one_of_several else row.fit
        if row.note:
            lines.append(f"{subject}: {row.note}.")
    return tuple(dict.fromkeys(lines))
