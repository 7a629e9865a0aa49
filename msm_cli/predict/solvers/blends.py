"""Someone part of the way between two people, for splitting the gap between their predictions.

    log q_k = (1 - u_k) log q_k(origin) + u_k log q_k(goal),  with a u_k for each transition k, on each of its arrows.

A solver takes a `Blend` as it takes any person. Each draw may then carry its u, in columns after the free parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.checked_columns import checked_columns
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.fitted import Fitted
from msm_cli.model.inputs import coefficients_in, draw_width
from msm_cli.model.model import Model

HALFWAY = 0.5  # the u of a draw that carries none, and so the one for which a mesh is refined


@dataclass(frozen=True, kw_only=True)
class Blend(CovariateTable):
    """Its own covariates are those of the origin."""

    origin: CovariateTable
    goal: CovariateTable
    n_free: int  # the parameters and inputs in a draw, before its u

    @classmethod
    def between(cls, origin: CovariateTable, goal: CovariateTable, fitted: Fitted) -> "Blend":
        return cls(
            origin.spec, origin.table, origin.mixtures, origin=origin, goal=goal, n_free=draw_width(fitted.model)
        )

    def split(self, draws: Floats, n_transitions: int) -> tuple[Floats, Floats, Floats]:
        """free[draw, parameter], u[draw, transition], and the u[draw] of the starting mix, which comes last."""
        free = draws[:, : self.n_free]
        u = draws[:, self.n_free :]
        if not u.size:
            u = np.full((len(draws), n_transitions + 1), HALFWAY)
        return free, u[:, :-1], u[:, -1]


def people_in(person: CovariateTable) -> list[CovariateTable]:
    """Those whose jumps and steep hazards a mesh must respect."""
    return [person.origin, person.goal] if isinstance(person, Blend) else [person]


def log_hazards_at(model: Model, person: CovariateTable, points: Points) -> Callable[[Floats], Floats]:
    """From draws to log hazards, as [draw, arrow, point]."""
    if not isinstance(person, Blend):
        columns = checked_columns(model, person, points)
        return lambda free: model.hazards.log_hazards(coefficients_in(model, free), columns)

    of_origin = log_hazards_at(model, person.origin, points)
    of_goal = log_hazards_at(model, person.goal, points)

    def blended(draws: Floats) -> Floats:
        free, u, _ = person.split(draws, model.states.n_transitions)
        origin = of_origin(free)
        goal = of_goal(free)
        gap = np.subtract(goal, origin, out=np.zeros_like(origin), where=goal != origin)  # both may be infinite
        return origin + u[:, model.states.transition, None] * gap

    return blended
