"""A decomposition as people read it: the whole gap is a row after its parts, not a column beside each."""

import pandas as pd

from msm_cli.predict.table_words import START

WHOLE_GAP = "whole gap"
SOURCES_IN_WORDS = {START: "Starting mix", WHOLE_GAP: "Whole gap"}  # for a wide table or a figure
COLUMNS_OF_WHOLE = {"estimate": "difference", "lower": "difference_lower", "upper": "difference_upper"}


def with_whole_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Any other table comes back as it is."""
    if not {"source", "difference"} <= set(table):
        return table
    table = table.reset_index(drop=True)
    last_parts = table[table["source"] == START]
    numbers = {name: last_parts[column] for name, column in COLUMNS_OF_WHOLE.items() if column in table}
    wholes = last_parts.drop(columns="std_error", errors="ignore").assign(source=WHOLE_GAP, **numbers)
    rows = pd.concat([table, wholes]).sort_index(kind="stable").reset_index(drop=True)
    return rows.drop(columns=list(COLUMNS_OF_WHOLE.values()), errors="ignore")
