"""The predictions that users ask for: each checks its times, chooses an estimand, and hands it to `predict`."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.callers import option
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError, require
from msm_cli.model.checked_columns import checked_columns
from msm_cli.model.covariates import points_at
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.predict.cautions import frozen, how_to_unfreeze
from msm_cli.predict.decomposition import decompose
from msm_cli.predict.estimands.entries import Entries
from msm_cli.predict.estimands.expectancies import Expectancies, OneStay
from msm_cli.predict.estimands.hazards import HazardRates
from msm_cli.predict.estimands.probabilities import EverEntering, TransitionProbabilities
from msm_cli.predict.prediction import predict
from msm_cli.predict.profiles import resolve_profiles
from msm_cli.predict.request import MOST_TIMES, CheckedRequest, Prediction, Request, checked_times, state_index
from msm_cli.predict.solvers.interface import Span
from msm_cli.predict.spec_request import block_request, checked_before_fitting

CYCLE_ROUNDING = 1e-3  # in cycles, so that 0.08333 will do for a month
MOST_DISCOUNTING = 600  # rate * time: exp of it must be a finite double
TRIAL_FRACTIONS = np.linspace(1e-6, 1, 50)  # of an expectancy's span, which may start at a hazard's pole


def probabilities(
    fitted: Fitted,
    request: Request,
    start: float,
    to: Sequence[float],
    cycle: float | None = None,
    ever: Sequence[str] = (),
) -> Prediction:
    """From `start` to each time, or over each `cycle`. With `ever`, of having entered one of those states."""
    checked = CheckedRequest(fitted, request)
    start = _checked_time(start, "--from")
    ends = checked_times(to, "--to")
    require(
        ends.min() >= start,
        f"{option('--to')} {ends.min():g} is before {option('--from')} {start:g}. Both are on the data's time scale.",
    )
    spans = [Span(start, end) for end in ends] if cycle is None else _cycles(start, ends, cycle)
    are_cycles = cycle is not None
    if not ever:
        return predict(checked, TransitionProbabilities(checked.solver, spans, are_cycles))
    entered = _state_mask(fitted, ever, "--ever")
    return predict(checked, EverEntering(checked.solver, spans, entered, are_cycles))


def expectancies(
    fitted: Fitted,
    request: Request,
    at: Sequence[float],
    until: float,
    discount: float = 0.0,
    one_stay: bool = False,
    *,
    entries: bool = False,
    until_first: Sequence[str] = (),
    decomposed: bool = False,
) -> Prediction:
    """With `one_stay`, the mean length of a single stay in each state, in place of all the time spent there.

    With `entries`, the number of entries to it. If `decomposed`, the parts of the contrast's difference.
    """
    check_nothing_is_frozen(fitted.model)
    if one_stay and request.start:
        raise InputError(f"{option('--start')} has no effect with {option('--stay')}. Leave it out.")
    require(
        not (one_stay and entries),
        f"{option('--stay')} and {option('--entries')} are two questions. Ask one at a time.",
    )
    require(
        not (one_stay and until_first),
        f"{option('--until-first')} has no effect with {option('--stay')}, which stops at any move. Leave it out.",
    )
    require(
        bool(request.contrast) or not decomposed,
        f"{option('--decompose')} splits the gap between two profiles. Name them with {option('--contrast')}.",
    )
    stops = _state_mask(fitted, until_first, "--until-first")
    require(
        bool(fitted.model.graph.living & ~stops),
        f"{option('--until-first')} names every living state, which leaves nothing to count. Name fewer.",
    )
    checked = CheckedRequest(fitted, request, starts=not one_stay)
    starts, until = checked_horizon(at, until)
    require(
        0 <= discount * (until - starts.min()) < MOST_DISCOUNTING,
        f"{option('--discount')} is a rate per unit of time, such as 0.03 or 3%.",
    )
    over_whole_lives = Entries if entries else Expectancies
    kind = OneStay if one_stay else over_whole_lives
    estimand = kind(checked.solver, starts, until, discount, stops)
    return decompose(checked, estimand) if decomposed else predict(checked, estimand)


def hazard_rates(fitted: Fitted, request: Request, at: Sequence[float]) -> Prediction:
    require(
        request.start is None or request.start_time is not None,
        f"{option('--start')} has no effect on hazards, which are each from one state. Leave it out.",
    )
    checked = CheckedRequest(fitted, request, starts=False, selects=True)
    return predict(checked, HazardRates(checked.solver, checked_times(at, "--at")))


def check_ahead(model: Model, panel: Panel) -> None:
    """A mistake in the profiles or in `life_expectancy` should not wait for the end of a long fit."""
    wanted = model.spec.life_expectancy
    if not (wanted or model.spec.profiles or model.spec.scenarios):
        return
    resolve_profiles(model, first_state=wanted is not None)
    if not wanted:
        return
    check_nothing_is_frozen(model)
    times = min(wanted.at) + (wanted.until - min(wanted.at)) * TRIAL_FRACTIONS
    try:
        for population in checked_before_fitting(model, block_request(model.spec, panel, Request())).populations:
            # Every row and every time is tried, though not every pair of them.
            trials = np.arange(max(len(population.weights), len(times)))
            points = points_at(model.spec, trials % len(population.weights), times[trials % len(times)])
            checked_columns(model, population.covariates, points)
    except InputError as error:
        raise model.spec.error(("life_expectancy",), str(error)) from None


def checked_horizon(at: Sequence[float], until: float) -> tuple[Floats, float]:
    """The times at which counting starts, and the one at which it stops."""
    starts = checked_times(at, "--at")
    until = _checked_time(until, "--until")
    require(
        starts.max() < until,
        f"{option('--until')} {until:g} must be after {option('--at')} {starts.max():g}: it is a time, not a length.",
    )
    return starts, until


def _state_mask(fitted: Fitted, names: Sequence[str], flag: str) -> int:
    return sum({1 << state_index(fitted, name, flag) for name in names})


def _checked_time(time: float, flag: str) -> float:
    return checked_times([time], flag).item()


def _cycles(start: float, ends: Floats, cycle: float) -> list[Span]:
    name = option("--cycle")
    require(0 < cycle < math.inf, f"{name} must be a positive length of time.")
    require(len(ends) == 1, f"With {name}, {option('--to')} is a single time: the end of the last cycle.")
    end = ends.item()
    count = (end - start) / cycle
    require(count <= MOST_TIMES, f"That is {count:,.0f} cycles; the limit is {MOST_TIMES:,}. Lengthen {name}.")
    is_whole = round(count) >= 1 and abs(count - round(count)) < CYCLE_ROUNDING
    require(is_whole, f"From {start:g} to {end:g} is {count:.6g} cycles of {cycle:g}. Make it a whole number.")
    return [Span(*edges) for edges in itertools.pairwise(np.linspace(start, end, round(count) + 1))]


def check_nothing_is_frozen(model: Model) -> None:
    names = frozen(model, model.facts.rising)
    if names:
        raise InputError(
            f"{names[0]} rises with time in the data, and holding it still would give a wrong life expectancy. "
            + how_to_unfreeze(model)
        )
