"""Chains on a mesh, laid out side by side for the kernels."""

import itertools
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, is_single, offsets, ragged
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.kernels import LANES
from msm_cli.likelihood.chains import NO_RECORD, Stages, passage
from msm_cli.likelihood.emissions import Emissions, emissions_for
from msm_cli.model.covariates import Covariates, Points
from msm_cli.model.design import Baseline, design, first_not_finite
from msm_cli.model.mesh import Mesh
from msm_cli.model.model import Model

IDLE = -1
BLOCK_RATES = 1024  # slots * transitions in a block: its working arrays then stay in the processor's cache


@dataclass(frozen=True)
class LaneBlock:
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
    blocks: list[LaneBlock]
    chain: Ints  # in each lane, over all groups; spare lanes repeat a chain
    lane: Ints  # of each chain


def lay_out(model: Model, panel: Panel, stages: Stages, mesh: Mesh) -> Lanes:
    inside, allowed = passage(model.graph, stages)
    counts = np.bincount(mesh.owner, minlength=len(stages))
    firsts, n_stages = stages.chain_stages[:-1], np.diff(stages.chain_stages)
    chain, n_known = _group(stages, counts, inside, allowed)

    # Which stage each lane is at. A chain with fewer than the others in its group idles in copies of its last.
    group, place = ragged(n_stages[chain].max(axis=1))
    group_stages, real = offsets(np.bincount(group)), place[:, None] < n_stages[chain][group]
    stage = firsts[chain][group] + np.minimum(place[:, None], n_stages[chain][group] - 1)
    jump = stages.jump[stage] & real
    stage_slots, point = _slots(
        offsets(counts)[stage], counts[stage] * real, np.where(jump, len(mesh.owner) + stage, IDLE)
    )
    points, weights = mesh.points.followed_by(mesh.ends), np.concatenate([mesh.weight, np.ones(len(stages)), [0.0]])
    by_stage = {
        "stage_jumps": jump.any(axis=1),
        "inside": np.where(real, inside[stage], allowed[stage]),
        "enterable": (stages.enterable & inside)[stage] * real,
        "allowed": allowed[stage],
        "record": np.where(real, stages.record[stage], NO_RECORD),
        "held": _held_columns(model, panel, stages, stage),
    }
    start = (stages.initial & inside)[firsts[chain]]

    blocks = []
    part = stage_slots[group_stages[:-1]] * len(model.graph.moves) // BLOCK_RATES
    edges = np.union1d(np.flatnonzero(np.diff(part)) + 1, [0, n_known, len(chain)]).tolist()
    for low, high in itertools.pairwise(edges):
        these = slice(group_stages[low], group_stages[high])
        their_points = point[stage_slots[these.start] : stage_slots[these.stop]]
        block = LaneBlock(
            first_group=low,
            known=low < n_known,
            paired=mesh.paired,
            group_stages=group_stages[low : high + 1] - these.start,
            stage_slots=stage_slots[these.start : these.stop + 1] - stage_slots[these.start],
            start=start[low:high],
            weight=weights[their_points],
            moving=_moving_columns(model, panel, points, their_points),
            emissions=emissions_for(model, panel, by_stage["record"][these]),
            **{name: array[these] for name, array in by_stage.items()},
        )
        blocks.append(block)
    lane = np.empty(len(firsts), np.int64)
    lane[chain.ravel()[::-1]] = np.arange(chain.size)[::-1]
    return Lanes(blocks, chain.ravel(), lane)


