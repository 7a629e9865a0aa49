"""The true states behind the records, by cohorts: their posterior at each row, and the most likely path.

The states at the rows are no Markov chain, so Viterbi's recursion does not apply. Paths are grown a row at a time:

    P(a path so far, and then state s | records) = P(that path | records) P(s | that path, records),

where the last factor is a posterior with the earlier rows held to the path. The likeliest few are kept (a beam search).
"""

import numpy as np

from msm_cli.arrays import Floats, Ints, is_single, members
from msm_cli.likelihood.chains import NO_RECORD
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.stays.cohort_batch import CohortBatch
from msm_cli.likelihood.stays.cohort_likelihood import CohortLikelihood

BEAM = 8  # paths kept for each subject
LEAST_SHARE = 0.01  # of the likeliest path's probability, for another to be kept
CERTAIN = 1 - 1e-9  # a posterior that leaves no doubt


def cohort_state_probabilities(likelihood: CohortLikelihood, free: Floats) -> Floats:
    """[row, state], given all of the subject's records."""
    panel = likelihood.panel
    point = likelihood.point(free)
    total = members(panel.possible, likelihood.model.states.n_states).T.astype(float)
    for batch in likelihood.cohort_batches:
        record = batch.histories.legs.record
        in_doubt = (record != NO_RECORD) & ~is_single(panel.possible[record])
        total[record[in_doubt]] = batch.run(point, scores=True).posterior[in_doubt].clip(0)
    return total / total.sum(axis=1, keepdims=True)


def cohort_likeliest_path(likelihood: CohortLikelihood, free: Floats, probabilities: Floats) -> Ints:
    """The state at each row. This is not each row's most probable state taken alone."""
    path = probabilities.argmax(axis=1)
    for batch in likelihood.cohort_batches:
        record = batch.histories.legs.record
        open_legs = np.flatnonzero((record != NO_RECORD) & (probabilities[record].max(axis=1) < CERTAIN))
        if len(open_legs):
            path[record[open_legs]] = _beam_search(batch, likelihood.point(free), open_legs)
    return path


def _beam_search(batch: CohortBatch, point: ParameterVector, open_legs: Ints) -> Ints:
    """The state at the end of each of these legs."""
    legs = batch.histories.legs
    n_states = point.model.states.n_states
    subject = legs.subject[open_legs]
    turn = np.arange(len(open_legs)) - np.searchsorted(subject, subject)  # its place among its subject's
    paths = np.zeros((BEAM, len(open_legs)), np.int64)
    chances = np.zeros((BEAM, len(batch.subject)))  # of each subject's paths, relative to the likeliest
    chances[0] = 1.0
    for current in range(turn.max() + 1):
        now = np.flatnonzero(turn == current)
        earlier = np.flatnonzero(turn < current)
        longer = np.zeros((BEAM, n_states, len(now)))
        for rank in np.flatnonzero(chances[:, subject[now]].any(axis=1)):
            allowed = np.ones((len(legs), n_states))
            allowed[open_legs[earlier]] = np.eye(n_states)[paths[rank, earlier]]
            posterior = batch.run(point, scores=True, allowed=allowed).posterior[open_legs[now]]
            longer[rank] = chances[rank, subject[now]] * np.nan_to_num(posterior.T).clip(0, 1)

        candidates = longer.reshape(-1, len(now))
        best = np.argsort(-candidates, axis=0, kind="stable")[:BEAM]
        kept = np.take_along_axis(candidates, best, axis=0) / candidates.max(axis=0)
        chances[:, subject[now]] = np.where(kept >= LEAST_SHARE, kept, 0.0)
        parent = np.repeat(np.arange(BEAM)[:, None], len(batch.subject), axis=1)
        parent[:, subject[now]] = best // n_states
        paths = np.take_along_axis(paths, parent[:, subject], axis=0)
        paths[:, now] = best % n_states
    return paths[0]
