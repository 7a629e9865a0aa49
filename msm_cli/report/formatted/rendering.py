"""From sections and a style to text, or to a file."""

import codecs
import logging
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from msm_cli.callers import option
from msm_cli.errors import require
from msm_cli.report.formatted.as_latex import latex_text
from msm_cli.report.formatted.as_markdown import markdown_text
from msm_cli.report.formatted.as_terminal_text import terminal_lines
from msm_cli.report.formatted.columns_of_tables import with_rounded_results
from msm_cli.report.formatted.cycle_matrices import has_matrices, matrices_by_profile
from msm_cli.report.formatted.listing import long_table
from msm_cli.report.formatted.paper_table import PaperTable
from msm_cli.report.formatted.pivoting import can_be_wide, wide_table
from msm_cli.report.formatted.section import Section
from msm_cli.report.formatted.table_style import TableStyle
from msm_cli.report.labels import displayed
from msm_cli.results import folder as folders
from msm_cli.results.text_formats import csv_pieces, json_pieces

TEXT_WIDTH = 120  # where there is no terminal to ask

logger = logging.getLogger(__name__)


def arranged(section: Section, style: TableStyle) -> PaperTable:
    """A table with nothing to put across, such as that of splines, stays as it is."""
    section = replace(section, title=displayed(section.title))
    if style.wide and can_be_wide(section.frame):
        return wide_table(section, style.digits)
    return long_table(section, style.digits, for_sheet=style.format == "xlsx")


def frame_for_programs(sections: Sequence[Section], style: TableStyle) -> pd.DataFrame:
    """With plain names."""
    require(
        len(sections) == 1,
        f"{style.format.upper()} holds one table, and these are {len(sections)}. "
        f"Write .xlsx, or give {option('--table')} a name that stands for one: `estimates` has every coefficient.",
    )
    [section] = sections
    if not (style.wide and can_be_wide(section.frame)):
        for note in section.hidden_mixes:
            logger.info("%s", displayed(note))
        return with_rounded_results(section.frame, style.digits)
    table = wide_table(section, style.digits, is_plain=True)
    logger.info("%s", " ".join([f"{displayed(section.title)}.", *table.notes]))  # the file has no place for them
    rows = [[_plain_arrows(cell.text) for cell in row] for row in table.rows]
    return pd.DataFrame(rows, columns=[_plain_arrows(heading) for heading in table.headings])


def _plain_arrows(text: str) -> str:
    return text.replace(" → ", " -> ")


def text_of(sections: Sequence[Section], style: TableStyle) -> str:
    if style.is_for_programs:
        pieces = csv_pieces if style.format == "csv" else json_pieces
        return "".join(pieces(frame_for_programs(sections, style)))
    tables = [arranged(section, style) for section in sections]
    if style.format == "markdown":
        return markdown_text(tables)
    if style.format == "latex":
        return latex_text(tables)
    return "\n".join("".join(f"{line}\n" for line, _ in terminal_lines(table, TEXT_WIDTH)) for table in tables)


def save_tables(sections: Sequence[Section], style: TableStyle) -> None:
    """The file is written whole or not at all."""
    assert style.output
    folders.write_file(style.output, _file_content(sections, style))


def _file_content(sections: Sequence[Section], style: TableStyle) -> bytes:
    if style.format == "xlsx":
        return _workbook(sections, style)
    if style.format == "docx":
        from msm_cli.report.formatted.as_word import word_bytes

        return word_bytes([arranged(section, style) for section in sections])
    content = text_of(sections, style).encode(errors="backslashreplace")
    # A wide CSV is for a spreadsheet, and Excel reads UTF-8 only after this mark. A tidy one is for programs.
    needs_mark = style.format == "csv" and style.wide and not content.isascii()
    return codecs.BOM_UTF8 + content if needs_mark else content


def _workbook(sections: Sequence[Section], style: TableStyle) -> bytes:
    """A sheet for each table, after a sheet of matrices for each profile if the table is of cycles."""
    from msm_cli.report.formatted.as_workbook import TablesOfSheet, workbook_bytes

    sheets = []
    for section in sections:
        if has_matrices(section):
            by_profile = matrices_by_profile(section, style.digits)
            sheets += [TablesOfSheet(displayed(profile), matrices) for profile, matrices in by_profile.items()]
        table = arranged(section, style)
        name, _, _ = table.title.replace(":", " (").partition(" (")
        sheets.append(TablesOfSheet(name, [table]))
    return workbook_bytes(sheets)
