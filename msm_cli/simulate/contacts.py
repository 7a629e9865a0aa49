"""The rows of a simulated study, planned or observed, and the covariates that follow from them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Column, Floats, Ints, offsets
from msm_cli.data.record_codes import RecordCodes
from msm_cli.model.covariates import CovariateTable

VISIT = -1  # in a plan, in place of a record: whatever the state turns out to be
FROM_EARLIER_ROWS = frozenset({"previous_missing", "time_since_previous"})


@dataclass(frozen=True)
class Contacts:
    """Rows sorted by subject and time. Every subject has at least one, and every array is [row]."""

    subject: Ints
    time: Floats
    row: Ints  # of the table whose covariates hold
    record: Ints  # see `RecordCodes`; in a plan, VISIT or the record that is made if it is true
    continuous: Bools  # every move since the row before is seen
    certain: Bools  # the record is known to be right
    prompted: Bools  # a visit that the state brought about

    @cached_property
    def starts(self) -> Ints:
        """Each subject's first row, and then the number of rows."""
        return offsets(np.bincount(self.subject))

    @cached_property
    def first(self) -> Bools:
        return np.diff(self.subject, prepend=-1) != 0

    @property
    def last(self) -> Bools:
        return np.append(self.first[1:], True)

    def take(self, index: Ints | Bools) -> "Contacts":
        if index.dtype == bool:
            if index.all():
                return self
            index = np.flatnonzero(index)  # once, and not for each array
        return Contacts(*(array[index] for array in self._arrays()))

    def merged(self, *others: "Contacts") -> "Contacts":
        """With more rows, each after the rows that its subject already has."""
        if not any(len(other.time) for other in others):
            return self
        by_field = zip(*(part._arrays() for part in (self, *others)), strict=True)
        joined = Contacts(*(np.concatenate(arrays) for arrays in by_field))
        return joined.take(np.argsort(joined.subject, kind="stable"))

    def inserted(self, places: Ints, more: "Contacts") -> "Contacts":
        """With more rows, each before the row at its place."""
        if not len(places):
            return self
        by_field = zip(self._arrays(), more._arrays(), strict=True)
        return Contacts(*(np.insert(present, places, added) for present, added in by_field))

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]


def previous_visit(rows: Contacts, records: RecordCodes) -> Ints:
    """For each row, the subject's last earlier row that is a state or a missed visit; or else their first row."""
    is_candidate = (records.is_state | records.is_attended)[rows.record] | (rows.record == records.missed) | rows.first
    index = np.arange(len(is_candidate))
    latest = np.maximum.accumulate(np.where(is_candidate, index, 0))
    return np.where(rows.first, index, np.roll(latest, 1))


def covariates_on(covariates: CovariateTable, rows: Contacts, records: RecordCodes) -> CovariateTable:
    """A table with a row for each of `rows`. What depends on time or on earlier rows is computed afresh."""
    spec = covariates.spec
    table: dict[str, Column] = {
        name: column[rows.row]
        for name, column in covariates.table.items()
        if not spec.depends_on_time(name) and spec.sources(name).isdisjoint(FROM_EARLIER_ROWS)
    }
    follows_missed_visit = np.zeros(len(rows.time), bool)
    is_missed = rows.record == records.missed
    if is_missed.any():
        follows_missed_visit = ~rows.first & is_missed[previous_visit(rows, records)]
    table["previous_missing"] = follows_missed_visit.astype(float)
    table["time_since_previous"] = np.where(rows.first, 0.0, np.diff(rows.time, prepend=0.0))
    return CovariateTable(spec, table)
