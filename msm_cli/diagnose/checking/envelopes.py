"""Observed survival and prevalence, against those of cohorts simulated from the model and observed in the same way."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats, Ints, sum_by
from msm_cli.data.panel import Panel
from msm_cli.data.records import Records
from msm_cli.diagnose.checking.check import Check, sentences
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.simulated import CAUTIOUS, FLAGGED, Simulation, p_text, rank_p_value
from msm_cli.diagnose.checking.survival import death_words
from msm_cli.simulate.observing import marks_loss

TIMES = 61


@dataclass(frozen=True)
class Measures:
    """The curves that are read off the real cohort and off each simulated one."""

    records: Records
    groups: dict[str, Ints]  # the subjects of each first state
    group_times: Floats  # [group, time]
    times: Floats  # of prevalence
    unit: float  # times closer than this are tied
    informative: Bools  # for each label: whether it replaces the state last recorded

    @classmethod
    def of(cls, records: Records, panel: Panel) -> "Measures":
        lives, even = Lives.of(records.spec.graph, panel), np.linspace(0, 1, TIMES)
        groups = lives.by_first_state(panel)
        horizons = [lives.take(own).horizon or lives.time[own].max() for own in groups.values()]
        end = lives.horizon or lives.time.max()
        return cls(
            records, groups, np.outer(horizons, even), end * even, 1e-9 * end, records.is_state | marks_loss(records)
        )

    def _ticks(self, times: Floats) -> Floats:
        return np.round(times / self.unit)

    def _falls(self, lives: Lives) -> tuple[Ints, Floats]:
        """The subjects in order of time, and how far the Kaplan-Meier curve falls at each."""
        order = np.lexsort((~lives.died, self._ticks(lives.time)))
        weight = lives.weight[order]
        return order, -np.diff(np.cumprod(1 - lives.died[order] * weight / np.cumsum(weight[::-1])[::-1]), prepend=1.0)

    def survival(self, lives: Lives) -> Floats:
        """[group, time]"""
        curves = []
        for subjects, times in zip(self.groups.values(), self.group_times, strict=True):
            order, falls = self._falls(own := lives.take(subjects))
            place = np.searchsorted(self._ticks(times), self._ticks(own.time[order]))
            curves.append(1 - np.cumsum(sum_by(place, falls, TIMES + 1))[:TIMES])
        return np.array(curves).clip(0)

    def prevalence(self, panel: Panel, lives: Lives) -> Floats:
        """[label, time]: the Aalen-Johansen share of each death; the rest is split as those still followed are."""
        size, grid, subject = len(panel.labels) * (TIMES + 1), self._ticks(self.times), panel.subject

        def running(label: Ints, place: Ints, values: Floats) -> Floats:
            return sum_by(label * (TIMES + 1) + place, values, size).reshape(-1, TIMES + 1).cumsum(axis=1)[:, :TIMES]

        ticks, index = self._ticks(panel.time - panel.time[panel.first_rows][subject]), np.arange(len(subject))
        begins = np.searchsorted(grid, ticks)
        order, falls = self._falls(lives)
        dead = running(panel.recorded[lives.last_row[order]], begins[lives.last_row[order]], falls)

        known = self.informative[panel.recorded] | (index == panel.starts[subject])
        label = panel.recorded[np.maximum.accumulate(index * known)]
        ends = np.roll(begins, -1)
        ends[lives.last_row] = np.searchsorted(grid, ticks[lives.last_row], side="right")
        alive = index <= (lives.last_row - lives.died)[subject]
        label, weight = label[alive], panel.weight[subject[alive]]
        living = running(label, begins[alive], weight) - running(label, ends[alive], weight)
        living[living < 1e-9] = 0.0  # what rounding leaves
        return (dead + living / np.maximum(living.sum(axis=0), 1e-300) * (1 - dead.sum(axis=0))).clip(0, 1)


@dataclass(frozen=True)
class _Envelope:
    table: pd.DataFrame
    p_value: float
    worst: pd.Series  # the row that stands out most


def _envelope(keys: pd.DataFrame, curves: Floats, sizes: Floats, at_risk: Floats, level: float) -> _Envelope:
    """`curves` is [cohort, row of keys], the real cohort first. The test ranks each cohort's largest departure."""
    # Without the floor, one early event where there is usually none would outweigh any misfit.
    departure = np.abs(curves - curves.mean(axis=0)) / (curves.std(axis=0) + 1 / sizes)
    lower, middle, upper = np.quantile(curves[1:], [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull")
    table = keys.assign(observed=curves[0], simulated=middle, lower=lower, upper=upper, at_risk=at_risk)
    return _Envelope(table, rank_p_value(departure.max(axis=1)), table.iloc[int(departure[0].argmax())])


def _verdict(envelope: _Envelope, subject: str, where: str, count: int) -> str:
    worst, p = envelope.worst, p_text(envelope.p_value, count)
    if envelope.p_value > FLAGGED:
        return f"{subject} lies among those of the simulated cohorts ({p})."
    return (
        f"{subject} is unlike the simulated cohorts' ({p}): {where} it is {worst['observed']:.3f} "
        f"at time {worst['time']:.3g}, against {worst['simulated']:.3f}."
    )


def survival_envelope(simulation: Simulation, measures: Measures, lives: Lives, curves: Floats) -> Check:
    groups, times = measures.groups, measures.group_times
    keys = pd.DataFrame({"first_state": np.repeat(list(groups), TIMES), "time": times.ravel()})
    sizes = np.repeat([len(own) for own in groups.values()], TIMES)
    at_risk = np.concatenate([lives.take(own).at_risk(at) for own, at in zip(groups.values(), times, strict=True)])
    found = _envelope(keys, curves.reshape(len(curves), -1), sizes, at_risk, simulation.fitted.spec.level)
    return Check(
        name="survival_envelope",
        title="Survival against simulated cohorts",
        table=found.table,
        shows=sentences(
            "The Kaplan-Meier curve for each first state, against the range of the same curve in simulated cohorts.",
            death_words(simulation.fitted),
            simulation.words,
        ),
        cannot=sentences("It says nothing of moves between living states.", CAUTIOUS, simulation.limits),
        verdict=_verdict(found, "The observed survival curve", f"from {found.worst['first_state']}", len(curves) - 1),
        flagged=found.p_value <= FLAGGED,
    )


def prevalence(simulation: Simulation, measures: Measures, lives: Lives, curves: Floats) -> Check:
    panel, times = simulation.panel, measures.times
    shown = np.flatnonzero(curves.any(axis=(0, 2)))
    keys = pd.DataFrame({"state": np.repeat(np.array(panel.labels)[shown], TIMES), "time": np.tile(times, len(shown))})
    at_risk, sizes = np.tile(lives.at_risk(times), len(shown)), np.full(len(keys), panel.n_subjects)
    found = _envelope(keys, curves[:, shown].reshape(len(curves), -1), sizes, at_risk, simulation.fitted.spec.level)
    return Check(
        name="prevalence",
        title="Prevalence against simulated cohorts",
        table=found.table,
        shows=sentences(
            "The share of the cohort in each state by time since the first row, against its range in simulated "
            "cohorts. Those still followed count in the state last recorded.",
            simulation.words,
        ),
        cannot=sentences(
            "Records lag behind moves, so these are not the true shares. Errors that cancel, such as moves that are "
            "too fast in both directions, do not show.",
            CAUTIOUS,
            simulation.limits,
        ),
        verdict=_verdict(found, "The observed prevalence", f"for {found.worst['state']}", len(curves) - 1),
        flagged=found.p_value <= FLAGGED,
    )
