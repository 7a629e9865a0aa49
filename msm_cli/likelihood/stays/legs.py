"""Subjects' histories as legs: the stages of chains.py, cut so that no hazard jumps with time within one.

Each subject's first leg or legs, the *opening*, end at the first row, and give the time already spent in its state.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Ints, members, offsets, ragged
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.likelihood.chains import NO_RECORD, Stages, panel_stages, passage, stages_to_first_rows
from msm_cli.likelihood.checked_design import checked_design
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.mesh import gaps_to_pole, smooth_segments
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches

LONGEST_LEG = 2.0  # times the typical interval: a longer stage is cut into equal legs
MOST_LEGS = 8  # into which a stage is cut for its length


@dataclass(frozen=True)
class Legs:
    """Arrays by leg, in order, but for the first two. Sets of states are bit masks."""

    first_states: Ints  # [subject]: those that the first leg begins in
    is_stationary: Bools  # [subject]: its first leg stands for all the past, with time held at the first row
    subject: Ints  # counted from the first of these
    stretches: Stretches
    inside: Ints  # the states that the subject may be in
    enterable: Ints  # those of them that can be entered unseen
    after: Ints  # the states possible once it has ended
    jump: Bools  # it ends with an exact entry
    record: Ints  # the row that ends it, or NO_RECORD
    ends_opening: Bools
    begins_sharply: Bools  # at a known entry, or at a pole of time: a hazard may be infinite there

    def __len__(self) -> int:
        return len(self.subject)

    @cached_property
    def subject_legs(self) -> Ints:
        """Each subject's first leg, and then their number."""
        return offsets(np.bincount(self.subject))

    @property
    def is_past(self) -> Bools:
        """Whether it is a stationary opening."""
        return self.ends_opening & self.is_stationary[self.subject]

    @property
    def has_hazards(self) -> Bools:
        return (self.stretches.length > 0) | self.jump | self.is_past


def typical_interval(panel: Panel) -> float:
    gaps = np.diff(panel.time)[panel.interval_rows]
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0


def legs_of(model: Model, panel: Panel, subjects: slice, interval: float) -> Legs:
    """`interval` is the typical time between rows."""
    openings = _openings(model, panel, subjects)
    stages = Stages.joined([openings, panel_stages(model, panel, subjects)])
    order = np.argsort(panel.subject[stages.row], kind="stable")
    stages = stages.take(order)
    is_opening = order < len(openings)
    inside, after = passage(model.graph, stages)
    _check_reached(model, panel, stages.take(is_opening), after[is_opening])
    is_entry = np.roll(stages.jump, 1) | is_opening | np.roll(is_opening & (stages.length == 0), 1)
    _check_instant_exits(model, panel, stages, is_entry & (inside & duration_states(model.spec) != 0))

    stretches = _cut(model, panel, stages, interval)
    stage = stretches.owner
    begins_stage = np.diff(stage, prepend=-1) != 0
    ends_stage = np.diff(stage, append=len(stages)) != 0
    subject = panel.subject[stretches.row] - subjects.start
    # An entry is followed by the next leg that has any length.
    lasts = stretches.length > 0
    entries_so_far = np.cumsum(is_entry[stage] & begins_stage)
    follows_entry = np.zeros(len(stage), bool)
    follows_entry[lasts] = np.diff(entries_so_far[lasts], prepend=0) > 0

    has_time = np.bincount(subject, lasts | stages.jump[stage]) > 0
    is_timed = openings.allowed & duration_states(model.spec) != 0
    return Legs(
        first_states=openings.initial,
        is_stationary=has_time & is_timed & model.spec.onset.stationary,
        subject=subject,
        stretches=replace(stretches, owner=np.arange(len(stage))),
        inside=inside[stage],
        enterable=(stages.enterable & inside & _entered_from(model, inside))[stage],
        after=np.where(ends_stage, after[stage], inside[stage]),
        jump=stages.jump[stage] & ends_stage,
        record=np.where(ends_stage, stages.record[stage], NO_RECORD),
        ends_opening=is_opening[stage] & ends_stage,
        begins_sharply=follows_entry | (gaps_to_pole(model.hazards, stretches) == 0),
    )


def _openings(model: Model, panel: Panel, subjects: slice) -> Stages:
    """A stage for each subject: from the graph's origin at `healthy_at` if that matters, or else of no length."""
    rows = panel.first_rows[subjects]
    first = panel.possible[rows]
    start = panel.time[rows]
    initial = first
    if panel.healthy_at is not None:
        is_timed = first & duration_states(model.spec) != 0
        start = np.where(is_timed, panel.healthy_at[subjects], start)
        initial = np.where(is_timed, 1 << model.graph.origin, first)
    return replace(stages_to_first_rows(model, panel, rows, start), initial=initial)


def _check_reached(model: Model, panel: Panel, openings: Stages, reached: Ints) -> None:
    missed = openings.allowed & ~reached
    if not missed.any():
        return
    subject = np.argmax(missed != 0)
    where = panel.place(openings.row[subject])
    name = model.graph.names(int(missed[subject]))[0]
    origin = model.graph.origin_name
    if openings.length[subject] == 0:
        message = f"{where} may already be in {name} at `healthy_at`, when all were in {origin}. Make it earlier."
        raise model.spec.error(("onset", "healthy_at"), message)
    raise InputError(f"{where}: {name} cannot be reached from {origin} at `healthy_at`.")


def _check_instant_exits(model: Model, panel: Panel, stages: Stages, is_entry: Bools) -> None:
    """An exact entry at the very moment of the last needs the hazards at a duration of 0, where some have no value."""
    at_once = is_entry & stages.jump & (stages.length == 0)
    if model.spec.onset.stationary:
        at_once &= np.roll(stages.jump, 1)
    if at_once.any():
        points = points_at(model.spec, stages.row[at_once], stages.start[at_once], duration=0.0)
        checked_design(model, panel, points, moving=True)


def _cut(model: Model, panel: Panel, stages: Stages, interval: float) -> Stretches:
    stretches = stages.stretches
    n_parts = np.ceil(stretches.length / (LONGEST_LEG * interval)).clip(1, MOST_LEGS).astype(np.int64)
    index, place = ragged(n_parts - 1)
    stretches = stretches.cut(index, stretches.length[index] * (place + 1) / n_parts[index])
    return smooth_segments(model.hazards, CovariateTable(model.spec, panel.columns), stretches)


def _entered_from(model: Model, states: Ints) -> Ints:
    """The successors of each of these sets."""
    successors = np.zeros_like(states)
    for state, is_member in enumerate(members(states, model.states.n_states)):
        successors[is_member] |= model.graph.successors(1 << state)
    return successors
