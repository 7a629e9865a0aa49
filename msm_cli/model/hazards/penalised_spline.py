"""The hazard whose shape the data choose. Its basis and penalty are in `model/splines.py`."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

from msm_cli.model.coefficients import Coefficient, Role
from msm_cli.model.hazards.family import HazardFamily
from msm_cli.spec.blocks import SplineSettings

if TYPE_CHECKING:
    from msm_cli.arrays import Floats


class PenalisedSpline(HazardFamily):
    """log q = intercept + a centred spline in t"""

    name = "spline"
    shared_keys = tuple(SplineSettings.model_fields)
    from_origin = False
    has_spline = True

    @property
    def terms(self) -> tuple[str, ...]:
        return ("intercept", *(f"spline.{number}" for number in range(1, self.settings.size)))

    def coefficients(self, transition: str) -> list[Coefficient]:
        intercept, *parts = super().coefficients(transition)
        return [intercept, *(Coefficient("hazard", transition, part.term, self.name, Role.SPLINE) for part in parts)]

    def columns(self, t: Floats) -> Floats:
        assert self.spline
        return self.spline.columns(t)

    def description(self, on_clock: str) -> str:
        return f"{self.settings.spline_description}{on_clock}, on the log scale,"

    def difference_from(self, other: HazardFamily) -> str | None:
        return None if self.settings == other.settings else "another basis or other knots"

    def _identity(self) -> Hashable:
        """Splines that differ only in λ have the same columns."""
        return self.spline or super()._identity()
