"""The hazard of a time whose logarithm is logistic (Bennett 1983)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from msm_cli.model.hazards.family import CurvedFamily
from msm_cli.model.hazards.tiny_shape import about_tiny_shape
from msm_cli.notices import Notice

if TYPE_CHECKING:
    from msm_cli.arrays import Floats


class LogLogistic(CurvedFamily):
    """S = 1 / (1 + exp(z)), with z = shape * log(t / scale). So q = shape * (1 - S) / t, and d log(1 - S) / dz = S."""

    name = "loglogistic"
    title = "log-logistic"
    terms = ("log_scale", "log_shape")

    def log_hazard(self, parameters: Floats, log_t: Floats) -> Floats:
        import numpy as np

        log_scale, log_shape = np.moveaxis(parameters, -1, 0)[..., None]
        z = (log_t - log_scale) * np.exp(log_shape)
        log_failure = np.minimum(z, 0.0) - np.log1p(np.exp(-np.abs(z)))  # log(1 - S), finite in both tails
        return log_shape + log_failure - log_t

    def curve(self, parameters: Floats, log_t: Floats) -> list[Floats]:
        import numpy as np
        from scipy.special import expit

        log_scale, log_shape = np.moveaxis(parameters, -1, 0)[..., None]
        z = (log_t - log_scale) * np.exp(log_shape)
        survival = expit(-z)
        by_log_scale = -survival * np.exp(log_shape)
        by_log_shape = survival * z + 1.0
        return [self.log_hazard(parameters, log_t), by_log_scale, by_log_shape]

    def start(self, rate: float, typical: float) -> list[float]:
        """q t cannot exceed the shape, so that is at least 2 q t. The scale then gives 1 - S = q t / shape."""
        shape = max(1.0, 2 * rate * typical)
        failure = rate * typical / shape
        z = math.log(failure / (1 - failure))
        return [math.log(typical) - z / shape, math.log(shape)]

    def cautions(self, parameters: Floats, transition: str, in_continuous_time: bool) -> Iterator[Notice]:
        _, log_shape = parameters
        return about_tiny_shape(self.title, log_shape, transition, in_continuous_time)

    def description(self, on_clock: str) -> str:
        return f"log-logistic{on_clock}"
