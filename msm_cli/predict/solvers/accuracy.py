"""Judging a solution by a finer one, and lending the finest one's accuracy to the draws."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.predict.solvers.interface import Flows, Occupancy, OccupancyFunction

INACCURATE = 1e-3  # an error that would show in a printed table
TINY = 1e-300  # stands in for a divisor of 0


@dataclass(frozen=True)
class Approximation:
    """A problem on one mesh."""

    occupancy: OccupancyFunction
    at_estimate: Occupancy


def difference(fine: Approximation, coarse: Approximation, model: Model, flows: Flows) -> float:
    """The largest between two solutions: in a probability, or in a stay as a share of that life.

    Under a tariff it is in a reward, as a share of the most that is earned of it from any state.
    """
    one = fine.at_estimate
    other = coarse.at_estimate
    if flows.tariff:
        largest = np.maximum(np.abs(one.stays).max(axis=-2, keepdims=True), TINY)
        return float(np.nan_to_num((np.abs(one.stays - other.stays) / largest).max(), nan=1.0))
    n_states = len(model.graph.states)
    living = model.graph.members(model.graph.living)
    in_matrices = np.abs(one.matrices - other.matrices)[..., :n_states, :n_states].max()
    lives = np.maximum(one.stays[..., living].sum(axis=-1, keepdims=True), TINY)
    in_stays = (np.abs(one.stays - other.stays)[..., living] / lives).max()
    return float(np.nan_to_num(max(in_matrices, in_stays), nan=1.0))


class _Correction:
    """x -> factor x + shift, which takes `coarse` to `best`: a ratio, unless that would magnify a tiny value."""

    def __init__(self, coarse: Floats, best: Floats) -> None:
        by_ratio = (coarse > 0) & (best < 2 * coarse)
        self.factor = np.divide(best, coarse, out=np.ones_like(coarse), where=by_ratio)
        self.shift = best - coarse * self.factor

    def __call__(self, values: Floats) -> Floats:
        return values * self.factor + self.shift


def corrected(cheap: Approximation, best: Approximation, flows: Flows) -> OccupancyFunction:
    """The cheap mesh for every draw, corrected by its error at the estimate."""
    correct_matrices = _Correction(cheap.at_estimate.matrices, best.at_estimate.matrices)
    correct_stays = _Correction(cheap.at_estimate.stays, best.at_estimate.stays)
    error_in_rewards = best.at_estimate.stays - cheap.at_estimate.stays  # they may have either sign

    def occupancy(free: Floats) -> Occupancy:
        coarse = cheap.occupancy(free)
        stays = coarse.stays + error_in_rewards if flows.tariff else correct_stays(coarse.stays).clip(0)
        return Occupancy(correct_matrices(coarse.matrices).clip(0, 1), stays)

    return occupancy


def accuracy_notices(error: float, flows: Flows | None = None) -> tuple[Notice, ...]:
    if error <= INACCURATE:
        return ()
    culprits = "hazards or rewards" if flows and flows.tariff else "hazards"
    text = f"The {culprits} change too sharply to solve accurately: results may be out by {error:.1%}."
    return (Notice("inaccurate_prediction", text),)
