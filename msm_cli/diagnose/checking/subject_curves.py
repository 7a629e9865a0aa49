"""Fitted survival curves of many people, each from their own start, state and covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.lives import some_of
from msm_cli.model.covariates import Covariates
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.predict.cohorts import Cohorts
from msm_cli.predict.markov import Flows, stretch_matrices
from msm_cli.simulate.replicas import first_state_shares

MOST_CURVES = 3000  # distinct curves that are solved for one group
MOST_STRETCHES = 30_000  # curves * times, up to which every time is solved for and none is interpolated
KNOTS = 24  # evenly spread, and as many again at quantiles of the times wanted
CELLS = 12  # of a semi-Markov model, and then twice as many
PEOPLE_AT_ONCE = 250


@dataclass(frozen=True)
class Curves:
    knots: Floats
    survival: Floats  # [curve, knot]
    share: Floats  # of the subjects' weight that has each curve
    error: float = 0.0  # the largest standard error of the mean, if these are only a sample of the subjects

    def mean(self, times: Floats) -> Floats:
        return _interpolate(self.knots, self.share @ self.survival, times)

    def some(self, count: int, times: Floats) -> Floats:
        """[curve, time], for curves at even quantiles of risk."""
        order = np.argsort(self.survival.mean(axis=1), kind="stable")
        chosen = np.unique(np.searchsorted(np.cumsum(self.share[order]), (np.arange(count) + 0.5) / count))
        return np.array([_interpolate(self.knots, self.survival[curve], times) for curve in order[chosen]])


def _interpolate(knots: Floats, values: Floats, times: Floats) -> Floats:
    """A cubic with parabolic slopes at the knots, limited so that it never rises. scipy's is slow to import."""
    width = np.diff(knots)
    slope = np.minimum(np.diff(values) / width, 0)
    steepest = 3 * np.maximum(np.append(slope[0], slope), np.append(slope, slope[-1]))
    tangent = np.gradient(values, knots, edge_order=2).clip(steepest, 0)
    at = (np.searchsorted(knots, times, side="right") - 1).clip(0, len(width) - 1)
    u = ((times - knots[at]) / width[at]).clip(0, 1)
    bend = (1 - u) * (tangent[at] - slope[at]) - u * (tangent[at + 1] - slope[at])
    return (values[at] + width[at] * u * (slope[at] + (1 - u) * bend)).clip(0, 1)


def subject_curves(
    fitted: Fitted,
    panel: Panel,
    subjects: Ints,
    durations: Floats,
    wanted: Floats,
    end: float,
    rng: np.random.Generator,
) -> Curves:
    """From first rows, with those rows' covariates, up to `end`; most accurate at the times `wanted`.

    `durations` is everyone's time in state at their first row.
    """
    spec, count = fitted.spec, len(subjects)
    subjects = some_of(subjects, 30 * MOST_CURVES, rng)
    rows = panel.starts[subjects]
    states = first_state_shares(fitted, panel, rows)
    durations = durations[subjects]
    columns = [panel.columns[name][rows] for name in spec.held_names]
    traits = [*columns, *states.T, durations, *[panel.time[rows]] * bool(fitted.model.hazards.moving)]
    kind = np.zeros(len(rows), np.int64)
    for trait in traits:
        kind = pd.factorize(kind * (len(rows) + 1) + pd.factorize(trait)[0] + 1)[0]
    kept = np.arange(len(rows)) if kind.max() < MOST_CURVES else some_of(np.arange(len(rows)), MOST_CURVES, rng)
    _, example, kind = np.unique(kind[kept], return_index=True, return_inverse=True)
    example, weight = kept[example], np.bincount(kind, panel.weight[subjects[kept]])
    people = Stretches.of(rows[example], panel.time[rows[example]], np.full(len(example), end), durations[example])
    knots, survival = survival_curves(fitted, Covariates(spec, panel.columns), people, states[example], wanted)
    share, drawn = weight / weight.sum(), panel.weight[subjects[kept]]
    variance = (share @ (survival - share @ survival) ** 2).max() * (drawn**2).sum() / drawn.sum() ** 2
    return Curves(knots, survival, share, float(np.sqrt(variance * (1 - len(kept) / count))))


def survival_curves(
    fitted: Fitted, covariates: Covariates, people: Stretches, states: Floats, wanted: Floats
) -> tuple[Floats, Floats]:
    """Times since the start, and survival as [person, time]. Everyone's stretch has the same length."""
    model, end = fitted.model, float(people.length[0])
    if model.spec.semi_markov:
        knots, solve = end * np.linspace(0, 1, CELLS + 1) ** 1.5, _semi_markov
    else:
        if len(people) * len(wanted) > MOST_STRETCHES:
            wanted = np.quantile(wanted, np.linspace(0, 1, KNOTS), method="nearest")
        knots, solve = np.union1d(wanted, np.linspace(0, end, KNOTS + 1)), _markov
        knots = knots[np.diff(knots, prepend=-end) > 1e-9 * end]
    parts = np.array_split(np.arange(len(people)), -(-len(people) // PEOPLE_AT_ONCE))
    shares = np.concatenate([solve(fitted, covariates, people.take(part), states[part], knots) for part in parts])
    return knots, shares[..., model.graph.members(model.graph.living)].sum(axis=-1).clip(0, 1)


def _markov(fitted: Fitted, covariates: Covariates, people: Stretches, states: Floats, knots: Floats) -> Floats:
    """[person, knot, state]"""
    starts, lengths = (people.start[:, None] + knots[:-1]).ravel(), np.tile(np.diff(knots), len(people))
    stretches = Stretches.of(np.repeat(people.row, len(knots) - 1), starts, lengths)
    matrices = stretch_matrices(fitted.model, covariates, fitted.free, stretches)
    shares = [states[:, None]]
    for step in matrices.reshape(len(people), -1, *matrices.shape[1:]).swapaxes(0, 1):
        shares.append(shares[-1] @ step)
    return np.concatenate(shares, axis=1)


def _semi_markov(fitted: Fitted, covariates: Covariates, people: Stretches, states: Floats, knots: Floats) -> Floats:
    """The same, by Richardson extrapolation from these cells and their halves."""
    halves = np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)
    coarse, fine = (
        Cohorts(fitted.model, covariates, fitted.values, Flows.of(fitted.model), people, edges)(fitted.free[None])[0]
        for edges in (knots, halves)
    )
    return np.einsum("ps,pkst->pkt", states, (4 * fine[:, ::2] - coarse) / 3)
