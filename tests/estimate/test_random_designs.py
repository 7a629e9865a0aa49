"""`{random: centre}` with weights, with the bootstrap and with hidden states."""

import numpy as np
import pytest

from msm_cli import api
from tests.estimate.test_random_effects import CENTRES, RANDOM, as_rows, lives, spec_with
from tests.models import coefficient, fit, quiet
from tests.outcome_examples import hidden_spec, without_values

WEIGHTED = spec_with(data={"exact_entry": ["dead"], "weight": "w"})


@pytest.fixture(scope="module")
def people():
    return lives(np.random.default_rng(1).normal(0, 0.6, CENTRES))


def sd(results):
    return results.summary["random"][0]["sd"]


def test_subjects_of_next_to_no_weight_change_nothing(people):
    is_kept = people.index < 200
    weighted = fit(WEIGHTED, as_rows(people.assign(w=np.where(is_kept, 7.0, 1e-8))))
    kept = fit(spec_with(), as_rows(people[is_kept]))
    assert sd(weighted) == pytest.approx(sd(kept), abs=1e-3)
    np.testing.assert_allclose(weighted.estimates["estimate"], kept.estimates["estimate"], atol=1e-3)


def test_the_noise_of_weights_is_not_taken_for_differences():
    """The centres are alike. Those with the larger scores have the larger weights, which no rescaling allows for."""
    alike = lives(np.zeros(CENTRES))
    rng = np.random.default_rng(2)
    is_extreme = (alike["time"] < 0.5) | (alike["time"] == 4)
    chance = np.where(is_extreme, 0.25, 1.0)
    samples = [alike.assign(w=1 / chance)[rng.random(len(alike)) < chance] for _ in range(4)]
    assert np.median([sd(fit(WEIGHTED, as_rows(sample))) for sample in samples]) < 0.15


@pytest.mark.parametrize("kind", ["percentile", "bca", "studentised"])
def test_the_bootstrap_allows_for_other_centres(people, kind):
    """Resampling subjects alone would give a covariate of the centres well under half of its standard error."""
    spec = spec_with(["x", "urban", RANDOM], bootstrap={"replicates": 100, "type": kind})
    table = fit(spec, as_rows(people.assign(urban=people["centre"] % 2))).estimates[:3]
    np.testing.assert_allclose(table["boot_std_error"], table["std_error"], rtol=0.25)
    np.testing.assert_allclose(table["boot_upper"] - table["boot_lower"], table["upper"] - table["lower"], rtol=0.3)


def test_centres_are_found_behind_hidden_states():
    spec = hidden_spec(subjects=400)
    spec["transitions"]["good -> poor"] = {"covariates": [RANDOM], "values": {"intercept": -1.5, "sd(centre)": 0.7}}
    spec["simulate"]["covariates"]["centre"] = {"levels": 15}
    results = fit(without_values(spec), quiet(api.simulate, spec))
    effect = results.summary["random"][0]
    assert 0 < effect["lower"] < 0.7 < effect["upper"]
    assert coefficient(results, "y in poor", "intercept")["estimate"] == pytest.approx(65, abs=2)
