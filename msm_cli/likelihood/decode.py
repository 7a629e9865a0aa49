"""The true states behind the records: their posterior at each row, and the most likely path."""

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from msm_cli.arrays import Floats, Ints, is_single, members, ragged
from msm_cli.kernels import LANES
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.chains import NO_RECORD, Stages, Units, panel_stages, passage, plain_units
from msm_cli.likelihood.copies.posteriors import likeliest_point, weighted_points
from msm_cli.likelihood.likelihood import Likelihood, subject_batches
from msm_cli.likelihood.onsets.nodes import OnsetUnits
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.refine import refined
from msm_cli.likelihood.stays.cohort_likelihood import CohortLikelihood
from msm_cli.likelihood.stays.posteriors import cohort_likeliest_path, cohort_state_probabilities
from msm_cli.spec.graph import StateGraph

EDGE_ERROR = 1e-4  # allowed in -2 log L, on average over the edges


@dataclass(frozen=True)
class Trellis:
    """Arrays by edge. An edge joins a state at one row to a state at the next; that of a first row, a row to itself."""

    from_row: Ints
    from_state: Ints
    to_row: Ints
    to_state: Ints
    loglik: Floats

    @classmethod
    def joined(cls, parts: list["Trellis"]) -> "Trellis":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class _EdgeStages:
    """A stage for each pair of states that may be at the ends of an uncertain one."""

    stages: Stages
    original: Ints
    from_state: Ints
    to_state: Ints


def state_probabilities(likelihood: Likelihood, free: Floats) -> Floats:
    """[row, state], given all of the subject's records; averaged over their frailty or class, if they have one."""
    if isinstance(likelihood, CohortLikelihood):
        return cohort_state_probabilities(likelihood, free)
    panel = likelihood.panel
    n_states = len(likelihood.model.graph.states)

    def posteriors(point: ParameterVector, weight: Floats, batch: Batch) -> list[tuple[Ints, Floats]]:
        """For each block: rows, and their chains' posteriors times the chains' shares of their units."""
        by_lane = batch.run(point, scores=True, posteriors=True)
        _, chain_share = batch.shares(by_lane)
        lane_share = (chain_share[batch.lanes.chain] * batch.is_real * weight[batch.lane_subject]).reshape(-1, LANES)
        parts = []
        for block, posterior in zip(batch.lanes.blocks, by_lane.posteriors, strict=True):
            share = np.repeat(lane_share[block.groups], np.diff(block.group_stages), axis=0)
            used = (block.record != NO_RECORD) & (share > 0)
            parts.append((block.record[used], posterior.transpose(0, 2, 1)[used] * share[used, None]))
        return parts

    total = np.zeros((len(panel.time), n_states))
    for point, weight in weighted_points(likelihood, free):
        for parts in likelihood.map_batches(partial(posteriors, point, weight)):
            for rows, probabilities in parts:
                np.add.at(total, rows, probabilities)
    known = is_single(panel.possible)
    total[known] = members(panel.possible[known], n_states).T
    return total / total.sum(axis=1, keepdims=True)


def likeliest_path(likelihood: Likelihood, free: Floats, probabilities: Floats) -> Ints:
    """The state at each row (Viterbi 1967). This is not each row's most probable state taken alone.

    With a frailty or classes, it is the path of the subject's likeliest copy.
    """
    if isinstance(likelihood, CohortLikelihood):
        return cohort_likeliest_path(likelihood, free, probabilities)
    point = likeliest_point(likelihood, free)
    panel = likelihood.panel
    candidates = (probabilities > 0) @ (1 << np.arange(probabilities.shape[1]))
    onsets = onset_method(likelihood.model.spec).onsets(likelihood.model, panel)
    batches = subject_batches(panel.n_subjects)
    trellis = Trellis.joined([_trellis(likelihood, point, candidates, onsets, subjects) for subjects in batches])
    visit = np.arange(len(panel.time)) - panel.starts[panel.subject]
    best, came_from = _best_paths(trellis, probabilities, visit)

    path = best.argmax(axis=1)
    rows = panel.last_rows
    for _ in range(visit.max()):
        rows = rows[visit[rows] > 0]
        path[rows - 1] = came_from[rows, path[rows]]
        rows = rows - 1
    return path


