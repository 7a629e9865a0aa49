"""Chains on a mesh, laid out side by side for the kernels."""

import itertools
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, is_single, offsets, ragged, sum_by
from msm_cli.data.panel import Panel
from msm_cli.kernels import LANES
from msm_cli.kernels.packing import IDLE, in_groups, in_slots
from msm_cli.likelihood.chains import NO_RECORD, Stages, passage
from msm_cli.likelihood.checked_design import checked_design
from msm_cli.likelihood.emissions import Emissions, emissions_for
from msm_cli.likelihood.folding import Folding, folded_columns
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.mesh import Mesh
from msm_cli.model.model import Model

BLOCK_RATES = 1024  # slots * arrows in a block: its working arrays then stay in the processor's cache
KEY_BITS = 10  # for each feature of a chain in the key by which they are sorted
MASK_BITS = 64  # in a set of states
MANY_STATES = 20  # with fewer, long_paths.py would cost more than it saves


@dataclass(frozen=True)
class LaneBlock:
    """Some groups of LANES chains: the arguments of one call of the kernels, whose docstrings say what they mean."""

    first_group: int  # among those of the batch
    known: bool  # every chain's path is known
    paired: bool  # the slots are pairs of Gauss points, for Magnus steps
    group_stages: Ints  # [group + 1]
    stage_slots: Ints  # [stage + 1]
    stage_jumps: Bools  # [stage]
    start: Ints  # [group, lane]
    inside: Ints  # [stage, lane]
    enterable: Ints  # [stage, lane]
    allowed: Ints  # [stage, lane]
    record: Ints  # [stage, lane]: its row in the panel, or NO_RECORD
    weight: Floats  # [slot, lane]
    held: Floats  # [stage, column, lane]
    moving: Floats  # [slot, column, lane]
    emissions: Emissions | None
    folding: Folding | None  # of `held`
    subject: Ints  # [stage, lane]
    is_open: Bools | None  # [slot, arrow, lane]: whether the arrow counts there. None if all do

    @property
    def n_groups(self) -> int:
        return len(self.start)

    @property
    def n_stages(self) -> int:
        return len(self.allowed)

    @property
    def groups(self) -> slice:
        return slice(self.first_group, self.first_group + self.n_groups)

    def held_terms(self, model: Model) -> Ints:
        """The table of the terms whose columns are `held`, with any factors folded."""
        return self.folding.held_terms if self.folding else model.hazards.held_terms


@dataclass(frozen=True)
class Lanes:
    blocks: list[LaneBlock]
    chain: Ints  # in each lane, over all groups; spare lanes repeat a chain
    lane: Ints  # of each chain

    @property
    def folding(self) -> Folding | None:
        return self.blocks[0].folding if self.blocks else None

    @property
    def subject(self) -> Ints:
        """[lane]"""
        return np.concatenate([block.subject[block.group_stages[:-1]] for block in self.blocks]).ravel()


def lay_out(model: Model, panel: Panel, stages: Stages, mesh: Mesh) -> Lanes:
    inside, allowed = passage(model.graph, stages)
    n_points = np.bincount(mesh.owner, minlength=len(stages))
    chain, n_known_groups = _group(stages, n_points, inside, allowed, model.states.n_states)
    group_stages, stage, is_busy = _stages_of_lanes(stages, chain)

    # The points are the mesh's, then the end of each stage for its exact entry, and last an IDLE one of no weight.
    points = mesh.points.followed_by(mesh.ends)
    weights = np.concatenate([mesh.weight, np.ones(len(stages)), [0.0]])
    is_prompted = _on_record(panel.prompted, stages)
    jumps = (stages.jump | is_prompted)[stage] & is_busy
    is_open = _open_arrows(model, mesh, stages, is_prompted, lies_ahead=_on_record(panel.lies_ahead, stages))
    stage_jumps = np.logical_or.reduce(jumps, axis=1)
    entry_point = np.where(jumps, len(mesh.owner) + stage, IDLE)
    stage_slots, point = in_slots(offsets(n_points)[stage], np.where(is_busy, n_points[stage], 0), entry_point)

    # An idle lane stays in the states that its last record allowed.
    lane_inside = np.where(is_busy, inside[stage], allowed[stage])
    lane_enterable = np.where(is_busy, (stages.enterable & inside)[stage], 0)
    lane_allowed = allowed[stage]
    lane_record = np.where(is_busy, stages.record[stage], NO_RECORD)
    folding, held = _held_columns(model, panel, stages, stage)
    lane_subject = panel.subject[stages.row[stage]]
    start = (stages.initial & inside)[stages.chain_stages[chain]]

    blocks = []
    block_of_group = stage_slots[group_stages[:-1]] * model.states.n_arrows // BLOCK_RATES
    edges = np.union1d(np.flatnonzero(np.diff(block_of_group)) + 1, [0, n_known_groups, len(chain)]).tolist()
    for low, high in itertools.pairwise(edges):
        its_stages = slice(group_stages[low], group_stages[high])
        its_slots = stage_slots[its_stages.start : its_stages.stop + 1]
        its_points = point[its_slots[0] : its_slots[-1]]
        block = LaneBlock(
            first_group=low,
            known=low < n_known_groups,
            paired=mesh.paired,
            group_stages=group_stages[low : high + 1] - its_stages.start,
            stage_slots=its_slots - its_slots[0],
            stage_jumps=stage_jumps[its_stages],
            start=start[low:high],
            inside=lane_inside[its_stages],
            enterable=lane_enterable[its_stages],
            allowed=lane_allowed[its_stages],
            record=lane_record[its_stages],
            weight=weights[its_points],
            held=held[its_stages],
            folding=folding,
            subject=lane_subject[its_stages],
            moving=_moving_columns(model, panel, points, its_points),
            emissions=emissions_for(model, panel, lane_record[its_stages], lane_allowed[its_stages]),
            is_open=None if is_open is None else is_open[its_points].transpose(0, 2, 1),
        )
        blocks.append(block)

    lane = np.empty(len(stages.chain_stages) - 1, np.int64)
    lane[chain.ravel()[::-1]] = np.arange(chain.size)[::-1]  # backwards, so that a repeated chain gets its first lane
    return Lanes(blocks, chain.ravel(), lane)


