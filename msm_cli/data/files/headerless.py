"""Files with no line of column names, for which the spec gives them."""

from collections import Counter
from collections.abc import Sequence

from msm_cli.data.files.header import SEPARATORS, TextHeader, head_of, head_rows
from msm_cli.errors import InputError
from msm_cli.spelling import fold


def header_of_names(content: bytes, name: str, column_names: Sequence[str]) -> TextHeader:
    """With the separator that gives the first lines a cell for each name, or failing that the most even rows."""
    head = head_of(content)
    if not head.strip():
        raise InputError(f"{name} is empty.")

    def evidence(separator: str) -> tuple[int, bool, int]:
        rows, _ = _rows(head, separator)
        rows_by_width = Counter(len(row) for row in rows if len(row) > 1)
        rows_alike = max(rows_by_width.values(), default=0)
        # Spaces also occur inside cells, so they separate only if nothing else does as well.
        return rows_by_width[len(column_names)], rows_alike > 0 and separator != " ", rows_alike

    separator = max(SEPARATORS, key=evidence)
    rows, lines = _rows(head, separator)
    for row, line in zip(rows, lines, strict=True):
        refuse_header(row, column_names, f"{name}, line {line}")
    _refuse_other_count(rows, lines, len(column_names), name)
    return TextHeader(separator, list(column_names), last_line=0)


def _refuse_other_count(rows: list[list[str]], lines: list[int], n_names: int, name: str) -> None:
    """If all the first lines have another number of cells, it is the names that are wrong, and not some rows."""
    widths = {line: len(row) for row, line in zip(rows, lines, strict=True) if any(row)}
    ends_in_blanks = any(len(row) > n_names and not any(row[n_names:]) for row in rows)
    if widths and n_names not in widths.values() and not ends_in_blanks:
        line = min(widths)
        raise InputError(
            f"{name}, line {line}: {widths[line]} cells, but data.columns has {n_names} names. "
            "Give one name for each column, even those that are not used."
        )


def _rows(head: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """Among spaces, a tab is one more space."""
    return head_rows(head.replace("\t", " ") if separator == " " else head, separator)


def refuse_header(row: Sequence[str], column_names: Sequence[str], place: str) -> None:
    """A row that holds most of the names is a header, and would be read as data."""
    names_in_row = set(map(fold, column_names)).intersection(map(fold, row))
    if 2 * len(names_in_row) > len(column_names):
        raise InputError(
            f"{place} holds the names of the columns, but data.columns is for a file with no header. Remove that key."
        )
