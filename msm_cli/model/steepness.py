"""Cutting stretches of time until no mesh can step over a hazard's mass.

A mesh is checked against itself halved. That check is blind where both miss the same thing: a hazard that has faded
before the first Gauss point of either, or a stay that is over by then. So before a mesh is made, each stretch is probed
from end to end, and halved until every log-hazard that matters changes by a bounded amount within each part.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.model.blends import central_log_hazards, is_stepwise, plain_people
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.design import design
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.model.mesh import gaps_to_pole, smooth_segments
from msm_cli.model.segments import TIME_ROUNDING, Stretches

PROBES = np.linspace(0.0, 1.0, 5)  # as fractions of a part
CLEAR_OF_POLES = 0.25  # of the part's length
OFF_THE_ENDS = 1e-7  # a hazard may jump at the very end of a part

# Gauss's two points get the integral of an exponential that changes this much to 4%, and halving shows that error.
# The check stays honest up to about four times as much, which is the room for `slack`.
LARGEST_CHANGE = 4.0
# A smaller change is as easily missed if nearly all of it lies between two probes, as when an early excess wears off.
ABRUPT_SHARE = 0.9
SMALLEST_ABRUPT_CHANGE = 0.02
LEVELLING_OFF = 0.25  # a parabola bends equally everywhere; what ends with this share of its bend is none
LARGEST_MASS = 15.0  # hazard * time: beyond this, hardly anyone lives to see the first Gauss point

LOG_NEGLIGIBLE = -25.0  # a mass this far below 1, or below a rare move's largest, changes no result
LOG_UNDERFLOW = -700.0  # the kernels take a hazard much below this as 0, however it is cut
LOG_INSTANT = 7.0  # with a mass over this, a state is left at once whatever the hazard's shape
MOST_HALVINGS = 60  # by then a part is too short for a double to tell its ends apart
WITNESSES = 4  # of each kind, for each column

# From some parts and their log masses [transition, probe, part], to those that must be halved.
Rule = Callable[[Stretches, Floats], Bools]


def cut_where_steep(
    hazards: Hazards,
    covariates: CovariateTable,
    values: Floats,
    segments: Stretches,
    slack: float = 1.0,
    transitions: Bools | None = None,
    rare_moves_matter: bool = False,
) -> Stretches:
    """Parts in which each log-hazard changes gently, or has too little mass to matter. `slack` loosens the bound.

    In a likelihood `rare_moves_matter`: it takes the log of a probability, however small that is.
    """
    if is_stepwise(hazards, covariates):
        return segments

    def too_steep(parts: Stretches, log_mass: Floats) -> Bools:
        highest = _highest(log_mass)
        lowest = log_mass.min(axis=1)
        log_scale = _log_scale(parts, highest) if rare_moves_matter else 0.0
        matters = (highest > log_scale + LOG_NEGLIGIBLE) & (lowest < LOG_INSTANT)
        is_falling = log_mass[:, 0] > log_mass[:, -1]
        matters |= _is_by_a_pole(hazards, parts) & is_falling  # its mass is before the probes
        steep = matters & _is_steep(log_mass, slack)
        return np.any(steep | _hides_stays_by_a_pole(hazards, parts, log_mass, slack), axis=0)

    return _halved_while(too_steep, hazards, covariates, values, segments, transitions)


def cut_where_stays_end(
    hazards: Hazards,
    covariates: CovariateTable,
    values: Floats,
    segments: Stretches,
    slack: float = 1.0,
    transitions: Bools | None = None,
) -> Stretches:
    """Parts that are short beside a stay, for as long as anyone who was there at a stretch's start still stays."""

    def too_long(parts: Stretches, log_mass: Floats) -> Bools:
        mass = np.exp(np.minimum(log_mass, LOG_INSTANT)).mean(axis=1)
        mass_before = np.cumsum(mass, axis=1) - mass
        mass_before -= mass_before[:, np.searchsorted(parts.owner, parts.owner)]
        some_still_stay = mass_before < -LOG_NEGLIGIBLE
        return np.any(some_still_stay & (mass > slack * LARGEST_MASS), axis=0)

    return _halved_while(too_long, hazards, covariates, values, segments, transitions)


