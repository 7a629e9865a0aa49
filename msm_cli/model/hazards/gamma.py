"""The hazard of a time with a gamma distribution."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from msm_cli.model.hazards.family import CurvedFamily
from msm_cli.model.hazards.gengamma import GeneralisedGamma
from msm_cli.model.hazards.tiny_shape import about_tiny_shape
from msm_cli.notices import Notice

if TYPE_CHECKING:
    from msm_cli.arrays import Floats


class Gamma(CurvedFamily):
    """The density is proportional to t^(shape - 1) exp(-t / scale).

    That is the generalised gamma with mu = log(shape * scale) and Q = sigma = 1 / sqrt(shape).
    """

    name = "gamma"
    title = "gamma"
    terms = ("log_scale", "log_shape")

    def log_hazard(self, parameters: Floats, log_t: Floats) -> Floats:
        return GeneralisedGamma(self.settings).log_hazard(_as_generalised(parameters), log_t)

    def curve(self, parameters: Floats, log_t: Floats) -> list[Floats]:
        generalised = _as_generalised(parameters)
        log_hazard, by_mu, by_log_sigma, by_q = GeneralisedGamma(self.settings).curve(generalised, log_t)
        q = generalised[..., -1:]
        by_log_shape = by_mu - (by_log_sigma + q * by_q) / 2
        return [log_hazard, by_mu, by_log_shape]

    def start(self, rate: float, typical: float) -> list[float]:
        """The constant hazard."""
        return [-math.log(rate), 0.0]

    def cautions(self, parameters: Floats, transition: str, in_continuous_time: bool) -> Iterator[Notice]:
        _, log_shape = parameters
        return about_tiny_shape(self.title, log_shape, transition, in_continuous_time)


def _as_generalised(parameters: Floats) -> Floats:
    """[..., (mu, log_sigma, Q)]"""
    import numpy as np

    log_scale, log_shape = np.moveaxis(parameters, -1, 0)
    return np.stack([log_scale + log_shape, -log_shape / 2, np.exp(-log_shape / 2)], axis=-1)
