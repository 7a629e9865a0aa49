"""Lay a table out for a terminal. Rich's own tables cut cells short to fit, and crawl on many rows."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from rich.cells import cell_len

from msm_cli.results.cells import escaped, is_numeric, readable_cells

_GAP = "  "
_ESTIMATES = ("estimate", "ratio")  # `lower` and `upper` are of the first of these that a table has
_RESULTS = ("estimate", "std_error")  # never moved to the caption, even if the same in every row


@dataclass(frozen=True)
class TextColumn:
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


class TextTable:
    """Rounded, with each lower and upper as one interval, constant columns in a caption, and blank ones left out.

    Columns that do not fit continue in a block below, beside the same row labels.
    """

    def __init__(self, frame: pd.DataFrame, title: str | None, digits: int) -> None:
        columns = _columns(frame, digits)
        self.title = title
        self.columns = [column for column in columns if not column.common]
        self.caption = [column for column in columns if column.common]
        if not self.columns:  # every row is the same
            self.columns = columns
            self.caption = []

    def rows(self) -> Iterator[tuple[str, ...]]:
        return zip(*(column.cells for column in self.columns), strict=True)

    def lines(self, width: int) -> Iterator[tuple[str, str]]:
        """Each line with its style."""
        if self.title:
            yield escaped(self.title), "bold"
        if self.caption:
            yield ", ".join(f"{column.name}: {column.cells[0]}" for column in self.caption), ""
        yield from column_lines(self.columns, _first_value_column(self.columns), width)


def column_lines(columns: list[TextColumn], n_labels: int, width: int) -> Iterator[tuple[str, str]]:
    """Each line with its style. The first `n_labels` columns say what a row is."""
    for number, block in enumerate(_blocks(columns, max(1, n_labels), width)):
        if number:
            yield "", ""
        yield _GAP.join(column.pad(column.name) for column in block).rstrip(), "bold"
        yield "-" * min(_width(block), width), "dim"
        for row in zip(*(map(column.pad, column.cells) for column in block), strict=True):
            yield _GAP.join(row).rstrip(), ""


def _columns(frame: pd.DataFrame, digits: int) -> list[TextColumn]:
    named_values = [(str(name), values.infer_objects()) for name, values in frame.items()]
    numbers = {name: values for name, values in named_values if is_numeric(values)}
    upper_of = _interval_ends(numbers)
    alike = _rounded_alike(numbers, upper_of)
    columns = []
    for name, values in named_values:
        if name in upper_of:
            heading = name.removesuffix("lower") + "interval"
            column = _interval_column(heading, values, numbers[upper_of[name]], digits, alike[name])
        elif name in upper_of.values():
            continue
        else:
            column = _plain_column(name, values, digits, alike.get(name, ()))
        if any(column.cells) or frame.empty:
            columns.append(column)
    return columns


def _interval_ends(names: Collection[str]) -> dict[str, str]:
    """The name of each interval's upper end by that of its lower, as `ratio_upper` by `ratio_lower`."""
    prefixes = [name.removesuffix("lower") for name in names if name == "lower" or name.endswith("_lower")]
    return {f"{prefix}lower": f"{prefix}upper" for prefix in prefixes if f"{prefix}upper" in names}


def _rounded_alike(numbers: Mapping[str, pd.Series], upper_of: Mapping[str, str]) -> dict[str, list[pd.Series]]:
    """An estimate and its limits, by the name of each."""
    alike: dict[str, list[pd.Series]] = {}
    for lower, upper in upper_of.items():
        candidates = _ESTIMATES if lower == "lower" else [lower.removesuffix("_lower")]
        estimate = [name for name in candidates if name in numbers][:1]
        names = [*estimate, lower, upper]
        alike |= dict.fromkeys(names, [numbers[name] for name in names])
    return alike


def _interval_column(
    name: str, lower: pd.Series, upper: pd.Series, digits: int, alike: Sequence[pd.Series]
) -> TextColumn:
    ends = zip(readable_cells(lower, digits, alike), readable_cells(upper, digits, alike), strict=True)
    cells = [f"({low or '?'}, {high or '?'})" if low or high else "" for low, high in ends]
    return TextColumn(escaped(name), cells, numeric=True, common=False)


def _plain_column(name: str, values: pd.Series, digits: int, alike: Sequence[pd.Series]) -> TextColumn:
    cells = readable_cells(values, digits, alike)
    numeric = is_numeric(values)
    common = len(cells) > 1 and len(set(cells)) == 1 and name not in _RESULTS
    if common and numeric:
        common = values.nunique() == 1  # and not merely rounded alike
    return TextColumn(escaped(name), cells, numeric, common)


def _width(columns: list[TextColumn]) -> int:
    return sum(column.width for column in columns) + len(_GAP) * (len(columns) - 1)


def _blocks(columns: list[TextColumn], n_labels: int, width: int) -> list[list[TextColumn]]:
    """The columns in groups that each fit the width, and each begin with those that label the rows."""
    if not columns:
        return []
    labels = columns[:n_labels]
    values = columns[n_labels:]
    if any(_width([*labels, column]) > width for column in values):
        return [columns]  # No arrangement fits, so lines wrap.
    blocks = [list(labels)]
    for column in values:
        if _width([*blocks[-1], column]) > width:
            blocks.append(list(labels))
        blocks[-1].append(column)
    return blocks


def _first_value_column(columns: list[TextColumn]) -> int:
    """The place of the estimate, or else of the first numbers."""
    names = [column.name for column in columns]
    if "estimate" in names:
        return names.index("estimate")
    return next((place for place, column in enumerate(columns) if column.numeric), 1)
