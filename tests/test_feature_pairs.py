"""Pairs of features: each is simulated, fitted and predicted, or is refused for a reason that docs/limits.md gives.

The suite fits a seeded draw of pairs, in which every feature appears. `MSM_ALL_PAIRS=1` fits every pair.
"""

import itertools
import os
import random
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from features import FEATURES, case_with
from models import ROOT, fit, quiet

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.estimate.posterior import with_priors
from msm_cli.likelihood.build import build_likelihood
from msm_cli.spec.load import load_spec


@dataclass(frozen=True)
class Refusal:
    """Of one feature with each of some others."""

    feature: str
    others: list[str]
    message: str  # part of the error
    keys: list[str]  # which one row or item of docs/limits.md names together


REFUSALS = [
    Refusal("wide", ["records", "spells"], "A file has one layout", ["data.wide", "data.spells", "data.records"]),
    Refusal("records", ["spells"], "A file has one layout", ["data.spells", "data.records"]),
    Refusal("spells", ["missed_visits"], "no visits to miss", ["data.spells", "selection"]),
    Refusal("spells", ["misclassification"], "or a stay that is misclassified", ["data.spells", "misclassification"]),
    Refusal("effects_on_time", ["piecewise", "spline", "log_spline"], "fixed times", ["effects: time", "spline"]),
    Refusal("prompted_visits", ["time_in_state", "timed_recovery"], "Markov", ["prompted_visits", "time_in_state"]),
    Refusal("prompted_visits", ["frailty", "classes"], "rate of visits", ["prompted_visits", "frailty", "classes"]),
    Refusal("prompted_visits", ["records", "spells"], "several rows", ["prompted_visits", "spells", "records"]),
    Refusal("frailty", ["classes"], "either 'frailty' or 'classes'", ["frailty", "classes"]),
    Refusal("timed_recovery", ["frailty", "classes"], "at most one unseen entry", ["frailty", "classes", "cohorts"]),
    Refusal("centres", ["clusters"], "sampled one by one", ["random:", "data.cluster"]),
    Refusal("centres", ["imputation"], "not pooled", ["random:", "data.imputation"]),
    Refusal("centres", ["frailty", "classes"], "one kind of unknown effect", ["random:", "frailty", "classes"]),
    Refusal("centres", ["effects_on_time"], "multiplies the hazard", ["random:", "effects: time"]),
]
REFUSED = {frozenset([refusal.feature, other]): refusal for refusal in REFUSALS for other in refusal.others}
WORKING = [pair for pair in map(frozenset, itertools.combinations(FEATURES, 2)) if pair not in REFUSED]

MANY = 3000  # subjects, simulated from the fit
TIMES = [1.5, 4.5]
STATES = ["well", "ill", "dead"]
# In standard errors. All pairs together make some 10,000 comparisons, of which chance then fails 0.07.
TOO_FAR = 4.5


def drawn_pairs(seed):
    """Working pairs, in which every feature appears."""
    drawn = []
    unseen = set(FEATURES)
    shuffled = random.Random(seed).sample(WORKING, len(WORKING))
    while unseen:
        drawn.append(max(shuffled, key=lambda pair: len(pair & unseen)))
        unseen -= drawn[-1]
    return drawn


def name_of(pair):
    return "+".join(sorted(pair))


def simulate(model, case, **options):
    """The file in the case's layout, and the true paths."""
    paths = case.folder / "paths.csv"
    rows = quiet(api.simulate, model, paths=paths, **options)
    return case.file_of(rows), pd.read_csv(paths)


def shares_in_states(paths):
    """[time, state]"""
    shares = []
    for time in TIMES:
        latest = paths[paths["from_time"] <= time].groupby("subject")["state"].last()
        shares.append([(latest == state).mean() for state in STATES])
    return np.array(shares)


def assert_predicts(results, data, paths):
    """The mean prediction for the subjects of a file, against the states that they were truly in."""
    table = quiet(api.predict, results, 0, TIMES, over=data, from_state="well", draws=0)
    predicted = table.pivot(index="to_time", columns="to_state", values="estimate")[STATES].to_numpy()
    std_errors = np.sqrt(predicted * (1 - predicted) / paths["subject"].nunique())
    np.testing.assert_array_less(abs(shares_in_states(paths) - predicted), TOO_FAR * std_errors)


def likelihood_of(results, data):
    fitted = results.fitted
    return build_likelihood(fitted.model, load_panel(fitted.spec, data))


def assert_gradient_is_that_of_the_value(results, data):
    objective = with_priors(likelihood_of(results, data))
    free = results.fitted.free + 0.1 * np.cos(np.arange(len(results.fitted.free)))  # at the estimate it is 0
    steps = 1e-5 * np.eye(len(free))
    differences = [(objective.value(free + step) - objective.value(free - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(objective.evaluate(free).gradient, differences, rtol=1e-5, atol=1e-5)


def assert_scores_have_mean_zero(results, data):
    """As they must at the truth, if the likelihood and the simulator describe the same records."""
    free = results.fitted.free
    likelihood = likelihood_of(results, data).adapted(free, slack=30)
    _, scores = likelihood.by_subject(free)
    if likelihood.panel.is_copy is not None:
        scores = scores[~likelihood.panel.is_copy]
    assert len(scores) == MANY
    # An outcome that `records` gives once says nothing of the ill, so some scores are 0 throughout.
    assert (abs(scores.sum(axis=0)) <= TOO_FAR * np.linalg.norm(scores, axis=0)).all()


@pytest.mark.parametrize("pair", WORKING if os.environ.get("MSM_ALL_PAIRS") else drawn_pairs(seed=1), ids=name_of)
def test_a_pair_agrees_with_the_simulator(pair, tmp_path):
    case = case_with(pair, tmp_path)
    data, paths = simulate(case.spec, case)
    results = fit(case.spec, data, output=tmp_path / "fit", report=False)
    assert results.summary["converged"]
    assert_gradient_is_that_of_the_value(results, data)
    assert_predicts(results, data, paths)

    # With the saved fit as the truth, a larger sample makes sharper tests.
    saved = api.load(tmp_path / "fit")
    many, their_paths = simulate(saved, case, subjects=MANY, seed=2)
    assert_scores_have_mean_zero(saved, many)
    assert_predicts(saved, many, their_paths)


def test_the_spec_of_every_other_pair_is_accepted(tmp_path):
    for pair in WORKING:
        load_spec(case_with(pair, tmp_path).spec)


@pytest.mark.parametrize("pair", REFUSED, ids=name_of)
def test_a_refused_pair_gives_its_reason_and_is_among_the_limits(pair, tmp_path):
    refusal = REFUSED[pair]
    case = case_with(pair, tmp_path)
    with pytest.raises(api.InputError, match=refusal.message):
        data, _ = simulate(case.spec, case)
        fit(case.spec, data)

    limits = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    rows_and_items = re.split(r"\n(?=[-|#])", limits)
    assert any(all(key in entry for key in refusal.keys) for entry in rows_and_items)
