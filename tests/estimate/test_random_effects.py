"""`{random: centre}`, against a model of survival whose likelihood and predictions can be written down."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2, norm

from msm_cli import api

pytestmark = pytest.mark.filterwarnings("ignore::msm_cli.errors.MsmWarning")

CENTRES = 20
MOVE = "well -> dead"
RANDOM = {"random": "centre"}


def spec_with(covariates=("x", RANDOM), move=None, **blocks):
    return {
        "states": {"well": 1, "dead": 2},
        "data": {"exact_entry": ["dead"]},
        "transitions": {MOVE: {"covariates": list(covariates), **(move or {})}},
    } | blocks


def lives(effects):
    rng = np.random.default_rng(3)
    centre = np.arange(400) % CENTRES
    x = rng.integers(0, 2, len(centre))
    death = rng.exponential(np.exp(1.5 - 0.4 * x - effects[centre]))
    return pd.DataFrame({"centre": centre, "x": x, "time": death.clip(max=4), "state": 1 + (death < 4)})


def as_rows(people):
    ends = people.rename_axis("id").reset_index()
    return pd.concat([ends.assign(time=0.0, state=1), ends]).sort_values("id", kind="stable")


@pytest.fixture(scope="module")
def people():
    return lives(np.random.default_rng(1).normal(0, 0.6, CENTRES))


@pytest.fixture(scope="module")
def fit(people, tmp_path_factory):
    folder = tmp_path_factory.mktemp("random") / "fit"
    api.fit(spec_with(), as_rows(people), output=folder, report=False)
    return api.load(folder)


def laplace(people, sd):
    """The REML criterion, the mode and its covariance, for what is a Poisson regression."""
    design = np.column_stack([np.ones(len(people)), people["x"], np.eye(CENTRES)[people["centre"]]])
    died = people["state"].to_numpy() - 1
    penalty = np.diag([0, 0, *[sd**-2] * CENTRES])
    theta = np.zeros(design.shape[1])
    for _ in range(25):
        mean = people["time"].to_numpy() * np.exp(design @ theta)
        information = design.T * mean @ design + penalty
        theta += np.linalg.solve(information, design.T @ (died - mean) - penalty @ theta)
    deviance = -2 * (died @ design @ theta - mean.sum()) + theta @ penalty @ theta
    criterion = deviance + np.linalg.slogdet(information).logabsdet + 2 * CENTRES * np.log(sd)
    return criterion, theta, np.linalg.inv(information)


def test_the_fit_is_laplaces(people, fit):
    best = minimize_scalar(lambda sd: laplace(people, sd)[0], bounds=(0.05, 3))
    _, theta, covariance = laplace(people, best.x)
    [effect] = fit.summary["random"]
    assert effect["sd"] == pytest.approx(best.x, abs=1e-3)
    assert list(fit.estimates["term"][2:]) == [f"centre({level})" for level in range(CENTRES)]
    np.testing.assert_allclose(fit.estimates["estimate"], theta, atol=1e-3)
    np.testing.assert_allclose(fit.estimates["std_error"], np.sqrt(np.diag(covariance)), rtol=2e-3)

    def excess(sd):
        return laplace(people, sd)[0] - best.fun - chi2.ppf(0.95, 1)

    # Ours is the profile of a quadratic approximation.
    ends = [brentq(excess, 0.05, best.x), brentq(excess, best.x, 3)]
    assert [effect["lower"], effect["upper"]] == pytest.approx(ends, rel=0.03)


def survival(fit, time, centre=None):
    """At x = 1."""
    estimates = fit.estimates.set_index("term")["estimate"]
    log_rate = estimates["intercept"] + estimates["x"]
    if centre is not None:
        return np.exp(-time * np.exp(log_rate + estimates[f"centre({centre})"]))
    sd = fit.summary["random"][0]["sd"]
    return quad(lambda z: norm.pdf(z) * np.exp(-time * np.exp(log_rate + sd * z)), -9, 9)[0]


def alive(table):
    from_well = table[table.get("from_state", table["to_state"]) == "well"]
    return from_well.query("to_state == 'well'")["estimate"].to_numpy()


@pytest.mark.parametrize(("given", "centre"), [({}, None), ({"centre": "new"}, None), ({"centre": 7}, 7)])
def test_a_prediction_is_for_the_named_centre_or_a_new_one(fit, given, centre):
    table = api.predict(fit, 0, 5, covariates={"x": 1, **given}, draws=0)
    assert alive(table) == pytest.approx(survival(fit, 5, centre), abs=1e-6)
    assert ("averaged" in table["profile_values"][0]) == (centre is None)


def test_a_misspelt_centre_is_refused(fit):
    with pytest.raises(api.InputError, match="no level 77"):
        api.predict(fit, 0, 5, covariates={"x": 1, "centre": 77})


def test_standardising_over_known_and_unseen_centres(fit):
    with pytest.warns(api.MsmWarning, match="1 subject has a centre that the fit never saw"):
        table = api.predict(fit, 0, 5, over=pd.DataFrame({"x": 1, "centre": [7, 3, 77]}), draws=0)
    expected = np.mean([survival(fit, 5, centre) for centre in (7, 3, None)])
    assert alive(table) == pytest.approx(expected, abs=1e-6)


def test_a_forecast_in_an_unseen_centre_learns_from_the_history(fit):
    rows = as_rows(pd.DataFrame({"centre": [7, 77], "x": 1, "time": 3.0, "state": 1}))
    with pytest.warns(api.MsmWarning, match="never saw"):
        table = api.forecast(fit, rows, 2, draws=0)
    assert alive(table) == pytest.approx([survival(fit, 2, 7), survival(fit, 5) / survival(fit, 3)], abs=1e-6)


def test_identical_centres_give_the_fit_without_them(people):
    one = people[:40]
    rows = as_rows(pd.concat([one.assign(centre=centre) for centre in range(10)], ignore_index=True))
    results = api.fit(spec_with(), rows)
    plain = api.fit(spec_with(["x"]), rows)
    assert [notice["code"] for notice in results.summary["notices"]] == ["random_effect_vanishes"]
    assert results.summary["random"][0]["lower"] == 0
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(results.estimates[columns][:2], plain.estimates[columns], atol=1e-4)


def test_a_stiff_spline_gives_the_sd_of_a_straight_line(people):
    rows = as_rows(people)
    straight = api.fit(spec_with(move={"hazard": "gompertz"}), rows)
    stiff = api.fit(spec_with(move={"hazard": {"form": "spline", "size": 4, "lambda": 1e7}}), rows)
    assert stiff.summary["random"][0]["sd"] == pytest.approx(straight.summary["random"][0]["sd"], abs=2e-3)
    assert len(stiff.summary["splines"]) == 1


def test_a_shared_effect_is_simulated_and_recovered():
    move = {"covariates": [RANDOM], "values": {"intercept": -1.5, "sd(centre)": 0.7}}
    spec = {
        "states": {"well": 1, "dead": 2, "lost": 3},
        "data": {"exact_entry": ["dead", "lost"]},
        "transitions": {MOVE: move, "well -> lost": move},
        "constraints": [{"equal": "centre"}],
        "simulate": {
            "subjects": 1500,
            "covariates": {"centre": {"levels": 50}},
            "visits": [3],
        },
    }
    [effect] = api.fit(spec, api.simulate(spec)).summary["random"]
    assert effect["target"] == "well -> dead, well -> lost"
    assert 0.4 < effect["lower"] < 0.7 < effect["upper"] < 1.1


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (spec_with(data={"exact_entry": ["dead"], "cluster": "x"}), "one by one"),
        (spec_with(["centre:x", RANDOM]), "cannot be a covariate too"),
        (spec_with([{"random": "id"}]), "frailty"),
        (spec_with(move={"effects": "time"}), "multiplies the hazard"),
        (spec_with(constraints=[{"fix": "centre", "value": 0}]), "cannot be fixed"),
    ],
)
def test_what_cannot_go_with_it_is_refused(people, spec, message):
    with pytest.raises(api.InputError, match=message):
        api.fit(spec, as_rows(people))


def test_the_sd_is_that_of_the_highest_maximum_whatever_the_start():
    """From the wrong way round, the first maximum has the random effect on the move back."""
    rng = np.random.default_rng(2)
    subject = np.arange(200)
    chance_of_falling = 1 - np.exp(-0.3 * np.exp(rng.normal(0, 0.8, 10)[subject % 10]))
    is_poor = rng.random(200) < 0.2
    visits = []
    for time in range(6):
        visits.append(pd.DataFrame({"id": subject, "time": time, "y": rng.normal(np.where(is_poor, 0, 3))}))
        is_poor = is_poor ^ (rng.random(200) < np.where(is_poor, 0.25, chance_of_falling))
    data = pd.concat(visits).sort_values("id", kind="stable").assign(centre=lambda rows: rows["id"] % 10)

    def from_means(good, poor):
        start = {"y in good": {"intercept": good}, "y in poor": {"intercept": poor}}
        spec = {
            "states": {"good": None, "poor": None},
            "transitions": {"good -> poor": {"covariates": [RANDOM]}, "poor -> good": {}},
            "outcomes": {"y": {"family": "normal", "start": start}},
            "initial_state": {},
        }
        return api.fit(spec, data, jobs=1)

    right = from_means(3, 0)
    overruled = from_means(0, 3)
    (effect,) = overruled.summary["random"]
    assert effect["sd"] == pytest.approx(right.summary["random"][0]["sd"], abs=2e-3)
    assert effect["sd"] == pytest.approx(overruled.fitted.lambdas[0] ** -0.5)
    listed = overruled.tables["maxima"]["minus2loglik"]
    assert listed.iloc[0] == pytest.approx(overruled.summary["minus2loglik"], abs=0.02)
