"""Stretches of time, and the ways of cutting them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from msm_cli.arrays import Floats, Ints, ragged
from msm_cli.expressions.evaluate import evaluate
from msm_cli.expressions.expression import Expression
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.spec.schema import TIME_IN_STATE

SLIVER = 1e-9  # a cut this close to an end, as a share of the length, is a rounding error
SAMPLES = 64  # of a switch that is not linear in time, in each stretch


@dataclass(frozen=True)
class Stretches:
    """Stretches of time, each under one row of covariates."""

    row: Ints
    start: Floats
    length: Floats  # not an end, which would round away the shortest ones
    duration: Floats  # time in state at the start; NaN where no hazard depends on it
    owner: Ints  # the stretch that this one was cut from

    @classmethod
    def of(cls, row: Ints, start: Floats, length: Floats, duration: Floats | float = np.nan) -> "Stretches":
        return cls(row, start, length, np.broadcast_to(duration, start.shape), np.arange(len(row)))

    @classmethod
    def joined(cls, several: Sequence["Stretches"]) -> "Stretches":
        return cls(*(np.concatenate([getattr(one, field.name) for one in several]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.row)

    def take(self, index: Ints) -> "Stretches":
        return Stretches(
            self.row[index], self.start[index], self.length[index], self.duration[index], self.owner[index]
        )

    def points(self, origin: float, elapsed: Floats) -> Points:
        duration = np.where(np.isnan(self.duration), 1.0, self.duration + elapsed)
        return Points(self.row, self.start + elapsed, (self.start - origin) + elapsed, duration)

    def points_by_node(self, origin: float, elapsed: Floats) -> Points:
        """Several points in each stretch, from elapsed[node, stretch], in that order."""
        at = self.points(origin, elapsed)
        return Points(np.tile(at.row, len(elapsed)), at.time.ravel(), at.clock.ravel(), at.duration.ravel())

    def just_before_end(self, hazards: Hazards) -> Points:
        """An exact entry takes the hazard's left limit, which differs from its value only at a jump."""
        origin = hazards.spec.time.origin
        if not (hazards.switches or any(hazards.breaks.values())):
            return self.points(origin, self.length)
        nudge = SLIVER * self.length + 1e-12 * np.abs(self.start + self.length)
        return self.points(origin, self.length - np.where(self.length > 0, np.minimum(nudge, self.length / 2), nudge))

    def cut(self, index: Ints, elapsed: Floats) -> "Stretches":
        """Cut stretch `index[i]` at `elapsed[i]` from its start, for each i."""
        margin = SLIVER * self.length[index]
        inner = (elapsed > margin) & (elapsed < self.length[index] - margin)
        if not inner.any():
            return self
        index = np.concatenate([np.arange(len(self)), index[inner]])
        elapsed = np.concatenate([np.zeros(len(self)), elapsed[inner]])
        order = np.lexsort((elapsed, index))
        index, elapsed = index[order], elapsed[order]
        distinct = np.append(True, (np.diff(index) > 0) | (np.diff(elapsed) > SLIVER * self.length[index[1:]]))
        index, elapsed = index[distinct], elapsed[distinct]
        whole = self.take(index)
        end = np.where(np.append(np.diff(index) > 0, True), whole.length, np.roll(elapsed, -1))
        return Stretches(whole.row, whole.start + elapsed, end - elapsed, whole.duration + elapsed, whole.owner)

    def cut_at(self, readings: Floats, clock: Floats) -> "Stretches":
        """Cut where a clock, which shows `clock` at each start, passes any of the sorted `readings`."""
        if not len(readings):
            return self
        first = np.searchsorted(readings, clock, side="right")
        index, place = ragged(np.maximum(np.searchsorted(readings, clock + self.length) - first, 0))
        return self.cut(index, readings[first[index] + place] - clock[index])


def cut_every(stretches: Stretches, step: float) -> Stretches:
    index, place = ragged((stretches.length / step).astype(np.int64))
    return stretches.cut(index, (place + 1) * step)


def cut_at_breaks(hazards: Hazards, stretches: Stretches) -> Stretches:
    stretches = stretches.cut_at(np.array(hazards.breaks["time"]), stretches.start)
    return stretches.cut_at(np.array(hazards.breaks[TIME_IN_STATE]), stretches.duration)


Path = Callable[[Stretches, Floats], Points]


def cut_at_switches(
    hazards: Hazards, covariates: CovariateTable, stretches: Stretches, path: Path | None = None
) -> Stretches:
    """Cut where a comparison, abs, min or max in a moving covariate switches.

    Also cut where a square turns: a narrow peak or window there would be missed from either side.
    `path` gives the points at which hazards are taken as a stretch elapses, if not the stretch's own.
    """
    origin = hazards.spec.time.origin
    follow = path or (lambda at, elapsed: at.points(origin, elapsed))
    # Inner switches come first, so that each is continuous on what it is given.
    for switch in [*hazards.turning_points, *hazards.switches]:
        for scenario in range(sum(1 for _ in covariates.scenarios(switch.names, follow(stretches, stretches.length)))):
            value = _switch_value(switch, covariates, scenario, stretches, follow)
            stretches = stretches.cut(*_roots(value, stretches.length))
    return stretches


def _switch_value(
    switch: Expression, covariates: CovariateTable, scenario: int, stretches: Stretches, follow: Path
) -> Callable[[Ints, Floats], Floats]:
    def value(index: Ints, elapsed: Floats) -> Floats:
        points = follow(stretches.take(index), elapsed)
        _, lookup = list(covariates.scenarios(switch.names, points))[scenario]
        result = evaluate(switch, lookup, len(points))
        return result if isinstance(result, np.ndarray) else np.zeros(len(points))

    return value


def _roots(value: Callable[[Ints, Floats], Floats], length: Floats) -> tuple[Ints, Floats]:
    """Where each function changes sign within (0, length): at once if it is a straight line, else by bisection."""
    every = np.arange(len(length))
    fractions = (SLIVER, 0.382, 0.707, 1 - SLIVER)
    with np.errstate(all="ignore"):
        first, *inner, last = (value(every, length * fraction) for fraction in fractions)
        slope = (last - first) / (1 - 2 * SLIVER)
        straight = np.isfinite(slope)
        for fraction, found in zip(fractions[1:], inner, strict=False):
            straight &= np.abs(first + slope * (fraction - SLIVER) - found) <= 1e-10 * (np.abs(first) + np.abs(last))
        crossing = np.flatnonzero(straight & (first * last < 0))
        roots = length[crossing] * (SLIVER - first[crossing] / slope[crossing])

    bent = np.flatnonzero(~straight & (length > 0))
    if not len(bent):
        return crossing, roots
    grid = length[bent, None] * np.linspace(SLIVER, 1 - SLIVER, SAMPLES + 1)
    above = (value(np.repeat(bent, SAMPLES + 1), grid.ravel()) > 0).reshape(grid.shape)
    which, place = np.nonzero(above[:, :-1] != above[:, 1:])
    low, high = grid[which, place], grid[which, place + 1]
    for _ in range(40 if len(which) else 0):
        middle = (low + high) / 2
        same = (value(bent[which], middle) > 0) == above[which, place]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.concatenate([crossing, bent[which]]), np.concatenate([roots, high])
