"""Stretches of time, and the ways of cutting them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from msm_cli.arrays import Floats, Ints, ragged
from msm_cli.expressions.expression import Expression
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.spec.schema import TIME_IN_STATE

SLIVER = 1e-9  # a cut this close to an end, as a share of the length, is a rounding error
TIME_ROUNDING = 1e-12  # relative: two times that differ by less may be the same one, computed in two ways

# Finding where a switch changes sign.
INNER_CHECKS = (0.382, 0.707)  # fractions of a stretch; irregular, so that a curve is unlikely to meet its chord there
STRAIGHTNESS = 1e-10  # how near to the chord it must be at those, relative to its values at the ends
SAMPLES = 64  # of a switch that is not linear in time, in each stretch
BISECTIONS = 40  # they leave an error far below a SLIVER


@dataclass(frozen=True)
class Stretches:
    """Stretches of time, each under one row of covariates. Every field is [stretch]."""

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
        return cls(*(np.concatenate([getattr(part, field.name) for part in several]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.row)

    def take(self, index: Ints) -> "Stretches":
        return Stretches(
            self.row[index], self.start[index], self.length[index], self.duration[index], self.owner[index]
        )

    def reading(self, clock: str) -> Floats:
        """What this clock shows at each start."""
        return self.duration if clock == TIME_IN_STATE else self.start

    def points(self, origin: float, elapsed: Floats) -> Points:
        """A point in each stretch, this long after its start."""
        duration = np.where(np.isnan(self.duration), 1.0, self.duration + elapsed)
        return Points(self.row, self.start + elapsed, (self.start - origin) + elapsed, duration)

    def points_by_node(self, origin: float, elapsed: Floats) -> Points:
        """Several points in each stretch, from elapsed[node, stretch], in that order."""
        grid = self.points(origin, elapsed)
        return Points(np.tile(grid.row, len(elapsed)), grid.time.ravel(), grid.clock.ravel(), grid.duration.ravel())

    def just_before_end(self, hazards: Hazards) -> Points:
        """An exact entry takes the hazard's left limit, which differs from its value only at a jump."""
        origin = hazards.spec.time.origin
        if not hazards.may_jump:
            return self.points(origin, self.length)
        nudge = SLIVER * self.length + TIME_ROUNDING * np.abs(self.start + self.length)
        nudge = np.where(self.length > 0, np.minimum(nudge, self.length / 2), nudge)
        return self.points(origin, self.length - nudge)

    def cut(self, index: Ints, elapsed: Floats) -> "Stretches":
        """Cut stretch `index[i]` at `elapsed[i]` from its start, for each i."""
        margin = SLIVER * self.length[index]
        inner = (elapsed > margin) & (elapsed < self.length[index] - margin)
        if not inner.any():
            return self

        # A part begins at each old start and at each cut. Sort those, and drop cuts that all but coincide.
        index = np.concatenate([np.arange(len(self)), index[inner]])
        elapsed = np.concatenate([np.zeros(len(self)), elapsed[inner]])
        order = np.lexsort((elapsed, index))
        index = index[order]
        elapsed = elapsed[order]
        distinct = np.append(True, (np.diff(index) > 0) | (np.diff(elapsed) > SLIVER * self.length[index[1:]]))
        index = index[distinct]
        elapsed = elapsed[distinct]

        whole = self.take(index)
        is_last_part = np.append(np.diff(index) > 0, True)
        end = np.where(is_last_part, whole.length, np.roll(elapsed, -1))
        return Stretches(whole.row, whole.start + elapsed, end - elapsed, whole.duration + elapsed, whole.owner)

    def cut_at(self, readings: Floats, clock: Floats) -> "Stretches":
        """Cut where a clock, which shows `clock` at each start, passes any of the sorted `readings`."""
        if not len(readings):
            return self
        first = np.searchsorted(readings, clock, side="right")
        n_passed = np.maximum(np.searchsorted(readings, clock + self.length) - first, 0)
        index, place = ragged(n_passed)
        return self.cut(index, readings[first[index] + place] - clock[index])


def cut_every(stretches: Stretches, step: float) -> Stretches:
    """Into parts of this length, counted from each start, and a remainder."""
    index, place = ragged((stretches.length / step).astype(np.int64))
    return stretches.cut(index, (place + 1) * step)


def cut_at_breaks(hazards: Hazards, stretches: Stretches) -> Stretches:
    """Cut where a baseline hazard jumps, on either clock."""
    for clock, breaks in hazards.breaks.items():
        stretches = stretches.cut_at(np.array(breaks), stretches.reading(clock))
    return stretches


