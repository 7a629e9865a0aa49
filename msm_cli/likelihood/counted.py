"""The likelihood of subjects who are repeated by `data.count`, computed once for each history."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats, Ints, sum_by
from msm_cli.data.panel import Panel
from msm_cli.likelihood.likelihood import Likelihood


@dataclass(frozen=True, kw_only=True)
class CountedLikelihood(Likelihood):
    """Its `panel` has every copy. Its `batches` and `weights` have each history once, weighing as all its copies."""

    history: Ints  # of each subject

    @classmethod
    def from_histories(cls, panel: Panel, likelihood_of: Callable[[Panel], Likelihood]) -> "CountedLikelihood":
        assert panel.is_copy is not None
        history = np.cumsum(~panel.is_copy) - 1
        distinct = likelihood_of(replace(panel.without_copies(), weight=sum_by(history, panel.weight, history[-1] + 1)))
        return cls(distinct.model, panel, distinct.batches, distinct.weights, distinct.jobs, history=history)

    def by_subject(self, free: Floats) -> tuple[Floats, Floats]:
        loglik, scores = super().by_subject(free)
        return loglik[self.history], scores[self.history]

    def resampled(self, multiplicity: Floats) -> Likelihood:
        return replace(self, weights=sum_by(self.history, self.panel.weight * multiplicity, len(self.weights)))
