"""From a prediction's numbers to its tidy table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.estimate.uncertainty.intervals import IntervalEstimates
from msm_cli.predict.estimands.estimand import Measure

INPUT_PREFIX = "input."  # of the column that holds an input's draws


class RowBlock(NamedTuple):
    """The rows of one population, or of one contrast."""

    name: str
    description: str


@dataclass(frozen=True)
class TableLayout:
    """The numbers are in the order [block, measure, key]. The table has a row for each block and key."""

    blocks: Sequence[RowBlock]
    measures: Sequence[Measure]
    keys: pd.DataFrame

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.blocks), len(self.measures), len(self.keys)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def by_measure(self, numbers: Floats, n_blocks: int | None = None) -> dict[str, Floats]:
        """Each measure's, as [..., block, key], for the first `n_blocks` or all."""
        unravelled = numbers.reshape(*numbers.shape[:-1], *self.shape)
        return {measure.name: unravelled[..., :n_blocks, number, :] for number, measure in enumerate(self.measures)}

    def table_of_intervals(self, estimates: IntervalEstimates, is_unbounded: Bools) -> pd.DataFrame:
        """The keys that are unbounded get no interval."""
        main, *others = self.measures
        estimate = self.by_measure(estimates.estimate)
        std_error = self.by_measure(estimates.std_error)
        lower = self.by_measure(estimates.lower)
        upper = self.by_measure(estimates.upper)
        columns = {
            "estimate": estimate[main.name],
            "std_error": np.where(is_unbounded, np.nan, std_error[main.name]),
            "lower": np.where(is_unbounded, np.nan, lower[main.name]),
            "upper": np.where(is_unbounded, np.nan, upper[main.name]),
        }
        for measure in others:
            columns[measure.name] = estimate[measure.name]
            if measure.shows_limits:
                columns[f"{measure.name}_lower"] = lower[measure.name]
                columns[f"{measure.name}_upper"] = upper[measure.name]
        return self._table(columns, copies=1)

    def table_of_draws(self, draws: Floats, inputs: Mapping[str, Floats]) -> pd.DataFrame:
        """Each input's values[draw] are repeated on the rows of their draw."""
        rows_in_a_draw = len(self.blocks) * len(self.keys)
        table = self._table(self.by_measure(draws), copies=len(draws))
        table.insert(0, "draw", np.repeat(np.arange(1, len(draws) + 1), rows_in_a_draw))
        of_inputs = {f"{INPUT_PREFIX}{name}": np.repeat(values, rows_in_a_draw) for name, values in inputs.items()}
        return pd.concat([table, pd.DataFrame(of_inputs, index=table.index)], axis=1)

    def table_of_labels(self) -> pd.DataFrame:
        return self._table({}, copies=1)

    def _table(self, columns: dict[str, Floats], copies: int) -> pd.DataFrame:
        """Each column is [block, key], or [copy, block, key]."""
        n_keys = len(self.keys)
        block = np.tile(np.repeat(np.arange(len(self.blocks)), n_keys), copies)
        key = np.tile(np.arange(n_keys), copies * len(self.blocks))
        names, descriptions = zip(*self.blocks, strict=True)
        table = self.keys.iloc[key].reset_index(drop=True)
        table.insert(0, "profile", np.array(names)[block])
        numbers = {name: column.ravel() for name, column in columns.items()}
        return table.assign(**numbers, profile_values=np.array(descriptions)[block])
