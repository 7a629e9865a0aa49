"""One outcome of a model: its family, its targets, and its values as that family takes them."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.model.facts import DataFacts, level_name
from msm_cli.model.outcomes.continuous import BetaOutcome, GammaOutcome, LognormalOutcome, NormalOutcome
from msm_cli.model.outcomes.discrete import (
    BinomialOutcome,
    CategoricalOutcome,
    NegativeBinomialOutcome,
    PoissonOutcome,
)
from msm_cli.model.outcomes.outcome_family import Measured, OutcomeFamily
from msm_cli.spec.outcome_block import Support
from msm_cli.spec.schema import Spec

OUTCOME_FAMILIES: dict[str, type[OutcomeFamily]] = {
    "normal": NormalOutcome,
    "lognormal": LognormalOutcome,
    "gamma": GammaOutcome,
    "poisson": PoissonOutcome,
    "negative_binomial": NegativeBinomialOutcome,
    "binomial": BinomialOutcome,
    "beta": BetaOutcome,
    "categorical": CategoricalOutcome,
}


class Measurement:
    """Its linear predictors go state by state: the location, or one for each level; and then any further term."""

    def __init__(self, spec: Spec, facts: DataFacts, name: str, first_predictor: int) -> None:
        self.name = name
        self.settings = spec.outcomes[name]
        self.living = spec.graph.names(spec.graph.living)
        self.levels = facts.outcome_levels.get(name, ())  # of a categorical, the reference first
        if self.settings.support is Support.LEVEL:
            self.family: OutcomeFamily = CategoricalOutcome(len(self.levels))
            self.n_locations = len(self.levels) - 1
        else:
            self.family = OUTCOME_FAMILIES[self.settings.family]()
            self.n_locations = 1
        in_each_state = self.n_locations + (1 if self.settings.further_term else 0)
        numbers = first_predictor + np.arange(len(self.living) * in_each_state)
        self.predictors: Ints = numbers.reshape(len(self.living), in_each_state).T  # [η, living state]

    def targets_in(self, state: str) -> list[str]:
        if self.levels:
            return [f"{self.name} is {level} in {state}" for level in self.levels[1:]]
        return [f"{self.name} in {state}"]

    @property
    def targets(self) -> list[str]:
        return [target for state in self.living for target in self.targets_in(state)]

    def trials(self, lookup: Callable[[str], Column], n_rows: int) -> Floats:
        column = self.settings.trials_column
        if column is None:
            return np.full(n_rows, self.settings.trials or 1, dtype=float)
        return np.asarray(lookup(column), dtype=float)

    def measured(self, panel: Panel, rows: Ints) -> Measured:
        column = panel.outcomes[self.name][rows]
        value = self._level_numbers(column, panel, rows) if self.levels else column
        return Measured(value, self.trials(lambda name: panel.columns[name][rows], len(rows)))

    def _level_numbers(self, column: Column, panel: Panel, rows: Ints) -> Floats:
        codes, distinct = pd.factorize(column)
        names = [level_name(value) for value in distinct.tolist()]
        for code, name in enumerate(names):
            if name not in self.levels:
                raise InputError(
                    f"{panel.place(rows[np.argmax(codes == code)])}: {self.name} is {name}, which is not among the "
                    f"model's levels ({', '.join(self.levels)}). Correct it, or leave it blank."
                )
        return np.array([*map(self.levels.index, names), np.nan])[codes]  # a blank has the code -1

    def as_column(self, value: Floats) -> Column:
        """Values as a panel holds them."""
        if not self.levels:
            return value
        return pd.Categorical.from_codes(np.nan_to_num(value, nan=-1).astype(np.int64), list(self.levels))


def levels_in_values(spec: Spec) -> dict[str, tuple[str, ...]]:
    """The levels of each categorical outcome, as far as `values` tell them when there are no data."""
    states = "|".join(map(re.escape, spec.graph.states))
    levels = {}
    for name, outcome in spec.outcomes.items():
        if outcome.support is not Support.LEVEL:
            continue
        pattern = re.compile(f"{re.escape(name)} is (?P<level>.+) in (?:{states})")
        named = [match["level"] for match in map(pattern.fullmatch, outcome.values or ()) if match]
        if not named:
            message = f"Without data, give `values` for each level but the first, as '{name} is LEVEL in STATE'."
            raise spec.error(("outcomes", name), message)
        if name not in spec.data.categorical:
            message = f"Without data, {name} needs its reference level: add `data.categorical: {{{name}: LEVEL}}`."
            raise spec.error(("outcomes", name), message)
        levels[name] = tuple(dict.fromkeys([spec.data.categorical[name], *named]))
    return levels
