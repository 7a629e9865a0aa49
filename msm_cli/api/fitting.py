"""`msm fit`"""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from msm_cli import __version__
from msm_cli.api.destinations import working_in
from msm_cli.api.keeping import FitKeeper
from msm_cli.api.sources import DataSource
from msm_cli.api.specs import SpecSource, read_spec
from msm_cli.data.panel import Panel
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.fingerprint import likelihood_fingerprint
from msm_cli.errors import InputError
from msm_cli.estimate import estimate_tables as tables
from msm_cli.estimate.analysis import check_resampling, find_maximum, resample, resampling_wanted, without_resampling
from msm_cli.estimate.covariance import covariance_kind
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.uncertainty.intervals import interval_method, lacks_its_draws
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.notices import warn
from msm_cli.parallel import cores
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.tasks import Workers
from msm_cli.predict.quantities import check_ahead, expectancies
from msm_cli.predict.request import Request
from msm_cli.results.results import ALWAYS_WRITTEN, FORMAT, Results
from msm_cli.results.text_formats import csv_text
from msm_cli.spec.schema import Spec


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
) -> Results:
    """Fit a spec (a file or a mapping) to data (a file or a frame). With `output`, write the results folder too."""
    folder = None if output is None else Path(output)
    return run_fit(spec_to_fit(spec, overrides, seed, bootstrap), data, folder, Workers(jobs, scheduler), report)


def spec_to_fit(source: SpecSource, overrides: Sequence[str], seed: int | None, bootstrap: int | None) -> Spec:
    spec = read_spec(source, overrides, seed)
    if bootstrap is None or bootstrap == spec.bootstrap.replicates:
        return spec
    if bootstrap:
        return spec.with_overrides([f"bootstrap.replicates={bootstrap}"])
    return spec.with_overrides(["bootstrap=null", *["intervals.method=null"] * (spec.intervals.method == "bootstrap")])


def run_fit(spec: Spec, data: DataSource, folder: Path | None, workers: Workers, report: bool) -> Results:
    """The fit is saved before anything is made from it. What fails after that is a warning."""
    began = time.perf_counter()
    check_resampling(spec)
    workers = working_in(folder, ALWAYS_WRITTEN, workers)
    keeper = FitKeeper(folder, data)
    with cores.limited_to(workers.count):
        panel = load_panel(spec, data)
    read = time.perf_counter()
    results = fit_panel(spec, panel, workers, keeper.save_interim if folder else None)
    found = time.perf_counter()
    results.summary["seconds"] = {"read": read - began, "fit": found - read, "total": found - began}
    keeper.save(results, is_whole=results.failure is None)
    if spec.life_expectancy:
        _add_life_expectancy(results, keeper)
    if folder and report and results.failure is None:
        from msm_cli.api.reporting import add_report

        add_report(results, panel, workers, keeper)
    warn(results.summary["warnings"])
    keeper.warn_if_moved()
    return replace(results, folder=keeper.folder)


def fit_panel(
    spec: Spec, panel: Panel, workers: Workers, before_resampling: Callable[[Results], None] | None = None
) -> Results:
    """Estimates and their summary, without predictions or files. If resampling fails, those from before it."""
    model = Model(spec, data_facts(spec, panel))
    check_ahead(model)
    estimate = find_maximum(model, panel, workers)
    if not (estimate.converged and resampling_wanted(spec)):
        return _results(estimate, panel, {})
    interim = _results(without_resampling(estimate), panel, {})
    if before_resampling:
        before_resampling(interim)
    try:
        resampled, runs = resample(estimate, panel, workers)
        return _results(resampled, panel, runs)
    except Exception as error:
        interim.summary["warnings"].append(f"Resampling failed. {fault_text(error)}")
        return replace(interim, failure=error)


def _results(estimate: Estimate, panel: Panel, runs: dict[str, Any]) -> Results:
    found = {"estimates": tables.estimates_table(estimate), "state_table": panel.state_table()}
    if estimate.search:
        found["lambda_search"] = tables.search_table(estimate)
    if estimate.maxima:
        found["maxima"] = tables.maxima_table(estimate)
    return Results(_summary(estimate, panel) | runs, estimate.fitted, found)


def _add_life_expectancy(results: Results, keeper: FitKeeper) -> None:
    began = time.perf_counter()
    fitted = results.fitted
    warnings = results.summary["warnings"]
    wanted = fitted.spec.life_expectancy
    assert wanted
    files = {}
    try:
        request = Request(draws=0) if lacks_its_draws(fitted) else Request()
        found = expectancies(fitted, request, wanted.at, wanted.until)
        warnings.extend(f"Life expectancy: {text}" for text in found.warnings if text not in fitted.caveats)
        results.tables["life_expectancy"] = found.table
        files["life_expectancy.csv"] = csv_text(found.table).encode()
    except Exception as error:
        warnings.append(f"The fit is kept, but it has no life expectancies. {fault_text(error)}")
    results.summary["seconds"]["total"] += time.perf_counter() - began
    try:
        keeper.add(results, files)
    except (InputError, OSError) as error:
        warnings.append(f"The fit is saved, but its life expectancies are not. {fault_text(error)}")


def _summary(estimate: Estimate, panel: Panel) -> dict[str, Any]:
    spec, loglik, penalised = estimate.fitted.spec, estimate.loglik, estimate.penalised_loglik
    iterated = estimate.fitted.covariance is not None
    return {
        "format": FORMAT,
        "version": __version__,
        "title": spec.title or spec.name,
        "fitted": iterated,
        "converged": estimate.converged,
        "iterations": estimate.iterations,
        "n_subjects": panel.n_subjects,
        "n_rows": len(panel.time),
        "n_parameters": len(estimate.fitted.free),
        "edf": estimate.edf,
        "minus2loglik": None if loglik is None else -2 * loglik,
        "minus2loglik_penalised": None if penalised is None else -2 * penalised,
        "aic": None if loglik is None else 2 * (estimate.edf - loglik),
        "likelihood": likelihood_fingerprint(estimate.fitted.model, panel, estimate.problem.likelihood.jobs),
        "grid_error": estimate.problem.likelihood.error,
        "splines": tables.spline_summaries(estimate),
        "covariance": covariance_kind(spec) if iterated else None,
        "intervals": interval_method(estimate.fitted) if iterated else None,
        "level": spec.level,
        "seed": spec.seed,
        "warnings": [*estimate.warnings, *panel.warnings],
        "data": {"name": Path(panel.source).name, "checksum": panel.checksum, "notes": list(map(asdict, panel.notes))},
    }
