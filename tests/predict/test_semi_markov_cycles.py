"""Cycles that are solved together, against quadrature and against each cycle alone."""

import numpy as np
import pytest
from models import quiet
from scipy.integrate import quad

from msm_cli import api
from msm_cli.predict.solvers import cycles


def illness_death(shape, **more):
    in_state = {"intercept": -1, "log_shape": np.log(shape)}
    transitions = {
        "well -> ill": {"hazard": "gompertz", "values": {"intercept": -2, "slope": 0.1}},
        "well -> dead": {"values": {"intercept": -3}},
        "ill -> dead": {"hazard": "weibull", "clock": "time_in_state", "values": in_state},
    }
    return {"states": ["well", "ill", "dead"], "data": {"exact_entry": ["dead"]}, "transitions": transitions} | more


def well_to_ill(start, end, shape):
    def falls_ill_and_survives(onset):
        leaving = np.exp(-2) * (np.exp(0.1 * onset) - np.exp(0.1 * start)) / 0.1 + np.exp(-3) * (onset - start)
        return np.exp(-leaving - 2 + 0.1 * onset - np.exp(-1) * (end - onset) ** shape)

    return quad(falls_ill_and_survives, start, end, epsabs=1e-12)[0]


@pytest.mark.parametrize(("shape", "tolerance"), [(2.0, 2e-8), (0.7, 2e-5)])
@pytest.mark.parametrize("cells", [cycles.CELLS, (4, 8, 16)], ids=["usual", "too few for the pole"])
def test_cycles_match_quadrature(shape, tolerance, cells, monkeypatch):
    monkeypatch.setattr(cycles, "CYCLES_AT_ONCE", 4)
    monkeypatch.setattr(cycles, "CELLS", cells)
    table = quiet(api.predict, illness_death(shape), 3, cycle=0.25, cycles=6, time_in_state=2)
    found = table.query("from_state == 'well' and to_state == 'ill'")
    expected = [well_to_ill(start, start + 0.25, shape) for start in 3 + 0.25 * np.arange(6)]
    assert found["estimate"].to_numpy() == pytest.approx(expected, abs=tolerance)
    staying = table.query("from_state == 'ill' and to_state == 'ill'")["estimate"]
    assert staying.to_numpy() == pytest.approx(np.exp(-np.exp(-1) * (2.25**shape - 2**shape)), abs=tolerance)


def test_cycles_with_draws_are_those_of_each_cycle_alone():
    design = {"subjects": 300, "visits": {"every": 1, "until": 6}}
    spec = illness_death(2.0, simulate=design)
    fit = quiet(api.fit, spec, api.simulate(spec))
    together = quiet(api.predict, fit, 0, cycle=0.5, cycles=5, draws=20).query("from_time == 1.5")
    alone = quiet(api.predict, fit, 1.5, 2.0, draws=20)
    columns = ["estimate", "lower", "upper"]
    assert together[columns].to_numpy() == pytest.approx(alone[columns].to_numpy(), abs=1e-6)
