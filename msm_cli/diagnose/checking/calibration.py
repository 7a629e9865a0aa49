"""Whether things happen as often as they were predicted to, in groups of like predictions.

calibration: outcome, measure, group, n, observed_count, expected_count, predicted, observed, lower, upper, residual
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.chance import normal_p_in_words
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.checking.groups import even_cuts
from msm_cli.diagnose.checking.one_step import Predicted, SeenIntervals
from msm_cli.diagnose.checking.simulated import FLAGGED
from msm_cli.model.display_names import DisplayNames
from msm_cli.spec.schema import Spec

FEWEST_IN_A_GROUP = 100  # predictions, on average
DECIMALS = 4  # predictions that agree to this many are tied, and stay in one group
ALL = "all"
NORMAL = NormalDist()


@dataclass(frozen=True)
class _Outcome:
    """Arrays by prediction."""

    name: str
    is_rate: bool  # or else a probability
    happened: Bools
    expected: Floats  # [the estimate and then each draw, prediction]
    exposure: Floats  # the time at risk, or 1
    weight: Floats
    risk: Floats  # by which they are grouped


def event_name(spec: Spec, intervals: SeenIntervals) -> str:
    graph = spec.graph
    entered = int(np.bitwise_or.reduce(intervals.ending))
    return f"entry to {' or '.join(graph.names(entered))}"


def calibration(spec: Spec, panel: Panel, intervals: SeenIntervals, predictions: Sequence[Predicted]) -> Check:
    """`predictions` are at the estimate, and then at any draws of the parameters."""
    rows = []
    for outcome in _outcomes(spec, panel, intervals, predictions):
        rows += [_row(outcome, name, chosen, spec.level) for name, chosen in _groups(outcome.risk).items()]
    table = pd.DataFrame(rows)
    worst = table.iloc[int(table["residual"].abs().fillna(0).argmax())]
    p_value = min(1.0, len(table) * 2 * NORMAL.cdf(-abs(worst["residual"])))  # Bonferroni's bound
    flagged = p_value <= FLAGGED
    p = normal_p_in_words(p_value)
    verdict = f"Records come about as often as the rows before them predict ({p})."
    if flagged:
        where = "in all" if worst["group"] == ALL else f"in group {worst['group']} by risk"
        verdict = (
            f"Records do not come as often as the rows before them predict ({p}): {worst['outcome']} "
            f"{worst['observed_count']:,.0f} times against {worst['expected_count']:,.1f}, {where}."
        )
    return Check(
        name="calibration",
        title="Calibration of each record's prediction",
        table=table,
        shows=(
            "Each record is predicted from the subject's rows before it, and like predictions are grouped. A state at "
            "a visit is predicted given that the subject is alive and seen. Deaths and dated entries set their own "
            "times, so they are counted against the hazard over the time at risk. The intervals allow for chance in "
            "these data and for the uncertainty of the fit."
        ),
        cannot=(
            "It looks only one row ahead, and pools the kinds of death and dated entry. Visits that depend on health, "
            "likeness within clusters, and codes that leave open whether the subject is alive can pass for misfit."
        ),
        verdict=verdict,
        labelled_phrases=_labelled_outcomes(spec, intervals),
        flagged=flagged,
    )


def _labelled_outcomes(spec: Spec, intervals: SeenIntervals) -> dict[str, str]:
    names = DisplayNames.of(spec)
    event = event_name(spec, intervals)
    at_visits = {f"{state} at a visit": f"{names.state(state)} at a visit" for state in spec.graph.states}
    return at_visits | {event: f"entry to {names.state(event.removeprefix('entry to '))}"}


def _outcomes(
    spec: Spec, panel: Panel, intervals: SeenIntervals, predictions: Sequence[Predicted]
) -> Iterator[_Outcome]:
    weight = panel.weight[panel.subject[intervals.row]]
    for state, name in enumerate(spec.graph.states):
        visits = intervals.recordable[:, state]
        if visits.any():
            expected = np.array([predicted.records[visits, state] for predicted in predictions])
            happened = panel.recorded[intervals.row[visits] + 1] == state
            ones = np.ones(len(happened))
            yield _Outcome(f"{name} at a visit", False, happened, expected, ones, weight[visits], risk=expected[0])
    at_risk = intervals.ending != 0
    if at_risk.any():
        yield _Outcome(
            name=event_name(spec, intervals),
            is_rate=True,
            happened=intervals.has_event[at_risk],
            expected=np.array([predicted.expected_events[at_risk] for predicted in predictions]),
            exposure=intervals.length[at_risk],
            weight=weight[at_risk],
            risk=predictions[0].risk[at_risk],
        )


def _groups(risk: Floats) -> dict[str, Ints]:
    """By rising risk, and then all together."""
    rounded = risk.round(DECIMALS)
    group = np.searchsorted(even_cuts(rounded, FEWEST_IN_A_GROUP), rounded)
    groups = {str(number): np.flatnonzero(group == found) for number, found in enumerate(np.unique(group), start=1)}
    return (groups if len(groups) > 1 else {}) | {ALL: np.arange(len(risk))}


def _row(outcome: _Outcome, group: str, chosen: Ints, level: float) -> dict[str, object]:
    weight = outcome.weight[chosen]
    each = outcome.expected[0, chosen]
    observed = float(weight @ outcome.happened[chosen])
    exposure = float(weight @ outcome.exposure[chosen])
    expected, *in_draws = outcome.expected[:, chosen] @ weight
    variance = weight**2 @ (each if outcome.is_rate else each * (1 - each))
    if in_draws:
        variance += robust_variance(np.array(in_draws))

    # It is the rarer of a thing and its opposite that is counted as if it were Poisson.
    z = NORMAL.inv_cdf((1 + level) / 2)
    if not outcome.is_rate and expected > exposure / 2:
        opposite = _Count(max(exposure - observed, 0), max(exposure - expected, 0), variance)
        residual = -opposite.residual
        upper, lower = exposure - opposite.limits(z)
    else:
        count = _Count(observed, expected, variance)
        residual = count.residual
        lower, upper = count.limits(z)
    most = np.inf if outcome.is_rate else 1.0
    return {
        "outcome": outcome.name,
        "measure": "rate" if outcome.is_rate else "probability",
        "group": group,
        "n": len(chosen),
        "observed_count": observed,
        "expected_count": expected,
        "predicted": expected / exposure,
        "observed": observed / exposure,
        "lower": max(lower / exposure, 0.0),
        "upper": min(upper / exposure, most),
        "residual": residual,
    }


def robust_variance(values: Floats) -> float:
    """From the middle of the draws, so that a few wild ones cannot excuse any misfit."""
    low, high = np.quantile(np.nan_to_num(values), [NORMAL.cdf(-1), NORMAL.cdf(1)])
    return ((high - low) / 2) ** 2


@dataclass(frozen=True)
class _Count:
    """A count that, divided by its dispersion, is nearly Poisson."""

    observed: float
    expected: float
    variance: float

    @property
    def dispersion(self) -> float:
        return self.variance / self.expected if self.variance > 0 and self.expected > 0 else 1.0

    @property
    def _root(self) -> float:
        """√O + √(O + 1), whose mean is near √(4E + 1) and whose variance is near 1 (Freeman and Tukey 1950)."""
        scaled = self.observed / self.dispersion
        return float(np.sqrt(scaled) + np.sqrt(scaled + 1))

    @property
    def residual(self) -> float:
        return self._root - float(np.sqrt(4 * self.expected / self.dispersion + 1))

    def limits(self, z: float) -> Floats:
        """The expected counts at which the residual would be z and -z."""
        roots = np.maximum([self._root - z, self._root + z], 1.0)
        return self.dispersion * (roots**2 - 1) / 4
