"""Records that coarse times have put at one time, or in the wrong order: `same_time` and `death_tolerance`."""

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.ordering import order_ties, sort_by
from msm_cli.data.rounding import same_time
from msm_cli.data.rows import Rows

# Where each row's place among the long rows is stored: a name that no column can be asked for by.
_POSITION = "`position`"


def number_rows(rows: Rows) -> None:
    """Remember the order of the file. Lines would not do: in a wide file, all of a subject's waves share one."""
    if rows.spec.data.same_time == "last":
        rows.stored[_POSITION] = np.arange(len(rows), dtype=float)


def count_as_latest(rows: Rows, added: np.ndarray) -> None:
    """An event at the time of a visit is taken to have followed it."""
    if _POSITION in rows.stored and len(added):
        rows.stored[_POSITION][added] = rows.stored[_POSITION].max() + 1


def order_as_filed(rows: Rows) -> None:
    """Put rows that share a time in the order of the file, so that a blank in the later is filled from the earlier."""
    if _POSITION in rows.stored and rows.tied.any():
        tie = np.cumsum(~rows.tied)
        rows.take(np.lexsort([rows.stored[_POSITION], tie]))


def keep_later_lines(rows: Rows) -> None:
    """With `same_time: last`, drop each row that a later one at its time repeats or contradicts."""
    if _POSITION not in rows.stored:
        return
    position = rows.stored.pop(_POSITION)
    if not rows.tied.any():
        return
    tie = np.cumsum(~rows.tied)
    competes = _is_record(rows)
    overruled = np.zeros(len(rows), bool)
    for record in np.unique(rows.record[competes]):
        with_record = competes & (rows.record == record)
        latest = np.full(tie[-1] + 1, -1.0)
        np.maximum.at(latest, tie[with_record], position[with_record])
        gives_way = _gives_way_to(rows, record).take(rows.record, mode="clip")
        overruled |= competes & gives_way & (position < latest[tie])
    rows.drop(overruled, "a later line has the same time (data.same_time)")
    order_ties(rows)


def _gives_way_to(rows: Rows, later: int) -> Bools:
    """[record]. A death may follow a visit at its very time, and `ill` and `alive` are not two states."""
    records = rows.records
    shared = records.allowed & records.allowed[later]
    one_includes_the_other = (shared == records.allowed) | (shared == records.allowed[later])
    contradicted = ~one_includes_the_other & (records.is_death == records.is_death[later])
    return contradicted | (records.allowed == records.allowed[later])


def move_early_deaths(rows: Rows) -> Floats:
    """Move to the last visit a death that is dated up to `death_tolerance` before it.

    Returns, for each of `Rows.ids`, the time that a death was moved from, or a blank.
    """
    moved_from = np.full(len(rows.ids) + 1, np.nan)
    tolerance = rows.spec.data.death_tolerance
    if not tolerance:
        return moved_from
    is_record = _is_record(rows)
    seen_alive = is_record & ~rows.dead
    last_seen = np.full(len(rows.ids) + 1, -np.inf)
    np.maximum.at(last_seen, rows.subject[seen_alive], rows.time[seen_alive])

    last_visit = last_seen[rows.subject]
    reach = rows.time + tolerance
    within_reach = (last_visit <= reach) | same_time(last_visit, reach)
    early = is_record & rows.dead & (rows.time < last_visit) & within_reach
    moved_from[rows.subject[early]] = rows.time[early]
    rows.time[early] = last_visit[early]
    reason = "a death dated before the last visit is moved to that visit (data.death_tolerance)"
    rows.findings.count("recoded", np.count_nonzero(~np.isnan(moved_from)), "values", reason)
    sort_by(rows, rows.time)
    order_ties(rows)
    return moved_from


def _is_record(rows: Rows) -> Bools:
    """The rows that will be kept, and that say something of the state at a known time."""
    has_known_code = rows.record < len(rows.records.labels)
    return rows.chosen() & has_known_code & ~rows.missed & np.isfinite(rows.time)
