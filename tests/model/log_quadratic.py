import numpy as np

from msm_cli.model.hazards.family import HazardFamily


class LogQuadratic(HazardFamily):
    """log q = intercept + slope * t + curvature * t^2"""

    name = "logquadratic"
    terms = ("intercept", "slope", "curvature")

    def columns(self, t):
        return np.stack([t, t**2])

    def description(self, on_clock):
        return f"log-quadratic{on_clock}"
