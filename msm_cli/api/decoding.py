"""`msm decode`"""

import pandas as pd

from msm_cli.api.sources import DataSource, FitSource, open_fit, panel_for
from msm_cli.diagnose.external import check_covariates
from msm_cli.errors import InputError
from msm_cli.notices import warn
from msm_cli.predict.decoding import onset_table, state_table


def decode(fit: FitSource, data: DataSource | None = None, *, onsets: bool = False) -> pd.DataFrame:
    """For each row, the probability of each true state, and the most likely path; or the unseen times of entry."""
    results = open_fit(fit)
    fitted = results.fitted
    if onsets and not fitted.spec.semi_markov:
        raise InputError("--onsets is for semi-Markov models: no hazard of this one depends on `time_in_state`.")
    panel = panel_for(results, data)
    check_covariates(fitted, panel)
    warn(fitted.caveats)
    return (onset_table if onsets else state_table)(fitted, panel)
