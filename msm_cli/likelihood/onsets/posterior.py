"""The posterior of the times of unseen entries: each node's share of its integral."""

from functools import partial

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.chains import Units
from msm_cli.likelihood.copies.posteriors import weighted_points
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.likelihoods import Factor, among, units_with_tails
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.likelihood.passes import ParameterVector


def onset_posterior(likelihood: Likelihood, free: Floats, shifts: Floats | None = None) -> tuple[Ints, Floats, Floats]:
    """Masses at the nodes of the quadrature: their subjects, times and probabilities.

    They are averaged over any frailty or class, unless its shifts[subject, arrow] are known.
    """

    def masses(point: ParameterVector, weight: Floats, batch: Batch) -> tuple[Ints, Floats, Floats]:
        if batch.mixture is None:
            return np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        _, share = batch.shares(batch.run(point, scores=False))
        share = share * weight[batch.subject[batch.unit]]
        entered = (share > 0) & ~np.isnan(batch.mixture.onset)
        return batch.subject[batch.unit[entered]], batch.mixture.onset[entered], share[entered]

    if shifts is None:
        points = weighted_points(likelihood, free)
    else:
        points = iter([(likelihood.point(free).shifted(shifts), np.ones(len(shifts)))])
    parts: list[tuple[Ints, Floats, Floats]] = []
    for point, weight in points:
        parts += likelihood.map_batches(partial(masses, point, weight))
    subject, time, probability = map(np.concatenate, zip(*parts, strict=True))
    return subject, time, probability


def first_states(onsets: Onsets, jobs: int) -> Likelihood:
    """P(ill at the first row | well at `healthy_at`) for those first seen ill. Its posterior ignores later rows."""
    no_stages = onsets.before_entry(np.zeros(0, np.int64))

    def units_of(subjects: slice) -> Units:
        before_entry = onsets.before_entry(among(onsets.unknown_first, subjects))
        return units_with_tails(onsets, no_stages, [Factor([before_entry])])

    return Likelihood.of(onsets.model, onsets.panel, units_of, jobs)
