"""`msm diagnose`"""

from typing import TYPE_CHECKING, Annotated

import typer

from msm_cli.cli import console, options

if TYPE_CHECKING:
    import pandas as pd

    from msm_cli.diagnose.check import Check

SUBJECTS_NAMED = 10


def diagnose(
    fit: options.FitArgument,
    data: options.FittedData = None,
    by: Annotated[str | None, typer.Option(metavar="COVARIATE", help="Also check survival in its groups.")] = None,
    bootstrap: Annotated[int, typer.Option(metavar="N", min=0, help="Refits behind the p-value of the moves.")] = 0,
    influence: Annotated[bool, typer.Option("--influence", help="Print the most influential subjects.")] = False,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    format: options.OutputFormat = None,
) -> None:
    """Check a fit against its data, or validate it on other data."""
    from msm_cli.api.diagnosing import run_diagnosis
    from msm_cli.api.reporting import verdicts
    from msm_cli.api.sources import open_fit
    from msm_cli.diagnose.check import CheckOptions
    from msm_cli.parallel.tasks import Workers

    wanted = CheckOptions(by=by, bootstrap=bootstrap, influence=SUBJECTS_NAMED * influence, seed=seed)
    with console.progress() as progress:
        checks, folder = run_diagnosis(open_fit(fit), data, wanted, Workers(jobs, scheduler, progress))

    lines = [f"{'FLAGGED ' * check.flagged}{check.title}: {check.verdict}" for check in checks]
    named = {check.name: check for check in checks}
    if options.is_readable(format):
        options.show_text(lines)
        shown = [named[name] for name in ("survival", "survival_by", "influence") if name in named]
        options.show_sections([(check.title, _gist(check)) for check in shown], after_text=True)
        print(flush=True)
    else:
        console.say("\n".join(lines))
        first = next((named[name] for name in ("influence", "survival_by", "survival") if name in named), None)
        options.show(first.table if first else verdicts(checks), format)
    console.say(f"The checks are in {folder}: start with report.html")


def _gist(check: "Check") -> "pd.DataFrame":
    if check.name == "influence":
        return check.table.drop(columns="change").rename(columns={"change_in_std_errors": "std_errors"})
    from msm_cli.diagnose.survival import at_round_times

    return at_round_times(check)
