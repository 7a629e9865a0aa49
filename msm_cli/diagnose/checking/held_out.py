"""The checks that only data outside the fit can give: how well each record is predicted from the rows before it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.arrays import is_single
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.calibration import calibration
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.checking.groups import about_sample, some_of
from msm_cli.diagnose.checking.one_step import OneStepAhead, SeenIntervals
from msm_cli.diagnose.checking.scores import scores
from msm_cli.errors import require
from msm_cli.estimate.uncertainty.intervals import parameter_draws
from msm_cli.likelihood.continuations import forgets_the_past
from msm_cli.model.fitted import Fitted

N_DRAWS = 60  # for the variance that the fit's uncertainty adds to an expected count
MOST_ROWS = 150_000  # in the histories behind all the predictions; a larger cohort is sampled
MOST_SEMI_MARKOV_ROWS = 30_000
FEWEST_SAMPLED = 20  # subjects


def held_out_checks(fitted: Fitted, panel: Panel, state_table: pd.DataFrame, rng: np.random.Generator) -> list[Check]:
    spec = fitted.spec
    sample = panel.take(some_of(np.arange(panel.n_subjects), _most_subjects(fitted, panel), rng))
    intervals = SeenIntervals.of(spec, sample)
    is_open = intervals.recordable.any(axis=1) | (intervals.ending != 0)
    require(bool((is_open & (intervals.length > 0)).any()), "No record is left in doubt by the rows before it.")
    predict = OneStepAhead(fitted, sample, intervals)
    at_estimate = predict(fitted.free)
    is_defined = np.isfinite(at_estimate.expected_events)
    require(bool(is_defined.all()), f"{sample.source} has a history with probability 0 under the fit.")
    at_draws = [predict(free) for free in parameter_draws(fitted, "simulation", N_DRAWS)]
    checks = [
        calibration(spec, sample, intervals, [at_estimate, *at_draws]),
        scores(spec, sample, intervals, at_estimate, state_table),
    ]
    sampling = about_sample(sample.n_subjects, panel.n_subjects)
    return [replace(check, shows=" ".join([check.shows, *sampling])) for check in checks]


def _most_subjects(fitted: Fitted, panel: Panel) -> int:
    """A prediction goes back to the last known state, or if the past still matters then, to the first row."""
    rows = np.arange(len(panel.time))
    goes_back_to = panel.starts[panel.subject]
    most_rows = MOST_SEMI_MARKOV_ROWS
    if forgets_the_past(fitted.spec):
        goes_back_to = np.maximum(goes_back_to, np.maximum.accumulate(np.where(is_single(panel.possible), rows, 0)))
        most_rows = MOST_ROWS
    n_rows = int((rows - goes_back_to + 1).sum())
    return max(FEWEST_SAMPLED, most_rows * panel.n_subjects // n_rows)
