"""The log score of each measurement's forecast, against one distribution for all rows.

outcome_scores: outcome, score, n, model, crude, difference, lower, upper
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.checking.scores import compared, judged
from msm_cli.diagnose.outcomes.outcome_forecasts import OutcomeForecast
from msm_cli.spec.schema import Spec


def outcome_scores(spec: Spec, forecasts: Sequence[OutcomeForecast]) -> Check:
    rows = []
    for forecast in forecasts:
        scored = compared(spec, forecast.panel, forecast.rows, -forecast.log_density(), -_crude_log_density(forecast))
        rows.append({"outcome": forecast.measure.name, "score": "log"} | scored)
    table = pd.DataFrame(rows)
    verdict, flagged = judged(table, "one distribution for all rows")
    return Check(
        name="outcome_scores",
        title="Scores of the outcomes' forecasts",
        table=table.drop(columns="z"),
        shows=(
            "The mean log score of each measurement's forecast from the rows before it; lower is better. The crude "
            "forecast is one distribution of the same family, fitted to these data without states or covariates."
        ),
        cannot="A model can beat that and still be wrong. To choose between models, compare their scores on one file.",
        verdict=verdict,
        flagged=flagged,
    )


def _crude_log_density(forecast: OutcomeForecast) -> Floats:
    from scipy.optimize import minimize

    family = forecast.measure.family
    measured = forecast.measured
    share = forecast.weight / forecast.weight.sum()

    def log_density(eta: Floats) -> Floats:
        return family.log_density(measured, list(eta[:, None]))

    def gradient(eta: Floats) -> Floats:
        return -np.array(family.scores(measured, list(eta[:, None]))) @ share

    with np.errstate(all="ignore"):
        best = minimize(lambda eta: -share @ log_density(eta), family.start(measured, share), jac=gradient)
    return log_density(best.x)
