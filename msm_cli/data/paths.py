"""The forward pass: which states each row leaves possible, given the subject's earlier rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Ints
from msm_cli.data.records import Records
from msm_cli.data.rows import Rows, is_blank

_BLOCK = 1 << 16  # rows at a time, so that temporaries stay small


@dataclass(frozen=True)
class Paths:
    allowed: Ints
    possible: Ints
    jump: Bools
    continuous: Bools
    certain: Bools


def trace_paths(rows: Rows, records: Records) -> Paths:
    walk = _Walk(rows, records)
    walk.start()
    walk.run()
    walk.report()
    certain = walk.certain | ~records.is_visit[rows.record]
    return Paths(walk.allowed, walk.possible, walk.jump, walk.continuous, certain)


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
        self.instant, self.continuous, self.undated = rows.tied, np.zeros(len(rows), bool), np.zeros(len(rows), bool)
        if data.continuous is not None:
            # A missed visit has no state for the expression to look at, and that is no fault.
            path = ("data", "continuous")
            unsaid = (rows.record == records.missed) & is_blank(rows.evaluate(data.continuous, path))
            self.continuous = rows.condition(data.continuous, path, later & ~unsaid)
        if data.undated is not None:
            self.undated = rows.condition(
                data.undated, ("data", "undated"), later & (records.is_death & self.exact)[rows.record]
            )
        self.original = rows.record.copy()
        self.allowed = self._allowed(rows.record, self.certain)
        self.possible = self.allowed.copy()
        self.jump, self.stuck, self.ambiguous = (np.zeros(len(rows), bool) for _ in range(3))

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
            self.possible[first] = np.where(cut == 0, sets, cut)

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
        allowed, possible, jump, ambiguous = self._step(at, record)
        if self.spec.data.impossible == "keep_previous":
            redo = np.flatnonzero((possible == 0) & ~self.instant[at])
            record[redo] = self._previous_record(at[redo])
            allowed[redo], possible[redo], jump[redo], ambiguous[redo] = self._step(at[redo], record[redo])
        stuck = possible == 0
        possible[stuck] = allowed[stuck]  # believe the row, so that one slip is one problem
        changed = (possible != self.possible[at]) | (record != self.rows.record[at])
        self.allowed[at], self.possible[at], self.rows.record[at] = allowed, possible, record
        self.jump[at], self.stuck[at], self.ambiguous[at] = jump, stuck, ambiguous
        return at[changed]

    def _previous_record(self, at: Ints) -> np.ndarray:
        """Passing over missed visits, since a visit that took place must not become one that did not."""
        earlier, record = at - 1, self.rows.record
        while (missed := (record[earlier] == self.records.missed) & ~self.rows.first[earlier]).any():
            earlier[missed] -= 1
        return record[earlier]

    def _step(self, at: Ints, record: np.ndarray) -> tuple[Ints, Ints, Bools, Bools]:
        before, continuous = self.possible[at - 1], self.continuous[at]
        allowed = self._allowed(record, self.certain[at])
        disjoint = before & allowed == 0
        jump = disjoint & (continuous | (self.exact[record] & ~self.undated[at]))
        reached = _each(lambda states: self.graph.reachable(states, self.enterable), before)
        reached = np.where(continuous | self.instant[at], before, reached)
        reached[jump] = _each(self.graph.successors, reached[jump])
        return allowed, allowed & reached, jump, continuous & ~disjoint & (before & ~allowed != 0)

    def report(self) -> None:
        rows = self.rows
        rows.report(
            "exact entries that may be misclassified",
            self.exact[rows.record] & ~self.certain & (self.allowed & (self.allowed - 1) != 0) & ~rows.first,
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
        recoded, size = np.flatnonzero(rows.record != self.original), len(self.records.labels)
        pairs, counts = np.unique(self.original[recoded] * size + rows.record[recoded], return_counts=True)
        for pair, count in zip(pairs, counts, strict=True):
            old, new = (self.records.labels[record] for record in divmod(pair, size))
            rows.findings.count(
                "recoded", count, "rows", f"{old} cannot follow {new}, so {new} is kept (data.impossible)"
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
