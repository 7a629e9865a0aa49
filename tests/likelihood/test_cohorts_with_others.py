"""The likelihood by cohorts beside the other parts of a model, against the Markov likelihood at shapes of 1."""

import numpy as np
import pandas as pd
import pytest

from msm_cli.estimate.posterior import with_priors
from msm_cli.likelihood.stays.cohort_likelihood import CohortLikelihood
from tests.models import assert_gradient, fit, histories, likelihood_at_values

INTERCEPTS = {"well -> ill": -1.2, "well -> dead": -3.0, "ill -> well": -0.7, "ill -> dead": -1.8}
DATA = {"exact_entry": ["dead"], "censored": {99: "alive"}}
SUBJECTS = [
    [(0, 1), (1.1, 2), (2, 99), (3.2, 1), (3.9, 3)],
    [(0, 2), (0.8, 2), (2.1, 99), (3, 99), (4, 1), (5.1, 2)],
    [(0, 1), (1, 1), (3.5, 2), (3.6, 3)],
]


def specs(**more):
    """With constant hazards, and with Weibull stays of shape 1."""
    constant = {label: {"values": {"intercept": value}} for label, value in INTERCEPTS.items()}
    timed = {
        label: {"hazard": "weibull", "clock": "time_in_state", "values": {"intercept": value, "log_shape": 0.0}}
        for label, value in INTERCEPTS.items()
    }
    common = {"states": {"well": 1, "ill": 2, "dead": 3}, "data": DATA} | more
    return common | {"transitions": constant}, common | {"transitions": timed, "onset": {"first_row_is_entry": True}}


def with_outcomes(frame, folder):
    values = {"y in well": {"intercept": 0.0, "log_sd": 0.1}, "y in ill": {"intercept": 1.0, "log_sd": -0.2}}
    frame["y"] = np.where(frame["state"] == 3, np.nan, np.cos(frame.index))
    return specs(outcomes={"y": {"family": "normal", "values": values}})


def with_selection(frame, folder):
    frame["state"] = frame["state"].replace(99, -1)
    values = {"well": {"intercept": 1.5}, "ill": {"intercept": 0.3}}
    return specs(missing={"codes": [-1], "model": "selection", "values": values})


def with_a_life_table(frame, folder):
    ages = np.arange(50, 80)
    pd.DataFrame({"age": ages, "mx": 0.02 * 1.3 ** (ages - 60.0)}).to_csv(folder / "table.csv", index=False)
    frame["age0"] = 60.4 + 0.7 * frame["id"]
    table = {"file": str(folder / "table.csv"), "age": "age", "rate": "mx"}
    both = specs(derive={"age": "age0 + time"}, life_table=table)
    for spec in both:
        spec["transitions"]["well -> dead"] = {"life_table": "only"}
        spec["transitions"]["ill -> dead"]["life_table"] = "add"
    return both


def with_weights(frame, folder):
    frame["w"] = 0.5 + frame["id"]
    return specs(data=DATA | {"weight": "w"})


def with_a_prior(frame, folder):
    return specs(priors=[{"term": "intercept", "normal": [-1, 0.5]}])


@pytest.mark.parametrize("feature", [with_outcomes, with_selection, with_a_life_table, with_weights, with_a_prior])
def test_value_and_gradient(feature, tmp_path):
    frame = histories(*SUBJECTS)
    markov_spec, spec = feature(frame, tmp_path)
    markov, markov_free = likelihood_at_values(markov_spec, frame)
    cohorts, free = likelihood_at_values(spec, frame, slack=3e-3)
    assert isinstance(cohorts, CohortLikelihood)
    assert with_priors(cohorts).value(free) == pytest.approx(with_priors(markov).value(markov_free), abs=2e-5)

    elsewhere = free + 0.3 * np.cos(np.arange(len(free)))  # where no shape is 1
    assert_gradient(cohorts, elsewhere)
    objective = with_priors(cohorts)
    step = 1e-5 * np.sin(1 + np.arange(len(free)))
    difference = (objective.value(elsewhere + step) - objective.value(elsewhere - step)) / 2
    assert objective.evaluate(elsewhere).gradient @ step == pytest.approx(difference, rel=1e-5)


def test_metropolis_draws_from_the_posterior(monkeypatch):
    """One rate is free, so its posterior can be summed on a grid from the Markov likelihood."""
    monkeypatch.setattr("msm_cli.estimate.uncertainty.metropolis.WARM_UP", 0)  # 50 steps are left
    frame = histories(*SUBJECTS)
    others = [
        {"fix": "intercept", "transitions": [label], "value": value}
        for label, value in INTERCEPTS.items()
        if label != "well -> ill"
    ]
    markov_spec, spec = specs(
        constraints=others, priors=[{"term": "intercept", "transitions": ["well -> ill"], "normal": [-1, 1]}]
    )
    spec["constraints"] = [*others, {"fix": "log_shape", "value": 0}]
    spec["intervals"] = {"method": "metropolis", "draws": 160}
    draws = fit(spec, frame, seed=1).fitted.metropolis[:, 0]

    markov, _ = likelihood_at_values(markov_spec, frame)
    grid = np.linspace(-5, 3, 81)
    density = np.exp([with_priors(markov).value(np.array([value])) for value in grid])
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    assert draws.mean() == pytest.approx(mean, abs=0.25 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.2)
