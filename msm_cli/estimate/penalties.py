"""Quadratic penalties with weights λ, and the criteria by which those are chosen.

The penalty is θ'Sθ / 2, with S = Σ λ_j S_j. See Wood (2017), Generalized Additive Models, chapter 6.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.optimise import Iterate, Maximisation, Maximum
from msm_cli.estimate.posterior import prior_root

RIDGE = 1e-6  # information that every direction is given, so that M + S can be inverted
SCAN_POINTS = 12  # over the range of each log λ


@dataclass(frozen=True)
class Roughness:
    """One penalty, as smoothing sees it."""

    matrix: Floats  # S_j[parameter, parameter]
    rank: int
    covered: Sequence[int]  # the parameters of its spline
    candidates: tuple[float, ...]  # for λ_j: one if it is given, several to search, or NaN to choose it freely
    may_spike: bool = False  # at a small λ its spline can rise without bound where there are no data
    is_random: bool = False  # λ_j is 1 / the variance of a random effect


def weighted_penalty(penalties: Sequence[Roughness], lambdas: Floats, size: int) -> Floats:
    """S[parameter, parameter]."""
    parts = (weight * penalty.matrix for weight, penalty in zip(lambdas, penalties, strict=True))
    return sum(parts, np.zeros((size, size)))


def lost_degrees(
    maximisation: Maximisation, score_products: Floats, penalties: Sequence[Roughness], lambdas: Floats
) -> Floats:
    """What each penalty takes from the number of parameters: edf = tr[M (M + S)⁻¹] = p - Σ tr[(M + S)⁻¹ λ_j S_j]."""
    if not penalties:
        return np.zeros(0)
    parts = [weight * maximisation.whiten(penalty.matrix) for weight, penalty in zip(lambdas, penalties, strict=True)]
    inverse = np.linalg.inv(maximisation.whiten(score_products) + sum(parts) + RIDGE * np.eye(len(score_products)))
    return np.array([(inverse * part).sum() for part in parts])


def lost_to_priors(maximisation: Maximisation, reached: Iterate) -> float:
    """Likewise tr[(M + P + S)⁻¹ P], for the priors' precision P. The iterate's products of scores are M + P."""
    root = prior_root(maximisation.objective, reached.free) @ maximisation.whitening
    if not len(root):
        return 0.0
    total = maximisation.whiten(reached.score_products + maximisation.penalty) + RIDGE * np.eye(root.shape[1])
    return float(np.trace(root @ np.linalg.solve(total, root.T)))


@dataclass(frozen=True)
class LogLambdaRange:
    lower: Floats  # for each penalty
    upper: Floats


class WorkingModel:
    """The quadratic approximation to log L at one fit, on which a criterion is cheap as a function of log λ.

    With the gradient g, b = Mθ + g and C = (M + S)⁻¹, the next estimate is Cb. Up to constants:

        UBRE = -2 b'Cb + b'CMCb + 2 tr(CM)              (Craven and Wahba 1979; Wood 2004)
        REML = -b'Cb + log|M + S| - Σ rank_j log λ_j    (Wood 2011)

    All is whitened.
    """

    def __init__(self, maximum: Maximum, penalties: Sequence[Roughness], criterion: str) -> None:
        maximisation = maximum.maximisation
        free = maximum.free
        evaluation = maximum.objective.evaluate(free, score_products=True)
        assert evaluation.score_products is not None
        self.maximum = maximum
        self.is_reml = criterion == "reml"
        self.products = maximisation.whiten(evaluation.score_products) + RIDGE * np.eye(len(free))  # M
        self.matrices = np.array([maximisation.whiten(penalty.matrix) for penalty in penalties])  # S_j
        self.ranks = np.array([penalty.rank for penalty in penalties])
        # Only the penalised part of θ matters, and the rest can be large.
        is_covered = np.isin(np.arange(len(free)), [index for penalty in penalties for index in penalty.covered])
        theta = np.linalg.solve(maximisation.whitening, np.where(is_covered, free, 0.0))
        self.response = self.products @ theta + evaluation.gradient @ maximisation.whitening  # b

    def _parts_and_inverse(self, log_lambdas: Floats) -> tuple[Floats, Floats]:
        """λ_j S_j as [penalty, parameter, parameter], and C."""
        parts = np.exp(log_lambdas)[:, None, None] * self.matrices
        return parts, np.linalg.inv(self.products + parts.sum(axis=0))

    def lost(self, log_lambdas: Floats) -> Floats:
        """The degrees of freedom that each penalty takes."""
        return _traces(*self._parts_and_inverse(log_lambdas))

    def criterion(self, log_lambdas: Floats) -> tuple[float, Floats]:
        """UBRE or REML, and its gradient in log λ."""
        parts, inverse = self._parts_and_inverse(log_lambdas)
        theta = inverse @ self.response
        pulls = parts @ theta  # [penalty, parameter]
        if self.is_reml:
            value = -self.response @ theta - np.linalg.slogdet(inverse).logabsdet - self.ranks @ log_lambdas
            return value, pulls @ theta + _traces(parts, inverse) - self.ranks
        hat = inverse @ self.products
        value = theta @ (self.products @ theta - 2 * self.response) + 2 * np.trace(hat)
        return value, 2 * pulls @ (inverse @ pulls.sum(axis=0)) - 2 * _traces(parts, hat @ inverse)

    def exact_criterion(self, log_lambdas: Floats) -> float:
        """The criterion on the likelihood itself, which is comparable between fits: AIC, or the Laplace REML."""
        reached = self.maximum.reached
        if self.is_reml:
            _, inverse = self._parts_and_inverse(log_lambdas)
            log_determinant = -np.linalg.slogdet(inverse).logabsdet
            return float(-2 * reached.value + log_determinant - self.ranks @ log_lambdas)
        return float(-2 * reached.unpenalised.value - 2 * self.lost(log_lambdas).sum())

    def information_on_bends(self) -> Floats:
        """On each spline's smoothest bend: roughly, its number of events."""
        ranked = zip(self.matrices, self.ranks, strict=True)
        bends = [np.linalg.eigh(matrix).eigenvectors[:, -rank] for matrix, rank in ranked]
        return np.array([bend @ self.products @ bend for bend in bends])

    def scan(self, log_lambdas: Floats, allowed: LogLambdaRange) -> Floats:
        """The best of a coarse grid over the whole range of each λ in turn, which crosses plateaus and ridges."""
        for penalty in range(len(log_lambdas)):
            trials = np.tile(log_lambdas, (1 + SCAN_POINTS, 1))
            trials[1:, penalty] = np.linspace(allowed.lower[penalty], allowed.upper[penalty], SCAN_POINTS)
            log_lambdas = min(trials, key=lambda trial: self.criterion(trial)[0])
        return log_lambdas

    def descend(self, log_lambdas: Floats, allowed: LogLambdaRange) -> Floats:
        """The log λ at the criterion's nearest minimum."""
        from scipy.optimize import minimize

        first_value, _ = self.criterion(log_lambdas)

        def change(trial: Floats) -> tuple[float, Floats]:
            """From the start, since the tolerance is relative and the criterion's constant is arbitrary."""
            value, gradient = self.criterion(trial)
            return value - first_value, gradient

        bounds = np.column_stack([allowed.lower, allowed.upper])
        options = {"gtol": 1e-3, "ftol": 1e-6, "maxiter": 50}
        return minimize(change, log_lambdas, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def _traces(parts: Floats, symmetric: Floats) -> Floats:
    """The trace of each part's product with the matrix."""
    return parts.reshape(len(parts), -1) @ symmetric.ravel()
