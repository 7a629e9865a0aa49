"""Each profile's fitted survival, against that of a Cox model with the same covariates.

cox: profile, first_state, time, model, cox
    coefficients: term, estimate, ratio
"""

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
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.predict.estimable import estimable_profiles
from msm_cli.predict.profiles import Profile, resolve_profiles
from msm_cli.simulate.first_rows import first_durations, first_state_shares
from msm_cli.spec.scenario_blocks import AVERAGE
from msm_cli.spec.schema import TIME_IN_STATE, Spec

MOST_SUBJECTS = 30_000
MOST_PROFILES = 12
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


def against_cox(fitted: Fitted, panel: Panel, everyone: Lives, rng: np.random.Generator) -> Check | None:
    """Among those with the commonest first state, on time since the first row. None if there is nothing to compare."""
    spec = fitted.spec
    by_first_state = everyone.by_first_state(panel)
    state = max(by_first_state, key=lambda name: len(by_first_state[name]))
    subjects = some_of(by_first_state[state], MOST_SUBJECTS, rng)
    lives = everyone.take(subjects)
    profiles = resolve_profiles(fitted.model, list(fitted.spec.profiles) or [AVERAGE], first_state=False)[
        :MOST_PROFILES
    ]
    profiles, _ = estimable_profiles(fitted, profiles, first_state=False)
    if not lives.died.any() or not lives.horizon:
        return None

    rows = panel.starts[subjects]
    cox_design = _CoxDesign.of(fitted, panel.time[rows])
    x = cox_design.matrix(CovariateTable(spec, panel.columns), rows, panel.time[rows])
    before_entry = np.full(len(lives), -lives.horizon)  # so that all are at risk of a death at time 0
    cox = fit_cox(before_entry, lives.time, lives.died, x, lives.weight)

    entrant = _TypicalEntrant.of(fitted, panel, subjects, lives.horizon, rng)
    curves = [_both_curves(fitted, cox, cox_design, profile, entrant) for profile in profiles]
    table = pd.concat(curves, ignore_index=True)
    table.insert(1, "first_state", state)
    unfair = why_unfair(fitted, panel, lives)
    return Check(
        name="cox",
        title="Survival against a Cox model",
        table=table,
        shows=_shows(fitted, cox_design, entrant, state, len(subjects), len(by_first_state[state])),
        cannot=_cannot(unfair),
        verdict=_verdict(table, cox, unfair),
        flagged=False,
        extras={"coefficients": _coefficients(cox, cox_design)},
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


def _coefficients(cox: CoxFit, cox_design: _CoxDesign) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        return pd.DataFrame({"term": cox_design.terms, "estimate": cox.coefficients, "ratio": np.exp(cox.coefficients)})


def _shows(
    fitted: Fitted, cox_design: _CoxDesign, entrant: _TypicalEntrant, state: str, n_used: int, n_in_state: int
) -> str:
    time = fitted.spec.data.time
    sentences = [
        f"Each profile's fitted survival from {state} at {time} {entrant.stretch.start.item():.4g}, against a Cox "
        f"model for death among those first seen in {state}, with the same covariates as on their first rows."
    ]
    if cox_design.has_entry_time:
        sentences.append(f"The first row's {time} is one of its covariates.")
    sentences += what_survival_is(fitted)
    if n_used < n_in_state:
        sentences.append(f"It uses a random {n_used:,} of those {n_in_state:,}.")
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


def _verdict(table: pd.DataFrame, cox: CoxFit, unfair: str | None) -> str:
    worst = table.iloc[int((table["model"] - table["cox"]).abs().argmax())]
    finding = (
        f"The two differ most for the profile {worst['profile']} at time {worst['time']:.3g}, with survival of "
        f"{worst['model']:.3f} here and {worst['cox']:.3f} by Cox"
    )
    doubt = unfair if cox.converged else "too few deaths leave one of the Cox model's effects infinite"
    return f"{finding}, though {doubt}." if doubt else f"{finding}."
