"""Anyone's log-hazards in each draw; and the blend by which the gap between two people's predictions is split:

log q_k = (1 - u_k) log q_k(origin) + u_k log q_k(goal),  with a u_k for each transition k, on each of its arrows.

Each draw may carry its u, in columns after the parameters and the inputs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.blends import Blend, part_way
from msm_cli.model.checked_columns import checked_columns
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.inputs import coefficients_in, draw_width
from msm_cli.model.model import Model
from msm_cli.predict.unrecorded.known import with_known_shifts

HALFWAY = 0.5  # the u of a draw that carries none, and so the one for which a mesh is refined


def log_hazards_at(model: Model, person: CovariateTable, points: Points) -> Callable[[Floats], Floats]:
    """From draws to log hazards, as [draw, arrow, point]."""
    if not isinstance(person, Blend):
        columns = checked_columns(model, person, points)

        def log_hazards(draws: Floats) -> Floats:
            values = coefficients_in(model, draws)
            return with_known_shifts(model.hazards.log_hazards(values, columns), model, values, person, points.row)

        return log_hazards
    of_parts = [log_hazards_at(model, part, points) for part in person.parts]
    return lambda draws: person.blended([of_part(draws) for of_part in of_parts], points, draws)


@dataclass(frozen=True, kw_only=True)
class GapBlend(Blend):
    """Its parts are the origin and the goal."""

    model: Model

    @classmethod
    def between(cls, origin: CovariateTable, goal: CovariateTable, model: Model) -> "GapBlend":
        return cls(origin.spec, origin.table, origin.mixtures, parts=(origin, goal), model=model)

    def u_in(self, draws: Floats | None) -> Floats:
        """[draw, source]: each transition's, and then that of the starting mix."""
        width = draw_width(self.model)
        if draws is None or draws.shape[1] <= width:
            return np.full((1, self.model.states.n_transitions + 1), HALFWAY)
        return draws[:, width:]

    def blended(self, of_parts: Sequence[Floats], points: Points, draws: Floats | None) -> Floats:
        origin, goal = of_parts
        return part_way(origin, goal, self.u_in(draws)[:, self.model.states.transition, None])


def people_in(person: CovariateTable) -> Sequence[CovariateTable]:
    """Those whose steep hazards a mesh must respect: it must serve for every u."""
    return person.parts if isinstance(person, GapBlend) else [person]
