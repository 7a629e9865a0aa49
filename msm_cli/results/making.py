"""From a spec and a panel to `Results`: the estimates and their summary, without predictions or files."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from msm_cli import __version__
from msm_cli.data.panel import Panel
from msm_cli.diagnose.comparing.fingerprinting import fingerprint_of
from msm_cli.estimate import estimate_tables
from msm_cli.estimate.analysis import find_maximum, resample, resampling_wanted, without_resampling
from msm_cli.estimate.covariance import covariance_kind
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.uncertainty.intervals import interval_method
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.notices import Notice, coded
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.tasks import Workers
from msm_cli.predict.quantities import check_ahead
from msm_cli.results.results import Results
from msm_cli.results.summary import BootstrapSummary, FittedData, MetropolisSummary, SplineSummary, Summary
from msm_cli.spec.schema import Spec


def fit_panel(
    spec: Spec, panel: Panel, workers: Workers, before_resampling: Callable[[Results], None] | None = None
) -> Results:
    """The fit, with any resampling that the spec asks for. If that fails, the fit as it was before, and the failure."""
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
        notice = Notice("resampling_failed", f"Resampling failed. {fault_text(error)}")
        return replace(interim.with_notices(notice), failure=error)


def _results(estimate: Estimate, panel: Panel, runs: dict[str, Any]) -> Results:
    tables = {"estimates": estimate_tables.estimates_table(estimate), "state_table": panel.state_table()}
    if estimate.search:
        tables["lambda_search"] = estimate_tables.search_table(estimate)
    if estimate.maxima:
        tables["maxima"] = estimate_tables.maxima_table(estimate)
    return Results(_summary(estimate, panel, runs), replace(estimate.fitted, lambdas=estimate.lambdas), tables)


def _summary(estimate: Estimate, panel: Panel, runs: dict[str, Any]) -> Summary:
    fitted = estimate.fitted
    spec = fitted.spec
    was_fitted = fitted.covariance is not None
    return Summary(
        version=__version__,
        title=spec.title or spec.name,
        fitted=was_fitted,
        converged=estimate.converged,
        iterations=estimate.iterations,
        n_subjects=panel.n_subjects,
        n_rows=len(panel.time),
        n_parameters=len(fitted.free),
        edf=estimate.edf,
        minus2loglik=_minus_twice(estimate.loglik),
        minus2loglik_penalised=_minus_twice(estimate.penalised_loglik),
        aic=None if estimate.loglik is None else 2 * (estimate.edf - estimate.loglik),
        likelihood=fingerprint_of(fitted.model, panel, estimate.problem.likelihood.jobs),
        grid_error=estimate.problem.likelihood.error,
        splines=[SplineSummary(*spline.values()) for spline in estimate_tables.spline_summaries(estimate)],
        covariance=covariance_kind(spec) if was_fitted else None,  # type: ignore[arg-type]
        intervals=interval_method(fitted) if was_fitted else None,  # type: ignore[arg-type]
        level=spec.level,
        seed=spec.seed,
        notices=coded([*estimate.warnings, *panel.warnings]),
        data=FittedData(Path(panel.source).name, panel.checksum, list(panel.notes), path=None),
        bootstrap=BootstrapSummary(**runs["bootstrap"]) if "bootstrap" in runs else None,
        metropolis=MetropolisSummary(**runs["metropolis"]) if "metropolis" in runs else None,
    )


def _minus_twice(loglik: float | None) -> float | None:
    return None if loglik is None else -2 * loglik
