"""Rubin's rules, which make one estimate from the fits to m completed data sets.

    estimate   = mean of the estimates
    covariance = W + (1 + 1/m) B

W is the mean of the fits' covariances, and B is the sample covariance of their estimates.
See Rubin (1987), Multiple Imputation for Nonresponse in Surveys, chapter 3.
"""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.fitted import delta_errors


@dataclass(frozen=True)
class Pooled:
    estimate: Floats
    within: Floats  # W
    between: Floats  # B
    imputations: int  # m

    @property
    def covariance(self) -> Floats:
        return self.within + (1 + 1 / self.imputations) * self.between

    def added_share(self, gradients: Floats) -> Floats:
        """[quantity]: λ = (1 + 1/m) B / (W + (1 + 1/m) B), from gradients[quantity, parameter]; 0 for a constant."""
        added = (1 + 1 / self.imputations) * delta_errors(gradients, self.between) ** 2
        total = delta_errors(gradients, self.within) ** 2 + added
        return added / np.where(total > 0, total, 1.0)

    def degrees_of_freedom(self, gradients: Floats) -> Floats:
        """[quantity]: ν = (m - 1) / λ², of the t distribution for its interval.

        This takes one data set's intervals to be normal, as those of a fit without imputations are.
        """
        with np.errstate(divide="ignore", over="ignore"):
            return (self.imputations - 1) / self.added_share(gradients) ** 2

    def missing_information(self, gradients: Floats) -> Floats:
        """[quantity]: the fraction of missing information, λ + (1 - λ) 2 / (ν + 3)."""
        share = self.added_share(gradients)
        return share + (1 - share) * 2 / (self.degrees_of_freedom(gradients) + 3)


def pool(estimates: Floats, covariances: Floats) -> Pooled:
    """From estimates[imputation, parameter] and covariances[imputation, parameter, parameter], two or more."""
    return Pooled(
        estimate=estimates.mean(axis=0),
        within=covariances.mean(axis=0),
        between=np.atleast_2d(np.cov(estimates, rowvar=False)),
        imputations=len(estimates),
    )
