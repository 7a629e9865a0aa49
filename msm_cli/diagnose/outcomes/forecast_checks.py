"""The checks that rest on one-step forecasts of the outcomes."""

from dataclasses import replace

import numpy as np

from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.checking.groups import about_sample, some_of
from msm_cli.diagnose.outcomes.distributions import outcome_distributions
from msm_cli.diagnose.outcomes.outcome_forecasts import OutcomeForecaster, has_any_outcome
from msm_cli.diagnose.outcomes.outcome_scores import outcome_scores
from msm_cli.diagnose.outcomes.residual_checks import outcome_residuals, residual_patterns
from msm_cli.errors import require
from msm_cli.estimate.uncertainty.intervals import parameter_draws
from msm_cli.model.fitted import Fitted

N_DRAWS = 30  # for the variance that the fit's uncertainty adds to a test on other data
MOST_ROWS = 300_000  # in the histories behind all the forecasts; a larger cohort is sampled
MOST_ROWS_WITH_COPIES = 40_000  # a frailty or classes repeat each history
LONGEST_HISTORY = 200  # rows; the work grows with its square
FEWEST_SAMPLED = 20  # subjects


def checks_of_forecasts(fitted: Fitted, panel: Panel, is_external: bool, rng: np.random.Generator) -> list[Check]:
    spec = fitted.spec
    sample, sampling = _affordable(fitted, panel, rng)
    forecaster = OutcomeForecaster(fitted, sample, rng)
    forecasts = forecaster(fitted.free)
    is_defined = all(np.isfinite(forecast.chances).all() for forecast in forecasts)
    require(is_defined, f"{sample.source} has a history with probability 0 under the fit.")
    at_draws = [forecaster(free) for free in parameter_draws(fitted, "simulation", N_DRAWS)] if is_external else []
    by_outcome = list(zip(forecasts, *at_draws, strict=True))
    checks = [
        outcome_distributions(forecasts),
        outcome_residuals(by_outcome, spec.level),
        residual_patterns(by_outcome, spec.level),
    ]
    if is_external:
        checks.append(outcome_scores(spec, forecasts))
    return [replace(check, shows=" ".join([check.shows, *sampling])) for check in checks]


def _affordable(fitted: Fitted, panel: Panel, rng: np.random.Generator) -> tuple[Panel, list[str]]:
    """As much of the panel as can be forecast quickly, and sentences on what that leaves out."""
    sentences = []
    if np.diff(panel.starts).max() > LONGEST_HISTORY:
        panel = panel.up_to(np.minimum(panel.last_rows, panel.first_rows + LONGEST_HISTORY - 1))
        sentences.append(f"This uses each subject's first {LONGEST_HISTORY} rows.")
    rows_so_far = np.arange(len(panel.time)) - panel.starts[panel.subject] + 1
    n_rows = max(1, int(rows_so_far[has_any_outcome(panel)].sum()))
    most_rows = MOST_ROWS_WITH_COPIES if fitted.spec.heterogeneity else MOST_ROWS
    most_subjects = max(FEWEST_SAMPLED, most_rows * panel.n_subjects // n_rows)
    sample = panel.take(some_of(np.arange(panel.n_subjects), most_subjects, rng))
    return sample, [*sentences, *about_sample(sample.n_subjects, panel.n_subjects)]
