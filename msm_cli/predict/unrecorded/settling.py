"""Choosing the grid of frailties for a prediction: the first whose results a finer and wider one confirms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.notices import Notice
from msm_cli.predict.averaging.errors import error_at_estimate, error_in_draws
from msm_cli.predict.estimands.estimand import Estimand
from msm_cli.predict.population import Population
from msm_cli.predict.solvers.accuracy import INACCURATE
from msm_cli.predict.unrecorded.copy_grid import N_LEVELS
from msm_cli.predict.unrecorded.known import is_averaged
from msm_cli.refining import refine, successive

MEMBERS_TRIED = 3  # the error depends on the frailty's spread far more than on who they are
ACCURACY = 2e-5  # as a share of a result
SOLVER_SLACK = 10  # the error of a solver is absolute, and so a larger share of a small result
DRAW_ACCURACY = 0.01  # as a share of the draws' spread
POOR_DRAWS = 0.1  # likewise, an error that deserves a warning


@dataclass(frozen=True)
class _OnGrid:
    level: int
    amounts: Floats  # [trial, ...]


def with_grid_settled(estimand: Estimand, population: Population, trials: Floats) -> tuple[Population, list[Notice]]:
    """trials[trial, parameter or input] are the estimate and then a few draws."""
    heterogeneity = estimand.model.heterogeneity
    if not (heterogeneity and heterogeneity.is_quadrature and is_averaged(estimand.model, population.covariates)):
        return population, []
    rows = np.flatnonzero(population.weights)
    weights = np.zeros(len(population.weights))
    weights[rows[np.linspace(0, len(rows) - 1, MEMBERS_TRIED).astype(np.int64)]] = 1.0

    def ever_finer() -> Iterator[_OnGrid]:
        for level in range(N_LEVELS):
            members = replace(population, weights=weights, level=level).members()
            terms = [member.weight * estimand.amounts(member).function(trials) for member in members]
            yield _OnGrid(level, np.sum(terms, axis=0))

    def shortfall(fine: _OnGrid, coarse: _OnGrid) -> float:
        """1 if the two only just agree. They cannot agree more closely than the solver does with itself."""
        at_estimate = error_at_estimate(estimand, coarse.amounts, fine.amounts)
        in_draws = error_in_draws(estimand, coarse.amounts, fine.amounts)
        return max(at_estimate / max(ACCURACY, SOLVER_SLACK * estimand.solver.accuracy), in_draws / DRAW_ACCURACY)

    last = refine(successive(ever_finer(), shortfall), tolerance=1.0).best
    if last.error <= 1:
        return replace(population, level=last.coarser.level), []
    return replace(population, level=last.version.level), _inaccuracy_notices(estimand, last.coarser, last.version)


def _inaccuracy_notices(estimand: Estimand, coarse: _OnGrid, fine: _OnGrid) -> list[Notice]:
    at_estimate = error_at_estimate(estimand, coarse.amounts, fine.amounts)
    in_draws = error_in_draws(estimand, coarse.amounts, fine.amounts)
    if at_estimate <= INACCURATE and in_draws <= POOR_DRAWS:
        return []
    text = (
        f"The frailty's sd is too large, or too uncertain, to average over it accurately: results may be out by "
        f"{at_estimate:.1%}, and the ends of intervals by a further {in_draws:.2f} standard errors."
    )
    return [Notice("inaccurate_frailty_average", text)]
