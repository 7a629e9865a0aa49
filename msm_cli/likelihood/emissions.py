"""The probability of each record given each true state, and its scores."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.chains import NO_RECORD
from msm_cli.model.covariates import Covariates, points_at
from msm_cli.model.model import Model
from msm_cli.model.observations.observation import InitialState, Misclassification, RecordModel, Selection

# Given the posterior of the true state, the expected derivative of the log emission by each linear predictor.
Residuals = Callable[[Floats], list[Floats]]


@dataclass(frozen=True)
class Records:
    """The records in a block that one model explains."""

    model: RecordModel
    applies: Bools  # by stage and lane, flattened, like the rest
    designs: list[Floats]  # 0 where it does not apply
    recorded: Ints
    missed: Bools

    def emission(self, values: Floats, n_states: int) -> tuple[Floats, Residuals]:
        model, emission = self.model, np.ones((n_states, len(self.applies)))
        if isinstance(model, InitialState):
            first = model.probabilities(values, self.designs)
            return first, lambda posterior: [posterior[state] - first[state] for state in model.states[1:]]
        if isinstance(model, Selection):
            seen, missed, slope = model.probabilities(values, self.designs)
            emission[model.states] = chance = np.where(self.missed, missed, seen)
            by_linear = np.where(self.missed, -slope, slope) / np.maximum(chance, 1e-300)
            return emission, lambda posterior: list(posterior[model.states] * by_linear)
        assert isinstance(model, Misclassification)
        chances = model.probabilities(values, self.designs)
        for (true, recorded), chance in chances.items():
            emission[true] = np.where(self.recorded == recorded, chance, emission[true])
        return emission, lambda posterior: [
            posterior[true] * ((self.recorded == wrong) - chances[true, wrong]) for true, wrong in model.pairs
        ]


@dataclass(frozen=True)
class Emissions:
    parts: list[Records]
    shape: tuple[int, int, int]  # stages, states, lanes

    def at(self, values: Floats) -> tuple[Floats, Callable[[Floats, Ints, Floats], None]]:
        """The kernel's emissions; and a function of its posterior that fills in scores[coefficient, group, lane]."""
        n_stages, n_states, lanes = self.shape
        emission = np.ones((n_states, n_stages * lanes))
        residuals = []
        for part in self.parts:
            chances, residual = part.emission(values, n_states)
            np.multiply(emission, chances, out=emission, where=part.applies)
            residuals.append(residual)

        def fill_scores(posterior: Floats, group_stages: Ints, scores: Floats) -> None:
            by_state = posterior.transpose(1, 0, 2).reshape(n_states, -1)
            for part, residual in zip(self.parts, residuals, strict=True):
                weights = residual(by_state)
                for predictor, columns, weight in zip(part.model.predictors, part.designs, weights, strict=True):
                    by_stage = (columns * weight).reshape(len(columns), n_stages, lanes)
                    scores[predictor.span] = np.add.reduceat(by_stage, group_stages[:-1], axis=1)

        return np.ascontiguousarray(emission.reshape(n_states, n_stages, lanes).transpose(1, 0, 2)), fill_scores


def explained_by(record: RecordModel, model: Model, panel: Panel, rows: Ints) -> Bools:
    """Which of these rows the record model has a term for."""
    first = panel.starts[panel.subject[rows]] == rows
    if isinstance(record, InitialState):
        return first
    if isinstance(record, Misclassification):
        return ~panel.certain[rows]
    seen_alive = np.isin(panel.recorded[rows], model.graph.members(model.graph.living))
    return ~first & (panel.missed[rows] | (seen_alive & ~panel.jump[rows]))  # an exact entry is not a visit


def emissions_for(model: Model, panel: Panel, record: Ints) -> Emissions | None:
    parts, rows = [], record.ravel()
    for each in model.records:
        if (applies := (rows != NO_RECORD) & explained_by(each, model, panel, rows)).any():
            points = points_at(model.spec, rows, panel.time[rows])
            designs = [np.where(applies, x, 0.0) for x in each.designs(Covariates(model.spec, panel.columns), points)]
            parts.append(Records(each, applies, designs, panel.recorded[rows], panel.missed[rows]))
    return Emissions(parts, (len(record), len(model.graph.states), record.shape[1])) if parts else None
