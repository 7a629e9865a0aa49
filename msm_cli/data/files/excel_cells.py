"""What an .xlsx workbook's XML says of its cells, and pandas does not pass on (ECMA-376, part 1, section 18.3).

A cell is <c r="B2" t="type"><f>formula</f><v>saved value</v></c>. We do not calculate formulas, and a program that
only writes them saves no value.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

MAX_CELLS = 100_000_000  # from A1 to a sheet's last row and column: the empty ones take memory too

_FORMULA_TAG = re.compile(rb"<(\w+:)?f[\s/>]")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')


@dataclass(frozen=True)
class SheetCell:
    sheet: str
    row: int  # from 1
    column: int  # from 1

    @property
    def address(self) -> str:
        from openpyxl.utils import get_column_letter

        return f"{get_column_letter(self.column)}{self.row}"


def check_extents(archive: zipfile.ZipFile) -> None:
    """One stray value in a far corner makes a small workbook a vast table."""
    from openpyxl.utils import column_index_from_string

    for sheet, path in _sheet_paths(archive).items():
        last_row = 1
        columns = {b"A"}
        for match in _FILLED_CELL.finditer(archive.read(path)):
            letters, row = match.groups()
            columns.add(letters)
            last_row = max(last_row, int(row))
        last_column = max(column_index_from_string(letters.decode()) for letters in columns)
        if last_row * last_column > MAX_CELLS:
            corner = SheetCell(sheet, last_row, last_column)
            raise ValueError(
                f"sheet {sheet!r} reaches to {corner.address}, which is over the limit of {MAX_CELLS:,} cells. "
                "Delete any stray cells far from the data"
            )


def unsaved_formulas(archive: zipfile.ZipFile) -> dict[str, list[SheetCell]]:
    """By sheet, the cells whose formula has never been calculated."""
    settings = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
    awaits_calculation = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")
    unsaved = {}
    for sheet, path in _sheet_paths(archive).items():
        if not _FORMULA_TAG.search(archive.read(path)):
            continue
        saved = dict(_formula_values(archive, sheet, path))
        # XlsxWriter saves 0 for every formula, and asks the next program that opens the workbook to calculate them.
        only_placeholders = awaits_calculation and set(saved.values()) <= {"0", None}
        unsaved[sheet] = [cell for cell, value in saved.items() if value is None or only_placeholders]
    return unsaved


def _sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where each sheet is in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    paths = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        path = posixpath.normpath(posixpath.join("/xl", targets.get(link, ""))).lstrip("/")
        if path in archive.namelist():
            paths[sheet.get("name", "")] = path
    return paths


def _formula_values(archive: zipfile.ZipFile, sheet: str, path: str) -> Iterator[tuple[SheetCell, str | None]]:
    """Each cell with a formula, and its saved value."""
    from openpyxl.utils import range_boundaries

    for cell, element in _cells(archive, sheet, path):
        formula = element.find("{*}f")
        if formula is None:
            continue
        value = _saved_value(element)
        yield cell, value
        if formula.get("t") == "array":  # one formula fills the columns beside it too
            _, _, last_column, _ = range_boundaries(formula.get("ref", cell.address))
            for column in range(cell.column + 1, last_column + 1):
                yield SheetCell(sheet, cell.row, column), value


def _saved_value(element: ElementTree.Element) -> str | None:
    """An empty value counts only in a cell of text, as the result of =IF(A1 > 0, A1, "")."""
    if element.find("{*}is") is not None:
        return "".join(element.itertext())
    value = element.findtext("{*}v")
    if value == "" and element.get("t") != "str":
        return None
    return value


def _cells(archive: zipfile.ZipFile, sheet: str, path: str) -> Iterator[tuple[SheetCell, ElementTree.Element]]:
    """A row or cell that does not give its place follows the one before."""
    from openpyxl.utils import coordinate_to_tuple

    row = 0
    with archive.open(path) as stream:
        for _, element in ElementTree.iterparse(stream):
            if not element.tag.endswith("}row"):
                continue
            row = int(element.get("r", row + 1))
            column = 0
            for child in element:
                column += 1
                if "r" in child.attrib:
                    _, column = coordinate_to_tuple(child.attrib["r"])
                yield SheetCell(sheet, row, column), child
            element.clear()
