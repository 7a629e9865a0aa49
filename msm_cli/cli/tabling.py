"""`--wide`, `--digits`, `--format` and `-o`, which `msm show` and the predictions share.

A command declares the four, calls `style_of(context)` before its work, and `show_prediction` after it.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from msm_cli.cli import console, showing

if TYPE_CHECKING:
    import pandas as pd

    from msm_cli.report.formatted.section import Section
    from msm_cli.report.formatted.table_style import TableStyle

Wide = Annotated[bool, typer.Option("--wide", help='Pivot the table, with "12.3 (11.0, 13.5)" in a cell.')]
Digits = Annotated[int | None, typer.Option(metavar="N", help="Decimals to show.")]
Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write .csv, .xlsx, .docx, .tex, .md or .json.")
]

INPUT_PARAMETERS = ("model", "fit", "fits", "data", "over")  # those of any command that name what it reads


def style_of(context: typer.Context) -> "TableStyle":
    from msm_cli.api.specs import as_list
    from msm_cli.report.formatted.table_style import table_style
    from msm_cli.results.guarding_inputs import check_not_an_input

    given = context.params
    default = "table" if sys.stdout.isatty() else "csv"
    style = table_style(given["format"], given.get("wide", False), given.get("digits"), given["output"], default)
    inputs = [path for name in INPUT_PARAMETERS for path in as_list(given.get(name))]
    check_not_an_input(style.output, inputs)
    return style


def show_prediction(table: "pd.DataFrame", style: "TableStyle") -> None:
    """Its title and labels are those that `described` left on it."""
    from msm_cli.report.formatted.section import section_of

    section = section_of(table)
    if style.format == "table" and sys.stdout.isatty():  # the warnings themselves follow on the same screen
        section = section.without_warnings()
    show_tables([section], style)


def show_tables(sections: Sequence["Section"], style: "TableStyle", after_text: bool = False) -> None:
    from msm_cli.report import printing, terminal
    from msm_cli.report.formatted import rendering
    from msm_cli.report.formatted.as_terminal_text import terminal_lines

    if style.output:
        rendering.save_tables(sections, style)
        console.say(f"Wrote {style.output}")
    elif style.is_for_programs:
        printing.print_table(rendering.frame_for_programs(sections, style), style.format)  # type: ignore[arg-type]
    elif style.format != "table":
        printing.print_utf8([rendering.text_of(sections, style)])
    elif style.wide or style.digits is not None or any(section.has_states_across for section in sections):
        for number, section in enumerate(sections):
            if number or after_text:
                print()
            table = rendering.arranged(section, style)
            printing.print_lines(terminal_lines(table, printing.terminal_width()), len(table.rows))
    else:
        parts = (part for section in sections for part in terminal.in_parts(section))
        showing.show_sections(parts, after_text)
        showing.show_text(note for section in sections for note in section.hidden_mixes)
