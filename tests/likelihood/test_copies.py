"""The sum over copies, against quadrature with scipy's expm and against mixtures of plain likelihoods."""

import numpy as np
import pytest
from scipy.special import logsumexp, roots_hermitenorm, softmax
from scipy.stats import norm

from msm_cli import api
from msm_cli.errors import InputError
from tests import mixtures
from tests.models import ROOT, assert_gradient, fit, histories, likelihood_at_values, quiet

NODES, WEIGHTS = roots_hermitenorm(60)
KEPT = np.abs(NODES) < 7
NODES = NODES[KEPT]
WEIGHTS = WEIGHTS[KEPT] / WEIGHTS.sum()
LOADINGS = np.array([1.0, 0.5, -0.4, 0.0])
LOADED = {"well -> ill": 1, "well->dead": 0.5, "ill -> well": "estimate"}


@pytest.fixture(scope="module")
def data():
    frame = mixtures.frail_cohort(16, seed=3, visits=4, entry=2)
    assert set(frame.groupby("id")["state"].first()) == {1, 2}
    return frame


def frailty(first_state, log_sd=-0.3, **terms):
    values = {"subject": {"log_sd": log_sd, **terms}, "ill -> well": {"loading": LOADINGS[2]}}
    return mixtures.model_at_values(frailty={"transitions": LOADED, "first_state": first_state, "values": values})


def decode(spec, data, **options):
    return quiet(api.decode, fit(spec | {"fit": {"max_iterations": 0}}, data), data, **options)


def selected(weights, shifts, rows):
    """The weights among those who were well at time 0, and are in their first state now."""
    first = rows.iloc[0]
    reached = mixtures.probabilities(mixtures.generators(shifts, first["x"]), first["time"])[
        :, 0, int(first["state"]) - 1
    ]
    return weights * reached / (weights @ reached)


def assert_matches(spec, data, expected, tolerance=1e-5):
    likelihood, free = likelihood_at_values(spec, data)
    np.testing.assert_allclose(likelihood.by_subject(free)[0], expected, atol=tolerance, rtol=0)
    assert_gradient(likelihood, free)


@pytest.mark.parametrize("treatment", ["independent", "shift", {"healthy_at": 0}])
def test_a_frailty_is_integrated_over_the_whole_subject(data, treatment):
    mean_if_ill = 0.6 if treatment == "shift" else 0.0
    expected = []
    for _, rows in data.groupby("id"):
        shifts = np.outer(mean_if_ill * (rows["state"].iloc[0] == 2) + np.exp(-0.3) * NODES, LOADINGS)
        weights = selected(WEIGHTS, shifts, rows) if isinstance(treatment, dict) else WEIGHTS
        expected.append(np.log(weights @ mixtures.likelihood_of_copies(rows, shifts)))
    terms = {"first_state(ill)": mean_if_ill} if mean_if_ill else {}
    assert_matches(frailty(treatment, **terms), data, expected)


def test_three_classes_whose_shares_depend_on_a_covariate_and_the_first_state(data):
    log_odds = np.array([[0, 0, 0], [-0.4, 0.6, 0.9], [0.2, -0.5, 0.3]])
    terms = ("intercept", "x", "first_state(ill)")
    values = {f"class {number}": dict(zip(terms, log_odds[number - 1].tolist(), strict=True)) for number in (2, 3)}
    block = {"number": 3, "transitions": ["ill -> dead", "well -> ill"], "covariates": ["x"], "first_state": "shift"}
    spec = mixtures.model_at_values(classes=block | {"values": values})
    spec["transitions"]["well -> ill"]["values"] |= {"class(2)": 1.0, "class(3)": -0.7}
    spec["transitions"]["ill -> dead"]["values"] |= {"class(2)": 0.3, "class(3)": 0.8}
    shifts = np.array([[0, 0, 0, 0], [1.0, 0, 0, 0.3], [-0.7, 0, 0, 0.8]])
    expected = []
    for _, rows in data.groupby("id"):
        weights = softmax(log_odds @ [1, rows["x"].iloc[0], rows["state"].iloc[0] == 2])
        expected.append(np.log(weights @ mixtures.likelihood_of_copies(rows, shifts)))
    assert_matches(spec, data, expected, tolerance=1e-8)


