"""Several fits' survival and hazards, for the subjects whom they were fitted to, and on beyond the data.

`time` is since each subject's first row, as on a Kaplan-Meier curve. A fitted curve is the mean of the subjects' own:
that is what Kaplan-Meier estimates, and the curve of an average subject is not.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.callers import option
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.groups import covariate_groups, some_of
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.subject_curves import subject_curves
from msm_cli.diagnose.checking.survival import why_unfair
from msm_cli.diagnose.nonparametric.kaplan_meier import kaplan_meier
from msm_cli.errors import InputError, require
from msm_cli.model.checked_columns import checked_columns
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.fitted import Fitted
from msm_cli.parallel.streams import Stream
from msm_cli.predict.estimands.hazards import bounded_exp
from msm_cli.predict.unrecorded.entrants_copies import log_mean_ratios
from msm_cli.simulate.first_rows import first_durations_by_copy

EVERYONE = ""  # the only group, unless there is a `by`
N_TIMES = 120
CROWDING = 1.5  # times are closer together near 0, where curves bend most
USUAL_REACH = 2.0  # times the longest follow-up, unless `until` is given
MOST_REACH = 1000.0  # likewise: any further, and the data would be too narrow to see
MOST_SUBJECTS = 2000  # of a group, whose hazards are averaged


@dataclass(frozen=True)
class Candidate:
    """A fit, with its data as its own spec reads them."""

    name: str
    aic: float
    fitted: Fitted
    panel: Panel


@dataclass(frozen=True)
class FittedCurves:
    """Of one fit for one group. Each curve is [time]."""

    survival: Floats | None  # None if no state is absorbing
    hazards: Mapping[str, Floats]  # by transition


@dataclass(frozen=True)
class GroupOverlay:
    name: str
    follow_up: float  # the longest
    observed: pd.DataFrame  # time, kaplan_meier, km_lower, km_upper, at_risk, deaths
    curves: Sequence[FittedCurves]  # of each candidate


@dataclass(frozen=True)
class Overlay:
    candidates: Sequence[Candidate]
    by: str | None
    times: Floats
    groups: Sequence[GroupOverlay]
    longest_stays: Mapping[str, float]  # in the data, for each transition that some fit times from entry to its state
    unfair: str | None  # why Kaplan-Meier does not estimate the fitted curves, if it does not


def overlay(candidates: Sequence[Candidate], until: float | None, by: str | None) -> Overlay:
    """The candidates are of the same rows, so the first one's give the Kaplan-Meier curves."""
    first = candidates[0]
    lives = Lives.of(first.fitted.model.graph, first.panel)
    times = _times(until, follow_up=float(lives.time.max()))
    members = _groups(first.panel, by)
    curves = [_curves_by_group(candidate, by, list(members), times) for candidate in candidates]
    groups = []
    for name, subjects in members.items():
        own = lives.take(subjects)
        observed = kaplan_meier(own.time, own.died, None, first.fitted.spec.level)
        groups.append(GroupOverlay(name, float(own.time.max()), observed, [by_group[name] for by_group in curves]))
    return Overlay(candidates, by, times, groups, _longest_stays(candidates), _why_unfair(candidates))


def _times(until: float | None, follow_up: float) -> Floats:
    require(follow_up > 0, "The data cover no stretch of time, so there is nothing to draw.")
    if until is None:
        until = USUAL_REACH * follow_up
    require(
        0 < until <= MOST_REACH * follow_up,
        f"{option('--until')} is a time since the first row. It must be above 0, and at most {MOST_REACH:,.0f} times "
        f"the longest follow-up ({follow_up:.4g}); not {until:g}.",
    )
    return until * np.linspace(0, 1, N_TIMES + 1) ** CROWDING


def _groups(panel: Panel, by: str | None) -> dict[str, Ints]:
    return covariate_groups(panel, by) if by else {EVERYONE: np.arange(panel.n_subjects)}


def _curves_by_group(candidate: Candidate, by: str | None, names: list[str], times: Floats) -> dict[str, FittedCurves]:
    fitted = candidate.fitted
    panel = candidate.panel
    rng = Stream.CHECK_SURVIVAL.generator(fitted.spec.seed)
    curves = {}
    try:
        members = _groups(panel, by)
        require(list(members) == names, f"Its groups of {by} differ from the first fit's. Define {by} alike in all.")
        durations = first_durations_by_copy(fitted, panel, rng)
        for name, subjects in members.items():
            survival = None
            if fitted.model.graph.absorbing:
                survival = subject_curves(fitted, panel, subjects, durations, times, times[-1], rng).mean(times)
            hazards = _mean_hazards(fitted, panel, some_of(subjects, MOST_SUBJECTS, rng), times)
            curves[name] = FittedCurves(survival, hazards)
    except InputError as error:
        raise InputError(f"{candidate.name}: {error}") from None
    return curves


def _mean_hazards(fitted: Fitted, panel: Panel, subjects: Ints, times: Floats) -> dict[str, Floats]:
    """As if each subject entered the state at their first row, and were still in it. NaN at 0, which may be a pole.

    The same subjects count at every time, so that the curve has the model's shape, and not that of a thinning cohort.
    """
    model = fitted.model
    covariates = CovariateTable(fitted.spec, panel.columns)
    rows = panel.starts[subjects]
    unrecorded = log_mean_ratios(fitted, covariates, rows, panel.time[rows])
    means = np.full((len(model.graph.labels), len(times)), np.nan)
    for index, elapsed in enumerate(times[1:], 1):
        points = points_at(fitted.spec, rows, panel.time[rows] + elapsed, elapsed)
        by_arrow = model.hazards.log_hazards(fitted.values, checked_columns(model, covariates, points))
        means[:, index] = bounded_exp(model.states.by_transition(by_arrow + unrecorded)).mean(axis=-1)
    return dict(zip(model.graph.labels, means, strict=True))


def _longest_stays(candidates: Sequence[Candidate]) -> dict[str, float]:
    longest = {}
    for candidate in candidates:
        model = candidate.fitted.model
        for (source, _), label in zip(model.graph.moves, model.graph.labels, strict=True):
            if model.spec.uses_time_in_state(label):
                at_risk = model.facts.at_risk.get(model.graph.states[source])
                stay = at_risk.longest_stay if at_risk else model.facts.longest_stay
                longest[label] = stay or np.inf
    return longest


def _why_unfair(candidates: Sequence[Candidate]) -> str | None:
    for candidate in candidates:
        lives = Lives.of(candidate.fitted.model.graph, candidate.panel)
        reason = why_unfair(candidate.fitted, candidate.panel, lives) if lives.died.any() else None
        if reason:
            return reason
    return None
