"""The Hessian among the held terms, in a number of passes that does not grow with the number of covariates.

If a column x keeps its value along a chain, its term only shifts the log-hazard of its arrow r, and so

    d score / d factor = x * d score / d log q_r.

One forward difference in log q_r then serves all of that arrow's terms. A column that changes along some chain is a
level, which is served likewise, plus deviations from it, which take a pass of their own in that chain's block alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels import LANES
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.folding import ARROW, COLUMN, TERM
from msm_cli.likelihood.lanes import LaneBlock
from msm_cli.likelihood.passes import ParameterVector, PreparedBlock, held_scores, prepared_blocks
from msm_cli.model.hazards.terms import ONES
from msm_cli.model.model import Model

STEP = 1e-6  # of the differences that give the Hessian, in a log-hazard
NEGLIGIBLE = 1e-10  # a score by a log-hazard: an arrow that matters less to every chain is lost in their rounding
OFF_BALANCE = 1e-3  # in a log-hazard: a shift after which a score that was 0 by balance is far from negligible


@dataclass(frozen=True)
class Nudge:
    """A change in one arrow's log-hazard. The effect of a term is the sum of the nudges, times its loadings."""

    arrow: int
    shape: Floats | float  # [slot, lane]: at most 1 in size
    terms: Ints  # rows of the block's table of held terms
    loadings: Floats  # [term, group, lane]


def passes_needed(batch: Batch) -> float:
    """The most passes that `held_information` makes over a slot, on average."""
    slots = [len(block.weight) for block in batch.lanes.blocks]
    passes = []
    for block in batch.lanes.blocks:
        table = block.held_terms(batch.model)
        is_open = _is_open(block, table, batch.model)
        _, deviations = _levels_and_deviations(block)
        changes = np.isin(table[:, COLUMN], np.flatnonzero(deviations.any(axis=(0, 2))))
        passes.append(1 + len(np.unique(table[is_open, ARROW])) + np.count_nonzero(is_open & changes))
    return float(np.dot(passes, slots) / max(sum(slots), 1))


def held_information(batch: Batch, point: ParameterVector, weights: Floats) -> Floats:
    """Minus the Hessian as [term, term], with 0 wherever either is not held. Each unit must be one chain."""
    information = np.zeros((len(point.factors), len(point.factors)))
    weight = (weights[batch.lane_subject] * batch.is_real).reshape(-1, LANES)
    with np.errstate(all="ignore"):
        for prepared in prepared_blocks(batch.lanes, point):
            _add_block(information, prepared, batch.model, weight[prepared.block.groups].ravel())
    return information


def _add_block(information: Floats, prepared: PreparedBlock, model: Model, weight: Floats) -> None:
    block = prepared.block
    table = block.held_terms(model)
    own_term = _own_terms(block, table) if block.folding else None
    among_rows = np.zeros((len(table), len(table)))
    scores, reach = held_scores(prepared, model, table)  # [row of the table, lane]
    # Subjects left out of a replicate must not spoil it.
    counts: Bools | slice = slice(None) if np.isfinite(scores).all() else weight > 0

    def scores_with(arrows: int | Ints, shift: Floats | float) -> Floats:
        """With this added to the log-hazards of these arrows."""
        before = prepared.hazards[:, arrows].copy()
        prepared.hazards[:, arrows] *= np.exp(shift)
        shifted_scores, _ = held_scores(prepared, model, table, reach)
        prepared.hazards[:, arrows] = before
        return shifted_scores

    arrows = _arrows_with_scores(block, table, scores)
    # A score is the moves less those expected, so it is also 0 where they balance. One pass shows whether any does.
    doubtful = np.setdiff1d(table[_is_open(block, table, model), ARROW], arrows)
    if len(doubtful):
        arrows = np.union1d(arrows, _arrows_with_scores(block, table, scores_with(doubtful, OFF_BALANCE)))

    for nudge in _nudges(block, table, arrows):
        nudged_scores = scores_with(nudge.arrow, STEP * nudge.shape)
        fall = np.subtract(scores, nudged_scores, out=nudged_scores)[:, counts]
        loadings = (nudge.loadings.reshape(len(nudge.terms), -1) * (weight / STEP))[:, counts]
        if own_term is None:
            among_rows[nudge.terms] += np.dot(loadings, fall.T)  # not `@`: see `in_threads`
        else:
            cells = own_term[nudge.terms, None] * len(information) + own_term
            np.add.at(information.ravel(), cells[..., counts].ravel(), (loadings[:, None] * fall).ravel())
    information[np.ix_(table[:, TERM], table[:, TERM])] += among_rows


def _is_open(block: LaneBlock, table: Ints, model: Model) -> Bools:
    """[row of the table]: whether some chain may be in the state that its arrow leaves."""
    occupied = np.bitwise_or.reduce(block.inside, axis=None)
    return occupied >> model.states.source[table[:, ARROW]] & 1 == 1


def _arrows_with_scores(block: LaneBlock, table: Ints, scores: Floats) -> Ints:
    """Those on which some chain's scores[row of the table, lane] are more than negligible."""
    sizes = np.abs(block.held).max(axis=(0, 2))[table[:, COLUMN], None]
    is_negligible = (np.abs(scores) <= NEGLIGIBLE * sizes).all(axis=1)
    return np.unique(table[~is_negligible, ARROW])


def _nudges(block: LaneBlock, table: Ints, arrows: Ints) -> Iterator[Nudge]:
    levels, deviations = _levels_and_deviations(block)
    largest = np.abs(deviations).max(axis=(0, 2), initial=0.0)  # [column]
    for arrow in arrows.tolist():
        terms = np.flatnonzero(table[:, ARROW] == arrow)
        columns = table[terms, COLUMN]
        yield Nudge(arrow, 1.0, terms, levels[columns])
        for term, column in zip(terms, columns, strict=True):
            if largest[column] > 0:
                shape = np.repeat(deviations[:, column] / largest[column], np.diff(block.stage_slots), axis=0)
                yield Nudge(arrow, shape, np.array([term]), np.full(block.start.shape, largest[column]))


def _levels_and_deviations(block: LaneBlock) -> tuple[Floats, Floats]:
    """The held columns as levels[column, group, lane], plus deviations[stage, column, lane] if any chain is longer."""
    if block.n_stages == block.n_groups:
        return block.held.transpose(1, 0, 2), block.held[:0]
    has_hazards = block.held[:, [ONES]] != 0  # a first row's own stage has none, and its columns are all 0
    highest = np.maximum.reduceat(np.where(has_hazards, block.held, -np.inf), block.group_stages[:-1])
    levels = np.where(np.isfinite(highest), highest, 0.0)
    deviations = block.held - np.repeat(levels, np.diff(block.group_stages), axis=0)
    return levels.transpose(1, 0, 2), deviations * has_hazards


def _own_terms(block: LaneBlock, table: Ints) -> Ints:
    """[row of the table, lane]: the term for which it stands, which for a folded one is that of the subject's level."""
    assert block.folding
    subject = block.subject[block.group_stages[:-1]].ravel()
    own_term = np.repeat(table[:, [TERM]], len(subject), axis=1)
    for first, of_subject in zip(block.folding.firsts, block.folding.own_term, strict=True):
        own_term[table[:, TERM] == first] = of_subject[subject]
    return own_term
