"""`onset.method: integrate`: the exact likelihood, given each subject's first state.

It is a quadrature over one time of entry where that is enough, and otherwise follows cohorts.
"""

from msm_cli.data.panel import Panel
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.likelihoods import integrated
from msm_cli.likelihood.onsets.method import SemiMarkovMethod
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.likelihood.stays.choice import check_for_cohorts, needs_cohorts
from msm_cli.likelihood.stays.cohort_likelihood import cohort_likelihood
from msm_cli.model.model import Model


class Integrate(SemiMarkovMethod):
    name = "integrate"
    description = "Unknown times of entry to a state were integrated out of the likelihood."

    def follows_cohorts(self, model: Model, panel: Panel) -> bool:
        return needs_cohorts(model, panel)

    def likelihood(self, model: Model, panel: Panel, jobs: int = 1) -> Likelihood:
        if not needs_cohorts(model, panel):
            return super().likelihood(model, panel, jobs)
        check_for_cohorts(model, panel)
        return cohort_likelihood(model, panel, jobs)

    def exact_likelihood(self, model: Model, panel: Panel) -> Likelihood:
        if needs_cohorts(model, panel):
            return self.likelihood(model, panel)
        return super().exact_likelihood(model, panel)

    def build(self, onsets: Onsets, jobs: int) -> Likelihood:
        return integrated(onsets, jobs)
