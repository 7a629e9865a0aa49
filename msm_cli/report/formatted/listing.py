"""A section as a long table: a row for each estimate, as in its CSV."""

import re
from dataclasses import dataclass

import pandas as pd

from msm_cli.report.formatted.columns_of_tables import NUMERIC_LABELS, heading, holds_results, label_cells, notes_of
from msm_cli.report.formatted.paper_table import Cell, PaperTable
from msm_cli.report.formatted.rounding_rules import (
    CYCLE_DECIMALS,
    PROBABILITY_DECIMALS,
    interval_text,
    number_cell,
    suitable_decimals,
)
from msm_cli.report.formatted.section import Section
from msm_cli.report.labelled import labelled
from msm_cli.report.whole_gaps import with_whole_gaps
from msm_cli.results.cells import is_numeric

MAIN_COLUMNS = ("estimate", "ratio")  # the first of these that a table has is what `lower` and `upper` enclose
# A document has no room for these. A sheet has.
ONLY_IN_SHEETS = ("share_lower", "share_upper", "alive_at_until", "staying_at_until")
OWN_SCALES = ("reward", "transition")  # in a prediction, each of these may be of another size
SMALLEST_P = 10.0**-PROBABILITY_DECIMALS
_WRITTEN_NUMBER = re.compile(r"(-?[\d.]+(e[-+]\d+)?)?")


@dataclass(frozen=True)
class ListedColumn:
    heading: str
    cells: list[Cell]
    is_numbers: bool


def long_table(section: Section, digits: int | None, for_sheet: bool = False) -> PaperTable:
    """In a sheet each limit has a column of its own, so that it can be a number."""
    frame = section.frame if for_sheet else with_whole_gaps(section.frame)
    shown = labelled(frame.infer_objects(), section.names)
    if ("profile" in shown or "subject" in shown) and "estimate" in shown and not for_sheet:
        shown = shown.drop(columns=["std_error", *ONLY_IN_SHEETS], errors="ignore")

    columns = []
    for name, values in shown.items():
        name = str(name)
        if name == "profile_values":  # the notes have these
            continue
        if not holds_results(name, values):
            cells = label_cells(values)
            is_numbers = is_numeric(values) or all(_WRITTEN_NUMBER.fullmatch(cell.text) for cell in cells)
            columns.append(ListedColumn(heading(name, section), cells, is_numbers and name not in NUMERIC_LABELS))
        elif for_sheet or not name.endswith("upper") or name.replace("upper", "lower") not in shown:
            columns.append(_results(name, shown, section, digits, for_sheet))
    columns = [column for column in columns if shown.empty or any(cell.text for cell in column.cells)]

    main = main_column(shown)
    has_intervals = "lower" in shown and bool(shown["lower"].notna().any())
    return PaperTable(
        title=section.title,
        headings=[column.heading for column in columns],
        are_numbers=[column.is_numbers for column in columns],
        rows=[list(row) for row in zip(*(column.cells for column in columns), strict=True)],
        n_labels=list(shown).index(main) if main else 1,
        notes=notes_of(section, has_intervals, section.hidden_mixes),
    )


def main_column(frame: pd.DataFrame) -> str | None:
    return next((name for name in MAIN_COLUMNS if name in frame), None)


def row_decimals(section: Section, frame: pd.DataFrame, column: str, digits: int | None) -> list[int | None]:
    """[row]. Rows share their decimals unless they are on different scales, as costs, years and ratios are."""
    if digits is not None:
        return [digits] * len(frame)
    is_main = column == main_column(frame)
    scales = pd.DataFrame({"is_ratio": frame.get("profile_values", "") == "ratio"}, index=frame.index)
    if "profile" in frame:
        for name in frame.columns.intersection(OWN_SCALES):
            scales[name] = frame[name].where(~scales["is_ratio"], "")
    decimals: dict[object, int | None] = {}  # by the row's index
    for _, rows in scales.groupby(list(scales), sort=False):
        is_customary = is_main and section.decimals is not None and not rows["is_ratio"].any()
        chosen = section.decimals if is_customary else suitable_decimals(frame.loc[rows.index, column])
        if is_customary and section.are_cycles:
            chosen = CYCLE_DECIMALS
        decimals |= dict.fromkeys(rows.index, chosen)
    return [decimals[index] for index in frame.index]


def _results(name: str, frame: pd.DataFrame, section: Section, digits: int | None, for_sheet: bool) -> ListedColumn:
    values = frame[name]
    if name == "p_value":
        return ListedColumn(heading(name, section), [_p_cell(value) for value in values], True)
    decimals = row_decimals(section, frame, _enclosed_by(name, frame), digits)
    upper = name.replace("lower", "upper")
    if name.endswith("lower") and upper in frame and not for_sheet:
        limits = zip(values, frame[upper], decimals, strict=True)
        cells = [Cell(interval_text(*row)) for row in limits]
        return ListedColumn(heading(name.replace("lower", "interval"), section), cells, True)
    return ListedColumn(heading(name, section), list(map(number_cell, values, decimals)), True)


def _enclosed_by(name: str, frame: pd.DataFrame) -> str:
    """The column of which this one is a limit, or else itself."""
    if name in ("lower", "upper"):
        return main_column(frame) or name
    enclosed = name.removesuffix("_lower").removesuffix("_upper")
    return enclosed if enclosed in frame else name


def _p_cell(p_value: float) -> Cell:
    if p_value < SMALLEST_P:
        return Cell(f"<{SMALLEST_P:g}", p_value)
    return number_cell(p_value, PROBABILITY_DECIMALS)
