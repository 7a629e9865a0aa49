"""Entries, first times and the parts of a gap, against scipy's solvers and against simulated lives."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg

from msm_cli import api
from msm_cli.api.specs import read_spec
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.facts import DataFacts
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.predict import gap_parts, quantities
from msm_cli.predict.decomposition import decompose
from msm_cli.predict.estimands.expectancies import Expectancies
from msm_cli.predict.population import Population
from msm_cli.predict.request import CheckedRequest, Request

pytestmark = pytest.mark.filterwarnings("ignore:.*Up to .* are still", "ignore:.*just entered")

STATES = ["well", "ill", "dead"]
LABELS = ["well -> ill", "well -> dead", "ill -> well", "ill -> dead"]
SOURCES = [0, 0, 1, 1]
TARGETS = [1, 2, 0, 2]
INTERCEPTS = np.array([-2.0, -3.5, -1.0, -2.0])
SLOPES = np.array([0.05, 0.08, -0.04, 0.06])
EFFECTS = np.array([0.6, 0.0, -0.5, 0.4])  # of x
END = 15
GAP = {"contrast": ["x=1", "x=0"], "decompose": True}


def recovery(slopes=SLOPES, duration_effect=None, **blocks):
    transitions = {}
    for label, intercept, slope, effect in zip(LABELS, INTERCEPTS, slopes, EFFECTS, strict=True):
        values = {"intercept": float(intercept), "slope": float(slope), "x": float(effect)}
        transitions[label] = {"hazard": "gompertz", "covariates": ["x"], "values": values}
    if duration_effect is not None:
        transitions["ill -> well"]["covariates"].append("time_in_state")
        transitions["ill -> well"]["values"]["time_in_state"] = duration_effect
    return {"states": STATES, "data": {"exact_entry": ["dead"]}, "transitions": transitions, **blocks}


def with_covariance(spec):
    model = Model(read_spec(spec), DataFacts())
    free = model.require_values("This test")
    return Fitted(model, free, 1e-4 * np.eye(len(free)))


def generator(rates):
    matrix = np.zeros((3, 3))
    matrix[SOURCES, TARGETS] = rates
    return matrix - np.diag(matrix.sum(axis=1))


def by_ode(start, discount=0.0, active=1.0):
    """At x = 1: the final shares, the years in each state, and the entries to each."""

    def slopes(time, numbers):
        shares = numbers[:3]
        rates = np.exp(INTERCEPTS + SLOPES * time + EFFECTS) * active
        entering = np.bincount(TARGETS, shares[SOURCES] * rates)
        worth = np.exp(-discount * time)
        return np.concatenate([shares @ generator(rates), worth * shares, worth * entering])

    solved = integrate.solve_ivp(slopes, (0, END), [*start, *np.zeros(6)], rtol=1e-10, atol=1e-12)
    return solved.y[:, -1].reshape(3, 3)


def column(table, name="estimate", **keys):
    return table.loc[(table[list(keys)] == pd.Series(keys)).all(axis=1), name].to_numpy()


# A duration effect of 0 sends a Markov model through the semi-Markov solver.
both_solvers = pytest.mark.parametrize("duration_effect", [None, 0.0], ids=["markov", "semi-markov"])


@both_solvers
@pytest.mark.parametrize("until_first", [[], ["ill"]])
def test_discounted_entries_and_years_match_an_ode(duration_effect, until_first):
    spec = recovery(duration_effect=duration_effect)
    asked = {"covariates": {"x": 1}, "start": {"well": 0.7, "ill": 0.3}, "discount": 0.03, "until_first": until_first}
    active = np.array([STATES[source] not in until_first for source in SOURCES])
    _, years, entries = by_ode([0.7, 0.3, 0], 0.03, active)

    counted = api.expectancy(spec, 0, END, entries=True, **asked)
    np.testing.assert_allclose(column(counted, from_state="marginal"), entries, rtol=5e-5, atol=1e-12)
    total = years[0] if until_first else years[:2].sum()
    lived = api.expectancy(spec, 0, END, **asked)
    assert column(lived, from_state="marginal", in_state="total") == pytest.approx(total, rel=5e-5)


@both_solvers
@pytest.mark.parametrize("state", ["ill", "dead"])
def test_the_mean_time_of_entry_matches_an_ode(duration_effect, state):
    table = api.predict(recovery(duration_effect=duration_effect), 0, [0, END], ever=state, covariates={"x": 1})
    active = np.array([STATES[source] != state for source in SOURCES])
    step = 1e-4  # the mean of T is minus the derivative of log E exp(-rT), at r = 0
    earlier, later = [by_ode([1, 0, 0], rate, active)[2, STATES.index(state)] for rate in (-step, step)]
    at_once, by_the_end = column(table, "mean_time", from_state="well")
    assert np.isnan(at_once)
    assert by_the_end == pytest.approx(np.log(earlier / later) / (2 * step), rel=5e-5)


def test_the_mean_time_has_the_interval_of_its_draws():
    fitted = with_covariance(recovery())

    def from_well(name, **request):
        request = Request(changes={"x": 1}, draws=39, **request)
        return column(quantities.probabilities(fitted, request, 0, [END], ever=["ill"]).table, name, from_state="well")

    draws = from_well("mean_time", keep_draws=True)
    assert from_well("mean_time_lower") == pytest.approx(draws.min())
    assert from_well("mean_time_upper") == pytest.approx(draws.max())


def test_a_semi_markov_model_with_recovery_matches_simulated_lives(tmp_path):
    design = {"covariates": {"x": {"shares": {1: 1.0}}}, "visits": {"at": [END]}, "follow_up": END}
    spec = recovery(duration_effect=-0.7, simulate=design)
    spec["data"]["censored"] = {99: "alive"}
    n_people = 10_000
    api.simulate(spec, subjects=n_people, seed=1, paths=tmp_path / "paths.csv")
    stays = pd.read_csv(tmp_path / "paths.csv").query("from_time < @END")
    entries = stays.query("from_time > 0")

    def assert_is_mean(predicted, sample):
        assert predicted == pytest.approx(sample.mean(), abs=3.5 * sample.sem())

    asked = {"covariates": {"x": 1}}
    counted = api.expectancy(spec, 0, END, entries=True, **asked)
    for state in STATES:
        by_person = entries[entries["state"] == state].groupby("subject").size()
        everyone = by_person.reindex(stays["subject"].unique(), fill_value=0)
        assert_is_mean(column(counted, from_state="well", in_state=state), everyone)
    for state in ["ill", "dead"]:
        first_times = entries[entries["state"] == state].groupby("subject")["from_time"].min()
        table = api.predict(spec, 0, END, ever=state, **asked)
        assert_is_mean(column(table, "mean_time", from_state="well"), first_times)
    healthy = api.expectancy(spec, 0, END, until_first="ill", **asked)
    first_stays = stays.groupby("subject")["to_time"].first().clip(upper=END)
    assert_is_mean(column(healthy, from_state="well", in_state="total"), first_stays)


def exact_parts(discount, share_ill):
    """[state, source], for constant hazards: quadrature of the exact derivative of Van Loan's exponential."""
    first, second = [np.array([1 - share, share, 0]) for share in share_ill]

    def derivatives(u):
        rates = np.exp(INTERCEPTS + u * EFFECTS)
        block = END * np.block([[generator(rates) - discount * np.eye(3), np.eye(3)], [np.zeros((3, 6))]])
        directions = [END * linalg.block_diag(generator(one), np.zeros((3, 3))) for one in np.diag(rates * EFFECTS)]
        mix = second + u * (first - second)
        by_hazard = [mix @ linalg.expm_frechet(block, direction)[1][:3, 3:5] for direction in directions]
        return np.array([*by_hazard, (first - second) @ linalg.expm(block)[:3, 3:5]]).T

    return integrate.fixed_quad(lambda nodes: np.stack([derivatives(u) for u in nodes], axis=-1), 0, 1, n=6)[0]