def _on_record(by_row: Bools | None, stages: Stages) -> Bools:
    """[stage]: whether the row that ends it is marked."""
    if by_row is None:
        return np.zeros(len(stages), bool)
    return by_row[stages.record] & (stages.record != NO_RECORD)


def _open_arrows(model: Model, mesh: Mesh, stages: Stages, is_prompted: Bools, lies_ahead: Bools) -> Bools | None:
    """[point, arrow]. An exact entry is by a move, and a prompted visit by a visit arrow. A forecast has no visits."""
    if not model.states.visit_arrows:
        return None
    is_visit = np.isin(np.arange(model.states.n_arrows), model.states.visit_arrows)
    on_mesh = ~(lies_ahead[mesh.owner, None] & is_visit)
    at_ends = np.where(is_visit, is_prompted[:, None], stages.jump[:, None])
    when_idle = np.ones((1, len(is_visit)), bool)
    return np.concatenate([on_mesh, at_ends, when_idle])


def _group(stages: Stages, n_points: Ints, inside: Ints, allowed: Ints, n_states: int) -> tuple[Ints, int]:
    """chain[group, lane], and how many groups, which come first, are of known paths.

    Chains of like shape and length share a group, so that few lanes idle and their series need as many terms.
    In a large graph they also begin in like states, so that a group passes through few.
    """
    firsts = stages.chain_stages[:-1]
    lasts = stages.chain_stages[1:] - 1
    later_stages = lasts - firsts
    all_points = np.diff(offsets(n_points)[stages.chain_stages])
    states = inside[firsts] if n_states < MANY_STATES else inside[firsts] & stages.initial[firsts]
    lowest_state = np.bitwise_count(states ^ (states - 1))
    ends = stages.jump[lasts] * MASK_BITS + lowest_state
    key = np.zeros(len(firsts), np.int64)
    for feature in (later_stages, n_points[firsts], all_points, ends):
        key = key << KEY_BITS | np.minimum(feature, 2**KEY_BITS - 1)
    lengths = sum_by(stages.chain, stages.length)
    tie_breaker = lengths / (2 * lengths.max() + 1e-300)  # below 1, and defined even if all lengths are 0
    order = np.argsort(key + tie_breaker)

    is_uncertain = ~(is_single(inside) & is_single(allowed))  # [stage]
    is_known = (np.diff(offsets(is_uncertain)[stages.chain_stages]) == 0)[order]
    known = _in_groups_from_the_end(order[is_known])
    return np.concatenate([known, _in_groups_from_the_end(order[~is_known])]), len(known)


def _in_groups_from_the_end(chains: Ints) -> Ints:
    """A group costs as much as its longest chain, so the spare lanes go beside the shortest, which come first."""
    return np.ascontiguousarray(in_groups(chains[::-1])[::-1, ::-1])


def _stages_of_lanes(stages: Stages, chain: Ints) -> tuple[Ints, Ints, Bools]:
    """Each group's first stage in the kernels; then, by [that stage, lane], the chain's own and whether it has one.

    A chain with fewer stages than others in its group idles in copies of its last.
    """
    first = stages.chain_stages[chain]
    n_stages = np.diff(stages.chain_stages)[chain]
    longest = n_stages.max(axis=1)
    group, place = ragged(longest)
    is_busy = place[:, None] < n_stages[group]
    return offsets(longest), first[group] + np.minimum(place[:, None], n_stages[group] - 1), is_busy


def _moving_columns(model: Model, panel: Panel, points: Points, point: Ints) -> Floats:
    """[slot, column, lane], at point[slot, lane]."""
    width = model.hazards.n_columns - model.hazards.n_held
    if width == 0 or point.size == 0:
        return np.empty((len(point), width, LANES))
    busy = np.where(point == IDLE, point.max(), point)  # an idle lane has no weight, but needs finite columns
    columns = checked_design(model, panel, points.take(busy.ravel()), moving=True)
    return np.ascontiguousarray(columns.reshape(width, -1, LANES).transpose(1, 0, 2))


def _held_columns(model: Model, panel: Panel, stages: Stages, stage: Ints) -> tuple[Folding | None, Floats]:
    """[stage, column, lane], for the chains' own stage[stage, lane]; with many-level factors folded if they can be."""
    has_hazards = (stages.length > 0) | stages.jump  # a first row's own stage has none, and may lack their covariates
    points = Points(stages.row, stages.start, stages.start, stages.start)
    wanted = slice(None) if has_hazards.all() else np.flatnonzero(has_hazards)
    points = points.take(wanted)
    folded = folded_columns(model.hazards, CovariateTable(model.spec, panel.columns), points, panel.subject)
    folding, at_points = folded or (None, checked_design(model, panel, points, moving=False))
    columns = np.zeros((len(at_points), len(stages)))
    columns[:, wanted] = at_points
    return folding, np.ascontiguousarray(columns.take(stage, axis=1).transpose(1, 0, 2))
