"""Chains on a mesh, laid out side by side for the kernels."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, is_single, offsets
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.kernels import LANES
from msm_cli.likelihood.chains import NO_RECORD, Stages, passage
from msm_cli.likelihood.emissions import Emissions, emissions_for
from msm_cli.model.covariates import Covariates, Points
from msm_cli.model.design import Baseline, design
from msm_cli.model.mesh import Mesh
from msm_cli.model.model import Model

BLOCK_RATES = 1024  # slots * transitions in a block: its working arrays then stay in the processor's cache


@dataclass(frozen=True)
class Block:
    """Groups of LANES chains. Arrays are by group, by stage or by slot, and end with the lane."""

    first_group: int
    known: bool  # every chain's path is known
    paired: bool
    group_stages: Ints
    stage_slots: Ints
    stage_jumps: Bools
    start: Ints
    inside: Ints
    enterable: Ints
    allowed: Ints
    record: Ints
    weight: Floats
    held: Floats
    moving: Floats
    emissions: Emissions | None


@dataclass(frozen=True)
class Lanes:
    blocks: list[Block]
    chain: Ints  # in each lane, over all groups; spare lanes repeat a chain
    lane: Ints  # of each chain

    @property
    def slots(self) -> int:
        return sum(len(block.weight) for block in self.blocks)


def lay_out(model: Model, panel: Panel, stages: Stages, mesh: Mesh) -> Lanes:
    inside, allowed = passage(model.graph, stages)
    counts = np.bincount(mesh.owner, minlength=len(stages))
    chain_stages = stages.chain_stages
    firsts, n_stages = chain_stages[:-1], np.diff(chain_stages)
    known = np.logical_and.reduceat(is_single(inside) & is_single(allowed), firsts)

    # Chains of like shape and length share a group, so that few lanes idle.
    lengths, slots = np.add.reduceat(stages.length, firsts), np.add.reduceat(counts, firsts)
    shape = ((np.minimum(n_stages, 1023) << 12 | np.minimum(counts[firsts], 4095)) << 12) | np.minimum(slots, 4095)
    shape = (shape << 1 | stages.jump[chain_stages[1:] - 1]) << 6 | np.bitwise_count(
        inside[firsts] ^ inside[firsts] - 1
    )
    order = np.argsort(shape + lengths / (2 * lengths.max() + 1e-300))
    kinds = [order[known[order] == kind] for kind in (True, False)]
    kinds = [np.concatenate([kind, np.repeat(kind[-1:], -len(kind) % LANES)]) for kind in kinds]
    chain = np.concatenate(kinds).reshape(-1, LANES)

    group_stages = offsets(n_stages[chain].max(axis=1))
    group = np.repeat(np.arange(len(chain)), np.diff(group_stages))
    place = (np.arange(len(group)) - group_stages[group])[:, None]
    real = place < n_stages[chain][group]
    stage = firsts[chain][group] + np.minimum(place, n_stages[chain][group] - 1)  # spare stages repeat the last
    pieces, jump = counts[stage] * real, stages.jump[stage] & real

    stage_jumps = jump.any(axis=1)
    stage_slots = offsets(pieces.max(axis=1) + stage_jumps)
    weight, moving = _slot_arrays(model, panel, stages, mesh, counts, stage, pieces, jump, stage_slots)
    by_stage = {
        "stage_jumps": stage_jumps,
        "inside": np.where(real, inside[stage], allowed[stage]),
        "enterable": (stages.enterable & inside)[stage] * real,
        "allowed": allowed[stage],
        "record": np.where(real, stages.record[stage], NO_RECORD),
        "held": _held_columns(model, panel, stages, stage),
    }
    start = (stages.initial & inside)[firsts[chain]]

    blocks = []
    n_known = len(kinds[0]) // LANES
    part = stage_slots[group_stages[:-1]] * len(model.graph.moves) // BLOCK_RATES
    edges = np.union1d(np.flatnonzero(np.diff(part)) + 1, [0, n_known, len(chain)]).tolist()
    for low, high in zip(edges, edges[1:], strict=False):
        these = slice(group_stages[low], group_stages[high])
        their_slots = slice(stage_slots[these.start], stage_slots[these.stop])
        blocks.append(
            Block(
                first_group=low,
                known=low < n_known,
                paired=mesh.paired,
                group_stages=group_stages[low : high + 1] - these.start,
                stage_slots=stage_slots[these.start : these.stop + 1] - their_slots.start,
                start=start[low:high],
                weight=weight[their_slots],
                moving=moving[their_slots],
                emissions=emissions_for(model, panel, by_stage["record"][these]),
                **{name: array[these] for name, array in by_stage.items()},
            )
        )
    lane = np.empty(len(firsts), np.int64)
    lane[chain.ravel()[::-1]] = np.arange(chain.size)[::-1]
    return Lanes(blocks, chain.ravel(), lane)


def _slot_arrays(
    model: Model,
    panel: Panel,
    stages: Stages,
    mesh: Mesh,
    counts: Ints,
    stage: Ints,
    pieces: Ints,
    jump: Bools,
    stage_slots: Ints,
) -> tuple[Floats, Floats]:
    """Each slot's weights and moving columns. Its points are the mesh's, the exact entries', and one for idle lanes."""
    jumps = np.flatnonzero(stages.jump)
    idle = len(mesh.owner) + len(jumps)
    owner = np.repeat(np.arange(len(stage)), np.diff(stage_slots))
    place = (np.arange(len(owner)) - stage_slots[owner])[:, None]
    point = np.where(place < pieces[owner], offsets(counts)[stage][owner] + place, idle)
    entry = len(mesh.owner) + np.cumsum(stages.jump) - 1
    jumping = jump.any(axis=1)
    point[stage_slots[1:][jumping] - 1] = np.where(jump, entry[stage], idle)[jumping]

    weight = np.concatenate([mesh.weight, np.ones(len(jumps)), [0.0]])[point]
    moving = np.empty((len(point), model.hazards.n_columns - model.hazards.n_held, LANES))
    if moving.size:
        parts = [checked_design(model, panel, points, True) for points in (mesh.points, mesh.ends.take(jumps))]
        for index, column in enumerate(np.hstack([*parts, np.zeros((len(parts[0]), 1))])):
            moving[:, index] = column[point]
    return weight, moving


