"""From a model and a panel to their likelihood."""

import numpy as np

from msm_cli.data.panel import Panel
from msm_cli.likelihood.counted import CountedLikelihood
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.likelihood.stays.cohort_likelihood import CountedCohortLikelihood
from msm_cli.model.model import Model

WORKING_MEMORY = 2**24  # bytes


def build_likelihood(model: Model, panel: Panel, jobs: int = 1) -> Likelihood:
    """What a fit maximises."""
    _keep_working_memory()
    method = onset_method(model.spec)
    # The other methods give each subject an onset, so every copy must be there.
    if panel.is_copy is not None and method.maximises_likelihood:
        kind = CountedCohortLikelihood if method.follows_cohorts(model, panel) else CountedLikelihood
        return kind.from_histories(panel, lambda distinct: method.likelihood(model, distinct, jobs))
    return method.likelihood(model, panel, jobs)


def _keep_working_memory() -> None:
    """Or else each evaluation hands its arrays back to the system, and spends a third of its time faulting them in.

    glibc keeps up to twice the largest block that was ever freed (mallopt(3)). This one is never touched, so is free.
    """
    np.empty(WORKING_MEMORY, np.uint8)
