"""`msm test`"""

import pandas as pd

from msm_cli.api.sources import FitSource, open_fit
from msm_cli.diagnose.testing.all_tests import TITLE
from msm_cli.notices import heeding_quiet
from msm_cli.parallel.tasks import Workers
from msm_cli.report.formatted.section import described
from msm_cli.results.fitted_data import DataSource
from msm_cli.results.tests_of_fit import fit_tests


@heeding_quiet()
def test(fit: FitSource, data: DataSource | None = None, *, jobs: int | None = None) -> pd.DataFrame:
    """Joint tests of covariates, and score tests of assumptions. `attrs["notes"]` says why any is left out."""
    results = open_fit(fit)
    found = fit_tests(results, data, Workers(jobs))
    table = described(found.table, results.fitted, TITLE, notes=found.notes)
    table.attrs["notes"] = found.notes
    return table
