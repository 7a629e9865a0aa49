"""Running the kernels over laid-out chains: factors, to hazards, to log L and its slopes, and back to scores.

The kernels are imported where they are used: numba takes a third of a second to load, and `msm check` needs none.
"""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, members
from msm_cli.kernels import LANES
from msm_cli.likelihood.emissions import Factors
from msm_cli.likelihood.lanes import LaneBlock, Lanes
from msm_cli.likelihood.long_paths import Reach, reaches
from msm_cli.likelihood.scaling import Scaling
from msm_cli.model.model import Model

MANY_COEFFICIENTS = 200  # beyond this it pays to skip the zeros of a Jacobian
NOT_WANTED: Floats = np.empty((0, 0, LANES))  # a kernel skips an array that is empty


class ParameterVector:
    """A parameter vector, in the forms that the kernels need.

    Scores come out by hazard term, then by coefficient of the observations: `jacobian` carries them to `free`.
    """

    def __init__(self, model: Model, free: Floats) -> None:
        model = model.followed
        self.model = model
        self.values = model.parameters.expand(free)  # [coefficient]
        self.factors = model.hazards.factors(self.values)  # [term]
        self.n_scores = len(self.factors) + len(self.values) - len(model.hazards.coefficients)
        self.shifts: Floats | None = None  # [subject, arrow]: added to each subject's log-hazards

    def shifted(self, shifts: Floats) -> "ParameterVector":
        """For subjects whose frailty or class is taken as known."""
        point = copy.copy(self)
        point.shifts = shifts
        return point

    @property
    def by_coefficient(self) -> slice:
        """The scores, shifted so that an observation's coefficient indexes its own."""
        return slice(self.n_scores - len(self.values), None)

    def jacobian(self) -> Floats:
        """[score, free parameter]."""
        hazards = self.model.hazards
        by_free = self.model.parameters.jacobian(self.values)
        n_hazard_coefficients = len(hazards.coefficients)
        by_coefficient = hazards.jacobian(self.values)
        if n_hazard_coefficients > MANY_COEFFICIENTS:
            from scipy.sparse import csr_array

            by_coefficient = csr_array(by_coefficient)
        of_terms = by_coefficient @ by_free[:n_hazard_coefficients]
        return np.concatenate([of_terms, by_free[n_hazard_coefficients:]])


@dataclass(frozen=True)
class Pass:
    """What one run of the kernels gives. Its lanes are numbered through all the groups."""

    loglik: Floats  # [lane]
    scores: Floats  # [score, lane]; empty unless asked for
    posteriors: list[Floats]  # for each block, [stage, state, lane]; empty unless asked for
    rescued: int  # slots that took the slow way


@dataclass(frozen=True)
class PreparedBlock:
    """A block at one parameter vector: all that the copies of a subject share."""

    block: LaneBlock
    moving: Floats  # see `_moving_columns`
    hazards: Floats  # [slot, arrow, lane], weighted
    factors: Factors | None


@dataclass(frozen=True)
class _BlockArrays:
    """What the kernels read and fill in for one block, in the shapes that `forward_backward` gives."""

    hazards: Floats
    emission: Floats
    loglik: Floats
    slopes: Floats
    posterior: Floats
    is_skipped: Bools | None  # [group, lane]


def run_kernels(
    lanes: Lanes,
    point: ParameterVector,
    scores: bool,
    posteriors: bool = False,
    rescue_underflows: bool = True,
    compact: bool = False,
    scaling: Scaling | None = None,
    prepared: Iterable[PreparedBlock] | None = None,
) -> Pass:
    """Unless rescued, a chain with a factor below 1e-250 is left at log L = -inf, and its scores mean nothing.

    `compact` leaves the scores of any folded factors as `Folding.compact` has them.
    `prepared` are the blocks at this point, if several passes share them.
    """
    n_groups = len(lanes.chain) // LANES
    n_scores = point.n_scores + (scaling.multipliers.shape[1] if scaling else 0)
    loglik = np.empty((n_groups, LANES))
    all_scores = np.zeros((n_scores if scores else 0, n_groups, LANES))
    all_posteriors = []
    n_rescued = 0
    for block in prepared or prepared_blocks(lanes, point):
        posterior, rescued = _run_block(block, point, scaling, loglik, all_scores, posteriors, rescue_underflows)
        all_posteriors.append(posterior)
        n_rescued += rescued
    by_lane: Floats = all_scores.reshape(len(all_scores), n_groups * LANES)
    if scores and lanes.folding and compact:
        by_lane = lanes.folding.compact(by_lane)
    elif scores and lanes.folding:
        lanes.folding.unfold(by_lane, lanes.subject)
    return Pass(loglik.ravel(), by_lane, all_posteriors, n_rescued)


