"""Help before a fit: `msm example`, `msm init`, `msm check` and `msm schema`."""

import json
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from msm_cli.cli import options


def example(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="One of the specs that come with msm, or all.")] = "cav",
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Where to put it.")] = Path(),
) -> None:
    """Copy out an example spec with its data."""
    from msm_cli.api.examples import copy_example

    files, commands = copy_example(name, output)
    copied = ", ".join(map(str, files)) if len(files) < 8 else f"{len(files)} files to {output.resolve()}"
    options.show_text([f"Copied {copied}.", "Try:"])
    for command in [*[f"cd {shlex.quote(str(output))}"] * (output != Path()), *commands]:
        print(f"  {command}")


def init(data: options.DataArgument) -> None:
    """Print a first spec for a data file, with its guesses marked."""
    from msm_cli.data.drafting.draft import draft_spec

    sys.stdout.buffer.write(draft_spec(data).encode())


def check(
    spec: options.SpecArgument,
    data: Annotated[str | None, typer.Argument(metavar="[DATA]", help="A data file, or - for standard input.")] = None,
    overrides: options.Overrides = None,
) -> None:
    """List the problems in a spec and its data, without fitting."""
    from msm_cli.api import checking

    found = checking.check(spec, data, overrides=overrides or ())
    options.show_text([f"{spec} is valid: {len(found['states'])} states, {len(found['transitions'])} transitions."])
    if data is None:
        options.show_text(["Give the data file too, to check its columns and the model's terms."])
        return
    from msm_cli.report.terminal import note_text

    size = f"{found['n_subjects']:,} subjects and {found['n_rows']:,} rows, for {found['n_parameters']} parameters"
    options.show_text([f"A fit would use {size}.", *map(note_text, found["notes"])])
    tables = [
        ("Times and covariates", found["ranges"][["name", "values"]]),
        ("Successive states", found["state_table"]),
        ("Moves that these imply", found["events"].rename(columns={"parameters": "parameters_each"})),
    ]
    options.show_sections(tables, after_text=True)


def schema() -> None:
    """Print the JSON Schema of a spec, for editors."""
    from msm_cli.spec.json_schema import json_schema

    print(json.dumps(json_schema(), indent=2))
