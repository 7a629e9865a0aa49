"""One end of a profile-likelihood interval (Venzon and Moolgavkar 1988), for any objective and any smooth quantity c.

The profile is the greatest penalised log L at each value of c. The end is where  r = √(2 × its fall)  reaches the
normal quantile. As r is nearly straight in c, Newton's method needs two or three refits.

Each refit tethers c by a narrow normal prior. Wherever that maximum lands it is a point of the profile, whether or
not c is linear in the parameters, and the tether's pull there is the profile's slope.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.objective import Objective
from msm_cli.estimate.optimise import Maximisation, Maximum, Stop, maximise
from msm_cli.estimate.posterior import NormalPrior, Posterior, Quantities

# A unit of c is the most that it changes in a whitened step of length 1.
TETHER = 0.1  # its sd, as a share of the standard error or of a unit, whichever is less
FIRST_STEP = 2.0  # units, at most
LEVELLED_BEYOND = 5.0  # units: no nearer than this is a profile taken to have levelled off
HORIZON = 30.0  # units, which stand in for infinity
TOLERANCE = 1e-5  # of each refit, in log L
MOST_ITERATIONS = 100  # of each refit
NEAR = 0.01  # in r: from this close, Newton's step needs no checking
NARROW = 0.01  # a bracket's width, in sds of the tether
NOISE = 1e-3  # in log L a unit: slopes that differ by less are the same
SAME_START = 1.0  # whitened: parameters that are this near to their revived values have not run off
MOST_POINTS = 30
MOST_FAILURES = 4


@dataclass(frozen=True)
class ProfilePoint:
    free: Floats
    position: float  # c, with its sign changed in a search downwards
    fall: float  # in the penalised log L, from the maximum
    slope: float  # of the fall in the position
    objective: Objective  # as it was refined here
    curvature: Floats | None = None  # with the tether's
    is_sure: bool = True  # if not, the refit did not converge, and the profile may be higher

    @property
    def root(self) -> float:
        return math.sqrt(2 * max(self.fall, 0.0))


@dataclass(frozen=True)
class ProfileEnd:
    value: float  # infinite if the data give no bound; NaN if the search failed
    free: Floats | None  # the parameters at a finite end
    gain: float  # in log L: how far above the supposed maximum the search came, if at all


@dataclass(frozen=True)
class ProfileSearch:
    maximisation: Maximisation
    height: float  # the penalised log L at its maximum
    quantity: Quantities  # just one
    direction: float  # 1 for the upper end, and -1 for the lower
    quantile: float  # of the normal
    covariance: Floats | None = None  # whitened; None if the data do not determine the quantity
    curvature: Floats | None = None  # at the maximum
    # The parameters with any that ran off brought back. Out there they have no gradient, and so would never return.
    revived: Floats | None = None

    def end(self, free: Floats) -> ProfileEnd:
        """Outwards from these parameters, which are at the maximum or as good as it."""
        gradient = self._gradient(free)
        unit = float(np.linalg.norm(gradient))
        error = unit if self.covariance is None else math.sqrt(gradient @ self.covariance @ gradient)
        tether = TETHER * min(error, unit)
        curvature = None if self.curvature is None else self.curvature + np.outer(gradient, gradient) / tether**2
        inside = ProfilePoint(free, self._position(free), 0.0, 0.0, self.maximisation.objective, curvature)
        outside: ProfilePoint | None = None

        # On its way back from where it ran off, a quantity's profile is level, and that says nothing of the end.
        origin = inside.position
        if self.covariance is None and self.revived is not None:
            origin = max(origin, self._position(self.revived))
        target = origin if origin > inside.position + unit else origin + min(self.quantile * error, FIRST_STEP * unit)
        expected_slope = 0.0 if self.covariance is None else (target - origin) / error**2
        last_rate = math.inf
        gain = 0.0
        failures = 0
        for _ in range(MOST_POINTS):
            point = self._point(inside, target, target + expected_slope * tether**2, tether)
            newton = self._newton(point)
            if point.is_sure:
                gain = max(gain, -point.fall)
                if abs(point.root - self.quantile) < NEAR and math.isfinite(newton):
                    return ProfileEnd(self.direction * newton, self._moved(point.free, newton), gain)
            else:
                failures += 1
                if failures > MOST_FAILURES:
                    break

            if point.root >= self.quantile:
                outside = point
            else:
                rate = unit * (point.fall - inside.fall) / max(point.position - inside.position, tether)
                is_levelling = rate <= last_rate + NOISE and point.fall + HORIZON * rate < self.quantile**2 / 2
                distance = (point.position - origin) / unit
                if outside is None and (distance > HORIZON or (distance > LEVELLED_BEYOND and is_levelling)):
                    return ProfileEnd(self.direction * math.inf, None, gain)
                inside = point
                last_rate = rate

            if outside is None:
                furthest = inside.position + max(inside.position - origin, FIRST_STEP * min(error, unit))
                target = newton if newton < furthest else furthest
            elif outside.position - inside.position > NARROW * tether:
                is_bracketed = inside.position < newton < outside.position
                target = newton if is_bracketed else (inside.position + outside.position) / 2
            else:  # the profile jumps, so one side is at a lower local maximum
                retried = self._point(inside, outside.position, outside.position + inside.slope * tether**2, tether)
                if retried.root >= self.quantile:
                    break
                inside = retried
                outside = None
                target = inside.position + tether
            expected_slope = point.slope if target == newton else inside.slope
        return ProfileEnd(math.nan, None, gain)

    def _position(self, free: Floats) -> float:
        return self.direction * float(self.quantity.values(free)[0])

    def _gradient(self, free: Floats) -> Floats:
        """Of the position, whitened."""
        return self.direction * self.quantity.gradients(free)[0] @ self.maximisation.whitening

    def _distance(self, one: Floats, other: Floats) -> float:
        """Whitened."""
        step, *_ = np.linalg.lstsq(self.maximisation.whitening, one - other)
        return float(np.linalg.norm(step))

    def _newton(self, point: ProfilePoint) -> float:
        """The position at which the tangent to r reaches the quantile; NaN if it leads nowhere."""
        if not (point.is_sure and point.slope > 0 and point.root > 0):
            return math.nan
        return point.position + (self.quantile - point.root) * point.root / point.slope

    def _moved(self, free: Floats, position: float) -> Floats:
        """To that position, with the other parameters following as the normal approximation has them."""
        gradient = self._gradient(free)
        along = gradient if self.covariance is None else self.covariance @ gradient
        length = (position - self._position(free)) / (gradient @ along)
        return free + length * self.maximisation.whitening @ along

    def _point(self, inside: ProfilePoint, target: float, anchor: float, tether: float) -> ProfilePoint:
        """Near the target, which is where a tether to the anchor should leave the quantity."""
        prior = NormalPrior(self.quantity, np.array([self.direction * anchor]), np.array([tether]))
        tethered = replace(
            self.maximisation,
            objective=Posterior(inside.objective, prior),
            tolerance=TOLERANCE,
            max_iterations=MOST_ITERATIONS,
        )
        start = self._moved(inside.free, target)
        refits = [maximise(tethered, start, inside.curvature)]
        if self.revived is not None:
            afresh = self._moved(self.revived, target)
            if self._distance(start, afresh) > SAME_START:  # it is not if the quantity alone had run off
                refits.append(maximise(tethered, afresh))
        usable = [refit for refit in refits if _is_usable(refit)]
        if not usable:
            return ProfilePoint(inside.free, target, math.inf, math.nan, inside.objective, is_sure=False)

        best = max(usable, key=lambda refit: refit.reached.value)
        position = self._position(best.free)
        return ProfilePoint(
            best.free,
            position,
            fall=self.height - (best.reached.value - prior.log_density(best.free)),
            slope=(anchor - position) / tether**2,
            objective=cast(Posterior, best.objective).base,
            curvature=None if inside.curvature is None else best.curvature,
            is_sure=best.converged,
        )


def _is_usable(refit: Maximum) -> bool:
    """Whether its value can be believed, even if it is not the greatest."""
    return refit.stop not in (Stop.SPIKE, Stop.NOT_FINITE) and math.isfinite(refit.reached.value)
