"""Fitted survival curves of many people, each from their own start, state and covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.chance import effective_count
from msm_cli.diagnose.checking.groups import some_of
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.predict.unrecorded.entrants_copies import follow_on_average
from msm_cli.simulate.first_rows import first_state_shares

MOST_CURVES = 3000  # distinct curves that are solved for one group
MOST_CURVES_WITH_A_FRAILTY = 400  # each is a mean of twenty or more
SUBJECTS_PER_CURVE = 30  # many may share a curve, so this many times more subjects are looked at


@dataclass(frozen=True)
class SurvivalCurves:
    knots: Floats  # times since each person's start
    survival: Floats  # [curve, knot]
    share: Floats  # of the subjects' weight that has each curve
    sampling_error: float = 0.0  # the largest standard error of the mean, if these are only a sample of the subjects

    def mean(self, times: Floats) -> Floats:
        return _falling_cubic(self.knots, self.share @ self.survival, times)

    def at_quantiles_of_risk(self, count: int, times: Floats) -> Floats:
        """[curve, time], for up to `count` curves, from the lowest to the highest."""
        order = np.argsort(self.survival.mean(axis=1), kind="stable")
        quantiles = (np.arange(count) + 0.5) / count
        chosen = order[np.unique(np.searchsorted(np.cumsum(self.share[order]), quantiles))]
        return np.array([_falling_cubic(self.knots, self.survival[curve], times) for curve in chosen])


def _falling_cubic(knots: Floats, values: Floats, times: Floats) -> Floats:
    """Cubic Hermite interpolation, with parabolic tangents at the knots. scipy's is slow to import.

    It never rises, since no tangent is over three times as steep as a chord beside it (Fritsch and Carlson 1980).
    """
    widths = np.diff(knots)
    chords = np.minimum(np.diff(values) / widths, 0)
    chord_before = np.append(chords[0], chords)
    chord_after = np.append(chords, chords[-1])
    steepest = 3 * np.maximum(chord_before, chord_after)
    tangents = np.gradient(values, knots, edge_order=2).clip(steepest, 0)

    left = (np.searchsorted(knots, times, side="right") - 1).clip(0, len(widths) - 1)
    u = ((times - knots[left]) / widths[left]).clip(0, 1)
    bend = (1 - u) * (tangents[left] - chords[left]) - u * (tangents[left + 1] - chords[left])
    return (values[left] + widths[left] * u * (chords[left] + (1 - u) * bend)).clip(0, 1)


def subject_curves(
    fitted: Fitted,
    panel: Panel,
    subjects: Ints,
    durations: Floats,
    wanted: Floats,
    end: float,
    rng: np.random.Generator,
) -> SurvivalCurves:
    """From first rows, with those rows' covariates, up to `end`; most accurate at the times `wanted`.

    durations[subject, copy] is everyone's time in state at their first row, from `first_durations_by_copy`.
    """
    n_subjects = len(subjects)
    subjects = some_of(subjects, SUBJECTS_PER_CURVE * MOST_CURVES, rng)
    rows = panel.starts[subjects]
    first_shares = first_state_shares(fitted, panel, rows)
    durations = durations[subjects]

    # Subjects who are alike in all that their curve depends on are solved for once.
    traits = [*(panel.columns[name][rows] for name in fitted.spec.held_names), *first_shares.T, *durations.T]
    heterogeneity = fitted.model.heterogeneity
    if fitted.model.hazards.moving or (heterogeneity and heterogeneity.healthy_at is not None):
        traits.append(panel.time[rows])
    covariates = CovariateTable(fitted.spec, panel.columns)
    if heterogeneity:
        at_entry = points_at(fitted.spec, rows, panel.time[rows])
        traits += list(heterogeneity.membership(covariates, at_entry, first_shares.argmax(axis=1)))
    kinds = _number_distinct_rows(traits)
    sample = np.arange(len(subjects))
    most_curves = MOST_CURVES_WITH_A_FRAILTY if fitted.spec.frailty else MOST_CURVES
    if kinds.max() >= most_curves:
        sample = some_of(sample, most_curves, rng)
    _, first_of_kind, curve_of_sampled = np.unique(kinds[sample], return_index=True, return_inverse=True)
    solved = sample[first_of_kind]

    people = Stretches.of(rows[solved], panel.time[rows[solved]], np.full(len(solved), end), durations[solved, 0])
    knots, survival = fitted_survival(fitted, covariates, people, first_shares[solved], wanted, durations[solved])
    weights = panel.weight[subjects[sample]]
    curve_weights = np.bincount(curve_of_sampled, weights)
    share = curve_weights / curve_weights.sum()
    return SurvivalCurves(knots, survival, share, _sampling_error(survival, share, weights, n_subjects))


def fitted_survival(
    fitted: Fitted,
    covariates: CovariateTable,
    people: Stretches,
    first_shares: Floats,
    wanted: Floats,
    durations: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Times since the start, and survival as [person, time]. Everyone's stretch has the same length."""
    graph = fitted.model.graph
    curves = follow_on_average(fitted, covariates, people, first_shares, wanted, durations)
    return curves.knots, curves.shares[..., graph.members(graph.living)].sum(axis=-1).clip(0, 1)


def _number_distinct_rows(columns: list[Column]) -> Ints:
    """A number from 0 for each row, which is the same where every column is."""
    n_rows = len(columns[0])
    numbers = np.zeros(n_rows, np.int64)
    for column in columns:
        codes, _ = pd.factorize(column)  # -1 for a blank
        numbers, _ = pd.factorize(numbers * (n_rows + 1) + codes + 1)
    return numbers


def _sampling_error(survival: Floats, share: Floats, sampled_weights: Floats, n_subjects: int) -> float:
    """√(s² / n_eff × (1 - n / N)) at the knot where the curves vary most, where n_eff allows for the weights."""
    variance = (share @ (survival - share @ survival) ** 2).max()
    share_not_sampled = 1 - len(sampled_weights) / n_subjects
    return float(np.sqrt(variance / effective_count(sampled_weights) * share_not_sampled))
