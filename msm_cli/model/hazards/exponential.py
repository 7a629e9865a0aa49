"""The constant hazard."""

from __future__ import annotations

from typing import TYPE_CHECKING

from msm_cli.model.hazards.family import HazardFamily

if TYPE_CHECKING:
    from msm_cli.arrays import Floats


class Exponential(HazardFamily):
    """log q = intercept"""

    name = "exponential"
    terms = ("intercept",)
    is_constant = True
    stepwise = True
    has_time_scale = True

    def columns(self, t: Floats) -> Floats:
        import numpy as np

        return np.empty((0, len(t)))

    def description(self, on_clock: str) -> str:
        return "constant"
