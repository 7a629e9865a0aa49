"""`onset.method: midpoint`: an unseen entry that must have happened is put in the middle of its window."""

from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.likelihoods import completed
from msm_cli.likelihood.onsets.method import SemiMarkovMethod
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.likelihood.onsets.windows import windows


class Midpoint(SemiMarkovMethod):
    name = "midpoint"
    healthy_at_is_data = True
    description = "Each unknown time of onset was taken to be the middle of its interval."
    bias = "treats guessed onsets as known, so it is biased and overconfident."

    def build(self, onsets: Onsets, jobs: int) -> Likelihood:
        return completed(onsets, windows(onsets).midpoints, jobs)
