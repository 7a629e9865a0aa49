"""Which true states each row leaves possible, given the subject's earlier rows.

This is the forward recursion of the likelihood, on sets of states (bit masks) in place of probabilities:

    possible[row] = allowed[row] & (the states that can be reached from possible[row - 1])

A row that leaves none would have a likelihood of 0 whatever the parameters, and is reported.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Ints, is_single
from msm_cli.data import observation_rules
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.rows import Rows
from msm_cli.data.timing import read_timing

_ROWS_AT_ONCE = 1 << 16  # so that temporaries stay small


@dataclass(frozen=True)
class PossibleStates:
    """The fields of `Panel` that have these names."""

    allowed: Ints
    possible: Ints
    jump: Bools
    continuous: Bools
    unwatched: Bools
    certain: Bools


def trace_states(rows: Rows, records: RecordCodes) -> PossibleStates:
    """Under `data.impossible: keep_previous`, this also changes `rows.record`."""
    walk = _Walk(rows, records)
    walk.run()
    timing = walk.timing
    dated = timing.is_exact[rows.record] & ~timing.undated & ~rows.first
    observation_rules.report_doubtful_exact_entries(rows, dated, walk.certain, walk.allowed)
    _report_impossible(walk)
    _report_stay_or_move(walk)
    _report_move_or_wrong_record(walk)
    _warn_of_entries_that_may_be_stays(walk)
    _count_recoded(walk)
    certain = walk.certain | ~records.is_visit[rows.record]
    return PossibleStates(walk.allowed, walk.possible, walk.jump, timing.continuous, timing.unwatched, certain)


@dataclass(frozen=True)
class _Verdict:
    """What some rows say, given the rows before them."""

    allowed: Ints
    possible: Ints  # empty where the row is impossible
    jump: Bools
    stay_or_move: Bools  # under continuous observation, it may be either


class _Walk:
    """The recursion. Its arrays have one entry a row, and `batch` is some rows, none of them a subject's first."""

    def __init__(self, rows: Rows, records: RecordCodes) -> None:
        self.rows = rows
        self.records = records
        self.graph = rows.spec.graph
        self.enterable_unseen = self.graph.everything & ~(rows.spec.exact_entry & self.graph.living)
        self.certain = observation_rules.certain_rows(rows)
        self.timing = read_timing(rows)
        self.record_as_read = rows.record.copy()

        self.allowed = observation_rules.true_states(rows, rows.record, self.certain)
        self.possible = self.allowed.copy()
        self.possible[rows.first] = observation_rules.possible_first_states(rows, self.allowed)
        # The state that the subject was last known to be in, until a row rules it out; or 0.
        self.last_known = np.where(is_single(self.possible), self.possible, 0)
        self.jump = np.zeros(len(rows), bool)
        self.impossible = np.zeros(len(rows), bool)
        self.stay_or_move = np.zeros(len(rows), bool)

    def run(self) -> None:
        """Work out every row as if the one before held no surprise, then again only the rows after those that did."""
        has_next = ~self.rows.last
        # Most rows repeat a known state, which is always possible and no move: they stand as they were begun.
        repeats = (self.allowed == np.roll(self.last_known, 1)) & (self.allowed != 0)
        is_plain_stay = repeats & ~self.timing.is_exact[self.rows.record]
        waiting = np.flatnonzero(~self.rows.first & ~is_plain_stay)
        while len(waiting):
            batches = (waiting[start : start + _ROWS_AT_ONCE] for start in range(0, len(waiting), _ROWS_AT_ONCE))
            changed = np.concatenate([self._update(batch) for batch in batches])
            waiting = changed[has_next[changed]] + 1

    def _update(self, batch: Ints) -> Ints:
        """Returns the rows whose result changed."""
        record = self.record_as_read[batch]
        verdict = self._judge(batch, record)
        if self.rows.spec.data.impossible == "keep_previous":
            recoded = np.flatnonzero((verdict.possible == 0) & ~self.timing.instant[batch])
            if len(recoded):
                record[recoded] = self._previous_record(batch[recoded])
                verdict = self._judge(batch, record)
        impossible = verdict.possible == 0
        # Believe an impossible row from here on, so that one slip is one problem.
        possible = np.where(impossible, verdict.allowed, verdict.possible)
        last_known = np.where(is_single(possible), possible, self.last_known[batch - 1] & possible)

        changed = possible != self.possible[batch]
        changed |= record != self.rows.record[batch]
        if self.enterable_unseen != self.graph.everything:  # it only settles exact entries to living states
            changed |= last_known != self.last_known[batch]
        self.rows.record[batch] = record
        self.allowed[batch] = verdict.allowed
        self.possible[batch] = possible
        self.last_known[batch] = last_known
        self.jump[batch] = verdict.jump
        self.impossible[batch] = impossible
        self.stay_or_move[batch] = verdict.stay_or_move
        return batch[changed]

    def _previous_record(self, batch: Ints) -> Ints:
        """Passing over missed visits, since a visit that took place must not become one that did not."""
        record = self.rows.record
        earlier = batch - 1
        while True:
            passed_over = (record[earlier] == self.records.missed) & ~self.rows.first[earlier]
            if not passed_over.any():
                return record[earlier]
            earlier[passed_over] -= 1

    def _judge(self, batch: Ints, record: Ints) -> _Verdict:
        timing = self.timing
        graph = self.graph
        before = self.possible[batch - 1]
        continuous = timing.continuous[batch]
        allowed = observation_rules.true_states(self.rows, record, self.certain[batch])

        # A dated row is an entry, whatever a vaguer row before it left open, unless it repeats a living state.
        dated = timing.is_exact[record] & ~timing.undated[batch]
        dated_death = dated & self.records.is_death[record]
        dated_entry = dated & (self.last_known[batch - 1] & allowed == 0)
        must_have_moved = before & allowed == 0
        jump = dated_death | np.where(continuous, must_have_moved, dated_entry)

        # First any moves that can go unseen in the interval, then the one at its end.
        reached = _map_sets(lambda states: graph.reachable(states, self.enterable_unseen), before)
        unwatched = timing.unwatched[batch]
        reached[unwatched] = _map_sets(lambda states: graph.reachable(states, graph.everything), before[unwatched])
        reached = np.where(continuous | timing.instant[batch], before, reached)
        reached[jump] = _map_sets(graph.successors, reached[jump])

        may_have_moved = before & ~allowed != 0
        return _Verdict(allowed, allowed & reached, jump, stay_or_move=continuous & ~jump & may_have_moved)


