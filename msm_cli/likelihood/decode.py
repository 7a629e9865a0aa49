"""The true states behind the records: their posterior at each row, and the most likely path."""

from dataclasses import replace

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, is_single, members, ragged
from msm_cli.kernels import LANES
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.chains import NO_RECORD, Stages, Units, panel_stages, passage, plain_units
from msm_cli.likelihood.likelihood import Likelihood, subject_batches
from msm_cli.likelihood.onsets.nodes import OnsetUnits
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.likelihood.refine import refined

Edges = tuple[Ints, Ints, Ints, Ints, Floats]  # from a row and state, to a row and state, with this log-likelihood


def state_probabilities(likelihood: Likelihood, free: Floats) -> Floats:
    """[row, state], given all of the subject's records."""
    panel, point = likelihood.panel, likelihood.point(free)
    result = np.zeros((len(panel.time), len(likelihood.model.graph.states)))

    def work(batch: Batch) -> list[tuple[Ints, Floats]]:
        found = batch.run(point, True, True)
        shares = (batch.shares(found)[1][batch.lanes.chain] * batch.is_real).reshape(-1, LANES)
        parts = []
        for block, posterior in zip(batch.lanes.blocks, found.posteriors, strict=True):
            share = np.repeat(shares[block.first_group :][: len(block.start)], np.diff(block.group_stages), axis=0)
            used = (block.record != NO_RECORD) & (share > 0)
            parts.append((block.record[used], posterior.transpose(0, 2, 1)[used] * share[used, None]))
        return parts

    for parts in likelihood.each(work):
        for rows, probabilities in parts:
            np.add.at(result, rows, probabilities)
    known = is_single(panel.possible)
    result[known] = members(panel.possible[known], result.shape[1]).T
    return result / result.sum(axis=1, keepdims=True)


def likeliest_path(likelihood: Likelihood, free: Floats, probabilities: Floats) -> Ints:
    """The state at each row, by Viterbi's algorithm. This is not each row's most probable state taken alone."""
    panel = likelihood.panel
    candidates = (probabilities > 0) @ (1 << np.arange(probabilities.shape[1]))
    onsets = Onsets(likelihood.model, panel) if likelihood.model.spec.semi_markov else None
    parts = [_edges(likelihood, free, candidates, onsets, subjects) for subjects in subject_batches(panel.n_subjects)]
    row, old, record, new, weight = map(np.concatenate, zip(*parts, strict=True))

    score = np.where(probabilities > 0, 0.0, -np.inf)
    first = row == record
    score[record[first], new[first]] = weight[first]
    came_from = np.zeros(score.shape, np.int64)
    came_from[1:] = probabilities[:-1].argmax(axis=1)[:, None]
    place = np.arange(len(panel.time)) - panel.starts[panel.subject]
    edges = np.flatnonzero(~first)[np.argsort(place[record[~first]], kind="stable")]
    for at in np.split(edges, np.flatnonzero(np.diff(place[record[edges]])) + 1):
        total = score[row[at], old[at]] + weight[at]
        at, total = at[order := np.argsort(total)], total[order]
        score[record[at]] = -np.inf
        score[record[at], new[at]], came_from[record[at], new[at]] = total, old[at]  # the last written is the best

    path = score.argmax(axis=1)
    rows = panel.last_rows
    while len(rows := rows[place[rows] > 0]):
        path[rows - 1] = came_from[rows, path[rows]]
        rows = rows - 1
    return path


def _between_candidates(likelihood: Likelihood, stages: Stages, candidates: Ints) -> tuple[Stages, Ints, Ints, Ints]:
    """A stage for each possible pair of states at the ends of an uncertain one; which one, and the two states."""
    graph = likelihood.model.graph
    before, after = (members(candidates[rows], len(graph.states)).T for rows in (stages.row, stages.record))
    uncertain = ~(is_single(candidates[stages.row]) & is_single(candidates[stages.record]))
    index = np.flatnonzero(uncertain)
    which, old, new = np.nonzero(before[index, :, None] & after[index, None, :])
    pairs = replace(stages.take(index[which]), chain=np.arange(len(which)), initial=1 << old, allowed=1 << new)
    feasible: Bools = passage(graph, pairs)[1] != 0
    return pairs.take(feasible).renumbered(), index[which][feasible], old[feasible], new[feasible]


def _edges(likelihood: Likelihood, free: Floats, candidates: Ints, onsets: Onsets | None, subjects: slice) -> Edges:
    model, panel = likelihood.model, likelihood.panel
    if onsets is None:
        known = panel_stages(model, panel, subjects)
        tails = known.take(np.zeros(0, np.int64))
    else:
        known, tails = onsets.split(subjects, np.where(onsets.unknown_first, np.nan, onsets.first_entry))
    plain, _, plain_old, plain_new = _between_candidates(likelihood, known, candidates)
    pairs, index, old, new = _between_candidates(likelihood, tails, candidates)
    weight, scored = np.zeros(len(plain) + len(pairs)), np.ones(len(plain) + len(pairs), bool)
    plan: Units = plain_units(panel, plain)
    if onsets is not None and (entering := pairs.initial & onsets.late == 0).any():
        # What follows an entry depends on its time, so the edge that enters takes the likelihood of all the rest.
        scored[len(plain) :] = entering
        pairs_in, index = pairs.take(entering), index[entering]
        rest = np.where(pairs_in.allowed & onsets.late, tails.chain_stages[tails.chain[index] + 1] - index, 1)
        edge, step = ragged(rest)
        stages = tails.take(index[edge] + step)
        onward = pairs_in.allowed[edge] | np.where(step > 0, model.graph.absorbing, 0)
        initial = np.where(step > 0, onward, pairs_in.initial[edge]) & stages.initial
        stages = replace(stages, chain=edge, initial=initial, allowed=stages.allowed & onward)
        plan = OnsetUnits(onsets, plain, onsets.routes(stages, np.ones(len(rest))))
    elif onsets is not None:
        scored[len(plain) :] = False
    if scored.any():
        point, batch = likelihood.point(free), Batch(model, panel, plan)
        with np.errstate(all="ignore"):
            batch, _ = refined(batch, point, np.ones(panel.n_subjects), 1e-4 * scored.sum(), False)
            weight[scored] = batch.unit_logliks(point)
    both = plain.followed_by(pairs)
    return both.row, np.append(plain_old, old), both.record, np.append(plain_new, new), weight
