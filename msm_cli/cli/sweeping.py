"""`msm sweep`"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from msm_cli.cli import console, options, showing, statuses
from msm_cli.cli.predictions import Profile, With
from msm_cli.errors import InputError


def sweep(
    spec: options.SpecArgument,
    data: options.DataArgument,
    vary: Annotated[list[str], typer.Option(metavar="KEY.PATH=A,B,C", help="Several give every combination.")],
    from_time: Annotated[float | None, typer.Option("--from", metavar="T", help="Predict from this time.")] = None,
    to: Annotated[list[str] | None, typer.Option(metavar="T[,T...]", help="Later times; one gives a curve.")] = None,
    ever: Annotated[list[str] | None, typer.Option(metavar="STATE,...", help="Having entered any of these.")] = None,
    profile: Profile = None,
    covariates: With = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="Default: results/SPEC-sweep.")
    ] = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    format: options.OutputFormat = None,
) -> None:
    """Refit over the values of any keys of the spec."""
    from msm_cli.api.specs import read_spec
    from msm_cli.cli.sweep_tables import sweep_sections
    from msm_cli.model.display_names import DisplayNames
    from msm_cli.parallel.tasks import Workers
    from msm_cli.studies.sweep import run_sweep
    from msm_cli.studies.sweep_predictions import SweepPredictions

    base = read_spec(spec, overrides or (), seed)
    folder = output or Path("results", f"{base.name}-sweep")
    predictions = SweepPredictions(
        from_time=from_time,
        to_times=options.numbers(to or (), "--to"),
        ever=options.names(ever),
        profiles=options.names(profile),
        covariates=options.pairs(covariates, "--with"),
    )
    swept = run_sweep(
        base, data, _variations(vary), predictions, folder, Workers(jobs, scheduler, console.progress_lines())
    )

    if showing.is_for_people(format):
        showing.show_for_people(sweep_sections(swept), format, DisplayNames.of(base))
        print(flush=True)
    else:
        showing.show(swept.table, format)
    folder = swept.folder or folder
    console.say(f"The table, with intervals, is {folder / 'sweep.csv'}; the plots are in {folder / 'plots'}")
    if not swept.is_finished:
        raise typer.Exit(statuses.NOT_CONVERGED)


def _variations(texts: Sequence[str]) -> dict[str, list[str]]:
    """Each key's values, from texts such as key.path=a,b,c."""
    values_of: dict[str, list[str]] = {}
    for text in texts:
        key, *rest = _split(text, "=")
        if not (key.strip() and rest):
            raise InputError(f"--vary takes key.path=a,b,c, not {text!r}.")
        if key.strip() in values_of:
            raise InputError(f"--vary gives {key} twice. Give all of its values at once.")
        values_of[key.strip()] = [value.strip() for value in _split("=".join(rest), ",")]
    return values_of


def _split(text: str, separator: str) -> list[str]:
    """At each separator that is outside brackets and quotes."""
    parts = [""]
    depth = 0
    open_quote = None
    for character in text:
        is_inside_a_word = parts[-1][-1:].isalnum()  # where a quote is an apostrophe
        if open_quote:
            if character == open_quote:
                open_quote = None
        elif character in "\"'`" and not is_inside_a_word:
            open_quote = character
        elif character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1

        if character == separator and depth == 0 and not open_quote:
            parts.append("")
        else:
            parts[-1] += character
    return parts
