"""Help before a fit: `msm example`, `msm init`, `msm check` and `msm schema`."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from msm_cli.cli import console, options, showing
from msm_cli.errors import InputError

MOST_FILES_NAMED = 7


def example(
    name: Annotated[
        str, typer.Argument(metavar="[NAME]", help="Such as cav, survey, trial or marker; or all.")
    ] = "cav",
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Where to put it.")] = Path(),
) -> None:
    """Copy out an example spec with its data."""
    from msm_cli.cli.examples import copy_example

    files, commands = copy_example(name, output)
    copied = (
        ", ".join(map(str, files)) if len(files) <= MOST_FILES_NAMED else f"{len(files)} files to {output.resolve()}"
    )
    showing.show_text([f"Copied {copied}.", "Try:"])
    if output != Path():
        print(f"  cd {showing.as_typed(output)}")
    for command in commands:
        print(f"  {command}")


def init(
    data: options.DataArgument,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write it to this new file, not the screen.")
    ] = None,
) -> None:
    """Draft a spec for a data file, with its guesses marked."""
    from msm_cli.data.drafting.draft import draft_spec, is_unfinished
    from msm_cli.results.folder import write_file

    # A spec that is already there may hold the user's own edits.
    if output is not None and os.path.isfile(output):
        raise InputError(f"{output} exists, and a draft never replaces a file. Remove it, or give -o another name.")
    draft = draft_spec(data)
    if output is None:
        sys.stdout.buffer.write(draft.encode())
    else:
        write_file(output, draft.encode())
        console.say(f"The draft is in {output}. Check each line marked GUESS.")
    if is_unfinished(draft):
        sys.stdout.flush()
        console.say("This draft is unfinished: replace each FILL_IN. Its comments say what was seen.", "yellow")


def check(
    spec: options.SpecArgument,
    data: Annotated[str | None, typer.Argument(metavar="[DATA]", help="A data file, or - for standard input.")] = None,
    overrides: options.Overrides = None,
    rows: Annotated[bool, typer.Option("--rows", help="Print the long rows, as the fit will see them.")] = False,
    format: options.OutputFormat = None,
) -> None:
    """List the problems in a spec and its data, without fitting."""
    from msm_cli.api.checking import check_named_files
    from msm_cli.api.specs import read_spec

    if format and not rows:
        raise InputError("--format is for the table that --rows prints. Add --rows, or leave --format out.")
    checked = read_spec(spec, overrides or ())
    if rows:
        if data is None:
            raise InputError("--rows prints the rows that are made of a data file. Give that file too.")
        from msm_cli.model.display_names import DisplayNames
        from msm_cli.results.preview import preview_rows

        showing.show(preview_rows(checked, data), format, names=DisplayNames.of(checked))
        return
    is_valid = f"{spec} is valid: {len(checked.states)} states, {len(checked.transitions)} transitions."
    if data is None:
        check_named_files(checked)
        showing.show_text([is_valid, "Give the data file too, to check its columns and the model's terms."])
        return
    # Only now, since these load numpy.
    from msm_cli.model.display_names import DisplayNames
    from msm_cli.results.preview import preview
    from msm_cli.results.summary import note_text

    ready = preview(checked, data)
    size = f"{ready.n_subjects:,} subjects and {ready.n_rows:,} rows, for {ready.n_parameters} parameters"
    showing.show_text([is_valid, f"A fit would use {size}.", *map(note_text, ready.notes)])
    names = DisplayNames.of(checked)
    ranges = ready.ranges.assign(name=ready.ranges["name"].map(names.covariate))
    _, *later_states = ready.state_table.columns
    tables = [("Times and covariates", ranges[["name", "values"]])]
    if ready.events["moves"].notna().any():  # none can be counted if every state is hidden
        pairs = ready.state_table.rename(columns={state: names.state(state) for state in later_states})
        tables.append(("Successive states", pairs))
        tables.append(("Moves that these imply", ready.events.rename(columns={"parameters": "parameters_each"})))
    showing.show_for_people(tables, options.Format.table, names, after_text=True)


def schema() -> None:
    """Print the JSON Schema of a spec, for editors."""
    from msm_cli.spec.json_schema import json_schema

    print(json.dumps(json_schema(), indent=2))
