"""What a study records of the true paths: visits, exact entries, censored sets, missed visits and errors."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Column, Floats, Ints, offsets
from msm_cli.data.records import Records
from msm_cli.model.covariates import Covariates, points_at
from msm_cli.simulate.trajectories import Process, Trajectories, draw_category, latest_row
from msm_cli.spec.schema import Spec

VISIT = -1  # in place of a record: whatever the state turns out to be
FROM_EARLIER_ROWS = frozenset({"previous_missing", "time_since_previous"})


@dataclass(frozen=True)
class Contacts:
    """Rows of a study, planned or observed, sorted by subject and time. Every subject has one."""

    subject: Ints
    time: Floats
    row: Ints  # whose covariates hold
    record: Ints  # see `Records`; in a plan, VISIT or the record that is made if it is true
    continuous: Bools  # every move since the row before is seen
    certain: Bools  # never misclassified

    @cached_property
    def starts(self) -> Ints:
        return offsets(np.bincount(self.subject))

    @cached_property
    def first(self) -> Bools:
        return np.diff(self.subject, prepend=-1) != 0

    @property
    def last(self) -> Bools:
        return np.append(self.first[1:], True)

    def take(self, index: np.ndarray) -> "Contacts":
        return Contacts(*(getattr(self, field.name)[index] for field in fields(self)))

    def merged(self, *others: "Contacts") -> "Contacts":
        """With more rows, each after the rows that its subject already has."""
        parts = (self, *others)
        both = Contacts(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(self)))
        return both.take(np.argsort(both.subject, kind="stable"))

    def inserted(self, places: Ints, more: "Contacts") -> "Contacts":
        return Contacts(*(np.insert(getattr(self, f.name), places, getattr(more, f.name)) for f in fields(self)))


@dataclass(frozen=True)
class Histories:
    rows: Contacts  # as observed
    paths: Trajectories
    ends: Floats  # for each subject, the time up to which a death would be known
    undated: Bools  # for each subject, whether a death would be found only at the next planned row
    unwatched: Bools | None = None  # the same for entries to living states, where that differs from `undated`


def record_of_states(records: Records) -> Ints:
    """A state with no code is recorded as the smallest censored set that holds it."""
    spec = records.spec
    sets = sorted(range(len(spec.states), records.alive + 1), key=lambda record: records.rank[record])
    holding = [[r for r in sets if records.allowed[r] >> state & 1] for state in range(len(spec.states))]
    return np.array(
        [at if codes or not holding[at] else holding[at][0] for at, codes in enumerate(spec.states.values())]
    )


def marks_loss(records: Records) -> Bools:
    """For each record: whether it is a set of uncoded states, after which a visit could only find the same."""
    graph, by_state = records.spec.graph, record_of_states(records)
    lost = np.zeros(len(records.labels), bool)
    for record in set(by_state[by_state >= len(by_state)].tolist()):
        later = graph.reachable(int(records.allowed[record]), graph.living) & graph.living
        lost[record] = later != 0 and (by_state[graph.members(later)] == record).all()
    return lost


def observe(
    process: Process,
    plan: Contacts,
    paths: Trajectories,
    undated: Bools,
    rng: np.random.Generator,
    unwatched: Bools | None = None,
) -> Contacts:
    """For each subject, `undated` says whether a death is found only at the next planned row.

    `unwatched` says the same of entries to the living states of `data.exact_entry`. It defaults to `undated`.
    """
    if unwatched is None:
        unwatched = undated
    records, model = Records(process.model.spec), process.model
    by_state = record_of_states(records)
    rows, state, is_entry = _with_entries(model.spec, plan, paths, undated, unwatched)
    planned = (rows.record != VISIT) & ((records.allowed[rows.record] >> state & 1 == 1) | rows.first)
    record = np.where(planned, rows.record, by_state[state])
    rows = replace(rows, record=record)
    if (lost := marks_loss(records)[record]).any():
        keep = ~(lost & np.roll(lost, 1)) | rows.first | rows.last
        rows, state, planned, is_entry = rows.take(keep), state[keep], planned[keep], is_entry[keep]
    visits = records.is_visit[rows.record] & ~planned & ~is_entry
    if model.selection:
        missed = _missed(process, rows, state, visits & ~rows.first, records, rng)
        rows, visits = replace(rows, record=np.where(missed, records.missed, rows.record)), visits & ~missed
    if model.misclassification:
        at = np.flatnonzero(visits & ~rows.certain)
        rows.record[at] = draw_category(_record_chances(process, rows, at)[state[at], :, np.arange(len(at))].T, rng)
    return rows


def _with_entries(
    spec: Spec, plan: Contacts, paths: Trajectories, undated: Bools, unwatched: Bools
) -> tuple[Contacts, Ints, Bools]:
    """The plan up to each death, with a row for each move seen as it happens; their states, and which are those."""
    moves = np.delete(np.arange(len(paths.time)), paths.starts[:-1])
    subject, time, entered = paths.subject[moves], paths.time[moves], paths.state[moves]
    before = latest_row(plan.starts, plan.time, subject, time)
    continuous = plan.continuous[np.minimum(before + 1, plan.starts[subject + 1] - 1)]
    exact = spec.exact_entry >> entered & 1 == 1
    dies = spec.graph.absorbing >> entered & 1 == 1
    dated_death = exact & dies & ~undated[subject]
    # No visit can find an entry that a dated death follows first, and a fit takes such an interval as watched.
    watched = ~unwatched[subject] | np.isin(before, before[dated_death])
    seen = dated_death | (exact & ~dies & watched) | continuous
    entries = Contacts(subject, time, plan.row[before], np.full(len(moves), VISIT), continuous, seen).take(seen)
    places = before[seen] + 1
    rows = plan.inserted(places, entries)
    state = np.insert(paths.state[paths.row_at(plan.subject, plan.time)], places, entered[seen])
    is_entry = np.insert(np.zeros(len(plan.time), bool), places, True)
    keep = rows.first | (spec.graph.living >> np.roll(state, 1) & 1 == 1)
    return rows.take(keep), state[keep], is_entry[keep]


def covariates_on(covariates: Covariates, rows: Contacts, previous_missing: Floats) -> Covariates:
    """A table with a row for each of `rows`. What depends on time or on earlier rows is computed afresh."""
    spec = covariates.spec
    table: dict[str, Column] = {
        name: column[rows.row]
        for name, column in covariates.table.items()
        if not spec.depends_on_time(name) and spec.sources(name).isdisjoint(FROM_EARLIER_ROWS)
    }
    table["time_since_previous"] = np.where(rows.first, 0.0, np.diff(rows.time, prepend=0.0))
    return Covariates(spec, table | {"previous_missing": previous_missing})


def _latest_visit(rows: Contacts, records: Records) -> Ints:
    """For each row, the subject's last earlier row that is a state or a missed visit; or their first row."""
    counts = records.is_state[rows.record] | (rows.record == records.missed) | rows.first
    index = np.arange(len(counts))
    return np.where(rows.first, index, np.roll(np.maximum.accumulate(index * counts), 1))


