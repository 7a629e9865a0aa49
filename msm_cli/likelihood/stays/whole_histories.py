"""Each subject's log L by cohorts, for ratios of likelihoods: accurate at an estimate, and quick at draws near it."""

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.stays.choice import check_for_cohorts
from msm_cli.likelihood.stays.cohort_batch import CohortBatch
from msm_cli.likelihood.stays.cohort_likelihood import cohort_likelihood, ever_finer_cells
from msm_cli.model.model import Model
from msm_cli.refining import refine

# In -2 log L, on average over the subjects.
ACCURACY = 1e-4
DRAW_ACCURACY = 2e-2  # draws take coarser cells, corrected by their error at the estimate


class WholeHistories:
    def __init__(self, model: Model, panel: Panel, free: Floats) -> None:
        check_for_cohorts(model, panel)
        self.model = model
        point = ParameterVector(model, free)

        def mean_size(errors: Floats) -> float:
            return float(np.abs(errors).mean())

        first_guess = cohort_likelihood(model, panel).cohort_batches
        attempts = ever_finer_cells(first_guess, point, np.ones(panel.n_subjects), mean_size, ACCURACY)
        refined = refine(attempts, ACCURACY, DRAW_ACCURACY)
        self.batches = (refined.rough or refined.best).version
        self.error = refined.best.error
        self.pieces = sum(batch.pieces for batch in self.batches)
        with np.errstate(invalid="ignore"):
            correction = _logliks(refined.best.version, point) - _logliks(self.batches, point)
        self.correction = np.where(np.isfinite(correction), correction, 0.0)

    def __call__(self, free: Floats) -> Floats:
        """[subject]"""
        with np.errstate(all="ignore"):
            return _logliks(self.batches, ParameterVector(self.model, free)) + self.correction


def _logliks(batches: tuple[CohortBatch, ...], point: ParameterVector) -> Floats:
    return np.concatenate([batch.unit_logliks(point) for batch in batches])
