"""The sets of moves that may be too fast for the visits. This screen never evaluates the likelihood."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.crude import shortest_paths
from msm_cli.likelihood.at_risk import seen_in
from msm_cli.likelihood.metric import Metric
from msm_cli.model.design import Baseline, Columns, Product
from msm_cli.spec.graph import StateGraph

# Between two states, what a visit says of the next fades as exp(-r gap), where r is the sum of the two rates. So the
# likelihood ratio against infinite rates is about the sum over intervals of exp(-2 r gap), here called their memory.
ENOUGH_MEMORY = 15.0  # several times the 3.84 that it must beat, as that is rough for other graphs
SLOW = 1.0  # r * gap: a state that is slower than this in most intervals is not too fast, however few are seen in it
MOST_LOG_HAZARD = 300.0  # so that its exponential is finite
MOST_MOVES = 1000.0  # hazard * gap: more would make no odds to the next state
SMALL_STEPS = 2**20  # in a gap, each far too short for that many moves out of every state
VANISHED = 1e-4  # hazard * gap, on average: nobody makes this move, so it closes no cycle


@dataclass(frozen=True)
class Subgroup:
    """Everyone; or those for whom some terms can set the hazards apart, such as a factor's level or a period."""

    description: str  # empty for everyone
    points: Bools  # of the metric's sample


@dataclass(frozen=True)
class FastSet:
    moves: tuple[int, ...]
    group: Subgroup


def suspect_sets(metric: Metric, panel: Panel, free: Floats, design_effect: float) -> Iterator[FastSet]:
    """Everyone's first. A set is a cycle through a fast state, or the ways out of one in which nobody is found."""
    model = metric.model
    rows = metric.rows
    graph = model.graph
    gaps = panel.time[rows + 1] - panel.time[rows]
    watched = panel.continuous[rows + 1]
    by_arrow = metric.hazards.log_hazards(model.parameters.expand(free), metric.columns)
    log_hazards = metric.hazards.states.by_transition(by_arrow)
    # [move, point]. Where no move goes unseen, there is no gap in which to make one.
    moves_per_gap = np.exp(np.minimum(log_hazards, MOST_LOG_HAZARD)) * np.where(watched, 0.0, gaps)
    intervals_per_point = len(panel.interval_rows) / len(rows) / design_effect

    # For each state, r * gap at each point: r adds the rates of the moves into it and out of it.
    living = graph.members(graph.living)
    speeds = {state: moves_per_gap[[state in move for move in graph.moves]].sum(axis=0) for state in living}
    if max(speed.max() for speed in speeds.values()) < SLOW:
        return
    # An interval cut short by death or censoring shows no next state, so it remembers nothing.
    ends_in_visit = np.any([seen_in(panel, state, rows + 1) for state in living], axis=0)
    counted = intervals_per_point * ends_in_visit
    starts_in = {state: counted * seen_in(panel, state, rows) for state in living}
    found_in = {state: (panel.possible[rows + 1] == 1 << state) & ~panel.jump[rows + 1] for state in living}

    are_seen_truly = not model.observations
    source_of = [source for source, _ in graph.moves]
    for group in _groups(metric):
        points = np.flatnonzero(group.points)
        their_speeds = np.array([speeds[state][points] for state in living])
        typical = dict(zip(living, np.median(their_speeds, axis=1), strict=True))
        fast_states = [state for state in living if typical[state] >= SLOW]
        if not fast_states:
            continue
        made = np.flatnonzero(moves_per_gap.take(points, axis=1).mean(axis=1) > VANISHED).tolist()
        memory = {state: _memory(starts_in[state][points], speeds[state][points], typical[state]) for state in living}
        sets: set[tuple[int, ...]] = set()
        for state in fast_states:
            sets.update(_cycles_through(graph, made, state))
            exits = tuple(move for move in made if source_of[move] == state)
            # If a visit ever finds someone in the state, an instant exit is impossible.
            if exits and not found_in[state][points].any():
                sets.add(exits)
        next_states = _over_a_gap(graph, np.median(moves_per_gap.take(points, axis=1), axis=1))[:, living]
        n_starts = {state: float(starts_in[state][points].sum()) for state in living}
        for moves in sorted(sets, key=lambda moves: (len(moves), moves)):
            sources = {source_of[move] for move in moves}
            if sum(memory[state] for state in sources) >= ENOUGH_MEMORY:
                continue
            if not are_seen_truly or _contrast(sources, next_states, n_starts) < ENOUGH_MEMORY:
                yield FastSet(moves, group)


