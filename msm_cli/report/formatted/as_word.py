"""A Word document of tables, ruled as journals like them: above, under the headings, and below."""

import io
from collections.abc import Sequence
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from msm_cli.report.formatted.paper_table import PaperTable, with_minus_signs

TYPEFACE = "Times New Roman"
A4_SIDES = (Cm(21.0), Cm(29.7))
MARGIN = Cm(2.0)
# In points.
LARGEST_TYPE = 10.0
SMALLEST_TYPE = 7.0
NOTE_TYPE = 8.5
CELL_MARGINS = 14.0  # Word's own, on both sides of a cell together, and a little more
ROW_SPACE = 1.5
CHARACTER_WIDTH = 0.52  # as a share of the size of type: enough for a figure, or an average bold letter
SPARE_CHARACTERS = 1.5  # in each column, for broad letters or a broader typeface
RULE_EIGHTHS = "6"  # of a point


def word_bytes(tables: Sequence[PaperTable]) -> bytes:
    for table in tables:
        table.check_fits_a_document()
    document = docx.Document()
    document.core_properties.author = ""
    document.core_properties.comments = ""
    document.styles["Normal"].font.name = TYPEFACE
    document.styles["Caption"].font.color.rgb = RGBColor(0, 0, 0)
    document.styles["Caption"].font.size = Pt(LARGEST_TYPE)
    line_width = _set_up_page(document.sections[0], tables)
    for table in tables:
        caption = document.add_paragraph(table.title, style="Caption")
        caption.paragraph_format.keep_with_next = True
        _add_table(document, table, line_width)
        notes = document.add_paragraph()
        notes.paragraph_format.space_before = Pt(2 * ROW_SPACE)
        notes.add_run(" ".join(table.notes)).font.size = Pt(NOTE_TYPE)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _column_widths(table: PaperTable, type_size: float) -> list[float]:
    return [
        (width + SPARE_CHARACTERS) * CHARACTER_WIDTH * type_size + CELL_MARGINS for width in table.widths(stacked=True)
    ]


def _set_up_page(page: Any, tables: Sequence[PaperTable]) -> float:
    """On its side if a table needs that. Gives the width of a line, in points."""
    width, height = A4_SIDES
    widest = max(sum(_column_widths(table, LARGEST_TYPE)) for table in tables)
    if widest > width.pt - 2 * MARGIN.pt:
        page.orientation = WD_ORIENT.LANDSCAPE
        height, width = A4_SIDES
    page.page_width = width
    page.page_height = height
    page.left_margin = MARGIN
    page.right_margin = MARGIN
    return width.pt - 2 * MARGIN.pt


def _add_table(document: Any, table: PaperTable, line_width: float) -> None:
    """In the largest type that fits the line. If even the smallest does not, cells wrap."""
    type_size = LARGEST_TYPE
    while type_size > SMALLEST_TYPE and sum(_column_widths(table, type_size)) > line_width:
        type_size -= 0.5
    widths = _column_widths(table, type_size)
    shrinking = min(1.0, line_width / sum(widths))

    grid = document.add_table(rows=0, cols=len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width * shrinking)
    lines = [
        ["\n".join(heading) for heading in table.stacked_headings()],
        *([with_minus_signs(text) for text in texts] for texts in table.texts()),
    ]
    for number, texts in enumerate(lines):
        row = grid.add_row()
        is_heading = number == 0
        if is_heading:  # It is then repeated on each page.
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        for cell, text, is_numbers in zip(row.cells, texts, table.are_numbers, strict=True):
            _fill(cell.paragraphs[0], text, type_size, is_heading, is_numbers)
            if is_heading:
                _rule(cell, "top", "bottom")
            elif number == len(lines) - 1:
                _rule(cell, "bottom")


def _fill(paragraph: Any, text: str, type_size: float, is_bold: bool, to_the_right: bool) -> None:
    run = paragraph.add_run(text)
    run.font.size = Pt(type_size)
    run.bold = is_bold
    paragraph.paragraph_format.space_before = Pt(ROW_SPACE)
    paragraph.paragraph_format.space_after = Pt(ROW_SPACE)
    paragraph.paragraph_format.line_spacing = 1.0
    if to_the_right:
        paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _rule(cell: Any, *sides: str) -> None:
    """python-docx has no call for borders, so they are written as XML."""
    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): RULE_EIGHTHS}))
    cell._tc.get_or_add_tcPr().append(borders)
