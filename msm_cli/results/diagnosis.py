"""Checking a fit that is already made: against its own data, or against others as an external validation."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from msm_cli import limits
from msm_cli.callers import option
from msm_cli.diagnose.checking.check import Check, CheckOptions
from msm_cli.diagnose.checking.run import run_checks
from msm_cli.diagnose.follow_up import follow_up_table
from msm_cli.errors import InputError
from msm_cli.notices import Notice, warn
from msm_cli.parallel import cores
from msm_cli.parallel.tasks import Workers
from msm_cli.results.destinations import working_in
from msm_cli.results.fitted_data import DataSource, about_other_data, panel_for, was_fitted_to
from msm_cli.results.results import Results


@dataclass(frozen=True)
class Diagnosis:
    checks: list[Check]
    external_data: str | None  # the name of the data, if the model was not fitted to them
    follow_up: pd.DataFrame | None = None  # of the fitted data, for the report's figure of them


def diagnose_fit(results: Results, data: DataSource | None, options: CheckOptions, workers: Workers) -> Diagnosis:
    if options.seed is not None and not 0 <= options.seed <= limits.MAX_SEED:
        raise InputError(f"{option('--seed')} must be from 0 to {limits.MAX_SEED}.")
    remedy = "Copy the folder to where it can be written, and diagnose the copy."
    workers = working_in(results.folder, (), workers, remedy)
    with cores.limited_to(workers.count):
        panel = panel_for(results, data, [options.by] if options.by else ())

    is_external = not was_fitted_to(results, panel)
    options = replace(
        options, external=is_external, state_table=results.state_table, tests=results.typed_summary.converged
    )
    checks = run_checks(results.fitted, panel, options, workers)
    warn(results.fitted.caveats)
    if not is_external:
        return Diagnosis(checks, external_data=None, follow_up=follow_up_table(results.fitted.spec, panel))
    name = Path(panel.source).name
    warn([Notice("external_data", f"The model was not fitted to {name}, so these checks validate it externally.")])
    warn(about_other_data(panel))
    return Diagnosis(checks, external_data=name)
