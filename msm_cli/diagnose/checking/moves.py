"""Observed against expected pairs of successive records.

An exact death ends its interval at a time that no schedule set, so P(death by that time) is not its expected count.
The expected shares come from simulated cohorts instead, in which deaths cut intervals short in the same way.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats, sum_by
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check, sentences
from msm_cli.diagnose.checking.simulated import FLAGGED, Imitations, Simulation, p_text, rank_p_value
from msm_cli.diagnose.checking.survival import range_labels
from msm_cli.errors import InputError
from msm_cli.estimate.fit import estimate
from msm_cli.model.fitted import Fitted
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.simulate.replicas import simulate_like

INNER_COHORTS = 20  # behind the expected counts of each bootstrap replicate


@dataclass(frozen=True)
class Cells:
    cuts: Floats  # between periods, by the time at which an interval starts
    counted: Bools  # for each label

    @classmethod
    def of(cls, fitted: Fitted, panel: Panel) -> "Cells":
        starts = panel.time[panel.interval_rows]
        cuts = np.unique(np.quantile(starts, [0.25, 0.5, 0.75], method="lower"))
        # A simulation may close a history with a kind of row that the study never makes.
        counted = np.bincount(panel.recorded, minlength=len(panel.labels)) > 0
        counted[: len(fitted.model.graph.states)] = True
        return cls(cuts[cuts < starts.max()], counted)

    def counts(self, panel: Panel) -> Floats:
        """[period, from, to], weighted."""
        rows, size = panel.interval_rows, len(panel.labels)
        rounding = 1e-9 * np.abs(self.cuts).max(initial=0)
        period = np.searchsorted(self.cuts + rounding, panel.time[rows])
        cell = (period * size + panel.recorded[rows]) * size + panel.recorded[rows + 1]
        counts = sum_by(cell, panel.weight[panel.subject[rows]], (len(self.cuts) + 1) * size * size)
        return counts.reshape(-1, size, size) * self.counted * self.counted[:, None]


def expected_counts(counts: Floats) -> Floats:
    """For each cohort: its own totals by period and earlier state, shared out as in all the other cohorts."""
    others = (counts.sum(axis=0) - counts).clip(0)
    totals = others.sum(axis=-1, keepdims=True)
    return np.where(totals > 1e-9, counts.sum(axis=-1, keepdims=True) * others / np.maximum(totals, 1e-9), counts)


def residuals(counts: Floats, panel: Panel) -> Floats:
    """Freeman and Tukey's, which unlike Pearson's stay near the normal when few are expected."""
    inflation = (panel.weight**2).sum() / panel.weight.sum()
    observed, expected = counts / inflation, expected_counts(counts) / inflation
    return np.where(observed + expected > 0, np.sqrt(observed) + np.sqrt(observed + 1) - np.sqrt(4 * expected + 1), 0)


@dataclass(frozen=True)
class _Replicate:
    """Number 0 is the real data. Any other is simulated from the fit, refitted, and checked against its own fit."""

    fitted: Fitted
    panel: Panel
    cells: Cells
    seed: int

    def __call__(self, index: int) -> float | None:
        fitted, panel, rng = self.fitted, self.panel, Stream.CHECK_REFITS.generator(self.seed, index)
        if index:
            panel = simulate_like(fitted, panel, rng)
            try:
                refit = estimate(fitted.model, panel)
            except InputError:
                return None
            if not refit.converged:
                return None
            fitted = refit.fitted
        imitations = Imitations(fitted, panel, INNER_COHORTS)
        counts = [self.cells.counts(panel)]
        counts += [self.cells.counts(cohort) for _ in range(imitations.draws) for cohort in imitations.draw(rng)]
        return float((residuals(np.array(counts), panel)[0] ** 2).sum())


@dataclass(frozen=True)
class Test:
    statistic: float
    p_value: float
    method: str  # "simulation", at the estimates; or "bootstrap", with refitting
    replicates: int
    failed: int = 0


def bootstrap_test(fitted: Fitted, panel: Panel, replicates: int, seed: int, workers: Workers) -> Test:
    """On all of the subjects, since it is to all of them that the model was fitted."""
    key = hashlib.sha256(f"{fitted.spec.text} {panel.checksum} {fitted.free.tolist()} {seed}".encode()).hexdigest()
    task = _Replicate(fitted, panel, Cells.of(fitted, panel), seed)
    found = run_tasks(task, replicates + 1, workers, "Refitting", f"moves {key}")
    statistics = np.array([value for value in found if value is not None])
    return Test(statistics[0], rank_p_value(statistics), "bootstrap", len(statistics) - 1, found.count(None))


def moves(simulation: Simulation, cells: Cells, counts: Floats, test: Test | None) -> Check:
    """`counts` is [cohort, period, from, to], the real cohort first."""
    panel, spec = simulation.panel, simulation.fitted.spec
    found, expected = residuals(counts, panel), expected_counts(counts)[0]
    statistics = (found**2).sum(axis=(1, 2, 3))
    test = test or Test(statistics[0], rank_p_value(statistics), "simulation", len(counts) - 1)
    period, source, target = cell = np.nonzero(counts[0] + expected)
    labels = np.array(panel.labels)
    table = pd.DataFrame(
        {
            "period": np.array(range_labels(cells.cuts))[period],
            "from_state": labels[source],
            "to_state": labels[target],
            "observed": counts[0][cell] if spec.data.weight else counts[0][cell].round().astype(np.int64),
            "expected": expected[cell],
            "residual": found[0][cell],
        }
    )
    return Check(
        name="moves",
        title="Observed and expected moves",
        table=table,
        shows=sentences(
            f"Pairs of successive records, by the {spec.data.time} of the earlier one. Those who start from a state "
            "are expected to end as they do in simulated cohorts. A residual beyond 3 either way is large.",
            simulation.words,
        ),
        cannot=sentences(
            "It pools over covariates and lengths of interval.",
            test.method == "simulation"
            and "Its p-value is too large if the model was fitted to these data: `msm diagnose --bootstrap` refits.",
            simulation.limits,
        ),
        verdict=_verdict(table, test, spec.data.time),
        flagged=test.p_value <= _threshold(test),
        extras={"test": pd.DataFrame([vars(test)])},
    )


def _threshold(test: Test) -> float:
    """A few replicates cannot reach the usual p-value, so the least that they can give is flagged, up to 0.05."""
    return min(0.05, max(FLAGGED, 1 / (test.replicates + 1)))


def _verdict(table: pd.DataFrame, test: Test, time: str) -> str:
    p = p_text(test.p_value, test.replicates)
    if test.method == "bootstrap":
        p += f" from {test.replicates} refits" + f", besides {test.failed} that failed" * bool(test.failed)
    if test.p_value > _threshold(test):
        return f"The counts of moves are within chance of those expected ({p})."
    worst = table.iloc[int(table["residual"].abs().argmax())]
    return (
        f"The counts of moves are not those expected ({p}): {worst['from_state']} is followed by {worst['to_state']} "
        f"{worst['observed']:,.0f} times against {worst['expected']:,.1f} ({time} {worst['period']})."
    )
