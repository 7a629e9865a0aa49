"""`msm decode`"""

from functools import partial

import pandas as pd

from msm_cli.api.sources import FitSource, open_fit
from msm_cli.callers import option
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.checking.external import check_covariates
from msm_cli.errors import InputError
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.notices import heeding_quiet, warn
from msm_cli.predict.decoding import for_each_subject, onset_table, state_table
from msm_cli.predict.subject_posteriors import subject_table
from msm_cli.results.fitted_data import DataSource, about_some_subjects, panel_for


@heeding_quiet()
def decode(
    fit: FitSource, data: DataSource | None = None, *, onsets: bool = False, subjects: bool = False
) -> pd.DataFrame:
    """For each row, the probability of each true state, and the most likely path; or the unseen times of entry.

    With `subjects`, a row for each subject: the posterior of their frailty or their class.
    """
    results = open_fit(fit)
    fitted = results.fitted
    if onsets and not onset_method(fitted.spec).has_onsets:
        reason = "no hazard of this one depends on `time_in_state`"
        raise InputError(f"{option('--onsets')} is for semi-Markov models: {reason}.")
    if subjects and onsets:
        raise InputError(f"{option('--subjects')} and {option('--onsets')} give different tables. Ask for one.")
    if subjects and fitted.model.heterogeneity is None:
        raise InputError(f"{option('--subjects')} is for models with `frailty` or `classes`, and this has neither.")
    panel = panel_for(results, data) if data is None else load_panel(fitted.spec, data, to_decode=True)
    for completed in panel.completed_sets:
        check_covariates(fitted, completed)
    warn(fitted.caveats)
    if panel.checksum != results.typed_summary.data.checksum:
        warn(about_some_subjects(panel))
    if subjects:
        return for_each_subject(panel, partial(subject_table, fitted))
    return for_each_subject(panel, partial(onset_table if onsets else state_table, fitted))
