"""Ending a subject's visits once they are recorded in a state of `data.visits_stop_in`."""

import enum
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Bools, Ints
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.stopped_visits import after_the_stop, stops_visits
from msm_cli.simulate.contacts import Contacts


class AfterStop(enum.Enum):
    """What a study records of those whose visits have stopped."""

    ALIVE = enum.auto()  # a death, or that they were alive when follow-up ended
    STATE = enum.auto()  # a death, or their state when follow-up ended
    DEATH = enum.auto()  # a death, and nothing of a survivor
    NOTHING = enum.auto()

    @classmethod
    def in_study(cls, records: RecordCodes, panel: Panel) -> "AfterStop":
        """As most of a real study's last rows have it."""
        last = panel.last_rows
        is_later = after_the_stop(records, panel.recorded, panel.starts)
        closing = panel.recorded[last[is_later[last]]]
        of_survivors = closing[~records.is_death[closing]]
        if len(of_survivors):
            return cls.STATE if records.is_state[of_survivors].mean() > 0.5 else cls.ALIVE
        if len(closing):
            return cls.DEATH
        anyone_stopped = stops_visits(records)[panel.recorded].any()
        return cls.NOTHING if anyone_stopped else cls.ALIVE

    @property
    def follows_survivors(self) -> bool:
        return self in (AfterStop.ALIVE, AfterStop.STATE)


def without_later_visits(
    rows: Contacts, true_record: Ints, is_entry: Bools, records: RecordCodes, after_stop: AfterStop
) -> Contacts:
    """Deaths stay, as do moves that are seen as they happen. Both arrays are [row]."""
    is_later = after_the_stop(records, rows.record, rows.starts)
    if after_stop is AfterStop.NOTHING:
        return rows.take(~is_later)
    begins_watch = np.roll(rows.continuous, -1) & ~rows.last
    needs_no_visit = records.is_death[rows.record] | is_entry | rows.continuous | begins_watch
    is_lost = is_later & ~needs_no_visit
    closes = is_lost & rows.last & after_stop.follows_survivors
    closing_record = true_record if after_stop is AfterStop.STATE else records.alive
    return replace(rows, record=np.where(closes, closing_record, rows.record)).take(~is_lost | closes)
