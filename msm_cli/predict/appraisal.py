"""Cost-effectiveness: what follows from the differences in a cost, ΔC, and in an effect, ΔE.

    ICER = ΔC / ΔE        net benefit at the threshold λ = λ ΔE - ΔC    (Stinnett and Mullahy 1998)

The ICER's limits are percentiles of the draws' directions in the plane of ΔE and ΔC, and so the thresholds at which
the net benefit's percentile interval touches 0. If ΔE may be 0 they enclose no interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.callers import option
from msm_cli.estimate.uncertainty.intervals import IntervalEstimates, percentile_limits
from msm_cli.notices import Notice
from msm_cli.predict.estimands.estimand import Comparison
from msm_cli.spec.reward_blocks import ICER, NET_BENEFIT
from msm_cli.wording import listed

# Two arms are solved on meshes of their own, so a difference within these multiples of the solver's accuracy is none.
NOISE_AT_ESTIMATE = 5
NOISE_IN_DRAWS = 500
TINY = 1e-300  # stands in for a divisor of 0

# The quantities for each start, which is a time and a state. The net benefits follow them.
COST = 0
EFFECT = 1
RELATIVE_COST = 2  # ΔC as a share of the larger cost
RELATIVE_EFFECT = 3
FIRST_NET_BENEFIT = 4

# By the signs of ΔC and ΔE.
VERDICTS = {
    (1, 1): "costs more, gains more",
    (-1, -1): "costs less, gains less",
    (-1, 1): "dominant: costs less, gains more",
    (0, 1): "dominant: same cost, gains more",
    (-1, 0): "dominant: costs less, same effect",
    (1, -1): "dominated: costs more, gains less",
    (0, -1): "dominated: same cost, gains less",
    (1, 0): "dominated: costs more, same effect",
    (0, 0): "same cost, same effect",
}
MAY_BE_ZERO = "; gain may be 0"


@dataclass(frozen=True)
class _Difference:
    """In the cost or the effect. One that is only numerical noise is 0."""

    estimate: Floats  # [start]
    draws: Floats  # [draw, start]
    is_nil: Bools  # [start]: at the estimate and in every draw


@dataclass(frozen=True)
class Appraisal(Comparison):
    rewards: Sequence[str]
    cost: str
    effect: str
    thresholds: Floats
    level: float
    accuracy: float  # of the solver

    def size(self, keys: pd.DataFrame) -> int:
        n_starts = len(keys) // len(self.rewards)
        return n_starts * (FIRST_NET_BENEFIT + len(self.thresholds))

    def of(self, first: Floats, second: Floats) -> Floats:
        chosen = [self.rewards.index(self.cost), self.rewards.index(self.effect)]
        by_start = (len(first), -1, len(self.rewards))
        one = first.reshape(by_start)[..., chosen]
        other = second.reshape(by_start)[..., chosen]
        differences = one - other
        relative = differences / np.maximum(np.abs(one), np.abs(other)).clip(TINY)
        net_benefits = self.thresholds * differences[..., [EFFECT]] - differences[..., [COST]]
        return np.concatenate([differences, relative, net_benefits], axis=-1).reshape(len(first), -1)

    def rows(self, keys: pd.DataFrame, is_unbounded: Bools, found: IntervalEstimates, keep_draws: bool) -> pd.DataFrame:
        starts = keys.loc[keys["reward"] == self.cost, ["time", "from_state"]].reset_index(drop=True)
        found = found.reshaped(len(starts), FIRST_NET_BENEFIT + len(self.thresholds))
        cost = self._difference(found, COST, RELATIVE_COST)
        effect = self._difference(found, EFFECT, RELATIVE_EFFECT)
        if keep_draws:
            return self._rows_of_draws(starts, cost, effect)

        gain_may_be_zero = (found.lower[:, EFFECT] <= 0) & (found.upper[:, EFFECT] >= 0) & ~effect.is_nil
        limits = self._icer_limits(cost, effect)
        if len(effect.draws) > 1:
            gain_may_be_zero |= ~np.isfinite(limits).all(axis=0) & ~effect.is_nil
        lower, upper = np.where(gain_may_be_zero, np.nan, limits)
        signs = zip(np.sign(cost.estimate), np.sign(effect.estimate), strict=True)
        verdicts = np.array([VERDICTS.get(pair, "") for pair in signs], dtype=object)
        verdicts[gain_may_be_zero] += MAY_BE_ZERO
        icers = starts.assign(
            reward=ICER,
            estimate=_icer(cost.estimate, effect.estimate),
            lower=lower,
            upper=upper,
            verdict=verdicts,
        )
        parts = [icers]
        for number, threshold in enumerate(self.thresholds):
            parts.append(self._net_benefits(starts, found, FIRST_NET_BENEFIT + number, threshold, cost, effect))
        table = pd.concat(parts).sort_index(kind="stable")
        if is_unbounded[keys["reward"].isin([self.cost, self.effect])].any():
            table[table.columns.intersection(["std_error", "lower", "upper", "p_positive"])] = np.nan
        last_columns = [name for name in ("threshold", "p_positive", "verdict") if name in table]
        return table[[*table.columns.drop(last_columns), *last_columns]]

    def _difference(self, found: IntervalEstimates, quantity: int, relative: int) -> _Difference:
        is_zero = np.abs(found.estimate[:, relative]) < NOISE_AT_ESTIMATE * self.accuracy
        largest_in_draws = np.abs(found.draws[..., relative]).max(axis=0, initial=0)
        is_nil = is_zero & (largest_in_draws < NOISE_IN_DRAWS * self.accuracy)
        estimate = np.where(is_zero, 0.0, found.estimate[:, quantity])
        return _Difference(estimate, np.where(is_nil, 0.0, found.draws[..., quantity]), is_nil)

    def _icer_limits(self, cost: _Difference, effect: _Difference) -> Floats:
        """[end, start]. A draw whose gain has the other sign than the estimate's has passed through infinity."""
        if len(effect.draws) < 2:
            return np.full((2, len(effect.estimate)), np.nan)
        side = np.sign(effect.estimate)
        beyond = np.copysign(np.inf, cost.draws * side)
        ratios = np.where(effect.draws * side > 0, _icer(cost.draws, effect.draws), beyond)
        with np.errstate(invalid="ignore"):
            return np.where(side == 0, np.nan, percentile_limits(ratios, self.level))

    def _net_benefits(
        self,
        starts: pd.DataFrame,
        found: IntervalEstimates,
        quantity: int,
        threshold: float,
        cost: _Difference,
        effect: _Difference,
    ) -> pd.DataFrame:
        p_positive = np.full(len(starts), np.nan)
        if len(effect.draws) > 1:
            share = (threshold * effect.draws > cost.draws).mean(axis=0)
            p_positive = np.where(cost.is_nil & effect.is_nil, np.nan, share)
        return starts.assign(
            reward=NET_BENEFIT,
            estimate=found.estimate[:, quantity],
            std_error=found.std_error[:, quantity],
            lower=found.lower[:, quantity],
            upper=found.upper[:, quantity],
            threshold=threshold,
            p_positive=p_positive,
        )

    def _rows_of_draws(self, starts: pd.DataFrame, cost: _Difference, effect: _Difference) -> pd.DataFrame:
        n_draws = len(cost.draws)
        rows = pd.concat([starts] * n_draws, ignore_index=True)
        rows["draw"] = np.repeat(np.arange(1, n_draws + 1), len(starts))
        parts = [rows.assign(reward=ICER, estimate=_icer(cost.draws, effect.draws).ravel())]
        for threshold in self.thresholds:
            net_benefit = threshold * effect.draws - cost.draws
            parts.append(rows.assign(reward=NET_BENEFIT, estimate=net_benefit.ravel(), threshold=threshold))
        return pd.concat(parts).sort_index(kind="stable")

    def notices(self, rows: pd.DataFrame) -> list[Notice]:
        if "verdict" not in rows:  # they are draws
            return []
        starts = rows[rows["verdict"].str.endswith(MAY_BE_ZERO, na=False)]
        if starts.empty:
            return []
        remedy = "" if len(self.thresholds) else f", which {option('--threshold')} adds"
        text = (
            f"From {listed(list(starts['from_state'].unique()))}, the gain in {self.effect} may be zero, so the ICER "
            f"may be any size and has no interval. Read the net benefit instead{remedy}."
        )
        return [Notice("icer_unbounded", text)]


def _icer(cost: Floats, effect: Floats) -> Floats:
    return np.divide(cost, effect, out=np.full(cost.shape, np.nan), where=effect != 0)