def _map_sets(function: Callable[[int], int], sets: Ints) -> Ints:
    """The function of each set of states, worked out once for each of the few that differ."""
    codes, distinct = pd.factorize(sets)
    return np.array([function(states) for states in distinct.tolist()], dtype=np.int64)[codes]


def _report_impossible(walk: _Walk) -> None:
    walk.rows.report(
        "impossible moves",
        walk.impossible,
        lambda row: f"{_move_text(walk, row)} is impossible: {_why_impossible(walk, row)}.",
    )


def _report_stay_or_move(walk: _Walk) -> None:
    walk.rows.report(
        "continuous rows that may or may not be a move",
        walk.stay_or_move,
        lambda row: (
            f"{_move_text(walk, row)} under continuous observation may be a stay or a move at that very time, and a "
            "probability cannot be added to a density. Make data.continuous false for such rows."
        ),
    )


def _report_move_or_wrong_record(walk: _Walk) -> None:
    """The likelihood would take every one for a wrong record, so that nobody ever moved.

    That is right only if the spec has marked the true moves as certain.
    """
    rows = walk.rows
    block = rows.spec.misclassification
    if block is None or block.certain is not None:
        return
    before = np.roll(walk.possible, 1)
    as_recorded = walk.records.allowed[rows.record]
    looks_like_a_move = (as_recorded & before == 0) & (as_recorded & _map_sets(walk.graph.successors, before) != 0)
    is_taken_as_stay = walk.timing.continuous & ~rows.first & ~walk.jump & ~walk.impossible & ~walk.stay_or_move
    key = "data.spells" if rows.spec.data.spells else "data.continuous"
    rows.report(
        "continuous rows that may be a move or a wrong record",
        is_taken_as_stay & looks_like_a_move,
        lambda row: (
            f"{_move_text(walk, row)} under continuous observation ({key}) may be a move at that very time, or a stay "
            "that is misclassified, and a probability cannot be added to a density. Mark the rows that are moves in "
            "misclassification.certain, or remove one of the two."
        ),
    )