@pytest.mark.parametrize(("duration_effect", "tolerance"), [(None, 1e-5), (0.0, 5e-4)], ids=["markov", "semi-markov"])
def test_the_parts_match_exact_derivatives(duration_effect, tolerance):
    mix = {"states": ["well", "ill"], "covariates": ["x"], "values": {"ill": {"intercept": -1, "x": 1}}}
    spec = recovery(np.zeros(4), duration_effect, initial_state=mix)
    table = api.expectancy(spec, 0, END, discount=0.03, **GAP)
    exact = exact_parts(0.03, share_ill=[0.5, 1 / (1 + np.e)])
    for state, parts in zip(STATES, exact, strict=False):
        np.testing.assert_allclose(column(table, from_state="marginal", in_state=state), parts, atol=tolerance)
    assert list(table["source"][:5]) == [*LABELS, "start"]
    assert not column(table, source="well -> dead").any()
    assert not column(table, source="start", from_state="ill").any()


@pytest.mark.parametrize(
    ("duration_effect", "question"),
    [(None, {}), (-0.7, {}), (None, {"entries": True}), (None, {"one_stay": True}), (None, {"until_first": ["ill"]})],
)
def test_the_parts_add_up_to_the_contrast_in_every_draw(duration_effect, question):
    fitted = with_covariance(recovery(duration_effect=duration_effect))
    request = Request(contrast=GAP["contrast"], draws=3, keep_draws=True)
    whole = quantities.expectancies(fitted, request, [0], END, **question).table
    parts = quantities.expectancies(fitted, request, [0], END, decomposed=True, **question)
    sums = parts.table.groupby(["draw", "from_state", "in_state"], sort=False)["estimate"].sum()
    np.testing.assert_allclose(sums, column(whole, profile_values="difference"), atol=1e-12)
    assert "inaccurate_decomposition" not in [notice.code for notice in parts.warnings]


