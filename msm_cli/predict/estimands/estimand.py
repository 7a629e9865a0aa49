"""What an estimand provides. It knows nothing of weights, contrasts, draws or the kind of model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.estimate.uncertainty.intervals import Scale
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


class Estimand(ABC):
    measures: tuple[Measure, ...]  # the first is `estimate`
    reach: Reach
    irrelevant_codes: frozenset[str] = frozenset()  # of the usual cautions, those that do not bear on this estimand
    is_a_difference: bool = False  # between two populations, so that no one starting mix lies behind it
    paired_with: Population | None = None  # if a member's amounts also depend on the same row of this population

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

    def is_unbounded(self, keys: pd.DataFrame) -> Bools:
        """[key]: it rests on a rate with no upper bound, and so has no interval."""
        return np.zeros(len(keys), bool)

    def question_notices(self) -> list[Notice]:
        """About what was asked."""
        return []

    def answer_notices(self, typical: dict[str, Floats]) -> list[Notice]:
        """About what came out: each measure's values, as [population, key]."""
        return []


def crossed(**columns: Sequence | Floats) -> pd.DataFrame:
    """Every combination, with the last column changing fastest."""
    return pd.MultiIndex.from_product(list(columns.values()), names=list(columns)).to_frame(index=False)
