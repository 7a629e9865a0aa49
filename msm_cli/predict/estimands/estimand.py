"""What an estimand provides. It knows nothing of weights, contrasts, draws or the kind of model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.estimate.uncertainty.intervals import IntervalEstimates, Scale
from msm_cli.notices import Notice
from msm_cli.predict.population import Member, Population
from msm_cli.predict.reach import Reach
from msm_cli.predict.solvers.interface import Solver


@dataclass(frozen=True)
class Measure:
    """A column of results."""

    name: str
    scale: Scale
    shows_limits: bool = False  # as NAME_lower and NAME_upper. The first measure always has its interval


@dataclass(frozen=True)
class Amounts:
    """Numbers for one person that it makes sense to average over people: probabilities and years, but not ratios."""

    function: Callable[[Floats], Floats]  # from free[draw, parameter] to [draw, ...]
    notices: Sequence[Notice] = ()


class Comparison(ABC):
    """Further results of a contrast, besides the difference and the ratio of each key."""

    @abstractmethod
    def size(self, keys: pd.DataFrame) -> int:
        """The number of its quantities."""

    @abstractmethod
    def of(self, first: Floats, second: Floats) -> Floats:
        """From the two sides' results[draw, measure * key] to [draw, quantity], on a linear scale."""

    @abstractmethod
    def rows(self, keys: pd.DataFrame, is_unbounded: Bools, found: IntervalEstimates, keep_draws: bool) -> pd.DataFrame:
        """From those quantities to rows of the table, without `profile`; or to such rows for each `draw`."""

    @abstractmethod
    def notices(self, rows: pd.DataFrame) -> list[Notice]:
        """About those of its rows that are shown."""


class Estimand(ABC):
    measures: tuple[Measure, ...]  # the first is `estimate`
    reach: Reach
    irrelevant_codes: frozenset[str] = frozenset()  # of the usual cautions, those that do not bear on this estimand
    is_a_difference: bool = False  # between two populations, so that no one starting mix lies behind it
    paired_with: Population | None = None  # if a member's amounts also depend on the same row of this population
    comparison: Comparison | None = None

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.model = solver.model
        self.graph = solver.model.graph

    @abstractmethod
    def keys(self, with_marginal: bool) -> pd.DataFrame:
        """The columns that say what each row of one population's results is."""

    @abstractmethod
    def amounts(self, member: Member) -> Amounts: ...

    def results(self, mean_amounts: Floats) -> Floats:
        """From a population's mean amounts to an array that unravels as [draw, measure, key]. Ratios are taken here."""
        return mean_amounts

    def largest_alike(self, sizes: Floats) -> Floats:
        """[key]: the largest of these sizes[key] that is in the same unit as each."""
        return np.full_like(sizes, sizes.max())

    def own_traits(self, population: Population, rows: Ints) -> list[Floats]:
        """Each [row]: whatever sets these members' amounts apart besides their hazards and their mix."""
        return []

    def is_unbounded(self, keys: pd.DataFrame) -> Bools:
        """[key]: it rests on a rate with no upper bound, and so has no interval."""
        return np.zeros(len(keys), bool)

    def _endless_swaps(self) -> dict[str, tuple[int, int]]:
        """By label, the moves whose rates have no upper bound in either direction."""
        move_of = dict(zip(self.graph.labels, self.graph.moves, strict=True))
        too_fast = {label: move_of[label] for label in self.model.facts.too_fast}
        return {label: move for label, move in too_fast.items() if move[::-1] in too_fast.values()}

    def question_notices(self) -> list[Notice]:
        """About what was asked."""
        return []

    def answer_notices(self, typical: dict[str, Floats]) -> list[Notice]:
        """About what came out: each measure's values, as [population, key]."""
        return []


def crossed(**columns: Sequence | Floats) -> pd.DataFrame:
    """Every combination, with the last column changing fastest."""
    return pd.MultiIndex.from_product(list(columns.values()), names=list(columns)).to_frame(index=False)
