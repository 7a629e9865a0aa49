"""Starting values for outcomes, by sorting the rows into states.

The living states are put in the graph's order, and the rows in order of a score made from their outcomes. Each state
takes its share of the rows, and its distributions start from their moments. A row whose state is known stays there.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints, members, sum_by
from msm_cli.data.panel import Panel
from msm_cli.estimate.crude import shortest_paths
from msm_cli.model.model import Model
from msm_cli.model.outcomes.measure import Measurement
from msm_cli.model.outcomes.outcome_family import Measured

MOST_ROWS = 50_000  # beyond this many, an even sample serves
STRAY = 0.05  # the weight of a row in the states that it was not sorted into, so that none starts out too narrow
UNEVEN = 4.0  # in an uneven sorting, how many times more rows the state at one end takes than that at the other
MOST_ORDERS = 6  # of the states along the score: all that three states have
MOVES_IN_FOLLOW_UP = 0.5  # where moves cannot be counted, they start at about this many for each subject
MOST_SIGNS = 4  # of outcomes whose direction is turned round, one at a time


@dataclass(frozen=True)
class Sorting:
    values: Floats  # for the coefficients of the outcomes
    least_rates: Floats  # [transition]: a start for moves that the recorded states do not show


class Sortings:
    """Arrays are over the rows that have an outcome."""

    def __init__(self, model: Model, panel: Panel) -> None:
        assert model.outcomes
        self.model = model
        self.outcomes = model.outcomes
        self.panel = panel
        measured = self.outcomes.measured(panel, np.arange(len(panel.time)))
        self._refuse_what_says_nothing(measured)
        by_outcome = [np.flatnonzero(each.given) for each in measured.values()]
        self.rows = np.unique(np.concatenate([rows[:: 1 + len(rows) // MOST_ROWS] for rows in by_outcome]))
        self.measured = [each.take(self.rows) for each in measured.values()]
        self.possible = members(panel.possible[self.rows], len(model.graph.states))[self.outcomes.states]
        self.order = self._graph_order()
        self.progress = self._progress()
        pairs = zip(self.outcomes.measures, self.measured, strict=True)
        self.ranks = np.array([self._ranks(measure, each) for measure, each in pairs])  # [outcome, row]
        # The first principal component: the outcomes taken together, each in the direction of the others.
        self.loadings = np.linalg.eigh(self.ranks @ self.ranks.T)[1][:, -1]
        if self.loadings @ self.ranks @ self.progress < 0:
            self.loadings = -self.loadings
        self.score = self.loadings @ self.ranks

    def _refuse_what_says_nothing(self, measured: dict[str, Measured]) -> None:
        for name, each in measured.items():
            values = each.value[each.given]
            if not len(values) or values.min() == values.max():
                fault = "the same" if len(values) else "blank"
                message = f"{name} is {fault} in all the rows used, so it says nothing about the states. Remove it."
                raise self.model.spec.error(("outcomes", name), message)

    def _graph_order(self) -> list[int]:
        """The living states, by how many moves they lie from the commonest first state, and then as listed."""
        graph = self.model.graph
        first = members(self.panel.possible[self.panel.first_rows], len(graph.states)).sum(axis=1)
        paths = shortest_paths(graph, int(first.argmax()))
        distances = [len(paths[state]) if state in paths else -1 for state in self.outcomes.states]
        return np.argsort(distances, kind="stable").tolist()

    def _progress(self) -> Floats:
        """How late each row is among its subject's, and in the graph's order if its state is known; centred."""
        subject = self.panel.subject[self.rows]
        place = (self.rows - self.panel.starts[subject]) / np.diff(self.panel.starts)[subject]
        lateness = place - (sum_by(subject, place) / np.maximum(np.bincount(subject), 1))[subject]
        depth = np.linspace(-1, 1, len(self.order)) @ self.possible[self.order] / self.possible.sum(axis=0)
        return lateness + depth - depth.mean()

    def _ranks(self, measure: Measurement, measured: Measured) -> Floats:
        """Centred, with blanks in the middle. Levels have no order of their own, so they go by their progress."""
        given = measured.given
        values = measured.value[given] / np.maximum(measured.trials[given], 1)
        if measure.levels:
            level = values.astype(np.int64)
            values = (sum_by(level, self.progress[given]) / np.maximum(np.bincount(level), 1))[level]
        ranks = np.zeros(len(given))
        ranks[given] = (pd.Series(values).rank().to_numpy() - 0.5) / len(values) - 0.5
        return ranks

    def likeliest(self) -> Sorting:
        """Even shares, in the direction in which the outcomes drift as subjects go on."""
        return self._sorted(self.score, self.order)

    def others(self) -> Iterator[Sorting]:
        """Other orders of the states; uneven shares; states that differ in spread; and outcomes that disagree."""
        if len(self.order) < 2:
            return
        orders = [self.order[::-1], *map(list, itertools.islice(itertools.permutations(self.order), 1, MOST_ORDERS))]
        for order in dict.fromkeys(map(tuple, orders)):
            yield self._sorted(self.score, order)
        yield self._sorted(self.score, self.order, tilt=1 / UNEVEN)
        yield self._sorted(self.score, self.order, tilt=UNEVEN)
        if any(measure.settings.further_term for measure in self.outcomes.measures):
            spread = np.abs(self.ranks).sum(axis=0)
            yield self._sorted(spread if spread @ self.progress > 0 else -spread, self.order)
        if len(self.ranks) > 1:
            for loading, ranks in itertools.islice(zip(self.loadings, self.ranks, strict=True), MOST_SIGNS):
                yield self._sorted(self.score - 2 * loading * ranks, self.order)

    def _sorted(self, score: Floats, order: Sequence[int], tilt: float = 1.0) -> Sorting:
        """The last state in the order takes `tilt` times as many rows as the first."""
        shares = np.geomspace(1.0, tilt, len(order))
        edges = np.cumsum(shares / shares.sum())[:-1] * len(score)
        state = np.empty(len(score), np.int64)
        state[np.argsort(score, kind="stable")] = np.array(order)[np.searchsorted(edges, np.arange(len(score)))]
        return Sorting(self._moments(state), self._least_rates())

    def _moments(self, state: Ints) -> Floats:
        weights = np.where(state == np.arange(len(self.order))[:, None], 1.0, STRAY) * self.possible
        weights = weights / weights.sum(axis=0) + STRAY / len(state)  # [living state, row]; none is left empty
        values = np.zeros(self.outcomes.span.stop)
        for measure, measured in zip(self.outcomes.measures, self.measured, strict=True):
            given = measured.given
            for intercepts, weight in zip(self.outcomes.intercepts_of(measure).T, weights[:, given], strict=True):
                values[intercepts] = measure.family.start(measured.take(given), weight / weight.sum())
        return values[self.outcomes.span]

    def _least_rates(self) -> Floats:
        panel = self.panel
        graph = self.model.graph
        follow_up = (panel.time[panel.last_rows] - panel.time[panel.first_rows]).mean()
        unknown = (self.possible.sum(axis=0) > 1).mean()
        is_between_living = [target in self.outcomes.states for _, target in graph.moves]
        return np.where(is_between_living, MOVES_IN_FOLLOW_UP * unknown / follow_up, 0.0)
