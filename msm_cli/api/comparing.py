"""`msm compare`"""

import pandas as pd

from msm_cli.api.sources import FitSource, open_fit
from msm_cli.errors import InputError
from msm_cli.notices import warn
from msm_cli.results.comparing import compare_results


def compare(*fits: FitSource) -> pd.DataFrame:
    """A row for each fit: AIC, BIC, and the likelihood-ratio test against the next smaller model."""
    if len(fits) < 2:
        raise InputError("Give two or more fits to compare.")
    table, notices = compare_results([open_fit(fit) for fit in fits])
    warn(notices)
    return table
