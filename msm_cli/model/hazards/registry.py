"""The families that a spec may name."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from msm_cli.model.hazards.exponential import Exponential
from msm_cli.model.hazards.family import HazardFamily
from msm_cli.model.hazards.gamma import Gamma
from msm_cli.model.hazards.gengamma import GeneralisedGamma
from msm_cli.model.hazards.gompertz import Gompertz
from msm_cli.model.hazards.loglogistic import LogLogistic
from msm_cli.model.hazards.lognormal import Lognormal
from msm_cli.model.hazards.penalised_spline import PenalisedSpline
from msm_cli.model.hazards.piecewise import Piecewise
from msm_cli.model.hazards.weibull import Weibull
from msm_cli.parallel.parcels import also_in_workers

_BUILT_IN: list[type[HazardFamily]] = [
    Exponential,
    Gompertz,
    Weibull,
    Lognormal,
    LogLogistic,
    Gamma,
    GeneralisedGamma,
    Piecewise,
    PenalisedSpline,
]
FAMILIES = {family.name: family for family in _BUILT_IN}


@contextmanager
def registered(family: type[HazardFamily]) -> Iterator[None]:
    """Let specs name a further family, in this process and its workers, until the block ends."""
    if family.name in FAMILIES:
        raise ValueError(f"There is already a hazard family called {family.name}.")
    FAMILIES[family.name] = family
    try:
        with also_in_workers(partial(registered, family)):
            yield
    finally:
        del FAMILIES[family.name]
