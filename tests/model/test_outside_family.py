"""A hazard family from outside the package works in every command. The architecture page shows the first one."""

import numpy as np
import pytest
from model.log_quadratic import LogQuadratic
from scipy import integrate, special, stats

from msm_cli import api
from msm_cli.model.hazards.family import CurvedFamily, HazardFamily
from msm_cli.model.hazards.registry import FAMILIES, registered
from msm_cli.spec.fields import Number, key
from msm_cli.spec.hazard_blocks import Hazard
from msm_cli.spec.json_schema import json_schema
from msm_cli.spec.load import load_spec

TRUTH = {"intercept": -3.0, "slope": 0.6, "curvature": -0.06, "x": 0.5}


def survival_spec(hazard, values=None):
    transition = {"hazard": hazard, "covariates": ["x"]}
    if values:
        transition["values"] = values
    return {
        "states": {"well": 1, "dead": 2},
        "data": {"exact_entry": ["dead"]},
        "transitions": {"well -> dead": transition},
        "profiles": {"unexposed": {"x": 0}},
        "intervals": {"draws": 20},
        "simulate": {
            "subjects": 3000,
            "covariates": {"x": {"shares": {"0": 0.5, "1": 0.5}}},
            "visits": {"every": 2, "until": 10},
        },
    }


def survival_by_quadrature(time, intercept, slope, curvature):
    cumulative, _ = integrate.quad(lambda t: np.exp(intercept + slope * t + curvature * t**2), 0, time)
    return np.exp(-cumulative)


def predicted_survival(model, times):
    table = api.predict(model, 0, times, draws=0)
    return table.query("from_state == 'well' and to_state == 'well'")["estimate"].to_numpy()


def assert_recovers(results, truth):
    estimates = results.estimates.set_index("term")
    assert results.summary["converged"]
    assert list(estimates.index) == list(truth)
    for term, value in truth.items():
        assert abs(estimates.loc[term, "estimate"] - value) < 3 * estimates.loc[term, "std_error"]


@pytest.fixture(scope="module", autouse=True)
def with_log_quadratic():
    with registered(LogQuadratic):
        yield


@pytest.fixture(scope="module")
def data():
    return api.simulate(survival_spec("logquadratic", TRUTH))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("outside") / "results"


@pytest.fixture(scope="module")
def results(data, folder):
    return api.fit(survival_spec("logquadratic"), data, output=folder)


def test_simulated_deaths_follow_the_hazard(data):
    last_rows = data.query("x == 0").groupby("id").last()
    for time in (3, 6, 9):
        expected = survival_by_quadrature(time, TRUTH["intercept"], TRUTH["slope"], TRUTH["curvature"])
        survivors = int((last_rows["time"] > time).sum())
        assert stats.binomtest(survivors, len(last_rows), expected).pvalue > 0.001


def test_fit_recovers_the_truth(results):
    assert_recovers(results, TRUTH)


def test_predictions_from_the_saved_fit_agree_with_quadrature(results, folder):
    intercept, slope, curvature, _ = results.estimates["estimate"]
    expected = [survival_by_quadrature(time, intercept, slope, curvature) for time in (1, 5, 10)]
    assert predicted_survival(folder, [1, 5, 10]) == pytest.approx(expected, abs=1e-6)


def test_compare_finds_gompertz_nested_in_it(results, data):
    gompertz = api.fit(survival_spec("gompertz"), data, report=False)
    statistic = gompertz.summary["minus2loglik"] - results.summary["minus2loglik"]
    [p_value] = api.compare(gompertz, results)["p_value"].dropna()
    assert p_value == pytest.approx(stats.chi2.sf(statistic, df=1), rel=1e-6, abs=0)
    assert 0 < p_value < 1e-6


def test_report_describes_it(results, folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "curvature" in page
    assert "The baseline hazard was logquadratic" in page.replace("-", "")


class Seasonal(HazardFamily):
    """log q = intercept + amplitude * cos(2π t / period). It has a key of its own."""

    class Settings(Hazard):
        period: Number = key("The length of a cycle.", 1.0)

    name = "seasonal"
    terms = ("intercept", "amplitude")

    def columns(self, t):
        return np.cos(2 * np.pi * t / self.settings.period)[None]


def test_a_family_brings_its_own_keys():
    spec = {
        "states": ["a", "b", "c"],
        "data": {"exact_entry": []},
        "defaults": {"values": {"intercept": 0, "amplitude": 1}},
        "transitions": {
            "a -> b": {"hazard": {"form": "seasonal", "period": 4}},
            "b -> c": {"hazard": "seasonal"},
        },
    }
    with registered(Seasonal):
        assert api.hazards(spec, 2)["estimate"].to_numpy() == pytest.approx(np.exp([-1, 1]))
        keys = json_schema()["$defs"]["Hazard"]["properties"]
        assert "period" in keys
        assert "seasonal" in keys["form"]["enum"]
        with pytest.raises(api.InputError, match="Expected a number"):
            load_spec(survival_spec({"form": "seasonal", "period": "long"}))
        with pytest.raises(api.InputError, match="Unknown key 'period'"):
            load_spec(survival_spec({"form": "gompertz", "period": 4}))


def test_the_registry_is_left_as_it_was():
    families = dict(FAMILIES)
    schema = json_schema()
    with registered(Seasonal):
        load_spec(survival_spec("seasonal"))
    assert families == FAMILIES
    assert json_schema() == schema
    with pytest.raises(api.InputError, match="Expected one of exponential, gompertz"):
        load_spec(survival_spec("seasonal"))
    with pytest.raises(ValueError, match="already"), registered(FAMILIES["weibull"]):
        pass


class Burr(CurvedFamily):
    """S = (1 + (t / scale)^shape)^-power. It is curved, and has three parameters but one column."""

    name = "burr"
    terms = ("log_scale", "log_shape", "log_power")

    def curve(self, parameters, log_t):
        log_scale, log_shape, log_power = np.moveaxis(parameters, -1, 0)[..., None]
        z = np.exp(log_shape) * (log_t - log_scale)
        by_z = special.expit(-z)
        log_hazard = log_power + log_shape - log_t + special.log_expit(z)
        return [log_hazard, -by_z * np.exp(log_shape), 1 + by_z * z, np.ones_like(z)]

    def start(self, rate, typical):
        return [-np.log(rate), 0.0, 0.0]


def test_a_curved_family():
    truth = {"log_scale": np.log(3), "log_shape": np.log(2.5), "log_power": np.log(0.5), "x": 0.5}
    with registered(Burr):
        spec = survival_spec("burr", truth)
        expected = stats.burr12(c=2.5, d=0.5, scale=3).sf([1, 5, 12])
        assert predicted_survival(spec, [1, 5, 12]) == pytest.approx(expected, abs=1e-6)
        assert_recovers(api.fit(survival_spec("burr"), api.simulate(spec), report=False), truth)
