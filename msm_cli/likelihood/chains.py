"""What the likelihood multiplies and adds up, before any mesh is chosen.

A stage is a stretch of time and the record at its end. A chain is a run of stages between known states. A unit is
one factor of a subject's likelihood: a chain or, where a time of entry is unknown, a `Mixture` of chains.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats, Ints, is_single, offsets
from msm_cli.data.panel import Panel
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.spec.graph import StateGraph

NO_RECORD = -1
CODE_BITS = 20  # three masks of this length fit in one integer, beside a flag


@dataclass(frozen=True)
class Stages:
    """Arrays by stage. Sets of states are bit masks, so censoring and exact entry are only different masks."""

    chain: Ints  # in order
    row: Ints  # whose covariates hold
    start: Floats
    length: Floats
    duration: Floats  # time in state at the start, or NaN
    initial: Ints  # the states possible at the start
    enterable: Ints  # the states that can be entered unseen
    jump: Bools  # it ends with an exact entry
    allowed: Ints  # the states that its record allows
    record: Ints  # that record's row in the panel, or NO_RECORD

    def __len__(self) -> int:
        return len(self.chain)

    def take(self, index: Ints | Bools) -> "Stages":
        return Stages(*(getattr(self, field.name)[index] for field in fields(self)))

    def renumbered(self) -> "Stages":
        """With the chains numbered from 0, without gaps."""
        return replace(self, chain=np.cumsum(self.opens) - 1)

    @property
    def opens(self) -> Bools:
        """Whether each stage is its chain's first."""
        return np.diff(self.chain, prepend=-1) != 0

    @cached_property
    def chain_stages(self) -> Ints:
        """Each chain's first stage, and then their number."""
        return offsets(np.bincount(self.chain))

    @property
    def stretches(self) -> Stretches:
        return Stretches.of(self.row, self.start, self.length, self.duration)

    def followed_by(self, other: "Stages") -> "Stages":
        other = replace(other, chain=other.chain + self.chain.max(initial=-1) + 1)
        return Stages.joined([self, other])

    @classmethod
    def joined(cls, parts: Sequence["Stages"]) -> "Stages":
        """End to end, with their chains numbered as they were."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class Mixture:
    """log L of a unit = the sum, over its sums, of sign * log(the sum over that sum's chains of weight * L)."""

    log_weight: Floats  # for each chain
    onset: Floats  # for each chain: its time of unseen entry, or NaN
    sum_chains: Ints  # each sum's first chain, and then their number
    sign: Floats  # for each sum
    unit: Ints  # for each sum


@dataclass(frozen=True)
class Chains:
    stages: Stages
    unit: Ints  # for each chain, in order
    mixture: Mixture | None = None  # None if each unit is one chain

    def unit_of_stage(self, stage: Ints) -> Ints:
        return self.unit[self.stages.chain[stage]]


class Units(Protocol):
    """The units of some subjects, which can be made into chains at any fineness."""

    @property
    def subject(self) -> Ints:
        """Of each unit."""

    @property
    def integrates(self) -> bool:
        """Whether there is a quadrature over times of entry."""

    def chains(self, fineness: Floats, halve: bool, cut_for: Sequence[Floats]) -> Chains:
        """With the quadrature cut for these coefficients, this many times finer for each unit, and perhaps halved."""

    def needs_cutting(self, values: Floats, cut_for: Sequence[Floats], slack: float) -> bool:
        """Whether a quadrature that was cut for some coefficients could miss the mass at these `values`."""


@dataclass(frozen=True)
class PlainUnits:
    """Every unit is one chain."""

    stages: Stages
    subject: Ints
    integrates = False

    def chains(self, fineness: Floats, halve: bool, cut_for: Sequence[Floats]) -> Chains:
        return Chains(self.stages, np.arange(len(self.subject)))

    def needs_cutting(self, values: Floats, cut_for: Sequence[Floats], slack: float) -> bool:
        return False


def passage(graph: StateGraph, stages: Stages) -> tuple[Ints, Ints]:
    """For each stage: the states that the subject may be in during it, and those possible once it is recorded."""
    kind, examples = _kinds(stages)
    during = np.zeros(len(examples), np.int64)
    after = np.zeros(len(examples), np.int64)
    reachable = cache(graph.reachable)  # many kinds begin or end alike
    leading_to = cache(graph.leading_to)
    for index, stage in enumerate(examples):
        enterable = int(stages.enterable[stage])
        allowed = int(stages.allowed[stage])
        goal = graph.predecessors(allowed) if stages.jump[stage] else allowed
        inside = reachable(int(stages.initial[stage]), enterable) & leading_to(goal, enterable)
        during[index] = inside
        after[index] = allowed & (graph.successors(inside) if stages.jump[stage] else inside)
    return during[kind], after[kind]


def _kinds(stages: Stages) -> tuple[Ints, Ints]:
    """Stages with the same masks are of one kind, and there are few: each stage's kind, and a stage of each kind."""
    key = stages.jump.astype(np.int64)
    for masks in (stages.initial, stages.enterable, stages.allowed):
        codes = masks if masks.max(initial=0) < 2**CODE_BITS else pd.factorize(masks)[0]
        key = key * (codes.max(initial=0) + 1) + codes
    kind, distinct = pd.factorize(key)
    examples = np.empty(len(distinct), np.int64)
    examples[kind] = np.arange(len(kind))
    return kind, examples


def stages_to_first_rows(model: Model, panel: Panel, rows: Ints, start: Floats) -> Stages:
    """A chain for each of these first rows, from the graph's origin at its `start`, with that row's covariates."""
    size = len(rows)
    length = panel.time[rows] - start
    return Stages(
        chain=np.arange(size),
        row=rows,
        start=start,
        length=length,
        duration=np.full(size, np.nan),
        initial=np.full(size, 1 << model.graph.origin, np.int64),
        enterable=np.where(length > 0, model.graph.everything, 0),
        jump=np.zeros(size, bool),
        allowed=panel.possible[rows],
        record=np.full(size, NO_RECORD, np.int64),
    )


def panel_stages(model: Model, panel: Panel, subjects: slice) -> Stages:
    """A stage for each interval; and one of no length for each first row, if its state or outcomes are modelled."""
    record = np.arange(panel.starts[subjects.start], panel.starts[subjects.stop])
    is_first_row = np.zeros(len(record), bool)
    is_first_row[panel.starts[subjects] - record[0]] = True
    if model.outcomes or model.starting_mix:
        opens_subject = is_first_row
    else:
        later = ~is_first_row
        record = record[later]
        opens_subject = np.roll(is_first_row, 1)[later]
        is_first_row = is_first_row[later]
    row = np.where(is_first_row, record, record - 1)
    length = panel.time[record] - panel.time[row]
    always_seen = np.where(panel.unwatched[record], 0, model.spec.exact_entry & model.graph.living)
    unseen = model.graph.everything & ~always_seen
    return Stages(
        chain=np.cumsum(opens_subject | is_single(panel.allowed[row])) - 1,
        row=row,
        start=panel.time[row],
        length=length,
        duration=np.broadcast_to(np.nan, len(row)),
        initial=panel.possible[row],
        enterable=np.where(panel.continuous[record] | (length == 0), 0, unseen),
        jump=panel.jump[record] & ~is_first_row,
        allowed=panel.possible[record],
        record=record,
    )


def plain_units(panel: Panel, stages: Stages) -> PlainUnits:
    return PlainUnits(stages, panel.subject[stages.row[stages.opens]])
