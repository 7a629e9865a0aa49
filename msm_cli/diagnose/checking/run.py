"""The checks of a fitted model against data. One that does not apply is left out: without deaths, all about survival.

Each check's module lists the columns of its tables. Each check has its own stream of random numbers, so that asking
for one does not change another.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from msm_cli import limits
from msm_cli.callers import option
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.against_cox import against_cox
from msm_cli.diagnose.checking.by_simulation import checks_by_simulation
from msm_cli.diagnose.checking.check import Check, CheckOptions
from msm_cli.diagnose.checking.external import as_validation, check_covariates
from msm_cli.diagnose.checking.held_out import held_out_checks
from msm_cli.diagnose.checking.influence import influence
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.moves import bootstrap_test
from msm_cli.diagnose.checking.simulated import RealCohort
from msm_cli.diagnose.checking.survival import survival_by, survival_by_first_state
from msm_cli.diagnose.outcomes.forecast_checks import checks_of_forecasts
from msm_cli.diagnose.testing.all_tests import check_of_assumptions
from msm_cli.errors import InputError
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.fitted import Fitted
from msm_cli.notices import Notice, warn
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers
from msm_cli.progress import long_step

FEWEST_REFITS = 19  # the fewest that can give a p-value of 0.05


@long_step("Checking the fit")
def run_checks(
    fitted: Fitted,
    panel: Panel,
    options: CheckOptions = CheckOptions(),  # noqa: B008
    workers: Workers = Workers(),  # noqa: B008
) -> list[Check]:
    checks = _checks_on_first_set(fitted, panel, options, workers)
    if options.tests and not options.external:
        checks.append(check_of_assumptions(fitted, panel, workers.count))
    return checks


def _checks_on_first_set(fitted: Fitted, panel: Panel, options: CheckOptions, workers: Workers) -> list[Check]:
    seed = fitted.spec.seed if options.seed is None else options.seed
    panel = panel.completed_sets[0]
    if fitted.imputations and not options.external:
        # The pooled estimates would differ from this set's by chance, and that would pass for misfit.
        own = fitted.imputations
        fitted = replace(fitted, free=own.free[0], covariance=own.covariance[0], imputations=None)
    lives = Lives.of(fitted.model.graph, panel)
    _refuse_misuse(fitted, options, lives)
    if options.external:
        check_covariates(fitted, panel)
    if not lives.time.any():
        return []

    checks = []
    if fitted.spec.outcomes:
        with _unless_impossible("of the outcomes' forecasts"):
            checks += checks_of_forecasts(fitted, panel, options.external, Stream.CHECK_OUTCOMES.generator(seed))
    if lives.died.any():
        checks += _checks_of_survival(fitted, panel, lives, options.by, seed)
    bootstrap = bootstrap_test(fitted, panel, options.bootstrap, seed, workers) if options.bootstrap else None
    with _unless_impossible("by simulation"):
        cohort = RealCohort.of(fitted, panel, Stream.CHECK_SAMPLE.generator(seed))
        checks += checks_by_simulation(cohort, bootstrap, seed, workers)
    has_records = bool(fitted.model.graph.absorbing) or not fitted.spec.hides_living_states
    if options.external and options.state_table is not None and has_records:
        with _unless_impossible("of each record's prediction"):
            checks += held_out_checks(fitted, panel, options.state_table, Stream.CHECK_HELD_OUT.generator(seed))
    if options.influence:
        checks.append(influence(fitted, panel, options.influence, workers.count))
    if panel.imputation is not None:
        checks = [_on_one_set(check, panel.imputation, options.external) for check in checks]
    if options.external:
        return [as_validation(check, Path(panel.source).name) for check in checks]
    return checks


def _on_one_set(check: Check, number: int, is_external: bool) -> Check:
    estimates = "the pooled estimates" if is_external else "the fit to that set alone"
    return replace(
        check,
        shows=f"{check.shows} Of the completed data sets it uses imputation {number}, with {estimates}.",
        verdict=f"{check.verdict.removesuffix('.')}, in imputation {number}.",
    )


def _checks_of_survival(fitted: Fitted, panel: Panel, lives: Lives, by: str | None, seed: int) -> list[Check]:
    checks = []
    with _unless_impossible("of survival"):
        checks.append(survival_by_first_state(fitted, panel, lives, Stream.CHECK_SURVIVAL.generator(seed)))
    if by:
        checks.append(survival_by(fitted, panel, lives, by, Stream.CHECK_SURVIVAL_BY.generator(seed)))
    with _unless_impossible("against a Cox model"):
        cox = against_cox(fitted, panel, lives, Stream.CHECK_COX.generator(seed))
        if cox:
            checks.append(cox)
    return checks


@contextmanager
def _unless_impossible(which: str) -> Iterator[None]:
    """A check that nobody asked for by name must not cost the fit, or the other checks."""
    try:
        yield
    except InputError as error:
        warn([Notice("check_left_out", f"There is no check {which}. {error}")])


def _refuse_misuse(fitted: Fitted, options: CheckOptions, lives: Lives) -> None:
    if options.bootstrap and not FEWEST_REFITS <= options.bootstrap <= limits.MAX_REPLICATES:
        raise InputError(f"{option('--bootstrap')} must be from {FEWEST_REFITS} to {limits.MAX_REPLICATES:,}.")
    if options.influence < 0:
        raise InputError(f"{option('--influence')} is the number of subjects to list.")
    if options.by and not lives.died.any():
        raise InputError(f"{option('--by')} splits survival curves, and these data have no deaths.")
    if options.bootstrap and fitted.spec.hides_living_states:
        raise InputError(f"{option('--bootstrap')} tests the recorded moves, and here no living state is recorded.")
    if options.bootstrap and fitted.spec.random_names:
        raise InputError(f"{option('--bootstrap')} does not draw random effects afresh, so it is no test here.")
    if options.bootstrap:
        _require_estimation(fitted, options, option("--bootstrap"))
    if options.influence:
        _require_estimation(fitted, options, option("--influence"))


def _require_estimation(fitted: Fitted, options: CheckOptions, asked: str) -> None:
    if options.external or fitted.covariance is None:
        raise InputError(f"{asked} is about estimation, and nothing was estimated from these data. Leave it out.")
    method = onset_method(fitted.spec)
    if method.imputes:
        raise InputError(
            f"{asked} needs a likelihood, and `onset.method: {method.name}` has none. Fit with `integrate`."
        )
