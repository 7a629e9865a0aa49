"""Small models and data for tests."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.spec.load import load_spec

ROOT = Path(__file__).parent.parent
CAV = ROOT / "data_samples" / "cav.csv"
CAV_DATA = {"subject": "PTNUM", "time": "years", "exact_entry": ["dead"]}
CAV_FOUR = {
    "states": {"well": 1, "mild": 2, "severe": 3, "dead": 4},
    "data": CAV_DATA,
    "transitions": [
        *("well -> mild", "well -> dead", "mild -> well", "mild -> severe", "mild -> dead"),
        *("severe -> mild", "severe -> dead"),
    ],
}
CAV_THREE = {
    "states": {"well": 1, "cav": [2, 3], "dead": 4},
    "data": CAV_DATA | {"impossible": "keep_previous", "where": "years <= 15"},
    "derive": {"ihd": 'pdiag == "IHD"'},
    "transitions": ["well -> cav", "well -> dead", "cav -> dead"],
}
ILLNESS_DEATH = {
    "states": {"well": 1, "ill": 2, "dead": 3},
    "data": {"exact_entry": ["dead"], "censored": {99: "alive"}},
    "transitions": ["well -> ill", "well -> dead", "ill -> dead"],
}


# Overrides for the slowest example studies, which keep each of their fits and intervals.
SMALLER_STUDIES = {
    "study_coverage": [
        "study.fits.bca.set.0=bootstrap.replicates=20",
        "study.fits.studentised.set.0=bootstrap.replicates=20",
        "study.fits.metropolis.set.1=intervals.draws=40",
    ],
    "study_onset_1": ["simulate.subjects=200", "study.fits.impute.set.1=onset.imputations=3"],
    "study_onset_2": ["simulate.subjects=200", "study.fits.impute.set.1=onset.imputations=3"],
    "study_stays": ["simulate.subjects=100"],
}


def thesis_model(hazard, **more):
    """CAV with three states, and donor age and diagnosis shared by the transitions."""
    defaults = {"hazard": hazard, "covariates": ["dage", "ihd"]}
    return CAV_THREE | {"defaults": defaults, "constraints": [{"equal": "dage"}, {"equal": "ihd"}]} | more


def quiet(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", api.MsmWarning)
        return function(*arguments, **options)


def fit(spec, data=CAV, **options):
    return quiet(api.fit, spec, data, **{"jobs": 1} | options)


def coefficient(results, target, term):
    table = results.estimates
    return table[(table["target"] == target) & (table["term"] == term)].iloc[0]


def likelihood_at_values(spec, data, slack=1e-3):
    """The likelihood on a very fine mesh, and the free parameters of the spec's `values`."""
    spec = load_spec(spec)
    panel = load_panel(spec, data)
    model = Model(spec, data_facts(spec, panel))
    free = model.require_values("A test")
    return build_likelihood(model, panel).settled(free).adapted(free, slack), free


def assert_gradient(likelihood, free):
    steps = 1e-5 * np.eye(len(free))
    differences = [(likelihood.value(free + step) - likelihood.value(free - step)) / 2e-5 for step in steps]
    found = likelihood.evaluate(free, score_products=True)
    np.testing.assert_allclose(found.gradient, differences, rtol=2e-6, atol=2e-6)
    loglik, scores = likelihood.by_subject(free)
    np.testing.assert_allclose(loglik @ likelihood.weights, found.value, rtol=1e-12)
    np.testing.assert_allclose(likelihood.weights @ scores, found.gradient, rtol=1e-9, atol=1e-9)


def histories(*subjects, **columns):
    """A frame from lists of (time, state); `columns` have a value for each subject."""
    rows = [
        {"id": number, "time": time, "state": state} | {name: values[number] for name, values in columns.items()}
        for number, subject in enumerate(subjects)
        for time, state in subject
    ]
    return pd.DataFrame(rows)


def illness_death_cohort(size, seed, effect=0.0, visits=6):
    """Constant hazards 0.15 exp(effect x), 0.05 and 0.3; yearly visits; exact deaths."""
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, size)
    onset, direct = rng.exponential(1 / (0.15 * np.exp(effect * x))), rng.exponential(1 / 0.05, size)
    death = np.where(onset < direct, onset + rng.exponential(1 / 0.3, size), direct)
    subjects = [
        [(t, 1 + int(w < t)) for t in range(visits + 1) if t < d] + [(d, 3)] * int(d < visits)
        for w, d in zip(onset, death, strict=True)
    ]
    return histories(*subjects, x=x)
