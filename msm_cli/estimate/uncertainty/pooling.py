"""Rubin's rules, which make one estimate from the fits to m completed data sets.

    estimate   = mean of the estimates
    covariance = W + (1 + 1/m) B

W is the mean of the fits' covariances, and B is the sample covariance of their estimates.
See Rubin (1987), Multiple Imputation for Nonresponse in Surveys, chapter 3.
"""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats


@dataclass(frozen=True)
class Pooled:
    estimate: Floats
    within: Floats  # W
    between: Floats  # B
    imputations: int  # m

    @property
    def covariance(self) -> Floats:
        return self.within + (1 + 1 / self.imputations) * self.between


def pool(estimates: Floats, covariances: Floats) -> Pooled:
    """From estimates[imputation, parameter] and covariances[imputation, parameter, parameter], two or more."""
    return Pooled(
        estimate=estimates.mean(axis=0),
        within=covariances.mean(axis=0),
        between=np.atleast_2d(np.cov(estimates, rowvar=False)),
        imputations=len(estimates),
    )
