"""Refusing a simulation that would not fit in memory, which holds each planned row and each move, seen or not.

The moves are counted in a small pilot cohort. It has its own random numbers, and so changes no result.
"""

from collections.abc import Callable

import numpy as np

from msm_cli import limits
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.model.observations.multinomial import draw_category
from msm_cli.model.segments import Stretches
from msm_cli.parallel.streams import Stream
from msm_cli.simulate.first_rows import first_state_shares
from msm_cli.simulate.trajectories import MORE_MOVES_FOR_A_ROW, MOST_MOVES, Process, Trajectories
from msm_cli.spec.schema import Spec

PILOT_SUBJECTS = 200  # enough to tell the number of moves within a small factor


def too_many_moves(
    spec: Spec, subjects: int, planned: int, pilot: Callable[[np.random.Generator], Trajectories]
) -> str | None:
    """What to say if the moves would take these planned rows over the limit. `pilot` draws the pilot's paths."""
    most_moves = subjects * MOST_MOVES + planned * MORE_MOVES_FOR_A_ROW
    if planned + most_moves <= limits.MAX_SIMULATED_ROWS:
        return None
    paths = pilot(Stream.PILOT.generator(spec.seed))
    moves = len(paths.time) / PILOT_SUBJECTS - 1  # a path's first row is its start
    if paths.prompts is not None:
        moves += len(paths.prompts.time) / PILOT_SUBJECTS
    rows = planned + subjects * moves
    if rows <= limits.MAX_SIMULATED_ROWS:
        return None
    return (
        f"Each of {subjects:,} subjects moves about {moves:,.1f} times, which makes about {rows:,.0f} rows; "
        f"the limit is {limits.MAX_SIMULATED_ROWS:,}. Check the hazards and the unit of time, or use fewer subjects."
    )


def check_size_like(fitted: Fitted, panel: Panel) -> None:
    """For a copy of a study's design. The pilot keeps each subject's first covariates until their last row."""
    followed = np.flatnonzero(panel.last_rows > panel.first_rows)

    def pilot(rng: np.random.Generator) -> Trajectories:
        chosen = rng.choice(followed, PILOT_SUBJECTS)
        rows = panel.first_rows[chosen]
        start = panel.time[rows]
        length = panel.time[panel.last_rows[chosen]] - start
        state = draw_category(first_state_shares(fitted, panel, rows).T, rng)
        covariates = CovariateTable(fitted.spec, panel.columns)
        process = Process(fitted.model, fitted.values, covariates, planned_rows=np.diff(panel.starts)[chosen])
        return process.follow(Stretches.of(rows, start, length, 0.0), state, rng)

    message = too_many_moves(fitted.spec, len(followed), len(panel.time), pilot)
    if message:
        raise InputError(message)
