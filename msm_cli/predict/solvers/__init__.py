"""From hazards to transition probabilities and expected stays. Only this package knows whether a model is Markov."""

import math

from msm_cli.callers import option
from msm_cli.errors import require
from msm_cli.model.fitted import Fitted
from msm_cli.predict.solvers.interface import Solver
from msm_cli.predict.solvers.markov import MarkovSolver
from msm_cli.predict.solvers.semi_markov import SemiMarkovSolver


def solver_for(fitted: Fitted, time_in_state: float | None = None, piece: float | None = None) -> Solver:
    """`time_in_state` has been spent in the starting state. With `piece`, hazards are constant for that long."""
    if time_in_state is not None:
        require(0 <= time_in_state < math.inf, f"{option('--time-in-state')} must be 0 or more.")
    if piece is not None:
        require(0 < piece < math.inf, f"{option('--piece')} must be a positive length of time.")

    spec = fitted.spec
    if spec.semi_markov or spec.states_with_timed_rewards:
        what = "semi-Markov models" if spec.semi_markov else "rewards that depend on the time in state"
        require(piece is None, f"{option('--piece')} is not available for {what}. Leave it out.")
        return SemiMarkovSolver(fitted, time_in_state)
    require(
        not time_in_state,
        f"{option('--time-in-state')} has no effect: no hazard of this model depends on it. Leave it out.",
    )
    return MarkovSolver(fitted, piece)
