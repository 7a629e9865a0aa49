"""Whether k quantities q, with the covariance V, are all 0:  T = q' V⁻¹ q  is chi-squared on k degrees of freedom.

Under a survey design V has only d degrees of freedom, the units less the strata. Then T (d - k + 1) / (d k) is F on
k and d - k + 1 (Korn and Graubard 1990).

Over m imputations, q and V are the means of each set's, and T is divided by 1 + r, for the mean relative increase in
variance r = (1 + 1/m) tr(B V⁻¹) / k. T / k is then the D1 of Li, Raghunathan and Rubin (1991).
"""

import math

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.diagnose.testing.hypotheses import Answer, Hypothesis, Omitted, Tested
from msm_cli.estimate.uncertainty.pooling import pool

SINGULAR = 1e-10  # the least eigenvalue of the correlations


def joint_test(hypothesis: Hypothesis, values: Floats, covariances: Floats, design_df: int | None) -> Answer:
    """From values[set, quantity] and covariances[set, quantity, quantity]. Without imputations there is one set."""
    from scipy.special import chdtrc, fdtrc

    n_sets, df = values.shape
    if design_df is not None and design_df < df:
        return Omitted(hypothesis, f"the design has too few degrees of freedom ({design_df})")
    mean = values.mean(axis=0)
    within = covariances.mean(axis=0)
    if is_singular(within):
        return Omitted(hypothesis, "the covariance is singular")
    statistic = float(mean @ np.linalg.solve(within, mean))

    ratio = 1 / df  # of F to the statistic
    noise = 0.0  # 1 / the degrees of freedom of F's denominator; the design's and the imputations' add up
    if n_sets > 1:
        between = pool(values, covariances).between
        increase = (1 + 1 / n_sets) * float(np.trace(np.linalg.solve(within, between))) / df
        statistic /= 1 + increase
        noise += 1 / _imputation_df(increase, df * (n_sets - 1), df)
    if design_df is not None:
        ratio *= (design_df - df + 1) / design_df
        noise += 1 / (design_df - df + 1)
    is_chi_squared = noise < np.finfo(float).eps ** 0.5
    p_value = chdtrc(df, statistic) if is_chi_squared else fdtrc(df, 1 / noise, ratio * statistic)
    return Tested(hypothesis, statistic, df, float(p_value))


def is_singular(covariance: Floats) -> bool:
    variances = np.diag(covariance)
    if not (np.isfinite(covariance).all() and (variances > 0).all()):
        return True
    correlations = covariance / np.sqrt(np.outer(variances, variances))
    return bool(np.linalg.eigvalsh(correlations)[0] < SINGULAR)


def _imputation_df(increase: float, between_df: int, df: int) -> float:
    """The denominator's degrees of freedom for D1, where `between_df` is k (m - 1)."""
    if increase < np.finfo(float).eps:
        return math.inf
    if between_df > 4:
        return 4 + (between_df - 4) * (1 + (1 - 2 / between_df) / increase) ** 2
    return between_df * (1 + 1 / df) * (1 + 1 / increase) ** 2 / 2