def _best_paths(trellis: Trellis, probabilities: Floats, visit: Ints) -> tuple[Floats, Ints]:
    """By [row, state]: log L of the best path that ends there, and its state a row before.

    best[row, new] = the maximum over old of best[row - 1, old] + log L of the edge, for all subjects a visit at a time.
    """
    best = np.where(probabilities > 0, 0.0, -np.inf)
    is_first = trellis.from_row == trellis.to_row
    best[trellis.to_row[is_first], trellis.to_state[is_first]] = trellis.loglik[is_first]
    came_from = np.zeros(best.shape, np.int64)
    came_from[1:] = probabilities[:-1].argmax(axis=1)[:, None]  # right where no edge is needed, as both ends are known

    later = np.flatnonzero(~is_first)
    later = later[np.argsort(visit[trellis.to_row[later]], kind="stable")]
    for edges in np.split(later, np.flatnonzero(np.diff(visit[trellis.to_row[later]])) + 1):
        total = best[trellis.from_row[edges], trellis.from_state[edges]] + trellis.loglik[edges]
        order = np.argsort(total)  # of several edges to one place, the last written is then the best
        edges = edges[order]
        rows = trellis.to_row[edges]
        best[rows] = -np.inf
        best[rows, trellis.to_state[edges]] = total[order]
        came_from[rows, trellis.to_state[edges]] = trellis.from_state[edges]
    return best, came_from


def _trellis(
    likelihood: Likelihood, point: ParameterVector, candidates: Ints, onsets: Onsets | None, subjects: slice
) -> Trellis:
    model = likelihood.model
    if onsets is None:
        known = panel_stages(model, likelihood.panel, subjects)
        tails = known.take(np.zeros(0, np.int64))
    else:
        known, tails = onsets.split(subjects, onsets.first_entry_or_nan)
    plain = _edge_stages(model.graph, known, candidates)
    in_tails = _edge_stages(model.graph, tails, candidates)

    # What follows an entry depends on its time, so the edge that enters takes the likelihood of all the rest.
    units: Units = plain_units(likelihood.panel, plain.stages)
    before_entry = np.zeros(0, bool)
    if onsets is not None:
        before_entry = in_tails.stages.initial & onsets.late == 0
        if before_entry.any():
            onward = _with_the_rest(onsets, tails, in_tails.stages.take(before_entry), in_tails.original[before_entry])
            units = OnsetUnits(onsets, plain.stages, onsets.routes(onward, np.ones(before_entry.sum())))
    has_unit = np.append(np.ones(len(plain.stages), bool), before_entry)
    loglik = np.zeros(len(has_unit))
    if has_unit.any():
        loglik[has_unit] = _unit_logliks(likelihood, point, units)

    stages = plain.stages.followed_by(in_tails.stages)
    return Trellis(
        from_row=stages.row,
        from_state=np.append(plain.from_state, in_tails.from_state),
        to_row=stages.record,
        to_state=np.append(plain.to_state, in_tails.to_state),
        loglik=loglik,
    )


def _edge_stages(graph: StateGraph, stages: Stages, candidates: Ints) -> _EdgeStages:
    """candidates[row] are the states that have any posterior probability."""
    uncertain = np.flatnonzero(~(is_single(candidates[stages.row]) & is_single(candidates[stages.record])))
    before = members(candidates[stages.row[uncertain]], len(graph.states)).T
    after = members(candidates[stages.record[uncertain]], len(graph.states)).T
    which, old, new = np.nonzero(before[:, :, None] & after[:, None, :])
    original = uncertain[which]
    pairs = replace(stages.take(original), chain=np.arange(len(original)), initial=1 << old, allowed=1 << new)
    _, possible_at_end = passage(graph, pairs)
    feasible = possible_at_end != 0
    return _EdgeStages(pairs.take(feasible).renumbered(), original[feasible], old[feasible], new[feasible])


def _with_the_rest(onsets: Onsets, tails: Stages, edges: Stages, original: Ints) -> Stages:
    """A chain for each of these edges in the tails: its stage and, if it enters a timed state, the rest of its tail."""
    stages_left = tails.chain_stages[tails.chain[original] + 1] - original
    edge, place = ragged(np.where(edges.allowed & onsets.late, stages_left, 1))
    stages = tails.take(original[edge] + place)
    onward = edges.allowed[edge] | np.where(place > 0, onsets.graph.absorbing, 0)
    initial = np.where(place > 0, onward, edges.initial[edge]) & stages.initial
    return replace(stages, chain=edge, initial=initial, allowed=stages.allowed & onward)


def _unit_logliks(likelihood: Likelihood, point: ParameterVector, units: Units) -> Floats:
    batch = Batch(likelihood.model, likelihood.panel, units)
    weights = np.ones(likelihood.panel.n_subjects)
    with np.errstate(all="ignore"):
        batch, _ = refined(batch, point, weights, EDGE_ERROR * len(units.subject), keep=False)
        return batch.unit_logliks(point)
