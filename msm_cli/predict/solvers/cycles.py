"""The cycles of a semi-Markov model, many at once: each is one of the people whom `Cohorts` follows on one grid."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from msm_cli.arrays import Ints
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.predict.solvers.accuracy import Approximation, corrected, difference
from msm_cli.predict.solvers.cell_grid import ACCURACY, DRAW_ACCURACY, FIRST_CELLS, ROUNDING, suit_even_cells
from msm_cli.predict.solvers.cohorts import Cohorts, extrapolated
from msm_cli.predict.solvers.interface import Flows, OccupancyFunction
from msm_cli.refining import Attempt, refine, successive

FEWEST_CYCLES = 4
CYCLES_AT_ONCE = 45  # with the most cells below, this bounds the memory
CELLS = (4, 8, 16, 32, 64, 128)
CAUTION = 1000  # on fewer cells than a single span starts with, answers must agree this many times better


def cycles_to_solve_together(fitted: Fitted, person: CovariateTable, spans: Stretches) -> list[Ints]:
    """Groups of the spans. There are none unless all are equally long."""
    length = spans.length[0]
    are_cycles = len(spans) >= FEWEST_CYCLES and length > 0 and np.ptp(spans.length) <= ROUNDING * length
    if not are_cycles:
        return []
    suitable = np.flatnonzero(suit_even_cells(fitted, person, spans))
    return [suitable[first : first + CYCLES_AT_ONCE] for first in range(0, len(suitable), CYCLES_AT_ONCE)]


def solve_together(fitted: Fitted, person: CovariateTable, flows: Flows, cycles: Stretches) -> OccupancyFunction | None:
    """None if some cycle needs more cells than all can be given."""
    cycles = Stretches.of(cycles.row, cycles.start, cycles.length, cycles.duration)  # each its own owner

    def cohorts(n_cells: int) -> Cohorts:
        edges = np.linspace(0, cycles.length[0], n_cells + 1)
        halvings = (n_cells // FIRST_CELLS).bit_length() - 1
        return Cohorts(fitted.model, person, fitted.values, flows, cycles, edges, fineness=max(halvings + 2, 1))

    def approximations() -> Iterator[Approximation]:
        for coarse, fine in itertools.pairwise(map(cohorts, CELLS)):
            last_edge = np.array([len(coarse.edges) - 1])
            occupancy = flows.averaged(extrapolated(coarse, fine, last_edge), cycles.start)
            yield Approximation(occupancy, occupancy(fitted.free[None]))

    def attempts() -> Iterator[Attempt[Approximation]]:
        error = partial(difference, model=fitted.model, flows=flows)
        for fewest_cells, attempt in zip(CELLS, successive(approximations(), error), strict=False):
            yield replace(attempt, error=CAUTION * attempt.error) if fewest_cells < FIRST_CELLS else attempt

    refined = refine(attempts(), ACCURACY, DRAW_ACCURACY)
    if refined.best.error > ACCURACY:
        return None
    assert refined.rough
    return corrected(refined.rough.coarser, refined.best.version, flows)
