"""Starting values: crude rates, unless the spec knows better."""

from collections.abc import Mapping

import numpy as np

from msm_cli.arrays import Floats, Ints, members
from msm_cli.data.panel import Panel
from msm_cli.likelihood.metric import Metric
from msm_cli.model.model import Model
from msm_cli.spec.graph import StateGraph

MISCLASSIFIED = -2.5  # log odds: starting with records mostly right keeps the states' labels from switching


def crude_rates(graph: StateGraph, panel: Panel) -> Floats:
    moves, exposure = crude_moves(graph, panel)
    overall = (moves.sum() + 0.5) / max(exposure.sum(), 1e-300) / 2
    return (moves + 0.5) / (exposure[[source for source, _ in graph.moves]] + 0.5 / overall)


def crude_moves(graph: StateGraph, panel: Panel) -> tuple[Floats, Floats]:
    """The number of each move, taking each change of state along a shortest path; and the time in each state."""
    size, rows = len(graph.states), panel.interval_rows
    rows = rows[:: (stride := 1 + len(rows) // 200_000)]
    before, after, length = panel.possible[rows], panel.possible[rows + 1], panel.time[rows + 1] - panel.time[rows]
    origin, end = _shares(graph, panel, rows, before), _shares(graph, panel, rows + 1, after)
    changed = (before & after == 0) | ((origin.max(axis=0) == 1) & (end.max(axis=0) == 1))
    pairs = (origin * changed) @ end.T
    exposure = (origin + end) @ length / 2
    moves = np.zeros(len(graph.moves))
    for source in range(size):
        for target, path in shortest_paths(graph, source).items():
            moves[path] += pairs[source, target]
    return moves * stride, exposure * stride


def _shares(graph: StateGraph, panel: Panel, rows: Ints, possible: Ints) -> Floats:
    """[state, row]: the recorded state if it is possible, else an even spread over those that are."""
    recorded = panel.recorded[rows]
    named = np.where(recorded < len(graph.states), 1 << np.minimum(recorded, len(graph.states)), 0) & possible
    inside = members(np.where(named != 0, named, possible), len(graph.states))
    return inside / inside.sum(axis=0)


def shortest_paths(graph: StateGraph, source: int) -> dict[int, list[int]]:
    """The moves that lead to each state that can be reached."""
    paths: dict[int, list[int]] = {source: []}
    for state in (queue := [source]):
        for move, (old, new) in enumerate(graph.moves):
            if old == state and new not in paths:
                paths[new] = [*paths[state], move]
                queue.append(new)
    return paths


def guesses(model: Model, path: tuple[str | int, ...], targets: Mapping[str, Mapping[str, float]]) -> Floats:
    """{target: {term: number}} as a vector of coefficients, with NaN where nothing is said."""
    parameters = model.parameters
    values = np.full(len(parameters.coefficients), np.nan)
    for target, terms in targets.items():
        part = next((c.part for c in parameters.coefficients if c.target == target), "hazard")
        place = (*path, target, "start") if path == ("transitions",) else (*path, target)
        given = parameters.given(model.spec, place, part, target, terms)
        values = np.where(np.isnan(given), values, given)
    return values


def spec_guesses(model: Model, extra: Floats | None = None) -> Floats:
    """The spec's `start`, overridden by its `values`, overridden by `extra`."""
    starts = {label: move.start for label, move in model.spec.transitions.items() if move.start}
    given = guesses(model, ("transitions",), starts)
    for firmer in (model.known_values(), given * np.nan if extra is None else extra):
        given = np.where(np.isnan(firmer), given, firmer)
    return given


def starting_values(model: Model, panel: Panel, metric: Metric, given: Floats | None) -> Floats:
    """The free parameters: the `given` coefficients that are not NaN, and crude rates for the rest."""
    parameters, hazards = model.parameters, model.hazards
    given = parameters.complete(np.full(len(parameters.coefficients), np.nan) if given is None else given)
    rates = dict(zip(model.graph.labels, crude_rates(model.graph, panel), strict=True))
    values = np.array(
        [MISCLASSIFIED * ((c.part, c.term) == ("misclassification", "intercept")) for c in parameters.coefficients]
    )
    for hazard in hazards.own:
        values[hazard.span] = hazard.form.start(rates[hazard.label], hazards.typical(hazard, model.facts))
    free = parameters.reduce(np.where(np.isnan(given), values, given))

    # A guessed or fixed slope changes the level, so each intercept that is left open is set to restore the crude rate.
    adjustable = [hazard for hazard in hazards.own if np.isnan(given[hazard.span.start]) and not hazard.form.curved]
    if adjustable:
        moves = [model.graph.labels.index(hazard.label) for hazard in adjustable]
        shortfall = np.log([rates[hazard.label] for hazard in adjustable]) - metric.log_mean_hazards(free)[moves]
        spread = parameters.spread[[hazard.span.start for hazard in adjustable]]
        free = free + shortfall @ spread / np.maximum(spread.sum(axis=0), 1)
    return free
