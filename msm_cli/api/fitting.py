"""`msm fit`"""

from collections.abc import Sequence
from pathlib import Path

from msm_cli.api.fit_result import FitResult
from msm_cli.api.head_start import start_workers_ahead
from msm_cli.api.specs import SpecSource, read_spec
from msm_cli.notices import heeding_quiet
from msm_cli.parallel.tasks import Workers
from msm_cli.parallel.tuning import importing
from msm_cli.results.fitted_data import DataSource
from msm_cli.results.fitting import fit_and_keep
from msm_cli.results.results import Results
from msm_cli.spec.schema import Spec


@heeding_quiet()
def fit(
    spec: SpecSource,
    data: DataSource,
    *,
    output: str | Path | None = None,
    bootstrap: int | None = None,
    overrides: Sequence[str] = (),
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
) -> FitResult:
    """Fit a spec (a file or a mapping) to data (a file or a frame). With `output`, write the results folder too."""
    folder = None if output is None else Path(output)
    checked = spec_to_fit(spec, overrides, seed, bootstrap)
    return FitResult.of(run_fit(checked, data, folder, Workers(jobs, scheduler), report))


def spec_to_fit(source: SpecSource, overrides: Sequence[str], seed: int | None, bootstrap: int | None) -> Spec:
    spec = read_spec(source, overrides, seed)
    if bootstrap is None or bootstrap == spec.bootstrap.replicates:
        return spec
    if bootstrap:
        return spec.with_overrides([f"bootstrap.replicates={bootstrap}"])
    if spec.intervals.method == "bootstrap":
        return spec.with_overrides(["bootstrap=null", "intervals.method=null"])
    return spec.with_overrides(["bootstrap=null"])


def run_fit(spec: Spec, data: DataSource, folder: Path | None, workers: Workers, report: bool) -> Results:
    start_workers_ahead(workers, spec.bootstrap.replicates, has_report=bool(folder and report))
    if not (folder and report):
        return fit_and_keep(spec, data, folder, workers, add_report=None)
    with importing():  # only now, since the checks and plots are slow to import
        from msm_cli.report.assembly import add_report

    return fit_and_keep(spec, data, folder, workers, add_report)
