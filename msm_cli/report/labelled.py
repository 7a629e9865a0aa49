"""A tidy table with the spec's labels in place of its plain names."""

from collections.abc import Callable

import pandas as pd

from msm_cli.model.display_names import DisplayNames

# What each column of names holds. Any other column is left alone.
NAMERS: dict[str, Callable[[DisplayNames, str], str]] = {
    "profile": DisplayNames.profile,
    "profile_values": DisplayNames.profile,
    "from_state": DisplayNames.state,
    "to_state": DisplayNames.state,
    "in_state": DisplayNames.state,
    "state": DisplayNames.state,
    "recorded": DisplayNames.state,
    "most_likely": DisplayNames.state,
    "transition": DisplayNames.transition,
    "target": DisplayNames.transition,
    "of": DisplayNames.transition,
    "source": DisplayNames.transition,
    "term": DisplayNames.term,
    "reward": DisplayNames.name,
}


def labelled(table: pd.DataFrame, names: DisplayNames) -> pd.DataFrame:
    """For the eye only, so do this last: rows can no longer be picked by their plain names."""
    if not names.labels:
        return table
    columns = {}
    for column in NAMERS.keys() & set(table.columns):
        plain_names = [value for value in table[column].unique() if isinstance(value, str)]
        labels = {name: NAMERS[column](names, name) for name in plain_names}
        columns[column] = [labels.get(value, value) for value in table[column]]
    return table.assign(**columns)
