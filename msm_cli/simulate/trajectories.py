"""True paths through the states, drawn in continuous time.

A stay ends when the integral of the hazards out of its state reaches an exponential threshold. The integrand is
replaced, cell by cell, by its polynomial through Gauss points; a cell is shortened until that polynomial's last
coefficients are negligible, and the integral of the polynomial is then inverted.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from msm_cli.arrays import Floats, Ints, offsets
from msm_cli.errors import InputError
from msm_cli.model.covariates import Covariates, Points
from msm_cli.model.mesh import DEEPEST, gaps_to_pole, graded, smooth_segments
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.model.steepness import cut_where_steep, may_be_steep_in_stays
from msm_cli.predict.markov import checked_columns

NODES = 8
TAIL = 1e-5  # the size of the last two coefficients of a cell; the error in its integrated hazard is far less
STEEP_SLACK = 4.0  # eight nodes see much more of a steep hazard than a Magnus step's two
SHORTEST_CELL = 1e-12  # as a share of its segment
BLOCK = 8192  # subjects at a time, so that temporaries stay in the cache
MOST_MOVES = 2_000


@dataclass(frozen=True)
class Trajectories:
    """A row for each subject's start and for each of their moves, in order."""

    starts: Ints  # each subject's first row, and then the number of rows
    time: Floats
    state: Ints

    @cached_property
    def subject(self) -> Ints:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def row_at(self, subject: Ints, time: Floats) -> Ints:
        """The row of the stay that each subject is in at that time."""
        return latest_row(self.starts, self.time, subject, time)


def latest_row(starts: Ints, times: Floats, subject: Ints, time: Floats) -> Ints:
    """By bisection, each subject's last row at or before that time; their first row if there is none."""
    low, high = starts[subject], starts[subject + 1]
    for _ in range(int(np.diff(starts).max(initial=1) - 1).bit_length()):
        middle = (low + high) >> 1
        reached = times[middle] <= time
        low, high = np.where(reached, middle, low), np.where(reached, high, middle)
    return low


@cache
def _rule(size: int) -> tuple[Floats, Floats, Floats]:
    """Gauss points on (0, 1), and the maps from values there to Legendre and to power coefficients in 2x - 1."""
    x = legendre.leggauss(size)[0]
    return (x + 1) / 2, np.linalg.inv(legendre.legvander(x, size - 1)), np.linalg.inv(np.vander(x, increasing=True))


def _inverse_integral(powers: Floats, wanted: Floats, whole: Floats) -> Floats:
    """The x in (0, 1) at which each polynomial's integral is `wanted`, by Newton's method within a bracket."""
    integral = powers / (2 * np.arange(1, len(powers) + 1)[:, None])
    target = wanted - np.polynomial.polynomial.polyval(-1.0, integral)
    y, low, high = 2 * wanted / whole - 1, np.full(len(wanted), -1.0), np.ones(len(wanted))
    for _ in range(50):
        excess = y * np.polynomial.polynomial.polyval(y, integral, tensor=False) - target
        unsettled = np.abs(excess) > 1e-10 * whole
        if not unsettled.any():
            break
        low, high = np.where(excess < 0, y, low), np.where(excess < 0, high, y)
        newton = y - 2 * excess / np.polynomial.polynomial.polyval(y, powers, tensor=False)
        y = np.where(unsettled, np.where((newton > low) & (newton < high), newton, (low + high) / 2), y)
    return (y + 1) / 2


