"""Standard output: tables and text. Like every module that `msm --help` loads, this imports pandas only on use."""

import shlex
import shutil
import subprocess
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from msm_cli.cli.console import WIDEST_LINE
from msm_cli.cli.options import Format
from msm_cli.encodable import encodable
from msm_cli.wording import printable

if TYPE_CHECKING:
    import pandas as pd

    from msm_cli.model.display_names import DisplayNames

MARKUP_FORMATS = (Format.markdown, Format.latex)


def is_readable(format: Format | None) -> bool:
    """Whether the output is for the eye, rather than for a program."""
    return format is Format.table or (format is None and sys.stdout.isatty())


def show(table: "pd.DataFrame", format: Format | None, title: str = "", names: "DisplayNames | None" = None) -> None:
    """With its title and display names if it is for people, and otherwise plain."""
    from msm_cli.report.printing import print_table

    if is_for_people(format):
        show_for_people([(title, table)], format, names)
    else:
        print_table(table, "json" if format is Format.json else "csv")


def is_for_people(format: Format | None) -> bool:
    return is_readable(format) or format in MARKUP_FORMATS


def show_for_people(
    tables: Iterable[tuple[str, "pd.DataFrame"]],
    format: Format | None,
    names: "DisplayNames | None" = None,
    after_text: bool = False,
) -> None:
    """Titled tables with their display names: on the terminal, or as Markdown or LaTeX."""
    from msm_cli.model.display_names import DisplayNames
    from msm_cli.report.formatted.rendering import text_of
    from msm_cli.report.formatted.section import Section
    from msm_cli.report.formatted.table_style import TableStyle
    from msm_cli.report.labelled import labelled
    from msm_cli.report.printing import print_utf8

    shown = [(title, labelled(table, names or DisplayNames())) for title, table in tables]
    if format and format in MARKUP_FORMATS:
        print_utf8([text_of([Section(title, table) for title, table in shown], TableStyle(format.value))])
    else:
        show_sections(shown, after_text)


def show_sections(sections: Iterable[tuple[str, "pd.DataFrame"]], after_text: bool = False) -> None:
    from msm_cli.report.printing import print_table

    for number, (title, table) in enumerate(sections):
        if number or after_text:
            print()
        print_table(table, "table", title)


def show_text(lines: Iterable[str]) -> None:
    encoding = sys.stdout.encoding
    width = min(shutil.get_terminal_size().columns, WIDEST_LINE)
    wrap = textwrap.TextWrapper(width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    for line in lines:
        text = wrap.fill(printable(line))
        print(encodable(text, encoding), flush=True)


def as_typed(path: Path) -> str:
    """Quoted, if need be, for this system's shell. Windows' Command Prompt knows only double quotes."""
    if sys.platform == "win32":
        return subprocess.list2cmdline([path])
    return shlex.quote(str(path))


def hundredths(values: "pd.Series") -> "pd.Series":
    """As text with two decimals, since four figures would hide the differences between likelihoods."""
    texts = values.map("{:.2f}".format).where(values.notna(), "")
    width = max(len(str(values.name)), texts.str.len().max())
    return texts.str.rjust(width)
