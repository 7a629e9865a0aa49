"""Standard output: tables and text. Like every module that `msm --help` loads, this imports pandas only on use."""

import sys
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from msm_cli.cli.options import Format
from msm_cli.wording import printable

if TYPE_CHECKING:
    import pandas as pd

TEXT_WIDTH = 80


def is_readable(format: Format | None) -> bool:
    """Whether the output is for the eye, rather than for a program."""
    return format is Format.table or (format is None and sys.stdout.isatty())


def show(table: "pd.DataFrame", format: Format | None, title: str | None = None) -> None:
    from msm_cli.report.printing import print_table

    print_table(table, format and format.value, title)  # type: ignore[arg-type]


def show_sections(sections: Iterable[tuple[str, "pd.DataFrame"]], after_text: bool = False) -> None:
    for number, (title, table) in enumerate(sections):
        if number or after_text:
            print()
        show(table, Format.table, title)


def show_text(lines: Iterable[str]) -> None:
    encoding = sys.stdout.encoding
    for line in lines:
        text = textwrap.fill(printable(line), TEXT_WIDTH, subsequent_indent="  ")
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def hundredths(values: "pd.Series") -> "pd.Series":
    """As text with two decimals, since four figures would hide the differences between likelihoods."""
    texts = values.map("{:.2f}".format).where(values.notna(), "")
    width = max(len(str(values.name)), texts.str.len().max())
    return texts.str.rjust(width)
