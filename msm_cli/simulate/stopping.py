"""Ending a subject's visits once they are recorded in a state of `data.visits_stop_in`."""

from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Bools, Ints
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.stopped_visits import after_the_stop, stops_visits
from msm_cli.simulate.contacts import Contacts


@dataclass(frozen=True)
class AfterStop:
    """What a study records of those whose visits have stopped."""

    closing: int | None  # a survivor's record at the end of follow-up, wherever it is true; None if they have none
    follows_deaths: bool = True

    @classmethod
    def in_study(cls, records: RecordCodes, panel: Panel) -> "AfterStop":
        """As most of a real study's last rows have it."""
        if not stops_visits(records)[panel.recorded].any():
            return cls(closing=records.alive)
        last = panel.last_rows
        is_later = after_the_stop(records, panel.recorded, panel.starts)
        last_records = panel.recorded[last[is_later[last]]]
        of_survivors = last_records[~records.is_death[last_records]]
        if len(of_survivors):
            return cls(closing=int(np.bincount(of_survivors).argmax()))
        return cls(closing=None, follows_deaths=len(last_records) > 0)


def without_later_visits(
    rows: Contacts, true_record: Ints, is_entry: Bools, records: RecordCodes, after_stop: AfterStop
) -> Contacts:
    """Deaths stay, as do moves that are seen as they happen. Both arrays are [row]."""
    is_later = after_the_stop(records, rows.record, rows.starts)
    if not after_stop.follows_deaths:
        return rows.take(~is_later)
    begins_watch = np.roll(rows.continuous, -1) & ~rows.last
    needs_no_visit = records.is_death[rows.record] | is_entry | rows.continuous | begins_watch
    is_lost = is_later & ~needs_no_visit
    if after_stop.closing is None:
        return rows.take(~is_lost)

    closes = is_lost & rows.last
    closing_is_true = records.allowed[true_record] & records.allowed[after_stop.closing] != 0
    closing = np.where(closing_is_true, after_stop.closing, true_record)
    return replace(rows, record=np.where(closes, closing, rows.record)).take(~is_lost | closes)
