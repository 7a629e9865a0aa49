"""Warning that `initial_state` is asked for the starting mix of people unlike any at the first rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.callers import option
from msm_cli.model.covariates import points_at
from msm_cli.model.first_row_bounds import first_row_terms
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.predict.extrapolation import TRIFLING
from msm_cli.predict.implied_mix import ImpliedMix
from msm_cli.predict.population import ModelledMix, Population

FEW_OUTSIDE = 0.05  # a share of a population too small to move its mean much
ROUNDING = 1e-7  # relative to the size of a term
MOST_TIMES_JUDGED = 25  # evenly spread among those asked for


@dataclass(frozen=True)
class _Excess:
    """How some rows stand to the bounds on one term. Every array is [row]."""

    term: str
    is_joint: bool  # the bounds are given the other terms
    value: Floats
    low: Floats
    high: Floats
    is_outside: Bools


def mix_cautions(model: Model, population: Population, starts: Floats) -> Iterator[Notice]:
    """At most one, about the time at which the most are outside. Without saved bounds there is none."""
    mix = population.mix
    if isinstance(mix, ImpliedMix):
        starts = np.array([mix.time])
        mix = mix.earlier
    if not isinstance(mix, ModelledMix) or not model.estimated_mix or not model.facts.first_row_bounds:
        return

    times = np.unique(starts)
    times = times[np.unique(np.linspace(0, len(times) - 1, MOST_TIMES_JUDGED).astype(int))]
    shares_outside = np.array([_share_outside(model, population, time) for time in times])
    if shares_outside.max() <= FEW_OUTSIDE:
        return
    worst = int(shares_outside.argmax())
    if len(population.weights) == 1:
        where = f"profile {population.name} is outside the first rows: "
        where += _why(_excesses(model, population, times[worst]))
    else:  # no member's values may be quoted
        where = f"{shares_outside[worst]:.0%} of {population.name} are outside the first rows, which have nobody with "
        where += "such covariates at that time"
    elsewhere = " So it is at other starting times." if (shares_outside > FEW_OUTSIDE).sum() > 1 else ""
    yield Notice(
        "mix_outside_first_rows",
        f"At {model.spec.data.time} {times[worst]:g}, {where}.{elsewhere} The mix from `initial_state`, and so the "
        f"`marginal` rows, may be far out. If such people were first seen at an earlier time, give that as "
        f"`{option('--start-time')}`. Or give the mix with `{option('--start')}`.",
    )


def _excesses(model: Model, population: Population, time: float) -> list[_Excess]:
    rows = np.arange(len(population.weights))
    points = points_at(model.spec, rows, np.full(len(rows), time))
    terms = first_row_terms(model.spec, model.facts, population.covariates, points)
    excesses = []
    for bounds in model.facts.first_row_bounds:
        value = terms[bounds.term]
        expected = sum((slope * terms[name] for name, slope in bounds.slopes.items()), start=np.zeros(len(rows)))
        low = expected + bounds.low
        high = expected + bounds.high
        margin = TRIFLING * (bounds.high - bounds.low) + ROUNDING * (1 + np.abs(value) + np.abs(expected))
        is_outside = (value < low - margin) | (value > high + margin)
        excesses.append(_Excess(bounds.term, bool(bounds.slopes), value, low, high, is_outside))
    return excesses


def _share_outside(model: Model, population: Population, time: float) -> float:
    is_outside = np.any([excess.is_outside for excess in _excesses(model, population, time)], axis=0)
    return float(np.average(is_outside, weights=population.weights))


def _why(excesses: list[_Excess]) -> str:
    """For a population of one."""
    excess = next(excess for excess in excesses if excess.is_outside.item())
    low = f"{excess.low.item():.5g}"
    high = f"{excess.high.item():.5g}"
    seen = low if low == high else f"from {low} to {high}"
    given = "for its other values, " if excess.is_joint else ""
    return f"{given}they have {excess.term} {seen}, not {excess.value.item():.5g}"