def _held_columns(model: Model, panel: Panel, stages: Stages, stage: Ints) -> Floats:
    timed = (stages.length > 0) | stages.jump  # a first row's own stage has no hazard, and may lack their covariates
    columns = np.zeros((model.hazards.n_held, len(stages)))
    points = Points(stages.row, stages.start, stages.start, stages.start)
    wanted = slice(None) if timed.all() else np.flatnonzero(timed)
    columns[:, wanted] = checked_design(model, panel, points.take(wanted), False)
    return np.ascontiguousarray(columns[:, stage].transpose(1, 0, 2))


def checked_design(model: Model, panel: Panel, points: Points, moving: bool) -> Floats:
    sets = model.hazards.moving if moving else model.hazards.held
    columns = design(sets, Covariates(model.spec, panel.columns), points)
    if np.isfinite(columns).all():
        return columns
    column, at = (int(found[0]) for found in np.nonzero(~np.isfinite(columns)))
    culprit, term = [(each, term) for each in sets for term in each.terms][column]
    where = f"{panel.place(int(points.row[at]))}: "
    if isinstance(culprit, Baseline):
        form = type(culprit.form).__name__
        reading = points.clock[at] if culprit.clock == "time" else points.duration[at]
        raise InputError(
            f"{where}a {form} hazard is defined only for t > 0, but is needed at t = {reading:g} "
            f"(time {points.time[at]:g}). Set `time.origin` before the earliest time, "
            "or use `time.grid: exact` or `evaluate: midpoint` if t is 0."
        )
    raise InputError(f"{where}{term} is not a finite number at time {points.time[at]:g}. Mend its definition.")
