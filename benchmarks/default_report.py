"""Timings of `msm fit` with its checks and report, on histories that are long or of very unequal length."""

import cohorts
import pandas as pd
import yaml
from measuring import TURNS, fit_command

LONG = 2000  # rows
MOST_FOR_ONE_LONG = 1.5  # times the cost without it
# Three states with recovery, and a death so rare that a history runs to its last visit.
RECURRING = {(0, 1): (-1.6, 0.01, 0.3), (1, 0): (-1.2, 0.0, -0.2), (1, 2): (-1.5, 0.0, 0.2), (2, 1): (-1.0, 0.0, 0.0)}
ALMOST_NO_DEATH = {(2, 3): (-30.0, 0.0, 0.0)}
DEATH = {(2, 3): (-2.0, 0.0, 0.3)}


def long_histories(subjects):
    return cohorts.cohort(RECURRING | ALMOST_NO_DEATH, subjects, visits=LONG - 1)


def write(folder, name, moves, data):
    """The paths of a spec and its data."""
    states = range(max(map(max, moves)) + 1)
    spec = {
        "states": {f"s{state}": state for state in states},
        "data": {"exact_entry": ["s3"] if 3 in states else []},
        "defaults": {"covariates": ["dage", "ihd"]},
        "transitions": [f"s{old} -> s{new}" for old, new in moves],
    }
    paths = folder / f"{name}.yaml", folder / f"{name}.csv"
    paths[0].write_text(yaml.safe_dump(spec, sort_keys=False))
    data.to_csv(paths[1], index=False, float_format="%.10g")
    return paths


def with_checks(report, folder, agree):
    def seconds(name, moves, data):
        paths = write(folder, name, moves, data)
        runs = [fit_command(*paths, folder / name) for _ in range(TURNS)]
        agree(runs[0][2]["converged"], f"the fit of {name} histories did not converge")
        agree((folder / name / "diagnostics" / "moves.csv").exists(), f"{name} histories were not checked")
        return min(run[0] for run in runs)

    name = "40 subjects with 2,000 rows each, whole command with the checks"
    report.timed(name, seconds("long", RECURRING, long_histories(40)), 1 / 2, 1 / 4)

    short = cohorts.cohort(RECURRING | DEATH, 3900)
    mixed = pd.concat([short, long_histories(1).assign(id=3900)])
    ratio = seconds("mixed", RECURRING | DEATH, mixed) / seconds("short", RECURRING | DEATH, short)
    report.fact(
        "3,900 short histories and one of 2,000 rows, with the checks, against the short ones alone",
        f"{ratio:.2f} times",
        {f"must {MOST_FOR_ONE_LONG}": ratio <= MOST_FOR_ONE_LONG},
    )
