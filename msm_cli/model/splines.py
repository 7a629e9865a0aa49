"""Centred penalised spline bases, linear beyond their knots. With coefficients a, the penalty is λ a'Sa.

basis     coefficients                  a'Sa
cubic     the values at the knots       the integral of f''(x)^2, for a natural spline f (Wood 2017, chapter 5)
pspline   those of cubic B-splines      the sum of their squared differences (Eilers and Marx 1996)
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.spec.schema import SplineSettings

DEGREE = 3


def knots_key(axis: str, settings: SplineSettings) -> str:
    """The name under which a fit saves these knots."""
    return f"{settings.basis}({axis}, {settings.size})"


def place_knots(distinct: Floats, settings: SplineSettings) -> tuple[float, ...]:
    """Evenly for a pspline; otherwise at even quantiles of the distinct values."""
    if settings.basis == "pspline":
        n_knots = settings.size - (DEGREE - 1)
        return tuple(np.linspace(distinct.min(), distinct.max(), n_knots).tolist())
    return tuple(np.quantile(distinct, np.linspace(0, 1, settings.size)).tolist())


@dataclass(frozen=True)
class Spline:
    """The full basis sums to 1 everywhere, so its coefficients are made to sum to 0: the first is minus the rest."""

    basis: str
    knots: tuple[float, ...]
    penalty_order: int

    @property
    def width(self) -> int:
        """The number of its coefficients, after centring."""
        size = len(self.knots) + (DEGREE - 1) if self.basis == "pspline" else len(self.knots)
        return size - 1

    @property
    def rank(self) -> int:
        """Of the penalty, which leaves polynomials of lower degree than its order free."""
        order = self.penalty_order if self.basis == "pspline" else 2
        return self.width + 1 - order

    @cached_property
    def _centring(self) -> Floats:
        """[function of the full basis, coefficient]"""
        return np.vstack([-np.ones(self.width), np.eye(self.width)])

    @cached_property
    def _curves(self) -> Any:
        """Each centred basis function, as a piecewise cubic with a straight piece at either end."""
        from scipy.interpolate import BSpline, CubicSpline, PPoly

        knots = np.array(self.knots)
        if self.basis == "pspline":
            step = knots[1] - knots[0]
            curves = BSpline(knots[0] + step * np.arange(-DEGREE, len(knots) + DEGREE), self._centring, DEGREE)
        else:
            curves = CubicSpline(knots, self._centring, bc_type="natural")
        value = curves(knots)  # [knot, coefficient]
        slope = curves(knots, 1)
        curvature = curves(knots, 2)

        # Taylor's coefficients at the left end of each piece. The two outer pieces are as long as all the others.
        span = knots[-1] - knots[0]
        powers = np.zeros((DEGREE + 1, len(knots) + 1, self.width))
        cubic, quadratic, linear, constant = powers  # each [piece, coefficient]
        cubic[1:-1] = np.diff(curvature, axis=0) / np.diff(knots)[:, None] / 6
        quadratic[1:-1] = curvature[:-1] / 2
        linear[:] = np.vstack([slope[0], slope])
        constant[:] = np.vstack([value[0] - span * slope[0], value])
        return PPoly(powers, np.concatenate([[knots[0] - span], knots, [knots[-1] + span]]))

    def columns(self, x: Floats) -> Floats:
        """[coefficient, point]"""
        return self._curves(x).T

    @cached_property
    def penalty(self) -> Floats:
        """S, as [coefficient, coefficient]."""
        if self.basis == "pspline":
            differences = np.diff(self._centring, self.penalty_order, axis=0)
            return differences.T @ differences
        # f'' runs straight from l to r between knots h apart, so its square integrates to (l² + (l + r)² + r²) h / 6.
        knots = np.array(self.knots)
        curvature = self._curves(knots, 2)
        left = curvature[:-1]
        right = curvature[1:]
        sixths = np.diff(knots)[:, None] / 6
        penalty = np.zeros((self.width, self.width))
        for values in (left, left + right, right):
            penalty += (values * sixths).T @ values
        return penalty
