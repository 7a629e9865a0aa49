"""Putting the rows of an estimand's `Comparison` into a prediction's table, after those of each difference."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from msm_cli.estimate.uncertainty.intervals import IntervalEstimates
from msm_cli.notices import Notice
from msm_cli.predict.estimands.estimand import Estimand
from msm_cli.predict.from_states import rows_from
from msm_cli.predict.tables import INPUT_PREFIX, RowBlock, TableLayout


def with_comparisons(
    table: pd.DataFrame,
    estimand: Estimand,
    layout: TableLayout,
    differences: Sequence[RowBlock],
    found: IntervalEstimates,
    origins: Sequence[str],
) -> tuple[pd.DataFrame, list[Notice]]:
    """`found` has the quantities of each pair in turn."""
    assert estimand.comparison
    keep_draws = "draw" in table
    is_unbounded = estimand.is_unbounded(layout.keys)
    size = len(found.estimate) // len(differences)
    parts = [table]
    notices = []
    for number, block in enumerate(differences):
        of_pair = found.part(slice(number * size, (number + 1) * size))
        rows = estimand.comparison.rows(layout.keys, is_unbounded, of_pair, keep_draws)
        parts.append(rows.assign(profile=block.name, profile_values=block.description))
        notices += estimand.comparison.notices(rows_from(rows, origins))
    joined = pd.concat(parts, ignore_index=True)

    block_number = pd.factorize(joined["profile"])[0]
    draw = joined["draw"] if keep_draws else np.zeros(len(joined))
    joined = joined.iloc[np.lexsort((block_number, draw))].reset_index(drop=True)
    if keep_draws:
        inputs = [column for column in table if str(column).startswith(INPUT_PREFIX)]
        joined[inputs] = joined.groupby("draw")[inputs].ffill()

    last_columns = table.columns[table.columns.get_loc("profile_values") :]
    return joined[[*joined.columns.drop(last_columns), *last_columns]], notices
