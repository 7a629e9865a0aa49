"""`msm fit`"""

import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from msm_cli import __version__
from msm_cli.api.destinations import working_in
from msm_cli.api.sources import DataSource, data_location
from msm_cli.api.specs import SpecSource, read_spec, warn
from msm_cli.data.load import load_panel
from msm_cli.data.panel import Panel
from msm_cli.diagnose.fingerprint import likelihood_fingerprint
from msm_cli.estimate import tables
from msm_cli.estimate.analysis import analyse, check_resampling
from msm_cli.estimate.covariance import covariance_kind
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.intervals import interval_method
from msm_cli.estimate.tasks import Workers
from msm_cli.likelihood.facts import data_facts
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.predict.quantities import check_ahead, expectancies
from msm_cli.predict.request import Request
from msm_cli.report import folder as folders
from msm_cli.report.results import ALWAYS_WRITTEN, FORMAT, Results, result_files, write_files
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
    began = time.perf_counter()
    check_resampling(spec)
    workers = working_in(folder, ALWAYS_WRITTEN, workers)
    panel = load_panel(spec, data)
    read = time.perf_counter()
    results, estimate = fit_panel(spec, panel, workers)
    results.summary["data"]["path"] = data_location(data, folder)
    results.summary["seconds"] = {"read": read - began, "fit": time.perf_counter() - read}
    results = replace(
        results, tables=results.tables | _life_expectancy(estimate.fitted, results.summary), folder=folder
    )
    results.summary["seconds"]["total"] = time.perf_counter() - began
    if folder:
        with folders.replacing(folder) as staging:
            write_files(staging, result_files(results))
        if report:
            from msm_cli.api.reporting import add_report

            add_report(results, panel, workers)
    warn(results.summary["warnings"])
    return results


def fit_panel(spec: Spec, panel: Panel, workers: Workers) -> tuple[Results, Estimate]:
    """Estimates and their summary, without predictions or files."""
    model = Model(spec, data_facts(spec, panel))
    check_ahead(model)
    estimate, runs = analyse(model, panel, workers)
    found = {"estimates": tables.estimates_table(estimate), "state_table": panel.state_table()}
    if estimate.search:
        found["lambda_search"] = tables.search_table(estimate)
    if estimate.maxima:
        found["maxima"] = tables.maxima_table(estimate)
    return Results(_summary(estimate, panel) | runs, estimate.fitted, found), estimate


def _life_expectancy(fitted: Fitted, summary: dict[str, Any]) -> dict[str, pd.DataFrame]:
    if (wanted := fitted.spec.life_expectancy) is None:
        return {}
    found = expectancies(fitted, Request(), wanted.at, wanted.until)
    summary["warnings"] += [f"Life expectancy: {text}" for text in found.warnings if text not in fitted.caveats]
    return {"life_expectancy": found.table}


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
