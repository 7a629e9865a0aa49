"""Names that have moved to the modules beside this one."""

from msm_cli.likelihood.onsets.likelihoods import completed, integrated
from msm_cli.likelihood.onsets.posterior import first_states, onset_posterior
from msm_cli.likelihood.onsets.windows import Windows, windows

__all__ = ["Windows", "completed", "first_states", "integrated", "onset_posterior", "windows"]
