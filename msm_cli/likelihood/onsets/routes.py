"""Semi-Markov models: a subject whose time of entry to a state is unknown is a mixture of chains.

Such a state leads only to absorbing ones, so it is entered at most once, after the subject's last known other
state. What follows that row is the subject's tail. Its routes are "never entered unseen", and "entered this state in
this interval"; each of the latter becomes one chain for each node of a quadrature over the time of entry.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, is_single, ragged
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.likelihood.chains import NO_RECORD, Stages, panel_stages, passage, stages_to_first_rows
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.model.model import Model

NEVER = -1  # in place of the stage of an unseen entry
TIME_ROUNDING = 1e-12  # a difference of times that is under this share of them is 0 but for rounding


class BeyondQuadratureError(InputError):
    """One integral over a time of entry is not enough. `onset.method: integrate` then follows cohorts (stays/)."""


@dataclass(frozen=True)
class Routes:
    """A chain for each route through each tail. A tail is a sum in the likelihood."""

    stages: Stages
    entry: Ints  # for each route: the stage that ends with its unseen entry, so far a whole interval long; or NEVER
    tail: Ints  # for each route, in order
    subject: Ints  # for each tail
    sign: Floats  # for each tail: -1 if it is the probability of the subject's first state, which is conditioned on

    @property
    def window(self) -> tuple[Floats, Floats]:
        """For each route: when its entry may be. NaN if it has none."""
        start = np.where(self.entry == NEVER, np.nan, self.stages.start[self.entry])
        return start, start + self.stages.length[self.entry]


@dataclass(frozen=True)
class _Entries:
    """Arrays by route, in the order of their tails."""

    tail: Ints
    stage: Ints  # of the tail, in which the unseen entry is; or NEVER
    state: Ints  # the state entered, as a mask; or 0


class Onsets:
    """What is known and unknown about the entry times in a panel."""

    def __init__(self, model: Model, panel: Panel) -> None:
        graph = model.graph
        self.model = model
        self.panel = panel
        self.graph = graph
        self.timed = duration_states(model.spec)  # the states whose hazards depend on the time in them
        self.late = 0  # those of them that may be entered unseen: they lead only to absorbing states
        for state in graph.members(self.timed):
            if graph.predecessors(1 << state) and not graph.successors(1 << state) & graph.living:
                self.late |= 1 << state

        first = panel.possible[panel.first_rows]
        healthy = first == 1 << graph.origin
        self.unknown_first = np.zeros(panel.n_subjects, bool)  # first seen in a timed state, entered nobody knows when
        self.first_entry = panel.time[panel.first_rows].copy()  # to the first state; the first row's time if unknown
        if not model.spec.onset.first_row_is_entry:
            self.unknown_first = (first & self.timed != 0) & ~healthy
            if panel.healthy_at is not None:
                self.first_entry[healthy] = panel.healthy_at[healthy]
        self._check_first_rows(first)

    def _check_first_rows(self, first: Ints) -> None:
        if not self.unknown_first.any():
            return
        spec = self.model.spec
        panel = self.panel
        unsupported = self.unknown_first & (~is_single(first) | (first & self.late == 0))
        if unsupported.any():
            subject = np.argmax(unsupported)
            names = " or ".join(self.graph.names(int(first[subject])))
            raise BeyondQuadratureError(
                f"{panel.place(panel.starts[subject])}: first seen in {names}, with an unknown time in that state. "
                f"`onset.method: {spec.onset.method}` allows that only for a known state that leads to absorbing "
                "states alone. Use `integrate`."
            )
        if panel.healthy_at is None:
            subject = np.argmax(self.unknown_first)
            raise spec.error(
                ("onset", "healthy_at"),
                f"{panel.place(panel.starts[subject])} is first seen in {self.graph.names(int(first[subject]))[0]}, "
                "entered at an unknown time. Give `onset.healthy_at`: a time when all were in "
                f"{self.graph.origin_name}. Or, if there is none, say `onset: {{stationary: true}}`.",
            )
        too_late = self.unknown_first & (panel.healthy_at >= panel.time[panel.first_rows])
        if too_late.any():
            where = panel.place(panel.starts[np.argmax(too_late)])
            raise spec.error(("onset", "healthy_at"), f"{where} is already ill at `healthy_at`. Make it earlier.")

    @property
    def first_entry_or_nan(self) -> Floats:
        return np.where(self.unknown_first, np.nan, self.first_entry)

    @cached_property
    def covariates_change(self) -> Bools:
        """Whether each row's hazard covariates differ from the row before."""
        return self.panel.changes(self.panel.columns[name] for name in self.model.spec.held_names)

    def split(self, subjects: slice, first_entry: Floats) -> tuple[Stages, Stages]:
        """The stages whose entry times are known, and those of the tails, with a chain for each tail.

        `first_entry` is when each subject entered their first state: NaN makes all of their stages a tail.
        """
        stages = panel_stages(self.model, self.panel, subjects)
        if not len(stages):
            return stages, stages
        subject = self.panel.subject[stages.row]
        opens_subject = np.diff(subject, prepend=-1) != 0
        opens_stay = opens_subject | np.roll(stages.jump, 1)
        entered = np.where(opens_subject, first_entry[subject], stages.start)[_latest(opens_stay)]
        stages = replace(stages, duration=stages.start - entered)

        inside, _ = passage(self.graph, stages)
        unseen = self._entered_unseen(stages, inside)
        in_doubt = np.isin(stages.chain, stages.chain[unseen != 0]) | np.isnan(entered)
        follows_doubt = _latest(in_doubt) >= _latest(opens_subject)
        is_known_first_state = (stages.record == stages.row) & is_single(stages.initial)
        in_tail = follows_doubt & ~is_known_first_state
        known = self._timed_only(stages, inside).take(~in_tail)
        tails = replace(stages, chain=subject).take(in_tail)
        return known.renumbered(), tails.renumbered()

    def _timed_only(self, stages: Stages, inside: Ints) -> Stages:
        """With durations only where a hazard depends on them."""
        return replace(stages, duration=np.where(inside & self.timed, stages.duration, np.nan))

    def _entered_unseen(self, stages: Stages, inside: Ints) -> Ints:
        """The timed states that may be entered unseen in each stage. An error if they lead on to living ones."""
        unseen = np.zeros(len(stages), np.int64)
        for source, target in self.graph.moves:
            may_be_in_source = inside >> source & 1
            unseen |= may_be_in_source * (inside & stages.enterable & self.timed & (1 << target))
        unsupported = unseen & ~self.late
        if unsupported.any():
            stage = np.flatnonzero(unsupported)[0]
            name = self.graph.names(int(unsupported[stage]))[0]
            where = self.panel.place(stages.row[stage])
            raise BeyondQuadratureError(
                f"{where}: {name} may be entered at an unknown time near this row, and its hazards depend on "
                f"`time_in_state`. `onset.method: {self.model.spec.onset.method}` allows that only for states that "
                "lead to absorbing states alone. Use `integrate`."
            )
        return unseen

    def before_entry(self, subjects: Ints) -> Stages:
        """A stage for each of these subjects, from the graph's origin at `healthy_at` to their first row."""
        panel = self.panel
        rows = panel.starts[subjects]
        start = np.zeros(0) if panel.healthy_at is None else panel.healthy_at[subjects]
        return replace(stages_to_first_rows(self.model, panel, rows, start), duration=np.zeros(len(rows)))

    def routes(self, tails: Stages, sign: Floats) -> Routes:
        """Every route through these tails that the records allow."""
        entries = self._possible_entries(tails, len(sign))

        # A route repeats its tail's stages, and the interval of its entry twice: up to the entry, and on from it.
        has_entry = entries.stage != NEVER
        route, place = ragged(np.diff(tails.chain_stages)[entries.tail] + has_entry)
        position = tails.chain_stages[entries.tail][route] + place
        is_entry = position == entries.stage[route]
        after_entry = (position > entries.stage[route]) & has_entry[route]
        stages = tails.take(np.where(after_entry, position - 1, position))
        stages = replace(
            stages,
            chain=route,
            enterable=stages.enterable & ~self.late,
            jump=stages.jump | is_entry,
            allowed=np.where(is_entry, entries.state[route], stages.allowed),
            record=np.where(is_entry, NO_RECORD, stages.record),
        )
        stages, inside, possible = self._follow(stages, place)
        stages = self._timed_only(stages, inside)

        # A row that only confirms the stay need not cut it.
        confirms = is_single(self.panel.possible[stages.row]) & ~self.covariates_change[stages.row]
        stays_on = after_entry & np.roll(after_entry, 1) & ~stages.opens & (inside == entries.state[route])
        joins = stays_on & confirms
        kept = np.flatnonzero(possible[route] & ~joins)
        merged = _merged(stages, joins, kept)
        entry = np.full(int(possible.sum()), NEVER)
        entry[merged.chain[is_entry[kept]]] = np.flatnonzero(is_entry[kept])

        subject = self.panel.subject[tails.row[tails.chain_stages[:-1]]]
        without_a_route = np.setdiff1d(np.arange(len(sign)), entries.tail[possible])
        if len(without_a_route):
            where = self.panel.place(self.panel.starts[subject[without_a_route[0]]])
            raise InputError(
                f"{where}: this first state cannot be reached from {self.graph.origin_name} at `healthy_at`."
            )
        return Routes(merged, entry, entries.tail[possible], subject, sign)

    def _possible_entries(self, tails: Stages, n_tails: int) -> _Entries:
        """For each tail: no unseen entry, and then one to each state in each stage where that may be."""
        inside, _ = passage(self.graph, tails)
        unseen = self._entered_unseen(tails, inside)
        late = np.array(self.graph.members(self.late), dtype=np.int64)
        stage, which = np.nonzero(unseen[:, None] >> late & 1)
        tail = np.concatenate([np.arange(n_tails), tails.chain[stage]])
        order = np.argsort(tail, kind="stable")
        return _Entries(
            tail=tail[order],
            stage=np.concatenate([np.full(n_tails, NEVER), stage])[order],
            state=np.concatenate([np.zeros(n_tails, np.int64), 1 << late[which]])[order],
        )

    def _follow(self, stages: Stages, place: Ints) -> tuple[Stages, Ints, Bools]:
        """Carry the possible states along each route. Also those inside each stage, and which routes are possible."""
        initial = stages.initial.copy()
        allowed = stages.allowed.copy()
        inside = np.zeros(len(stages), np.int64)
        for step in range(place.max(initial=-1) + 1):
            current = np.flatnonzero(place == step)
            if step:
                initial[current] = allowed[current - 1]
            reached = replace(stages.take(current), initial=initial[current])
            inside[current], allowed[current] = passage(self.graph, reached)
        possible = allowed[stages.chain_stages[1:] - 1] != 0
        return replace(stages, initial=initial, allowed=allowed), inside, possible


def _latest(marked: Bools) -> Ints:
    """For each place, the last marked one up to and including it; -1 if there is none."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))


def _merged(stages: Stages, joins: Bools, kept: Ints) -> Stages:
    """The `kept` stages, each extended to the record of the last of those after it that `joins` the one before."""
    run_ends = np.append(np.flatnonzero(~joins)[1:], len(stages)) - 1
    last = run_ends[np.cumsum(~joins)[kept] - 1]
    return replace(
        stages.take(last),
        row=stages.row[kept],
        start=stages.start[kept],
        length=(stages.start[last] - stages.start[kept]) + stages.length[last],
        duration=stages.duration[kept],
        initial=stages.initial[kept],
    ).renumbered()