def _warn_of_entries_that_may_be_stays(walk: _Walk) -> None:
    entries = np.flatnonzero(walk.jump)
    already_there = walk.possible[entries - 1] & walk.allowed[entries] & walk.graph.living
    doubtful = entries[already_there != 0]
    if len(doubtful):
        states = walk.records.state_names(np.bitwise_or.reduce(already_there))
        walk.rows.findings.warn(
            "entry_may_be_stay",
            f"Rows in {states} are taken as exact entries (data.exact_entry), though the row before leaves open that "
            f"the subject was already there: {len(doubtful):,} in all, such as line {walk.rows.line[doubtful[0]]}. "
            "Pick out any that are only visits with data.undated.",
        )


def _count_recoded(walk: _Walk) -> None:
    rows = walk.rows
    labels = walk.records.labels
    recoded = np.flatnonzero(rows.record != walk.record_as_read)
    pairs, counts = np.unique(walk.record_as_read[recoded] * len(labels) + rows.record[recoded], return_counts=True)
    for pair, count in zip(pairs, counts, strict=True):
        as_read = labels[pair // len(labels)]
        kept = labels[pair % len(labels)]
        reason = f"{as_read} cannot follow {kept}, so {kept} is kept (data.impossible)"
        rows.findings.count("recoded", count, "rows", reason)


def _move_text(walk: _Walk, row: int) -> str:
    rows = walk.rows
    before = walk.possible[row - 1]
    given = ", given the rows before it" if before != walk.allowed[row - 1] else ""
    return (
        f"{rows.record_text(row)} at {rows.when(row)} after {walk.records.state_names(before)} at "
        f"{rows.when(row - 1)} (line {rows.line[row - 1]}{given})"
    )


def _why_impossible(walk: _Walk, row: int) -> str:
    """The reason, and the remedy."""
    graph = walk.graph
    before = int(walk.possible[row - 1])
    after = int(walk.allowed[row])
    instant = walk.timing.instant[row]
    move = f"{graph.names(before)[0]} -> {graph.names(after)[0]}"
    if instant and not walk.jump[row]:
        return "a death can share its time with a visit only if it is exact (data.exact_entry, and not data.undated)"
    if not before & graph.living and before & after:
        return "the subject had died by then. Correct one of the rows, or mark this death in data.undated"
    if not graph.reachable(before, graph.everything) & after:
        return (
            f"no transitions lead there. Add {move}; or set data.impossible: keep_previous; or, "
            f"{observation_rules.IF_RECORDED_WITH_ERROR}"
        )
    if instant or walk.timing.continuous[row]:
        why = "the two rows share a time" if instant else "observation is continuous (data.continuous)"
        return f"{why}, which leaves room for only one move. Add {move}, or a row for the state between"
    always_seen = walk.records.state_names(graph.everything & ~walk.enterable_unseen)
    return (
        f"the way there enters {always_seen}, and data.exact_entry says that every such entry has a row. "
        f"Add that row, or {move}, or take the state out of data.exact_entry"
    )
