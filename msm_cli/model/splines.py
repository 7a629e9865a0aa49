"""Centred penalised spline bases, linear beyond their knots."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.spec.schema import SplineSettings


def knots_key(axis: str, settings: SplineSettings) -> str:
    return f"{settings.basis}({axis}, {settings.size})"


def place_knots(distinct: Floats, settings: SplineSettings) -> tuple[float, ...]:
    if settings.basis == "pspline":
        return tuple(np.linspace(distinct.min(), distinct.max(), settings.size - 2).tolist())
    return tuple(np.quantile(distinct, np.linspace(0, 1, settings.size)).tolist())


@dataclass(frozen=True)
class Spline:
    """The full basis sums to 1 everywhere, so its coefficients are made to sum to 0: the first is minus the rest.

    For `cubic` the coefficients are the spline's values at the knots; for `pspline`, those of cubic B-splines.
    """

    basis: str
    knots: tuple[float, ...]
    penalty_order: int

    @property
    def width(self) -> int:
        return len(self.knots) + (1 if self.basis == "pspline" else -1)

    @property
    def rank(self) -> int:
        """Of the penalty, which leaves polynomials of lower degree than its order free."""
        return self.width + 1 - (self.penalty_order if self.basis == "pspline" else 2)

    @cached_property
    def _centring(self) -> Floats:
        return np.vstack([-np.ones(self.width), np.eye(self.width)])

    @cached_property
    def _curves(self) -> Any:
        """Each centred basis function, as a piecewise cubic with a straight piece at either end."""
        from scipy.interpolate import BSpline, CubicSpline, PPoly

        knots = np.array(self.knots)
        if self.basis == "pspline":
            step = knots[1] - knots[0]
            curves = BSpline(knots[0] + step * np.arange(-3, len(knots) + 3), self._centring, 3)
        else:
            curves = CubicSpline(knots, self._centring, bc_type="natural")
        span = knots[-1] - knots[0]
        value, slope, bend = (curves(knots, order) for order in range(3))
        powers = np.zeros((4, len(knots) + 1, self.width))
        powers[0, 1:-1] = np.diff(bend, axis=0) / np.diff(knots)[:, None] / 6
        powers[1, 1:-1] = bend[:-1] / 2
        powers[2] = np.vstack([slope[0], slope])
        powers[3] = np.vstack([value[0] - span * slope[0], value])
        return PPoly(powers, np.concatenate([[knots[0] - span], knots, [knots[-1] + span]]))

    def columns(self, x: Floats) -> Floats:
        return self._curves(x).T

    @cached_property
    def penalty(self) -> Floats:
        if self.basis == "pspline":
            differences = np.diff(self._centring, self.penalty_order, axis=0)
            return differences.T @ differences
        # f'' is linear between knots, so Simpson's rule gives the integral of its square exactly.
        knots = np.array(self.knots)
        bend, sixths = self._curves(knots, 2), np.diff(knots)[:, None] / 6
        left, right = bend[:-1], bend[1:]
        return sum((values * sixths).T @ values for values in (left, left + right, right))  # type: ignore[return-value]
