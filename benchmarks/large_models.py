"""Models with many parameters or many states, against the release. `speed.py` reports them."""

import cohorts
import numpy as np
import pandas as pd
import yaml
from release import fits_in_turns

ALIVE = 99
N_COVARIATES = 8
# (from, to): the intercept, and the slope on time. The last state is death.
GOMPERTZ = {(0, 1): (-2.3, 0.08), (0, 2): (-3.9, 0.10), (1, 0): (-1.6, -0.05), (1, 2): (-2.5, 0.09)}
N_STATES = 60


def gompertz_cohort(subjects, visits=5):
    """Visits about two years apart, exact deaths, and for the survivors a last row that says only `alive`."""
    rng = np.random.default_rng(1)
    covariates = rng.normal(size=(subjects, N_COVARIATES))
    covariates[:, ::2] = covariates[:, ::2] > 0
    effects = rng.normal(0, 0.15, (len(GOMPERTZ), N_COVARIATES))
    source, target = np.array(list(GOMPERTZ)).T
    intercept, slope = np.array(list(GOMPERTZ.values())).T
    level = np.exp(intercept + covariates @ effects.T)  # [subject, move]

    alive = np.arange(subjects)
    time = np.zeros(subjects)
    state = np.zeros(subjects, int)
    rows = [(alive, time.copy(), state.copy())]
    for visit in range(visits + 1):
        end = time + rng.uniform(1.5, 2.5, subjects)
        moving = alive
        while len(moving):
            # By inverting the integrated hazard. One that falls may never reach the draw.
            draws = rng.standard_exponential((len(moving), len(source)))
            growth = np.exp(slope * time[moving, None]) + slope * draws / level[moving]
            can_happen = (source == state[moving, None]) & (growth > 0)
            when = np.where(can_happen, np.log(np.abs(growth)) / slope, np.inf)
            moved = when.min(axis=1) < end[moving]
            time[moving] = np.minimum(when.min(axis=1), end[moving])
            state[moving[moved]] = target[when.argmin(axis=1)[moved]]
            moving = moving[moved & np.isin(state[moving], source)]
        survives = np.isin(state[alive], source)
        rows.append((alive, time[alive], np.where(survives & (visit == visits), ALIVE, state[alive])))
        alive = alive[survives]
    who, years, states = map(np.concatenate, zip(*rows, strict=True))
    columns = {f"x{number}": column[who] for number, column in enumerate(covariates.T)}
    return pd.DataFrame({"id": who, "time": years, "state": states, **columns}).sort_values("id", kind="stable")


def write_gompertz(folder, subjects):
    """The paths of a spec and its data."""
    spec = {
        "states": {f"s{state}": state for state in range(3)},
        "data": {"exact_entry": ["s2"], "censored": {ALIVE: "alive"}},
        "defaults": {"hazard": "gompertz", "covariates": [f"x{number}" for number in range(N_COVARIATES)]},
        "transitions": [f"s{old} -> s{new}" for old, new in GOMPERTZ],
    }
    spec_path = folder / "gompertz.yaml"
    data_path = folder / "gompertz.csv"
    spec_path.write_text(yaml.safe_dump(spec, sort_keys=False), encoding="utf-8")
    gompertz_cohort(subjects).to_csv(data_path, index=False, float_format="%.10g")
    return spec_path, data_path


def ladder(n_states):
    """Moves to both neighbours, and to death, in the form of `cohorts`."""
    dead = n_states - 1
    worse = {(state, state + 1): (-0.7, 0, 0) for state in range(dead - 1)}
    better = {(state + 1, state): (-1.2, 0, 0) for state in range(dead - 1)}
    return worse | better | {(state, dead): (-3 + state / dead, 0, 0) for state in range(dead)}


def against_release(report, folder, agree):
    def compare(name, paths, must, aim):
        then, now = fits_in_turns(report.release, *paths)
        errors = then.estimates["std_error"]  # NaN for a hazard that heads for zero
        gaps = abs(now.estimates["estimate"] - then.estimates["estimate"])
        agree(then.converged and now.converged, f"{name} did not converge")
        agree(abs(now.minus2loglik - then.minus2loglik) < 0.1, f"-2 log L of {name}")
        agree((gaps < 0.02 * errors)[errors.notna()].all(), f"{name}: estimates")
        agree(np.allclose(now.estimates["std_error"], errors, rtol=0.02, equal_nan=True), f"{name}: standard errors")
        report.against_release(name, now.seconds, then.seconds, must, aim)

    name = "Gompertz, 4 moves, 8 covariates, 40,000 subjects with closing `alive` rows"
    compare(name, write_gompertz(folder, 40_000), must=1 / 2, aim=1 / 4)
    paths = cohorts.write(folder, "ladder", ladder(N_STATES), 1500, {}, visits=8, spread_first=True)
    compare("A ladder of 60 states, 175 moves, 1,500 subjects", paths, must=1 / 3, aim=1 / 10)
