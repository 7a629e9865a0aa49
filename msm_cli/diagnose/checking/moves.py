"""Observed against expected pairs of successive records, after Aguirre-Hernández and Farewell (2002).

An exact death ends its interval at a time that no schedule set, so P(death by that time) is not its expected count
(Titman and Sharples 2008). The expected shares come from simulated cohorts instead, in which deaths cut intervals
short in the same way. Arrays of counts are [cohort, period, from, to], with the real cohort first.

moves: period, from_state, to_state, observed, expected, residual (`period` is a label, in order of time)
    test: statistic, p_value, method, replicates, failed
"""

import hashlib
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats, sum_by
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.chance import variance_inflation
from msm_cli.diagnose.checking.check import Check, in_both_wordings
from msm_cli.diagnose.checking.groups import quartiles, range_labels
from msm_cli.diagnose.checking.simulated import FLAGGED, RealCohort, SimulatedCohorts, p_in_words, rank_p_value
from msm_cli.errors import InputError
from msm_cli.estimate.fit import estimate
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.simulate.replicas import simulate_like

INNER_COHORTS = 20  # behind the expected counts of each bootstrap replicate
NEVER_FLAGGED_ABOVE = 0.05
TIED = 1e-9  # relative: a time this close to a cut is on it
NOBODY = 1e-9  # a sum of weights below this is what rounding leaves


@dataclass(frozen=True)
class MoveCounter:
    """The layout of the table, which the real cohort sets for all of them."""

    cuts: Floats  # between periods, by the time at which an interval starts
    is_counted: Bools  # for each label

    @classmethod
    def of(cls, fitted: Fitted, panel: Panel) -> "MoveCounter":
        starts = panel.time[panel.interval_rows]
        cuts = quartiles(starts)
        # A simulation may close a history with a kind of row that the study never makes.
        is_counted = np.bincount(panel.recorded, minlength=len(panel.labels)) > 0
        is_counted[: len(fitted.model.graph.states)] = True
        return cls(cuts[cuts < starts.max()], is_counted)

    def count(self, panel: Panel) -> Floats:
        """[period, from, to], weighted."""
        rounding = TIED * np.abs(self.cuts).max(initial=0)
        period = np.zeros(len(panel.time), np.int8)
        for cut in self.cuts:  # with so few, this is quicker than a search
            period += panel.time > cut + rounding
        n_labels = len(panel.labels)
        cell = (period.astype(np.int64) * n_labels + panel.recorded) * n_labels + np.roll(panel.recorded, -1)
        weight = panel.weight[panel.subject]
        weight[panel.last_rows] = 0  # they start no interval
        shape = (len(self.cuts) + 1, n_labels, n_labels)
        counts = sum_by(cell, weight, int(np.prod(shape))).reshape(shape)
        return counts * np.outer(self.is_counted, self.is_counted)


def expected_counts(counts: Floats) -> Floats:
    """For each cohort: its own totals by period and earlier state, shared out as in all the other cohorts."""
    totals = counts.sum(axis=-1, keepdims=True)
    others = (counts.sum(axis=0) - counts).clip(0)
    others_totals = others.sum(axis=-1, keepdims=True)
    return np.where(others_totals > NOBODY, totals * others / np.maximum(others_totals, NOBODY), counts)


def residuals(counts: Floats, weights: Floats) -> Floats:
    """√O + √(O + 1) - √(4E + 1) (Freeman and Tukey 1950): unlike Pearson's, near the normal when few are expected."""
    inflation = variance_inflation(weights)
    observed = counts / inflation
    expected = expected_counts(counts) / inflation
    return np.where(observed + expected > 0, np.sqrt(observed) + np.sqrt(observed + 1) - np.sqrt(4 * expected + 1), 0)


def _statistics(counts: Floats, weights: Floats) -> Floats:
    """Each cohort's sum of squared residuals."""
    return (residuals(counts, weights) ** 2).reshape(len(counts), -1).sum(axis=1)


@dataclass(frozen=True)
class MovesTest:
    """The real cohort's statistic, ranked among those of replicates. The fields are the columns of its table."""

    statistic: float
    p_value: float
    method: Literal["simulation", "bootstrap"]  # at the estimates, or with refitting
    replicates: int
    failed: int = 0

    @classmethod
    def of(cls, statistics: Floats, method: Literal["simulation", "bootstrap"], failed: int = 0) -> "MovesTest":
        return cls(statistics[0], rank_p_value(statistics), method, len(statistics) - 1, failed)

    @property
    def flagged(self) -> bool:
        """A few replicates cannot reach the usual p-value, so the least that they can give is flagged too."""
        return self.p_value <= min(NEVER_FLAGGED_ABOVE, max(FLAGGED, self._least_p_value))

    @property
    def is_too_short(self) -> bool:
        """The real cohort stands out more than every replicate, and they are too few for that to be flagged."""
        return self.p_value <= self._least_p_value and not self.flagged

    @property
    def _least_p_value(self) -> float:
        return 1 / (self.replicates + 1)


