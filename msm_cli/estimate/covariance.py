"""The information at a maximum, the directions in which there is none, and the three kinds of covariance."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.estimate.optimise import Iterate, Maximisation, Maximum
from msm_cli.estimate.posterior import prior_root
from msm_cli.estimate.sampling import Sampling

FLAT = 1e-3  # less information than this is a standard error of over 30 on the scale of the log-hazard
DIFFERENCING_NOISE = 1e-5  # the error of an information found by differences, as a share of the largest
UNSUPPORTED = 1e-3  # where the scores' products show less than this share of an information, it is that noise


def observed_information(maximisation: Maximisation, reached: Iterate) -> Floats:
    """H + S, whitened: minus the Hessian of the penalised log-likelihood."""
    gradient = reached.unpenalised.gradient
    unpenalised = maximisation.objective.information(reached.free, gradient, maximisation.whitening)
    return unpenalised + maximisation.whiten(maximisation.penalty)


@dataclass(frozen=True)
class Information:
    """A whitened information matrix, split into the directions that the data determine and the flat ones."""

    values: Floats  # its eigenvalues, rising
    vectors: Floats  # [whitened parameter, direction]
    is_flat: Bools  # for each direction

    @classmethod
    def of(cls, matrix: Floats, score_products: Floats | None = None) -> "Information":
        """`score_products` is exact, so it can tell a flat direction from the noise of differencing on large data."""
        values, vectors = np.linalg.eigh(matrix)
        is_flat = values < FLAT
        if score_products is not None:
            by_scores = np.einsum("ij,ij->j", vectors, score_products @ vectors)
            may_be_noise = values < DIFFERENCING_NOISE * score_products.max(initial=0)
            is_flat |= may_be_noise & (by_scores < UNSUPPORTED * values)
        return cls(values, vectors, is_flat)

    @property
    def determined(self) -> Floats:
        """[whitened parameter, direction]"""
        return self.vectors[:, ~self.is_flat]

    @property
    def flat(self) -> Floats:
        """[whitened parameter, direction]"""
        return self.vectors[:, self.is_flat]

    @property
    def inverse(self) -> Floats:
        """With the flat directions held where they are."""
        determined = self.determined
        return determined / self.values[~self.is_flat] @ determined.T

    @property
    def positive(self) -> Floats:
        """The matrix with the signs of its negative eigenvalues changed: a curvature for the optimiser."""
        return self.vectors * np.abs(self.values) @ self.vectors.T


def score_totals(
    maximisation: Maximisation, free: Floats, sampling: Sampling, multiplicity: Floats | None = None
) -> Floats:
    """U[unit, whitened parameter], such that U'U is the middle of the sandwich.

    A prior adds its precision there, as a pair of opposite rows so that it adds no skewness.
    """
    _, scores = maximisation.objective.by_subject(free)
    scores = np.nan_to_num(scores @ maximisation.whitening, copy=False)
    scores *= sampling.weight[:, None]
    totals = sampling.centred_totals(scores, multiplicity)
    of_priors = prior_root(maximisation.objective, free) @ maximisation.whitening / np.sqrt(2)
    return np.vstack([totals, of_priors, -of_priors]) if len(of_priors) else totals


def covariance_at(maximum: Maximum, information: Information, kind: str, sampling: Sampling) -> Floats:
    """The covariance of the free parameters at a polished maximum. Flat directions get none.

    observed:  (H + S)⁻¹
    scoring:   (M + S)⁻¹, where M sums the products of scores
    sandwich:  (H + S)⁻¹ (U'U + S) (H + S)⁻¹  (Binder 1983)

    The penalty S is in the middle of the sandwich too, so that a spline's bands allow for its smoothing bias.
    A prior's precision is added wherever S is.
    """
    maximisation = maximum.maximisation
    if kind == "scoring":
        determined = information.determined
        products = maximisation.whiten(maximum.reached.score_products + maximisation.penalty)
        whitened = determined @ np.linalg.pinv(determined.T @ products @ determined, hermitian=True) @ determined.T
    elif kind == "sandwich":
        totals = score_totals(maximisation, maximum.free, sampling)
        bread = information.inverse
        whitened = bread @ (totals.T @ totals + maximisation.whiten(maximisation.penalty)) @ bread
    else:
        whitened = information.inverse
    return maximisation.whitening @ whitened @ maximisation.whitening.T
