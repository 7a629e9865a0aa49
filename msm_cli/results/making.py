"""From a spec and a panel to `Results`: the estimates and their summary, without predictions or files."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from msm_cli import __version__
from msm_cli.data.life_table_file import life_table_notes
from msm_cli.data.panel import Panel
from msm_cli.diagnose.comparing.fingerprinting import fingerprint_of
from msm_cli.estimate import estimate_tables
from msm_cli.estimate.analysis import find_maximum, resampling_wanted, with_resampling, without_resampling
from msm_cli.estimate.completed_sets import pooled_estimate
from msm_cli.estimate.equal_visit_rates import equal_rates_test
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.refusals import check_several_sets
from msm_cli.estimate.settings import covariance_kind, design_df
from msm_cli.estimate.uncertainty.intervals import interval_method
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.parallel import cores
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.tasks import Workers
from msm_cli.results.results import Results
from msm_cli.results.summary import FittedData, MetropolisSummary, RandomSummary, SplineSummary, Summary
from msm_cli.spec.schema import Spec


def fit_panel(
    spec: Spec, panel: Panel, workers: Workers, before_resampling: Callable[[Results], None] | None = None
) -> Results:
    """The fit, with any resampling that the spec asks for. If that fails, the fit as it was before, and the failure."""
    with cores.limited_to(workers.count):
        model = Model(spec, data_facts(spec, panel))
    if spec.life_expectancy or spec.profiles or spec.scenarios:
        from msm_cli.predict.quantities import check_ahead  # slow to load, and a plain fit needs no prediction

        check_ahead(model, panel)
    check_several_sets(spec, panel)
    if panel.later_sets:
        return _results(pooled_estimate(model, panel, workers), panel)
    estimate = find_maximum(model, panel, workers)
    if not (estimate.converged and resampling_wanted(spec)):
        return _results(estimate, panel)

    interim = _results(without_resampling(estimate), panel)
    if before_resampling:
        before_resampling(interim)
    try:
        return _results(with_resampling(estimate, panel, workers), panel)
    except Exception as error:
        notice = Notice("resampling_failed", f"Resampling failed. {fault_text(error)}")
        return replace(interim.with_notices(notice), failure=error)


def _results(estimate: Estimate, panel: Panel) -> Results:
    tables = {"estimates": estimate_tables.estimates_table(estimate), "state_table": panel.state_table()}
    if estimate.search:
        tables["lambda_search"] = estimate_tables.search_table(estimate)
    if estimate.maxima:
        tables["maxima"] = estimate_tables.maxima_table(estimate)
    return Results(_summary(estimate, panel), estimate.fitted, tables)


def _summary(estimate: Estimate, panel: Panel) -> Summary:
    fitted = estimate.fitted
    spec = fitted.spec
    was_fitted = fitted.covariance is not None
    notes = [*panel.notes, *life_table_notes(spec, fitted.model.facts.life_table)]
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
        likelihood=fingerprint_of(fitted.model, panel, estimate.likelihood.jobs),
        grid_error=estimate.likelihood.error,
        splines=[SplineSummary(**asdict(spline)) for spline in estimate.splines],
        random=[RandomSummary(**asdict(effect)) for effect in estimate.random] or None,
        covariance=covariance_kind(spec) if was_fitted else None,  # type: ignore[arg-type]
        design_df=design_df(spec, panel) if was_fitted else None,
        intervals=interval_method(fitted) if was_fitted else None,  # type: ignore[arg-type]
        level=spec.level,
        seed=spec.seed,
        notices=(*estimate.warnings, *panel.warnings),
        data=FittedData(Path(panel.source).name, panel.checksum, notes, path=None),
        imputations=estimate.pooled.imputations if estimate.pooled else None,
        bootstrap=estimate.bootstrap_run,
        metropolis=MetropolisSummary(**asdict(estimate.metropolis_run)) if estimate.metropolis_run else None,
        equal_visit_rates=equal_rates_test(fitted) if estimate.converged else None,
    )


def _minus_twice(loglik: float | None) -> float | None:
    return None if loglik is None else -2 * loglik
