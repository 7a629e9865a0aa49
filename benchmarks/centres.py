"""Timings of a covariate with many levels, as a plain factor and as a random effect."""

import cohorts
import numpy as np
import yaml
from measuring import fit_command

TRUE_SD = 0.4


def write(folder, name, subjects, levels, covariate):
    """The paths of a spec and its data: an illness-death cohort whose centres differ in their hazard of illness."""
    centre = np.arange(subjects) % levels
    effects = np.random.default_rng(2).normal(0, TRUE_SD, levels)
    moves = {(0, 1): (-2.0, 0.0, 0.3), (0, 2): (-3.0, 0.0, 0.3), (1, 2): (-1.8, 0.0, 0.3)}
    data = cohorts.cohort(moves, subjects, visits=6, first_move_shift=effects[centre])
    spec = {
        "states": {"well": 0, "ill": 1, "dead": 2},
        "data": {"exact_entry": ["dead"]},
        "defaults": {"covariates": ["ihd"]},
        "transitions": {"well -> ill": {"add_covariates": [covariate]}, "well -> dead": {}, "ill -> dead": {}},
    }
    paths = folder / f"{name}.yaml", folder / f"{name}.csv"
    paths[0].write_text(yaml.safe_dump(spec, sort_keys=False), encoding="utf-8")
    data.assign(centre=[f"c{level}" for level in centre[data["id"]]]).to_csv(paths[1], index=False)
    return paths


def many_levels(report, folder, agree):
    seconds, _, summary = fit_command(*write(folder, "factor", 3000, 150, "centre"), folder / "factor")
    agree(summary["converged"], "the factor of 150 levels did not converge")
    report.timed("A factor of 150 levels, 3,000 subjects, whole command with the checks", seconds, 2, 1)

    paths = write(folder, "random", 10_000, 500, {"random": "centre"})
    seconds, _, summary = fit_command(*paths, folder / "random", "--no-report")
    agree(abs(summary["random"][0]["sd"] - TRUE_SD) < 0.1, "the sd of centres and its simulated truth")
    report.timed("A random effect of 500 centres, 10,000 subjects, whole command, `--no-report`", seconds, 2, 1)
