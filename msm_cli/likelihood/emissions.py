"""The model's observations at a panel's rows: P(record | true state) as the kernel takes it, and its scores."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.chains import NO_RECORD
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.model import Model
from msm_cli.model.observations.observation import Emission, Observation, RecordedRows

# Takes posterior[stage, state, lane] and where each group of stages starts; fills scores[coefficient, group, lane].
FillScores = Callable[[Floats, Ints, Floats], None]


@dataclass(frozen=True)
class AppliedObservation:
    """An observation, at some rows of a panel."""

    observation: Observation
    rows: RecordedRows
    applies: Bools  # [row]
    designs: list[Floats]  # [term, row] for each predictor; 0 where it does not apply, so that no score comes of it

    def emission(self, values: Floats) -> Emission:
        return self.observation.emission(values, self.designs, self.rows)


@dataclass(frozen=True)
class Emissions:
    """For a block of the kernel. Its rows are those of [stage, lane], flattened."""

    parts: list[AppliedObservation]
    n_stages: int
    n_states: int
    n_lanes: int

    def at(self, values: Floats) -> tuple[Floats, FillScores]:
        """P(record | state) as [stage, state, lane], and the function that turns the kernel's posterior into scores."""
        product = np.ones((self.n_states, self.n_stages * self.n_lanes))
        score_functions = []
        for part in self.parts:
            emission = part.emission(values)
            np.multiply(product, emission.probability, out=product, where=part.applies)
            score_functions.append(emission.scores)

        def fill_scores(posterior: Floats, group_stages: Ints, scores: Floats) -> None:
            by_state = posterior.transpose(1, 0, 2).reshape(self.n_states, -1)
            for part, scores_given in zip(self.parts, score_functions, strict=True):
                self._fill_part(part, scores_given(by_state), group_stages, scores)

        by_stage = product.reshape(self.n_states, self.n_stages, self.n_lanes).transpose(1, 0, 2)
        return np.ascontiguousarray(by_stage), fill_scores

    def _fill_part(
        self, part: AppliedObservation, by_predictor: list[Floats], group_stages: Ints, scores: Floats
    ) -> None:
        """A coefficient's score is its column times its predictor's score, summed over each group's stages."""
        for predictor, columns, score in zip(part.observation.predictors, part.designs, by_predictor, strict=True):
            by_stage = (columns * score).reshape(len(columns), self.n_stages, self.n_lanes)
            scores[predictor.span] = np.add.reduceat(by_stage, group_stages[:-1], axis=1)


def recorded_rows(model: Model, panel: Panel, rows: Ints) -> RecordedRows:
    recorded = panel.recorded[rows]
    seen_alive = np.isin(recorded, model.graph.members(model.graph.living))
    return RecordedRows(
        recorded=recorded,
        first=panel.starts[panel.subject[rows]] == rows,
        at_visit=seen_alive & ~panel.jump[rows],
        missed=panel.missed[rows],
        certain=panel.certain[rows],
    )


def explained_by(observation: Observation, model: Model, panel: Panel, rows: Ints) -> Bools:
    """Which of these rows the observation has a factor for."""
    return observation.applies_to(recorded_rows(model, panel, rows))


def observations_at(model: Model, panel: Panel, rows: Ints) -> list[AppliedObservation]:
    """The observations that apply to any of these rows, among which NO_RECORD may stand."""
    if not model.observations:
        return []
    recorded = recorded_rows(model, panel, rows)
    covariates = CovariateTable(model.spec, panel.columns)
    points = points_at(model.spec, rows, panel.time[rows])
    parts = []
    for observation in model.observations:
        applies = (rows != NO_RECORD) & observation.applies_to(recorded)
        if applies.any():
            designs = [np.where(applies, columns, 0.0) for columns in observation.designs(covariates, points)]
            parts.append(AppliedObservation(observation, recorded, applies, designs))
    return parts


def emissions_for(model: Model, panel: Panel, record: Ints) -> Emissions | None:
    """For a block whose stages end at the rows record[stage, lane]. None if no observation applies to any."""
    parts = observations_at(model, panel, record.ravel())
    if not parts:
        return None
    n_stages, n_lanes = record.shape
    return Emissions(parts, n_stages, len(model.graph.states), n_lanes)
