"""`onset.method: integrate`: the exact likelihood, given each subject's first state."""

from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.likelihoods import integrated
from msm_cli.likelihood.onsets.method import SemiMarkovMethod
from msm_cli.likelihood.onsets.routes import Onsets


class Integrate(SemiMarkovMethod):
    name = "integrate"
    description = "Unknown times of entry to a state were integrated out of the likelihood."

    def build(self, onsets: Onsets, jobs: int) -> Likelihood:
        return integrated(onsets, jobs)