class SteepnessGauge:
    """A quick test of whether `cut_where_steep` could cut any of some segments, for any values of the coefficients.

    A log-hazard is a sum of columns. So it keeps, as witnesses, only the segments in which some column is at its most
    extreme: where it changes most, where it changes most abruptly, and where it is highest and lowest. It also keeps
    the longest by a pole.
    """

    def __init__(self, hazards: Hazards, covariates: CovariateTable, segments: Stretches) -> None:
        self.hazards = hazards
        segments = segments.take(np.flatnonzero(segments.length > 0))
        self.witnesses = segments.take(_witnesses(hazards, covariates, segments))
        self.columns = hazards.design(covariates, _probe_points(hazards, self.witnesses))

    def may_be_steep(self, values: Floats, slack: float) -> bool:
        if not len(self.witnesses):
            return False
        with np.errstate(all="ignore"):
            log_mass = _log_masses(self.hazards.log_hazards(values, self.columns), self.witnesses)
            steep = _is_steep(log_mass, slack) | _hides_stays_by_a_pole(self.hazards, self.witnesses, log_mass, slack)
        return bool(steep.any())


def may_be_steep_in_stays(
    hazards: Hazards, covariates: CovariateTable, values: Floats, stretches: Stretches, slack: float = 1.0
) -> bool:
    """In any stay within these stretches: one that goes on from before a stretch, or one that begins in it."""
    if hazards.stepwise:
        return False
    if hazards.spec.semi_markov:
        stretches = Stretches.joined([stretches, replace(stretches, duration=np.zeros(len(stretches)))])
    segments = smooth_segments(hazards, covariates, stretches)
    gauges = (SteepnessGauge(hazards, person, segments) for person in plain_people(covariates))
    return any(gauge.may_be_steep(values, slack) for gauge in gauges)


def _witnesses(hazards: Hazards, covariates: CovariateTable, segments: Stretches) -> Ints:
    """The indices of the most extreme segments, by each of several measures."""
    if len(segments) <= WITNESSES:
        return np.arange(len(segments))
    columns = design(hazards.moving, covariates, _probe_points(hazards, segments))
    columns = columns.reshape(len(columns), len(PROBES), len(segments))
    with np.errstate(all="ignore"):
        changes = np.abs(np.diff(columns, axis=1))
        whole_change = changes.sum(axis=1)
        abruptness = changes.max(axis=1) - ABRUPT_SHARE * whole_change
    length_by_a_pole = segments.length * _is_by_a_pole(hazards, segments)
    at_start = columns[:, 0]
    at_end = columns[:, -1]
    slowed = _changes_of_slowed(hazards, whole_change, at_end)
    measures = np.vstack([whole_change, abruptness, at_end, -at_start, length_by_a_pole, *slowed])
    return np.unique(np.argpartition(-measures, WITNESSES, axis=1)[:, :WITNESSES])


def _changes_of_slowed(hazards: Hazards, whole_change: Floats, at_end: Floats) -> Iterator[Floats]:
    """Under `effects: time` the covariates set a hazard's steepness too. So weigh the change in its baseline's columns
    towards each end of each covariate's range. The arguments are [moving column, segment].
    """
    for hazard in hazards.remade:
        if not hazard.is_slowed:
            continue
        change = whole_change[np.array(hazards.places_of([hazard.baseline])) - hazards.n_held]
        for column in hazards.places_of(hazard.effects):
            covariate = at_end[column - hazards.n_held]
            yield change * (covariate - covariate.min())
            yield change * (covariate.max() - covariate)


def _log_masses(log_hazards: Floats, parts: Stretches) -> Floats:
    """log(hazard * the part's length) as [transition, probe, part], from log-hazards at the `_probe_points`."""
    return log_hazards.reshape(-1, len(PROBES), len(parts)) + np.log(parts.length)


