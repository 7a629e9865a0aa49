"""Semi-Markov models: a subject whose time of entry to a state is unknown is a mixture of chains.

Such a state leads only to absorbing ones, so it is entered at most once, after the subject's last known other
state. What follows that row is the subject's tail. Its routes are "never entered unseen", and "entered this state in
this interval"; each of the latter becomes one chain for each node of a quadrature over the time of entry.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, is_single, offsets, ragged
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.likelihood.chains import NO_RECORD, Stages, panel_stages, passage
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.model.model import Model

NEVER = -1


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


class Onsets:
    """What is known and unknown about the entry times in a panel."""

    def __init__(self, model: Model, panel: Panel) -> None:
        self.model, self.panel = model, panel
        graph = self.graph = model.graph
        self.timed = duration_states(model.spec)
        final = [s for s in graph.members(self.timed) if not graph.successors(1 << s) & graph.living]
        self.late = sum(1 << state for state in final if graph.predecessors(1 << state))  # may be entered unseen

        first = panel.possible[panel.first_rows]
        healthy = first == 1 << graph.origin
        self.unknown_first = (first & self.timed != 0) & ~healthy & (not model.spec.onset.first_row_is_entry)
        self._check_first_rows(first)
        self.first_entry = panel.time[panel.first_rows].copy()
        if panel.healthy_at is not None and not model.spec.onset.first_row_is_entry:
            self.first_entry[healthy] = panel.healthy_at[healthy]

    def _check_first_rows(self, first: Ints) -> None:
        spec, panel = self.model.spec, self.panel
        for subject in np.flatnonzero(self.unknown_first & (~is_single(first) | (first & self.late == 0)))[:1]:
            names = " or ".join(self.graph.names(int(first[subject])))
            raise InputError(
                f"{panel.place(panel.starts[subject])}: first seen in {names}, with an unknown time in that state. "
                "That can be integrated out only for a known state that leads to absorbing states alone. If everyone "
                "entered their first state at their first row, say `onset: {first_row_is_entry: true}`."
            )
        for subject in np.flatnonzero(self.unknown_first)[:1] if panel.healthy_at is None else ():
            raise spec.error(
                ("onset", "healthy_at"),
                f"{panel.place(panel.starts[subject])} is first seen in {self.graph.names(int(first[subject]))[0]}, "
                "entered at an unknown time. Give `onset.healthy_at`: a time when all were in "
                f"{self.graph.origin_name}.",
            )
        if panel.healthy_at is not None:
            too_late = self.unknown_first & (panel.healthy_at >= panel.time[panel.first_rows])
            for subject in np.flatnonzero(too_late)[:1]:
                message = f"{panel.place(panel.starts[subject])} is already ill at `healthy_at`. Make it earlier."
                raise spec.error(("onset", "healthy_at"), message)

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
        panel, stages = self.panel, panel_stages(self.model, self.panel, subjects)
        if not len(stages):
            return stages, stages
        index, subject = np.arange(len(stages)), panel.subject[stages.row]
        opens = np.diff(subject, prepend=-1) != 0
        entries = np.where(opens, first_entry[subject], stages.start)
        entered = entries[np.maximum.accumulate(np.where(opens | np.roll(stages.jump, 1), index, 0))]
        stages = replace(stages, duration=stages.start - entered)

        inside, _ = passage(self.graph, stages)
        unseen = self.entered_unseen(stages, inside)
        in_tail = np.isin(stages.chain, stages.chain[unseen != 0]) | np.isnan(entered)
        in_tail = np.maximum.accumulate(np.where(in_tail, index, -1)) >= np.maximum.accumulate(index * opens)
        in_tail &= (stages.record != stages.row) | ~is_single(stages.initial)  # a known first state stays apart
        known = replace(stages, duration=np.where(inside & self.timed, stages.duration, np.nan))
        return known.take(~in_tail).renumbered(), replace(stages, chain=subject).take(in_tail).renumbered()

    def entered_unseen(self, stages: Stages, inside: Ints) -> Ints:
        """The states with a clock that may be entered unseen in each stage. An error if they lead on to living ones."""
        unseen = np.zeros(len(stages), np.int64)
        for source, target in self.graph.moves:
            unseen |= (inside >> source & 1) * (inside & stages.enterable & self.timed & 1 << target)
        for at in np.flatnonzero(unseen & ~self.late)[:1]:
            name = self.graph.names(int(unseen[at]) & ~self.late)[0]
            raise InputError(
                f"{self.panel.place(stages.row[at])}: {name} may be entered at an unknown time near this row, and its "
                "hazards depend on `time_in_state`. That is supported only for states that lead to absorbing states "
                f"alone. If entries are recorded, add {name} to `data.exact_entry`, or use `data.continuous`."
            )
        return unseen

    def before_entry(self, subjects: Ints) -> Stages:
        """A stage for each of these subjects, from the graph's origin at `healthy_at` to their first row."""
        panel, rows = self.panel, self.panel.starts[subjects]
        start = np.zeros(0) if panel.healthy_at is None else panel.healthy_at[subjects]
        length, ones = panel.time[rows] - start, np.ones(len(rows), np.int64)
        enterable = np.where(length > 0, self.graph.everything, 0)
        return Stages(
            np.arange(len(rows)), rows, start, length, 0.0 * ones, ones << self.graph.origin, enterable, ones == 0,
            panel.possible[rows], NO_RECORD * ones,
        )  # fmt: skip

    def routes(self, tails: Stages, sign: Floats) -> Routes:
        tail_stages = tails.chain_stages
        inside, _ = passage(self.graph, tails)
        unseen = self.entered_unseen(tails, inside)
        late = np.array(self.graph.members(self.late), dtype=np.int64)
        at, which = np.nonzero(unseen[:, None] >> late & 1)
        at = np.concatenate([np.full(len(sign), NEVER), at])
        state = np.concatenate([np.zeros(len(sign), np.int64), 1 << late[which]])
        tail = np.concatenate([np.arange(len(sign)), tails.chain[at[len(sign) :]]])
        order = np.argsort(tail, kind="stable")
        at, state, tail = at[order], state[order], tail[order]

        # A route repeats its tail's stages, and the interval of its entry twice: up to the entry, and on from it.
        route, place = ragged(np.diff(tail_stages)[tail] + (at != NEVER))
        original = tail_stages[tail][route] + place
        is_entry, after = original == at[route], (original > at[route]) & (at[route] != NEVER)
        stages = tails.take(original - after)
        stages = replace(
            stages,
            chain=route,
            enterable=stages.enterable & ~self.late,
            jump=stages.jump | is_entry,
            allowed=np.where(is_entry, state[route], stages.allowed),
            record=np.where(is_entry, NO_RECORD, stages.record),
        )
        stages, inside, alive = self._follow(stages, place)
        stages = replace(stages, duration=np.where(inside & self.timed, stages.duration, np.nan))

        # A row that only confirms the stay need not cut it.
        confirms = is_single(self.panel.possible[stages.row]) & ~self.covariates_change[stages.row]
        joins = after & np.roll(after, 1) & ~stages.opens & confirms & (inside == state[route])
        keep = np.flatnonzero(alive[route] & ~joins)
        last = np.append(np.flatnonzero(~joins)[1:], len(stages))[np.cumsum(~joins)[keep] - 1] - 1
        merged = replace(
            stages.take(last),
            row=stages.row[keep],
            start=stages.start[keep],
            length=(stages.start[last] - stages.start[keep]) + stages.length[last],
            duration=stages.duration[keep],
            initial=stages.initial[keep],
        ).renumbered()
        entry = np.full(int(alive.sum()), NEVER)
        entry[merged.chain[is_entry[keep]]] = np.flatnonzero(is_entry[keep])
        subject = self.panel.subject[tails.row[tail_stages[:-1]]]
        for lost in np.setdiff1d(np.arange(len(sign)), tail[alive])[:1]:
            where = self.panel.place(self.panel.starts[subject[lost]])
            raise InputError(
                f"{where}: this first state cannot be reached from {self.graph.origin_name} at `healthy_at`."
            )
        return Routes(merged, entry, tail[alive], subject, sign)

    def _follow(self, stages: Stages, place: Ints) -> tuple[Stages, Ints, Bools]:
        """Carry the possible states along each route. Also those inside each stage, and the routes that survive."""
        initial, allowed, inside = stages.initial.copy(), stages.allowed.copy(), np.zeros(len(stages), np.int64)
        for step in range(place.max(initial=-1) + 1):
            at = np.flatnonzero(place == step)
            if step:
                initial[at] = allowed[at - 1]
            inside[at], allowed[at] = passage(self.graph, replace(stages.take(at), initial=initial[at]))
        alive = allowed[offsets(np.bincount(stages.chain))[1:] - 1] != 0
        return replace(stages, initial=initial, allowed=allowed), inside, alive
