"""Each profile's fitted survival, against that of a Cox model with the same covariates."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check, sentences
from msm_cli.diagnose.checking.lives import Lives, some_of
from msm_cli.diagnose.checking.subject_curves import Curves, survival_curves
from msm_cli.diagnose.checking.survival import death_words, unfairness
from msm_cli.diagnose.nonparametric.cox import fit_cox
from msm_cli.model.covariates import Covariates, points_at
from msm_cli.model.design import Baseline, Columns, design
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.predict.estimable import estimable_profiles
from msm_cli.predict.profiles import resolve_profiles
from msm_cli.simulate.replicas import first_durations, first_state_shares
from msm_cli.spec.schema import TIME_IN_STATE

MOST_SUBJECTS = 30_000
MOST_PROFILES = 12
TIMES = 151


def against_cox(fitted: Fitted, panel: Panel, lives: Lives, rng: np.random.Generator) -> Check | None:
    """Among those with the commonest first state, on time since the first row. None if there is nothing to compare."""
    spec = fitted.spec
    state, everyone = max(lives.by_first_state(panel).items(), key=lambda group: len(group[1]))
    subjects = some_of(everyone, MOST_SUBJECTS, rng)
    own, rows = lives.take(subjects), panel.starts[subjects]
    profiles, _ = estimable_profiles(fitted, resolve_profiles(fitted.model, first_state=False)[:MOST_PROFILES], False)
    if not own.died.any() or not own.horizon:
        return None
    sets, entries = _covariate_columns(fitted), panel.time[rows]
    start, staggered = float(np.median(entries)), bool(np.ptp(entries))
    terms = [term for columns in sets for term in columns.terms] + [f"first({spec.data.time})"] * staggered

    def columns(covariates: Covariates, rows: Ints, times: Floats) -> Floats:
        found = np.vstack([design(sets, covariates, points_at(spec, rows, times)), *[times] * staggered])
        return np.nan_to_num(found.T, posinf=0.0, neginf=0.0)  # as log(time) at 0, which is the same for all

    x = columns(Covariates(spec, panel.columns), rows, entries)
    cox = fit_cox(np.zeros(len(rows)), own.time, own.died, x, own.weight)
    times, tables = np.linspace(0, own.horizon, TIMES), []
    duration = float(np.median(first_durations(fitted, panel, rng)[subjects]))
    person = Stretches.of(np.zeros(1, np.int64), np.array([start]), times[-1:], duration)
    states = first_state_shares(fitted, panel, rows).mean(axis=0, keepdims=True)
    for profile in profiles:
        curve = Curves(*survival_curves(fitted, profile.covariates, person, states, times), np.ones(1))
        theirs = cox.survival(columns(profile.covariates, person.row, person.start)[0], -1.0, times)
        values = {"time": times, "model": curve.mean(times), "cox": theirs}
        tables.append(pd.DataFrame({"profile": profile.name, "first_state": state} | values))
    table = pd.concat(tables, ignore_index=True)
    with np.errstate(over="ignore"):
        coefficients = pd.DataFrame({"term": terms, "estimate": cox.coefficients, "ratio": np.exp(cox.coefficients)})
    unfair = unfairness(fitted, panel, own)
    return Check(
        name="cox",
        title="Survival against a Cox model",
        table=table,
        shows=sentences(
            f"Each profile's fitted survival from {state} at {spec.data.time} {start:.4g}, against a Cox model for "
            f"death among those first seen in {state}, with the same covariates as on their first rows.",
            staggered and f"The first row's {spec.data.time} is one of its covariates.",
            death_words(fitted),
            len(subjects) < len(everyone) and f"It uses a random {len(subjects):,} of those {len(everyone):,}.",
            len(spec.profiles) > MOST_PROFILES and f"Only the first {MOST_PROFILES} profiles are shown.",
        ),
        cannot=sentences(
            "It is no test: where the two differ, the Cox model's proportional hazards may be what is wrong. Its "
            "curve is rough for a profile that few subjects resemble.",
            unfair and f"Here {unfair}.",
        ),
        verdict=_verdict(table, cox.converged, unfair),
        flagged=False,
        extras={"coefficients": coefficients},
    )


def _covariate_columns(fitted: Fitted) -> list[Columns]:
    hazards = fitted.model.hazards
    return [
        columns
        for columns in hazards.held + hazards.moving
        if columns.names
        and not isinstance(columns, Baseline)
        and not any(TIME_IN_STATE in fitted.spec.sources(name) for name in columns.names)
    ]


def _verdict(table: pd.DataFrame, converged: bool, unfair: str) -> str:
    worst = table.iloc[int((table["model"] - table["cox"]).abs().argmax())]
    doubt = unfair if converged else "too few deaths leave one of the Cox model's effects infinite"
    return (
        f"The two differ most for the profile {worst['profile']} at time {worst['time']:.3g}, with survival of "
        f"{worst['model']:.3f} here and {worst['cox']:.3f} by Cox" + (f", though {doubt}." if doubt else ".")
    )
