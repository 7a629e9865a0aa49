"""Which copy each subject is, given all their rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.copies.copy_batch import CopyBatch
from msm_cli.likelihood.copies.selection import first_states_of, membership_of
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.model.model import Model

LEAST_PROBABILITY = 1e-9  # a copy that is less likely is left out of an average


@dataclass(frozen=True)
class CopyPosteriors:
    level: int  # of the quadrature
    probability: Floats  # [copy, subject]
    first_state: Ints  # [subject]

    @classmethod
    def of(cls, likelihood: Likelihood, free: Floats) -> "CopyPosteriors":
        """On the finest of its batches' quadratures. A subject with nothing in the likelihood keeps the prior."""
        part = likelihood.model.heterogeneity
        assert part
        panel = likelihood.panel
        point = likelihood.point(free)
        batches = [batch for batch in likelihood.batches if isinstance(batch, CopyBatch)]
        level = max((batch.level for batch in batches), default=0)
        everyone = np.arange(panel.n_subjects)
        probability = np.exp(part.log_weights(point.values, membership_of(part, panel, everyone), level))
        with np.errstate(all="ignore"):
            for batch in batches:
                probability[:, batch.members] = batch.at_level(level).mixed(point, scores=False).posterior
        return cls(level, probability, first_states_of(part, panel, everyone))

    def shifts(self, point: ParameterVector, copy: Ints) -> Floats:
        """[subject, arrow], for copy[subject]."""
        part = point.model.heterogeneity
        assert part
        states = range(len(point.model.graph.states))
        by_first_state = np.array([part.shifts(point.values, state, self.level) for state in states])
        return by_first_state[self.first_state, copy]


def copy_posteriors(model: Model, panel: Panel, free: Floats) -> CopyPosteriors:
    from msm_cli.likelihood.onsets.registry import onset_method  # whose methods average over copies

    return CopyPosteriors.of(onset_method(model.spec).exact_likelihood(model, panel).adapted(free), free)


def weighted_points(likelihood: Likelihood, free: Floats) -> Iterator[tuple[ParameterVector, Floats]]:
    """Each copy's parameters, with its posterior probability by subject. A plain model has one, of weight 1."""
    point = likelihood.point(free)
    if likelihood.model.heterogeneity is None:
        yield point, np.ones(likelihood.panel.n_subjects)
        return
    posteriors = CopyPosteriors.of(likelihood, free)
    for number, probability in enumerate(posteriors.probability):
        counts = probability > LEAST_PROBABILITY
        if counts.any():
            shifts = posteriors.shifts(point, np.full(len(probability), number))
            yield point.shifted(np.where(counts[:, None], shifts, 0.0)), np.where(counts, probability, 0.0)


def likeliest_point(likelihood: Likelihood, free: Floats) -> ParameterVector:
    """The parameters, with each subject as their likeliest copy."""
    point = likelihood.point(free)
    if likelihood.model.heterogeneity is None:
        return point
    posteriors = CopyPosteriors.of(likelihood, free)
    return point.shifted(posteriors.shifts(point, posteriors.probability.argmax(axis=0)))
