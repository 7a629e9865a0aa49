"""Starting values: crude rates unless the spec knows better, and further starts from which to seek other maxima.

A *guess* is a vector of coefficients with NaN where nothing is said. A *start* is a vector of free parameters.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.crude import crude_rates
from msm_cli.estimate.sortings import Sorting, Sortings
from msm_cli.likelihood.metric import Metric
from msm_cli.model.hazards.family import EarlyExcess
from msm_cli.model.model import Model
from msm_cli.parallel.streams import Stream

NEAREST_SCATTER = 0.3  # the standard deviation, whitened, of the first random start about the usual one
FURTHEST_SCATTER = 1.2  # and of the last
EARLY_EXCESS = 1.5  # how much faster the first tenth of entries must come than the next two
LEAST_TENTH = 3  # entries
LEAST_AT_RISK = 0.2  # the share of those who start together who must be at risk of the move


def spec_guesses(model: Model) -> Floats:
    """The spec's `start`, overridden by its `values`."""
    starts = {label: move.start for label, move in model.spec.transitions.items() if move.start}
    guess = _guess(model, ("transitions",), starts, suffix=("start",))
    for name, outcome in model.spec.outcomes.items():
        guess = _overridden(guess, _guess(model, ("outcomes", name, "start"), outcome.start, usual_part="outcome"))
    part = model.heterogeneity
    if part:
        for target, terms in part.settings.start.items():
            path = (part.block, "start", target)
            guess = _overridden(guess, model.parameters.given(model.spec, path, part.part, target, terms))
    return _overridden(guess, model.known_values())


def has_guesses(model: Model) -> bool:
    """Whether the spec says anything of a coefficient that is to be estimated."""
    return not np.isnan(spec_guesses(model)[~model.parameters.is_fixed]).all()


def listed_guesses(model: Model) -> list[Floats]:
    """One for each entry of `fit.starts`, if that is a list."""
    listed = model.spec.fit.starts
    if isinstance(listed, int):
        return []
    extras = (_guess(model, ("fit", "starts", number), targets) for number, targets in enumerate(listed))
    return [_overridden(spec_guesses(model), extra) for extra in extras]


def _guess(
    model: Model,
    path: tuple[str | int, ...],
    targets: Mapping[str, Mapping[str, float]],
    suffix: tuple[str, ...] = (),
    usual_part: str = "hazard",
) -> Floats:
    """From {target: {term: number}}. In the spec a target's numbers are at the path, the target, and the suffix."""
    parameters = model.parameters
    guess = np.full(len(parameters.coefficients), np.nan)
    for target, terms in targets.items():
        parts = (coefficient.part for coefficient in parameters.coefficients if coefficient.target == target)
        given = parameters.given(model.spec, (*path, target, *suffix), next(parts, usual_part), target, terms)
        guess = _overridden(guess, given)
    return guess


def _overridden(values: Floats, guess: Floats) -> Floats:
    return np.where(np.isnan(guess), values, guess)


def starting_values(
    model: Model, panel: Panel, metric: Metric, guess: Floats | None, sorting: Sorting | None = None
) -> Floats:
    """The start that follows the guess; and where that says nothing, crude rates and a sorting of any outcomes."""
    parameters = model.parameters
    guess = parameters.complete(np.full(len(parameters.coefficients), np.nan) if guess is None else guess)
    rates = crude_rates(model.graph, panel)
    values = np.zeros(len(parameters.coefficients))
    for observation in model.observations:
        values[observation.span] = observation.starting_values()
    if model.outcomes:
        sorting = sorting or Sortings(model, panel).likeliest()
        values[model.outcomes.span] = sorting.values
        rates = np.maximum(rates, sorting.least_rates)
    for rate in metric.hazards.visit_rates:
        values[rate.span.start] = np.log(_crude_visit_rate(model, panel))
    if model.heterogeneity:
        values[model.heterogeneity.span] = model.heterogeneity.starting_values()
    for hazard in model.hazards.own:
        values[hazard.span] = hazard.family.start(rates[hazard.transition], hazard.typical)
    free = parameters.reduce(_overridden(values, guess))

    # A guessed or fixed slope changes the level, so each intercept that is left open is set to restore the crude rate.
    left_open = [hazard for hazard in model.hazards.own if np.isnan(guess[hazard.span.start])]
    adjustable = [hazard for hazard in left_open if not hazard.family.curved]
    if not adjustable:
        return free
    moves = [hazard.transition for hazard in adjustable]
    shortfall = np.log(rates[moves]) - metric.log_mean_hazards(free)[moves]
    to_free = parameters.spread[[hazard.span.start for hazard in adjustable]]  # [intercept, parameter]
    return free + shortfall @ to_free / np.maximum(np.abs(to_free).sum(axis=0), 1)


