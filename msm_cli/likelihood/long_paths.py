"""Leaving out the paths that make too many moves to matter, so that a graph of many states costs little more than few.

The kernel's series is long enough for a path through every state. But between two visits most subjects make a few
moves, and paths with dozens are far less likely than the record itself. So a chain is presumed to have at least some
probability, and paths are left out that together have a negligible share of that. What is left out only lowers L, so
the result shows whether the presumption was safe. If it was not, that result is a safe one for a second pass.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.likelihood.lanes import MANY_STATES, LaneBlock
from msm_cli.model.states import StateSpace

RELATIVE_ERROR = 1e-11  # in a chain's L, as in the kernel's own series
LOG_ONE_STAGE = math.log(1e-7)  # the least probability that is presumed for a chain of one stage
LOG_FURTHER_STAGE = math.log(1e-2)  # and the factor for each further stage


@dataclass(frozen=True)
class Reach:
    """How far the kernel follows paths. The fields are arguments of `forward_backward`."""

    inside: Ints
    enterable: Ints
    neglected: float


def reaches(
    block: LaneBlock, states: StateSpace, rates: Floats, loglik: Floats, is_skipped: Bools | None
) -> Iterator[Reach]:
    """One to try, and another if the loglik[group, lane] that it then gave is too low to trust."""
    if states.n_states < MANY_STATES:
        yield Reach(block.inside, block.enterable, neglected=0.0)
        return
    most_stages = int(np.diff(block.group_stages).max())
    presumed = LOG_ONE_STAGE + (most_stages - 1) * LOG_FURTHER_STAGE
    yield _reach_for(presumed, block, states, rates)

    with np.errstate(all="ignore"):
        log_probability = loglik - _log_ceiling(block, rates)
    is_too_low = log_probability < presumed  # but not if it is NaN, as a stiff chain's is
    if is_skipped is not None:
        is_too_low &= ~is_skipped
    if is_too_low.any():
        yield _reach_for(float(log_probability[is_too_low].min()), block, states, rates)


def _reach_for(log_probability: float, block: LaneBlock, states: StateSpace, rates: Floats) -> Reach:
    """Accurate for chains that are at least this likely. Each slot's series, and each stage's states, omit a share."""
    from msm_cli.kernels.nearby_states import nearby_states

    omissions = np.diff(block.stage_slots[block.group_stages] + block.group_stages).max()
    neglected = float(RELATIVE_ERROR * math.exp(log_probability) / omissions)
    layout = (block.group_stages, block.stage_slots, block.stage_jumps, block.start, block.allowed)
    nearby = nearby_states(*layout, rates, states.source, states.target, states.n_states, neglected)[:, None]
    return Reach(block.inside & nearby, block.enterable & nearby, neglected)


def _log_ceiling(block: LaneBlock, rates: Floats) -> Floats:
    """[group, lane]: a bound on the factors of L that are no probabilities, and so may be far from 1.

    They are the hazards of exact entries, and the number of states in which the chain may begin.
    """
    by_stage = np.zeros(block.allowed.shape)
    if block.stage_jumps.any():
        entries = block.stage_slots[1:][block.stage_jumps] - 1
        by_stage[block.stage_jumps] = np.log(np.where(block.weight[entries] > 0, rates[entries].sum(axis=1), 1.0))
    return np.add.reduceat(by_stage, block.group_stages[:-1]) + np.log(np.bitwise_count(block.start), dtype=float)