def _highest(log_mass: Floats) -> Floats:
    """[transition, part]: the most at any probe, or at a peak between probes, as of a quadratic in time.

    The parabola through three even points, with central slope s and second difference -c, peaks s / c from the middle
    one and s^2 / (2 c) above it. A log-hazard that climbs out of a power or a double exponential, as a generalised
    gamma's does for Q < 0, bends less and less. A parabola would give it a peak that it does not have.
    """
    before = log_mass[:, :-2]
    middle = log_mass[:, 1:-1]
    after = log_mass[:, 2:]
    slope = (after - before) / 2
    concavity = 2 * middle - before - after
    peaks = np.where(np.abs(slope) < concavity, middle + slope**2 / (2 * concavity), -np.inf)
    is_rising = (np.diff(log_mass, axis=1) > 0).all(axis=1)
    levels_off = is_rising & (concavity[:, -1] < LEVELLING_OFF * concavity.max(axis=1))
    return np.fmax(log_mass.max(axis=1), np.where(levels_off, -np.inf, peaks.max(axis=1)))


def _is_by_a_pole(hazards: Hazards, parts: Stretches) -> Bools:
    return gaps_to_pole(hazards, parts) < CLEAR_OF_POLES * parts.length


def _hides_stays_by_a_pole(hazards: Hazards, parts: Stretches, log_mass: Floats, slack: float) -> Bools:
    """[transition, part]. No probe is near a pole, so such a part must not have mass enough to end most stays there."""
    return _is_by_a_pole(hazards, parts) & (log_mass.max(axis=1) > np.log(slack * LARGEST_MASS))


def _is_steep(logs: Floats, slack: float) -> Bools:
    """[transition, part], from log-hazards or log masses as [transition, probe, part]."""
    changes = np.abs(np.diff(logs, axis=1))
    whole_change = changes.sum(axis=1)
    largest_change = changes.max(axis=1)
    abrupt = (largest_change > slack * SMALLEST_ABRUPT_CHANGE) & (largest_change > ABRUPT_SHARE * whole_change)
    return abrupt | (whole_change > slack * LARGEST_CHANGE)


def _log_scale(parts: Stretches, log_mass: Floats) -> Floats:
    """[transition, part]: the largest log mass in each part's stretch, but at most 0, and no less than can count."""
    opens_a_stretch = np.diff(parts.owner, prepend=-1) != 0
    largest = np.fmax.reduceat(log_mass, np.flatnonzero(opens_a_stretch), axis=1)
    return np.clip(largest, LOG_UNDERFLOW, 0.0)[:, np.cumsum(opens_a_stretch) - 1]


def _probe_points(hazards: Hazards, parts: Stretches) -> Points:
    """By probe, then by part. They keep clear of a pole, which a graded mesh looks after."""
    margin = np.minimum(OFF_THE_ENDS * parts.length + TIME_ROUNDING * np.abs(parts.start), parts.length / 8)
    first = np.maximum(CLEAR_OF_POLES * parts.length - gaps_to_pole(hazards, parts), margin)
    last = parts.length - margin
    return parts.points_by_node(hazards.spec.time.origin, first + PROBES[:, None] * (last - first))


def _halved_while(
    must_be_halved: Rule,
    hazards: Hazards,
    covariates: CovariateTable,
    values: Floats,
    segments: Stretches,
    transitions: Bools | None,
) -> Stretches:
    """Each round probes all the parts of those stretches that were cut in the round before."""
    parts = segments
    settled: list[Stretches] = []
    for _ in range(MOST_HALVINGS):
        if not len(parts):
            break
        with np.errstate(all="ignore"):  # a column that is not finite is reported where the mesh is used
            log_mass = _log_masses(
                central_log_hazards(hazards, covariates, values, _probe_points(hazards, parts)), parts
            )
            coarse = must_be_halved(parts, log_mass if transitions is None else log_mass[transitions])
        if not settled and not coarse.any():
            return segments
        is_cut = np.isin(parts.owner, parts.owner[coarse])
        settled.append(parts.take(np.flatnonzero(~is_cut)))
        parts = parts.take(np.flatnonzero(is_cut))
        halved = np.flatnonzero(coarse[is_cut])
        parts = parts.cut(halved, parts.length[halved] / 2)
    parts = Stretches.joined([*settled, parts])
    return parts.take(np.argsort(parts.owner, kind="stable"))