def _crude_visit_rate(model: Model, panel: Panel) -> float:
    """Prompted visits for each unit of time under follow-up, in any state."""
    assert panel.prompted is not None
    if not panel.prompted.any():
        message = f"This holds at no visit in {panel.source}, first rows apart. Correct it, or remove the block."
        raise model.spec.error(("prompted_visits", "rows"), message)
    return float(panel.prompted.sum() / np.diff(panel.time)[panel.interval_rows].sum())


def further_starts(metric: Metric, panel: Panel, start: Floats, whitening: Floats, reached: Floats) -> list[Floats]:
    """Those of `fit.starts`, and any that the hazards suggest, now that the climb from `start` has ended."""
    return [
        *_asked_for(metric, panel, start, whitening),
        *_suggested(metric.model, panel, reached),
        *_with_other_classes(metric.model, reached),
    ]


def _with_other_classes(model: Model, reached: Floats) -> Iterator[Floats]:
    """A mixture's likelihood has local maxima, so these are tried unasked."""
    if model.heterogeneity:
        rng = Stream.STARTS.generator(model.spec.seed, 1)
        yield from map(
            model.parameters.reduce, model.heterogeneity.further_starts(model.parameters.expand(reached), rng)
        )


def _asked_for(metric: Metric, panel: Panel, start: Floats, whitening: Floats) -> list[Floats]:
    model = metric.model
    wanted = model.spec.fit.starts
    if isinstance(wanted, int):
        noise = Stream.STARTS.generator(model.spec.seed).standard_normal((wanted, len(start)))
        scatter = np.linspace(NEAREST_SCATTER, FURTHEST_SCATTER, wanted)
        return list(start + noise @ whitening.T * scatter[:, None])
    return [starting_values(model, panel, metric, guess) for guess in listed_guesses(model)]


def _suggested(model: Model, panel: Panel, reached: Floats) -> Iterator[Floats]:
    """Each differs from the maximum that was reached in one baseline hazard."""
    if model.spec.time.grid != "exact":
        return
    parameters = model.parameters
    values = parameters.expand(reached)
    for hazard in model.hazards.own:
        if hazard.baseline.clock != "time" or parameters.is_fixed[hazard.span].any():
            continue
        early_excess = partial(_early_excess, model, panel, hazard.transition)
        for baseline in hazard.family.further_starts(values[hazard.span], early_excess):
            changed = values.copy()
            changed[hazard.span] = baseline
            yield parameters.reduce(changed)


def _early_excess(model: Model, panel: Panel, transition: int) -> EarlyExcess | None:
    """If most subjects start together, and exact entries to the move's target bunch just after that."""
    source, target = model.graph.moves[transition]
    began = panel.time.min()
    starters = panel.first_rows[panel.time[panel.first_rows] == began]
    if 2 * len(starters) < panel.n_subjects:
        return None
    if (panel.possible[starters] >> source & 1).mean() <= LEAST_AT_RISK:
        return None
    enters_target = panel.jump & (panel.allowed >> target & 1 == 1)
    waits = np.sort(panel.time[enters_target]) - began
    tenth = len(waits) // 10
    if tenth < LEAST_TENTH or waits[tenth] <= 0:
        return None
    wait_for_a_later_tenth = (waits[3 * tenth] - waits[tenth]) / 2
    if wait_for_a_later_tenth <= EARLY_EXCESS * waits[tenth]:
        return None
    return EarlyExcess(start=began - model.spec.time.origin, wait=waits[tenth])