@dataclass(frozen=True)
class _BootstrapStatistic:
    """Number 0 is the real data. Any other is simulated from the fit, refitted, and checked against its own fit."""

    fitted: Fitted
    panel: Panel
    counter: MoveCounter
    seed: int

    def __call__(self, number: int) -> float | None:
        """None if the refit fails."""
        rng = Stream.CHECK_REFITS.generator(self.seed, number)
        if number == 0:
            return self._statistic(self.fitted, self.panel, rng)
        replica = simulate_like(self.fitted, self.panel, rng)
        try:
            refit = estimate(self.fitted.model, replica)
        except InputError:
            return None
        return self._statistic(refit.fitted, replica, rng) if refit.converged else None

    def _statistic(self, fitted: Fitted, panel: Panel, rng: np.random.Generator) -> float:
        simulated = SimulatedCohorts(fitted, panel, INNER_COHORTS).draw_all(rng)
        counts = np.array([self.counter.count(panel), *map(self.counter.count, simulated)])
        return float(_statistics(counts, panel.weight)[0])


def bootstrap_test(fitted: Fitted, panel: Panel, replicates: int, seed: int, workers: Workers) -> MovesTest:
    """A parametric bootstrap, on all of the subjects, since it is to all of them that the model was fitted."""
    key = hashlib.sha256(f"{fitted.spec.text} {panel.checksum} {fitted.free.tolist()} {seed}".encode()).hexdigest()
    task = _BootstrapStatistic(fitted, panel, MoveCounter.of(fitted, panel), seed)
    outcomes = run_tasks(task, replicates + 1, workers, "Refitting", f"moves {key}")
    statistics = np.array([statistic for statistic in outcomes if statistic is not None])
    return MovesTest.of(statistics, "bootstrap", failed=outcomes.count(None))


def moves(cohort: RealCohort, counter: MoveCounter, counts: Floats, bootstrap: MovesTest | None) -> Check:
    """Without a `bootstrap`, the test ranks the real cohort among those that were counted."""
    time = cohort.fitted.spec.data.time
    table = _table(cohort, counter, counts)
    test = bootstrap or MovesTest.of(_statistics(counts, cohort.panel.weight), "simulation")
    shows = [
        f"Pairs of successive records, by the {time} of the earlier one.",
        "Those who start from a state are expected to end as they do in simulated cohorts.",
        "A residual beyond 3 either way is large.",
        *cohort.how_simulated(),
    ]
    cannot = ["It pools over covariates and lengths of interval."]
    if bootstrap is None:
        cannot.append(
            "Its p-value is too large if the model was fitted to these data: `msm diagnose --bootstrap` refits."
        )
    cannot += cohort.what_can_pass_for_misfit()
    return Check(
        name="moves",
        title="Observed and expected moves",
        table=table,
        shows=" ".join(shows),
        cannot=" ".join(cannot),
        verdict=_verdict(table, test, time),
        flagged=test.flagged,
        labelled_phrases=in_both_wordings(cohort.fitted.spec, lambda names: _pair(_worst(table), names)),
        extras={"test": pd.DataFrame([asdict(test)])},
    )


def _table(cohort: RealCohort, counter: MoveCounter, counts: Floats) -> pd.DataFrame:
    """The real cohort's cells in which any move is observed or expected."""
    observed = counts[0]
    expected = expected_counts(counts)[0]
    shown = observed + expected > 0
    if not cohort.fitted.spec.data.weight:
        observed = observed.round().astype(np.int64)
    period, source, target = np.nonzero(shown)
    labels = np.array(cohort.panel.labels)
    return pd.DataFrame(
        {
            "period": np.array(range_labels(counter.cuts))[period],
            "from_state": labels[source],
            "to_state": labels[target],
            "observed": observed[shown],
            "expected": expected[shown],
            "residual": residuals(counts, cohort.panel.weight)[0][shown],
        }
    )


def _worst(table: pd.DataFrame) -> pd.Series:
    return table.iloc[int(table["residual"].abs().fillna(0).argmax())]


def _pair(row: pd.Series, names: DisplayNames) -> str:
    return f"{names.state(row['from_state'])} is followed by {names.state(row['to_state'])}"


def _verdict(table: pd.DataFrame, test: MovesTest, time: str) -> str:
    p = p_in_words(test.p_value, test.replicates)
    if test.method == "bootstrap":
        p += f" from {test.replicates} refits"
    if test.failed:
        p += f", besides {test.failed} that failed"
    if test.is_too_short:
        return f"Too few refits succeeded to judge the counts of moves ({p})."
    if not test.flagged:
        return f"The counts of moves are within chance of those expected ({p})."
    worst = _worst(table)
    return (
        f"The counts of moves are not those expected ({p}): {_pair(worst, DisplayNames())} "
        f"{worst['observed']:,.0f} times against {worst['expected']:,.1f} ({time} {worst['period']})."
    )
