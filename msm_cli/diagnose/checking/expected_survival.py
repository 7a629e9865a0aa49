"""The survival that the life table alone gives the subjects: the mean of exp(-the integral of its hazard).

Everyone counts for the whole time, as in the mean fitted curve beside which it is drawn (Ederer's first method).
"""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.design import design
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches, cut_at_table_rows

CELLS = 200  # of time. The integral is exact at their edges
SUBJECTS_AT_ONCE = 1000
MOST_SUBJECTS = 5000  # of a larger group, an even sample serves


@dataclass(frozen=True)
class ExpectedSurvival:
    times: Floats  # since the first row
    survival: Floats

    def at(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.survival)


def expected_survival(model: Model, panel: Panel, subjects: Ints, end: float) -> ExpectedSurvival | None:
    """From these subjects' first rows. None unless a life table gives a hazard of death."""
    graph = model.graph
    moves = (graph.moves[graph.labels.index(label)] for label in model.spec.using_life_table())
    if not any(target in graph.members(graph.absorbing) for _, target in moves):
        return None
    subjects = subjects[:: 1 + len(subjects) // MOST_SUBJECTS]
    times = np.linspace(0.0, end, CELLS + 1)
    total = np.zeros(CELLS)
    for block in np.array_split(subjects, np.ceil(len(subjects) / SUBJECTS_AT_ONCE)):
        total += panel.weight[block] @ np.exp(-_cumulative_hazards(model, panel, panel.starts[block], times))
    return ExpectedSurvival(times, np.append(1.0, total / panel.weight[subjects].sum()))


def _cumulative_hazards(model: Model, panel: Panel, rows: Ints, times: Floats) -> Floats:
    """[row, cell]: up to the end of each cell."""
    table = model.hazards.life_table
    assert table is not None
    covariates = CovariateTable(model.spec, panel.columns)
    cells = Stretches.of(
        row=np.repeat(rows, CELLS),
        start=(panel.time[rows, None] + times[:-1]).ravel(),
        length=np.tile(np.diff(times), len(rows)),
    )
    pieces = cut_at_table_rows(model.hazards, covariates, cells)
    [log_hazard] = design([table], covariates, pieces.points(model.spec.time.origin, pieces.length / 2))
    by_cell = np.bincount(pieces.owner, np.exp(log_hazard) * pieces.length, len(cells))
    return by_cell.reshape(len(rows), CELLS).cumsum(axis=1)
