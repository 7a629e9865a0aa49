"""A warning for people who go so far past a life table's last age that its last rate cannot be theirs."""

from collections.abc import Iterator

import numpy as np

from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.table_hazard import TableHazard
from msm_cli.notices import Notice

# These are for ages in years. A table in a shorter unit has a higher last age, and so passes them.
COMPLETE_FROM = 100.0  # so few live beyond this that the rate there hardly matters
OPEN_BAND = 15.0  # the ages that the last row of a shorter table, such as "85+", fairly stands for
OLDEST_SEEN = 1.25  # as a multiple of the last age of a complete table


def beyond_the_table(
    table: TableHazard | None, covariates: CovariateTable, points: Points, seen_alive: bool
) -> Iterator[Notice]:
    """The points are the latest reached. A prediction may run on after all have died, unlike those `seen_alive`."""
    if table is None or not len(points):
        return
    readings = [table.age.reading(lookup) for _, lookup in covariates.combinations([table.age.name], points)]
    oldest = np.nanmax(readings, initial=0.0)
    last = table.table.last_age
    if last < COMPLETE_FROM:
        limit = last if table.table.is_closed else last + OPEN_BAND
    else:
        limit = OLDEST_SEEN * last if seen_alive else np.inf
    if oldest > limit:
        held = "the rate before its probability of 1" if table.table.is_closed else "its last rate"
        yield Notice(
            "beyond_life_table",
            f"{table.age.name} reaches {oldest:.4g}, but the life table {table.table.source} ends at {last:g}, and "
            f"{held} is held from there on. Give a table with older ages, or check that {table.age.name} is derived "
            "in the table's unit.",
        )
