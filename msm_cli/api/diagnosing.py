"""`msm diagnose`"""

import pandas as pd

from msm_cli.api.sources import FitSource, open_fit
from msm_cli.diagnose.checking.check import CheckOptions
from msm_cli.notices import heeding_quiet
from msm_cli.parallel.tasks import Workers
from msm_cli.report.assembly import check_tables, save_diagnosis
from msm_cli.results.diagnosis import diagnose_fit
from msm_cli.results.fitted_data import DataSource


@heeding_quiet()
def diagnose(
    fit: FitSource,
    data: DataSource | None = None,
    *,
    by: str | None = None,
    bootstrap: int = 0,
    influence: int = 0,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Each check's table by its name, and their `verdicts`. If the fit has a folder, they are written there too."""
    results = open_fit(fit)
    options = CheckOptions(by=by, bootstrap=bootstrap, influence=influence, seed=seed)
    diagnosis = diagnose_fit(results, data, options, Workers(jobs, scheduler))
    if results.folder:
        save_diagnosis(results, diagnosis, jobs)
    return check_tables(diagnosis.checks)
