"""How well a method recovers the truth over many replicates.

The measures and their Monte Carlo standard errors follow Morris, White and Crowther (2019), "Using simulation studies
to evaluate statistical methods", Statistics in Medicine 38.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields

import numpy as np
import pandas as pd

from msm_cli.studies.recovery import KEYS, MEASURES, PREDICTED, TrueValues


@dataclass(frozen=True)
class Performance:
    """Of one quantity's estimates. Each `_mcse` is the Monte Carlo standard error of the measure before it."""

    truth: float
    mean: float
    bias: float
    bias_mcse: float
    relative_bias: float
    relative_bias_mcse: float
    empirical_sd: float
    empirical_sd_mcse: float
    mean_std_error: float
    mean_std_error_mcse: float
    rmse: float
    rmse_mcse: float
    coverage: float
    coverage_mcse: float
    replicates: int
    intervals: int  # the replicates that gave one


def performance(estimates: pd.DataFrame, truths: Mapping[str, TrueValues], failed: Mapping[str, int]) -> pd.DataFrame:
    """A row for each fit, quantity and kind of interval, from a row for each of those and replicate."""
    estimates = estimates.astype(dict.fromkeys(MEASURES, float))
    rows = []
    for fit, true_value_of in truths.items():
        of_this_fit = estimates[estimates["fit"] == fit]
        for (part, target, term, profile, interval), replicates in of_this_fit.groupby([*KEYS, "interval"], sort=False):
            is_certain = part in PREDICTED and replicates["estimate"].isin([0.0, 1.0]).all()  # such as dead -> dead
            if is_certain:
                continue
            quantity = (part, target, term, profile)
            measures = _performance_of(replicates, true_value_of.get(quantity, np.nan))
            rows.append((fit, *quantity, interval, *asdict(measures).values(), failed.get(fit, 0)))
    measure_names = [field.name for field in fields(Performance)]
    return pd.DataFrame(rows, columns=["fit", *KEYS, "interval", *measure_names, "failed"])


def _performance_of(replicates: pd.DataFrame, truth: float) -> Performance:
    """`truth` is NaN where the fitted model has no true value."""
    estimates = replicates["estimate"]
    errors = estimates - truth
    squared_errors = errors**2
    rmse = np.sqrt(squared_errors.mean())
    nonzero_truth = truth or np.nan

    intervals = replicates.dropna(subset=["lower", "upper"])
    covers = (intervals["lower"] <= truth) & (truth <= intervals["upper"])
    coverage = covers.mean() if np.isfinite(truth) else np.nan
    return Performance(
        truth=truth,
        mean=estimates.mean(),
        bias=errors.mean(),
        bias_mcse=errors.sem(),
        relative_bias=errors.mean() / nonzero_truth,
        relative_bias_mcse=errors.sem() / abs(nonzero_truth),
        empirical_sd=estimates.std(),
        empirical_sd_mcse=estimates.std() / np.sqrt(2 * max(len(estimates) - 1, 1)),  # if the estimates are normal
        mean_std_error=replicates["std_error"].mean(),
        mean_std_error_mcse=replicates["std_error"].sem(),
        rmse=rmse,
        rmse_mcse=squared_errors.sem() / (2 * rmse) if rmse else 0.0,  # by the delta method
        coverage=coverage,
        coverage_mcse=np.sqrt(coverage * (1 - coverage) / max(len(intervals), 1)),
        replicates=len(estimates),
        intervals=len(intervals),
    )