def test_nobody_who_starts_ill_is_a_stayer_and_no_stayer_takes_the_slow_way(data):
    block = {"stayers": "well -> ill", "first_state": {"healthy_at": 0}, "values": {"class 2": {"intercept": -0.5}}}
    spec = mixtures.model_at_values(classes=block)
    shifts = np.array([[0, 0, 0, 0], [-np.inf, 0, 0, 0]])
    terms = np.array(
        [
            selected(softmax([0, -0.5]), shifts, rows) * mixtures.likelihood_of_copies(rows, shifts)
            for _, rows in data.groupby("id")
        ]
    )
    assert_matches(spec, data, np.log(terms.sum(axis=1)), tolerance=1e-8)
    likelihood, free = likelihood_at_values(spec, data)
    assert likelihood.evaluate(free).rescued == 0
    posterior = decode(spec, data, subjects=True)
    np.testing.assert_allclose(posterior["p_class_2"], terms[:, 1] / terms.sum(axis=1), atol=1e-8)


def test_a_wide_frailty_is_refined_and_its_outer_nodes_are_not_rescued():
    data = mixtures.frail_cohort(12, seed=5, visits=12)
    spec = mixtures.model_at_values(frailty={"values": {"subject": {"log_sd": 0.7}}})
    likelihood, free = likelihood_at_values(spec, data, slack=0.1)
    assert likelihood.batches[0].level > 0
    assert likelihood.evaluate(free).rescued == 0  # though the last node's rates are 22,000 times the middle one's

    grid = np.linspace(-6, 3, 91)
    shifts = np.outer(np.exp(0.7) * grid, np.ones(4))
    terms = np.array(
        [0.1 * norm.pdf(grid) * mixtures.likelihood_of_copies(rows, shifts) for _, rows in data.groupby("id")]
    )
    assert likelihood.value(free) == pytest.approx(np.log(terms.sum(axis=1)).sum(), abs=1e-3)
    posterior = decode(spec, data, subjects=True)
    np.testing.assert_allclose(posterior["frailty"], terms @ shifts[:, 0] / terms.sum(axis=1), atol=5e-3)


def test_a_history_that_underflows_in_every_class_is_rescued():
    data = histories([(0, 1), (1, 1)], x=[0])
    spec = mixtures.model_at_values(
        np.array([-700.0, 0, 0, 0]), classes={"stayers": "ill -> dead", "values": {"class 2": {"intercept": 0}}}
    )
    data.loc[1, "state"] = 2
    likelihood, free = likelihood_at_values(spec, data)
    shifts = np.array([[-30, 0, 0, 0], [-30, 0, 0, -np.inf]])
    assert likelihood.value(free) == pytest.approx(np.log(mixtures.likelihood_of_copies(data, shifts).mean()) - 670)


def with_misclassification(spec, data):
    values = {"well as ill": {"intercept": -2.0}}
    return spec | {"misclassification": {"states": {"well": ["ill"]}, "first_state": "certain", "values": values}}, data


def with_missed_visits(spec, data):
    is_missed = (data["time"] == 4) & (data["id"] % 2 == 0)
    values = {"well": {"intercept": 2.0}, "ill": {"intercept": 1.0}}
    return spec | {"missing": {"model": "selection", "values": values}}, data.assign(
        state=data["state"].mask(is_missed)
    )