def prepared_blocks(lanes: Lanes, point: ParameterVector) -> Iterator[PreparedBlock]:
    """One at a time, so that a block that is run at once is still in the processor's cache."""
    from msm_cli.kernels.rates import weighted_hazards

    model = point.model
    for block in lanes.blocks:
        moving = _moving_columns(block, point)
        held = block.held
        held_terms = model.hazards.held_terms
        factors = point.factors
        if block.folding:
            held, held_terms, factors = block.folding.for_hazards(block.held, block.subject, point.factors)
        design = (held, moving, held_terms, model.hazards.moving_terms)
        hazards = weighted_hazards(block.stage_slots, block.inside, block.weight, *design, factors, model.states.source)
        if block.is_open is not None:
            hazards[~block.is_open] = 0.0
        yield PreparedBlock(block, moving, hazards, block.emissions.at(point.values) if block.emissions else None)


def _run_block(
    prepared: PreparedBlock,
    point: ParameterVector,
    scaling: Scaling | None,
    loglik: Floats,
    scores: Floats,
    posteriors: bool,
    rescue_underflows: bool,
) -> tuple[Floats, int]:
    """Fill in this block's groups of loglik and scores. Returns its posterior, and how many slots were rescued."""
    from msm_cli.kernels.rates import chain_scores

    model = point.model
    block = prepared.block
    factors = prepared.factors
    hazards = prepared.hazards
    source = model.states.source
    wants_scores = len(scores) > 0
    held_terms = block.held_terms(model)
    is_skipped = None
    if scaling:
        hazards, is_skipped = scaling.applied(block, hazards)
        held_terms = np.concatenate([held_terms, scaling.terms(first_score=point.n_scores)])
    design = (block.held, prepared.moving, held_terms, model.hazards.moving_terms)
    if factors:
        posteriors = posteriors or wants_scores  # the observations' scores are expectations under the posterior
    arrays = _BlockArrays(
        hazards=hazards,
        emission=factors.relative if factors else NOT_WANTED,
        loglik=loglik[block.groups],
        slopes=np.empty(hazards.shape) if wants_scores else NOT_WANTED,
        posterior=np.empty((block.n_stages, len(model.graph.states), LANES)) if posteriors else NOT_WANTED,
        is_skipped=is_skipped,
    )

    rescued = 0
    if block.known:
        _follow_known_paths(block, model, arrays)
    else:
        rescued, _ = _sum_over_paths(block, model, arrays, factors, rescue_underflows)
    if factors and factors.log_scale is not None:
        arrays.loglik[:] += np.add.reduceat(factors.log_scale, block.group_stages[:-1])

    if wants_scores:
        layout = (block.group_stages, block.stage_slots, block.inside)
        chain_scores(*layout, *design, source, hazards, arrays.slopes, scores, block.first_group)
        if factors:
            factors.fill_scores(arrays.posterior, block.group_stages, scores[point.by_coefficient, block.groups])
    return arrays.posterior, rescued


