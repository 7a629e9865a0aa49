"""The model's observations at a panel's rows: P(record | true state) as the kernel takes it, and its scores."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, members
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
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
class Factors:
    """P(record | state) = exp(log_scale) * relative. Densities are scaled so that a row's largest is 1."""

    relative: Floats  # [stage, state, lane]
    log_scale: Floats | None  # [stage, lane]; None if no observation works in logs
    log_relative: Callable[[], Floats]  # exact even where `relative` underflows; wanted only on the slow way
    fill_scores: FillScores  # turns the kernel's posterior into scores


@dataclass(frozen=True)
class Emissions:
    """For a block of the kernel. Its rows are those of [stage, lane], flattened."""

    parts: list[AppliedObservation]
    n_stages: int
    n_states: int
    n_lanes: int
    log_allowed: Floats  # [state, row]: 0 for the states that the row allows, and -inf for the others

    def at(self, values: Floats) -> Factors:
        product = np.ones((self.n_states, self.n_stages * self.n_lanes))
        logs: Floats | None = None
        score_functions = []
        for part in self.parts:
            emission = part.emission(values)
            if emission.in_logs:
                logs = (self.log_allowed if logs is None else logs) + np.where(part.applies, emission.probability, 0.0)
            else:
                np.multiply(product, emission.probability, out=product, where=part.applies)
            score_functions.append(emission.scores)

        def fill_scores(posterior: Floats, group_stages: Ints, scores: Floats) -> None:
            by_state = posterior.transpose(1, 0, 2).reshape(self.n_states, -1)
            for part, scores_given in zip(self.parts, score_functions, strict=True):
                self._fill_part(part, scores_given(by_state), group_stages, scores)

        if logs is None:
            return Factors(self._by_stage(product), None, lambda: self._by_stage(_log(product)), fill_scores)
        log_scale = logs.max(axis=0)
        scaled = logs - log_scale
        return Factors(
            relative=self._by_stage(product * np.exp(scaled)),
            log_scale=log_scale.reshape(self.n_stages, self.n_lanes),
            log_relative=lambda: self._by_stage(_log(product) + scaled),
            fill_scores=fill_scores,
        )

    def _by_stage(self, by_state: Floats) -> Floats:
        return np.ascontiguousarray(by_state.reshape(self.n_states, self.n_stages, self.n_lanes).transpose(1, 0, 2))

    def _fill_part(
        self, part: AppliedObservation, by_predictor: list[Floats], group_stages: Ints, scores: Floats
    ) -> None:
        """A coefficient's score is its column times its predictor's score, summed over each group's stages."""
        for predictor, columns, score in zip(part.observation.predictors, part.designs, by_predictor, strict=True):
            by_stage = (columns * score).reshape(len(columns), self.n_stages, self.n_lanes)
            scores[predictor.span] = np.add.reduceat(by_stage, group_stages[:-1], axis=1)


def _log(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(probability)


def recorded_rows(model: Model, panel: Panel, rows: Ints) -> RecordedRows:
    recorded = panel.recorded[rows]
    seen_alive = RecordCodes(model.spec).is_attended[recorded]
    return RecordedRows(
        recorded=recorded,
        first=panel.starts[panel.subject[rows]] == rows,
        at_visit=seen_alive & ~panel.jump[rows],
        missed=panel.missed[rows],
        certain=panel.certain[rows],
        outcomes=model.outcomes.measured(panel, rows) if model.outcomes else {},
    )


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
            pairs = zip(observation.rows_of_predictors(recorded), observation.designs(covariates, points), strict=True)
            designs = [np.where(applies & counts, columns, 0.0) for counts, columns in pairs]
            parts.append(AppliedObservation(observation, recorded, applies, designs))
    return parts


def emissions_for(model: Model, panel: Panel, record: Ints, allowed: Ints) -> Emissions | None:
    """For a block whose stages end at the rows record[stage, lane], in the states allowed[stage, lane].

    None if no observation applies to any.
    """
    parts = observations_at(model, panel, record.ravel())
    if not parts:
        return None
    n_stages, n_lanes = record.shape
    n_states = len(model.graph.states)
    log_allowed = np.where(members(allowed.ravel(), n_states), 0.0, -np.inf)
    return Emissions(parts, n_stages, n_states, n_lanes, log_allowed)
