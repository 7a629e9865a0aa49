"""Each profile's fitted survival, against that of a Cox model with the same covariates.

cox: profile, first_state, time, model, cox
    coefficients: term, estimate, ratio, first_state
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.checking.groups import some_of
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.subject_curves import SurvivalCurves, fitted_survival
from msm_cli.diagnose.checking.survival import what_survival_is, why_unfair
from msm_cli.diagnose.nonparametric.cox import CoxFit, fit_cox
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.design import Columns, design
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.model.random_effects import RandomLevel
from msm_cli.model.segments import Stretches
from msm_cli.predict.estimable import estimable_profiles
from msm_cli.predict.profiles import Profile, resolve_profiles
from msm_cli.simulate.first_rows import first_durations, first_state_shares
from msm_cli.spec.schema import TIME_IN_STATE, Spec

MOST_SUBJECTS = 30_000
MOST_PROFILES = 12
FEWEST_DEATHS = 10  # for a first state other than the commonest
N_TIMES = 151


@dataclass(frozen=True)
class _CoxDesign:
    """The covariates of any hazard, as on the first row; and that row's time, if it differs among subjects."""

    spec: Spec
    column_sets: list[Columns]
    has_entry_time: bool

    @classmethod
    def of(cls, fitted: Fitted, entry_times: Floats) -> "_CoxDesign":
        hazards = fitted.model.hazards
        column_sets: list[Columns] = [
            columns
            for columns in hazards.held + hazards.moving
            if not isinstance(columns, RandomLevel)  # unpenalised, a level with no deaths would have no estimate
            if columns.names and not any(TIME_IN_STATE in fitted.spec.sources(name) for name in columns.names)
        ]
        return cls(fitted.spec, column_sets, has_entry_time=bool(np.ptp(entry_times)))

    @property
    def terms(self) -> list[str]:
        terms = [term for columns in self.column_sets for term in columns.terms]
        if self.has_entry_time:
            terms.append(f"first({self.spec.data.time})")
        return terms

    def matrix(self, covariates: CovariateTable, rows: Ints, entry_times: Floats) -> Floats:
        """[row, term]"""
        by_term = design(self.column_sets, covariates, points_at(self.spec, rows, entry_times))
        if self.has_entry_time:
            by_term = np.vstack([by_term, entry_times])
        return np.nan_to_num(by_term.T, posinf=0.0, neginf=0.0)  # as log(time) at 0, which is the same for all


@dataclass(frozen=True)
class _TypicalEntrant:
    """Followed from the subjects' median time of entry, with their median time in state and mean first state."""

    stretch: Stretches
    first_shares: Floats  # [1, state]

    @classmethod
    def of(
        cls, fitted: Fitted, panel: Panel, subjects: Ints, horizon: float, rng: np.random.Generator
    ) -> "_TypicalEntrant":
        rows = panel.starts[subjects]
        stretch = Stretches.of(
            row=np.zeros(1, np.int64),
            start=np.array([np.median(panel.time[rows])]),
            length=np.array([horizon]),
            duration=float(np.median(first_durations(fitted, panel, rng)[subjects])),
        )
        return cls(stretch, first_state_shares(fitted, panel, rows).mean(axis=0, keepdims=True))


@dataclass(frozen=True)
class _Comparison:
    """Among those with one first state."""

    state: str
    n_subjects: int
    entry_time: float  # of the typical entrant
    design: _CoxDesign
    cox: CoxFit
    table: pd.DataFrame
    unfair: str | None


def against_cox(fitted: Fitted, panel: Panel, everyone: Lives, rng: np.random.Generator) -> Check | None:
    """For each first state, on time since the first row. None if there is nothing to compare."""
    # Not the scenarios, whose hazards are assumed and so are not meant to match the data.
    profiles = resolve_profiles(fitted.model, first_state=False)
    profiles = [profile for profile in profiles if profile.name not in fitted.spec.scenarios][:MOST_PROFILES]
    profiles, _ = estimable_profiles(fitted, profiles, first_state=False)
    commonest_first = sorted(everyone.by_first_state(panel).items(), key=lambda group: -len(group[1]))
    comparisons: list[_Comparison] = []
    left_out = []
    for place, (state, members) in enumerate(commonest_first):
        subjects = some_of(members, MOST_SUBJECTS, rng)
        lives = everyone.take(subjects)
        if lives.died.sum() < (FEWEST_DEATHS if place else 1) or not lives.horizon:
            left_out.append(state)
            continue
        rows = panel.starts[subjects]
        cox_design = _CoxDesign.of(fitted, panel.time[rows])
        x = cox_design.matrix(CovariateTable(fitted.spec, panel.columns), rows, panel.time[rows])
        before_entry = np.full(len(lives), -lives.horizon)  # so that all are at risk of a death at time 0
        cox = fit_cox(before_entry, lives.time, lives.died, x, lives.weight)

        entrant = _TypicalEntrant.of(fitted, panel, subjects, lives.horizon, rng)
        table = pd.concat([_both_curves(fitted, cox, cox_design, profile, entrant) for profile in profiles])
        table.insert(1, "first_state", state)
        unfair = why_unfair(fitted, panel, lives)
        comparisons.append(
            _Comparison(state, len(members), entrant.stretch.start.item(), cox_design, cox, table, unfair)
        )
    if not comparisons:
        return None

    return Check(
        name="cox",
        title="Survival against a Cox model",
        table=pd.concat([each.table for each in comparisons], ignore_index=True),
        shows=_shows(fitted, comparisons, left_out),
        cannot=_cannot(next((each.unfair for each in comparisons if each.unfair), None)),
        verdict=_verdict(max(comparisons, key=lambda each: _gaps(each.table).max())),
        flagged=False,
        labelled_phrases=_labelled_phrases(fitted, profiles),
        extras={"coefficients": pd.concat(map(_coefficients, comparisons), ignore_index=True)},
    )


