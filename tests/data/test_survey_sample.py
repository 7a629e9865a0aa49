"""specs/survey.yaml, from the wide file to healthy life expectancy, against the truth that made the sample."""

import runpy
import warnings

import numpy as np
import pandas as pd
import pytest
from models import ROOT
from scipy.integrate import solve_ivp
from scipy.special import expit

from msm_cli import api

SPEC = ROOT / "specs" / "survey.yaml"
SAMPLE = ROOT / "data_samples" / "survey_wide.csv"
MAKER = runpy.run_path(str(ROOT / "benchmarks" / "survey_sample.py"))
STATES = ["healthy", "disabled", "dead"]


@pytest.fixture(scope="module")
def results():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return api.fit(SPEC, SAMPLE, report=False)


def true_years(female, start=65, until=100):
    """In each living state, by Kolmogorov's forward equations."""

    def change(age, values):
        rates = np.zeros((3, 3))
        for (source, target), line in MAKER["HAZARDS"].items():
            rates[STATES.index(source), STATES.index(target)] = np.exp(line.at(age, female))
        rates -= np.diag(rates.sum(axis=1))
        return [*(values[:3] @ rates), *values[:2]]

    disabled = expit(MAKER["DISABLED_AT_ENTRY"].at(start, female))
    return solve_ivp(change, (start, until), [1 - disabled, disabled, 0, 0, 0], rtol=1e-8).y[3:, -1]


def test_the_fit_recovers_the_true_coefficients(results):
    lines = [*MAKER["HAZARDS"].values(), MAKER["DISABLED_AT_ENTRY"]]
    estimates = results.estimates
    errors = (estimates["estimate"] - np.ravel(lines)) / estimates["std_error"]
    assert errors.abs().max() < 3
    assert results.summary["warnings"] == []


@pytest.mark.parametrize("profile", ["men", "women"])
def test_the_fit_recovers_the_true_healthy_life_expectancy(results, profile):
    table = api.expectancy(results, at=65, until=100)
    found = table[(table["profile"] == profile) & (table["from_state"] == "marginal")].set_index("in_state")
    found = found.loc[["healthy", "disabled"]]
    assert ((found["estimate"] - true_years(female=profile == "women")).abs() < 3 * found["std_error"]).all()
    assert (found["std_error"] < 0.5).all()


def test_every_death_is_kept_even_in_the_month_of_the_last_interview():
    rows = api.check(SPEC, SAMPLE, rows=True)
    deaths = rows["state"] == "dead"
    at_an_interview = deaths & rows.duplicated(["subject", "time"])
    file = pd.read_csv(SAMPLE)
    ever_answered = (file.filter(like="adl") >= 0).any(axis=1)
    assert deaths.sum() == ((file["radyear"] > 0) & ever_answered).sum()
    assert at_an_interview.sum() > 5


def test_deaths_in_the_month_of_entry_raise_no_false_alarm(results):
    checks = api.diagnose(results, SAMPLE, jobs=1)
    at_entry = checks["cox"].query("time == 0")
    assert set(at_entry["first_state"]) == {"healthy", "disabled"}
    assert (at_entry["cox"] < 1).all()
    assert (at_entry.query("first_state == 'healthy'")["cox"] > 0.99).all()
    assert not checks["verdicts"]["flagged"].any()