def cut_at_table_rows(hazards: Hazards, covariates: CovariateTable, stretches: Stretches) -> Stretches:
    """Cut where each person reaches the life table's next age or year."""
    if hazards.life_table is None:
        return stretches
    for clock in hazards.life_table.moving_clocks:
        for combination in range(covariates.count_combinations([clock.name])):
            starts = stretches.points(hazards.spec.time.origin, np.zeros(len(stretches)))
            _, lookup = list(covariates.combinations([clock.name], starts))[combination]
            # Both in the unit of time. A blank is cut nowhere, and is refused where the hazard is needed.
            stretches = stretches.cut_at(clock.edges / clock.speed, clock.reading(lookup) / clock.speed)
    return stretches


# From some stretches and the time elapsed in each, to the points at which hazards are then taken.
PointsAlong = Callable[[Stretches, Floats], Points]
# From the indices of some stretches and the time elapsed in each, to the value of a switch.
SwitchValue = Callable[[Ints, Floats], Floats]


def cut_at_switches(
    hazards: Hazards, covariates: CovariateTable, stretches: Stretches, path: PointsAlong | None = None
) -> Stretches:
    """Cut where a comparison, abs, min or max in a moving covariate switches.

    Also cut where a square turns: a narrow peak or window there would be missed from either side.
    `path` gives the points at which hazards are taken as a stretch elapses, if not the stretch's own.
    """
    return cut_where_signs_change([*hazards.turning_points, *hazards.switches], covariates, stretches, path)


def cut_where_signs_change(
    switches: Sequence[Expression], covariates: CovariateTable, stretches: Stretches, path: PointsAlong | None = None
) -> Stretches:
    """Inner switches must come first, so that each is continuous on what it is given."""

    def own_points(some: Stretches, elapsed: Floats) -> Points:
        return some.points(covariates.spec.time.origin, elapsed)

    path = path or own_points
    for switch in switches:
        for combination in range(covariates.count_combinations(switch.names)):
            value = _switch_value(switch, covariates, combination, stretches, path)
            stretches = stretches.cut(*_sign_changes(value, stretches.length))
    return stretches


def _switch_value(
    switch: Expression, covariates: CovariateTable, combination: int, stretches: Stretches, path: PointsAlong
) -> SwitchValue:
    def value(index: Ints, elapsed: Floats) -> Floats:
        points = path(stretches.take(index), elapsed)
        _, lookup = list(covariates.combinations(switch.names, points))[combination]
        result = lookup.evaluate(switch)
        return result if isinstance(result, np.ndarray) else np.zeros(len(points))

    return value


def _sign_changes(value: SwitchValue, length: Floats) -> tuple[Ints, Floats]:
    """The stretch and the time elapsed, for each change of sign. Most switches are straight lines, solved at once."""
    every = np.arange(len(length))
    with np.errstate(all="ignore"):
        first = value(every, length * SLIVER)
        last = value(every, length * (1 - SLIVER))
        slope = (last - first) / (1 - 2 * SLIVER)
        is_straight = np.isfinite(slope)
        for fraction in INNER_CHECKS:
            off_chord = np.abs(first + slope * (fraction - SLIVER) - value(every, length * fraction))
            is_straight &= off_chord <= STRAIGHTNESS * (np.abs(first) + np.abs(last))
        crossing = np.flatnonzero(is_straight & (first * last < 0))
        roots = length[crossing] * (SLIVER - first[crossing] / slope[crossing])

    curved = np.flatnonzero(~is_straight & (length > 0))
    if not len(curved):
        return crossing, roots
    curved_crossing, curved_roots = _bisected(value, curved, length[curved])
    return np.concatenate([crossing, curved_crossing]), np.concatenate([roots, curved_roots])


def _bisected(value: SwitchValue, index: Ints, length: Floats) -> tuple[Ints, Floats]:
    """`_sign_changes` in these stretches: each is bracketed between two samples, then narrowed."""
    grid = length[:, None] * np.linspace(SLIVER, 1 - SLIVER, SAMPLES + 1)  # [stretch, sample]
    is_positive = (value(np.repeat(index, SAMPLES + 1), grid.ravel()) > 0).reshape(grid.shape)
    stretch, sample = np.nonzero(is_positive[:, :-1] != is_positive[:, 1:])
    low = grid[stretch, sample]
    high = grid[stretch, sample + 1]
    if len(stretch):
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_before_root = (value(index[stretch], middle) > 0) == is_positive[stretch, sample]
            low = np.where(is_before_root, middle, low)
            high = np.where(is_before_root, high, middle)
    return index[stretch], high
