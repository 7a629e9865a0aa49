"""Tables for the page, rounded and arranged as on a terminal."""

from typing import TypedDict

import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.report.labels import displayed
from msm_cli.report.printing import DIGITS
from msm_cli.report.text_table import TextTable

MOST_ROWS = 500


class PageTable(TypedDict):
    """A dict, so that a worker can send it as JSON."""

    title: str
    remark: str
    names: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def page_table(title: str, frame: pd.DataFrame) -> PageTable:
    table = TextTable(frame.head(MOST_ROWS), title, DIGITS)
    remarks = [f"{column.name}: {displayed(column.cells[0])}" for column in table.caption]
    if len(frame) > MOST_ROWS:
        remarks.append(f"{len(frame) - MOST_ROWS:,} more rows are in the CSV file")
    return PageTable(
        title=displayed(title),
        remark="; ".join(remarks),
        names=[column.name for column in table.columns],
        numeric=[column.numeric or column.name == "p_value" for column in table.columns],
        rows=[list(map(displayed, row)) for row in table.rows()],
    )


def state_pairs_table(state_table: pd.DataFrame, names: DisplayNames) -> PageTable:
    """Every count in full, and no column left out for being constant."""
    _, *later_states = state_table.columns
    rows = [
        [displayed(names.state(earlier_state)), *(f"{count:,}" for count in counts)]
        for earlier_state, *counts in state_table.itertuples(index=False, name=None)
    ]
    return PageTable(
        title="Successive pairs of recorded states",
        remark="The earlier is the row, and the later the column",
        names=["", *(displayed(names.state(state)) for state in later_states)],
        numeric=[False, *(True for _ in later_states)],
        rows=rows,
    )
