"""The hazard that is a power of time (Weibull 1951), in its proportional-hazards form."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from msm_cli.model.hazards.family import HazardFamily, LevelShift
from msm_cli.model.hazards.tiny_shape import about_tiny_shape
from msm_cli.notices import Notice

if TYPE_CHECKING:
    from msm_cli.arrays import Floats


class Weibull(HazardFamily):
    """log q = intercept + log(shape) + (shape - 1) log t"""

    name = "weibull"
    terms = ("intercept", "log_shape")
    singular = True
    has_time_scale = True

    def columns(self, t: Floats) -> Floats:
        import numpy as np

        return np.log(t)[None]

    def factors(self, parameters: Floats) -> Floats:
        import numpy as np

        intercept, log_shape = np.moveaxis(parameters, -1, 0)
        return np.stack([intercept + log_shape, np.expm1(log_shape)], axis=-1)

    def factor_jacobian(self, parameters: Floats) -> Floats:
        import numpy as np

        _, log_shape = parameters
        return np.array([[1.0, 1.0], [0.0, np.exp(log_shape)]])

    def slowed(self, parameters: Floats, columns: Floats, log_ratio: Floats) -> list[Floats]:
        """The hazard ratio is r^-shape, so this is the same model as with effects on the hazard."""
        import numpy as np

        intercept, log_shape = np.moveaxis(parameters, -1, 0)[..., None]
        log_t = columns[0]
        log_power = np.exp(log_shape) * (log_t - log_ratio)  # of (t / r)^shape
        ones = np.ones_like(log_power)
        return [intercept + log_shape + log_power - log_t, ones, 1.0 + log_power, -np.exp(log_shape) * ones]

    def level_shift(self, parameters: Floats, typical: float) -> LevelShift:
        """(shape - 1) log t"""
        import numpy as np

        _, log_shape = np.moveaxis(parameters, -1, 0)
        log_t = math.log(typical)
        by_log_shape = np.exp(log_shape) * log_t
        by_intercept = np.zeros_like(by_log_shape)
        return LevelShift(np.expm1(log_shape) * log_t, np.stack([by_intercept, by_log_shape], axis=-1))

    def cautions(self, parameters: Floats, transition: str, in_continuous_time: bool) -> Iterator[Notice]:
        _, log_shape = parameters
        return about_tiny_shape(self.title, log_shape, transition, in_continuous_time)

    def description(self, on_clock: str) -> str:
        return f"Weibull{on_clock}"
