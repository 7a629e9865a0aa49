"""Simulated histories as a data file that the same spec reads."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Ints
from msm_cli.data.needs import Needs
from msm_cli.data.panel import Panel
from msm_cli.data.records import Records
from msm_cli.model.fitted import Fitted
from msm_cli.simulate.designed_cohort import DesignedCohort
from msm_cli.simulate.observing import Histories, is_assumed_continuous, record_of_states
from msm_cli.simulate.replicas import Replicas
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class Simulated:
    spec: Spec
    histories: Histories
    ids: np.ndarray
    columns: Mapping[str, Column]  # indexed by the `row` of each observed row

    @cached_property
    def data(self) -> pd.DataFrame:
        spec, records, rows = self.spec, Records(self.spec), self.histories.rows
        codes = _codes(records)
        # Without a code, the row that marks a survivor is left to `follow_up_end`.
        if codes[records.alive] is None or spec.data.follow_up_end:
            rows = rows.take(rows.record != records.alive)
        frame = {spec.data.subject: self.ids[rows.subject], spec.data.time: rows.time}
        frame[spec.data.state] = _coded(codes, rows.record)
        frame |= {name: _whole(column)[rows.row] for name, column in self.columns.items()}
        frame |= dict.fromkeys(spec.data.events.values(), np.full(len(rows.time), np.nan))  # events have rows
        if end := _end_column(spec):
            frame[end] = self.histories.ends[rows.subject]
        return pd.DataFrame(frame)

    @property
    def paths(self) -> pd.DataFrame:
        """A row for each stay, by the states' names. The last ends with follow-up, or never if it is absorbing."""
        paths, graph = self.histories.paths, self.spec.graph
        end, last = np.roll(paths.time, -1), paths.starts[1:] - 1
        end[last] = np.where(graph.living >> paths.state[last] & 1, self.histories.ends, np.nan)
        state = pd.Categorical.from_codes(paths.state, list(graph.states))
        return pd.DataFrame(
            {"subject": self.ids[paths.subject], "state": state, "from_time": paths.time, "to_time": end}
        )

    def cautions(self) -> Iterator[str]:
        spec, rows, paths = self.spec, self.histories.rows, self.histories.paths
        if is_assumed_continuous(spec):
            yield "data.continuous rests on what is recorded, so it is an assumption that these histories do not obey."
        if exact := spec.exact_entry & spec.graph.living:
            stay = paths.row_at(rows.subject, rows.time)
            again = ~rows.first & (rows.record == np.roll(rows.record, 1)) & (stay != np.roll(stay, 1))
            again &= ~self.histories.undated[rows.subject]
            if count := np.count_nonzero(again & (exact >> paths.state[stay] & 1 == 1)):
                yield (
                    f"{count:,} times, a subject left a state in data.exact_entry and entered it again with no row "
                    "between. A fit reads that as one stay. Add the states between to data.exact_entry."
                )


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
        message = "With --like, it cannot be known which rows would be undated. Use `--set data.undated=null`."
        raise spec.error(("data", "undated"), message)
    replicas = Replicas(fitted, panel)
    columns = {name: replicas.covariates.table[name] for name in columns_needed(spec)}
    return Simulated(spec, replicas.histories(rng), panel.ids, columns)


def columns_needed(spec: Spec) -> list[str]:
    """Of the data, besides the subject, the state and times."""
    data = spec.data
    made = {data.subject, data.time, data.state, *data.events.values()}
    return [name for name in Needs(spec, ()).required if name not in made]


def _end_column(spec: Spec) -> str | None:
    end = Needs(spec, ()).end_name
    return None if end in spec.derive or end in spec.constants else end


def check_design(spec: Spec) -> None:
    if (design := spec.simulate) is None:
        message = "There is no design to simulate. Add a `simulate` block, or copy a data file's with --like DATA."
        raise spec.error(("simulate",), message)
    check_writable(spec)
    if absent := [name for name in columns_needed(spec) if name not in (*design.covariates, _end_column(spec))]:
        example = f"{absent[0]}: {{normal: [0, 1]}}"
        raise spec.error(("simulate", "covariates"), f"Give a distribution for {', '.join(absent)}, as in {example}.")
    records, always = Records(spec), spec.data.continuous and not spec.data.continuous.all_names
    if design.follow_up and not (always or spec.data.follow_up_end) and _codes(records)[records.alive] is None:
        message = "Survivors need a row at the end of follow-up. Give it a code, as in `data.censored: {99: alive}`."
        raise spec.error(("simulate", "follow_up"), message)


def check_writable(spec: Spec, varying: Collection[str] = ()) -> None:
    """Refuse a spec that could not read back what is simulated."""
    data, records = spec.data, Records(spec)
    for role in ("subject", "time", "state"):
        if (name := getattr(data, role)) in spec.derive:
            message = f"{name} is derived, and a simulation cannot work back to the columns behind it. Make it a column"
            raise spec.error(("data", role), f"{message}, with `--set derive.{name}=null`.")
    if data.dates:
        raise spec.error(("data", "dates"), "Simulated times are numbers, not dates. Use `--set data.dates=null`.")
    for name, record in zip(spec.states, record_of_states(records), strict=True):
        if record == records.alive or _codes(records)[record] is None:
            message = f"{name} has no code and is in no set of data.censored, so it cannot be written down. Add one."
            raise spec.error(("states", name), message)
    conditions = {("data", "continuous"): None if is_assumed_continuous(spec) else data.continuous}
    conditions["data", "undated"] = data.undated
    conditions["misclassification", "certain"] = spec.misclassification.certain if spec.misclassification else None
    for path, condition in conditions.items():
        for name in condition.names if condition else ():
            if not spec.sources(name).isdisjoint({data.time, data.state, *varying}):
                message = (
                    f"A simulation can follow this only if it is the same on all of a subject's rows: {name} is not."
                )
                raise spec.error(path, message)


def _codes(records: Records) -> list[str | None]:
    """How each record is written."""
    spec = records.spec
    alive = [code for code, states in spec.data.censored.items() if spec.graph.mask(states) == spec.graph.living]
    states = [codes[0] if codes else None for codes in spec.states.values()]
    return [*states, *spec.data.censored, next(iter(alive), None), next(iter(spec.missing.codes), None)]


def _coded(codes: list[str | None], record: Ints) -> Column:
    """Whole numbers if all the codes are."""
    whole = all(code is None or (code.removeprefix("-").isdecimal() and str(int(code)) == code[:18]) for code in codes)
    if not whole:
        return pd.Categorical(codes)[record]
    column = pd.array([None if code is None else int(code) for code in codes], dtype="Int64")[record]
    return column if column.isna().any() else column.to_numpy(np.int64)


def _whole(column: Column) -> Column:
    is_whole = isinstance(column, np.ndarray) and ((np.abs(column) < 1e15) & (column == np.round(column))).all()
    return column.astype(np.int64) if is_whole else column