def _both_curves(
    fitted: Fitted, cox: CoxFit, cox_design: _CoxDesign, profile: Profile, entrant: _TypicalEntrant
) -> pd.DataFrame:
    stretch = entrant.stretch
    times = np.linspace(0, stretch.length.item(), N_TIMES)
    knots, survival = fitted_survival(fitted, profile.covariates, stretch, entrant.first_shares, times)
    by_model = SurvivalCurves(knots, survival, share=np.ones(1)).mean(times)
    x = cox_design.matrix(profile.covariates, stretch.row, stretch.start).ravel()
    by_cox = cox.survival(x, start=-np.inf, times=times)  # so that deaths at time 0 count
    return pd.DataFrame({"profile": profile.name, "time": times, "model": by_model, "cox": by_cox})


def _coefficients(comparison: _Comparison) -> pd.DataFrame:
    estimates = comparison.cox.coefficients
    with np.errstate(over="ignore"):
        table = pd.DataFrame({"term": comparison.design.terms, "estimate": estimates, "ratio": np.exp(estimates)})
    return table.assign(first_state=comparison.state)


def _shows(fitted: Fitted, comparisons: list[_Comparison], left_out: list[str]) -> str:
    time = fitted.spec.data.time
    starts = ", and ".join(f"from {each.state} at {time} {each.entry_time:.4g}" for each in comparisons)
    sentences = [
        f"Each profile's fitted survival {starts}, against a Cox model for death among those first seen in that "
        "state, with the same covariates as on their first rows."
    ]
    if any(each.design.has_entry_time for each in comparisons):
        sentences.append(f"The first row's {time} is one of its covariates.")
    for name in fitted.spec.random_names:
        sentences.append(f"The Cox model leaves out {name}, and a profile that names none is at a typical one.")
    sentences += what_survival_is(fitted)
    for each in comparisons:
        if each.n_subjects > MOST_SUBJECTS:
            sentences.append(f"It uses a random {MOST_SUBJECTS:,} of the {each.n_subjects:,} in {each.state}.")
    if left_out:
        sentences.append(f"Too few of those first seen in {' or '.join(left_out)} died for a Cox model.")
    if len(fitted.spec.profiles) > MOST_PROFILES:
        sentences.append(f"Only the first {MOST_PROFILES} profiles are shown.")
    return " ".join(sentences)


def _cannot(unfair: str | None) -> str:
    sentences = [
        "It is no test: where the two differ, the Cox model's proportional hazards may be what is wrong.",
        "Its curve is rough for a profile that few subjects resemble.",
    ]
    if unfair:
        sentences.append(f"Here {unfair}.")
    return " ".join(sentences)


def _labelled_phrases(fitted: Fitted, profiles: Sequence[Profile]) -> dict[str, str]:
    names = DisplayNames.of(fitted.spec)
    states = {f"from {state} at": f"from {names.state(state)} at" for state in fitted.spec.graph.states}
    return states | {f"the profile {each.name}": f"the profile {names.profile(each.name)}" for each in profiles}


def _gaps(table: pd.DataFrame) -> pd.Series:
    return (table["model"] - table["cox"]).abs()


def _verdict(comparison: _Comparison) -> str:
    worst = comparison.table.iloc[int(_gaps(comparison.table).argmax())]
    finding = (
        f"The two differ most for the profile {worst['profile']} from {comparison.state} at time {worst['time']:.3g}, "
        f"with survival of {worst['model']:.3f} here and {worst['cox']:.3f} by Cox"
    )
    doubt = (
        comparison.unfair
        if comparison.cox.converged
        else "too few deaths leave one of the Cox model's effects infinite"
    )
    return f"{finding}, though {doubt}." if doubt else f"{finding}."
