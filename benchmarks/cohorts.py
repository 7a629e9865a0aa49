"""Large simulated cohorts for the benchmarks. They are made without msm, so that its fits can be checked on them."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from measuring import CAV

# (from, to): the intercept and the effects of dage and ihd, near those of CAV. The last state is death.
CAV_LIKE = {
    (0, 1): (-2.8, 0.019, 0.45),
    (0, 3): (-4.2, 0.03, 0.3),
    (1, 0): (-1.4, -0.005, 0.1),
    (1, 2): (-0.7, -0.01, -0.1),
    (1, 3): (-2.5, -0.02, 0.2),
    (2, 1): (-1.8, -0.005, 0.0),
    (2, 3): (-0.7, -0.01, -0.2),
}
NINE_STATES = (
    {(state, state + 1): (-1.6, 0.01, 0) for state in range(7)}
    | {(state + 1, state): (-1.9, -0.01, 0) for state in range(5)}
    | {(state, 8): (-3.8 + 0.3 * state, 0.005, 0) for state in range(8)}
)
ILLNESS_DEATH = {(0, 1): (-3.0, 0.018, 0.3), (0, 2): (-3.8, 0.018, 0.3), (1, 2): (-3.0, 0.018, 0.3)}
JITTER = 0.1  # the most by which a gap between visits is stretched or shrunk, as a share of it


def cav_gaps(subjects):
    """[visit, subject]: the gaps between the rows of CAV's patients, drawn with replacement and jittered; then NaN."""
    rng = np.random.default_rng(3)
    cav = pd.read_csv(CAV)
    cav["visit"] = cav.groupby("PTNUM").cumcount()
    times = cav.pivot(index="visit", columns="PTNUM", values="years").to_numpy()
    gaps = np.diff(times, axis=0)[:, rng.integers(0, times.shape[1], subjects)]
    return gaps * rng.uniform(1 - JITTER, 1 + JITTER, gaps.shape)


def cohort(moves, subjects, visits=4, power=1.0, spread_first=False, first_move_shift=None, frailty_sd=0.0, gaps=None):
    """Visits about a year apart and exact deaths. Hazards are constant on the scale time ** power.

    first_move_shift[subject] is added to the log-hazard from state 0 to state 1.
    gaps[visit, subject] are the times between visits instead, and NaN once a subject has no more.
    """
    rng, size = np.random.default_rng(1), max(map(max, moves)) + 1
    dage, ihd = rng.normal(30, 11, subjects), rng.integers(0, 2, subjects)
    table = np.zeros((size, size, 3))
    table[..., 0] = -np.inf
    for move, coefficients in moves.items():
        table[move] = coefficients
    alive, time = np.arange(subjects), np.zeros(subjects)
    state = rng.integers(0, size - 1, subjects) * spread_first
    frailty = np.exp(np.random.default_rng(2).normal(0, frailty_sd, subjects))
    rows = [(alive, time.copy(), state.copy())]
    for visit in range(visits if gaps is None else len(gaps)):
        end = time + (rng.uniform(0.7, 1.7, subjects) if gaps is None else gaps[visit])
        alive = alive[~np.isnan(end[alive])]
        moving = alive
        while len(moving):
            own = table[state[moving]]
            rates = np.exp(own[..., 0] + own[..., 1] * dage[moving, None] + own[..., 2] * ihd[moving, None])
            if first_move_shift is not None:
                rates[:, 1] *= np.exp(np.where(state[moving] == 0, first_move_shift[moving], 0.0))
            with np.errstate(divide="ignore"):
                waits = rng.standard_exponential(rates.shape) / (rates * frailty[moving, None])
            when = (time[moving] ** power + waits.min(axis=1)) ** (1 / power)
            moved = when < end[moving]
            time[moving] = np.minimum(when, end[moving])
            state[moving[moved]] = waits.argmin(axis=1)[moved]
            moving = moving[moved & (state[moving] != size - 1)]
        rows.append((alive, time[alive], state[alive]))
        alive = alive[state[alive] != size - 1]
    who, years, states = map(np.concatenate, zip(*rows, strict=True))
    frame = pd.DataFrame({"id": who, "time": years, "state": states, "dage": dage[who], "ihd": ihd[who]})
    return frame.sort_values("id", kind="stable")


def write(folder: Path, name, moves, subjects, defaults, **design):
    """The paths of a spec and its data."""
    size = max(map(max, moves)) + 1
    spec = {
        "states": {f"s{state}": state for state in range(size)},
        "data": {"exact_entry": [f"s{size - 1}"]},
        "defaults": defaults,
        "transitions": [f"s{old} -> s{new}" for old, new in moves],
    }
    paths = folder / f"{name}.yaml", folder / f"{name}.csv"
    paths[0].write_text(yaml.safe_dump(spec, sort_keys=False), encoding="utf-8")
    cohort(moves, subjects, **design).to_csv(paths[1], index=False, float_format="%.10g")
    return paths
