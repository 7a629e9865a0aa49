"""`onset.method: em`: those first seen ill are given their expected onset, and the model is fitted again.

They are left out of the first fit. After each fit their onset is set to E(w | well at `healthy_at`, ill at the first
row), until it settles. Their later rows play no part in that mean, so this maximises no likelihood.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats, sum_by
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.chains import Stages, Units, plain_units
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.likelihoods import Factor, units_with_tails
from msm_cli.likelihood.onsets.method import SemiMarkovMethod
from msm_cli.likelihood.onsets.posterior import first_states, onset_posterior
from msm_cli.likelihood.onsets.routes import Onsets

SETTLED = 1e-5  # the change in the imputed times, as a share of their windows, at which refitting stops


class ConditionalMean(SemiMarkovMethod):
    name = "em"
    maximises_likelihood = False
    healthy_at_is_data = True
    description = (
        "For subjects first seen ill, the time of onset was set to its conditional mean and the model refitted until "
        "the estimates settled; the information ignores that imputation. Other unknown times of onset were integrated "
        "out."
    )
    bias = (
        "is biased towards no duration effect, and its standard errors ignore the imputed "
        "onsets: take intervals from a bootstrap."
    )

    def build(self, onsets: Onsets, jobs: int) -> Likelihood:
        panel = onsets.panel
        left_out = []

        def units_of(subjects: slice) -> Units:
            known, tails = onsets.split(subjects, onsets.first_entry)
            waits = onsets.unknown_first[panel.subject[known.row]] & (known.record != known.row)
            left_out.append(known.take(waits).renumbered())
            return units_with_tails(onsets, known.take(~waits).renumbered(), [Factor([tails])])

        others = Likelihood.of(onsets.model, panel, units_of, jobs=1)  # one thread keeps `left_out` in order
        ill = functools.reduce(Stages.followed_by, left_out)
        if not len(ill):
            return replace(others, jobs=jobs)
        prior = first_states(onsets, jobs)
        return ExpectedOnsets(
            others.model, panel, others.batches, others.weights, jobs, onsets=onsets, prior=prior, ill=ill
        )


@dataclass(frozen=True, kw_only=True)
class ExpectedOnsets(Likelihood):
    """Those first seen ill make the last batch, once they have been given onsets."""

    onsets: Onsets
    prior: Likelihood  # of their first states
    ill: Stages  # theirs, with durations as if each had entered at their first row
    onset: Floats | None = None  # [subject]

    def settled(self, free: Floats) -> Likelihood:
        panel = self.panel
        prior = self.prior.adapted(free)
        subject, time, probability = onset_posterior(prior, free)
        onset = sum_by(subject, time * probability, panel.n_subjects)
        if self._has_settled(onset):
            return self
        already_ill_for = panel.time[panel.first_rows] - onset
        ill = replace(self.ill, duration=self.ill.duration + already_ill_for[panel.subject[self.ill.row]])
        others = self.batches
        resolution = None
        if self.onset is not None:
            others = self.batches[:-1]
            resolution = self.batches[-1].resolution if self.batches[-1].refinable else None
        batch = Batch(self.model, panel, plain_units(panel, ill), resolution)
        return replace(self, batches=(*others, batch), prior=prior, onset=onset)

    def _has_settled(self, onset: Floats) -> bool:
        panel = self.panel
        if self.onset is None or panel.healthy_at is None:
            return False
        ill = self.onsets.unknown_first
        window = panel.time[panel.first_rows] - panel.healthy_at
        return bool((np.abs(onset - self.onset)[ill] / window[ill]).max() < SETTLED)
