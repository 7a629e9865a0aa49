"""Score tests of a fit's assumptions: T = g' V⁻¹ g, for the scores g of added columns. Nothing is refitted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.diagnose.testing.added_scores import Scores, added_scores
from msm_cli.diagnose.testing.departures import AddedColumn, Departure, departures
from msm_cli.diagnose.testing.hypotheses import ALL, ASSUMPTIONS, Answer, Hypothesis, Omitted
from msm_cli.diagnose.testing.joint_test import joint_test
from msm_cli.diagnose.testing.widening import WiderModel
from msm_cli.errors import InputError, require
from msm_cli.estimate.settings import design_df
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.onsets.method import SemiMarkovMethod
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.fitted import Fitted

LEAST_INFORMATION = 0.25  # in events, roughly: with less, a combination of columns is not tested
COLLINEAR = 1e-5  # as a share of the rows: information below this may be the error of the differences that give it
TOO_SLOW = "they would slow the report (`msm test` makes them)"


def score_tests(fitted: Fitted, panel: Panel, jobs: int = 1, most_work: float = np.inf) -> list[Answer]:
    """`most_work` limits the pieces of the likelihood, times the passes over them."""
    method = onset_method(fitted.spec)
    if isinstance(method, SemiMarkovMethod) and method.bias:
        return without_scores(f"`onset.method: {method.name}` does not maximise the exact likelihood")
    found = list(departures(fitted.model, panel))
    omitted = [each for each in found if isinstance(each, Omitted)]
    possible = [each for each in found if isinstance(each, Departure)]
    if not possible:
        return [*omitted]

    columns = list(dict.fromkeys(column for each in possible for column in (*each.columns, *each.allowing_for)))
    try:
        by_set = _scores_of_sets(fitted, panel, columns, jobs, most_work)
    except InputError as error:
        reason = str(error).removesuffix(".")
        tests = dict.fromkeys(each.hypothesis.test for each in possible)
        return [*(Omitted(Hypothesis(test, ALL), reason) for test in tests), *omitted]
    least = max(LEAST_INFORMATION, COLLINEAR * len(panel.time))
    degrees = design_df(fitted.spec, panel)
    return [*(_score_test(each, columns, by_set, least, degrees) for each in _with_joint_ones(possible)), *omitted]


def without_scores(reason: str) -> list[Answer]:
    return [Omitted(Hypothesis(test, ALL), reason) for test in ASSUMPTIONS]


def _scores_of_sets(
    fitted: Fitted, panel: Panel, columns: Sequence[AddedColumn], jobs: int, most_work: float
) -> list[Scores]:
    """Each completed data set's, at its own estimates."""
    wider = WiderModel.of(fitted.model, panel, columns)
    sets = panel.completed_sets
    passes = len(sets) * wider.model.parameters.size
    if wider.model.heterogeneity:
        passes *= wider.model.heterogeneity.n_copies()
    require(len(panel.interval_rows) * passes <= most_work, TOO_SLOW)  # known before any mesh is made
    estimates = fitted.imputations.free if fitted.imputations else [fitted.free]
    require(len(estimates) == len(sets), "the data have other imputations than were fitted")
    by_set = []
    for completed, free in zip(sets, estimates, strict=True):
        likelihood = build_likelihood(wider.model, wider.panel(completed), jobs)
        require(likelihood.pieces * passes <= most_work, TOO_SLOW)  # before refining, which can only add to it
        likelihood = likelihood.adapted(wider.free(free))
        require(likelihood.pieces * passes <= most_work, TOO_SLOW)
        by_set.append(added_scores(replace(fitted, free=free), completed, wider, likelihood))
    return by_set


def _with_joint_ones(possible: Sequence[Departure]) -> Iterator[Departure]:
    """For each test and term: the departure on all transitions at once, and then on each."""
    alike: dict[Hypothesis, list[Departure]] = {}
    for each in sorted(possible, key=lambda each: ASSUMPTIONS.index(each.hypothesis.test)):
        alike.setdefault(replace(each.hypothesis, target=ALL), []).append(each)
    for hypothesis, parts in alike.items():
        columns = tuple(column for part in parts for column in part.columns)
        yield Departure(hypothesis, columns, tuple(column for part in parts for column in part.allowing_for))
        yield from parts


def _score_test(
    departure: Departure, columns: list[AddedColumn], by_set: list[Scores], least: float, degrees: int | None
) -> Answer:
    each = np.eye(len(columns))
    nuisance = each[:, [columns.index(column) for column in departure.allowing_for]]
    nuisance = nuisance @ _informative([scores.along(nuisance) for scores in by_set], least)
    tested = each[:, [columns.index(column) for column in departure.columns]]
    by_set = [scores.allowing_for(nuisance, tested) for scores in by_set]
    axes = _informative(by_set, least)
    if not axes.size:
        return Omitted(departure.hypothesis, "the data hold too little information")
    by_set = [scores.along(axes) for scores in by_set]
    if any(np.linalg.eigvalsh(scores.information)[0] <= 0 for scores in by_set):
        return Omitted(departure.hypothesis, "some imputation holds no information")
    totals = np.array([scores.total for scores in by_set])
    return joint_test(departure.hypothesis, totals, np.array([scores.variance for scores in by_set]), degrees)


def _informative(by_set: list[Scores], least: float) -> Floats:
    """[column, combination]: those that the model does not already have, and that meet enough events."""
    values, vectors = np.linalg.eigh(np.mean([scores.information for scores in by_set], axis=0))
    return vectors[:, values > least]
