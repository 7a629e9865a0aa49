"""An estimate as tables: its coefficients, and what searches found."""

import math

import numpy as np
import pandas as pd

from msm_cli import limits
from msm_cli.arrays import Floats
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.uncertainty.intervals import NORMAL, Scale, intervals
from msm_cli.model.coefficients import Coefficient, Role
from msm_cli.model.fitted import Fitted
from msm_cli.model.heterogeneity.frailty import Frailty

AS_GOOD_AS_NORMAL = 1e9  # degrees of freedom


def estimates_table(estimate: Estimate) -> pd.DataFrame:
    """A row for each coefficient, with Wald's interval and test, and any intervals from resampling."""
    fitted = estimate.fitted
    parameters = fitted.model.parameters
    has_no_error = estimate.undetermined | parameters.is_fixed
    values = fitted.values
    errors = np.where(has_no_error, np.nan, fitted.std_errors)
    with np.errstate(all="ignore"):
        multiplier, p_values = _wald(estimate, values / errors)
    # A level's effect is drawn towards 0 on purpose, so it has no test.
    p_values[[coefficient.role is Role.RANDOM for coefficient in parameters.coefficients]] = np.nan
    if isinstance(fitted.model.heterogeneity, Frailty):
        p_values[fitted.model.heterogeneity.span.start] = np.nan  # it would test an sd of 1; `compare` tests one of 0
    margin = multiplier * errors
    has_ratio = [_has_ratio(fitted, coefficient) for coefficient in parameters.coefficients]

    labels = [_labels(coefficient) for coefficient in parameters.coefficients]
    columns = {name: [each[place] for each in labels] for place, name in enumerate(("part", "target", "term"))}
    with np.errstate(all="ignore"):
        numbers = {
            "estimate": values,
            "std_error": errors,
            "lower": values - margin,
            "upper": values + margin,
            "p_value": p_values,
        }
        for name, log in (("ratio", "estimate"), ("ratio_lower", "lower"), ("ratio_upper", "upper")):
            numbers[name] = np.where(has_ratio, np.exp(numbers[log]), np.nan)
    table = pd.DataFrame({**columns, **numbers})
    if any(coefficient.on_time for coefficient in parameters.coefficients):
        table["ratio_of"] = [_ratio_of(coefficient) for coefficient in parameters.coefficients]
    if estimate.pooled:
        fractions = estimate.pooled.missing_information(fitted.gradients)
        table["missing_information"] = np.where(has_no_error, np.nan, fractions)

    def add_resampled(prefix: str, method: str) -> None:
        resampled = intervals(fitted, parameters.expand, Scale.LINEAR, method, limits.MAX_DRAWS)  # all that there are
        table[f"{prefix}_std_error"] = np.where(has_no_error, np.nan, resampled.std_error)
        table[f"{prefix}_lower"] = np.where(has_no_error, np.nan, resampled.lower)
        table[f"{prefix}_upper"] = np.where(has_no_error, np.nan, resampled.upper)

    if fitted.bootstrap is not None:
        add_resampled("boot", "bootstrap")
    if fitted.metropolis is not None:
        add_resampled("metropolis", "metropolis")
    if estimate.profile_limits is not None:
        table[["profile_lower", "profile_upper"]] = estimate.profile_limits
    return table


def _labels(coefficient: Coefficient) -> tuple[str, str, str]:
    return coefficient.part, coefficient.target, coefficient.term


def _has_ratio(fitted: Fitted, coefficient: Coefficient) -> bool:
    """Whether its exponential means anything."""
    for observation in fitted.model.observations:
        if observation.part == coefficient.part:
            return observation.has_ratio(coefficient)
    unrecorded = fitted.model.heterogeneity
    if unrecorded and unrecorded.part == coefficient.part:
        return unrecorded.has_ratio(coefficient)
    return coefficient.role is not Role.SPLINE


def _ratio_of(coefficient: Coefficient) -> str | None:
    """For an effect on a transition, what its `ratio` compares."""
    if coefficient.part != "hazard" or coefficient.is_baseline or coefficient.role is Role.SPLINE:
        return None
    return "times" if coefficient.on_time else "hazards"


def _wald(estimate: Estimate, z_values: Floats) -> tuple[Floats | float, Floats]:
    """How many standard errors an interval reaches each way, and the two-sided p-values.

    Both are from the normal distribution; or with `data.imputation`, from t on Rubin's degrees of freedom.
    """
    fitted = estimate.fitted
    upper_level = (1 + fitted.spec.level) / 2
    if not (estimate.pooled and fitted.imputations):
        return NORMAL.inv_cdf(upper_level), np.array([math.erfc(abs(z) / math.sqrt(2)) for z in z_values])
    from scipy.special import stdtr, stdtrit

    degrees = np.minimum(estimate.pooled.degrees_of_freedom(fitted.gradients), AS_GOOD_AS_NORMAL)
    return stdtrit(degrees, upper_level), 2 * stdtr(degrees, -np.abs(z_values))


def search_table(estimate: Estimate) -> pd.DataFrame:
    """A row for each set of λs that was tried."""
    names = [f"lambda: {penalty}" for penalty in estimate.fitted.model.penalties]
    rows = [(*trial.lambdas, trial.minus2loglik, trial.edf, trial.aic) for trial in estimate.search]
    return pd.DataFrame(rows, columns=[*names, "minus2loglik", "edf", "aic"])


def maxima_table(estimate: Estimate) -> pd.DataFrame:
    """A row for each coefficient at each distinct maximum."""
    parameters = estimate.fitted.model.parameters
    rows = [
        (number, -2 * maximum.loglik, maximum.starts, *_labels(coefficient), value)
        for number, maximum in enumerate(estimate.maxima, 1)
        for coefficient, value in zip(parameters.coefficients, parameters.expand(maximum.free), strict=True)
    ]
    return pd.DataFrame(rows, columns=["maximum", "minus2loglik", "starts", "part", "target", "term", "estimate"])