def test_transitions_with_equal_hazards_have_parts_of_their_own():
    spec = recovery()
    spec["transitions"]["well -> dead"] = spec["transitions"]["ill -> dead"]
    written_twice = api.expectancy(spec, 0, END, **GAP)
    spec["transitions"]["ill -> dead"] = {"equals": "q(well, dead)"}
    shared = api.expectancy(spec, 0, END, **GAP)
    np.testing.assert_allclose(shared["estimate"], written_twice["estimate"], atol=1e-7)
    assert column(shared, source="ill -> dead").all()


def test_too_few_gauss_points_are_noticed(monkeypatch):
    monkeypatch.setattr(gap_parts, "GAUSS_POINTS", (1, 2))
    request = Request(contrast=["x=12", "x=-12"], draws=0)
    prediction = quantities.expectancies(with_covariance(recovery()), request, [0], END, decomposed=True)
    assert "inaccurate_decomposition" in [notice.code for notice in prediction.warnings]


def parts_for(first, second):
    """Between two populations of two rows, with weights 3 and 1. `first` and `second` are their columns."""
    spec = recovery()
    spec["transitions"]["well -> ill"]["covariates"].append("z")
    spec["transitions"]["well -> ill"]["values"]["z"] = 0.8
    fitted = with_covariance(spec)
    populations = []
    for name, columns in {"A": first, "B": second}.items():
        table = {key: np.broadcast_to(np.array(value, float), 2) for key, value in columns.items()}
        populations.append(Population(name, name, CovariateTable(fitted.spec, table), np.array([3.0, 1.0]), ("x", "z")))
    predictor = CheckedRequest(fitted, Request(contrast=["A", "B"], draws=0), populations=populations)
    return decompose(predictor, Expectancies(predictor.solver, np.zeros(1), END)).table["estimate"]


def test_a_population_has_the_weighted_mean_of_its_members_parts():
    both, first, second = [parts_for({"x": 1, "z": z}, {"x": 0, "z": z}) for z in ([0, 1], 0, 1)]
    assert not np.allclose(first, second)
    np.testing.assert_allclose(both, 0.75 * first + 0.25 * second, atol=1e-9)


def test_populations_with_different_members_are_refused():
    with pytest.raises(api.InputError, match="same people on both sides"):
        parts_for({"x": 1, "z": [0, 1]}, {"x": 0, "z": [0, 2]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decompose": True}, "Name them with"),
        ({"stay": True, "entries": True}, "two questions"),
        ({"stay": True, "until_first": "ill"}, "no effect"),
        ({"until_first": ["well", "ill"]}, "nothing to count"),
        ({"until_first": "sick"}, "no state sick"),
    ],
)
def test_questions_that_mean_nothing_are_refused(options, message):
    with pytest.raises(api.InputError, match=message):
        api.expectancy(recovery(), 0, END, covariates={"x": 1}, **options)


def test_the_plot_of_the_parts_names_each_source(tmp_path):
    api.expectancy(recovery(), 0, END, plot=tmp_path / "parts.svg", **GAP)
    drawn = (tmp_path / "parts.svg").read_text(encoding="utf-8")
    assert "the parts of x=1" in drawn
    assert "from ill" in drawn


def test_a_large_population_is_decomposed_when_its_members_differ_only_on_the_second_side():
    spec = recovery(derive={"xz": "x * z"})
    spec["transitions"]["well -> ill"]["covariates"].append("xz")
    spec["transitions"]["well -> ill"]["values"]["xz"] = 0.8
    people = pd.DataFrame({"subject": range(100), "time": 0, "state": 1, "z": np.linspace(0, 1, 100) ** 3})
    backwards = api.expectancy(spec, 0, END, over=people, contrast=["x=0", "x=1"], decompose=True)
    whole = api.expectancy(spec, 0, END, over=people, contrast=GAP["contrast"])
    gaps = column(backwards, "difference", source="start")
    np.testing.assert_allclose(gaps, -column(whole, profile_values="difference"), atol=1e-4)
