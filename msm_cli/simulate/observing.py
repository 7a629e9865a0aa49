"""What a study records of the true paths: visits, exact entries and censored sets; then the model's observations."""

from dataclasses import dataclass, field, replace

import numpy as np

from msm_cli.arrays import Bools, Column, Floats, Ints
from msm_cli.data.record_codes import RecordCodes
from msm_cli.model.observations.observation import RecordedRows, TrueRows
from msm_cli.simulate.contacts import VISIT, Contacts, covariates_on, previous_visit
from msm_cli.simulate.stopping import AfterStop, without_later_visits
from msm_cli.simulate.trajectories import Process, Trajectories, is_among, latest_row
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class ObservedLives:
    rows: Contacts  # as observed
    paths: Trajectories
    ends: Floats  # [subject]: the time up to which a death would be known
    undated: Bools  # [subject]: a death would be found only at the next planned row
    unwatched: Bools  # [subject]: so would an entry to a living state of `data.exact_entry`
    outcomes: dict[str, Column] = field(default_factory=dict)  # by row


@dataclass(frozen=True)
class _Sightings:
    """Rows, with the truth at each."""

    rows: Contacts
    state: Ints
    is_entry: Bools  # the row is a move, seen as it happened

    def take(self, keep: Bools) -> "_Sightings":
        return _Sightings(self.rows.take(keep), self.state[keep], self.is_entry[keep])


def record_of_states(records: RecordCodes) -> Ints:
    """[state]: how it is recorded. One with no code is recorded as the smallest censored set that holds it."""
    states = records.spec.states
    smallest_first = sorted(range(len(states), records.alive + 1), key=lambda record: records.rank[record])
    by_state = np.arange(len(states))
    for state, codes in enumerate(states.values()):
        holding = [record for record in smallest_first if records.allowed[record] >> state & 1]
        if not codes and holding:
            by_state[state] = holding[0]
    if records.spec.hides_living_states:
        by_state[records.allowed[by_state] == records.spec.graph.living] = records.measured
    return by_state


def marks_loss(records: RecordCodes) -> Bools:
    """[record]: whether it is a set of uncoded states, after which a visit could only find the same."""
    graph = records.spec.graph
    by_state = record_of_states(records)
    lost = np.zeros(len(records.labels), bool)
    for record in set(by_state[~records.is_state[by_state]].tolist()) - {records.measured}:
        later = graph.reachable(int(records.allowed[record]), graph.living) & graph.living
        lost[record] = later != 0 and (by_state[graph.members(later)] == record).all()
    return lost


def observe(
    process: Process,
    plan: Contacts,
    paths: Trajectories,
    undated: Bools,
    unwatched: Bools,
    rng: np.random.Generator,
    after_stop: AfterStop | None = None,
) -> Contacts:
    """The rows that a study with this plan would hold.

    `undated[subject]` says whether a death is found only at the next planned row, and `unwatched[subject]` says the
    same of entries to the living states of `data.exact_entry`.
    """
    spec = process.model.spec
    records = RecordCodes(spec)
    seen = _until_death(spec, _with_entries(spec, plan, paths, undated, unwatched))
    rows = seen.rows
    # A record that the plan fixes, such as "alive", stands if it is true.
    as_planned = (rows.record != VISIT) & (is_among(seen.state, records.allowed[rows.record]) | rows.first)
    rows = replace(rows, record=np.where(as_planned, rows.record, record_of_states(records)[seen.state]))
    at_visit = records.is_attended[rows.record] & ~as_planned & ~seen.is_entry
    state = seen.state
    is_entry = seen.is_entry

    lost = marks_loss(records)[rows.record]
    if lost.any():
        already_lost = lost & np.roll(lost, 1)
        keep = ~already_lost | rows.first | rows.last | rows.prompted
        rows = rows.take(keep)
        state = state[keep]
        at_visit = at_visit[keep]
        is_entry = is_entry[keep]
    rows = _with_observations_drawn(process, rows, state, at_visit, records, rng)
    if spec.data.visits_stop_in:  # only now, since it is what is recorded that stops them, right or wrong
        after_stop = after_stop or AfterStop(closing=records.alive)
        rows = without_later_visits(rows, record_of_states(records)[state], is_entry, records, after_stop)
    return rows


def _with_entries(spec: Spec, plan: Contacts, paths: Trajectories, undated: Bools, unwatched: Bools) -> _Sightings:
    """The plan, with a row for each move that is seen as it happens."""
    moves = np.delete(np.arange(len(paths.time)), paths.starts[:-1])
    if not plan.continuous.any():  # no others can be seen, and a long history has very many
        moves = moves[is_among(paths.state[moves], spec.exact_entry)]
    subject = paths.subject[moves]
    time = paths.time[moves]
    entered = paths.state[moves]
    row_before = latest_row(plan.starts, plan.time, subject, time)
    row_after = np.minimum(row_before + 1, plan.starts[subject + 1] - 1)

    continuous = plan.continuous[row_after]
    exact = is_among(entered, spec.exact_entry)
    dies = is_among(entered, spec.graph.absorbing)
    dated_death = exact & dies & ~undated[subject]
    # No visit can find an entry that a dated death follows first, and a fit takes such an interval as watched.
    watched = ~unwatched[subject] | np.isin(row_before, row_before[dated_death])
    seen = dated_death | (exact & ~dies & watched) | continuous

    record = np.full(len(moves), VISIT)
    entries = Contacts(subject, time, plan.row[row_before], record, continuous, seen, prompted=np.zeros_like(seen))
    places = row_before[seen] + 1
    planned_states = paths.state[paths.row_at(plan.subject, plan.time)]
    return _Sightings(
        rows=plan.inserted(places, entries.take(seen)),
        state=np.insert(planned_states, places, entered[seen]),
        is_entry=np.insert(np.zeros(len(plan.time), bool), places, True),
    )


def _until_death(spec: Spec, seen: _Sightings) -> _Sightings:
    """The row that finds a death is the subject's last."""
    was_alive = is_among(np.roll(seen.state, 1), spec.graph.living)
    return seen.take(seen.rows.first | was_alive)


def _with_observations_drawn(
    process: Process, rows: Contacts, state: Ints, at_visit: Bools, records: RecordCodes, rng: np.random.Generator
) -> Contacts:
    """All but outcomes, which wait until the rows are settled."""
    observations = [each for each in process.model.observations if each is not process.model.outcomes]
    if not observations:
        return rows
    truth = TrueRows(state, rows.time, previous_visit(rows, records), covariates_on(process.covariates, rows, records))
    drawn = RecordedRows(rows.record, rows.first, at_visit, missed=rows.record == records.missed, certain=rows.certain)
    for observation in observations:
        drawn = observation.draw(process.values, truth, drawn, rng)
    return replace(rows, record=np.where(drawn.missed, records.missed, drawn.recorded))
