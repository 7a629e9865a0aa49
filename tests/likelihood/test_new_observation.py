"""A kind of observation from outside the package needs one class and one line in the registry."""

from dataclasses import replace

import numpy as np
import pytest
from models import fit, quiet
from scipy.special import expit, logit

from msm_cli import api
from msm_cli.model.observations.observation import Emission, Observation
from msm_cli.model.observations.registry import OBSERVATIONS

SPEC = {
    "states": {"well": 1, "dead": 2},
    "data": {"exact_entry": ["dead"]},
    "missing": {"codes": [-1], "model": "at_random"},
    "transitions": {"well -> dead": {"values": {"intercept": -2.0}}},
    "simulate": {"subjects": 400, "visits": {"every": 1, "until": 5}},
}


class Absence(Observation):
    """Every later visit is missed with one probability, whatever the state."""

    part = quantity = title = "absence"
    block = "missing"
    switch = ("missing", "model")

    @classmethod
    def is_wanted(cls, spec):
        return spec.missing.model == "at_random"

    @classmethod
    def predictor_counts(cls, spec, facts):
        return {("missing", "covariates"): 1}

    @classmethod
    def given_values(cls, spec):
        return {"anyone": {"intercept": logit(0.3)}}

    @classmethod
    def sentences(cls, spec):
        yield from ()

    def targets(self, facts):
        return {"anyone": ()}

    def applies_to(self, rows):
        return ~rows.first & (rows.missed | rows.at_visit)

    def emission(self, values, designs, rows):
        chance = expit(self.linear(values, designs)[0])
        probability = np.tile(np.where(rows.missed, chance, 1 - chance), (self.n_states, 1))
        return Emission(probability, lambda posterior: [rows.missed - chance])

    def draw(self, values, truth, rows, rng):
        absent = rng.random(len(truth.state)) < expit(values[self.span])
        return replace(rows, missed=absent & rows.at_visit & ~rows.first)

    def comparable_predictors(self, values, designs, names, smaller):
        return {"anyone": self.linear(values, designs)[0]}


@pytest.fixture
def registered():
    OBSERVATIONS.append(Absence)
    yield
    OBSERVATIONS.remove(Absence)


def test_it_is_simulated_and_fitted(registered):
    data = quiet(api.simulate, SPEC)
    visits = data[(data["time"] > 0) & (data["state"] != 2)]
    share = (visits["state"] == -1).mean()
    assert share == pytest.approx(0.3, abs=0.04)

    estimates = fit(SPEC, data, report=False).estimates.set_index("part")
    assert estimates.loc["absence", "estimate"] == pytest.approx(logit(share), abs=1e-4)
    binomial_error = (len(visits) * share * (1 - share)) ** -0.5
    assert estimates.loc["absence", "std_error"] == pytest.approx(binomial_error, rel=1e-3)
