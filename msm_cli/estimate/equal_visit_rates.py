"""Whether prompted visits are informative. If their rates are equal in all states, they drop out of the likelihood.

With d the differences between each state's coefficients and the first state's, and V their covariance, Wald's statistic
d' V⁻ d is chi-squared on the rank of V. V comes from the fit's own covariance: under a survey design that is the
sandwich, so the test holds there too.
"""

from dataclasses import dataclass

import numpy as np

from msm_cli.model.fitted import Fitted

ROUNDING = 1e-9  # of a difference that constraints fix


@dataclass(frozen=True)
class EqualRatesTest:
    """The fields are keys of summary.json."""

    statistic: float
    df: int
    p_value: float


def equal_rates_test(fitted: Fitted) -> EqualRatesTest | None:
    """None if there is no such test: constraints settle the question, or the data do not determine a rate."""
    rates = fitted.model.followed.hazards.visit_rates
    if len(rates) < 2 or fitted.covariance is None:
        return None
    from scipy.special import chdtrc

    if fitted.undetermined is not None and any(fitted.undetermined[rate.span].any() for rate in rates):
        return None
    first, *others = rates
    each_coefficient = np.eye(len(fitted.values))
    contrasts = np.vstack([each_coefficient[rate.span] - each_coefficient[first.span] for rate in others])
    differences = contrasts @ fitted.values
    gradients = contrasts @ fitted.gradients  # [difference, parameter]

    # Constraints may make some differences constant, or repeat others. Only independent ones count.
    df = int(np.linalg.matrix_rank(gradients)) if gradients.any() else 0
    if df == 0:
        return None
    directions, _, _ = np.linalg.svd(gradients)
    if np.abs(directions[:, df:].T @ differences).max(initial=0.0) > ROUNDING:
        return None
    independent = directions[:, :df].T
    estimates = independent @ differences
    covariance = independent @ gradients @ fitted.covariance @ gradients.T @ independent.T
    errors = np.sqrt(np.diag(covariance))
    if not (errors > 0).all() or np.linalg.matrix_rank(covariance / np.outer(errors, errors)) < df:
        return None  # as with fewer clusters than differences
    statistic = float(estimates @ np.linalg.solve(covariance, estimates))
    return EqualRatesTest(statistic, df, float(chdtrc(df, statistic)))