def with_outcome(spec, data):
    values = {"y in well": {"intercept": 0, "log_sd": 0}, "y in ill": {"intercept": 1, "log_sd": 0.2}}
    y = np.random.default_rng(1).normal(data["state"] - 1)
    outcomes = {"y": {"family": "normal", "values": values}}
    return spec | {"outcomes": outcomes}, data.assign(y=np.where(data["state"] < 3, y, np.nan))


def with_life_table(spec, data):
    table = {"file": str(ROOT / "data_samples" / "life_table_like.csv"), "age": "age", "by": ["sex"], "rate": "mx"}
    spec["transitions"]["ill -> dead"]["life_table"] = "add"
    return spec | {"life_table": table, "derive": {"age": "70 + time"}}, data.assign(sex="f")


def with_weibull_and_equals(spec, data):
    spec["transitions"]["well -> ill"]["hazard"] = "weibull"
    spec["transitions"]["well -> ill"]["values"]["log_shape"] = 0.3
    spec["transitions"]["ill -> dead"] = {"equals": "2 * q(well, dead)"}
    return spec, data


def with_unknown_onsets(spec, data):
    del spec["transitions"]["ill -> well"]
    spec["transitions"]["ill -> dead"] |= {"hazard": "gompertz", "clock": "time_in_state"}
    spec["transitions"]["ill -> dead"]["values"]["slope"] = 0.2
    return spec | {"onset": {"healthy_at": 0}}, data.assign(state=data.groupby("id")["state"].cummax())


@pytest.mark.parametrize(
    "feature",
    [
        with_misclassification,
        with_missed_visits,
        with_outcome,
        with_life_table,
        with_weibull_and_equals,
        with_unknown_onsets,
    ],
)
def test_two_classes_mix_the_plain_models_of_each(data, feature):
    plain = [feature(mixtures.model_at_values(shift), data) for shift in (0.0, 0.8)]
    by_class = [likelihood.by_subject(free)[0] for likelihood, free in (likelihood_at_values(*each) for each in plain)]
    terms = np.log(softmax([0, -0.3]))[:, None] + by_class
    classes = {"number": 2, "first_state": "independent", "values": {"class 2": {"intercept": -0.3}}}
    spec, rows = feature(mixtures.model_at_values(classes=classes), data)
    for transition in spec["transitions"].values():
        transition.get("values", {})["class(2)"] = 0.8
    assert_matches(spec, rows, logsumexp(terms, axis=0))

    decoded = [decode(*each) for each in plain]
    share = softmax(terms, axis=0)[:, decoded[0].groupby("subject", sort=False).ngroup()]
    averaged = share[0] * decoded[0]["p_ill"] + share[1] * decoded[1]["p_ill"]
    mixed = decode(spec, rows)
    np.testing.assert_allclose(mixed["p_ill"], averaged, atol=1e-4)
    paths = np.where(share[0] > share[1], decoded[0]["most_likely"], decoded[1]["most_likely"])
    assert mixed["most_likely"].tolist() == paths.tolist()


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"frailty": {}}, "start in different states"),
        ({"frailty": {"first_state": {"healthy_at": 2}}}, "cannot follow from being in well"),
        ({"frailty": {"first_state": "guess"}}, "independent"),
        ({"frailty": {"transitions": {"well -> ill": "estimate"}}}, "One loading must be a number"),
        ({"frailty": {"transitions": ["well -> il"]}}, "not a transition"),
        ({"frailty": {}, "classes": {"number": 2}}, "either 'frailty' or 'classes'"),
        ({"classes": {"number": 2, "stayers": "well -> ill"}}, "and not both"),
        ({"classes": {"number": 2, "covariates": ["class"]}}, "Derive another name"),
        ({"classes": {"number": 2, "start": {"class 3": {"intercept": 0}}}}, "class 3 has no coefficients"),
    ],
)
def test_what_cannot_be_meant_is_refused(data, blocks, message):
    with pytest.raises(InputError, match=message):
        quiet(api.fit, mixtures.model(**blocks), data, jobs=1)
