"""The hazard that grows or fades exponentially (Gompertz 1825)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from msm_cli.model.hazards.family import EarlyExcess, HazardFamily

if TYPE_CHECKING:
    from msm_cli.arrays import Floats


class Gompertz(HazardFamily):
    """log q = intercept + slope * t"""

    name = "gompertz"
    terms = ("intercept", "slope")
    log_linear = True
    has_time_scale = True

    def columns(self, t: Floats) -> Floats:
        return t[None]

    def slowed(self, parameters: Floats, columns: Floats, log_ratio: Floats) -> list[Floats]:
        import numpy as np

        intercept, slope = np.moveaxis(parameters, -1, 0)[..., None]
        slowed_t = columns[0] * np.exp(-log_ratio)
        growth = slope * slowed_t
        return [intercept + growth - log_ratio, np.ones_like(growth), slowed_t, -1.0 - growth]

    def further_starts(
        self, parameters: Floats, early_excess: Callable[[], EarlyExcess | None]
    ) -> Iterator[list[float]]:
        """A hazard that begins twice as high, and fades as fast as an early excess does.

        There is a second maximum that spends itself on such an excess. It is often the higher, and no climb from a
        flat hazard reaches it.
        """
        excess = early_excess()
        if excess is None:
            return
        intercept, slope = parameters
        fading_slope = -1 / excess.wait
        yield [intercept + math.log(2) + (slope - fading_slope) * excess.start, fading_slope]

    def description(self, on_clock: str) -> str:
        return f"Gompertz{on_clock}"
