"""Each record of a panel, predicted from the subject's rows before it.

A dated death sets the time of its own row, so "the state at the next row's time" is no fair question: nobody knew that
time beforehand. Each interval is split into two questions that are (Dawid 1984, on prequential forecasts).

1. Does an *event* end it: a death, or an entry that is dated? With S(t) the chance of none by t, the number of events
   less -log S(the time at risk) has mean 0 however follow-up stops (Andersen, Borgan, Gill and Keiding 1993, II.4).
2. If a visit ends it instead, which state is recorded? That is predicted given no event, and that a state is recorded.
"""

from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, offsets
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.likelihood.continuations import Continuations, ContinuedLikelihood, reachable_from
from msm_cli.model.fitted import Fitted
from msm_cli.spec.schema import Spec

SLIGHT = 1e-12  # a cumulative hazard that is 0 but for rounding


@dataclass(frozen=True)
class SeenIntervals:
    """What happened. Arrays by interval, for those that start alive and whose end says whether there was an event."""

    row: Ints  # at the start
    length: Floats
    staying: Ints  # the states in which it can end with no event
    ending: Ints  # the states that an event can enter
    has_event: Bools
    is_dated: Bools
    recordable: Bools  # [interval, state]: what its visit could have recorded; nothing if it ends with no visit

    @classmethod
    def of(cls, spec: Spec, panel: Panel) -> "SeenIntervals":
        graph = spec.graph
        row = panel.interval_rows
        may_be_dead = panel.possible & graph.absorbing != 0
        may_be_alive = panel.possible & graph.living != 0
        row = row[~may_be_dead[row] & ~(may_be_dead & may_be_alive)[row + 1]]
        end = row + 1
        length = panel.time[end] - panel.time[row]
        always_seen = np.where(panel.unwatched[end], 0, spec.exact_entry)
        unseen = np.where(panel.continuous[end], 0, graph.living & ~always_seen)
        staying = reachable_from(graph, panel.possible[row], np.where(length > 0, unseen, 0))
        onward = {states: graph.successors(states) for states in np.unique(staying).tolist()}
        ending = np.array([onward[states] for states in staying.tolist()], dtype=np.int64) & ~unseen
        has_event = panel.jump[end] | may_be_dead[end]

        at_visit = ~has_event & (panel.recorded[end] < len(graph.states))
        recordable = (_true_states(spec, panel.certain[end]) & staying[:, None] != 0) & at_visit[:, None]
        recordable[recordable.sum(axis=1) < 2] = False  # a foregone record tests nothing
        return cls(row, length, staying, ending, has_event, panel.jump[end], recordable)


def _true_states(spec: Spec, certain: Bools) -> Ints:
    """[row, state]: the true states that may be behind a record of that state."""
    graph = spec.graph
    if_right = 1 << np.arange(len(graph.states))
    right_or_wrong = if_right.copy()
    for true_state, mistaken_for in (spec.misclassification.states if spec.misclassification else {}).items():
        right_or_wrong[graph.members(graph.mask(mistaken_for))] |= graph.mask([true_state])
    return np.where(certain[:, None], if_right, right_or_wrong)


@dataclass(frozen=True)
class Predicted:
    """Arrays by interval."""

    records: Floats  # [interval, state]: the chance of each record at its visit; 0 if it has none
    expected_events: Floats
    event_loglik: Floats  # log of the chance of no event; or of the event's density, or its chance if it is undated
    risk: Floats  # the cumulative hazard over one length for all, which unlike its own says nothing of how it ended


class OneStepAhead:
    def __init__(self, fitted: Fitted, panel: Panel, intervals: SeenIntervals) -> None:
        if fitted.spec.prompted_visits:
            raise InputError("It takes the time of the next visit as given, and a prompted visit's is not.")
        self.intervals = intervals
        row = intervals.row
        end = row + 1

        def continued(chosen: Ints, length: Floats, states: Ints) -> Continuations:
            """Watched as closely as the real intervals were."""
            unrecorded = Continuations.being_in(fitted.model, panel, row[chosen], length, states)
            return replace(unrecorded, continuous=panel.continuous[end[chosen]], unwatched=panel.unwatched[end[chosen]])

        every = np.arange(len(row))
        usual_length = np.full(len(row), np.median(intervals.length[intervals.length > 0]))
        histories = continued(every, np.zeros(len(row)), panel.possible[row])
        no_event = continued(every, intervals.length, intervals.staying)
        none_in_usual_length = continued(every, usual_length, intervals.staying)

        dated = np.flatnonzero(intervals.is_dated)
        events = continued(dated, intervals.length[dated], intervals.ending[dated])
        events = replace(events, jump=np.ones(len(dated), bool))

        visit, record = np.nonzero(intervals.recordable)
        certain = panel.certain[end[visit]]
        behind_record = _true_states(fitted.spec, certain)[np.arange(len(visit)), record]
        visits = continued(visit, intervals.length[visit], behind_record & intervals.staying[visit])
        visits = replace(visits, like=end[visit], recorded=record, certain=certain)

        parts = [histories, no_event, none_in_usual_length, events, visits]
        self.edges = offsets(np.array([len(part) for part in parts]))[1:-1]
        self.likelihood = ContinuedLikelihood(fitted, panel, Continuations.joined(parts))

    def __call__(self, free: Floats) -> Predicted:
        intervals = self.intervals
        history, no_event, none_in_usual_length, events, visits = np.split(self.likelihood(free), self.edges)
        with np.errstate(all="ignore"):
            records = np.zeros(intervals.recordable.shape)
            records[intervals.recordable] = np.exp(visits - no_event[np.nonzero(intervals.recordable)[0]])
            totals = records.sum(axis=1, keepdims=True)
            records /= np.where(totals > 0, totals, 1.0)

            # An undated death came at some time T within the interval. With H = -log S at the interval's end,
            # the mean of -log S(T) is then 1 - H / (exp(H) - 1).
            hazard = np.maximum(history - no_event, SLIGHT)
            is_undated = intervals.has_event & ~intervals.is_dated
            expected = np.where(is_undated, 1 - hazard / np.expm1(hazard), hazard)
            loglik = np.where(is_undated, np.log(-np.expm1(-hazard)), -hazard)
            loglik[intervals.is_dated] = events - history[intervals.is_dated]
            return Predicted(records, expected, loglik, risk=history - none_in_usual_length)
