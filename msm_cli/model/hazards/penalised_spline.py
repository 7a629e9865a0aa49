"""The hazard whose shape the data choose. Its basis and penalty are in `model/splines.py`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

from msm_cli.model.coefficients import Coefficient, Role
from msm_cli.model.hazards.family import HazardFamily
from msm_cli.notices import Notice
from msm_cli.spec.hazard_blocks import Hazard, SplineSettings

if TYPE_CHECKING:
    from msm_cli.arrays import Floats
    from msm_cli.model.splines import Spline


class PenalisedSpline(HazardFamily):
    """log q = intercept + a centred spline in t, or in log t

    The spline is straight beyond its knots, so in log t the hazard is a Weibull's there.
    """

    name = "spline"
    shared_keys = (*SplineSettings.model_fields, "axis")
    has_spline = True

    def __init__(self, settings: Hazard, spline: Spline | None = None) -> None:
        super().__init__(settings, spline)
        self.singular = settings.in_log
        self.from_origin = settings.in_log

    @property
    def terms(self) -> tuple[str, ...]:
        return ("intercept", *(f"spline.{number}" for number in range(1, self.settings.size)))

    def coefficients(self, transition: str) -> list[Coefficient]:
        intercept, *parts = super().coefficients(transition)
        return [intercept, *(Coefficient("hazard", transition, part.term, self.name, Role.SPLINE) for part in parts)]

    def columns(self, t: Floats) -> Floats:
        assert self.spline
        return self.spline.columns(t)

    def factors(self, parameters: Floats) -> Floats:
        from msm_cli.model.hazards import early_shape

        assert self.spline
        return early_shape.kept_positive(self.spline, parameters) if self.spline.fitted_from_zero else parameters

    def factor_jacobian(self, parameters: Floats) -> Floats | None:
        from msm_cli.model.hazards import early_shape

        assert self.spline
        return early_shape.jacobian(self.spline, parameters) if self.spline.fitted_from_zero else None

    def cautions(self, parameters: Floats, transition: str, in_continuous_time: bool) -> Iterator[Notice]:
        from msm_cli.model.hazards import early_shape

        assert self.spline
        if self.spline.fitted_from_zero and early_shape.is_restrained(self.spline, parameters):
            yield Notice(
                "spline_steep_at_origin",
                f"The hazard of {transition} rises so steeply towards t = 0 that it was restrained, to keep its "
                f"integral finite. Do not rely on it before its first knot ({self.spline.knots[0]:.3g}). "
                "Try `fit.smoothing: reml`, a smaller `size`, or `axis: linear`.",
            )

    @property
    def title(self) -> str:
        return "log-time spline" if self.settings.in_log else "spline"

    def description(self, on_clock: str) -> str:
        if self.settings.in_log:
            clock = on_clock.removeprefix(" in ") or "time"
            return f"{self.settings.spline_description} in the logarithm of {clock}, on the log scale,"
        return f"{self.settings.spline_description}{on_clock}, on the log scale,"

    def difference_from(self, other: HazardFamily) -> str | None:
        if self.settings.axis != other.settings.axis:
            return "another `axis`"
        return None if self.settings == other.settings else "another basis or other knots"

    def _identity(self) -> Hashable:
        """Splines that differ only in λ have the same columns."""
        return self.spline or super()._identity()
