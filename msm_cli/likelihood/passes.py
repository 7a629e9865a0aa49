"""Running the kernels over laid-out chains."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, members
from msm_cli.kernels import LANES
from msm_cli.likelihood.lanes import LaneBlock, Lanes
from msm_cli.model.model import Model

NOTHING = np.empty((0, 0, LANES))


class ParameterVector:
    """A parameter vector, in the forms that the kernels need.

    Scores come out by hazard term, then by coefficient of the record models: `jacobian` carries them to `free`.
    """

    def __init__(self, model: Model, free: Floats) -> None:
        self.model = model
        self.values = model.parameters.expand(free)
        self.factors = model.hazards.factors(self.values)
        self.n_scores = len(self.factors) + len(self.values) - len(model.hazards.coefficients)

    def jacobian(self) -> Floats:
        by_free, hazards = self.model.parameters.jacobian(self.values), self.model.hazards
        size = len(hazards.coefficients)
        return np.concatenate([hazards.jacobian(self.values) @ by_free[:size], by_free[size:]])


@dataclass(frozen=True)
class Pass:
    loglik: Floats  # by lane
    scores: Floats  # [score, lane]
    posteriors: list[Floats]  # for each block, [stage, state, lane]
    rescued: int  # slots that took the slow way


def run(lanes: Lanes, point: ParameterVector, scores: bool, posteriors: bool = False, underflows: bool = True) -> Pass:
    """Without `underflows`, a chain with a factor below 1e-250 is left at log L = -inf, and its scores mean nothing."""
    groups = len(lanes.chain) // LANES
    loglik = np.empty((groups, LANES))
    found = np.zeros((point.n_scores if scores else 0, groups, LANES))
    by_block = (_run_block(block, point, loglik, found, posteriors, underflows) for block in lanes.blocks)
    states, rescued = zip(*by_block, strict=True)
    return Pass(loglik.ravel(), found.reshape(len(found), groups * LANES), list(states), sum(rescued))


def _run_block(
    block: LaneBlock,
    point: ParameterVector,
    all_loglik: Floats,
    scores: Floats,
    wants_posterior: bool,
    underflows: bool,
) -> tuple[Floats, int]:
    # Imported late: numba takes a third of a second to load, and `msm check` does not need it.
    from msm_cli.kernels.forward_backward import forward_backward
    from msm_cli.kernels.known_paths import known_paths
    from msm_cli.kernels.rates import chain_scores, magnus_rates, magnus_slopes, weighted_hazards
    from msm_cli.kernels.rescue import rescue

    model = point.model.hazards
    n_states, source, target = len(point.model.graph.states), model.source, model.target
    groups = slice(block.first_group, block.first_group + len(block.start))
    loglik, shape = all_loglik[groups], (block.group_stages, block.stage_slots, block.stage_jumps)

    moving = block.moving
    if model.curved:
        by_column = moving.transpose(1, 0, 2).reshape(moving.shape[1], -1)
        curves = [column.reshape(-1, 1, LANES) for curve in model.curves(point.values, by_column) for column in curve]
        moving = np.concatenate([moving, *curves], axis=1)
    columns = (block.held, moving, model.held_terms, model.moving_terms)
    hazards = weighted_hazards(block.stage_slots, block.inside, block.weight, *columns, point.factors, source)
    emission, fill_scores = block.emissions.at(point.values) if block.emissions else (NOTHING, None)
    slopes = np.empty(hazards.shape) if len(scores) else NOTHING
    posterior, rescued = NOTHING, 0
    wants_posterior = wants_posterior or (fill_scores is not None and len(scores) > 0)

    if block.known:
        known_paths(*shape, block.allowed, block.weight, emission, hazards, target, loglik, slopes)
        if wants_posterior:
            posterior = members(block.allowed, n_states).transpose(1, 0, 2).astype(float)
    else:
        if wants_posterior:
            posterior = np.empty((len(block.allowed), n_states, LANES))
        rates = magnus_rates(block.stage_slots, block.stage_jumps, hazards) if block.paired else hazards
        rest = (block.allowed, block.weight, emission, rates, source, target, n_states, loglik, slopes, posterior)
        forward_backward(*shape, block.start, block.inside, block.enterable, *rest)
        if underflows and not np.isfinite(loglik.sum()):
            loglik[loglik == -np.inf] = np.nan
        if np.isnan(loglik.sum()):
            rescued = int(np.isnan(loglik).sum(axis=1) @ np.diff(block.stage_slots[block.group_stages]))
            rescue(*shape, block.start, block.enterable, *rest)
        if block.paired and len(scores):
            magnus_slopes(block.stage_slots, block.stage_jumps, hazards, slopes)

    if len(scores):
        chain_scores(*shape[:2], block.inside, *columns, source, hazards, slopes, scores, block.first_group)
        if fill_scores:
            fill_scores(posterior, block.group_stages, scores[point.n_scores - len(point.values) :, groups])
    return posterior, rescued
