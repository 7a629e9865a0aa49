"""How far chance can take a count or a statistic: the small formulas that several checks share."""

import numpy as np

from msm_cli.arrays import Floats

LEAST_P_SHOWN = 0.001  # from a normal approximation, which is poor further out


def variance_inflation(weights: Floats) -> float:
    """Σw² / Σw: a weighted count of rare events, divided by this, has a variance equal to its mean."""
    return (weights**2).sum() / weights.sum()


def effective_count(weights: Floats) -> float:
    """(Σw)² / Σw²: the size of an unweighted sample whose mean is as precise (Kish 1965)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def normal_p_in_words(p_value: float) -> str:
    return f"p < {LEAST_P_SHOWN:g}" if p_value < LEAST_P_SHOWN else f"p = {p_value:.2g}"


def simulated_range(simulated: Floats, level: float) -> dict[str, Floats]:
    """From values[cohort, point] to the columns `simulated` (their median), `lower` and `upper`.

    Weibull's rule puts the k-th of m values at k / (m + 1), the chance that one more falls below it.
    """
    shares = {"simulated": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
    return {column: np.quantile(simulated, share, axis=0, method="weibull") for column, share in shares.items()}
