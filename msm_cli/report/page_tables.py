"""Tables for the page, rounded and arranged as on a terminal."""

from typing import TypedDict

import pandas as pd

from msm_cli.report.canvas import shown
from msm_cli.report.printing import DIGITS
from msm_cli.report.text_table import Layout

MOST_ROWS = 500


class PageTable(TypedDict):
    title: str
    remark: str
    names: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def page_table(title: str, frame: pd.DataFrame) -> PageTable:
    layout, left_out = Layout(frame.head(MOST_ROWS), title, DIGITS), len(frame) - MOST_ROWS
    remarks = [f"{column.name}: {shown(column.cells[0])}" for column in layout.caption]
    remarks += [f"{left_out:,} more rows are in the CSV file"] * (left_out > 0)
    return {
        "title": shown(title),
        "remark": "; ".join(remarks),
        "names": [column.name for column in layout.columns],
        "numeric": [column.numeric or column.name == "p_value" for column in layout.columns],
        "rows": [list(map(shown, row)) for row in zip(*(column.cells for column in layout.columns), strict=True)],
    }
