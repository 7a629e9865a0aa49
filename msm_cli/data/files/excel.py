"""Excel workbooks."""

import io
import zipfile
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from msm_cli.data.files.excel_cells import SheetCell, check_extents, unsaved_formulas
from msm_cli.data.files.header import HEAD_ROWS, find_header
from msm_cli.data.files.packing import ZIP_SIGNATURE
from msm_cli.data.files.raw_table import Field, Reading, cell_text, from_series
from msm_cli.data.files.typed import DataFile, TypedTable, UnreadableColumn, Variable, choose_table


def read(file: DataFile) -> TypedTable:
    unsaved = _inspect_xlsx(file) if file.content.startswith(ZIP_SIGNATURE) else {}
    sheets = pd.read_excel(io.BytesIO(file.content), sheet_name=None, header=None, dtype=object, na_filter=False)
    tables = {}
    for name, cells in sheets.items():
        table = _sheet_table(cells, unsaved.get(name, []), file.expected)
        if table is not None:
            tables[name] = table
    return choose_table(tables, file.expected, "sheet")


def _inspect_xlsx(file: DataFile) -> dict[str, list[SheetCell]]:
    """Refuse a workbook that is too large. Returns each sheet's formulas that have no saved value."""
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("it is neither an .xlsx workbook nor a zip archive of one data file")
        file.limit.check(sum(member.file_size for member in archive.infolist()))
        check_extents(archive)
        return unsaved_formulas(archive)


def _sheet_table(cells: pd.DataFrame, unsaved: list[SheetCell], expected: Collection[str]) -> TypedTable | None:
    """None for an empty sheet."""
    head = [[cell_text(cell) for cell in row] for row in cells.head(HEAD_ROWS).to_numpy().tolist()]
    guess = find_header(head, expected)
    if guess is None:
        return None
    header_line = guess.row + 1
    body = cells.iloc[header_line:]
    variables = []
    for position, header in enumerate(head[guess.row]):
        formulas = [cell for cell in unsaved if cell.column == position + 1 and cell.row > header_line]
        variables.append(Variable(header, _SheetColumn(body.iloc[:, position], formulas).read))
    return TypedTable(variables, len(body), first_line=header_line + 1)


@dataclass(frozen=True)
class _SheetColumn:
    cells: pd.Series
    unsaved_formulas: list[SheetCell]

    def read(self, reading: Reading) -> Field:
        if self.unsaved_formulas:
            first = self.unsaved_formulas[0]
            raise UnreadableColumn(
                f"is a formula with no saved value (cell {first.address} of sheet {first.sheet!r}; "
                f"{len(self.unsaved_formulas):,} in this column). Open the workbook in a spreadsheet program, "
                "recalculate it and save it, or write values in place of the formulas.",
                line=first.row,
            )
        # Pandas gives NaN for #DIV/0! and its like, and "" for an empty cell.
        cells = self.cells.mask(self.cells.isna(), "#ERROR")
        return from_series(cells.mask(cells == "").infer_objects(), reading)