def held_scores(
    prepared: PreparedBlock, model: Model, held_terms: Ints, reach: Reach | None = None
) -> tuple[Floats, Reach | None]:
    """[row of `held_terms`, lane], for one block; and the reach that served, which will for hazards near these."""
    from msm_cli.kernels.rates import FACTOR, chain_scores

    block = prepared.block
    factors = prepared.factors
    arrays = _BlockArrays(
        hazards=prepared.hazards,
        emission=factors.relative if factors else NOT_WANTED,
        loglik=np.empty(block.start.shape),
        slopes=np.empty(prepared.hazards.shape),
        posterior=NOT_WANTED,
        is_skipped=None,
    )
    if block.known:
        _follow_known_paths(block, model, arrays)
    else:
        _, reach = _sum_over_paths(block, model, arrays, factors, rescue_underflows=True, known_reach=reach)

    by_row = held_terms.copy()
    by_row[:, FACTOR] = np.arange(len(by_row))
    scores = np.zeros((len(by_row), block.n_groups, LANES))
    layout = (block.group_stages, block.stage_slots, block.inside)
    design = (block.held, prepared.moving, by_row, by_row[:0])
    chain_scores(*layout, *design, model.states.source, prepared.hazards, arrays.slopes, scores, 0)
    return scores.reshape(len(by_row), -1), reach


def _moving_columns(block: LaneBlock, point: ParameterVector) -> Floats:
    """[slot, column, lane]: the block's own, and then those that curved families make from their coefficients."""
    hazards = point.model.hazards
    if not hazards.remade:
        return block.moving
    by_column = block.moving.transpose(1, 0, 2).reshape(block.moving.shape[1], -1)
    curves = [column.reshape(-1, 1, LANES) for curve in hazards.curves(point.values, by_column) for column in curve]
    return np.concatenate([block.moving, *curves], axis=1)


def _follow_known_paths(block: LaneBlock, model: Model, arrays: _BlockArrays) -> None:
    from msm_cli.kernels.known_paths import known_paths

    layout = (block.group_stages, block.stage_slots, block.stage_jumps)
    records = (block.allowed, block.weight, arrays.emission)
    known_paths(*layout, *records, arrays.hazards, model.states.target, arrays.loglik, arrays.slopes)
    if len(arrays.posterior):
        arrays.posterior[:] = members(block.allowed, len(model.graph.states)).transpose(1, 0, 2)


def _sum_over_paths(
    block: LaneBlock,
    model: Model,
    arrays: _BlockArrays,
    factors: Factors | None,
    rescue_underflows: bool,
    known_reach: Reach | None = None,
) -> tuple[int, Reach]:
    """The fast kernel, and then the slow one for the chains that it left.

    Returns how many slots those have, and how far the fast one followed paths.
    """
    from msm_cli.kernels.forward_backward import forward_backward
    from msm_cli.kernels.rates import magnus_rates, magnus_slopes
    from msm_cli.kernels.rescue import rescue

    loglik = arrays.loglik
    rates = magnus_rates(block.stage_slots, block.stage_jumps, arrays.hazards) if block.paired else arrays.hazards
    layout = (block.group_stages, block.stage_slots, block.stage_jumps)
    records = (block.allowed, block.weight, arrays.emission)
    process = (rates, model.states.source, model.states.target, model.states.n_states)
    results = (loglik, arrays.slopes, arrays.posterior)
    to_try = [known_reach] if known_reach else reaches(block, model.states, rates, loglik, arrays.is_skipped)
    for reach in to_try:
        paths = (block.start, reach.inside, reach.enterable, reach.neglected)
        forward_backward(*layout, *paths, *records, *process, *results)

    if arrays.is_skipped is not None:
        loglik[arrays.is_skipped] = 0.0
    if rescue_underflows and not np.isfinite(loglik.sum()):
        loglik[loglik == -np.inf] = np.nan
    rescued = 0
    if np.isnan(loglik.sum()):
        group_slots = np.diff(block.stage_slots[block.group_stages])
        rescued = int(np.isnan(loglik).sum(axis=1) @ group_slots)
        log_emission = factors.log_relative() if factors else NOT_WANTED
        rescue(*layout, block.start, block.enterable, block.allowed, block.weight, log_emission, *process, *results)
    if block.paired and len(arrays.slopes):
        magnus_slopes(block.stage_slots, block.stage_jumps, arrays.hazards, arrays.slopes)
    return rescued, reach
