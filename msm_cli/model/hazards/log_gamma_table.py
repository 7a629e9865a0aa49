"""The log-gamma hazard with its derivatives, fast enough for a fit.

A fit asks for one Q at very many points, and an incomplete gamma function costs more than all the rest of the
likelihood. So the middle of the distribution is computed once for each Q, on a lattice, and interpolated by cubics that
match its values and slopes (Hermite's), which is good to about 1e-9.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.hazards.log_gamma import LogHazard, log_gamma_hazard

Q_STEP = 2e-5  # of the central difference in Q: its own error and that of rounding are then both near 1e-8
LOWEST_W = -12.0
HIGHEST_W = 6.0
CELLS = 1152  # 64 to a unit of w; the hazard bends over 1 / |Q|, so a |Q| above 1 has that many times more
LARGEST_TABULATED_Q = 8.0
LEAST_POINTS = 1000  # fewer are computed directly
TABLES_KEPT = 16  # each transition has its own Q


class Derivatives(NamedTuple):
    value: Floats  # log m
    by_w: Floats
    by_q: Floats


def _suits_a_table(w: Floats, q: Floats) -> bool:
    return q.size == 1 and w.size >= LEAST_POINTS and abs(q.item()) <= LARGEST_TABULATED_Q


def log_gamma_values(w: Floats, q: Floats) -> Floats:
    """log m alone, at w[..., point], for q[..., 1]."""
    if not _suits_a_table(w, q):
        return log_gamma_hazard(w, q).value
    is_outside = ~((w >= LOWEST_W) & (w < HIGHEST_W))
    value = _interpolated(np.where(is_outside, 0.0, w), q.item()).value
    value[is_outside] = log_gamma_hazard(w[is_outside], q.ravel()).value
    return value


def log_gamma_derivatives(w: Floats, q: Floats) -> Derivatives:
    """At w[..., point], for q[..., 1]."""
    if not _suits_a_table(w, q):
        return _computed(w, q)
    is_outside = ~((w >= LOWEST_W) & (w < HIGHEST_W))
    derivatives = _interpolated(np.where(is_outside, 0.0, w), q.item())
    if is_outside.any():
        for whole, part in zip(derivatives, _computed(w[is_outside], q.ravel()), strict=True):
            whole[is_outside] = part
    return derivatives


def _computed(w: Floats, q: Floats) -> Derivatives:
    at_q, by_q = _with_change_by_q(w, q)
    return Derivatives(at_q.value, at_q.slope, by_q.value)


def _with_change_by_q(w: Floats, q: Floats) -> tuple[LogHazard, LogHazard]:
    """The incomplete gamma function has no closed derivative by its shape, so that is a central difference."""
    step = Q_STEP / np.maximum(1.0, np.abs(w) / -LOWEST_W)  # the hazard depends on Q mostly through Q w
    value, slope = log_gamma_hazard(w, q + np.multiply.outer([-1.0, 0.0, 1.0], step))
    by_q = LogHazard((value[2] - value[0]) / (2 * step), (slope[2] - slope[0]) / (2 * step))
    return LogHazard(value[1], slope[1]), by_q


def _interpolated(w: Floats, q: float) -> Derivatives:
    of_value, of_by_q = _table(q)
    cells_per_unit = of_value.shape[1] / (HIGHEST_W - LOWEST_W)
    position = (w - LOWEST_W) * cells_per_unit
    cell = position.astype(np.int64)
    along = position - cell
    constant, linear, square, cube = of_value.take(cell, axis=1, mode="clip")
    value = constant + along * (linear + along * (square + along * cube))
    by_w = (linear + along * (2 * square + 3 * along * cube)) * cells_per_unit
    constant, linear, square, cube = of_by_q.take(cell, axis=1, mode="clip")
    return Derivatives(value, by_w, constant + along * (linear + along * (square + along * cube)))


@lru_cache(maxsize=TABLES_KEPT)
def _table(q: float) -> tuple[Floats, Floats]:
    """The cubics of log m and of its derivative by Q."""
    lattice, spacing = np.linspace(LOWEST_W, HIGHEST_W, CELLS * max(1, round(abs(q))) + 1, retstep=True)
    at_q, by_q = _with_change_by_q(lattice, np.array([q]))
    return _cubics(at_q, float(spacing)), _cubics(by_q, float(spacing))


def _cubics(on_lattice: LogHazard, spacing: float) -> Floats:
    """[power, cell]: the coefficients, in the fraction of the way along each cell."""
    rise = np.diff(on_lattice.value)
    left = on_lattice.slope[:-1] * spacing
    right = on_lattice.slope[1:] * spacing
    return np.stack([on_lattice.value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
