"""Whether the likelihood is higher at the far end of a shape's range than at the maximum that was found.

With few events, a generalised gamma's likelihood can dip and then rise again as Q grows, towards a distribution with a
longest possible time. The maximum in between is the more useful estimate, so it is kept, with a warning.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.maxima import SAME
from msm_cli.estimate.optimise import LOOSE, Maximum, maximise
from msm_cli.model.model import Model
from msm_cli.notices import Notice

VAGUE = 0.6  # a standard error. A shape that is known better than this is far less likely at its edges
LONGEST_STEP = 1.5  # in the shape, so that each climb starts near its top
HOPELESS = 3.0  # in log L: a profile that has fallen this far is not followed further
MOST_ITERATIONS = 25  # of each climb. One that is cut short can only understate the height


def higher_edges(maximum: Maximum, model: Model, covariance: Floats | None) -> Iterator[Notice]:
    if covariance is None or not maximum.converged:
        return
    for hazard in model.hazards.own:
        for term, edge in hazard.family.edges:
            coefficient = hazard.span.start + hazard.family.terms.index(term)
            for index in np.flatnonzero(model.parameters.spread[coefficient]).tolist():  # none, if it is fixed
                is_within_edges = abs(maximum.free[index]) < abs(edge)
                if not (is_within_edges and covariance[index, index] > VAGUE**2):
                    continue
                gain = _profile_at(maximum, index, edge) - maximum.reached.value
                if gain > SAME:
                    yield Notice(
                        "higher_at_edge",
                        f"On {model.graph.labels[hazard.transition]}, {term} = {maximum.free[index]:.3g} is only a "
                        f"local maximum: -2 log L is {2 * gain:.2g} lower at {term} = {edge:g}. The data can hardly "
                        f"tell {term}, so its interval is too narrow. Use a form with fewer terms, or fix {term}.",
                    )


def _profile_at(maximum: Maximum, index: int, edge: float) -> float:
    """The greatest log L with this free parameter held at the edge; minus infinity if it falls away before that."""
    holding_it = maximum.maximisation.holding(np.eye(len(maximum.free))[[index]])
    maximisation = replace(holding_it, slack=LOOSE, max_iterations=MOST_ITERATIONS)
    n_steps = int(np.ceil(abs(edge - maximum.free[index]) / LONGEST_STEP))
    reached = maximum
    for value in np.linspace(maximum.free[index], edge, n_steps + 1)[1:]:
        start = reached.free.copy()
        start[index] = value
        reached = maximise(maximisation, start)
        if not reached.reached.value > maximum.reached.value - HOPELESS:
            return -np.inf
    return reached.reached.value
