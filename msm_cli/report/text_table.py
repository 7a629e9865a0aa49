"""Lay a table out for a terminal. Rich's own tables cut cells short to fit, and crawl on many rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from rich.cells import cell_len

from msm_cli.results.cells import is_numeric, printable, readable_cells

_GAP = "  "
_RESULTS = ("estimate", "std_error")


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]
    numeric: bool
    common: bool  # The same in every row, and so better said once.

    @cached_property
    def width(self) -> int:
        return max(map(cell_len, {self.name, *self.cells}))

    def pad(self, text: str) -> str:
        space = " " * (self.width - cell_len(text))
        return space + text if self.numeric else text + space


class Layout:
    """Rounded, with each lower and upper as one interval, constant columns in a caption, and blank ones left out.

    Columns that do not fit continue in a block below, beside the same row labels.
    """

    def __init__(self, frame: pd.DataFrame, title: str | None, digits: int) -> None:
        columns = _columns(frame, digits)
        self.title = title
        self.columns = [column for column in columns if not column.common] or columns
        self.caption = [column for column in columns if column.common and len(self.columns) < len(columns)]

    def lines(self, width: int) -> Iterator[tuple[str, str]]:
        """Each line with its style."""
        if self.title:
            yield printable(self.title), "bold"
        if self.caption:
            yield ", ".join(f"{column.name}: {column.cells[0]}" for column in self.caption), ""
        for number, block in enumerate(_blocks(self.columns, width)):
            if number:
                yield "", ""
            yield _GAP.join(column.pad(column.name) for column in block).rstrip(), "bold"
            yield "-" * min(_width(block), width), "dim"
            for row in zip(*(map(column.pad, column.cells) for column in block), strict=True):
                yield _GAP.join(row).rstrip(), ""


def _columns(frame: pd.DataFrame, digits: int) -> list[Column]:
    items = [(str(name), values.infer_objects()) for name, values in frame.items()]
    numbers = {name: values for name, values in items if is_numeric(values)}
    stems = [name.removesuffix("lower") for name in numbers if name == "lower" or name.endswith("_lower")]
    uppers = {f"{stem}lower": f"{stem}upper" for stem in stems if f"{stem}upper" in numbers}
    columns = []
    for name, values in items:
        if name in uppers.values():
            continue
        cells = readable_cells(values, digits)
        common = len(set(cells)) == 1 < len(cells) and name not in _RESULTS
        common = common and (not is_numeric(values) or values.nunique() == 1)
        if name in uppers:
            ends = zip(cells, readable_cells(numbers[uppers[name]], digits), strict=True)
            cells = [f"({low or '?'}, {high or '?'})" if low or high else "" for low, high in ends]
            name, common = name.removesuffix("lower") + "interval", False
        if any(cells) or not cells:
            columns.append(Column(printable(name), cells, is_numeric(values), common))
    return columns


def _width(columns: list[Column]) -> int:
    return sum(column.width for column in columns) + len(_GAP) * (len(columns) - 1)


def _blocks(columns: list[Column], width: int) -> list[list[Column]]:
    if not columns:
        return []
    names = [column.name for column in columns]
    first_number = next((place for place, column in enumerate(columns) if column.numeric), 1)
    split = max(1, names.index("estimate") if "estimate" in names else first_number)
    labels, values = columns[:split], columns[split:]
    if any(_width([*labels, column]) > width for column in values):
        return [columns]  # No arrangement fits, so lines wrap.
    blocks = [list(labels)]
    for column in values:
        if _width([*blocks[-1], column]) > width:
            blocks.append(list(labels))
        blocks[-1].append(column)
    return blocks
