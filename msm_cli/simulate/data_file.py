"""Simulated histories as a data file that the same spec reads."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Ints
from msm_cli.callers import option
from msm_cli.data.needs import LONG_MARK, WATCHED
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.model.fitted import Fitted
from msm_cli.notices import Notice
from msm_cli.simulate.conditions import is_assumed_continuous
from msm_cli.simulate.designed_cohort import DesignedCohort
from msm_cli.simulate.file_contents import (
    as_read_back,
    can_write_alive,
    columns_needed,
    columns_of_ones,
    end_column_name,
    keys_of_the_original_file,
    written_codes,
)
from msm_cli.simulate.observing import ObservedLives
from msm_cli.simulate.prompting import PromptMarker
from msm_cli.simulate.refusals import as_override, check_design, check_writable
from msm_cli.simulate.replicas import Replicas
from msm_cli.simulate.trajectories import is_among
from msm_cli.spec.layout_blocks import layout_key
from msm_cli.spec.schema import Spec

LONGEST_WHOLE_CODE = 18  # characters; a longer number may not fit in 64 bits
LARGEST_WHOLE_VALUE = 1e15  # a double holds every whole number up to here


@dataclass(frozen=True)
class Simulated:
    spec: Spec
    histories: ObservedLives
    ids: np.ndarray
    columns: Mapping[str, Column]  # indexed by the `row` of each observed row

    @cached_property
    def data(self) -> pd.DataFrame:
        """The observed rows, under the spec's names for columns and its codes for states."""
        spec = self.spec
        records = RecordCodes(spec)
        codes = written_codes(records)
        rows = self.histories.rows
        # Without a code, the row that marks a survivor is left to `follow_up_end`.
        is_written = np.ones(len(rows.time), bool)
        if spec.data.follow_up_end or not can_write_alive(records):
            is_written = rows.record != records.alive
        rows = rows.take(is_written)
        frame = {
            spec.data.subject: self.ids[rows.subject],
            spec.data.time: rows.time,
            spec.data.state: _state_column(codes, rows.record),
        }
        if not spec.reads_states:
            del frame[spec.data.state]
        for name, column in self.histories.outcomes.items():
            frame[name] = _counts_as_integers(column[is_written])
        for name, column in self.columns.items():
            frame[name] = _as_integers_if_whole(column)[rows.row]
        marker = PromptMarker.of(spec)
        if marker:
            frame[marker.name] = _as_integers_if_whole(marker.column(rows.prompted))
        for name in columns_of_ones(spec):
            frame[name] = np.ones(len(rows.time), np.int64)
        for name in as_read_back(spec).data.event_times.values():
            frame[name] = np.full(len(rows.time), np.nan)  # the events have rows of their own
        end_column = end_column_name(as_read_back(spec))
        if end_column:
            frame[end_column] = self.histories.ends[rows.subject]
        if spec.data.spells:
            frame[WATCHED] = (rows.continuous & ~rows.first).astype(np.int64)
        if layout_key(spec.data):
            frame[LONG_MARK] = np.ones(len(rows.time), np.int64)
        return pd.DataFrame(frame)

    @property
    def paths(self) -> pd.DataFrame:
        """A row for each stay, by the states' names. The last ends with follow-up, or never if it is absorbing."""
        paths = self.histories.paths
        graph = self.spec.graph
        survives = is_among(paths.state[paths.last_rows], graph.living)
        end = np.roll(paths.time, -1)
        end[paths.last_rows] = np.where(survives, self.histories.ends, np.nan)
        state = pd.Categorical.from_codes(paths.state, list(graph.states))
        return pd.DataFrame(
            {"subject": self.ids[paths.subject], "state": state, "from_time": paths.time, "to_time": end}
        )

    def cautions(self) -> Iterator[Notice]:
        """The ways in which a fit of the same spec would misread these data."""
        if self.spec.data.imputation:
            yield Notice(
                "one_set_simulated",
                "This is one complete data set, and any subjects that it copies are those of the first imputation. "
                f"To fit it, use {as_override('data.imputation=null')}.",
            )
        if is_assumed_continuous(self.spec):
            yield Notice(
                "continuous_not_simulated",
                "data.continuous rests on what is recorded, so it is an assumption that these histories do not obey.",
            )
        keys = keys_of_the_original_file(self.spec)
        if keys:
            settings = " and ".join(as_override(f"data.{key}=null") for key in keys)
            yield Notice(
                "simulated_file_differs",
                f"The simulated file is plain CSV, with a header and a row for each event. Fit it with {settings}.",
            )
        count = self._count_hidden_returns()
        if count:
            yield Notice(
                "hidden_returns",
                f"{count:,} times, a subject left a state in data.exact_entry and entered it again with no row "
                "between. A fit reads that as one stay. Add the states between to data.exact_entry.",
            )

    def _count_hidden_returns(self) -> int:
        """The rows in a living state of `data.exact_entry` that repeat the record before, but in a later stay."""
        exact = self.spec.exact_entry & self.spec.graph.living
        if not exact:
            return 0
        rows = self.histories.rows
        paths = self.histories.paths
        stay = paths.row_at(rows.subject, rows.time)
        same_record = ~rows.first & (rows.record == np.roll(rows.record, 1))
        later_stay = stay != np.roll(stay, 1)
        watched = is_among(paths.state[stay], exact) & ~self.histories.undated[rows.subject]
        return int(np.count_nonzero(same_record & later_stay & watched))


