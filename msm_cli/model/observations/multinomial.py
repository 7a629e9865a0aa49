"""A choice among categories: its probabilities under a multinomial logit, and draws from any."""

from collections.abc import Sequence

import numpy as np

from msm_cli.arrays import Floats, Ints


def multinomial_logit(log_odds: Sequence[Floats]) -> Floats:
    """[category, ...]: p_k = exp(η_k) / Σ_j exp(η_j). The reference, whose η is 0, comes before those given."""
    with_reference = np.stack([np.zeros_like(log_odds[0]), *log_odds])
    odds = np.exp(with_reference - with_reference.max(axis=0))  # scaled so that none overflows
    return odds / odds.sum(axis=0)


def draw_category(weights: Floats, rng: np.random.Generator) -> Ints:
    """For each column of weights[category, column], a category with probability in proportion to its weight."""
    cumulative = np.cumsum(weights, axis=0)
    uniform = 1 - rng.random(weights.shape[1])  # never 0, which would choose a first category of no weight
    return (cumulative[:-1] < uniform * cumulative[-1]).sum(axis=0)
