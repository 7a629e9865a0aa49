"""What a fit records of its searches and its resampling, for the summary and the tables."""

from dataclasses import dataclass
from typing import Literal

from msm_cli.arrays import Floats


@dataclass(frozen=True)
class SplineFit:
    target: str
    term: str
    lambda_: float
    edf: float  # without the intercept, so a straight line has 1


@dataclass(frozen=True)
class RandomFit:
    target: str  # the transitions that share it
    term: str
    levels: int
    sd: float
    lower: float
    upper: float
    edf: float


@dataclass(frozen=True)
class LambdaTrial:
    """One combination of listed λs."""

    lambdas: Floats
    minus2loglik: float
    edf: float

    @property
    def aic(self) -> float:
        return self.minus2loglik + 2 * self.edf


@dataclass(frozen=True)
class LocalMaximum:
    loglik: float
    starts: int  # that reached it
    free: Floats


@dataclass(frozen=True)
class BootstrapRun:
    type: Literal["percentile", "bca", "studentised"]
    replicates: int  # that were asked for
    failed: int
    extreme: int | None = None  # replicates in which a term ran far off; None if too few converged for any interval


@dataclass(frozen=True)
class MetropolisRun:
    chains: int
    draws: int
    acceptance: float
    r_hat: float  # the worst of any coefficient
    effective_size: float  # likewise