@dataclass(frozen=True)
class Process:
    """A model's hazards at known coefficients, for a table of covariates."""

    model: Model
    values: Floats
    covariates: Covariates

    def draw(self, spells: Stretches, state: Ints, rng: np.random.Generator) -> Trajectories:
        """`spells` are each subject's successive stretches under one row of covariates, with the subject as `owner`.

        Subjects start in `state`, `duration` into their stay as given on their first spell.
        """
        bounds = offsets(np.bincount(spells.owner, minlength=len(state)))
        found = [(np.arange(len(state)), spells.start[bounds[:-1]], state)]
        with np.errstate(all="ignore"):
            for at in range(0, len(state), BLOCK):
                found += self._moves(spells, bounds[at : at + BLOCK + 1], state[at : at + BLOCK], rng)
        subject, time, states = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(subject, kind="stable")
        return Trajectories(offsets(np.bincount(subject)), time[order], states[order])

    def _moves(
        self, spells: Stretches, bounds: Ints, state: Ints, rng: np.random.Generator
    ) -> list[tuple[Ints, Floats, Ints]]:
        """In each round, everyone still followed either moves or reaches the end of their spell."""
        spell, stop, state, found = bounds[:-1].copy(), bounds[1:], state.copy(), []
        time, duration, moves = spells.start[spell], spells.duration[spell], np.zeros(len(spell), np.int64)
        is_steep = self._may_be_steep(spells.take(np.arange(bounds[0], bounds[-1])))
        while len(who := np.flatnonzero((spell < stop) & (self.model.graph.living >> state & 1 == 1))):
            end = spells.start[spell[who]] + spells.length[spell[who]]
            ahead = Stretches.of(spells.row[spell[who]], time[who], (end - time[who]).clip(0), duration[who])
            left, points = self._exits(ahead, state[who], rng.standard_exponential(len(who)), is_steep)
            movers, stayers = who[left], np.delete(who, left)
            state[movers] = self._destinations(points, state[movers], rng)
            # A move too soon after the last for a double to tell must still come after it.
            time[movers], duration[movers] = np.maximum(points.time, np.nextafter(time[movers], np.inf)), 0.0
            found.append((spells.owner[spell[movers]], time[movers], state[movers]))
            duration[stayers] += np.delete(ahead.length, left)
            spell[stayers] += 1
            time[stayers] = spells.start.take(spell[stayers], mode="clip")
            moves[movers] += 1
            if moves.max() > MOST_MOVES:
                raise InputError(f"A subject moves over {MOST_MOVES:,} times. Check the hazards and the unit of time.")
        return found

    def _may_be_steep(self, spells: Stretches) -> bool:
        first_spell = np.searchsorted(spells.owner, spells.owner)
        longest_stay = spells.duration[first_spell] + spells.start - spells.start[first_spell]
        spells = replace(spells, duration=longest_stay)
        return may_be_steep_in_stays(self.model.hazards, self.covariates, self.values, spells, STEEP_SLACK)

    def _log_rates(self, points: Points) -> Floats:
        return self.model.hazards.log_hazards(self.values, checked_columns(self.model, self.covariates, points))

    def _total_rates(self, points: Points, state: Ints) -> Floats:
        """[node, segment]: the sum of the hazards out of each segment's state."""
        logs = self._log_rates(points).reshape(len(self.model.hazards.source), -1, len(state))
        total: Floats = np.zeros(logs.shape[1:])
        for source, own in zip(self.model.hazards.source, logs, strict=True):
            if (applies := state == source).any():
                np.exp(own.clip(-690.0, 690.0, out=own), out=own)
                total += np.multiply(own, applies, out=own)
        return total

    def _destinations(self, points: Points, state: Ints, rng: np.random.Generator) -> Ints:
        hazards = self.model.hazards
        rates = np.exp(self._log_rates(points).clip(-690.0, 690.0)) * (hazards.source[:, None] == state)
        return hazards.target[draw_category(rates, rng)]

    def _points(self, segments: Stretches, gap: Floats, fraction: Floats) -> tuple[Points, Floats]:
        """The points at [node, segment] fractions of the way, and the time that passes for each unit of fraction."""
        elapsed: Floats = fraction * segments.length
        pace = segments.length
        if not self.model.hazards.stepwise and np.isfinite(gap).any():
            elapsed, pace = graded(fraction, segments.length, gap, np.full(1, DEEPEST))
        return segments.points_by_node(self.model.spec.time.origin, elapsed), pace

    def _exits(self, ahead: Stretches, state: Ints, threshold: Floats, is_steep: bool) -> tuple[Ints, Points]:
        """The stretches in which the integrated hazard reaches its threshold, and when."""
        hazards = self.model.hazards
        segments = smooth_segments(hazards, self.covariates, ahead.take(np.flatnonzero(ahead.length > 0)))
        if is_steep:
            segments = cut_where_steep(hazards, self.covariates, self.values, segments, STEEP_SLACK)
        gaps = gaps_to_pole(hazards, segments)
        nodes, to_legendre, to_powers = _rule(1 if hazards.stepwise else NODES)
        goes_on = np.append(np.diff(segments.owner) == 0, False)
        at = np.flatnonzero(np.diff(segments.owner, prepend=-1))
        done: Floats = np.zeros(len(at))  # of each segment in hand, as a fraction
        width: Floats = np.ones(len(at))
        exits, fractions = [at[:0]], [done[:0]]
        while len(at):
            here, width = segments.take(at), np.minimum(width, 1 - done)
            points, pace = self._points(here, gaps[at], done + nodes[:, None] * width)
            integrand = np.minimum(self._total_rates(points, state[here.owner]) * (pace * width), 1e200)
            series = to_legendre @ integrand
            tail = np.abs(series[1:][-2:]).sum(axis=0)
            good, wanted = (tail <= TAIL) | (width <= SHORTEST_CELL), threshold[here.owner]
            ends = good & (series[0] >= wanted)
            within = _inverse_integral(to_powers @ integrand[:, ends], wanted[ends], series[0, ends])
            exits.append(at[ends])
            fractions.append(done[ends] + width[ends] * within)
            threshold[here.owner] = wanted - good * series[0]
            finished = good & (width >= 1 - done)
            done = np.where(finished, 0.0, done + good * width)
            width = np.where(finished, 1.0, width * np.clip(0.8 * (TAIL / tail) ** (1 / (NODES - 1)), 0.1, 4.0))
            more = ~ends & (~finished | goes_on[at])
            at, done, width = (at + finished)[more], done[more], width[more]
        order = np.argsort(at := np.concatenate(exits))  # so that later draws do not depend on how cells were cut
        at, fraction = at[order], np.concatenate(fractions)[order]
        return segments.owner[at], self._points(segments.take(at), gaps[at], fraction[None])[0]


def draw_category(weights: Floats, rng: np.random.Generator) -> Ints:
    """For each column, a row with probability in proportion to its weight."""
    running = np.cumsum(weights, axis=0)
    return (running[:-1] < (1 - rng.random(weights.shape[1])) * running[-1]).sum(axis=0)
