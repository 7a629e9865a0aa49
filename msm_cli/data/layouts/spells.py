"""`data.spells`: a line for each stay, or for each transition at risk in a stay.

A stay makes a row at its start and one at its end. Where the next stay starts at once, the two share a row, which has
the next stay's covariates. `timing` reads from `STAY_START` and `STAY_STOP` which intervals were watched.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.files.raw_table import Field, as_text, take_cells
from msm_cli.data.layouts import stacking
from msm_cli.data.layouts.lines import LineLayout
from msm_cli.data.layouts.long import in_columns
from msm_cli.data.rounding import same_time
from msm_cli.data.rows import Rows, comparable, is_blank
from msm_cli.data.state_column import records_of, set_records
from msm_cli.data.timing import STAY_START, STAY_STOP
from msm_cli.data.values import value_text
from msm_cli.spec.layout_blocks import Spells
from msm_cli.wording import listed

_KEY = ("data", "spells")
# The parts of a stay that a row can be.
_START = 0
_END_BY_MOVE = 1
_END_WITHOUT_MOVE = 2


@dataclass
class _Stays:
    """One entry for each of the rows, which are first the file's lines and then its stays."""

    rows: Rows
    start: Floats
    stop: Floats
    source: Ints  # records
    target: Ints
    moved: Bools
    cell: Ints  # of `from` among the stacked codes. That of `to` is the next

    def take(self, index: np.ndarray) -> None:
        self.rows.take(index)
        for field in fields(self):
            if field.name != "rows":
                setattr(self, field.name, getattr(self, field.name)[index])

    @property
    def last_state(self) -> Ints:
        return np.where(self.moved, self.target, self.source)

    @property
    def follows_at_once(self) -> Bools:
        return ~self.rows.first & same_time(self.start, np.roll(self.stop, 1))

    def span(self, row: int) -> str:
        return f"from {self.rows.time_text(row, self.start[row])} to {self.rows.time_text(row, self.stop[row])}"


