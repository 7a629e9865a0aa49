"""`msm simulate` and `msm study`"""

from pathlib import Path
from typing import Annotated

import typer

from msm_cli.cli import console, options

# The other columns would not fit a terminal.
READABLE = ["target", "term", "profile", "interval", "truth", "bias", "bias_mcse", "rmse", "coverage"]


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
        options.show(data, options.Format.csv)


def study(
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
) -> None:
    """Simulate and fit many times: bias, RMSE and coverage."""
    from msm_cli.api.destinations import Destination
    from msm_cli.api.studies import plan_study, run_study
    from msm_cli.parallel.tasks import Workers

    task = plan_study(spec, overrides or (), seed, replicates)
    destination = Destination(output or Path("results", f"{task.truth.spec.name}-study"))
    with console.progress() as progress:
        table = run_study(task, destination, Workers(jobs, scheduler, progress))
    if options.is_readable(format):
        groups = table.groupby(["fit", "part", "failed"], sort=False)
        options.show_sections(
            (f"{fit}: {part} ({rows['replicates'].max()} fits, {failed} failed)", rows[READABLE])
            for (fit, part, failed), rows in groups
        )
    else:
        options.show(table, format)
    console.say(f"Results are in {destination.folder}")
    if set(table["fit"]) != set(task.fits):
        raise typer.Exit(3)
