"""The generalised gamma hazard, as Prentice (1974) wrote it. Its numerics are in `log_gamma.py`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from msm_cli.model.hazards.family import CurvedFamily
from msm_cli.model.hazards.tiny_shape import about_tiny_shape
from msm_cli.notices import Notice

if TYPE_CHECKING:
    from msm_cli.arrays import Floats

LARGEST_Q = 6.0  # in size. Beyond it, log t is all but exponential on one side of an edge, and data cannot tell Q
HOPELESS_Q = 10.0  # a search that went on would only sharpen that edge, on ever finer meshes


class GeneralisedGamma(CurvedFamily):
    """q = m(w) / (sigma t), with w = (log t - mu) / sigma, and m the hazard of a log-gamma variable of shape Q.

    It is lognormal at Q = 0, Weibull at Q = 1, and gamma at Q = sigma.
    """

    name = "gengamma"
    title = "generalised gamma"
    terms = ("mu", "log_sigma", "Q")
    edges = (("Q", LARGEST_Q), ("Q", -LARGEST_Q))

    def log_hazard(self, parameters: Floats, log_t: Floats) -> Floats:
        import numpy as np

        from msm_cli.model.hazards.log_gamma_table import log_gamma_values

        mu, log_sigma, q = np.moveaxis(parameters, -1, 0)[..., None]
        return log_gamma_values((log_t - mu) * np.exp(-log_sigma), q) - log_sigma - log_t

    def curve(self, parameters: Floats, log_t: Floats) -> list[Floats]:
        import numpy as np

        from msm_cli.model.hazards.log_gamma_table import log_gamma_derivatives

        mu, log_sigma, q = np.moveaxis(parameters, -1, 0)[..., None]
        w = (log_t - mu) * np.exp(-log_sigma)
        log_m, by_w, by_q = log_gamma_derivatives(w, q)
        by_mu = -by_w * np.exp(-log_sigma)
        by_log_sigma = -by_w * w - 1.0
        return [log_m - log_sigma - log_t, by_mu, by_log_sigma, by_q]

    def start(self, rate: float, typical: float) -> list[float]:
        """The constant hazard."""
        return [-math.log(rate), 0.0, 1.0]

    def runaway_terms(self, parameters: Floats) -> tuple[str, ...]:
        _, _, q = parameters
        return ("Q",) if abs(q) > HOPELESS_Q else ()

    def cautions(self, parameters: Floats, transition: str, in_continuous_time: bool) -> Iterator[Notice]:
        _, log_sigma, q = parameters
        if abs(q) > LARGEST_Q:
            limit = "infinity, where there is a longest" if q > 0 else "minus infinity, where there is a shortest"
            yield Notice(
                "gengamma_q_runs_off",
                f"The generalised gamma's Q on {transition} is {q:.3g}, and heads for {limit} possible time. "
                "Its errors and extrapolations are not to be trusted. Use lognormal, weibull or gamma, which it "
                "contains, or hold Q with `constraints: [{fix: Q, value: ...}]`.",
            )
        if q > 0:  # the hazard starts as a Weibull's of shape 1 / (sigma Q)
            yield from about_tiny_shape(self.title, -log_sigma - math.log(q), transition, in_continuous_time)

    def description(self, on_clock: str) -> str:
        return f"generalised gamma (Prentice 1974){on_clock}"
