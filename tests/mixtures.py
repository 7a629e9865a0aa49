"""Cohorts whose members differ in ways that are not recorded, and their likelihood worked out with scipy."""

import numpy as np
from scipy.linalg import expm
from threadpoolctl import ThreadpoolController

from tests.models import histories

BLAS = ThreadpoolController()
MOVES = {"well -> ill": (0, 1), "well -> dead": (0, 2), "ill -> well": (1, 0), "ill -> dead": (1, 2)}
INTERCEPTS = np.array([-1.2, -3.2, -1.0, -2.2])
EFFECT = 0.5  # of x, on well -> ill
RECOVERY = {"states": {"well": 1, "ill": 2, "dead": 3}, "data": {"exact_entry": ["dead"]}}


def model(**blocks):
    transitions = {label: {} for label in MOVES} | {"well -> ill": {"covariates": ["x"]}}
    return RECOVERY | {"transitions": transitions} | blocks


def model_at_values(shifts=0.0, **blocks):
    spec = model(**blocks)
    for transition, intercept in zip(spec["transitions"].values(), INTERCEPTS + shifts, strict=True):
        transition["values"] = {"intercept": float(intercept)}
    spec["transitions"]["well -> ill"]["values"]["x"] = EFFECT
    return spec


def generators(shifts, x):
    """[copy, state, state], from shifts[copy, move]."""
    rates = np.exp(INTERCEPTS + shifts + np.array([EFFECT * x, 0, 0, 0]))
    matrices = np.zeros((len(rates), 3, 3))
    for (source, target), rate in zip(MOVES.values(), rates.T, strict=True):
        matrices[:, source, target] = rate
        matrices[:, source, source] -= rate
    return matrices


def probabilities(matrices, time):
    with BLAS.limit(limits=1):  # threads make small matrices a hundred times slower
        return expm(matrices * time)


def likelihood_of_copies(rows, shifts):
    """[copy], for one subject's rows."""
    matrices = generators(shifts, rows["x"].iloc[0])
    states = rows["state"].to_numpy() - 1
    by_gap = {gap: probabilities(matrices, gap) for gap in set(np.diff(rows["time"]))}
    likelihood = np.ones(len(matrices))
    for old, new, gap in zip(states, states[1:], np.diff(rows["time"]), strict=False):
        reached = by_gap[gap][:, old]
        likelihood *= (reached * matrices[:, :, 2]).sum(axis=1) if new == 2 else reached[:, new]
    return likelihood


def cohort(shifts, seed, visits=6, entry=0):
    """A subject for each of shifts[subject, move], well at time 0, and seen yearly from `entry` if still alive."""
    rng = np.random.default_rng(seed)
    subjects = []
    xs = []
    for own_shifts in shifts:
        x = int(rng.integers(2))
        [rates] = generators(own_shifts[None], x).clip(0)
        times = [0.0]
        states = [0]
        while states[-1] != 2 and times[-1] < entry + visits:
            with np.errstate(divide="ignore"):
                waits = rng.standard_exponential(3) / rates[states[-1]]
            times.append(times[-1] + waits.min())
            states.append(int(waits.argmin()))
        death = times[-1] if states[-1] == 2 else np.inf
        seen = [time for time in range(entry, entry + visits + 1) if time < death]
        rows = [(time, 1 + states[np.searchsorted(times, time, side="right") - 1]) for time in seen]
        if rows:
            subjects.append([*rows, (death, 3)] if death < entry + visits else rows)
            xs.append(x)
    return histories(*subjects, x=xs)


def frail_cohort(size, seed, sd=1.0, **design):
    frailty = np.random.default_rng([seed, 1]).normal(0, sd, size)
    return cohort(np.outer(frailty, np.ones(len(MOVES))), seed, **design)
