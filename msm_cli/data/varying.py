"""Covariates that change from row to row, though the model holds them still between rows."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats, Ints
from msm_cli.data.rows import Rows, comparable
from msm_cli.expressions.tree import Name, written
from msm_cli.spec.names import BUILT_IN

ROWS_EXAMINED = 200_000  # enough to tell whether a covariate rises with time
ROUNDING = 1e-9  # a relative change below this is no change
# A clock, such as age, takes many values, hardly ever falls, and rises nearly in proportion to the time gone by.
FEWEST_VALUES = 3
ROWS_FOR_VALUES = 1000
MOST_FALLS = 0.02
LEAST_CORRELATION = 0.95


def find_varying(rows: Rows, columns: dict[str, Column]) -> frozenset[str]:
    """The names that are not functions of time, but vary within subjects."""
    held = [name for name in columns if not rows.spec.depends_on_time(name)]
    return frozenset(name for name in held if _varies(rows, columns[name]))


def find_rising(rows: Rows, columns: dict[str, Column], varying: frozenset[str]) -> frozenset[str]:
    """Those of `varying` that rise in step with time, or are derived from one that does. Warns of those in hazards."""
    spec = rows.spec
    # previous(age) rises with time too, but is meant to be held.
    lagged = {name for name in varying if spec.rests_on_function([name], "previous")}
    lagged.update(call for definition in spec.derive.values() for call in definition.aggregates)
    numeric = [name for name in varying.difference(BUILT_IN, lagged) if not isinstance(columns[name], pd.Categorical)]
    sample = np.arange(min(len(rows), ROWS_EXAMINED))
    # Rows of death and censoring often repeat the last visit's values, and would hide the rise.
    visits = np.flatnonzero(rows.records.is_attended[rows.record[:ROWS_EXAMINED]])
    clocks = {name for name in numeric if _rises(rows, columns[name], visits) or _rises(rows, columns[name], sample)}

    in_hazards = set().union(*map(spec.sources, spec.interval_names))
    for name in sorted(clocks & in_hazards):
        rests_on_no_other_clock = spec.sources(name) & clocks == {name}
        if rests_on_no_other_clock:
            _warn_of_held_clock(rows, name)
    return frozenset(name for name in varying if spec.sources(name) & clocks)


def _varies(rows: Rows, column: Column) -> bool:
    values = comparable(column)
    first = rows.first
    finite = np.isfinite(values)
    if not finite.all():
        values = values[finite]
        first = np.diff(rows.subject[finite], prepend=-1) != 0
    before_change = np.flatnonzero((values[1:] != values[:-1]) & ~first[1:])[:ROWS_EXAMINED]
    return not np.allclose(values[before_change], values[before_change + 1], rtol=ROUNDING, atol=0)


def _rises(rows: Rows, column: Floats, sample: Ints) -> bool:
    """Whether, on these rows, its rise since each subject's first is close to one multiple of the time gone by."""
    sample = sample[np.isfinite(column[sample])]
    first = np.diff(rows.subject[sample], prepend=-1) != 0
    first_row = sample[first][np.cumsum(first) - 1]
    rise = column[sample] - column[first_row]
    elapsed = rows.time[sample] - rows.time[first_row]
    if len(np.unique(column[sample[:ROWS_FOR_VALUES]])) < FEWEST_VALUES or not rise.any() or not elapsed.any():
        return False
    rise = rise / np.abs(rise).max()  # lest the squares overflow
    elapsed = elapsed / elapsed.max()
    correlation = (rise * elapsed).sum() / np.sqrt((rise**2).sum() * (elapsed**2).sum())  # through the origin
    falls = (np.diff(column[sample]) < 0)[~first[1:]]
    return bool(falls.mean() < MOST_FALLS and correlation > LEAST_CORRELATION)


def _warn_of_held_clock(rows: Rows, name: str) -> None:
    time = rows.spec.data.time
    formula = f"first({written(Name(name))}) + {written(Name(time))} - first({written(Name(time))})"
    rows.findings.warn(
        "covariate_rises_with_time",
        f"{name} rises in step with {time}, but is held still between rows and in predictions. To make it move with "
        f"time, use a derived name instead, such as 'current: {formula}' if the two have the same unit.",
    )
