"""Estimands from the hazards themselves."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.estimate.uncertainty.intervals import Scale
from msm_cli.model.covariates import Points, points_at
from msm_cli.predict.cautions import HELD_STILL
from msm_cli.predict.estimands.estimand import Amounts, Estimand, Measure, crossed
from msm_cli.predict.population import Member
from msm_cli.predict.reach import Reach
from msm_cli.predict.solvers.blends import log_hazards_at
from msm_cli.predict.solvers.interface import Solver
from msm_cli.predict.unrecorded.start_weights import mean_log_hazards
from msm_cli.spec.schema import TIME_IN_STATE

LARGEST_LOG = 300.0  # so that the squares in a standard error stay finite
ROUNDING = 1e-9  # in pieces: a time this close below the start of one is in it


def bounded_exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, LARGEST_LOG))


def _hazards_at(solver: Solver, member: Member, points: Points) -> Amounts:
    """[draw, transition, point]. With a frailty or classes, the mean among those who are then in the state left."""
    model = solver.model
    by_arrow = log_hazards_at(model, member.covariates, points)
    by_arrow, notices = mean_log_hazards(solver, member, by_arrow, points.time)

    def hazards(free: Floats) -> Floats:
        return bounded_exp(model.states.by_transition(by_arrow(free)))

    return Amounts(hazards, notices)


class HazardRates(Estimand):
    """Each transition's hazard at some times."""

    measures = (Measure("estimate", Scale.LOG),)
    irrelevant_codes = frozenset({HELD_STILL})  # a hazard is of one moment, whatever its covariates did before

    def __init__(self, solver: Solver, times: Floats) -> None:
        super().__init__(solver)
        self.times = times
        self.reach = Reach(float(times.min()), float(times.max()), solver.time_in_state)

    def keys(self, with_marginal: bool) -> pd.DataFrame:
        clocks = {name: [reading] for name, reading in self.solver.further_clocks().items()}
        return crossed(time=self.times, **clocks, transition=self.graph.labels)

    def amounts(self, member: Member) -> Amounts:
        rows = np.zeros(len(self.times), np.int64)
        points = points_at(self.model.spec, rows, self._taken_at(), self.solver.time_in_state)
        return _hazards_at(self.solver, member, points)

    def _taken_at(self) -> Floats:
        """With constant pieces, each time stands for the middle or the left end of its piece, as in the fit."""
        piece = self.solver.piece
        if not piece:
            return self.times
        grid = self.model.spec.time
        whole_pieces = np.floor((self.times - grid.origin) / piece + ROUNDING)
        into_piece = 0.0 if grid.evaluate == "left" else 0.5
        return grid.origin + piece * (whole_pieces + into_piece)

    def results(self, mean_amounts: Floats) -> Floats:
        return mean_amounts.mT

    def is_unbounded(self, keys: pd.DataFrame) -> Bools:
        return keys["transition"].isin(self.model.facts.too_fast).to_numpy()


class HazardsByStay(Estimand):
    """At one time, the hazards that depend on the time in state, after stays of several lengths."""

    measures = (Measure("estimate", Scale.LOG),)

    def __init__(self, solver: Solver, time: float, stays: Floats) -> None:
        super().__init__(solver)
        self.time = time
        self.stays = stays
        self.reach = Reach(time, time, float(stays.max()))
        self.labels = [label for label in self.graph.labels if self.model.spec.uses_time_in_state(label)]

    def keys(self, with_marginal: bool) -> pd.DataFrame:
        keys = crossed(time=[self.time], transition=self.labels, stay=self.stays)
        keys.insert(1, TIME_IN_STATE, keys.pop("stay"))
        return keys

    def amounts(self, member: Member) -> Amounts:
        size = len(self.stays)
        points = points_at(self.model.spec, np.zeros(size, np.int64), np.full(size, self.time), self.stays)
        return _hazards_at(self.solver, member, points)

    def results(self, mean_amounts: Floats) -> Floats:
        return mean_amounts[:, [self.graph.labels.index(label) for label in self.labels]]
