"""When a stay ends, and where it leads, under a model's hazards at known coefficients.

A stay in state r that is under way at time a ends at the time T at which

    ∫_a^T Σ_s q_rs(t) dt = E,    E ~ Exponential(1),

and leads to s with probability q_rs(T) / Σ_s q_rs(T) (Beyersmann and others 2009). The integrand is replaced, cell by
cell, by its polynomial through Gauss points; a cell is shortened until that polynomial's last Legendre coefficients are
negligible, and the integral of the polynomial is then inverted.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial.polynomial import polyval

from msm_cli.arrays import Floats, Ints
from msm_cli.model.checked_columns import checked_columns
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.mesh import DEEPEST, gaps_to_pole, graded, smooth_segments
from msm_cli.model.model import Model
from msm_cli.model.observations.multinomial import draw_category
from msm_cli.model.segments import Stretches
from msm_cli.model.steepness import cut_where_steep, may_be_steep_in_stays
from msm_cli.predict.unrecorded.known import with_known_shifts

NODES = 8  # Gauss points in a cell
TAIL = 1e-5  # the size of the last two coefficients of a cell; the error in its integrated hazard is far less
STEEP_SLACK = 4.0  # eight nodes see much more of a steep hazard than a Magnus step's two
SHORTEST_CELL = 1e-12  # as a share of its segment
# A cell's width is scaled by the factor that would bring its tail to TAIL, with a margin, and within these bounds.
WIDTH_MARGIN = 0.8
LEAST_WIDTH_FACTOR = 0.1
GREATEST_WIDTH_FACTOR = 4.0
LARGEST_LOG_HAZARD = 690.0  # either way: exp neither overflows nor gives 0
LARGEST_SLOPING_LOG_HAZARD = LARGEST_LOG_HAZARD / 2  # nor does the ratio of two such hazards
LARGEST_INTEGRAND = 1e200  # sums of these stay finite
SPELLS_AT_ONCE = 8192  # so that a design of many columns stays small
NEWTON_TOLERANCE = 1e-10  # as a share of the cell's integral
MOST_NEWTON_STEPS = 50  # enough even if every step is a bisection


@dataclass(frozen=True)
class _GaussRule:
    nodes: Floats  # on (0, 1)
    to_legendre: Floats  # from values at the nodes to Legendre coefficients in 2x - 1; the first is the integral
    to_powers: Floats  # from values at the nodes to the coefficients of the powers of 2x - 1


@cache
def _gauss_rule(size: int) -> _GaussRule:
    centred, _ = legendre.leggauss(size)
    return _GaussRule(
        nodes=(centred + 1) / 2,
        to_legendre=np.linalg.inv(legendre.legvander(centred, size - 1)),
        to_powers=np.linalg.inv(np.vander(centred, increasing=True)),
    )


def _inverse_integral(powers: Floats, wanted: Floats, whole: Floats) -> Floats:
    """[cell]: the x at which ∫_0^x p = wanted, where p has the coefficients powers[degree, cell] and ∫_0^1 p = whole.

    It is found by Newton's method in y = 2x - 1, with bisection whenever a step would leave the bracket.
    """
    integrated = powers / (2 * np.arange(1, len(powers) + 1)[:, None])  # an antiderivative is y times this polynomial
    target = wanted - polyval(-1.0, integrated)
    y = 2 * wanted / whole - 1
    low: Floats = np.full(len(wanted), -1.0)
    high: Floats = np.ones(len(wanted))
    for _ in range(MOST_NEWTON_STEPS):
        excess = y * polyval(y, integrated, tensor=False) - target
        unsettled = np.abs(excess) > NEWTON_TOLERANCE * whole
        if not unsettled.any():
            break
        low = np.where(excess < 0, y, low)
        high = np.where(excess < 0, high, y)
        newton = y - 2 * excess / polyval(y, powers, tensor=False)
        in_bracket = (newton > low) & (newton < high)
        y = np.where(unsettled, np.where(in_bracket, newton, (low + high) / 2), y)
    return (y + 1) / 2


def _width_factor(tail: Floats) -> Floats:
    """The tail shrinks as the width to the power NODES - 1."""
    factor = WIDTH_MARGIN * (TAIL / tail) ** (1 / (NODES - 1))
    return np.clip(factor, LEAST_WIDTH_FACTOR, GREATEST_WIDTH_FACTOR)


def _log_hazards(model: Model, values: Floats, covariates: CovariateTable, points: Points) -> Floats:
    """[arrow, point]"""
    log_hazards = model.hazards.log_hazards(values, checked_columns(model, covariates, points))
    return with_known_shifts(log_hazards, model, values, covariates, points.row)


@dataclass(frozen=True)
class LogLinearRates:
    """q = rates * exp(slopes * the time since the spell began). Both are [spell, arrow], and 0 if it takes no time."""

    rates: Floats
    slopes: Floats


def log_linear_rates(
    model: Model, values: Floats, covariates: CovariateTable, spells: Stretches
) -> LogLinearRates | None:
    """None if the hazards have another form, or are too extreme for this one."""
    if not model.hazards.log_linear:
        return None
    rates = np.zeros((len(spells), model.states.n_arrows))
    slopes = np.zeros_like(rates)
    origin = model.spec.time.origin
    lasting = np.flatnonzero(spells.length > 0)
    for first in range(0, len(lasting), SPELLS_AT_ONCE):
        places = lasting[first : first + SPELLS_AT_ONCE]
        some = spells.take(places)
        at_start = _log_hazards(model, values, covariates, some.points(origin, np.zeros(len(some))))
        rates[places] = np.exp(at_start.clip(-LARGEST_LOG_HAZARD, LARGEST_LOG_HAZARD)).T
        if model.hazards.moving:
            at_end = _log_hazards(model, values, covariates, some.points(origin, some.length))
            if not (np.abs([at_start, at_end]) < LARGEST_SLOPING_LOG_HAZARD).all():
                return None
            slopes[places] = ((at_end - at_start) / some.length).T
    return LogLinearRates(rates, slopes)


class Stays:
    """For subjects who live through these spells, as in `Process.draw`."""

    def __init__(self, model: Model, values: Floats, covariates: CovariateTable, spells: Stretches) -> None:
        self.model = model
        self.hazards = model.hazards
        self.values = values
        self.covariates = covariates
        first_spell = np.searchsorted(spells.owner, spells.owner)
        duration_if_never_moved = spells.duration[first_spell] + spells.start - spells.start[first_spell]
        longest_stays = replace(spells, duration=duration_if_never_moved)
        self.may_be_steep = may_be_steep_in_stays(self.hazards, covariates, values, longest_stays, STEEP_SLACK)

    def exits(self, ahead: Stretches, state: Ints, rng: np.random.Generator) -> tuple[Ints, Points]:
        """Which of the stretches ahead hold the end of the stay in their state, and when it ends in those."""
        threshold = rng.standard_exponential(len(ahead))
        segments = smooth_segments(self.hazards, self.covariates, ahead.take(np.flatnonzero(ahead.length > 0)))
        if self.may_be_steep:
            segments = cut_where_steep(self.hazards, self.covariates, self.values, segments, STEEP_SLACK)
        gaps = gaps_to_pole(self.hazards, segments)
        segment, fraction = self._crossings(segments, gaps, state, threshold)
        points, _ = self._points(segments.take(segment), gaps[segment], fraction[None])
        return segments.owner[segment], points

    def destinations(self, points: Points, state: Ints, rng: np.random.Generator) -> Ints:
        """The states entered by those who leave `state` at these points."""
        rates = np.exp(self._log_hazards(points).clip(-LARGEST_LOG_HAZARD, LARGEST_LOG_HAZARD))
        is_open = self.model.states.source[:, None] == state
        return self.model.states.target[draw_category(rates * is_open, rng)]

    def _crossings(self, segments: Stretches, gaps: Floats, state: Ints, threshold: Floats) -> tuple[Ints, Floats]:
        """The segments in which the integrated hazard reaches threshold[stretch], and how far through each it does.

        Every stretch advances by one cell in a round, and its threshold is reduced by what the cell used up.
        """
        rule = _gauss_rule(1 if self.hazards.stepwise else NODES)
        has_successor = np.append(np.diff(segments.owner) == 0, False)
        segment = np.flatnonzero(np.diff(segments.owner, prepend=-1))  # the first of each stretch
        done: Floats = np.zeros(len(segment))  # where the cell starts, as a fraction of its segment
        width: Floats = np.ones(len(segment))
        crossed: list[Ints] = [np.empty(0, np.int64)]
        fractions: list[Floats] = [np.empty(0)]
        while len(segment):
            current = segments.take(segment)
            width = np.minimum(width, 1 - done)
            points, pace = self._points(current, gaps[segment], done + rule.nodes[:, None] * width)
            total_hazard = self._total_hazard(points, state[current.owner])
            integrand = np.minimum(total_hazard * (pace * width), LARGEST_INTEGRAND)
            series = rule.to_legendre @ integrand
            integral = series[0]
            tail = np.abs(series[1:][-2:]).sum(axis=0)
            accurate = (tail <= TAIL) | (width <= SHORTEST_CELL)

            wanted = threshold[current.owner]
            crosses = accurate & (integral >= wanted)
            within = _inverse_integral(rule.to_powers @ integrand[:, crosses], wanted[crosses], integral[crosses])
            crossed.append(segment[crosses])
            fractions.append(done[crosses] + width[crosses] * within)

            # An accurate cell is passed, and any other is tried again, narrower.
            threshold[current.owner] = wanted - accurate * integral
            finished = accurate & (width >= 1 - done)
            goes_on = ~crosses & (~finished | has_successor[segment])
            segment = (segment + finished)[goes_on]
            done = np.where(finished, 0.0, done + accurate * width)[goes_on]
            width = np.where(finished, 1.0, width * _width_factor(tail))[goes_on]
        segment = np.concatenate(crossed)
        order = np.argsort(segment)  # so that later draws do not depend on how cells were cut
        return segment[order], np.concatenate(fractions)[order]

    def _points(self, segments: Stretches, gaps: Floats, fraction: Floats) -> tuple[Points, Floats]:
        """The points at fraction[node, segment] of the way, and the time that passes for each unit of fraction."""
        elapsed: Floats = fraction * segments.length
        pace = segments.length
        if not self.hazards.stepwise and np.isfinite(gaps).any():
            elapsed, pace = graded(fraction, segments.length, gaps, np.full(1, DEEPEST))
        return segments.points_by_node(self.model.spec.time.origin, elapsed), pace

    def _log_hazards(self, points: Points) -> Floats:
        """[arrow, point]"""
        return _log_hazards(self.model, self.values, self.covariates, points)

    def _total_hazard(self, points: Points, state: Ints) -> Floats:
        """[node, segment]: the sum of the hazards out of each segment's state."""
        sources = self.model.states.source
        log_hazards = self._log_hazards(points).reshape(len(sources), -1, len(state))
        total: Floats = np.zeros(log_hazards.shape[1:])
        for source, log_hazard in zip(sources, log_hazards, strict=True):
            is_open = state == source
            if is_open.any():  # in place, since most of a simulation's time is spent here
                log_hazard.clip(-LARGEST_LOG_HAZARD, LARGEST_LOG_HAZARD, out=log_hazard)
                hazard = np.exp(log_hazard, out=log_hazard)
                total += np.multiply(hazard, is_open, out=hazard)
        return total
