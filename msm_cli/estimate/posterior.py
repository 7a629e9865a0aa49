"""An objective with normal priors added, and how to tell the two apart again.

    log p(θ) = -Σ ((c_k(θ) - mean_k) / sd_k)² / 2

The quantities c_k need not be linear in θ: a Weibull's intercept is not. The density is that of the c_k, with no
Jacobian, so the mode does not depend on how the model is parametrised. Nor does a Metropolis chain's target, since
the map from free parameters to coefficients has a constant determinant.
"""

from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.estimate.objective import Objective
from msm_cli.likelihood.likelihood import Evaluation, Likelihood
from msm_cli.model.model import Model
from msm_cli.model.parameters import Parameters

STEP = 1e-4  # of the central differences that give the prior's curvature, in a log-hazard


class Quantities(Protocol):
    """Some smooth functions of the free parameters."""

    def values(self, free: Floats) -> Floats:
        """[quantity]"""

    def gradients(self, free: Floats) -> Floats:
        """[quantity, parameter]"""


@dataclass(frozen=True)
class SomeCoefficients:
    parameters: Parameters
    indices: Ints

    def values(self, free: Floats) -> Floats:
        return self.parameters.expand(free)[self.indices]

    def gradients(self, free: Floats) -> Floats:
        return self.parameters.jacobian(self.parameters.expand(free))[self.indices]


@dataclass(frozen=True)
class NormalPrior:
    quantities: Quantities
    means: Floats
    sds: Floats

    def log_density(self, free: Floats) -> float:
        """Without its constant; -inf where it is not finite."""
        with np.errstate(all="ignore"):
            value = -0.5 * float(np.sum(self._standardised(free) ** 2))
        return value if np.isfinite(value) else -np.inf

    def gradient(self, free: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return -self._standardised(free) @ self.root(free)

    def root(self, free: Floats) -> Floats:
        """R[quantity, parameter], such that R'R is the precision P."""
        with np.errstate(all="ignore"):
            return self.quantities.gradients(free) / self.sds[:, None]

    def _standardised(self, free: Floats) -> Floats:
        return (self.quantities.values(free) - self.means) / self.sds


@dataclass(frozen=True)
class Posterior:
    """log L + log p, as an `Objective`. Its products of scores are M + P, since they stand for the information."""

    base: Objective
    prior: NormalPrior

    @property
    def weights(self) -> Floats:
        return self.base.weights

    def value(self, free: Floats) -> float:
        return self.base.value(free) + self.prior.log_density(free)

    def evaluate(self, free: Floats, score_products: bool = False) -> Evaluation:
        of_base = self.base.evaluate(free, score_products)
        products = of_base.score_products
        with np.errstate(all="ignore"):
            if products is not None:
                root = self.prior.root(free)
                products = products + root.T @ root
            gradient = of_base.gradient + self.prior.gradient(free)
        value = of_base.value + self.prior.log_density(free)
        return replace(of_base, value=value, gradient=gradient, score_products=products)

    def information(self, free: Floats, gradient: Floats, axes: Floats) -> Floats:
        prior = self.prior
        of_base = self.base.information(free, gradient - prior.gradient(free), axes)
        falls = [prior.gradient(free - STEP * axis) - prior.gradient(free + STEP * axis) for axis in axes.T]
        of_prior = np.reshape(falls, axes.T.shape) @ axes / (2 * STEP)
        return of_base + (of_prior + of_prior.T) / 2

    def by_subject(self, free: Floats) -> tuple[Floats, Floats]:
        return self.base.by_subject(free)

    def resampled(self, multiplicity: Floats) -> "Posterior":
        return replace(self, base=self.base.resampled(multiplicity))

    def thinned(self, share: float) -> "Posterior":
        return replace(self, base=self.base.thinned(share))

    @property
    def adapts(self) -> bool:
        return self.base.adapts

    @property
    def tolerance(self) -> float:
        return self.base.tolerance

    @property
    def error(self) -> float:
        return self.base.error

    @property
    def checked_at(self) -> Floats | None:
        return self.base.checked_at

    def adapted(self, free: Floats, slack: float = 1.0) -> "Posterior":
        return replace(self, base=self.base.adapted(free, slack))

    def settled(self, free: Floats) -> "Posterior":
        return replace(self, base=self.base.settled(free))

    def same_as(self, other: "Posterior") -> bool:
        return self.base.same_as(other.base)


def prior_of(model: Model) -> NormalPrior | None:
    priors = model.priors
    if priors is None:
        return None
    return NormalPrior(SomeCoefficients(model.parameters, priors.coefficients), priors.means, priors.sds)


def with_priors(likelihood: Likelihood) -> Objective:
    """What a fit of its model maximises, but for any penalty."""
    prior = prior_of(likelihood.model)
    return Posterior(likelihood, prior) if prior else likelihood


def likelihood_in(objective: Objective) -> Likelihood:
    """The inverse of `with_priors`."""
    return cast(Likelihood, objective.base if isinstance(objective, Posterior) else objective)


def log_prior(objective: Objective, free: Floats) -> float:
    """What its value has beyond log L."""
    return objective.prior.log_density(free) if isinstance(objective, Posterior) else 0.0


def prior_root(objective: Objective, free: Floats) -> Floats:
    """R[prior, parameter], such that R'R is the priors' precision. Without priors it has no rows."""
    return objective.prior.root(free) if isinstance(objective, Posterior) else np.zeros((0, len(free)))


def with_prior_redrawn(objective: Objective, rng: np.random.Generator) -> Objective:
    """For a bootstrap replicate: each mean is drawn from its own prior (Bardsley and others 2014).

    A prior counts as one more observation, so it must vary as the others do. Otherwise a coefficient that only its
    prior holds would come out the same in every replicate, and seem to be known exactly.
    """
    if not isinstance(objective, Posterior):
        return objective
    prior = objective.prior
    return replace(objective, prior=replace(prior, means=rng.normal(prior.means, prior.sds)))
