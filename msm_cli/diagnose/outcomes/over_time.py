"""Each outcome's mean and spread over time, against those of cohorts simulated from the model.

outcome_envelope: outcome, statistic, time, n, observed, simulated, lower, upper

`statistic` is `mean` or `SD`, or for a categorical outcome `share of LEVEL`. `time` is the mean in a period.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.chance import simulated_range
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.checking.envelopes import HOW_TO_READ
from msm_cli.diagnose.checking.lives import time_since_entry
from msm_cli.diagnose.checking.simulated import FLAGGED, RealCohort, p_in_words, rank_p_value
from msm_cli.diagnose.outcomes.pooling import means_and_spreads, pool_cuts, pools
from msm_cli.model.fitted import Fitted
from msm_cli.model.outcomes.measure import Measurement


@dataclass(frozen=True)
class _Periods:
    """Of one outcome."""

    measure: Measurement
    cuts: Floats
    kept: Ints  # the periods with enough subjects
    points: pd.DataFrame  # a row for each statistic and kept period

    @classmethod
    def of(cls, measure: Measurement, panel: Panel) -> "_Periods":
        rows, _ = _given(measure, panel)
        time = time_since_entry(panel)[rows]
        cuts = pool_cuts(time)
        periods = pools(time, panel.subject[rows], cuts)
        statistics = [f"share of {level}" for level in measure.levels] or ["mean", "SD"]
        points = [
            (measure.name, statistic, time[places].mean(), len(places))
            for statistic in statistics
            for places in periods.values()
        ]
        table = pd.DataFrame(points, columns=["outcome", "statistic", "time", "n"])
        return cls(measure, cuts, np.array(list(periods), np.int64), table)

    def read(self, panel: Panel) -> Iterator[Floats]:
        """Each statistic, by period."""
        rows, values = _given(self.measure, panel)
        period = np.searchsorted(self.cuts, time_since_entry(panel)[rows])
        weight = panel.weight[panel.subject[rows]]
        n_periods = len(self.cuts) + 1
        if not self.measure.levels:
            yield from means_and_spreads(values, weight, period, n_periods)[:, self.kept]
        for level in range(len(self.measure.levels)):
            share, _ = means_and_spreads((values == level).astype(float), weight, period, n_periods)
            yield share[self.kept]


def _given(measure: Measurement, panel: Panel) -> tuple[Ints, Floats]:
    measured = measure.measured(panel, np.arange(len(panel.time)))
    return np.flatnonzero(measured.given), measured.value[measured.given]


class OutcomeCurves:
    """The periods of the real cohort, in which any cohort's outcomes are summarised."""

    def __init__(self, fitted: Fitted, panel: Panel) -> None:
        spec = fitted.spec
        measures = fitted.model.outcomes.measures if fitted.model.outcomes else []
        # A simulated cohort keeps the real covariates, which is no imitation if they rest on the outcomes.
        if not spec.behind(spec.model_names).isdisjoint(spec.outcomes):
            measures = []
        every = [_Periods.of(measure, panel) for measure in measures]
        self.periods = [periods for periods in every if len(periods.kept)]

    def read(self, panel: Panel) -> Floats:
        """[point]"""
        return np.concatenate([np.zeros(0), *(curve for periods in self.periods for curve in periods.read(panel))])


def outcome_envelope(cohort: RealCohort, curves: OutcomeCurves, values: Floats) -> Check:
    """`values` is [cohort, point], the real cohort first. The test is that of envelopes.py, without its 1/n."""
    level = cohort.fitted.spec.level
    values = np.where(np.isnan(values), np.nanmean(values, axis=0), values)  # a cohort with no one left in a period
    spread = values.std(axis=0)
    departures = np.abs(values - values.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    p_value = rank_p_value(departures.max(axis=1))
    table = pd.concat([periods.points for periods in curves.periods], ignore_index=True)
    table = table.assign(observed=values[0], **simulated_range(values[1:], level))

    p = p_in_words(p_value, len(values) - 1)
    verdict = f"The course of the outcomes lies among those of the simulated cohorts ({p})."
    if p_value <= FLAGGED:
        worst = table.iloc[int(departures[0].argmax())]
        verdict = (
            f"The course of {worst['outcome']} is unlike the simulated cohorts' ({p}): its {worst['statistic']} is "
            f"{worst['observed']:.4g} at about time {worst['time']:.3g}, against {worst['simulated']:.4g}."
        )
    shows = [
        "The mean and the standard deviation of each outcome, or the share of each level, among those measured in "
        "each period since the first row, against their range in simulated cohorts.",
        *cohort.how_simulated(),
    ]
    cannot = [
        "A covariate that follows the state, such as a treatment, keeps its real values and can pass for misfit.",
        HOW_TO_READ,
        *cohort.what_can_pass_for_misfit(),
    ]
    return Check(
        name="outcome_envelope",
        title="Outcomes over time against simulated cohorts",
        table=table,
        shows=" ".join(shows),
        cannot=" ".join(cannot),
        verdict=verdict,
        flagged=p_value <= FLAGGED,
    )