def previous_missing(rows: Contacts, records: Records) -> Floats:
    return (~rows.first & (rows.record[_latest_visit(rows, records)] == records.missed)).astype(float)


def _missed(
    process: Process, rows: Contacts, state: Ints, visits: Bools, records: Records, rng: np.random.Generator
) -> Bools:
    selection, at = process.model.selection, np.flatnonzero(visits)
    assert selection
    points, chance, outcomes = points_at(process.model.spec, at, rows.time[at]), rng.random(len(at)), []
    own = np.searchsorted(selection.states, state[at]), np.arange(len(at))
    for previous in (0.0, 1.0):
        designs = selection.designs(covariates_on(process.covariates, rows, np.full(len(state), previous)), points)
        outcomes.append(chance < selection.attendance(process.values, designs).missed[own])
    # Each pass settles one more visit of every subject.
    missed, earlier = rows.record == records.missed, _latest_visit(rows, records)[at]
    while not np.array_equal(missed[at], found := np.where(missed[earlier], outcomes[1], outcomes[0])):
        missed[at] = found
    return missed


def _record_chances(process: Process, rows: Contacts, at: Ints) -> Floats:
    """P(recorded, given true) on these rows, as [true, recorded, row]."""
    model = process.model
    chances = np.eye(len(model.graph.states))[:, :, None].repeat(len(at), axis=2)
    if model.misclassification:
        designs = model.misclassification.designs(
            process.covariates, points_at(model.spec, rows.row[at], rows.time[at])
        )
        for pair, chance in model.misclassification.probabilities(process.values, designs).items():
            chances[pair] = chance
    return chances


def is_assumed_continuous(spec: Spec) -> bool:
    """Whether `data.continuous` rests on what is recorded: an assumption of the analysis, not a way of observing."""
    names = spec.data.continuous.all_names if spec.data.continuous else ()
    return any(spec.sources(name) & {spec.data.state, *FROM_EARLIER_ROWS} for name in names)
