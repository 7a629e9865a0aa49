"""Tables on standard output."""

import sys
from collections.abc import Iterable
from typing import Literal

import pandas as pd

from msm_cli.encodable import encodable
from msm_cli.report.text_table import TextTable
from msm_cli.results.text_formats import csv_pieces, json_pieces

DIGITS = 4  # significant figures
_MOST_STYLED_ROWS = 2_000  # styling is slow


def print_table(frame: pd.DataFrame, format: Literal["table", "csv", "json"] | None, title: str | None = None) -> None:
    """Write to standard output. With no format: a table on a terminal, CSV in a pipe."""
    format = format or ("table" if sys.stdout.isatty() else "csv")
    if format == "table":
        print_lines(TextTable(frame, title, DIGITS).lines(terminal_width()), len(frame))
    else:
        print_utf8(csv_pieces(frame) if format == "csv" else json_pieces(frame))


def print_utf8(pieces: Iterable[str]) -> None:
    """Files for programs are UTF-8, whatever the locale."""
    if not hasattr(sys.stdout, "buffer"):  # As in a notebook.
        sys.stdout.writelines(pieces)
        return
    sys.stdout.flush()
    for piece in pieces:
        sys.stdout.buffer.write(piece.encode(errors="backslashreplace"))
    sys.stdout.buffer.flush()


def terminal_width() -> int:
    from rich.console import Console

    return Console().width


def print_lines(lines: Iterable[tuple[str, str]], n_rows: int) -> None:
    """The lines of a table, each with its style."""
    from rich.console import Console

    console = Console()
    styled = sys.stdout.isatty() and n_rows <= _MOST_STYLED_ROWS
    for line, style in lines:
        line = encodable(line, console.encoding)
        if styled:
            console.print(line, style=style, markup=False, emoji=False, highlight=False, overflow="fold")
        else:
            sys.stdout.write(f"{line}\n")
    sys.stdout.flush()
