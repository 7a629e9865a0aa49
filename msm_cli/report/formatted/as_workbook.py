"""An Excel workbook. Numbers are numbers, with every figure kept behind those shown, and text is never a formula."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from msm_cli.errors import require
from msm_cli.report.formatted.paper_table import Cell, PaperTable

MOST_SHEET_ROWS = 1_048_576
LONGEST_SHEET_NAME = 31
_NOT_IN_SHEET_NAMES = re.compile(r"[\\/*?:\[\]']")
WIDEST_COLUMN = 50  # characters
COLUMN_SPACE = 3
BOLD = Font(bold=True)
RULED = Border(bottom=Side(style="thin"))
TO_THE_LEFT = Alignment(horizontal="left")
TO_THE_RIGHT = Alignment(horizontal="right")


@dataclass(frozen=True)
class TablesOfSheet:
    name: str
    tables: Sequence[PaperTable]  # one below another


def workbook_bytes(sheets: Sequence[TablesOfSheet]) -> bytes:
    workbook = Workbook()
    workbook.properties.creator = None
    workbook.remove(workbook.active)
    for wanted in sheets:
        n_rows = sum(len(table.rows) + len(table.notes) + 4 for table in wanted.tables)  # with headings and gaps
        require(n_rows <= MOST_SHEET_ROWS, f"{n_rows:,} rows are more than a sheet holds. Write .csv instead.")
        _fill_sheet(workbook.create_sheet(_sheet_name(wanted.name, workbook.sheetnames)), wanted.tables)
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def _sheet_name(wanted: str, taken: Sequence[str]) -> str:
    """One that Excel accepts, and that no other sheet has in any case of letters."""
    stem = " ".join(_NOT_IN_SHEET_NAMES.sub(" ", wanted).split()) or "Table"
    name = stem[:LONGEST_SHEET_NAME].strip()
    number = 1
    while name.casefold() in ["history", *map(str.casefold, taken)]:  # Excel keeps "History" for itself
        number += 1
        suffix = f" {number}"
        name = stem[: LONGEST_SHEET_NAME - len(suffix)] + suffix
    return name


def _fill_sheet(sheet: Any, tables: Sequence[PaperTable]) -> None:
    # In print, every column is then on one page.
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.fitToHeight = 0

    row = 1
    for table in tables:
        if table.title:
            _put(sheet, row, 1, Cell(table.title)).font = BOLD
            row += 1
        for column, (text, is_numbers) in enumerate(zip(table.headings, table.are_numbers, strict=True), 1):
            heading = _put(sheet, row, column, Cell(text), is_numbers)
            heading.font = BOLD
            heading.border = RULED
        for cells in table.rows:
            row += 1
            for column, (cell, is_numbers) in enumerate(zip(cells, table.are_numbers, strict=True), 1):
                _put(sheet, row, column, cell, is_numbers)
        row += 2
        for note in table.notes:
            _put(sheet, row, 1, Cell(note))
            row += 1

    for column, widths in enumerate(zip(*(table.widths() for table in tables), strict=True), 1):
        sheet.column_dimensions[get_column_letter(column)].width = min(max(widths), WIDEST_COLUMN) + COLUMN_SPACE


def _put(sheet: Any, row: int, column: int, cell: Cell, to_the_right: bool = False) -> Any:
    place = sheet.cell(row, column)
    if cell.number is not None:
        place.value = cell.number
        if cell.decimals is not None:
            place.number_format = f"{0:.{cell.decimals}f}"
    elif cell.text:
        place.value = cell.text
        place.data_type = "s"  # or openpyxl would take "=1+1" for a formula, and "#N/A" for an error
        place.quotePrefix = cell.text.startswith(("=", "+", "-", "@"))  # nor does editing the cell make it one
    place.alignment = TO_THE_RIGHT if to_the_right else TO_THE_LEFT
    return place