def _group(stages: Stages, counts: Ints, inside: Ints, allowed: Ints) -> tuple[Ints, int]:
    """chain[group, lane], and how many groups, which come first, are of known paths.

    Chains of like shape and length share a group, so that few lanes idle and their series need as many terms.
    """
    firsts, lasts = stages.chain_stages[:-1], stages.chain_stages[1:] - 1
    known = np.logical_and.reduceat(is_single(inside) & is_single(allowed), firsts)
    lowest_state = np.bitwise_count(inside[firsts] ^ (inside[firsts] - 1))
    key = np.zeros(len(firsts), np.int64)
    for size in (
        lasts - firsts,
        counts[firsts],
        np.add.reduceat(counts, firsts),
        stages.jump[lasts] * 64 + lowest_state,
    ):
        key = key << 10 | np.minimum(size, 1023)
    lengths = np.add.reduceat(stages.length, firsts)
    order = np.argsort(key + lengths / (2 * lengths.max() + 1e-300))
    kinds = [order[known[order] == kind] for kind in (True, False)]
    kinds = [np.concatenate([kind, np.repeat(kind[-1:], -len(kind) % LANES)]) for kind in kinds]
    return np.concatenate(kinds).reshape(-1, LANES), len(kinds[0]) // LANES


def _slots(first_point: Ints, pieces: Ints, entry_point: Ints) -> tuple[Ints, Ints]:
    """From arrays by [stage, lane]: each stage's first slot, and point[slot, lane]."""
    jumps = (entry_point != IDLE).any(axis=1)
    stage, place = ragged(sizes := pieces.max(axis=1) + jumps)
    point = np.where(place[:, None] < pieces[stage], first_point[stage] + place[:, None], IDLE)
    point[np.cumsum(sizes)[jumps] - 1] = entry_point[jumps]
    return offsets(sizes), point


def _moving_columns(model: Model, panel: Panel, points: Points, point: Ints) -> Floats:
    width = model.hazards.n_columns - model.hazards.n_held
    if not width * point.size:
        return np.empty((len(point), width, LANES))
    busy = np.where(point == IDLE, point.max(), point)  # an idle lane has no weight, but needs finite columns
    columns = checked_design(model, panel, points.take(busy.ravel()), True)
    return np.ascontiguousarray(columns.reshape(width, -1, LANES).transpose(1, 0, 2))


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
    if (found := first_not_finite(sets, columns)) is None:
        return columns
    culprit, term, at = found
    row = int(points.row[at])
    if isinstance(culprit, Baseline):
        clock = points.clock if culprit.clock == "time" else points.duration
        if clock[at] <= 0:
            raise InputError(_needed_at_or_before_zero(model, panel, culprit, row, clock[at]))
    when = panel.time_text(row, points.time[at])
    raise InputError(f"{panel.place(row)}: {term} is not a finite number at {when}. Mend its definition.")


def _needed_at_or_before_zero(model: Model, panel: Panel, baseline: Baseline, row: int, reading: float) -> str:
    """Why a hazard with log t in it is wanted at t <= 0 in the interval that this row starts, and the remedy."""
    grid = model.spec.time
    subject = panel.subject[row]
    beginnings = panel.time[panel.first_rows] if panel.healthy_at is None else panel.healthy_at
    earliest = beginnings.min()
    ends_at_once = row < panel.last_rows[subject] and panel.time[row + 1] == panel.time[row]
    lower_origin = f"`time.origin` (now {grid.origin:.10g}) below the earliest time, {earliest:.10g}"

    if baseline.clock == "time" and beginnings[subject] < grid.origin:
        row = int(panel.first_rows[subject])
        cause = f"this subject is at risk from {panel.time_text(row, beginnings[subject])}, before `time.origin`"
        remedy = f"Set {lower_origin}."
    elif ends_at_once or grid.grid == "exact":
        if ends_at_once:
            row += 1
        cause = f"this row is an exact entry at t = 0 ({panel.time_text(row, panel.time[row])})"
        remedy = "Give the row a later time, such as half a day on, or leave the subject out with `data.where`."
        if baseline.clock == "time":
            remedy += f" Or set {lower_origin}."
    else:
        cause = f"the grid takes it at t = {reading:g} for this row, at {panel.time_text(row, panel.time[row])}"
        remedy = "Use `time.grid: exact`"
        remedy += ", or `time.evaluate: midpoint`." if grid.evaluate == "left" else "."
    form = type(baseline.form).__name__
    return f"{panel.place(row)}: a {form} hazard is defined only for t > 0, but {cause}. {remedy}"