class SpellsLayout(LineLayout):
    own_times = (STAY_START, STAY_STOP)

    @property
    def keys(self) -> Spells:
        assert self.spec.data.spells
        return self.spec.data.spells

    def make_rows(self, rows: Rows) -> None:
        codes = stacking.stack([self.codes(rows, (*_KEY, role)) for role in ("from", "to")], self.needs.state_texts)
        stays = self._read_lines(rows, codes)
        self._drop_unsound(stays, codes)
        stays.take(np.lexsort([rows.line, stays.stop, stays.start, rows.subject]))
        self._join_lines_of_a_stay(stays)
        self._check_sequence(stays)
        self._drop_instants(stays)
        self._to_rows(stays, codes)

    # Each line by itself

    def _read_lines(self, rows: Rows, codes: Field) -> _Stays:
        keys = self.keys
        source, target = records_of(rows, codes).reshape(-1, 2).T
        to_another_state = _is_another_state(rows, source, target)
        if keys.moved:
            moved = self.holds(rows, (*_KEY, "moved"))
        else:
            moved = to_another_state
            self._tell_of_other_codes(rows, source, target)

        if keys.stop:
            start = self.numbers(rows, (*_KEY, "start"))
            stop = self.numbers(rows, (*_KEY, "stop"))
        else:
            length = self.numbers(rows, (*_KEY, "length"))
            if keys.start:
                start = self.numbers(rows, (*_KEY, "start"))
            else:
                start = _starts_from_lengths(rows, length, source, target, to_another_state & bool(keys.moved))
            stop = start + length
        return _Stays(rows, start, stop, source, target, moved, cell=2 * np.arange(len(rows)))

    def _tell_of_other_codes(self, rows: Rows, source: Ints, target: Ints) -> None:
        """A file has one way to say that a stay ended with no move. A second may be a state that the spec lacks."""
        first_unknown = len(rows.records.labels)
        is_unknown = target >= first_unknown
        unknown = sorted({rows.unknown_codes[record - first_unknown] for record in np.unique(target[is_unknown])})
        statement = f"{self.keys.target} is {listed(unknown)}, which is no code of a state"
        rows.findings.count("recoded", np.count_nonzero(is_unknown), "values", f"{statement}: no move (data.spells)")
        has_another_way = ((target == source) | (target == rows.records.missed)).any()
        if len(unknown) > 1 or (unknown and has_another_way):
            rows.findings.warn(
                "spells_end_unknown",
                f"Stays are taken to end with no move where {statement}. Add any that is a state to states, or say "
                "which lines are moves in data.spells.moved.",
            )

    def _drop_unsound(self, stays: _Stays, codes: Field) -> None:
        """Report the lines that cannot be stays, and go on without them."""
        rows = stays.rows
        keys = self.keys
        records = rows.records
        end = keys.stop or keys.length
        unsound = np.zeros(len(rows), bool)

        def refuse(kind: str, wrong: Bools, describe: Callable[[int], str]) -> None:
            rows.report(kind, wrong & ~unsound, describe)
            unsound[wrong] = True

        def cell(name: str, index: int) -> str:
            text = as_text(take_cells(codes, np.array([index])))
            content = "" if text.codes[0] < 0 else str(text.levels[text.codes[0]]).strip()
            return f"{name} is {value_text(content) if content else 'blank'}"

        refuse(
            "stays with no time",
            ~np.isfinite(stays.start),
            lambda row: f"{keys.start} is {value_text(stays.start[row])}. Give every stay its start.",
        )
        refuse(
            "stays with no time",
            ~np.isfinite(stays.stop),
            lambda row: (
                f"{end} is {value_text(stays.stop[row])}. Give every stay an end: for one that goes on, the end of "
                "follow-up."
            ),
        )
        refuse(
            "stays that end before they start",
            (stays.stop < stays.start) & ~same_time(stays.stop, stays.start),
            lambda row: (
                f"the stay ends before it starts: it runs {stays.span(row)}. "
                f"Correct {' or '.join(filter(None, [keys.start, end]))}."
            ),
        )
        no_state = "which is not a code of the spec. Correct it, or add it to states"
        refuse(
            "unknown state codes",
            stays.source >= records.alive,
            lambda row: f"{cell(keys.source, stays.cell[row])}, {no_state}.",
        )
        refuse(
            "unknown state codes",
            stays.moved & (stays.target >= records.alive),
            lambda row: f"{cell(keys.target, stays.cell[row] + 1)}, {no_state}; or change data.spells.moved.",
        )
        refuse(
            "moves to the same state",
            stays.moved & (stays.target == stays.source),
            lambda row: (
                f"{keys.source} and {keys.target} are both {records.labels[stays.source[row]]}, though {keys.moved} "
                "says that the subject moved. Correct the line, or data.spells.moved."
            ),
        )
        if self.spec.data.impossible == "error" and self.spec.misclassification is None:
            refuse(
                "impossible moves",
                stays.moved & ~unsound & ~_is_one_move(rows, stays.source, stays.target),
                lambda row: (
                    f"{keys.source} and {keys.target} give the move {records.labels[stays.source[row]]} -> "
                    f"{records.labels[stays.target[row]]}, which is impossible. Add that transition, or correct the "
                    "line."
                ),
            )
        stays.take(~unsound)

    # The lines of a subject together

    def _join_lines_of_a_stay(self, stays: _Stays) -> None:
        """Of the lines that share a start and a stop, keep the one with the move, or else the first."""
        rows = stays.rows
        keys = self.keys
        same_start = same_time(stays.start, np.roll(stays.start, 1))
        repeats = ~rows.first & same_start & same_time(stays.stop, np.roll(stays.stop, 1))
        if not repeats.any():
            return
        stay = np.cumsum(~repeats) - 1
        first_line = np.flatnonzero(~repeats)[stay]
        kept = _first_of_stay(stay, stays.moved, otherwise=first_line)
        labels = rows.records.labels
        rows.report(
            "stays in two states",
            stays.source != stays.source[first_line],
            lambda row: (
                f"{keys.source} is {labels[stays.source[row]]} here but {labels[stays.source[first_line[row]]]} on "
                f"line {rows.line[first_line[row]]}, for the same stay {stays.span(row)}. Correct one of them."
            ),
        )
        remedy = "Correct one of them" if keys.moved else "Say which is made in data.spells.moved, such as status == 1"
        rows.report(
            "stays with two moves",
            stays.moved & (stays.target != stays.target[kept]),
            lambda row: (
                f"the stay {stays.span(row)} has two moves: {keys.target} is {labels[stays.target[row]]} here and "
                f"{labels[stays.target[kept[row]]]} on line {rows.line[kept[row]]}. {remedy}."
            ),
        )
        spec = self.spec
        one_for_a_stay = [*spec.model_names, *spec.outcomes, *spec.trials_names, *self.needs.survey.values()]
        for name in self.needs.fillable(one_for_a_stay):
            giving = _first_of_stay(stay, ~is_blank(rows.stored[name]), otherwise=first_line)
            _report_differing_values(rows, name, giving)
            rows.stored[name] = rows.stored[name][giving]
        rows.findings.count("dropped", np.count_nonzero(repeats), "rows", "another line of the same stay (data.spells)")
        stays.take(kept[~repeats])

    def _check_sequence(self, stays: _Stays) -> None:
        rows = stays.rows
        keys = self.keys
        labels = rows.records.labels
        follows_at_once = stays.follows_at_once
        rows.report(
            "stays that overlap",
            ~rows.first & ~follows_at_once & (stays.start < np.roll(stays.stop, 1)),
            lambda row: (
                f"the stay {stays.span(row)} overlaps that {stays.span(row - 1)} on line {rows.line[row - 1]}. "
                f"Correct {keys.start} here, or {keys.stop or keys.length} there."
            ),
        )
        state_before = np.roll(stays.last_state, 1)
        rows.report(
            "stays that start in another state than the last ended in",
            follows_at_once & (stays.source != state_before),
            lambda row: (
                f"{keys.source} is {labels[stays.source[row]]}, but the stay before it (line {rows.line[row - 1]}) "
                f"ended in {labels[state_before[row]]} at that very time. Correct {keys.source} here, or "
                f"{keys.target} or data.spells.moved for that line."
            ),
        )

    def _drop_instants(self, stays: _Stays) -> None:
        """A stay of no length and with no move adds nothing to a stay that it touches."""
        follows_at_once = stays.follows_at_once
        touches = follows_at_once | np.roll(follows_at_once, -1)
        idle = touches & ~stays.moved & same_time(stays.start, stays.stop)
        stays.rows.findings.count("dropped", np.count_nonzero(idle), "rows", "a stay of no length (data.spells)")
        stays.take(~idle)

    def _to_rows(self, stays: _Stays, codes: Field) -> None:
        rows = stays.rows
        data = self.spec.data
        keys = self.keys
        # After a problem the next stay may start too soon, and a row for this one's end would only echo that.
        is_continued = ~rows.last & (np.roll(stays.follows_at_once, -1) | (np.roll(stays.start, -1) < stays.stop))
        has_row = np.column_stack([np.ones(len(rows), bool), ~is_continued])  # [stay, start or end]
        stay, end = np.nonzero(has_row)
        is_end = end == 1
        is_move = is_end & stays.moved[stay]
        rows.findings.count("added", np.count_nonzero(is_end), "rows", "the end of a stay (data.spells)")

        rows.take(stay)
        rows.stored[data.time] = np.where(is_end, stays.stop[stay], stays.start[stay])
        rows.stored[STAY_START] = rows.time.copy()
        rows.stored[STAY_STOP] = stays.stop[stay]
        rows.part = np.select([is_move, is_end], [_END_BY_MOVE, _END_WITHOUT_MOVE], _START).astype(np.int32)
        end_name = keys.stop or keys.length or ""
        times = [keys.start or end_name, end_name, end_name]
        states = [keys.source, keys.target, keys.source]
        rows.headers = {data.time: times, data.state: states}
        rows.part_names = [in_columns(names) for names in zip(times, states, strict=True)]
        set_records(rows, take_cells(codes, stays.cell[stay] + is_move), self.needs)