def _memory(intervals: Floats, speeds: Floats, typical_speed: float) -> float:
    """No interval is credited with more than the typical one has.

    A hazard that changes with time can mimic equilibrium by being slow at first, if everyone starts in one state.
    """
    return float(intervals @ np.exp(-2 * np.maximum(speeds, typical_speed)))


def _over_a_gap(graph: StateGraph, moves_per_gap: Floats) -> Floats:
    """P[from, to], roughly: exp(G) is the limit of (I + G / n)^n."""
    flows = np.zeros((len(graph.states), len(graph.states)))
    flows[tuple(np.transpose(graph.moves))] = np.minimum(moves_per_gap, MOST_MOVES)
    generator = flows - np.diag(flows.sum(axis=1))
    return np.linalg.matrix_power(np.eye(len(flows)) + generator / SMALL_STEPS, SMALL_STEPS)


def _contrast(states: set[int], next_states: Floats, n_starts: dict[int, float]) -> float:
    """How plainly the next visit tells two of these states apart, which it could not if they were in equilibrium.

    With n and m intervals from the two, and a total variation d between the states that they lead to, Pearson's
    statistic is about 4 d^2 n m / (n + m) or more. For two states alone d is exp(-r gap). But along a ladder of states
    d fades far more slowly, and their memory would make a suspect of every rung.
    """
    largest = 0.0
    for one, other in itertools.combinations(states, 2):
        variation = np.abs(next_states[one] - next_states[other]).sum() / 2
        balance = n_starts[one] * n_starts[other] / max(n_starts[one] + n_starts[other], 1.0)
        largest = max(largest, 4 * variation**2 * balance)
    return largest


def _cycles_through(graph: StateGraph, made: list[int], state: int) -> Iterator[tuple[int, ...]]:
    """For each move out of the state: it and the shortest way back, by the moves that are `made`."""
    used = StateGraph(graph.states, tuple(graph.moves[move] for move in made))
    for move in made:
        source, target = graph.moves[move]
        way_back = shortest_paths(used, target).get(state) if source == state else None
        if way_back:
            yield tuple(sorted([move, *(made[step] for step in way_back)]))


def _groups(metric: Metric) -> Iterator[Subgroup]:
    """Everyone; then, for each term whose columns are all 0 or 1, each column's group and the reference group."""
    hazards = metric.hazards
    yield Subgroup("", np.ones(len(metric.rows), bool))

    # The columns by term, under the covariates or the baseline that they come from.
    by_source: dict[tuple[str, ...] | Columns, dict[str, Floats]] = {}
    columns = iter(metric.columns)
    for column_set in hazards.held + hazards.moving:
        key = column_set.names if isinstance(column_set, Product) else column_set
        for term in column_set.terms:
            by_source.setdefault(key, {})[term] = next(columns)

    for source, terms in by_source.items():
        if not all(((column == 0) | (column == 1)).all() for column in terms.values()):
            continue
        groups = [Subgroup(f"where {term} is 1", column == 1) for term, column in terms.items()]
        reference = np.logical_not(np.any([group.points for group in groups], axis=0))
        if isinstance(source, Baseline):
            groups.append(Subgroup("in the first period", reference))
        else:
            groups.append(Subgroup(f"where {' and '.join(terms)} {'is' if len(terms) == 1 else 'are'} 0", reference))
        yield from (group for group in groups if group.points.any() and not group.points.all())
