"""The rows of the speed benchmark for a frailty: illness with recovery, and up to eight visits after the first."""

import cohorts
import numpy as np
import pandas as pd
from measuring import fit_command, warm

from msm_cli import api

SD = 0.8
MOVES = {(0, 1): (-1.3, 0, 0.5), (0, 2): (-3.6, 0, 0), (1, 0): (-1.0, 0, 0), (1, 2): (-2.3, 0, 0.3)}
SPEC = """\
states: {well: 0, ill: 1, dead: 2}
data: {exact_entry: [dead]}
transitions:
  well -> ill: {covariates: [ihd]}
  well -> dead:
  ill -> well:
  ill -> dead: {covariates: [ihd]}
frailty: {first_state: independent}
"""
TRUTH = [-1.3, 0.5, -3.6, -1.0, -2.3, 0.3, np.log(SD)]


def _written(folder, subjects):
    paths = folder / "frailty.yaml", folder / "frailty.csv"
    paths[0].write_text(SPEC, encoding="utf-8")
    cohort = cohorts.cohort(MOVES, subjects, visits=8, spread_first=True, frailty_sd=SD)
    cohort.to_csv(paths[1], index=False, float_format="%.10g")
    return paths


def _is_recovered(results):
    table = results.estimates
    return results.summary["converged"] and (abs(table["estimate"] - TRUTH) < 4.5 * table["std_error"]).all()


def small_cohort(report, folder, agree):
    spec, path = _written(folder, 400)
    data = pd.read_csv(path)
    agree(_is_recovered(api.fit(spec, data)), "a frailty's estimates and simulated truth")
    report.timed("A frailty, 400 subjects", warm(lambda: api.fit(spec, data)), 1 / 10)


def large_cohort(report, folder, agree):
    seconds, memory, _ = fit_command(*_written(folder, 100_000), folder / "frailty", "--no-report")
    agree(_is_recovered(api.load(folder / "frailty")), "a frailty's estimates and simulated truth")
    report.timed("A frailty, 100,000 subjects, whole command", seconds, 10, memory=memory, memory_limits=(3, None))
