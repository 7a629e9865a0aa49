"""Observed survival and prevalence, against those of cohorts simulated from the model and observed in the same way.

survival_envelope: first_state, time, observed, simulated, lower, upper, at_risk
prevalence: state, time, observed, simulated, lower, upper, at_risk
prevalence_by_time: the same, with time on the model's own scale

`simulated` is the median of the simulated cohorts, and lower and upper are their range at the spec's level.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.diagnose.checking.chance import simulated_range
from msm_cli.diagnose.checking.check import Check, in_both_wordings
from msm_cli.diagnose.checking.lives import FEWEST_AT_RISK, Lives, fewest_for_a_share
from msm_cli.diagnose.checking.observed_curves import N_TIMES, CurveGrid, followed_at
from msm_cli.diagnose.checking.simulated import FLAGGED, RealCohort, p_in_words, rank_p_value
from msm_cli.diagnose.checking.survival import what_survival_is
from msm_cli.spec.schema import Spec

HOW_TO_READ = (
    "The range holds at each time alone; the p-value allows for looking at all of them, and is too large rather than "
    "too small if the model was fitted to these data."
)


@dataclass(frozen=True)
class _Envelope:
    table: pd.DataFrame
    worst: pd.Series  # the row that stands out most, among those of enough subjects if any of those stands out
    has_few_followed: bool  # at that row
    p_value: float
    n_simulated: int

    @property
    def flagged(self) -> bool:
        return self.p_value <= FLAGGED

    def verdict(self, what: str, where: str) -> str:
        p = p_in_words(self.p_value, self.n_simulated)
        if not self.flagged:
            return f"{what} lies among those of the simulated cohorts ({p})."
        few = f", though only {self.worst['at_risk']:,.0f} are followed then" if self.has_few_followed else ""
        return (
            f"{what} is unlike the simulated cohorts' ({p}): {where} it is {self.worst['observed']:.3f} "
            f"at time {self.worst['time']:.3g}, against {self.worst['simulated']:.3f}{few}."
        )

    def labelled_phrases(self, spec: Spec) -> dict[str, str]:
        state = self.worst["state" if "state" in self.table else "first_state"]
        return in_both_wordings(
            spec,
            lambda names: f"{names.state(state)} it is",
            lambda names: f"by {names.covariate(spec.data.time)}",
        )


def _envelope(points: pd.DataFrame, curves: Floats, n_subjects: Floats, at_risk: Floats, level: float) -> _Envelope:
    """`curves` is [cohort, curve, time], the real cohort first. The others have an entry for each curve and time.

    The test ranks each cohort's largest departure, max |y - mean| / (sd + 1/n): a studentised global envelope test
    (Myllymäki et al. 2017). Without the 1/n, one early event where there is usually none would outweigh any misfit.
    """
    values = curves.reshape(len(curves), -1)
    departures = np.abs(values - values.mean(axis=0)) / (values.std(axis=0) + 1 / n_subjects)
    departures[:, points["time"].to_numpy() == 0] = 0  # only rounded times put a death there, and none are simulated
    observed = values[0]
    simulated = values[1:]
    table = points.assign(observed=observed, **simulated_range(simulated, level), at_risk=at_risk)
    largest = departures.max(axis=1)
    # A figure of prevalence leaves out the times with few subjects, so one of those is cited only if no other will do.
    has_enough = at_risk >= fewest_for_a_share(at_risk.max())
    with_enough = np.where(has_enough, departures[0], 0)
    is_reason_enough = rank_p_value(np.append(with_enough.max(), largest[1:])) <= FLAGGED
    cited = int((with_enough if is_reason_enough else departures[0]).argmax())
    return _Envelope(table, table.iloc[cited], not has_enough[cited], rank_p_value(largest), len(simulated))


def survival_envelope(cohort: RealCohort, grid: CurveGrid, lives: Lives, curves: Floats) -> Check:
    """`curves` is [cohort, first state, time], the real cohort first."""
    groups = [lives.take(subjects) for subjects in grid.groups.values()]
    points = pd.DataFrame({"first_state": np.repeat(list(grid.groups), N_TIMES), "time": grid.survival_times.ravel()})
    n_subjects = np.repeat([len(group) for group in groups], N_TIMES)
    at_risk = np.concatenate([group.at_risk(times) for group, times in zip(groups, grid.survival_times, strict=True)])
    envelope = _envelope(points, curves, n_subjects, at_risk, cohort.fitted.spec.level)
    shows = [
        "The Kaplan-Meier curve for each first state, against the range of the same curve in simulated cohorts.",
        *what_survival_is(cohort.fitted),
        *cohort.how_simulated(),
    ]
    cannot = ["It says nothing of moves between living states.", HOW_TO_READ, *cohort.what_can_pass_for_misfit()]
    return Check(
        name="survival_envelope",
        title="Survival against simulated cohorts",
        table=envelope.table,
        shows=" ".join(shows),
        cannot=" ".join(cannot),
        verdict=envelope.verdict("The observed survival curve", f"from {envelope.worst['first_state']}"),
        flagged=envelope.flagged,
        labelled_phrases=envelope.labelled_phrases(cohort.fitted.spec),
    )


def prevalence_envelope(cohort: RealCohort, grid: CurveGrid, lives: Lives, curves: Floats) -> Check:
    """`curves` is [cohort, label, time], the real cohort first."""
    times = grid.prevalence_times
    occurs = curves.any(axis=(0, 2))
    labels = np.array(cohort.panel.labels)[occurs]
    points = pd.DataFrame({"state": np.repeat(labels, N_TIMES), "time": np.tile(times, len(labels))})
    n_subjects = np.full(len(points), len(lives))
    at_risk = np.tile(lives.at_risk(times), len(labels))
    envelope = _envelope(points, curves[:, occurs], n_subjects, at_risk, cohort.fitted.spec.level)
    shows = [
        "The share of the cohort in each state by time since the first row, against its range in simulated cohorts.",
        "Those still followed count in the state last recorded.",
        *cohort.how_simulated(),
    ]
    cannot = [
        "Records lag behind moves, so these are not the true shares.",
        "Errors that cancel, such as moves that are too fast in both directions, do not show.",
        HOW_TO_READ,
        *cohort.what_can_pass_for_misfit(),
    ]
    return Check(
        name="prevalence",
        title="Prevalence against simulated cohorts",
        table=envelope.table,
        shows=" ".join(shows),
        cannot=" ".join(cannot),
        verdict=envelope.verdict("The observed prevalence", f"for {envelope.worst['state']}"),
        flagged=envelope.flagged,
        labelled_phrases=envelope.labelled_phrases(cohort.fitted.spec),
    )


def prevalence_by_time(cohort: RealCohort, times: Floats, lives: Lives, curves: Floats) -> Check | None:
    """`curves` is [cohort, label, time], the real cohort first. None if there are no shares to compare."""
    followed = followed_at(cohort.panel, lives, times)
    is_judged = followed >= FEWEST_AT_RISK
    curves = curves[..., is_judged]
    occurs = curves.any(axis=(0, 2))
    labels = np.array(cohort.panel.labels)[occurs]
    if len(labels) < 2:
        return None
    points = pd.DataFrame({"state": np.repeat(labels, is_judged.sum()), "time": np.tile(times[is_judged], len(labels))})
    at_risk = np.tile(followed[is_judged], len(labels))
    envelope = _envelope(points, curves[:, occurs], at_risk, at_risk, cohort.fitted.spec.level)
    data = cohort.fitted.spec.data
    scale = "the model's time" if data.dates or data.time.lower() in ("t", "time") else data.time
    shows = [
        f"Among those alive and followed, the share last recorded in each state by {scale}, against its range in "
        "simulated cohorts.",
        *cohort.how_simulated(),
    ]
    cannot = [
        "Records lag behind moves, so these are not the true shares.",
        "The cohorts keep the real first states, so this checks the hazards and not `initial_state`.",
        HOW_TO_READ,
        *cohort.what_can_pass_for_misfit(),
    ]
    return Check(
        name="prevalence_by_time",
        title=f"Prevalence by {scale} against simulated cohorts",
        table=envelope.table,
        shows=" ".join(shows),
        cannot=" ".join(cannot),
        verdict=envelope.verdict(f"The observed prevalence by {scale}", f"for {envelope.worst['state']}"),
        flagged=envelope.flagged,
        labelled_phrases=envelope.labelled_phrases(cohort.fitted.spec),
    )
