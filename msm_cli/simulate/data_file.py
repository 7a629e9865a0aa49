"""Simulated histories as a data file that the same spec reads."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Ints
from msm_cli.callers import option, spelt
from msm_cli.data.layouts.simulated import as_simulated
from msm_cli.data.needs import LONG_MARK, WATCHED, Needs
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.model.fitted import Fitted
from msm_cli.notices import Notice
from msm_cli.simulate.conditions import continuous_condition, is_assumed_continuous, obeyed_conditions
from msm_cli.simulate.designed_cohort import DesignedCohort
from msm_cli.simulate.observing import ObservedLives, record_of_states
from msm_cli.simulate.prompting import PromptMarker
from msm_cli.simulate.replicas import Replicas
from msm_cli.simulate.trajectories import is_among
from msm_cli.spec.data_block import Data
from msm_cli.spec.labels import ALIVE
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
        codes = _codes(records)
        rows = self.histories.rows
        # Without a code, the row that marks a survivor is left to `follow_up_end`.
        is_written = np.ones(len(rows.time), bool)
        if spec.data.follow_up_end or not _can_write_alive(records):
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
        for name in _columns_of_ones(spec):
            frame[name] = np.ones(len(rows.time), np.int64)
        for name in _as_read(spec).data.event_times.values():
            frame[name] = np.full(len(rows.time), np.nan)  # the events have rows of their own
        end_column = _end_column(_as_read(spec))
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
                f"To fit it, use {_setting('data.imputation=null')}.",
            )
        if is_assumed_continuous(self.spec):
            yield Notice(
                "continuous_not_simulated",
                "data.continuous rests on what is recorded, so it is an assumption that these histories do not obey.",
            )
        keys = _keys_of_the_original_file(self.spec)
        if keys:
            settings = " and ".join(_setting(f"data.{key}=null") for key in keys)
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
        remedy = _setting("data.undated=null")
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


def _keys_of_the_original_file(spec: Spec) -> list[str]:
    """Those of `data` that a simulated file cannot obey."""
    data = spec.data
    settings = {"table": data.table, "columns": data.columns, "events": as_simulated(spec).data.event_conditions}
    return [key for key, setting in settings.items() if setting]


def for_simulated_file(spec: Spec) -> Spec:
    """The spec without those keys."""
    defaults = {key: Data.model_fields[key].default for key in _keys_of_the_original_file(spec)}
    return spec.model_copy(update={"data": spec.data.model_copy(update=defaults)}) if defaults else spec


def _as_read(spec: Spec) -> Spec:
    return as_simulated(for_simulated_file(spec))


def columns_needed(spec: Spec) -> list[str]:
    """Of the data, besides the subject, the state and times."""
    data = spec.data
    made = {data.subject, data.time, data.state, *data.event_times.values(), *spec.outcomes}
    marker = PromptMarker.of(spec)
    if marker:
        made.add(marker.name)
    if data.spells:
        made.add(WATCHED)
    as_read = _as_read(spec)
    if as_read.data.follow_up_end != data.follow_up_end:
        made.add(as_read.data.follow_up_end or "")
    of_long_rows = Needs(as_read, headers=[LONG_MARK]).required
    return [name for name in of_long_rows if name not in made and name not in _columns_of_ones(spec)]


def _columns_of_ones(spec: Spec) -> list[str]:
    """A simulation is one complete data set, in which each subject stands for one."""
    return [name for name in (spec.data.count, spec.data.imputation) if name]


def check_design(spec: Spec) -> None:
    """Refuse a `simulate` block that would not give all that the spec reads."""
    design = spec.simulate
    if design is None:
        like = spelt("--like DATA", "like=DATA")
        message = f"There is no design to simulate. Add a `simulate` block, or copy a data file's with {like}."
        raise spec.error(("simulate",), message)
    check_writable(spec)
    _refuse_dates(spec)  # a design has none, even where a layout lets a copy of real data do without them
    absent = [name for name in columns_needed(spec) if name not in (*design.covariates, _end_column(spec))]
    if absent:
        example = f"{absent[0]}: {{normal: [0, 1]}}"
        raise spec.error(("simulate", "covariates"), f"Give a distribution for {', '.join(absent)}, as in {example}.")
    records = RecordCodes(spec)
    continuous = continuous_condition(spec)
    always_continuous = continuous and not continuous.all_names
    needs_alive_rows = design.follow_up and not (always_continuous or spec.data.follow_up_end)
    if needs_alive_rows and not _can_write_alive(records):
        message = "Survivors need a row at the end of follow-up. Give it a code, as in `data.censored: {99: alive}`."
        raise spec.error(("simulate", "follow_up"), message)
    if spec.data.visits_stop_in and not spec.data.follow_up_end and not _can_write_alive(records):
        message = "Survivors need a row after their visits stop. Give it a code, as in `data.censored: {99: alive}`."
        raise spec.error(("data", "visits_stop_in"), message)


def check_writable(spec: Spec, varying: Collection[str] = ()) -> None:
    """Refuse a spec that could not read back what is simulated. `varying` are columns that change within subjects."""
    _check_columns(as_simulated(spec))
    _check_outcomes(spec)
    _check_prompts(spec)
    _check_dates(spec)
    _check_previous(as_simulated(spec))
    _check_codes(spec)
    _check_conditions(spec, varying)


def _check_columns(spec: Spec) -> None:
    for role in ("subject", "time", "state", "count"):
        name = getattr(spec.data, role)
        if name in spec.derive:
            remedy = _setting(f"derive.{name}=null")
            message = f"{name} is derived, and a simulation cannot work back to the columns behind it."
            raise spec.error(("data", role), f"{message} Make it a column, with {remedy}.")
    for role in ("count", "imputation"):
        name = getattr(spec.data, role)
        designed = spec.simulate.covariates if spec.simulate else ()
        if name and name in (*spec.behind(spec.model_names), spec.data.weight, *designed):
            message = f"A simulation writes 1 in {name} for everyone, so it cannot also be a covariate or a weight."
            raise spec.error(("data", role), f"{message} Use {_setting(f'data.{role}=null')}.")


def _check_outcomes(spec: Spec) -> None:
    for name in spec.outcomes:
        if name in spec.derive:
            message = f"{name} is derived, and a simulation cannot work back to the columns behind it."
            raise spec.error(("outcomes", name), f"{message} Make it a column, with {_setting(f'derive.{name}=null')}.")
        if spec.simulate and name in spec.simulate.covariates:
            raise spec.error(("simulate", "covariates", name), f"{name} is drawn as an outcome. Remove it here.")
        if name in spec.behind([*spec.model_names, *spec.trials_names]):
            raise spec.error(("outcomes", name), f"A simulation draws {name} last, so no covariate can rest on it.")


def _check_prompts(spec: Spec) -> None:
    marker = PromptMarker.of(spec)
    if marker and spec.simulate and marker.name in spec.simulate.covariates:
        message = f"{marker.name} is written by the simulation, to mark prompted visits. Remove it here."
        raise spec.error(("simulate", "covariates", marker.name), message)


def _check_dates(spec: Spec) -> None:
    """With a layout, columns of dates are written on the scale of time. What date() makes cannot be."""
    needs = Needs(as_simulated(spec), headers=[LONG_MARK])
    in_use = [*needs.spec.row_expressions.values(), *needs.definitions(needs.computed_with)]
    if layout_key(spec.data) is None or any(expression.calls("date") for expression in in_use):
        _refuse_dates(spec)


def _refuse_dates(spec: Spec) -> None:
    if spec.data.dates:
        remedy = _setting("data.dates=null")
        raise spec.error(("data", "dates"), f"Simulated times are numbers, not dates. Use {remedy}.")


def _check_previous(spec: Spec) -> None:
    needs = Needs(spec, headers=[LONG_MARK])
    expressions = list(needs.spec.row_expressions.values())
    if spec.simulate:
        expressions += [expression for _, expression in spec.simulate.expressions()]
    names = needs.computed_with.union(*(expression.all_names for expression in expressions))
    if any(expression.calls("previous") for expression in [*expressions, *needs.definitions(names)]):
        raise spec.error(
            ("derive",),
            "previous() rests on the visit before, and a simulation draws each history before its visits. "
            "Simulate from a spec that does not use it.",
        )


def _check_codes(spec: Spec) -> None:
    records = RecordCodes(spec)
    codes = _codes(records)
    for name, record in zip(spec.states, record_of_states(records), strict=True):
        if record == records.alive or (codes[record] is None and record != records.measured):
            message = f"{name} has no code and is in no set of data.censored, so it cannot be written down. Add one."
            raise spec.error(("states", name), message)


def _check_conditions(spec: Spec, varying: Collection[str]) -> None:
    changing = {spec.data.time, spec.data.state, *varying}
    for path, condition in obeyed_conditions(spec).items():
        for name in condition.names:
            if not spec.sources(name).isdisjoint(changing):
                rule = "A simulation can follow this only if it is the same on all of a subject's rows"
                raise spec.error(path, f"{rule}: {name} is not.")


def _setting(override: str) -> str:
    return spelt(f"`--set {override}`", f'`overrides=["{override}"]`')


def _end_column(spec: Spec) -> str | None:
    """The column of the file that `data.follow_up_end` names, if it names one."""
    name = Needs(spec).end_name
    return None if name in spec.derive or name in spec.constants else name


def _codes(records: RecordCodes) -> list[str | None]:
    """[record]: how it is written, or None if the spec gives it no code."""
    spec = records.spec
    of_states = [_first(codes) for codes in spec.states.values()]
    of_alive = [code for code, states in spec.data.censored.items() if spec.graph.mask(states) == spec.graph.living]
    if spec.data.records:
        of_alive.append(ALIVE)
    codes = [*of_states, *spec.data.censored, _first(of_alive), _first(spec.missing.codes)]
    return [*codes, None] if spec.outcomes else codes


def _can_write_alive(records: RecordCodes) -> bool:
    """By a code; or with outcomes by a blank row, unless `missing.model` gives that another meaning."""
    missing = records.spec.missing
    blank_is_alive = bool(records.spec.outcomes) and (missing.model == "at_random" or not missing.given("model"))
    return blank_is_alive or _codes(records)[records.alive] is not None


def _first(codes: Sequence[str]) -> str | None:
    return codes[0] if codes else None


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
