"""Cohorts for the tests of the checks, simulated without any of the package's own code."""

import numpy as np
import pandas as pd
from models import ILLNESS_DEATH, fit, quiet

from msm_cli.data.steps import load_panel
from msm_cli.diagnose.checking.check import CheckOptions
from msm_cli.diagnose.checking.run import run_checks
from msm_cli.parallel.tasks import Workers

WITH_X = ILLNESS_DEATH | {"defaults": {"covariates": ["x"]}}
UNDATED = WITH_X | {"data": {"exact_entry": [], "censored": {99: "alive"}}}
WEIGHTED = WITH_X | {"data": ILLNESS_DEATH["data"] | {"weight": "w"}}
SEMI_MARKOV = WITH_X | {
    "transitions": {
        "well -> ill": None,
        "well -> dead": None,
        "ill -> dead": {"hazard": "weibull", "clock": "time_in_state"},
    }
}


def cohort(size, seed, *, death_shape=1.0, ill_shape=1.0, dated=True, jitter=0.3, entry=0.0, missed=0.0):
    """Illness and death with hazards 0.15, 0.05 and 0.3 times exp(x / 2), which the shapes make Weibull.

    Visits are about yearly, and follow-up ends after 4 to 8 years with a row that says only `alive`.
    """
    rng, rows = np.random.default_rng(seed), []
    for subject in range(size):
        x, start, end = rng.normal(), entry * rng.random(), rng.uniform(4, 8)
        own = {"id": subject, "x": x, "arm": "ab"[subject % 2], "w": rng.uniform(0.2, 3)}
        onset, direct, stay = rng.exponential(np.exp(-x / 2) / np.array([0.15, 0.05, 0.3]))
        direct, stay = 4 * (direct / 4) ** (1 / death_shape), 2 * (stay / 2) ** (1 / ill_shape)
        death = onset + stay if onset < direct else direct
        visits = np.arange(1.0, 9.0) + rng.uniform(-jitter, jitter, 8)
        visits = [0.0, *visits[(visits < end) & (rng.random(8) >= missed)]]
        history = [(t, 1 + (onset < t)) for t in visits if t < death]
        found = death if dated else min(t for t in [*visits, end, np.inf] if t >= death)
        history.append((found, 3) if death < end else (end, 99))
        rows += [own | {"time": start + time, "state": int(state)} for time, state in history]
    return pd.DataFrame(rows)


def checks_of(spec, data, **options):
    """By name, for the spec fitted to these data."""
    fitted = fit(spec, data).fitted
    panel = load_panel(fitted.spec, data, [options["by"]] if "by" in options else ())
    return {check.name: check for check in quiet(run_checks, fitted, panel, CheckOptions(**options), Workers(1))}


def flagged(checks):
    return {name for name, check in checks.items() if check.flagged}
