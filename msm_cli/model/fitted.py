"""A model with its parameters and their uncertainty: all that predictions need, and nothing of the data."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.model.display_names import check_labelled_levels
from msm_cli.model.given_values import facts_without_data
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class BootstrapDraws:
    """Refits to resamples, and what each kind of interval needs besides."""

    kind: Literal["percentile", "bca", "studentised"]
    free: Floats  # [replicate, parameter], of the replicates that converged
    root: Floats | None = None  # L, with L L' the variance from the subjects' scores
    roots: Floats | None = None  # studentised: the same for each replicate
    skewness: Floats | None = None  # bca: the third moments of the subjects' influences, in the coordinates of L


@dataclass(frozen=True)
class ImputationFits:
    """The fit to each completed data set of `data.imputation`, in order."""

    free: Floats  # [imputation, parameter]
    covariance: Floats  # [imputation, parameter, parameter]


@dataclass(frozen=True)
class Fitted:
    model: Model
    free: Floats  # [parameter]: see `Parameters`
    covariance: Floats | None = None  # of `free`; directions that the data do not determine have none
    bootstrap: BootstrapDraws | None = None
    metropolis: Floats | None = None  # [draw, parameter]
    caveats: tuple[Notice, ...] = ()  # warnings about the fit that hold for its predictions too
    undetermined: Bools | None = None  # for each coefficient: the data do not determine it, so its value is arbitrary
    # The smoothing parameter of each of `model.penalties`, in that order. Empty if a spec stands in for the fit.
    lambdas: Floats = field(default_factory=lambda: np.empty(0))
    imputations: ImputationFits | None = None
    data_checksum: str | None = None  # by which a prediction knows the fitted file, if it is given that

    @classmethod
    def from_values(cls, spec: Spec) -> "Fitted":
        """A spec whose `values` stand in for a fit. It has no uncertainty."""
        model = Model(spec, facts_without_data(spec))
        check_labelled_levels(spec, model.facts)
        return cls(model, model.require_values("To stand in for a fit, a spec"))

    @property
    def spec(self) -> Spec:
        return self.model.spec

    @property
    def values(self) -> Floats:
        """The coefficients, in the order of `model.parameters.coefficients`."""
        return self.model.parameters.expand(self.free)

    @property
    def gradients(self) -> Floats:
        """[coefficient, parameter]: of `values`."""
        return self.model.parameters.jacobian(self.values)

    @property
    def std_errors(self) -> Floats:
        """Of `values`; NaN without a covariance."""
        if self.covariance is None:
            return np.full(len(self.values), np.nan)
        return delta_errors(self.gradients, self.covariance)


def delta_errors(gradients: Floats, covariance: Floats) -> Floats:
    """[quantity]: standard errors by the delta method, √(g' V g), from gradients[quantity, parameter]."""
    return np.sqrt(np.einsum("ij,ij->i", gradients @ covariance, gradients).clip(0))


def square_root(covariance: Floats) -> Floats:
    """L with L L' = covariance, which may be singular: standard errors times the correlations' symmetric root.

    That is unique, so a seed gives the same draws everywhere.
    """
    scale = np.sqrt(np.diag(covariance).clip(0))
    divisor = np.where(scale > 0, scale, 1.0)
    correlation = covariance / np.outer(divisor, divisor)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    return scale[:, None] * (vectors * np.sqrt(eigenvalues.clip(0))) @ vectors.T
