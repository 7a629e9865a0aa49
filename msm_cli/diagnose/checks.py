"""The checks of a fitted model against data. One that does not apply is left out: without deaths, all about survival.

`time` is since the subject's first row. Tables, and their extras, by the check's name:

survival: first_state, time, kaplan_meier, km_lower, km_upper, model, at_risk, deaths
    A row for each time of death, so none at time 0, and none for a first state without deaths.
    at_risk: first_state, time, at_risk (at a few round times, for the axis)
    mean: first_state, time, model (the mean fitted curve, from 0 to the end of follow-up)
    curves: first_state, curve, time, model (some subjects' fitted curves, numbered from 1)
survival_by: the same table and extras (but no curves), with `covariate, group` in place of `first_state`
cox: profile, first_state, time, model, cox
    coefficients: term, estimate, ratio
survival_envelope: first_state, time, observed, simulated, lower, upper, at_risk
    On an even grid from 0. `simulated` is the median of the simulated cohorts, and lower and upper their range
    at the spec's level. All are blank once too few are at risk.
prevalence: state, time, observed, simulated, lower, upper, at_risk (shares of the cohort, laid out likewise)
moves: period, from_state, to_state, observed, expected, residual
    `period` is a label, in order of time. A residual beyond about 3 either way is large.
    test: statistic, p_value, method, replicates
influence: subject, distance, target, term, change, change_in_std_errors
    It names subjects, so it is shown and never saved.
"""

import numpy as np

from msm_cli.data.panel import Panel
from msm_cli.diagnose.check import Check, CheckOptions
from msm_cli.diagnose.lives import Lives
from msm_cli.diagnose.survival import survival_by, survival_by_first_state
from msm_cli.estimate.tasks import Workers
from msm_cli.model.fitted import Fitted

__all__ = ["Check", "CheckOptions", "run_checks"]


def run_checks(
    fitted: Fitted,
    panel: Panel,
    options: CheckOptions = CheckOptions(),  # noqa: B008
    workers: Workers = Workers(),  # noqa: B008
) -> list[Check]:
    seed = fitted.spec.seed if options.seed is None else options.seed
    lives, checks = Lives.of(fitted.model.graph, panel), []
    if lives.died.any():
        checks.append(survival_by_first_state(fitted, panel, lives, np.random.default_rng([seed, 20])))
        if options.by:
            checks.append(survival_by(fitted, panel, lives, options.by, np.random.default_rng([seed, 21])))
    return checks
