"""Centred penalised spline bases, linear beyond their knots. With coefficients a, the penalty is λ a'Sa.

basis     coefficients                  a'Sa
cubic     the values at the knots       the integral of f''(x)^2, for a natural spline f (Wood 2017, chapter 5)
pspline   those of cubic B-splines      the sum of their squared differences (Eilers and Marx 1996)

In a spline in log t, x is log t. Its knots are still written and saved as times, on the data's own scale.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.spec.hazard_blocks import SplineSettings
from msm_cli.spec.schema import TIME_IN_STATE, Spec

DEGREE = 3
# The share of the times that lie before the first knot in log t. The earliest few are spread far apart in log t, and a
# knot among them would leave the slope towards t = 0 to rest on nothing.
BEFORE_FIRST_LOG_KNOT = 0.02


def state_for_knots(spec: Spec, label: str) -> str | None:
    """The state whose own times place the knots of this transition's baseline; None for everyone's times.

    In log t, knots before anyone is seen in the state would span a long stretch with no data, where the spline can
    spike. But transitions that share a spline need the same knots.
    """
    transition = spec.transitions[label]
    is_shared = any(rule.equal == "spline" and rule.reaches("hazard", label) for rule in spec.constraints)
    if not transition.hazard.in_log or transition.clock == TIME_IN_STATE or is_shared:
        return None
    source, _ = spec.graph.moves[spec.graph.labels.index(label)]
    return spec.graph.states[source]


def knots_key(axis: str, settings: SplineSettings, state: str | None = None) -> str:
    """The name under which a fit saves these knots."""
    variable = f"log {axis}" if settings.in_log else axis
    if state is not None:
        variable += f" in {state}"
    return f"{settings.basis}({variable}, {settings.size})"


def zero_of(spec: Spec, clock: str) -> float:
    """Where t = 0 on this clock."""
    return 0.0 if clock == TIME_IN_STATE else spec.time.origin


def place_knots(distinct: Floats, settings: SplineSettings) -> tuple[float, ...]:
    """Evenly for a pspline; otherwise at even quantiles of the distinct values."""
    if settings.basis == "pspline":
        n_knots = settings.size - (DEGREE - 1)
        return tuple(np.linspace(distinct.min(), distinct.max(), n_knots).tolist())
    return tuple(np.quantile(distinct, np.linspace(0, 1, settings.size)).tolist())


def place_log_knots(distinct: Floats, settings: SplineSettings, zero: float) -> tuple[float, ...]:
    """The times whose log t are placed in that way. `distinct` are in order, and all after `zero`."""
    log_t = np.log(distinct - zero)
    log_knots = place_knots(log_t[int(BEFORE_FIRST_LOG_KNOT * len(log_t)) :], settings)
    return tuple((zero + np.exp(log_knots)).tolist())


@dataclass(frozen=True)
class Spline:
    """The full basis sums to 1 everywhere, so its coefficients are made to sum to 0: the first is minus the rest."""

    basis: str
    knots: tuple[float, ...]
    penalty_order: int
    log_from: float | None = None  # for a spline in log t: the time at which t = 0
    fitted_from_zero: bool = False  # it is in log t, and its data go back to t = 0

    @cached_property
    def _x_of_knots(self) -> Floats:
        knots = np.array(self.knots)
        return knots if self.log_from is None else np.log(knots - self.log_from)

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

        knots = self._x_of_knots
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

    def columns(self, values: Floats) -> Floats:
        """[coefficient, point]. A spline in log t takes t itself, already counted from `log_from`."""
        x = values if self.log_from is None else np.log(values)
        return self._curves(x).T

    @property
    def first_slopes(self) -> Floats:
        """[coefficient]: the slope in x of each column, before the first knot."""
        return self._curves(self._x_of_knots[0], 1)

    @cached_property
    def penalty(self) -> Floats:
        """S, as [coefficient, coefficient]."""
        if self.basis == "pspline":
            differences = np.diff(self._centring, self.penalty_order, axis=0)
            return differences.T @ differences
        # f'' runs straight from l to r between knots h apart, so its square integrates to (l² + (l + r)² + r²) h / 6.
        knots = self._x_of_knots
        curvature = self._curves(knots, 2)
        left = curvature[:-1]
        right = curvature[1:]
        sixths = np.diff(knots)[:, None] / 6
        penalty = np.zeros((self.width, self.width))
        for values in (left, left + right, right):
            penalty += (values * sixths).T @ values
        return penalty
