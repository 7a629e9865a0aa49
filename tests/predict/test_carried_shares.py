"""With many states, people's shares are carried through time with no matrices. scipy's ODE solver is the truth."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.predict.solvers import solver_for
from msm_cli.predict.solvers.stretch_matrices import MANY_STATES
from msm_cli.spec.load import load_spec

DEAD = MANY_STATES
EFFECT = 0.7


@pytest.mark.parametrize("slope", [0.0, 0.3])
@pytest.mark.parametrize("log_rate", [-0.5, 4.0, 9.0], ids=["slow", "in several steps", "too fast to carry"])
def test_shares_solve_the_forward_equation(log_rate, slope):
    intercepts = {(state, DEAD): -3 + state / 5 for state in range(DEAD)}
    intercepts |= {(state, state + 1): -0.3 for state in range(DEAD - 1)}
    intercepts |= {(1, 0): log_rate, (5, 4): -1.0}
    in_time = {"slope": slope} if slope else {}
    transitions = {
        f"s{old} -> s{new}": {"values": {"intercept": intercept, "x": EFFECT} | in_time}
        for (old, new), intercept in intercepts.items()
    }
    defaults = {"hazard": "gompertz" if slope else "exponential", "covariates": ["x"]}
    states = [f"s{state}" for state in range(DEAD + 1)]
    spec = {"states": states, "data": {"exact_entry": []}, "defaults": defaults, "transitions": transitions}
    fitted = Fitted.from_values(load_spec(spec))
    generator = np.zeros((DEAD + 1, DEAD + 1))
    for move, intercept in intercepts.items():
        generator[move] = np.exp(intercept)
    generator -= np.diag(generator.sum(axis=1))

    x = np.array([0.0, 1.0])
    starts = np.array([0.0, 2.0])
    first_shares = np.zeros((2, DEAD + 1))
    first_shares[0, 0] = 1
    first_shares[1, [1, 6]] = 0.1, 0.2  # as for one copy of a subject
    people = Stretches.of(np.arange(2), starts, np.full(2, 6.0))
    curves = solver_for(fitted).follow(CovariateTable(fitted.spec, {"x": x}), people, first_shares, np.array([0.1]))

    for person in range(2):

        def transposed(elapsed, shares, person=person):
            return generator.T * np.exp(EFFECT * x[person] + slope * (starts[person] + elapsed))

        options = {"method": "LSODA", "jac": transposed, "t_eval": curves.knots, "rtol": 1e-9, "atol": 1e-12}
        truth = solve_ivp(lambda t, shares: transposed(t, shares) @ shares, (0, 6), first_shares[person], **options)
        assert curves.shares[person] == pytest.approx(truth.y.T, abs=1e-5 if slope else 1e-8)
