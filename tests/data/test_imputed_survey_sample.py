"""specs/survey_imputed.yaml, against the truth that made the sample."""

import runpy

import numpy as np
import pandas as pd
import pytest
from models import ROOT, quiet
from scipy.integrate import solve_ivp
from scipy.special import expit

from msm_cli import api

SAMPLE = ROOT / "data_samples" / "survey_imputed.csv"
MAKER = runpy.run_path(str(ROOT / "benchmarks" / "imputed_survey_sample.py"))
STATES = ["healthy", "disabled", "dead"]


def true_healthy_years(person, start=65, until=110):
    """By Kolmogorov's forward equations."""

    def change(age, values):
        rates = np.zeros((3, 3))
        for (source, target), line in MAKER["HAZARDS"].items():
            rates[STATES.index(source), STATES.index(target)] = np.exp(line.at(age, person))
        rates -= np.diag(rates.sum(axis=1))
        return [*(values[:3] @ rates), values[0]]

    disabled = expit(MAKER["DISABLED_AT_ENTRY"].at(start, person))
    return solve_ivp(change, (start, until), [1 - disabled, disabled, 0, 0], rtol=1e-8).y[3, -1]


def true_gap(people, female):
    """Standardised to the weighted share of smokers."""
    smoking = np.average(people["smoker"], weights=people["weight"])
    gap = 0.0
    for smoker, share in ((True, smoking), (False, 1 - smoking)):
        high, low = (true_healthy_years(MAKER["Person"](female, educated, smoker)) for educated in (True, False))
        gap += share * (high - low)
    return gap


def test_the_standardised_gaps_are_near_the_true_ones_that_the_guide_quotes():
    results = quiet(api.fit, ROOT / "specs" / "survey_imputed.yaml", SAMPLE, report=False)
    request = {"over": SAMPLE, "by": "sex", "contrast": ("education=high", "education=low"), "draws": 100}
    table = quiet(api.expectancy, results, at=65, until=110, **request)
    gaps = table.query("profile_values == 'difference' and from_state == 'marginal' and in_state == 'healthy'")
    people = pd.read_csv(SAMPLE)
    truth = [true_gap(people[people["sex"] == sex], sex == "female") for sex in ("male", "female")]
    assert truth == pytest.approx([3.3, 3.9], abs=0.05)
    assert ((gaps["estimate"] - truth).abs() < 2 * gaps["std_error"]).all()
