"""Do the 95% intervals of a standardised gap, and of the parts of its decomposition, cover the truth?

    python benchmarks/gap_study.py           about six minutes on one core
    python benchmarks/gap_study.py --show    only print the saved results

Each replicate fits a new cohort, and standardises over the same population. That population counts as fixed, since
intervals come from draws of the parameters alone: the truth is the gap for these very people. It is worked out here,
without msm's solvers. The table is saved in benchmarks/studies/.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from recording import run_or_show
from scipy import linalg, special

from msm_cli import api
from msm_cli.parallel.backlog import one_blas_thread

HERE = Path(__file__).resolve().parent
SPEC = HERE / "specs" / "standardised_gap.yaml"
SAVED = HERE / "studies" / "standardised_gap.csv"

REPLICATES = 340
UNTIL = 20.0
# Whole scores, so that each replicate is quick. They are higher than in the cohorts.
POPULATION = pd.DataFrame({"score": np.repeat([-1, 0, 1, 2], [100, 300, 400, 200]), "exposed": 0})
CONTRAST = ("exposed=0", "exposed=1")
LIVING = ("well", "ill")
MODEL = yaml.safe_load(SPEC.read_text())
SOURCES = (*MODEL["transitions"], "start")
WHOLE = "whole gap"
GAUSS_POINTS = 12
STEP = 1e-5  # for a derivative by central differences


def _inputs(score: float, exposed: int) -> np.ndarray:
    """[source]: each transition's log-hazard, and then the share who start ill."""

    def linear(values: dict[str, float]) -> float:
        return values["intercept"] + values["score"] * score + values["exposed"] * exposed

    log_hazards = [linear(transition["values"]) for transition in MODEL["transitions"].values()]
    return np.array([*log_hazards, special.expit(linear(MODEL["initial_state"]["values"]["ill"]))])


def _years(inputs: np.ndarray) -> np.ndarray:
    """[living state]: the starting shares times Q^-1 (exp(Q until) - I), with Q among the living states."""
    *log_hazards, share_ill = inputs
    onset, death_when_well, recovery, death_when_ill = np.exp(log_hazards)
    rates = np.array([[-onset - death_when_well, onset], [recovery, -recovery - death_when_ill]])
    return np.array([1 - share_ill, share_ill]) @ np.linalg.solve(rates, linalg.expm(UNTIL * rates) - np.eye(2))


def _gap_and_parts(score: float) -> np.ndarray:
    """[the whole and then each source, living state] (Horiuchi, Wilmoth and Pletcher 2008)."""
    first = _inputs(score, exposed=0)
    second = _inputs(score, exposed=1)
    parts = np.zeros((len(SOURCES), len(LIVING)))
    for along, weight in zip(*special.roots_sh_legendre(GAUSS_POINTS), strict=True):
        between = second + along * (first - second)
        for source, nudge in enumerate(STEP * np.diag(first - second)):
            parts[source] += weight * (_years(between + nudge) - _years(between - nudge)) / (2 * STEP)
    return np.vstack([_years(first) - _years(second), parts])


def truth() -> pd.DataFrame:
    shares = POPULATION["score"].value_counts(normalize=True)
    mean = sum(share * _gap_and_parts(score) for score, share in shares.items())
    table = pd.DataFrame(mean, index=pd.Index([WHOLE, *SOURCES], name="source"), columns=LIVING)
    table["total"] = table.sum(axis=1)
    return table.melt(ignore_index=False, var_name="in_state", value_name="truth").reset_index()


def replicate(seed: int) -> pd.DataFrame:
    """The `marginal` rows of the gap and of its parts. Empty if the fit did not converge."""
    results = api.fit(SPEC, api.simulate(SPEC, seed=seed), overrides=[f"seed={seed}"], jobs=1)
    if not results.summary["converged"]:
        return pd.DataFrame()
    asked = {"over": POPULATION, "contrast": CONTRAST, "from_state": "marginal"}
    contrasted = api.expectancy(results, 0, UNTIL, **asked)
    gap = contrasted[contrasted["profile"] == " - ".join(CONTRAST)].assign(source=WHOLE)
    parts = api.expectancy(results, 0, UNTIL, decompose=True, **asked)
    return pd.concat([gap, parts])


def run() -> pd.DataFrame:
    with one_blas_thread():
        found = pd.concat([replicate(seed) for seed in range(1, REPLICATES + 1)])
    found = truth().merge(found, on=["source", "in_state"])
    found["error"] = found["estimate"] - found["truth"]
    found["covered"] = found["truth"].between(found["lower"], found["upper"])
    table = found.groupby(["in_state", "source"], sort=False, as_index=False).agg(
        replicates=("error", "size"),
        truth=("truth", "first"),
        bias=("error", "mean"),
        empirical_sd=("estimate", "std"),
        mean_std_error=("std_error", "mean"),
        coverage=("covered", "mean"),
    )
    table["coverage_mcse"] = np.sqrt(table["coverage"] * (1 - table["coverage"]) / table["replicates"])
    return table


def markdown() -> str:
    """The saved results."""
    table = pd.read_csv(SAVED)
    fitted = table["replicates"].min()
    rows = [
        f"| {source} | " + " | ".join(f"{row.truth:.2f} ({row.coverage:.1%})" for row in group.itertuples()) + " |"
        for source, group in table.groupby("source", sort=False)
    ]
    lines = [
        "### A standardised gap and its parts\n",
        f"`python benchmarks/gap_study.py`: {REPLICATES} replicates; fits that failed: {REPLICATES - fitted}.\n",
        "| true gap (coverage) | years well | years ill | total |",
        "| --- | --- | --- | --- |",
        *rows,
        f"\nThe Monte Carlo error of each coverage is about {table['coverage_mcse'].median():.1%}. The population "
        "counts as fixed: the intervals are for these people, not for any wider population behind them.",
    ]
    return "\n".join(lines)


if __name__ == "__main__":
    run_or_show(__doc__, SAVED, run, markdown)
