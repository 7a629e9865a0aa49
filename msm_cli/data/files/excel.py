"""Excel workbooks."""

import io
import zipfile
from dataclasses import dataclass

import pandas as pd

from msm_cli.data.files.excel_cells import SheetCell, check_extents, unsaved_formulas
from msm_cli.data.files.header import HEAD_ROWS, find_header
from msm_cli.data.files.headerless import refuse_header
from msm_cli.data.files.packing import ZIP_SIGNATURE
from msm_cli.data.files.raw_table import Field, Reading, cell_text, from_series
from msm_cli.data.files.typed import DataFile, TypedTable, UnreadableColumn, Variable, choose_table
from msm_cli.errors import InputError


def read(file: DataFile) -> TypedTable:
    unsaved = _inspect_xlsx(file) if file.content.startswith(ZIP_SIGNATURE) else {}
    sheets = pd.read_excel(io.BytesIO(file.content), sheet_name=None, header=None, dtype=object, na_filter=False)
    tables = {}
    for name, cells in sheets.items():
        table = _sheet_table(cells, unsaved.get(name, []), file)
        if table is not None:
            tables[name] = table
    chosen = choose_table(tables, file, "sheet")
    if file.column_names:
        (name,) = (name for name, table in tables.items() if table is chosen)
        _check_column_names(sheets[name], file)
    return chosen


def _check_column_names(cells: pd.DataFrame, file: DataFile) -> None:
    for line, row in enumerate(_head(cells), start=1):
        refuse_header(row, file.column_names, f"{file.name}, line {line}")
    width = len(cells.columns)
    if width != len(file.column_names):
        widest_line = 1 + (cells.iloc[:, -1] != "").argmax()
        raise InputError(
            f"{file.name}, line {widest_line}: {width} cells, but data.columns has {len(file.column_names)} names. "
            "Give one name for each column."
        )


def _head(cells: pd.DataFrame) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in cells.head(HEAD_ROWS).to_numpy().tolist()]


def _inspect_xlsx(file: DataFile) -> dict[str, list[SheetCell]]:
    """Refuse a workbook that is too large. Returns each sheet's formulas that have no saved value."""
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("it is neither an .xlsx workbook nor a zip archive of one data file")
        file.limit.check(sum(member.file_size for member in archive.infolist()))
        check_extents(archive)
        return unsaved_formulas(archive)


def _sheet_table(cells: pd.DataFrame, unsaved: list[SheetCell], file: DataFile) -> TypedTable | None:
    """None for an empty sheet."""
    head = _head(cells)
    guess = find_header(head, file.expected)
    if guess is None:
        return None
    header_line = 0 if file.column_names else guess.row + 1
    headers = file.column_names[: len(cells.columns)] or head[guess.row]
    body = cells.iloc[header_line:]
    variables = []
    for position, header in enumerate(headers):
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
