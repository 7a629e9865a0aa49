"""`msm diagnose`"""

from typing import TYPE_CHECKING, Annotated

import typer

from msm_cli.cli import console, options, showing

if TYPE_CHECKING:
    import pandas as pd

    from msm_cli.diagnose.checking.check import Check
    from msm_cli.model.display_names import DisplayNames

SUBJECTS_NAMED = 10  # by --influence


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
    from msm_cli.api.sources import open_fit
    from msm_cli.diagnose.checking.check import CheckOptions
    from msm_cli.model.display_names import DisplayNames
    from msm_cli.parallel.tasks import Workers
    from msm_cli.report.assembly import save_diagnosis
    from msm_cli.results.diagnosis import diagnose_fit

    results = open_fit(fit)
    wanted = CheckOptions(by=by, bootstrap=bootstrap, influence=SUBJECTS_NAMED if influence else 0, seed=seed)
    diagnosis = diagnose_fit(results, data, wanted, Workers(jobs, scheduler, console.progress_lines()))
    folder = save_diagnosis(results, diagnosis, jobs)
    _show(diagnosis.checks, format, DisplayNames.of(results.fitted.spec))
    console.say(f"The checks are in {folder}: start with report.html")


def _show(checks: list["Check"], format: options.Format | None, names: "DisplayNames") -> None:
    """The verdicts, and the tables worth printing. A program gets only the most particular of those."""
    from msm_cli.report.assembly import verdicts

    worded = [check.for_people() for check in checks]
    lines = [_verdict_line(check) for check in worded]
    by_name = {check.name: check for check in worded}
    printed = [by_name[name] for name in ("survival", "survival_by", "influence") if name in by_name]
    gists = [(check.title, _gist(check)) for check in printed] if showing.is_for_people(format) else []
    if format in showing.MARKUP_FORMATS:
        showing.show_for_people([("Checks of fit", verdicts(worded)), *gists], format, names)
    elif showing.is_readable(format):
        showing.show_text(lines)
        showing.show_for_people(gists, format, names, after_text=True)
        print(flush=True)
    else:
        console.say("\n".join(lines))
        showing.show(printed[-1].table if printed else verdicts(checks), format)


def _verdict_line(check: "Check") -> str:
    line = f"{check.title}: {check.verdict}"
    return f"FLAGGED {line}" if check.flagged else line


def _gist(check: "Check") -> "pd.DataFrame":
    """As much of its table as suits a terminal."""
    from msm_cli.diagnose.checking.survival import at_round_times

    if check.name == "influence":
        return check.table.drop(columns="change").rename(columns={"change_in_std_errors": "std_errors"})
    return at_round_times(check)
