"""The forward pass: which states each row leaves possible, given the subject's earlier rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Ints, is_single
from msm_cli.data.records import Records
from msm_cli.data.rows import Rows, is_blank

_BLOCK = 1 << 16  # rows at a time, so that temporaries stay small


@dataclass(frozen=True)
class Paths:
    allowed: Ints
    possible: Ints
    jump: Bools
    continuous: Bools
    unwatched: Bools
    certain: Bools


@dataclass(frozen=True)
class _Step:
    """What some rows say, given the rows before them."""

    allowed: Ints
    possible: Ints
    jump: Bools
    ambiguous: Bools  # under continuous observation, it may be a stay or a move


def trace_paths(rows: Rows, records: Records) -> Paths:
    walk = _Walk(rows, records)
    walk.start()
    walk.run()
    walk.report()
    certain = walk.certain | ~records.is_visit[rows.record]
    return Paths(walk.allowed, walk.possible, walk.jump, walk.continuous, walk.unwatched, certain)


def certain_rows(rows: Rows, records: Records) -> Bools:
    """The rows whose record cannot be a misclassification."""
    block = rows.spec.misclassification
    if block is None:
        return np.ones(len(rows), bool)
    certain = ~records.is_visit[rows.record] | (rows.first & (block.first_state == "certain"))
    if block.certain is not None:
        certain |= rows.condition(block.certain, ("misclassification", "certain"), ~certain)
    return certain


def _each(function: Callable[[int], int], sets: Ints) -> Ints:
    codes, distinct = pd.factorize(sets)
    return np.array([function(states) for states in distinct.tolist()], dtype=np.int64)[codes]


class _Walk:
    def __init__(self, rows: Rows, records: Records) -> None:
        self.rows, self.records, self.spec, self.graph = rows, records, rows.spec, rows.spec.graph
        data, later = self.spec.data, ~rows.first
        self.enterable = self.graph.everything & ~(self.spec.exact_entry & self.graph.living)
        self.exact = (records.allowed & ~self.spec.exact_entry == 0) & (records.is_state | records.is_death)
        self.loose = self._loose_sets()
        self.certain = certain_rows(rows, records)
        self.instant = rows.tied
        self.continuous = np.zeros(len(rows), bool)
        if data.continuous is not None:
            # A missed visit has no state for the expression to look at, and that is no fault.
            path = ("data", "continuous")
            unsaid = (rows.record == records.missed) & is_blank(rows.evaluate(data.continuous, path))
            self.continuous = rows.condition(data.continuous, path, later & ~unsaid)
        self.undated = self._undated_rows()
        self.unwatched = self._unwatched_rows()
        self.original = rows.record.copy()
        self.allowed = self._allowed(rows.record, self.certain)
        self.possible = self.allowed.copy()
        # The state that the subject was last known to be in, until a row rules it out; or 0.
        self.last_known = np.where(is_single(self.allowed), self.allowed, 0)
        self.jump, self.stuck, self.ambiguous = (np.zeros(len(rows), bool) for _ in range(3))

    def _undated_rows(self) -> Bools:
        """Where `data.undated` holds. An exact death needs an answer; on a living row, a blank means no."""
        rows = self.rows
        expression = self.spec.data.undated
        if expression is None:
            return np.zeros(len(rows), bool)
        path = ("data", "undated")
        dead = self.records.is_death[rows.record]
        needed = dead & self.exact[rows.record] & ~rows.first
        if self.spec.exact_entry & self.graph.living:
            needed |= ~is_blank(rows.evaluate(expression, path))
        return rows.condition(expression, path, needed)

    def _unwatched_rows(self) -> Bools:
        """The rows that end an interval in which even the living states of `exact_entry` can be entered unseen.

        An undated death puts only its own date in doubt, unless the row before it is undated too.
        """
        rows = self.rows
        alive = ~self.records.is_death[rows.record]
        follows_undated = np.roll(self.undated, 1)
        return self.undated & (alive | follows_undated) & ~rows.first & ~self.continuous

    def _loose_sets(self) -> Ints:
        """For each record, the true states that may be behind it when it is not certain."""
        sets, block = self.records.allowed.copy(), self.spec.misclassification
        for true, recorded in block.states.items() if block else ():
            sets[[self.graph.states.index(name) for name in recorded]] |= self.graph.mask([true])
        return sets

    def _allowed(self, record: np.ndarray, certain: Bools) -> Ints:
        if self.spec.misclassification is None:
            return self.records.allowed[record]
        return np.where(certain, self.records.allowed[record], self.loose[record])

    def start(self) -> None:
        rows, block, first = self.rows, self.spec.initial_state, np.flatnonzero(self.rows.first)
        sets = self.allowed[first]
        if block is None:
            rows.report(
                "first rows with an uncertain state",
                first[sets & (sets - 1) != 0],
                lambda row: (
                    f"the subject's first row, recorded as {self.records.describe(rows.record[row])}, may be "
                    f"{self._names(self.allowed[row])}. Add an initial_state block to model the first state, or leave "
                    "the row out with data.where."
                ),
            )
        elif block.states is not None:
            cut = sets & self.graph.mask(block.states)
            rows.report(
                "first rows outside initial_state.states",
                first[cut == 0],
                lambda row: (
                    f"the subject starts in {self._names(self.allowed[row])}, but initial_state.states has only "
                    f"{', '.join(block.states or ())}. Add the state there."
                ),
            )
            sets = np.where(cut == 0, sets, cut)
            self.possible[first] = sets
            self.last_known[first] = np.where(is_single(sets), sets, 0)

    def run(self) -> None:
        """Work out every row as if the one before held no surprise, then again only the rows after those that did."""
        rows = self.rows
        waiting, followed = np.flatnonzero(~rows.first), ~rows.last
        while len(waiting):
            changed = np.concatenate([self._update(waiting[at : at + _BLOCK]) for at in range(0, len(waiting), _BLOCK)])
            waiting = changed[followed[changed]] + 1

    def _update(self, at: Ints) -> Ints:
        """Returns the rows whose result changed."""
        record = self.original[at]
        step = self._step(at, record)
        if self.spec.data.impossible == "keep_previous":
            redo = np.flatnonzero((step.possible == 0) & ~self.instant[at])
            record[redo] = self._previous_record(at[redo])
            if len(redo):
                step = self._step(at, record)
        stuck = step.possible == 0
        possible = np.where(stuck, step.allowed, step.possible)  # believe the row, so that one slip is one problem
        last_known = np.where(is_single(possible), possible, self.last_known[at - 1] & possible)
        changed = (possible != self.possible[at]) | (record != self.rows.record[at])
        changed |= last_known != self.last_known[at]
        self.rows.record[at] = record
        self.allowed[at] = step.allowed
        self.possible[at] = possible
        self.last_known[at] = last_known
        self.jump[at] = step.jump
        self.stuck[at] = stuck
        self.ambiguous[at] = step.ambiguous
        return at[changed]

    def _previous_record(self, at: Ints) -> np.ndarray:
        """Passing over missed visits, since a visit that took place must not become one that did not."""
        earlier, record = at - 1, self.rows.record
        while (missed := (record[earlier] == self.records.missed) & ~self.rows.first[earlier]).any():
            earlier[missed] -= 1
        return record[earlier]

    def _step(self, at: Ints, record: np.ndarray) -> _Step:
        before = self.possible[at - 1]
        continuous = self.continuous[at]
        allowed = self._allowed(record, self.certain[at])
        must_have_moved = before & allowed == 0
        # A dated row is an entry, whatever a vaguer row before it left open, unless it repeats a living state.
        dated = self.exact[record] & ~self.undated[at]
        dated_death = dated & self.records.is_death[record]
        dated_entry = dated & (self.last_known[at - 1] & allowed == 0)
        jump = dated_death | np.where(continuous, must_have_moved, dated_entry)

        reached = _each(lambda states: self.graph.reachable(states, self.enterable), before)
        unwatched = self.unwatched[at]
        reached[unwatched] = _each(
            lambda states: self.graph.reachable(states, self.graph.everything), before[unwatched]
        )
        reached = np.where(continuous | self.instant[at], before, reached)
        reached[jump] = _each(self.graph.successors, reached[jump])
        ambiguous = continuous & ~jump & (before & ~allowed != 0)
        return _Step(allowed, allowed & reached, jump, ambiguous)

    def report(self) -> None:
        rows = self.rows
        dated = self.exact[rows.record] & ~self.undated & ~rows.first
        rows.report(
            "exact entries that may be misclassified",
            dated & ~self.certain & ~is_single(self.allowed),
            lambda row: (
                f"{self.records.describe(rows.record[row])} is in data.exact_entry, but misclassification.states lets "
                "another state be recorded as it, so this row is neither an exact entry nor a stay. Remove it from one "
                "of the two, or mark its rows in misclassification.certain."
            ),
        )
        rows.report("impossible moves", self.stuck, self._impossible)
        rows.report(
            "continuous rows that may or may not be a move",
            self.ambiguous,
            lambda row: (
                f"{self._move(row)} under continuous observation may be a stay or a move at that very time, and a "
                "probability cannot be added to a density. Make data.continuous false for such rows."
            ),
        )
        self._warn_of_entries_that_may_be_stays()
        recoded, size = np.flatnonzero(rows.record != self.original), len(self.records.labels)
        pairs, counts = np.unique(self.original[recoded] * size + rows.record[recoded], return_counts=True)
        for pair, count in zip(pairs, counts, strict=True):
            old, new = (self.records.labels[record] for record in divmod(pair, size))
            rows.findings.count(
                "recoded", count, "rows", f"{old} cannot follow {new}, so {new} is kept (data.impossible)"
            )

    def _warn_of_entries_that_may_be_stays(self) -> None:
        entries = np.flatnonzero(self.jump)
        already = self.possible[entries - 1] & self.allowed[entries] & self.graph.living
        doubtful = entries[already != 0]
        if len(doubtful):
            self.rows.findings.warnings.append(
                f"Rows in {self._names(np.bitwise_or.reduce(already))} are taken as exact entries (data.exact_entry), "
                f"though the row before leaves open that the subject was already there: {len(doubtful):,} in all, "
                f"such as line {self.rows.line[doubtful[0]]}. Pick out any that are only visits with data.undated."
            )

    def _names(self, states: int) -> str:
        return " or ".join(self.graph.names(int(states)))

    def _move(self, row: int) -> str:
        rows, before = self.rows, self.possible[row - 1]
        given = ", given the rows before it" if before != self.allowed[row - 1] else ""
        return (
            f"{self.records.describe(rows.record[row])} at {rows.when(row)} after {self._names(before)} at "
            f"{rows.when(row - 1)} (line {rows.line[row - 1]}{given})"
        )

    def _impossible(self, row: int) -> str:
        before, after, graph = int(self.possible[row - 1]), int(self.allowed[row]), self.graph
        move = f"{graph.names(before)[0]} -> {graph.names(after)[0]}"
        if self.instant[row] and not self.jump[row]:
            remedy = (
                "a death can share its time with a visit only if it is exact (data.exact_entry, and not data.undated)"
            )
        elif not before & graph.living and before & after:
            remedy = "the subject had died by then. Correct one of the rows, or mark this death in data.undated"
        elif not graph.reachable(before, graph.everything) & after:
            remedy = (
                f"no transitions lead there. Add {move}; or set data.impossible: keep_previous; or, if states are "
                "recorded with error, add a misclassification block"
            )
        elif self.instant[row] or self.continuous[row]:
            why = "the two rows share a time" if self.instant[row] else "observation is continuous (data.continuous)"
            remedy = f"{why}, which leaves room for only one move. Add {move}, or a row for the state between"
        else:
            remedy = (
                f"the way there enters {self._names(graph.everything & ~self.enterable)}, and data.exact_entry says "
                f"that every such entry has a row. Add that row, or {move}, or take the state out of data.exact_entry"
            )
        return f"{self._move(row)} is impossible: {remedy}."