def simulate_design(fitted: Fitted, rng: np.random.Generator) -> Simulated:
    spec = fitted.spec
    check_design(spec)
    assert spec.simulate
    histories, table = DesignedCohort(fitted, spec.simulate).draw(rng)
    columns = {name: table[name] for name in spec.simulate.covariates}
    return Simulated(spec, histories, np.arange(1, spec.simulate.subjects + 1), columns)


def simulate_from_panel(fitted: Fitted, panel: Panel, rng: np.random.Generator) -> Simulated:
    """The panel must hold the `columns_needed`."""
    spec = fitted.spec
    check_writable(spec, panel.varying)
    if spec.data.undated:
        remedy = as_override("data.undated=null")
        message = f"With {option('--like')}, it cannot be known which rows would be undated. Use {remedy}."
        raise spec.error(("data", "undated"), message)
    if spec.data.spells and panel.unwatched.any() and spec.exact_entry & spec.graph.living:
        message = (
            "The stays have gaps, in which no entry is seen. List only absorbing states here: stays date the rest."
        )
        raise spec.error(("data", "exact_entry"), message)
    replicas = Replicas(fitted, panel)
    columns = {name: replicas.covariates.table[name] for name in columns_needed(spec)}
    ids = panel.ids if panel.is_copy is None else np.arange(1, panel.n_subjects + 1)  # copies go their own ways
    return Simulated(spec, replicas.histories(rng), ids, columns)


def _state_column(codes: list[str | None], record: Ints) -> Column:
    """Whole numbers if all the codes are, and otherwise text."""
    if not all(code is None or _is_plain_integer(code) for code in codes):
        return pd.Categorical(codes)[record]
    column = pd.array([None if code is None else int(code) for code in codes], dtype="Int64")[record]
    return column if column.isna().any() else column.to_numpy(np.int64)


def _is_plain_integer(code: str) -> bool:
    """Whether it would be written back just as it is: 7, but not 007."""
    return len(code) <= LONGEST_WHOLE_CODE and code.removeprefix("-").isdecimal() and str(int(code)) == code


def _counts_as_integers(column: Column) -> Column:
    """Of an outcome, which has blanks."""
    is_whole = isinstance(column, np.ndarray) and _as_integers_if_whole(np.nan_to_num(column)).dtype == np.int64
    return pd.array(column, dtype="Int64") if is_whole else column


def _as_integers_if_whole(column: Column) -> Column:
    if not isinstance(column, np.ndarray):
        return column
    is_whole = (np.abs(column) < LARGEST_WHOLE_VALUE) & (column == np.round(column))
    return column.astype(np.int64) if is_whole.all() else column
