"""A table that is ready to be written: every cell rounded and named, and nothing yet escaped."""

import re
from dataclasses import dataclass

from msm_cli.errors import require

MOST_TYPESET_CELLS = 50_000  # a hundred pages or so
_MINUS = re.compile(r"(?:(?<=[(\s])|^)-(?=[\d∞])")


@dataclass(frozen=True)
class Cell:
    text: str = ""
    number: float | None = None  # unrounded, if the text is one number, so that a sheet can hold that
    decimals: int | None = None  # as shown; None leaves that to the sheet


@dataclass(frozen=True)
class PaperTable:
    title: str
    headings: list[str]
    are_numbers: list[bool]  # for each column: it holds results, and so is set to the right
    rows: list[list[Cell]]
    n_labels: int  # how many of the first columns say what a row is
    notes: list[str]

    def texts(self) -> list[list[str]]:
        """[row][column], with a label left blank where it and those to its left are as in the row above."""
        rows = [[cell.text for cell in row] for row in self.rows]
        shown = [list(row) for row in rows]
        for row, above, to_show in zip(rows[1:], rows, shown[1:], strict=False):
            for column in range(self.n_labels - 1):
                if row[column] != above[column]:
                    break
                to_show[column] = ""
        return shown

    def stacked_headings(self) -> list[list[str]]:
        """[column][line]. On a page, a transition takes two lines, so that its column can be narrow."""
        return [heading.replace(" → ", " →\n").split("\n") for heading in self.headings]

    def widths(self, stacked: bool = False) -> list[int]:
        """[column]: the most characters in a line of its heading or its cells."""
        headings = [max(lines, key=len) for lines in self.stacked_headings()] if stacked else self.headings
        lines = [headings, *self.texts()]
        return [max(map(len, column)) for column in zip(*lines, strict=True)]

    def check_fits_a_document(self) -> None:
        size = len(self.rows) * len(self.headings)
        remedy = "Ask for fewer rows, or write .xlsx or .csv."
        require(size <= MOST_TYPESET_CELLS, f"A table of {size:,} cells is too large for a document. {remedy}")


def with_minus_signs(numbers: str) -> str:
    """In print, a hyphen will not do for one."""
    return _MINUS.sub("−", numbers)
