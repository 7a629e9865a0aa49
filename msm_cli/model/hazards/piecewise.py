"""The hazard that is constant between given times."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from msm_cli.model.coefficients import Role
from msm_cli.model.hazards.family import HazardFamily
from msm_cli.wording import joined_by_and

if TYPE_CHECKING:
    from msm_cli.arrays import Floats

ROUNDING = 1e-13  # relative: a stretch that was cut at a break may start this much before it


class Piecewise(HazardFamily):
    """log q = intercept before the first break, and intercept + from_b between the break b and the next"""

    name = "piecewise"
    shared_keys = ("breaks",)
    role = Role.STEP
    stepwise = True
    from_origin = False

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.settings.breaks

    @property
    def terms(self) -> tuple[str, ...]:
        return ("intercept", *(f"from_{time:.15g}" for time in self.breaks))

    def problems(self) -> Iterator[str]:
        if not self.breaks:
            yield "A piecewise hazard needs breaks, as in {form: piecewise, breaks: [5, 10]}."

    def columns(self, t: Floats) -> Floats:
        import numpy as np

        breaks = np.array(self.breaks)
        period = np.searchsorted(breaks - ROUNDING * np.abs(breaks), t, side="right")
        later_periods = np.arange(1, len(breaks) + 1)
        return (period == later_periods[:, None]).astype(float)

    def description(self, on_clock: str) -> str:
        times = joined_by_and(f"{time:g}" for time in self.breaks)
        return f"piecewise constant{on_clock} (changing at {times})"

    def difference_from(self, other: HazardFamily) -> str | None:
        return None if self.breaks == other.breaks else "other breaks"
