"""`msm simulate` and `msm study`"""

from pathlib import Path
from typing import Annotated

import typer

from msm_cli.cli import console, options, plotting, showing, statuses

# The other columns would not fit a terminal.
READABLE_COLUMNS = ["target", "term", "profile", "interval", "truth", "bias", "bias_mcse", "rmse", "coverage"]
READABLE_FOR_TESTS = ["target", "term", "rejected", "rejected_mcse", "replicates"]


def simulate(
    model: options.ModelArgument,
    like: Annotated[str | None, typer.Option(metavar="DATA", help="Copy this file's subjects and visits.")] = None,
    subjects: Annotated[int | None, typer.Option(metavar="N", min=1, help="In place of simulate.subjects.")] = None,
    output: Annotated[Path | None, typer.Option("-o", "--output", metavar="FILE", help="Default: print it.")] = None,
    paths: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the true paths, as CSV.")] = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
) -> None:
    """Simulate a data file that `fit` reads with the same spec."""
    from msm_cli.api import simulating

    data = simulating.simulate(
        model, like=like, subjects=subjects, overrides=overrides or (), seed=seed, output=output, paths=paths
    )
    if output:
        console.say(f"Wrote {len(data):,} simulated rows to {output}")
    else:
        showing.show(data, options.Format.csv)


def study(
    context: typer.Context,
    spec: options.SpecArgument,
    replicates: Annotated[int | None, typer.Option(metavar="N", min=2, help="In place of study.replicates.")] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="Default: results/SPEC-study.")
    ] = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    format: options.OutputFormat = None,
    plot: plotting.Plot = None,
    bare: plotting.Bare = False,
    size: plotting.Size = None,
    dpi: plotting.Dpi = None,
) -> None:
    """Simulate and fit many times: bias, RMSE and coverage."""
    from msm_cli.api.studies import plan_study
    from msm_cli.model.display_names import DisplayNames
    from msm_cli.parallel.tasks import Workers
    from msm_cli.report.plots.plot_file import plot_file
    from msm_cli.results.destinations import Destination
    from msm_cli.studies.rejections import TEST_PARTS
    from msm_cli.studies.study import run_study

    figure = plot_file(plotting.plot_options(context))
    plan = plan_study(spec, overrides or (), seed, replicates, with_curves=figure is not None)
    destination = Destination(output or Path("results", f"{plan.truth.spec.name}-study"))
    table = run_study(plan, destination, Workers(jobs, scheduler, console.progress_lines()), figure)
    if showing.is_for_people(format):
        groups = table.groupby(["fit", "part", "failed"], sort=False)
        tables = (
            (
                f"{fit}: {part} ({rows['replicates'].max()} fits, {failed} failed)",
                rows[READABLE_FOR_TESTS if part in TEST_PARTS.values() else READABLE_COLUMNS],
            )
            for (fit, part, failed), rows in groups
        )
        showing.show_for_people(tables, format, DisplayNames.of(plan.truth.spec))
    else:
        showing.show(table, format)
    console.say(f"Results are in {destination.folder}")
    always_failed = set(plan.fits) - set(table["fit"])
    if always_failed:
        raise typer.Exit(statuses.NOT_CONVERGED)
