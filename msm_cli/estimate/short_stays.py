"""Visits that are too far apart to tell how a hazard changes with the time in state.

If most stays begin and end between two visits, the records show little but the share of time in the state. Hazards of
many shapes give the same share.
"""

from collections.abc import Iterator

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.model import Model
from msm_cli.notices import Notice

SHORT = 1 / 3  # of the median time between visits: a mean stay that is too short
SAMPLED = 50  # intervals, at whose covariates mean stays are found
LONGEST = 10.0  # times between visits, at which a stay is cut short
STEPS = 100
CROWDING = 4  # the power by which steps crowd towards entry, where a hazard may be infinite


def about_short_stays(model: Model, panel: Panel, free: Floats) -> Iterator[Notice]:
    graph = model.graph
    rows = panel.interval_rows
    gaps = np.diff(panel.time)[rows]
    ends_at_a_visit = (gaps > 0) & ~panel.jump[rows + 1] & ~panel.continuous[rows + 1]
    if not ends_at_a_visit.any():
        return
    gap = float(np.median(gaps[ends_at_a_visit]))
    entered_unseen = graph.successors(graph.everything) & ~model.spec.exact_entry
    for state in graph.members(duration_states(model.spec) & entered_unseen):
        its_rows = rows[panel.possible[rows] >> state & 1 == 1]
        its_rows = its_rows if len(its_rows) else rows
        sample = its_rows[:: 1 + len(its_rows) // SAMPLED]
        stay = float(np.median(_mean_stays(model, panel, free, state, sample, LONGEST * gap)))
        if stay < SHORT * gap:
            yield Notice(
                "visits_too_far_apart",
                f"A stay in {graph.states[state]} lasts about {stay:.2g} on average, and visits are {gap:.2g} apart. "
                "Most stays then pass unseen, so how its hazards change with `time_in_state` rests on their assumed "
                "form more than on the data. Compare a fit in which they do not.",
            )


def _mean_stays(model: Model, panel: Panel, free: Floats, state: int, rows: Ints, longest: float) -> Floats:
    """[row]: the integral of the chance of staying, under the hazards at that row, by the midpoint rule."""
    edges = longest * np.linspace(0, 1, STEPS + 1) ** CROWDING
    widths = np.diff(edges)
    durations = np.tile(edges[1:] - widths / 2, len(rows))
    points = points_at(model.spec, np.repeat(rows, STEPS), np.repeat(panel.time[rows + 1], STEPS), durations)
    hazards = model.hazards
    with np.errstate(all="ignore"):
        columns = hazards.design(CovariateTable(model.spec, panel.columns), points)
        logs = hazards.log_hazards(model.parameters.expand(free), columns)[model.states.source == state]
        masses = np.exp(logs).sum(axis=0).reshape(len(rows), STEPS) * widths
        return np.nan_to_num(np.exp(masses / 2 - np.cumsum(masses, axis=1))) @ widths
