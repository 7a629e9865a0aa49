"""`msm compare`"""

import pandas as pd

from msm_cli.api.sources import FitSource, open_fit
from msm_cli.diagnose.comparison import Candidate, comparison
from msm_cli.errors import InputError
from msm_cli.notices import warn


def compare(*fits: FitSource) -> pd.DataFrame:
    """A row for each fit: AIC, BIC, and the likelihood-ratio test against the next smaller model."""
    if len(fits) < 2:
        raise InputError("Give two or more fits to compare.")
    opened = [open_fit(fit) for fit in fits]
    names = [str(results.folder or results.summary["title"]) for results in opened]
    names = [f"{name} ({number})" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]
    named = list(zip(names, opened, strict=True))
    candidates = [Candidate(name, results.summary, results.fitted.spec) for name, results in named]
    table, cautions = comparison(candidates, [results.fitted.model for results in opened])
    warn([*(f"{name}: {text}" for name, results in named for text in results.fitted.caveats), *cautions])
    return table