def _allowed(rows: Rows, record: Ints) -> Ints:
    """The set of states of each record. For an unknown code, as for a blank, it is all the living."""
    return rows.records.allowed.take(record, mode="clip")


def _is_another_state(rows: Rows, source: Ints, target: Ints) -> Bools:
    """A censored code counts if it rules out the state of the stay, as a death of unknown cause does."""
    return (target < rows.records.alive) & (_allowed(rows, source) & _allowed(rows, target) == 0)


def _is_one_move(rows: Rows, source: Ints, target: Ints) -> Bools:
    successors = np.array([rows.spec.graph.successors(int(states)) for states in rows.records.allowed])
    return successors.take(source, mode="clip") & _allowed(rows, target) != 0


def _starts_from_lengths(rows: Rows, length: Floats, source: Ints, target: Ints, at_risk: Bools) -> Floats:
    """Stays follow each other from 0. Lines alike but for the transition at risk are one stay, until one recurs."""
    alike = ~rows.first & at_risk & np.roll(at_risk, 1) & (source == np.roll(source, 1))
    alike &= length == np.roll(length, 1)
    starts_stay = target == target[rows.latest(~alike)]
    added = pd.Series(np.where(starts_stay & np.isfinite(length), length, 0.0))
    stop = added.groupby(rows.subject).cumsum().to_numpy()
    stop_before = np.where(rows.first, 0.0, np.roll(stop, 1))
    return stop_before[rows.latest(starts_stay)]


def _first_of_stay(stay: Ints, marked: Bools, otherwise: Ints) -> Ints:
    """For each line, the first marked line of its stay."""
    backwards = np.flatnonzero(marked)[::-1]  # of several assignments to one place, the last holds
    first = np.full(len(stay), -1)
    first[stay[backwards]] = backwards
    return np.where(first[stay] < 0, otherwise, first[stay])


def _report_differing_values(rows: Rows, name: str, giving: Ints) -> None:
    column = rows.stored[name]
    values = comparable(column)
    rows.report(
        "stays whose lines differ",
        np.abs(values - values[giving]) > 0,  # a blank differs from nothing
        lambda row: (
            f"{name} is {value_text(column[row])} here but {value_text(column[giving[row]])} on line "
            f"{rows.line[giving[row]]}, for the same stay. Use a column that has one value for a stay: each transition "
            "gets its own coefficient anyway."
        ),
    )
